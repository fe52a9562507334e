//! A collation as a driver describes it. A live index keeps that as JSON.

use serde::{Deserialize, Serialize};

use crate::value::expr::collation::Traits;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Description {
    pub traits: Traits,
    pub sorting: Sorting,
    /// How a driver names it when it asks the database about it. Without this, our keys are sure to be right.
    pub sql: Option<String>,
    pub otherwise: Option<Box<Description>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Sorting {
    Bytes,
    Unknown,
    Uuid {
        sorts_by_bytes: bool,
    },
    /// The values of an enum.
    Labels(Vec<String>),
    /// The order of bytes, in a database whose encoding may have another.
    CodePoints,
    /// These two have a locale.
    Icu(String),
    Glibc(String),
    /// Another, of text in lower case.
    Lowercased(Box<Sorting>),
    /// The database gives the weights of the characters.
    Weights,
    /// SQLite's `NOCASE`.
    AsciiLowercased,
    /// SQLite's `RTRIM`.
    Trimmed,
}

impl Description {
    pub(super) fn new(traits: Traits, sorting: Sorting) -> Self {
        Self { traits, sorting, sql: None, otherwise: None }
    }

    /// The same, with the collation of the text that it does not reach.
    pub(super) fn or(self, otherwise: Option<Self>) -> Self {
        Self { otherwise: otherwise.map(Box::new), ..self }
    }
}
