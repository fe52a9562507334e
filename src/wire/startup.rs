//! The start of a connection, up to its first query.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use pgwire::messages::{
    PgWireFrontendMessage, SslNegotiationMetaMessage,
    startup::{Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey, Startup},
};

use super::{
    catalog::Client,
    failure::{Failure, Outcome},
    limits,
    server::{CancelKey, Server},
    settings::Settings,
    socket::Socket,
    sql::command::Assignment,
    watch::Watch,
};

const PROTOCOL_3_0: i32 = 3 << 16;

/// `None` if the client came only to cancel. Any user may connect, and to a database of any name.
pub(super) fn start(
    server: &Server,
    socket: &mut Socket,
    watch: &Arc<Watch>,
) -> Outcome<Option<(Client, Settings)>> {
    let deadline = Instant::now() + limits::START;
    let Some(startup) = first_message(server, socket, deadline)? else { return Ok(None) };
    let (extensions, mut given): (BTreeMap<_, _>, BTreeMap<_, _>) =
        startup.parameters.into_iter().partition(|(name, _)| name.starts_with("_pq_."));
    if startup.protocol_number_major != 3 || given.remove("replication").is_some_and(|own| own != "false") {
        return Err(Failure::unsupported("replication, or any protocol but version 3,"));
    }
    if startup.protocol_number_minor > 0 || !extensions.is_empty() {
        socket.send(NegotiateProtocolVersion::new(PROTOCOL_3_0, extensions.into_keys().collect()))?;
    }
    server.password.iter().try_for_each(|password| password.check(socket, deadline))?;
    socket.send(Authentication::Ok)?;
    let key = server.admit(watch)?;
    let user = given.remove("user").unwrap_or_default();
    let database =
        given.remove("database").filter(|name| !name.is_empty()).unwrap_or_else(|| "joindex".to_owned());
    let settings = settings(&user, given, socket)?;
    socket.send(BackendKeyData::new(key.process, SecretKey::I32(key.secret)))?;
    Ok(Some((Client { user, database, process: key.process }, settings)))
}

fn first_message(server: &Server, socket: &mut Socket, deadline: Instant) -> Outcome<Option<Startup>> {
    loop {
        match socket.receive_by(deadline)? {
            PgWireFrontendMessage::SslNegotiation(SslNegotiationMetaMessage::None) => {
                socket.context.awaiting_frontend_ssl = false
            }
            PgWireFrontendMessage::SslNegotiation(_) => socket.refuse_encryption(),
            PgWireFrontendMessage::CancelRequest(request) => {
                request
                    .secret_key
                    .as_i32()
                    .inspect(|&secret| server.cancel(CancelKey { process: request.pid, secret }));
                return Ok(None);
            }
            PgWireFrontendMessage::Startup(startup) => {
                socket.context.awaiting_frontend_startup = false;
                return Ok(Some(startup));
            }
            _ => return Err(Failure::violation("a connection begins with a startup message")),
        }
    }
}

fn settings(user: &str, mut given: BTreeMap<String, String>, socket: &mut Socket) -> Outcome<Settings> {
    // They are written as flags: `-c name=value` or `--name=value`, with a backslash before a space.
    let options = given.remove("options").unwrap_or_default().replace("\\ ", "\0");
    let options = options
        .split_whitespace()
        .filter_map(|option| option.trim_start_matches("-c").trim_start_matches("--").split_once('='));
    let options = options.map(|(name, value)| (name.replace('-', "_"), value.replace('\0', " ")));
    let mut settings = Settings::new(user);
    for (name, value) in options.chain(given) {
        let assignment = Assignment { name: name.to_lowercase(), value: Some(value), is_local: false };
        match settings.set(&assignment) {
            // JDBC sends its machine's zone unasked, and then goes by the one that it is told.
            Err(failure) if assignment.name == "timezone" => socket.warn(failure)?,
            outcome => outcome?,
        }
    }
    settings.keep_as_initial();
    Ok(settings)
}
