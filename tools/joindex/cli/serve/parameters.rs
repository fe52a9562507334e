//! The query string of a request.

use std::{ops::Range, str::FromStr};

use super::{
    failure::{Failure, Outcome},
    output::check_rows,
};
use crate::cli::{positions::Wanted, written::NULL};

const DEFAULT_ROWS: u128 = 100;

pub(super) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub(super) fn new(query: &str) -> Self {
        Self(form_urlencoded::parse(query.as_bytes()).into_owned().collect())
    }

    pub(super) fn add(&mut self, name: String, value: String) {
        self.0.push((name, value));
    }

    /// A name that is misspelt must not be taken for no bound at all.
    pub(super) fn allow_only(&self, known: &[&[&str]]) -> Outcome {
        let unknown = self.0.iter().find(|(name, _)| !known.iter().any(|some| some.contains(&name.as_str())));
        unknown.map_or(Ok(()), |(name, _)| {
            Err(Failure::bad_request(format!(
                "there is no parameter {name:?} here, only {}",
                known.concat().join(", ")
            )))
        })
    }

    pub(super) fn all(&self, name: &str) -> Vec<String> {
        self.0.iter().filter(|(own, _)| own == name).map(|(_, value)| value.clone()).collect()
    }

    /// An empty value is none.
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .rfind(|(own, _)| own == name)
            .map(|(_, value)| value.as_str())
            .filter(|value| !value.is_empty())
    }

    /// How its values write NULL.
    pub(super) fn null(&self) -> &str {
        self.text("null_as").unwrap_or(NULL)
    }

    pub(super) fn parsed<T: FromStr>(&self, name: &str, what: &str) -> Outcome<Option<T>> {
        let parse = |text: &str| {
            text.parse().map_err(|_| Failure::bad_request(format!("{name} takes {what}, not {text:?}")))
        };
        self.text(name).map(parse).transpose()
    }

    pub(super) fn number<T: FromStr>(&self, name: &str) -> Outcome<Option<T>> {
        self.parsed(name, "a whole number")
    }

    pub(super) fn limit(&self) -> Outcome<u128> {
        let limit = self.number("limit")?.unwrap_or(DEFAULT_ROWS);
        check_rows("limit", limit).map(|()| limit)
    }

    /// What `start` and `limit` leave of so many rows.
    pub(super) fn page(&self, count: u128) -> Outcome<Range<u128>> {
        let start = self.text("start").unwrap_or("0");
        let rest = Wanted::parse(&format!("{start}.."))
            .map_err(|_| Failure::bad_request(format!("start takes a position, not {start:?}")))?;
        let start = rest.resolve(count)?.start;
        Ok(start..count.min(start.saturating_add(self.limit()?)))
    }

    pub(super) fn flag(&self, name: &str) -> Outcome<bool> {
        Ok(self.parsed(name, "true or false")?.unwrap_or(false))
    }
}
