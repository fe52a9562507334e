//! Taking the tokens of one statement from the front.

use super::{
    lexer::{Kind, Token},
    query::{Query, parameter_count},
};
use crate::{
    base::text::quoted,
    wire::{
        failure::{Failure, Outcome, code},
        limits,
    },
};

pub(super) struct Parser<'a> {
    source: &'a str,
    pub rest: &'a [Token<'a>],
}

impl<'a> Parser<'a> {
    pub(super) fn new(source: &'a str, tokens: &'a [Token<'a>]) -> Self {
        Self { source, rest: tokens }
    }

    /// Takes these words or symbols, which have spaces between them, if they all come next.
    pub(super) fn takes(&mut self, words: &str) -> bool {
        let mut rest = self.rest.iter();
        let is_there = words.split(' ').all(|word| rest.next().is_some_and(|token| token.is(word)));
        if is_there {
            self.rest = rest.as_slice();
        }
        is_there
    }

    /// Takes the first of these that comes next.
    pub(super) fn takes_any(&mut self, choices: &[&'static str]) -> Option<&'static str> {
        choices.iter().copied().find(|words| self.takes(words))
    }

    pub(super) fn expect(&mut self, words: &str) -> Outcome<()> {
        if self.takes(words) { Ok(()) } else { Err(self.expected(&words.to_uppercase())) }
    }

    pub(super) fn token(&mut self, kinds: &[Kind], what: &str) -> Outcome<String> {
        let token = self
            .rest
            .first()
            .filter(|token| kinds.contains(&token.kind))
            .ok_or_else(|| self.expected(what))?;
        self.rest = &self.rest[1..];
        Ok(token.value())
    }

    pub(super) fn name(&mut self) -> Outcome<String> {
        let name = self.token(&[Kind::Word, Kind::QuotedName], "a name")?;
        limits::NAME_BYTES.check(name.len()).map(|()| name)
    }

    /// `None` for `ALL`.
    pub(super) fn name_or_all(&mut self) -> Outcome<Option<String>> {
        if self.takes("all") { Ok(None) } else { self.name().map(Some) }
    }

    /// A word, a text or a number, as the value of a setting or an option.
    pub(super) fn value(&mut self) -> Outcome<String> {
        let sign = self.takes_any(&["-", "+"]).filter(|&sign| sign == "-").unwrap_or_default();
        let kinds = [Kind::Word, Kind::QuotedName, Kind::Text, Kind::OtherText, Kind::Number];
        Ok(format!("{sign}{}", self.token(&kinds, "a value")?))
    }

    pub(super) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.takes(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// What stands in the parentheses that come next, if any do.
    pub(super) fn parenthesized(&mut self) -> Outcome<Option<Self>> {
        if !self.takes("(") {
            return Ok(None);
        }
        let mut depth = 1;
        let closes = |token: &Token<'_>| {
            depth += i32::from(token.is("(")) - i32::from(token.is(")"));
            depth == 0
        };
        let end =
            self.rest.iter().position(closes).ok_or_else(|| Self::new(self.source, &[]).expected(")"))?;
        let inner = Self::new(self.source, &self.rest[..end]);
        self.rest = &self.rest[end + 1..];
        Ok(Some(inner))
    }

    /// Takes all that is left, as it was written.
    pub(super) fn remaining_text(&mut self) -> &'a str {
        let tokens = std::mem::take(&mut self.rest);
        tokens.first().zip(tokens.last()).map_or("", |(first, last)| &self.source[first.start..last.end()])
    }

    /// Takes all that is left, and puts it after some words of our own.
    pub(super) fn query_after(&mut self, words: &str) -> Outcome<Query> {
        let parameters = parameter_count(self.rest);
        limits::PARAMETERS.check(parameters)?;
        Ok(Query::composed(format!("{words} {}", self.remaining_text()), parameters))
    }

    /// Takes all that is left.
    pub(super) fn query(&mut self) -> Outcome<Query> {
        if self.takes("table") {
            return self.query_after("SELECT * FROM");
        }
        if let Some(write) = self.write() {
            return Err(Failure::new(
                code::READ_ONLY_SQL_TRANSACTION,
                format!("cannot execute {write} in a read-only transaction"),
            ));
        }
        if !self.rest.first().is_some_and(|first| first.is_any(&["select", "with", "values", "from", "("])) {
            return Err(self.expected("a query"));
        }
        let query = Query::new(self.source, std::mem::take(&mut self.rest));
        limits::PARAMETERS.check(query.parameters).map(|()| query)
    }

    /// What it is called, if what is left would change or lock anything.
    fn write(&self) -> Option<String> {
        const WRITES: [&str; 19] = [
            "insert", "update", "delete", "merge", "truncate", "create", "alter", "drop", "grant", "revoke",
            "comment", "refresh", "reindex", "cluster", "vacuum", "analyze", "import", "reassign",
            "security",
        ];
        if let Some(first) = self.rest.first().filter(|first| first.is_any(&WRITES)) {
            return Some(first.text.to_uppercase());
        }
        let mut words = self.rest.windows(3).filter(|three| three[1].kind == Kind::Word);
        words.find_map(|three| {
            let (before, word, after) = (three[0], three[1], three[2]);
            let name = match () {
                _ if word.is("for") && after.is_any(&["update", "share"]) => {
                    format!("SELECT FOR {}", after.text)
                }
                _ if word.is("into") && !before.is_any(&["as", "."]) => "SELECT INTO".to_owned(),
                _ if word.is_any(&["insert", "merge"]) && after.is("into") => word.text.to_owned(),
                _ if word.is_any(&["update", "delete"])
                    && self.rest[0].is("with")
                    && before.is_any(&["(", ")"])
                    && after.kind != Kind::Symbol =>
                {
                    word.text.to_owned()
                }
                _ => return None,
            };
            Some(name.to_uppercase())
        })
    }

    pub(super) fn finish(&self) -> Outcome<()> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.expected("the end of the statement")) }
    }

    pub(super) fn expected(&self, what: &str) -> Failure {
        let found = self.rest.first().map_or("nothing".to_owned(), |token| quoted(token.text));
        let failure = Failure::new(code::SYNTAX_ERROR, format!("expected {what}, found {found}"));
        Failure { position: self.rest.first().map(|token| token.characters_before + 1), ..failure }
    }
}
