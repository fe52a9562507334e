//! `DECLARE`, `FETCH` and `MOVE`.

use super::{
    command::{Command, Direction},
    lexer::Kind,
    parser::Parser,
};
use crate::wire::failure::Outcome;

impl Parser<'_> {
    /// Every cursor can scroll.
    pub(super) fn declare(&mut self) -> Outcome<Command> {
        let (name, mut is_binary) = (self.name()?, false);
        while let Some(option) =
            self.takes_any(&["binary", "asensitive", "insensitive", "no scroll", "scroll"])
        {
            is_binary |= option == "binary";
        }
        self.expect("cursor")?;
        let outlasts_transaction = !self.takes("without hold") && self.takes("with hold");
        self.expect("for")?;
        Ok(Command::Declare { name, query: self.query()?, is_binary, outlasts_transaction })
    }

    /// The cursor's name, and where it goes.
    pub(super) fn movement(&mut self) -> Outcome<(String, Direction)> {
        const WORDS: [&str; 8] =
            ["next", "prior", "first", "last", "absolute", "relative", "forward", "backward"];
        // A word that comes last is the name.
        let direction = match (self.rest.len() > 1).then(|| self.takes_any(&WORDS)).flatten() {
            Some("prior") => Direction::Over(-1),
            Some("first") => Direction::Absolute(1),
            Some("last") => Direction::Absolute(-1),
            Some("absolute") => Direction::Absolute(self.row_count()?),
            Some("relative") => Direction::Relative(self.row_count()?),
            Some("backward") => Direction::Over(-self.row_count()?),
            _ => Direction::Over(self.row_count()?),
        };
        self.takes_any(&["from", "in"]);
        Ok((self.name()?, direction))
    }

    /// It is 1 if none is written.
    fn row_count(&mut self) -> Outcome<i128> {
        if self.takes("all") {
            return Ok(i128::MAX);
        }
        if !self.rest.first().is_some_and(|next| next.kind == Kind::Number || next.is_any(&["-", "+"])) {
            return Ok(1);
        }
        let problem = self.expected("a number of rows");
        self.value()?.parse().ok().filter(|&count| count > i128::MIN).ok_or(problem)
    }
}
