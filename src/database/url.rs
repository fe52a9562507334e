//! The URL of a server. No message quotes one before its password is taken out.

use percent_encoding::percent_decode_str;

use crate::base::{
    error::{Error, Result},
    files,
};

/// The parameters that name files, which a refresh must find from any folder.
const FILES: [&str; 9] = [
    "passfile",
    "socket",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "sslcert",
    "sslkey",
    "sslrootcert",
    "unix_socket",
];

/// Its parts are as they were written, with their escapes.
pub(super) struct Url {
    scheme: String,
    user: String,
    password: Option<String>,
    /// Each with any port.
    hosts: String,
    database: String,
    parameters: Vec<(String, String)>,
}

/// Without the name of a driver, as in SQLAlchemy's `postgresql+psycopg://`.
pub(super) fn scheme_of(location: &str) -> Option<&str> {
    let (scheme, _) = location.split_once("://")?;
    let is_scheme =
        scheme.len() > 1 && scheme.chars().all(|own| own.is_ascii_alphanumeric() || "+:".contains(own));
    is_scheme.then(|| scheme.split('+').next())?
}

/// As libpq's `host=… password=…` does, or a URL with a slip.
pub(super) fn names_a_password(text: &str) -> bool {
    let text = text.to_ascii_lowercase().replace(' ', "");
    text.contains("password=") || text.contains("pwd=")
}

pub(super) fn malformed() -> Error {
    Error::usage(
        "the URL of the database is malformed; its form is SCHEME://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE",
    )
}

impl Url {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let (scheme, (_, rest)) = scheme_of(text).zip(text.split_once("://")).ok_or_else(malformed)?;
        // People seldom escape a password, so the last `@` before the parameters ends it.
        let has_parameter = |at: &usize| {
            rest[at + 1..].split(['@', '?']).next().is_some_and(|own| own.contains('='))
                || at + 1 == rest.len()
        };
        let parameters_start =
            rest.match_indices('?').map(|(at, _)| at).find(has_parameter).unwrap_or(rest.len());
        let (place, parameters) = rest.split_at(parameters_start);
        let (login, place) = place.rsplit_once('@').unwrap_or(("", place));
        let (user, password) =
            login.split_once(':').map_or((login, None), |(user, password)| (user, Some(password)));
        let (hosts, database) = place.split_once('/').unwrap_or((place, ""));
        let pair = |own: &str| own.split_once('=').map(|(name, value)| (decoded(name), value.to_owned()));
        let parameters =
            parameters.get(1..).unwrap_or_default().split('&').filter(|own| !own.is_empty()).map(pair);
        let mut parameters: Vec<(String, String)> =
            parameters.collect::<Option<_>>().ok_or_else(malformed)?;
        let password = parameters
            .extract_if(.., |(name, _)| name == "password")
            .last()
            .map(|(_, own)| own)
            .or(password.map(str::to_owned));
        let [scheme, user, hosts, database] = [scheme, user, hosts, database].map(str::to_owned);
        let url = Self { scheme, user, password, hosts, database, parameters };
        // A password with no `@` after it would pass for a port.
        let has_ports = url
            .hosts
            .split(',')
            .all(|host| split_port(host).1.is_none_or(|port| port.parse::<u16>().is_ok()));
        if has_ports && !names_a_password(&url.without_password()) { Ok(url) } else { Err(malformed()) }
    }

    pub(super) fn without_password(&self) -> String {
        let Self { scheme, user, hosts, database, .. } = self;
        let parameter = |(name, value): &(String, String)| {
            let is_relative =
                FILES.contains(&name.as_str()) && value != "system" && !decoded(value).starts_with('/');
            let whole = if is_relative { files::absolute(decoded(value).as_ref()) } else { None };
            format!(
                "{name}={}",
                whole.map_or(value.clone(), |path| path.replace('%', "%25").replace('&', "%26"))
            )
        };
        let parameters = Vec::from_iter(self.parameters.iter().map(parameter)).join("&");
        let [at, question_mark] =
            [(user, "@"), (&parameters, "?")].map(|(part, sign)| if part.is_empty() { "" } else { sign });
        format!("{scheme}://{user}{at}{hosts}/{database}{question_mark}{parameters}")
    }

    pub(super) fn user(&self) -> Option<String> {
        self.parameter(&["user"]).or(unless_empty(&self.user))
    }

    pub(super) fn password(&self) -> Option<String> {
        unless_empty(self.password.as_ref()?)
    }

    pub(super) fn database(&self) -> Option<String> {
        self.parameter(&["dbname"]).or(unless_empty(&self.database))
    }

    pub(super) fn hosts(&self) -> Vec<(Option<String>, Option<u16>)> {
        let hosts = self.hosts.split(',').map(split_port);
        hosts
            .map(|(host, port)| {
                (unless_empty(host.trim_matches(['[', ']'])), port.and_then(|port| port.parse().ok()))
            })
            .collect()
    }

    /// The last value under any of these names.
    pub(super) fn parameter(&self, names: &[&str]) -> Option<String> {
        self.parameters
            .iter()
            .rfind(|(name, _)| names.contains(&name.as_str()))
            .map(|(_, value)| decoded(value))
    }

    /// A parameter that was passed over might have asked for TLS.
    pub(super) fn check_parameters(&self, known: &[&str]) -> Result<(), String> {
        let unknown = self.parameters.iter().find(|(name, _)| !known.contains(&name.as_str()));
        unknown.map_or(Ok(()), |(name, _)| {
            Err(format!("the parameter {name} is not supported; the URL may have {}", known.join(", ")))
        })
    }
}

fn split_port(host: &str) -> (&str, Option<&str>) {
    match host.rsplit_once(':') {
        Some((name, port)) if !port.ends_with(']') => (name, Some(port)),
        _ => (host, None),
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn unless_empty(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| decoded(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_found_however_it_is_written() {
        for (url, password, shown) in [
            ("postgresql://app:p%40ss@db:5433/game", "p@ss", "postgresql://app@db:5433/game"),
            (
                "postgresql+psycopg://app:a@b/c?d:e@db/game?sslmode=require",
                "a@b/c?d:e",
                "postgresql://app@db/game?sslmode=require",
            ),
            ("postgres://[::1]/game?password=a@b&user=me@home", "a@b", "postgres://[::1]/game?user=me@home"),
        ] {
            let url = Url::parse(url).unwrap();
            assert_eq!(
                (url.password().unwrap().as_str(), url.without_password().as_str()),
                (password, shown)
            );
        }
        for malformed in [
            "mysql://app:secret/game",
            "mysql://app:secret?x=y@db/game",
            "postgres://db/game?sslpassword=secret",
            "postgres://db/game&password=secret",
        ] {
            assert!(!Url::parse(malformed).err().unwrap().to_string().contains("secret"));
        }
    }
}
