//! Telling statements apart by their first words.

use super::{command::Command, lexer::Token, parser::Parser};
use crate::wire::failure::{Failure, Outcome};

const UNSUPPORTED: [&str; 8] =
    ["call", "checkpoint", "do", "listen", "load", "lock", "notify", "prepare transaction"];

impl Parser<'_> {
    pub(super) fn whole_command(mut self) -> Outcome<Command> {
        let command = self.command()?;
        self.finish().map(|()| command)
    }

    fn command(&mut self) -> Outcome<Command> {
        let Some(first) = self.rest.first().filter(|first| !first.is("select")) else {
            return self.query().map(Command::Query);
        };
        if let Some(words) = self.takes_any(&UNSUPPORTED) {
            return Err(Failure::unsupported(words.to_uppercase()));
        }
        let all = self.rest;
        self.rest = &all[1..];
        Ok(match first.text.to_ascii_lowercase().as_str() {
            word @ ("begin" | "start") => {
                self.takes_any(&["work", "transaction"]);
                Command::Begin {
                    modes: self.transaction_modes("", true)?,
                    tag: if word == "begin" { "BEGIN" } else { "START TRANSACTION" },
                }
            }
            word @ ("commit" | "end" | "rollback" | "abort") => self.end(matches!(word, "commit" | "end"))?,
            "savepoint" => Command::Savepoint(self.name()?),
            "release" => Command::Release(self.savepoint()?),
            "set" => Command::Set(self.assignments()?),
            "reset" => Command::Reset(self.setting_or_all()?),
            "show" => self.show()?,
            "declare" => self.declare()?,
            "fetch" => self.movement().map(|(name, direction)| Command::Fetch { name, direction })?,
            "move" => self.movement().map(|(name, direction)| Command::Move { name, direction })?,
            "close" => Command::Close(self.name_or_all()?),
            "prepare" => self.prepare()?,
            "execute" => {
                let name = self.name()?;
                let arguments =
                    self.parenthesized()?.map(|mut inner| inner.query_after("SELECT")).transpose()?;
                Command::Execute { name, arguments }
            }
            "deallocate" => {
                self.takes("prepare");
                Command::Deallocate(self.name_or_all()?)
            }
            "explain" => self.explain()?,
            "copy" => self.copy()?,
            "discard" if self.takes("all") => Command::DiscardAll,
            "discard" => self.name().map(|_| Command::Needless("DISCARD"))?,
            "unlisten" if self.takes("*") || self.name().is_ok() => Command::Needless("UNLISTEN"),
            _ => {
                self.rest = all;
                Command::Query(self.query()?)
            }
        })
    }

    fn end(&mut self, commits: bool) -> Outcome<Command> {
        self.takes_any(&["work", "transaction"]);
        if !commits && self.takes("to") {
            return self.savepoint().map(Command::RollbackTo);
        }
        Ok(Command::End { commits, is_chained: !self.takes("and no chain") && self.takes("and chain") })
    }

    fn savepoint(&mut self) -> Outcome<String> {
        if self.rest.len() > 1 {
            self.expect("savepoint")?;
        }
        self.name()
    }

    fn prepare(&mut self) -> Outcome<Command> {
        let name = self.name()?;
        let mut types = Vec::new();
        if let Some(mut inner) = self.parenthesized()? {
            types = inner.list(Self::type_name)?;
        }
        self.expect("as")?;
        Ok(Command::Prepare { name, types, query: self.query()? })
    }

    /// Without its length or its precision.
    fn type_name(&mut self) -> Outcome<String> {
        let mut words = Vec::new();
        while self.parenthesized().map(|_| self.rest.first().is_some_and(|next| !next.is(",")))? {
            words.extend(self.rest.split_off_first().map(Token::value));
        }
        Ok(words.join(" ").replace(" [ ]", "[]"))
    }

    /// The plan has one form, and is measured anyway, so the options change nothing.
    fn explain(&mut self) -> Outcome<Command> {
        let starts_options =
            self.rest.get(1).is_some_and(|word| !word.is_any(&["select", "with", "values", "("]));
        if starts_options && let Some(options) = self.parenthesized()? {
            let format =
                options.rest.windows(2).find(|pair| pair[0].is("format") && pair[1].value() != "text");
            if let Some(pair) = format {
                return Err(Failure::unsupported(format!("EXPLAIN in the format {}", pair[1].value())));
            }
        }
        while self.takes_any(&["analyze", "analyse", "verbose"]).is_some() {}
        self.query().map(Command::Explain)
    }
}
