//! A connection's settings. A value that would change what a query means, or how a value is sent, is refused.

use std::{collections::BTreeMap, time::Duration};

use super::{
    failure::{Failure, Outcome, code},
    limits,
    sql::command::Assignment,
};
use crate::base::text::quoted;

pub(super) const SERVER_VERSION: &str = concat!("16.0 (joindex ", env!("CARGO_PKG_VERSION"), ")");

/// What `SET` does with a setting.
#[derive(Clone, Copy)]
enum Rule {
    Fixed,
    /// It takes any value, and keeps its own.
    Ignored,
    /// It takes these spellings of its value.
    Only(&'static [&'static str]),
    /// It takes any value, and shows it again.
    Free,
    Timeout,
}

use Rule::{Fixed, Free, Ignored, Only, Timeout};

const ON: Rule = Only(&["on", "true", "yes", "1"]);
const UTC: Rule = Only(&[
    "utc",
    "etc/utc",
    "gmt",
    "etc/gmt",
    "z",
    "zulu",
    "universal",
    "0",
    "+00",
    "+00:00",
    "utc0",
    "gmt0",
]);

/// Each with its default. A client is told of any change to the first [`REPORTED`].
const SETTINGS: &[(&str, &str, Rule)] = &[
    ("application_name", "", Free),
    ("client_encoding", "UTF8", Only(&["utf8", "utf-8", "'utf-8'", "unicode", "sql_ascii"])),
    (
        "DateStyle",
        "ISO, MDY",
        Only(&["iso", "iso, mdy", "iso, dmy", "iso, ymd", "iso,mdy", "mdy", "dmy", "ymd"]),
    ),
    ("default_transaction_read_only", "on", Ignored),
    ("in_hot_standby", "off", Fixed),
    ("integer_datetimes", "on", Fixed),
    ("IntervalStyle", "postgres", Only(&["postgres"])),
    ("is_superuser", "off", Fixed),
    ("server_encoding", "UTF8", Fixed),
    ("server_version", SERVER_VERSION, Fixed),
    ("session_authorization", "", Ignored),
    ("standard_conforming_strings", "on", ON),
    ("TimeZone", "UTC", UTC),
    ("bytea_output", "hex", Only(&["hex"])),
    ("client_min_messages", "notice", Free),
    ("cursor_tuple_fraction", "0.1", Free),
    ("default_table_access_method", "heap", Fixed),
    ("default_transaction_deferrable", "off", Free),
    ("default_transaction_isolation", "repeatable read", Free),
    ("enable_seqscan", "on", Free),
    ("escape_string_warning", "on", Free),
    ("extra_float_digits", "1", Free),
    ("idle_in_transaction_session_timeout", "0", Timeout),
    ("idle_session_timeout", "0", Timeout),
    ("jit", "off", Free),
    ("lc_collate", "C", Fixed),
    ("lc_ctype", "C.UTF-8", Fixed),
    ("lc_messages", "C", Free),
    ("lc_monetary", "C", Free),
    ("lock_timeout", "0", Timeout),
    ("max_identifier_length", "255", Fixed),
    ("max_index_keys", "32", Fixed),
    ("max_parallel_workers_per_gather", "2", Free),
    ("plan_cache_mode", "auto", Free),
    ("role", "none", Only(&["none"])),
    ("row_security", "on", Free),
    ("search_path", "public", Free),
    ("server_version_num", "160000", Fixed),
    ("statement_timeout", "0", Timeout),
    ("synchronize_seqscans", "on", Free),
    ("synchronous_commit", "on", Free),
    ("transaction_deferrable", "off", Free),
    ("transaction_isolation", "repeatable read", Free),
    ("transaction_read_only", "on", Ignored),
    ("work_mem", "4MB", Free),
];
const REPORTED: usize = 13;

/// The values that differ from the defaults, by their names in lower case.
#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    /// What the connection started with, to which `RESET` goes back.
    initial: BTreeMap<String, String>,
    session: BTreeMap<String, String>,
    local: BTreeMap<String, String>,
}

fn known(name: &str) -> Option<&'static (&'static str, &'static str, Rule)> {
    SETTINGS.iter().find(|(own, ..)| own.eq_ignore_ascii_case(name))
}

impl Settings {
    pub(super) fn new(user: &str) -> Self {
        Self { initial: [("session_authorization".to_owned(), user.to_owned())].into(), ..Self::default() }
    }

    /// The name is in lower case.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.changed(name).or_else(|| Some(known(name)?.1))
    }

    fn changed(&self, name: &str) -> Option<&str> {
        [&self.local, &self.session, &self.initial]
            .into_iter()
            .find_map(|values| values.get(name))
            .map(String::as_str)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&'static str, &str)> {
        SETTINGS
            .iter()
            .map(|&(name, default, _)| (name, self.changed(&name.to_lowercase()).unwrap_or(default)))
    }

    pub(super) fn reported(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.all().take(REPORTED)
    }

    /// A timeout can shorten the server's, but not lengthen it.
    pub(super) fn timeout(&self, name: &str, longest: Duration) -> Duration {
        self.changed(name)
            .and_then(duration)
            .filter(|own| !own.is_zero())
            .map_or(longest, |own| own.min(longest))
    }

    pub(super) fn set(&mut self, Assignment { name, value, is_local }: &Assignment) -> Outcome<()> {
        // A name with a dot is the application's own.
        let Some((_, default, rule)) = known(name).copied().or(name.contains('.').then_some(("", "", Free)))
        else {
            return Err(Failure::new(
                code::UNDEFINED_OBJECT,
                format!("there is no setting {}", quoted(name)),
            ));
        };
        let value =
            value.as_deref().or(self.initial.get(name).map(String::as_str)).unwrap_or(default).to_owned();
        match rule {
            Fixed => {
                return Err(Failure::new(
                    code::CANT_CHANGE_RUNTIME_PARAM,
                    format!("the setting {name} cannot be changed"),
                ));
            }
            Only(spellings) if !spellings.contains(&value.to_lowercase().as_str()) => {
                let advice = if name == "timezone" { "; AT TIME ZONE converts a value" } else { "" };
                return Err(Failure::new(
                    code::FEATURE_NOT_SUPPORTED,
                    format!("{name} is always {default} here, and cannot be {}{advice}", quoted(&value)),
                ));
            }
            Timeout if duration(&value).is_none() => {
                return Err(Failure::new(
                    code::INVALID_PARAMETER_VALUE,
                    format!("{} is no timeout, as 500 and '2s' are", quoted(&value)),
                ));
            }
            Ignored | Only(_) => return Ok(()),
            Free | Timeout => {}
        }
        let others =
            [&self.local, &self.session, &self.initial].into_iter().flatten().filter(|(own, _)| *own != name);
        limits::SETTING_BYTES
            .check(others.chain([(name, &value)]).map(|(name, value)| name.len() + value.len()).sum())?;
        self.local.remove(name);
        let values = if *is_local { &mut self.local } else { &mut self.session };
        values.insert(name.clone(), value.replace('\0', ""));
        Ok(())
    }

    pub(super) fn keep_as_initial(&mut self) {
        self.initial.append(&mut self.session);
    }

    pub(super) fn reset_all(&mut self) {
        self.session.clear();
        self.local.clear();
    }

    pub(super) fn has_local(&self) -> bool {
        !self.local.is_empty()
    }

    pub(super) fn drop_local(&mut self) {
        self.local.clear();
    }
}

/// With no unit, it is in milliseconds.
fn duration(text: &str) -> Option<Duration> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let units =
        [("us", 1e-6), ("", 1e-3), ("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0)];
    let (_, seconds) = units.iter().find(|(unit, _)| *unit == &text[number.len()..])?;
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * seconds).ok()
}
