//! Functional dependencies as the user writes them: `R: x, y -> z`.

use std::fmt;

use crate::base::{
    error::{Error, Result},
    text::quoted,
    work::limits,
};

/// The names in an FD, not yet looked up.
pub(super) struct WrittenFd {
    text: String,
    pub table: String,
    pub from: Vec<String>,
    pub to: Vec<String>,
}

impl WrittenFd {
    pub(super) fn parse(text: &str) -> Result<Self> {
        limits::QUERY_BYTES.check(text.len())?;
        let parts = || {
            let (table, rest) = split_outside_quotes(text, ":")?;
            let (from, to) = split_outside_quotes(rest, "->").or_else(|| split_outside_quotes(rest, "→"))?;
            let from = if from.trim() == "()" { Vec::new() } else { names(from)? };
            Some(Self { text: text.to_owned(), table: name(table)?, from, to: names(to)? })
        };
        parts().ok_or_else(|| {
            Error::query(format!("{} is not an FD; write it as 'R: x -> y' or 'R: x, y -> z'", quoted(text)))
        })
    }

    pub(super) fn error(&self, message: impl fmt::Display) -> Error {
        Error::query(format!("in the FD {}: {message}", quoted(&self.text)))
    }
}

fn split_outside_quotes<'a>(text: &'a str, separator: &str) -> Option<(&'a str, &'a str)> {
    let mut inside = false;
    let (at, _) = text.char_indices().find(|&(at, c)| {
        inside ^= c == '"';
        !inside && text[at..].starts_with(separator)
    })?;
    Some((&text[..at], &text[at + separator.len()..]))
}

fn names(mut list: &str) -> Option<Vec<String>> {
    let mut names = Vec::new();
    while let Some((first, rest)) = split_outside_quotes(list, ",") {
        names.push(name(first)?);
        list = rest;
    }
    names.push(name(list)?);
    Some(names)
}

fn name(text: &str) -> Option<String> {
    let text = text.trim();
    let unquoted = text
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .map(|inner| inner.replace("\"\"", "\""));
    unquoted.or_else(|| (!text.is_empty()).then(|| text.to_owned()))
}
