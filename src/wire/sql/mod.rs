//! From a client's text to [`Command`]s. The engine parses each query, and this reads the statements around them.

pub(super) mod command;
mod copy;
mod cursors;
mod lexer;
mod parser;
pub(super) mod query;
mod settings;
mod statements;

use self::{command::Command, lexer::Token, parser::Parser};
use super::{failure::Outcome, limits};

/// The statements between the semicolons. Each is read only when its turn comes, and so fails only then.
pub(super) fn commands(text: &str) -> impl Iterator<Item = Outcome<Command>> {
    let mut tokens = lexer::tokens(text);
    std::iter::from_fn(move || {
        let is_end = |token: &Outcome<Token<'_>>| token.as_ref().is_ok_and(|own| own.is(";"));
        let own = tokens.by_ref().skip_while(is_end).take_while(|token| !is_end(token));
        let counted = own.enumerate().map(|(earlier, token)| limits::TOKENS.check(earlier + 1).and(token));
        match counted.collect::<Outcome<Vec<_>>>() {
            Ok(own) if own.is_empty() => None,
            own => Some(own.and_then(|own| Parser::new(text, &own).whole_command())),
        }
    })
}

#[cfg(test)]
mod tests;
