//! From text to tokens, as each dialect reads it.

use std::{any::TypeId, sync::LazyLock};

use regex::{Captures, Regex};
use sqlparser::{
    dialect::{self, DuckDbDialect},
    tokenizer::{Location, TokenWithSpan, Tokenizer},
};

use crate::{
    base::error::{Result, place::Place},
    value::expr::dialect::Dialect,
};

/// What the tokenizer asks of DuckDB's dialect, with `E'…'`, which that lacks, and the quotes of the others.
#[derive(Debug)]
struct Spelling(Dialect);

impl dialect::Dialect for Spelling {
    fn dialect(&self) -> TypeId {
        DuckDbDialect.dialect()
    }

    fn is_identifier_start(&self, character: char) -> bool {
        DuckDbDialect.is_identifier_start(character)
    }

    fn is_identifier_part(&self, character: char) -> bool {
        DuckDbDialect.is_identifier_part(character)
    }

    fn is_delimited_identifier_start(&self, character: char) -> bool {
        match self.0 {
            Dialect::MySql => character == '`',
            Dialect::Sqlite => matches!(character, '"' | '`' | '['),
            Dialect::DuckDb | Dialect::Postgres => DuckDbDialect.is_delimited_identifier_start(character),
        }
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        self.0 == Dialect::MySql
    }

    fn ignores_wildcard_escapes(&self) -> bool {
        self.0 == Dialect::MySql
    }

    fn supports_nested_comments(&self) -> bool {
        matches!(self.0, Dialect::DuckDb | Dialect::Postgres)
    }

    fn supports_numeric_literal_underscores(&self) -> bool {
        true
    }

    fn supports_tilde_like_match_operator(&self) -> bool {
        true
    }

    fn supports_string_escape_constant(&self) -> bool {
        true
    }
}

impl From<Location> for Place {
    fn from(location: Location) -> Self {
        Self { line: location.line as usize, column: location.column as usize }
    }
}

pub(super) fn tokenize(text: &str, dialect: Dialect) -> Result<Vec<TokenWithSpan>> {
    let tokens = Tokenizer::new(&Spelling(dialect), &without_comments_to_cr(text)).tokenize_with_location();
    tokens.map_err(|error| Place::from(error.location).error(text, lowercase_first(&error.message)))
}

/// The tokenizer ends a `--` comment only at LF, so those that end at CR become spaces, one for each character.
fn without_comments_to_cr(text: &str) -> String {
    static PIECES: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"\b[eE]'(?:[^'\\]|\\.)*'|'[^']*'|"[^"]*"|(?s:\$\$.*?\$\$|/\*.*?\*/)|--[^\r\n]*\r?"#)
            .expect("the pattern is valid")
    });
    if !text.contains('\r') {
        return text.to_owned();
    }
    let blank = |found: &Captures<'_>| match &found[0] {
        comment if comment.starts_with("--") && comment.ends_with('\r') => {
            " ".repeat(comment.chars().count())
        }
        other => other.to_owned(),
    };
    PIECES.replace_all(text, blank).into_owned()
}

fn lowercase_first(message: &str) -> String {
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_lowercase).chain(characters).collect()
}
