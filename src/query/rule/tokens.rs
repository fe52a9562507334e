//! The tokens of a rule.

use std::fmt;

use crate::base::{
    error::{Error, Result, place::Place},
    text::quoted,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token<'a> {
    Word(&'a str),
    Number(&'a str),
    Quoted(String),
    Symbol(&'a str),
    /// A character that starts no token, or a quote that is never closed.
    Stray(char),
    End,
}

/// A rule's text, with one token of lookahead.
#[derive(Clone)]
pub(super) struct Tokens<'a> {
    text: &'a str,
    pub next: Token<'a>,
    /// Where `next` starts and ends.
    start: usize,
    end: usize,
    /// The place of `start`, kept up to date so that a long rule is not scanned once a token.
    place: Place,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let mut tokens =
            Self { text, next: Token::End, start: 0, end: 0, place: Place { line: 1, column: 1 } };
        tokens.advance();
        tokens
    }

    /// Returns the lookahead and reads the token after it.
    pub(super) fn advance(&mut self) -> Token<'a> {
        let mut rest = self.text[self.end..].trim_start();
        while ["--", "%", "#"].iter().any(|comment| rest.starts_with(comment)) {
            rest = rest.split_once('\n').map_or("", |(_, after)| after).trim_start();
        }
        let start = self.text.len() - rest.len();
        let moved = Place::of_byte(&self.text[self.start..], start - self.start);
        let column = if moved.line == 1 { self.place.column + moved.column - 1 } else { moved.column };
        self.place = Place { line: self.place.line + moved.line - 1, column };
        let (token, len) = first_token(rest);
        self.start = start;
        self.end = start + len;
        std::mem::replace(&mut self.next, token)
    }

    pub(super) fn place(&self) -> Place {
        self.place
    }

    /// Consumes a symbol or a keyword, if it is next.
    pub(super) fn accept(&mut self, wanted: &str) -> bool {
        let found =
            matches!(self.next, Token::Word(text) | Token::Symbol(text) if text.eq_ignore_ascii_case(wanted));
        if found {
            self.advance();
        }
        found
    }

    pub(super) fn expect(&mut self, wanted: &str) -> Result<()> {
        if self.accept(wanted) { Ok(()) } else { Err(self.unexpected(quoted(wanted))) }
    }

    pub(super) fn unexpected(&self, wanted: impl fmt::Display) -> Error {
        let found = match self.next {
            Token::End => "the end of the rule".to_owned(),
            Token::Stray('\'' | '"') => "a quote that is never closed".to_owned(),
            _ => quoted(&self.text[self.start..self.end]),
        };
        self.error(self.place, format!("expected {wanted}, found {found}"))
    }

    pub(super) fn error(&self, place: Place, message: impl fmt::Display) -> Error {
        place.error(self.text, message)
    }
}

fn first_token(text: &str) -> (Token<'_>, usize) {
    let Some(first) = text.chars().next() else { return (Token::End, 0) };
    let starts_with_digit = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
    match first {
        '\'' | '"' => quoted_token(text, first),
        _ if first.is_alphabetic() || first == '_' => {
            let len = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
            (Token::Word(&text[..len]), len)
        }
        _ if starts_with_digit(text.strip_prefix('.').unwrap_or(text)) => {
            let continues = |&(at, c): &(usize, char)| match c {
                '.' => starts_with_digit(&text[at + 1..]),
                '+' | '-' => text[..at].ends_with(['e', 'E']),
                _ => c.is_ascii_alphanumeric(),
            };
            let len = text.char_indices().take_while(continues).count();
            (Token::Number(&text[..len]), len)
        }
        _ if text.starts_with(":-") || text.starts_with("<-") => (Token::Symbol(":-"), 2),
        '(' | ')' | ',' | '+' | '-' | '*' | '.' | ';' => (Token::Symbol(&text[..1]), 1),
        _ => (Token::Stray(first), first.len_utf8()),
    }
}

fn quoted_token(text: &str, quote: char) -> (Token<'_>, usize) {
    let mut content = String::new();
    let mut rest = &text[1..];
    while let Some((part, after)) = rest.split_once(quote) {
        content.push_str(part);
        let Some(after_doubled) = after.strip_prefix(quote) else {
            return (Token::Quoted(content), text.len() - after.len());
        };
        content.push(quote);
        rest = after_doubled;
    }
    (Token::Stray(quote), 1)
}
