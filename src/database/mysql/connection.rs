//! Connecting as the `mysql` client would.

use std::{fs, path::PathBuf, time::Duration};

use mysql::{ClientIdentity, Conn, DriverError, Error, Opts, OptsBuilder, SslOpts};

use crate::database::url::Url;

const PARAMETERS: [&str; 10] = [
    "charset",
    "connect_timeout",
    "socket",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "sslmode",
    "unix_socket",
    "user",
];
const DEFAULT_PORT: u16 = 3306;
const DEFAULT_TIMEOUT_SECONDS: u64 = 10;
const KEEPALIVE_MILLISECONDS: u32 = 30_000;
const ACCESS_DENIED: u16 = 1045;

/// The options are for another connection like it.
pub(super) fn open(url: &Url) -> Result<(Conn, Opts), String> {
    url.check_parameters(&PARAMETERS)?;
    let [(host, port)] = &url.hosts()[..] else { return Err("the URL may have only one host".to_owned()) };
    let variable = |name: &str| std::env::var(name).ok();
    let password = url.password().or_else(|| from_option_files("password")).or_else(|| variable("MYSQL_PWD"));
    let seconds =
        url.parameter(&["connect_timeout"]).map_or(Ok(DEFAULT_TIMEOUT_SECONDS), |seconds| seconds.parse());
    let options = OptsBuilder::new()
        .ip_or_hostname(host.clone())
        .tcp_port(port.unwrap_or(DEFAULT_PORT))
        .socket(url.parameter(&["socket", "unix_socket"]))
        .prefer_socket(false)
        .user(url.user().or_else(|| from_option_files("user")).or_else(|| variable("USER")))
        .pass(password.clone())
        .db_name(Some(url.database().ok_or("the URL names no database")?))
        .tcp_connect_timeout(Some(Duration::from_secs(
            seconds.map_err(|_| "connect_timeout takes a number of seconds")?,
        )))
        .tcp_keepalive_time_ms(Some(KEEPALIVE_MILLISECONDS));
    let (tls, is_required) = tls(url)?;
    let attempt = |tls: Option<SslOpts>| {
        let options = Opts::from(options.clone().ssl_opts(tls));
        Conn::new(options.clone()).map(|connection| (connection, options))
    };
    let connected = match attempt(tls) {
        Err(Error::DriverError(DriverError::TlsNotSupported)) if !is_required => attempt(None),
        connected => connected,
    };
    connected.map_err(|error| match error {
        Error::MySqlError(reply) if reply.code == ACCESS_DENIED && password.is_none() => {
            format!(
                "{}; a password comes from the URL, ~/.my.cnf or MYSQL_PWD, and joindex stores none",
                reply.message
            )
        }
        other => explained(other),
    })
}

/// How TLS is set up if it is tried, and whether it must be had.
fn tls(url: &Url) -> Result<(Option<SslOpts>, bool), String> {
    let file = |name: &str| url.parameter(&[name]).map(PathBuf::from);
    let mode = url.parameter(&["ssl-mode", "sslmode"]).map(|mode| mode.to_lowercase().replace('_', "-"));
    let options = SslOpts::default().with_root_cert_path(file("ssl-ca")).with_client_identity(
        file("ssl-cert").zip(file("ssl-key")).map(|(certificate, key)| ClientIdentity::new(certificate, key)),
    );
    let unchecked = options.clone().with_danger_accept_invalid_certs(true);
    Ok(match mode.as_deref().unwrap_or(if file("ssl-ca").is_some() { "verify-ca" } else { "preferred" }) {
        "disable" | "disabled" => (None, false),
        "prefer" | "preferred" => (Some(unchecked), false),
        "require" | "required" => (Some(unchecked), true),
        "verify-ca" => (Some(options.with_danger_skip_domain_validation(true)), true),
        "verify-full" | "verify-identity" => (Some(options), true),
        _ => {
            return Err(
                "ssl-mode takes DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY".to_owned()
            );
        }
    })
}

/// The last value of an option of all clients.
fn from_option_files(name: &str) -> Option<String> {
    let files = ["/etc/my.cnf", "/etc/mysql/my.cnf"]
        .map(PathBuf::from)
        .into_iter()
        .chain(std::env::home_dir().map(|home| home.join(".my.cnf")));
    files.rev().find_map(|file| option_in(&fs::read_to_string(file).ok()?, name))
}

fn option_in(file: &str, name: &str) -> Option<String> {
    let (mut is_for_clients, mut found) = (false, None);
    for line in file.lines().map(str::trim) {
        if line.starts_with('[') {
            is_for_clients = ["[client]", "[client-server]", "[client-mariadb]"]
                .iter()
                .any(|group| line.starts_with(group));
        } else if let Some((own, value)) = line.split_once('=')
            && is_for_clients
            && own.trim() == name
        {
            let value = value.trim();
            let in_quotes = |quote: char| Some(value.strip_prefix(quote)?.rsplit_once(quote)?.0);
            let value = in_quotes('"').or(in_quotes('\'')).or(value.split('#').next().map(str::trim));
            found = value.map(|value| value.replace("\\\\", "\\"));
        }
    }
    found
}

pub(super) fn explained(error: Error) -> String {
    match error {
        Error::MySqlError(reply) => reply.message,
        Error::IoError(cause) => format!("the connection was lost: {cause}"),
        Error::CodecError(cause) => format!("the connection was lost: {cause}"),
        Error::DriverError(DriverError::CouldNotConnect(Some((_, cause, _)))) => cause,
        Error::DriverError(cause) => cause.to_string(),
        other => other.to_string(),
    }
}
