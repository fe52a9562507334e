//! Checking a password by SCRAM, so that it never crosses the network.

use std::time::Instant;

use pgwire::{
    api::auth::sasl::scram::{
        SCRAM_ITERATIONS, ScramSecret, ScramServerAuth, gen_salted_password, random_nonce,
    },
    messages::{PgWireFrontendMessage, startup::Authentication},
};

use super::{
    failure::{Failure, Outcome, code},
    socket::Socket,
};

/// Hashing it takes some milliseconds, so that is done only once.
pub(super) struct Password {
    salt: Vec<u8>,
    salted: Vec<u8>,
}

impl Password {
    pub(super) fn new(password: &str) -> Self {
        let salt = random_nonce().into_bytes();
        Self { salted: gen_salted_password(password, &salt, SCRAM_ITERATIONS), salt }
    }

    pub(super) fn check(&self, socket: &mut Socket, deadline: Instant) -> Outcome<()> {
        let mut ask = |request: Authentication| match socket
            .send(request)
            .and_then(|()| socket.receive_by(deadline))?
        {
            PgWireFrontendMessage::PasswordMessageFamily(reply) => Ok(reply),
            _ => Err(Failure::violation("the server has asked for a password")),
        };
        let wrong = |_| {
            Failure::new(
                code::INVALID_PASSWORD,
                "password authentication failed; the password is the server's token",
            )
        };
        let first = ask(Authentication::SASL(vec!["SCRAM-SHA-256".to_owned()]))?
            .into_sasl_initial_response()
            .map_err(wrong)?;
        let secret =
            ScramSecret::SaltedPassword { salt: self.salt.clone(), salted_password: self.salted.clone() };
        let begun = ScramServerAuth::new()
            .on_client_first_message_with_secret(&first.data.unwrap_or_default(), secret);
        let (challenge, waiting) = begun.map_err(wrong)?;
        let last =
            ask(Authentication::SASLContinue(challenge.into()))?.into_sasl_response().map_err(wrong)?;
        socket.send(Authentication::SASLFinal(
            waiting.on_client_final_message(&last.data).map_err(wrong)?.into(),
        ))
    }
}
