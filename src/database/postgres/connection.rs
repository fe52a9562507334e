//! Connecting as `psql` would, and waiting for replies.

use std::{error::Error as _, sync::Arc, thread, time::Duration};

use rustls::ClientConfig;
use tokio::{
    runtime::{Builder, Runtime},
    task::JoinHandle,
    time::timeout,
};
use tokio_postgres::{
    Client, Config, Row,
    config::{ChannelBinding, SslMode, TargetSessionAttrs},
    error::SqlState,
    types::{FromSqlOwned, ToSql},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{passwords::from_password_file, tls::Tls};
use crate::database::{driver::Outcome, url::Url};

/// Each parameter of a URL, with the variable that stands in for it.
const SETTINGS: [(&str, &str); 14] = [
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("host", "PGHOST"),
    ("options", "PGOPTIONS"),
    ("passfile", "PGPASSFILE"),
    ("port", "PGPORT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("user", "PGUSER"),
];
const DEFAULT_PORT: u16 = 5432;
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a cancel and for a goodbye, which nothing depends on.
const SHORT_PATIENCE: Duration = Duration::from_secs(2);
/// A server that has vanished is noticed after about two minutes.
const KEEPALIVE: Duration = Duration::from_secs(12);
/// Where packagers put the server's socket.
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

pub(super) struct Connection {
    /// It is there until the connection is dropped.
    parts: Option<(Runtime, Client, JoinHandle<()>)>,
    pub config: Config,
    pub tls: Arc<ClientConfig>,
}

type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

impl Connection {
    pub(super) fn open(url: &Url) -> Result<Self, String> {
        url.check_parameters(&SETTINGS.map(|(name, _)| name))?;
        let setting = |name: &str| url.parameter(&[name]).or_else(|| from_environment(name));
        let tls = Tls::new(&setting)?;
        let mut first_failure = None;
        for (host, port) in url.hosts() {
            let port = match (url.parameter(&["port"]), port) {
                (None, Some(port)) => port,
                _ => setting("port")
                    .map_or(Ok(DEFAULT_PORT), |port| port.parse().map_err(|_| "the port is no number"))?,
            };
            let host = url
                .parameter(&["host"])
                .or(host)
                .or_else(|| setting("host"))
                .unwrap_or_else(|| default_host(port));
            let mut config = configured(url, &host, port, &setting)?;
            for &mode in if host.starts_with('/') { &[SslMode::Disable] } else { tls.modes } {
                match Self::attempt(config.ssl_mode(mode), &tls.config) {
                    Ok(connection) => return Ok(connection),
                    Err((cause, is_final)) => {
                        first_failure.get_or_insert(cause);
                        if is_final {
                            break;
                        }
                    }
                }
            }
        }
        Err(first_failure.unwrap_or_default())
    }

    /// A failure comes with whether another mode of TLS would meet it too.
    fn attempt(config: &Config, tls: &Arc<ClientConfig>) -> Result<Self, (String, bool)> {
        let runtime =
            Builder::new_current_thread().enable_all().build().map_err(|cause| (cause.to_string(), true))?;
        let patience = config.get_connect_timeout().copied().unwrap_or(DEFAULT_TIMEOUT);
        let error = match runtime.block_on(async { timeout(patience, config.connect(connector(tls))).await })
        {
            Ok(Ok((client, connection))) => {
                let task = runtime.spawn(async { drop(connection.await) });
                return Ok(Self {
                    parts: Some((runtime, client, task)),
                    config: config.clone(),
                    tls: tls.clone(),
                });
            }
            Ok(Err(error)) => error,
            Err(_) => return Err((format!("it did not answer within {} s", patience.as_secs()), true)),
        };
        let (is_wrong_password, cause) =
            (error.code() == Some(&SqlState::INVALID_PASSWORD), explained(error));
        if cause.contains("password missing") {
            return Err((
                "it wants a password, from the URL, PGPASSWORD or ~/.pgpass; joindex stores none".to_owned(),
                true,
            ));
        }
        Err((cause, is_wrong_password))
    }

    /// A further one to the same server.
    pub(super) fn another(&self) -> Option<Self> {
        Self::attempt(&self.config, &self.tls).ok()
    }

    fn parts(&self) -> &(Runtime, Client, JoinHandle<()>) {
        self.parts.as_ref().expect("it has not been dropped")
    }

    pub(super) fn client(&self) -> &Client {
        &self.parts().1
    }

    pub(super) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.parts().0.block_on(work)
    }

    pub(super) fn wait<T>(
        &self,
        reply: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Outcome<T> {
        Ok(self.block_on(reply).map_err(explained)?)
    }

    pub(super) fn execute(&self, statements: &str) -> Outcome<()> {
        self.wait(self.client().batch_execute(statements))
    }

    pub(super) fn rows(&self, query: &str, parameters: Parameters<'_>) -> Outcome<Vec<Row>> {
        self.wait(self.client().query(query, parameters))
    }

    pub(super) fn value<T: FromSqlOwned>(&self, query: &str, parameters: Parameters<'_>) -> Outcome<T> {
        self.wait(async { self.client().query_one(query, parameters).await?.try_get(0) })
    }

    pub(super) fn canceller(&self) -> Box<dyn Fn() + Send + Sync> {
        let request = Arc::new((self.client().cancel_token(), self.tls.clone()));
        Box::new(move || {
            let request = request.clone();
            let send = move || {
                let (token, tls) = &*request;
                let runtime = Builder::new_current_thread().enable_all().build().ok()?;
                runtime
                    .block_on(async { timeout(SHORT_PATIENCE, token.cancel_query(connector(tls))).await })
                    .ok()
            };
            let _ = thread::Builder::new().spawn(send).map(thread::JoinHandle::join);
        })
    }
}

/// The server is told, so that it logs no error. A runtime cannot be dropped within another, so that takes a thread.
impl Drop for Connection {
    fn drop(&mut self) {
        const GOODBYE: Duration = Duration::from_millis(100);
        let Some((runtime, client, task)) = self.parts.take() else { return };
        drop(client);
        let close = move || drop(runtime.block_on(async { timeout(GOODBYE, task).await }));
        let _ = thread::Builder::new().spawn(close).map(thread::JoinHandle::join);
    }
}

fn connector(tls: &ClientConfig) -> MakeRustlsConnect {
    MakeRustlsConnect::new(tls.clone())
}

fn from_environment(name: &str) -> Option<String> {
    let (_, variable) = SETTINGS.iter().find(|(own, _)| *own == name)?;
    std::env::var(variable).ok().filter(|value| !value.is_empty())
}

fn default_host(port: u16) -> String {
    let has_socket = |folder: &&str| std::path::Path::new(&format!("{folder}/.s.PGSQL.{port}")).exists();
    SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or("localhost").to_owned()
}

fn configured(
    url: &Url,
    host: &str,
    port: u16,
    setting: &dyn Fn(&str) -> Option<String>,
) -> Result<Config, String> {
    let user = url
        .user()
        .or_else(|| setting("user"))
        .or_else(|| std::env::var("USER").or_else(|_| std::env::var("USERNAME")).ok());
    let user = user.ok_or("the URL names no user")?;
    let database = url.database().or_else(|| setting("dbname")).unwrap_or_else(|| user.clone());
    let mut config = Config::new();
    config
        .host(host)
        .port(port)
        .user(&user)
        .dbname(&database)
        .keepalives_idle(KEEPALIVE)
        .keepalives_interval(KEEPALIVE)
        .tcp_user_timeout(10 * KEEPALIVE);
    config.application_name(setting("application_name").unwrap_or("joindex".to_owned()));
    let password = url.password().or_else(|| std::env::var("PGPASSWORD").ok().filter(|own| !own.is_empty()));
    let named_host = if SOCKET_FOLDERS.contains(&host) { "localhost" } else { host };
    if let Some(password) = password.or_else(|| {
        from_password_file(setting("passfile"), [named_host, &port.to_string(), &database, &user])
    }) {
        config.password(password);
    }
    if let Some(options) = setting("options") {
        config.options(options);
    }
    if let Some(seconds) = setting("connect_timeout") {
        let seconds: u32 = seconds.parse().map_err(|_| "connect_timeout takes a number of seconds")?;
        config.connect_timeout(Duration::from_secs(if seconds == 0 { u32::MAX } else { seconds }.into()));
    }
    config.channel_binding(match setting("channel_binding").as_deref() {
        None | Some("prefer") => ChannelBinding::Prefer,
        Some("disable") => ChannelBinding::Disable,
        Some("require") => ChannelBinding::Require,
        Some(_) => return Err("channel_binding takes disable, prefer or require".to_owned()),
    });
    config.target_session_attrs(match setting("target_session_attrs").as_deref() {
        None | Some("any") => TargetSessionAttrs::Any,
        Some("read-write") => TargetSessionAttrs::ReadWrite,
        Some("read-only") => TargetSessionAttrs::ReadOnly,
        Some(_) => return Err("target_session_attrs takes any, read-write or read-only".to_owned()),
    });
    Ok(config)
}

pub(super) fn explained(error: tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(reply), _) => reply.message().to_owned(),
        _ if error.is_closed() => "the connection was lost".to_owned(),
        (_, Some(cause)) => format!("{error}: {cause}"),
        (_, None) => error.to_string(),
    }
}
