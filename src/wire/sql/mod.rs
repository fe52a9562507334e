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
use super::failure::Outcome;

/// The statements between the semicolons. One that is faulty fails only when its turn comes.
pub(super) fn commands(text: &str) -> Outcome<Vec<Outcome<Command>>> {
    let tokens = lexer::tokens(text)?;
    let statements = tokens.split(|token: &Token<'_>| token.is(";")).filter(|tokens| !tokens.is_empty());
    Ok(statements.map(|tokens| Parser::new(text, tokens).whole_command()).collect())
}

#[cfg(test)]
mod tests;
