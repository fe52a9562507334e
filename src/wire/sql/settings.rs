//! `SET`, `SHOW`, and the modes of a transaction.

use super::{
    command::{Assignment, Command},
    parser::Parser,
    query::Query,
};
use crate::{query::names::identifier, wire::failure::Outcome};

/// The standard's words for some settings.
const PHRASES: [(&str, &str); 5] = [
    ("time zone", "timezone"),
    ("names", "client_encoding"),
    ("schema", "search_path"),
    ("session authorization", "session_authorization"),
    ("transaction isolation level", "transaction_isolation"),
];
const ISOLATION_LEVELS: [&str; 4] = ["serializable", "repeatable read", "read committed", "read uncommitted"];

impl Parser<'_> {
    pub(super) fn assignments(&mut self) -> Outcome<Vec<Assignment>> {
        if self.takes("session characteristics as transaction") {
            return self.transaction_modes("default_", false);
        }
        let has_scope = !self.rest.get(1).is_some_and(|word| word.is("authorization"));
        let is_local = has_scope && self.takes_any(&["session", "local"]) == Some("local");
        if self.takes("transaction") {
            return self.transaction_modes("", true);
        }
        let name = self.setting()?;
        self.takes_any(&["to", "="]);
        let is_default = self.takes("default") || (name == "timezone" && self.takes("local"));
        let value = if is_default { None } else { Some(self.list(Self::value)?.join(", ")) };
        Ok(vec![Assignment { name, value, is_local }])
    }

    /// Any transaction only reads, so of its modes just the isolation is kept.
    pub(super) fn transaction_modes(&mut self, prefix: &str, is_local: bool) -> Outcome<Vec<Assignment>> {
        let mut modes = Vec::new();
        loop {
            if self.takes("isolation level") {
                let level =
                    self.takes_any(&ISOLATION_LEVELS).ok_or_else(|| self.expected("a level of isolation"))?;
                modes.push(Assignment {
                    name: format!("{prefix}transaction_isolation"),
                    value: Some(level.to_owned()),
                    is_local,
                });
            } else if self
                .takes_any(&[",", "read only", "read write", "deferrable", "not deferrable"])
                .is_none()
            {
                return Ok(modes);
            }
        }
    }

    pub(super) fn setting_or_all(&mut self) -> Outcome<Option<String>> {
        if self.takes("all") { Ok(None) } else { self.setting().map(Some) }
    }

    fn setting(&mut self) -> Outcome<String> {
        if let Some((_, name)) = PHRASES.iter().find(|(words, _)| self.takes(words)) {
            return Ok((*name).to_owned());
        }
        let mut name = self.name()?;
        while self.takes(".") {
            name = format!("{name}.{}", self.name()?);
        }
        Ok(name.to_lowercase())
    }

    pub(super) fn show(&mut self) -> Outcome<Command> {
        let text = match self.setting_or_all()? {
            Some(name) => {
                format!("SELECT current_setting('{}') AS {}", name.replace('\'', "''"), identifier(&name))
            }
            None => "SELECT name, setting, short_desc AS description FROM pg_settings ORDER BY lower(name)"
                .to_owned(),
        };
        Ok(Command::Show(Query::composed(text, 0)))
    }
}
