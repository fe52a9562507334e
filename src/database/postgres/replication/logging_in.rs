//! Starting a session for replication, with the credentials of an ordinary one.

use std::{
    io,
    time::{Duration, Instant},
};

use bytes::{Buf, Bytes};
use postgres_protocol::{
    authentication::{
        md5_hash,
        sasl::{ChannelBinding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256},
    },
    message::frontend,
};
use ring::digest;
use tokio_postgres::{Config, config};
use x509_cert::{
    Certificate,
    der::{Decode, oid::db::rfc5912},
};

use super::socket::{Socket, malformed};
use crate::database::postgres::connection::DEFAULT_TIMEOUT;

/// What the server can ask for.
mod request {
    pub(super) const NOTHING_MORE: u32 = 0;
    pub(super) const PASSWORD: u32 = 3;
    pub(super) const MD5: u32 = 5;
    pub(super) const SASL: u32 = 10;
    pub(super) const SASL_CONTINUE: u32 = 11;
    pub(super) const SASL_FINAL: u32 = 12;
}

struct Login<'a> {
    socket: &'a mut Socket,
    config: &'a Config,
    started: Instant,
}

/// Returns the number of the server's process.
pub(super) fn log_in(socket: &mut Socket, config: &Config, lock_timeout: Duration) -> io::Result<i32> {
    let lock_timeout = format!("SET lock_timeout = {}", lock_timeout.as_millis());
    let parameters = [
        ("user", config.get_user()),
        ("database", config.get_dbname()),
        ("application_name", config.get_application_name()),
        ("options", config.get_options()),
        ("client_encoding", Some("UTF8")),
        ("replication", Some("database")),
    ];
    let given = parameters.into_iter().filter_map(|(name, value)| Some((name, value?)));
    socket.send(|out| frontend::startup_message(given, out))?;
    let mut login = Login { socket, config, started: Instant::now() };
    login.authenticate()?;
    let process = login.next_of_kind(b'K')?.try_get_i32()?;
    login.next_of_kind(b'Z')?;
    login.socket.send(|out| frontend::query(&lock_timeout, out))?;
    login.next_of_kind(b'Z').map(|_| process)
}

impl Login<'_> {
    fn authenticate(&mut self) -> io::Result<()> {
        let (config, mut body) = (self.config, self.next_of_kind(b'R')?);
        let password = config.get_password().unwrap_or_default();
        match body.try_get_u32()? {
            request::SASL => self.scram(&body, password)?,
            _ if config.get_channel_binding() == config::ChannelBinding::Require => return Err(unbound()),
            request::NOTHING_MORE => return Ok(()),
            request::PASSWORD => self.socket.send(|out| frontend::password_message(password, out))?,
            request::MD5 => {
                let (user, salt) = (config.get_user().unwrap_or_default(), body.try_get_u32()?.to_be_bytes());
                let hash = md5_hash(user.as_bytes(), password, salt);
                self.socket.send(|out| frontend::password_message(hash.as_bytes(), out))?;
            }
            _ => return Err(io::Error::other("its method of authentication is not supported")),
        }
        self.expect(request::NOTHING_MORE).map(drop)
    }

    fn scram(&mut self, mechanisms: &[u8], password: &[u8]) -> io::Result<()> {
        let is_offered = mechanisms.split(|&byte| byte == 0).any(|own| own == SCRAM_SHA_256_PLUS.as_bytes());
        let hash = self.socket.certificate.as_deref().and_then(end_point_hash);
        let (mechanism, binding) = match (self.config.get_channel_binding(), hash) {
            (config::ChannelBinding::Disable, _) => (SCRAM_SHA_256, ChannelBinding::unsupported()),
            (_, Some(hash)) if is_offered => (SCRAM_SHA_256_PLUS, ChannelBinding::tls_server_end_point(hash)),
            (config::ChannelBinding::Require, _) => return Err(unbound()),
            (_, Some(_)) => (SCRAM_SHA_256, ChannelBinding::unrequested()),
            (_, None) => (SCRAM_SHA_256, ChannelBinding::unsupported()),
        };
        let mut scram = ScramSha256::new(password, binding);
        self.socket.send(|out| frontend::sasl_initial_response(mechanism, scram.message(), out))?;
        scram.update(&self.expect(request::SASL_CONTINUE)?)?;
        self.socket.send(|out| frontend::sasl_response(scram.message(), out))?;
        scram.finish(&self.expect(request::SASL_FINAL)?)
    }

    fn expect(&mut self, request: u32) -> io::Result<Bytes> {
        let mut body = self.next_of_kind(b'R')?;
        if body.try_get_u32()? == request { Ok(body) } else { Err(malformed()) }
    }

    fn next_of_kind(&mut self, wanted: u8) -> io::Result<Bytes> {
        while self.started.elapsed() < self.config.get_connect_timeout().copied().unwrap_or(DEFAULT_TIMEOUT) {
            if let Some((kind, body)) = self.socket.receive()?
                && kind == wanted
            {
                return Ok(body);
            }
        }
        Err(io::Error::other("it did not answer in time"))
    }
}

/// What ties a password to the server's certificate, by RFC 5929: its hash, by the function that it was signed with.
fn end_point_hash(certificate: &[u8]) -> Option<Vec<u8>> {
    let function = match Certificate::from_der(certificate).ok()?.signature_algorithm.oid {
        rfc5912::SHA_1_WITH_RSA_ENCRYPTION
        | rfc5912::SHA_256_WITH_RSA_ENCRYPTION
        | rfc5912::ECDSA_WITH_SHA_256 => &digest::SHA256,
        rfc5912::SHA_384_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_384 => &digest::SHA384,
        rfc5912::SHA_512_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_512 => &digest::SHA512,
        _ => return None,
    };
    Some(digest::digest(function, certificate).as_ref().to_vec())
}

fn unbound() -> io::Error {
    io::Error::other("the server does not use channel binding")
}
