//! Pointing at a place in the query's text.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::base::{
    error::{Error, ErrorKind},
    text::printable,
};

/// A line and a column in characters, both from 1. Line 0 is an unknown place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub line: usize,
    pub column: usize,
}

impl Place {
    pub(crate) fn of_byte(text: &str, offset: usize) -> Self {
        let before = &text[..offset];
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        Self { line: before.matches('\n').count() + 1, column: before[line_start..].chars().count() + 1 }
    }

    /// An error in the query `text`, shown with a caret under this place.
    pub(crate) fn error(self, text: &str, message: impl fmt::Display) -> Error {
        Error::query(self.annotate(text, message))
    }

    /// Adds this place to an error of any kind.
    pub(crate) fn locate(self, text: &str, error: &Error) -> Error {
        match error.kind() {
            ErrorKind::Query => self.error(text, error),
            kind => Error::new(kind, error),
        }
    }

    /// A message without the lines that show its place, and that place, if it has just one.
    #[cfg(feature = "wire")]
    pub(crate) fn taken_from(message: &str) -> Option<(&str, Self)> {
        let (problem, rest) =
            message.split_once("\n  at line ").filter(|(_, rest)| rest.lines().count() == 3)?;
        let (line, rest) = rest.split_once(", column ")?;
        Some((problem, Self { line: line.parse().ok()?, column: rest.split_once(' ')?.0.parse().ok()? }))
    }

    fn annotate(self, text: &str, message: impl fmt::Display) -> String {
        const CONTEXT: usize = 50;
        let Some(line) = self.line.checked_sub(1).and_then(|line| text.split('\n').nth(line)) else {
            return message.to_string();
        };
        let characters: Vec<char> =
            line.trim_end().chars().map(|c| if c == '\t' { ' ' } else { c }).collect();
        let at = self.column.saturating_sub(1).min(characters.len());
        let start = at.saturating_sub(CONTEXT);
        let end = (at + CONTEXT).min(characters.len());
        let shown = |part: &[char]| printable(&part.iter().collect::<String>()).into_owned();
        let before = format!("{}{}", if start > 0 { "…" } else { "" }, shown(&characters[start..at]));
        let after =
            format!("{}{}", shown(&characters[at..end]), if end < characters.len() { "…" } else { "" });
        let indent = " ".repeat(before.width());
        format!(
            "{message}\n  at line {}, column {} of the query:\n    {before}{after}\n    {indent}^",
            self.line, self.column
        )
    }
}
