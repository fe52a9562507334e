//! From text to tokens, as DuckDB reads it.

use std::{any::TypeId, sync::LazyLock};

use regex::{Captures, Regex};
use sqlparser::{
    dialect::{Dialect, DuckDbDialect},
    tokenizer::{Location, TokenWithSpan, Tokenizer},
};

use crate::base::error::{Result, place::Place};

/// What the tokenizer asks of DuckDB's dialect, and `E'…'`, which that lacks.
#[derive(Debug)]
struct Spelling;

impl Dialect for Spelling {
    fn dialect(&self) -> TypeId {
        DuckDbDialect.dialect()
    }

    fn is_identifier_start(&self, character: char) -> bool {
        DuckDbDialect.is_identifier_start(character)
    }

    fn is_identifier_part(&self, character: char) -> bool {
        DuckDbDialect.is_identifier_part(character)
    }

    fn supports_nested_comments(&self) -> bool {
        true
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

pub(super) fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>> {
    let tokens = Tokenizer::new(&Spelling, &without_comments_to_cr(text)).tokenize_with_location();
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
