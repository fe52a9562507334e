//! A result, and the place in it that a client has reached. Moving costs nothing, for answers are an array.

use std::{ops::Range, sync::Arc};

use super::{
    failure::{Failure, Outcome},
    shares::Share,
    sql::command::Direction,
    types::Field,
    watch::Watch,
};
use crate::{base::error::Result, positional::Answers, value::Value};

const ROWS_BETWEEN_LOOKS: u128 = 32;

pub(super) type Visit<'v> = dyn FnMut(&[Value<'_>]) -> Outcome<()> + 'v;

pub(super) struct Cursor {
    pub fields: Arc<[Field]>,
    rows: Rows,
    /// The number of the row that it is on. It is 0 before the first, and 1 more than the count after the last.
    place: u128,
    _memory: Option<Share>,
}

enum Rows {
    Lines(Vec<String>),
    Counted(Answers),
    Stream(Box<Stream>),
}

/// Answers that are found as they are read, of which one piece is held.
struct Stream {
    whole: Answers,
    later_pieces: Box<dyn Iterator<Item = Result<Answers>>>,
    piece: Option<Answers>,
    places_of_piece: Range<u128>,
}

impl Cursor {
    pub(super) fn new(fields: Arc<[Field]>, answers: Answers, memory: Option<Share>) -> Self {
        let rows = if answers.count().is_some() {
            Rows::Counted(answers)
        } else {
            Rows::Stream(Box::new(Stream::new(answers)))
        };
        Self { fields, rows, place: 0, _memory: memory }
    }

    pub(super) fn of_lines(fields: Arc<[Field]>, text: &str) -> Self {
        Self { fields, rows: Rows::Lines(text.lines().map(str::to_owned).collect()), place: 0, _memory: None }
    }

    /// Goes there as PostgreSQL's cursors do, and returns how many rows that fetches. Without `visit`, none is read.
    pub(super) fn go(
        &mut self,
        direction: Direction,
        watch: &Watch,
        mut visit: Option<&mut Visit<'_>>,
    ) -> Outcome<u128> {
        let (place, reads, mut visited) = (self.place, visit.is_some(), 0);
        let mut read = |rows: &mut Rows, places: Range<u128>| match &mut visit {
            Some(visit) => rows.for_each(places, &mut |row| {
                visited += 1;
                if visited % ROWS_BETWEEN_LOOKS == 0 { watch.keep_going() } else { Ok(()) }
                    .and_then(|()| visit(row))
            }),
            None => rows.count_up_to(places.end).map(|count| count.saturating_sub(places.start)),
        };
        let (skipped, wanted) = match direction {
            Direction::Over(rows @ 1..) => (place, rows.unsigned_abs()),
            Direction::Over(rows @ ..=-1) => {
                self.place = place.saturating_sub(rows.unsigned_abs());
                let places = self.place.saturating_sub(1)..place.saturating_sub(1);
                for own in places.clone().rev().take_while(|_| reads) {
                    read(&mut self.rows, own..own + 1)?;
                }
                return Ok(places.end - places.start);
            }
            _ => {
                let target = match direction {
                    Direction::Absolute(number @ 0..) => number.unsigned_abs(),
                    Direction::Absolute(number) => {
                        self.rows.count_up_to(u128::MAX)?.saturating_add(1).saturating_add_signed(number)
                    }
                    Direction::Over(rows) | Direction::Relative(rows) => place.saturating_add_signed(rows),
                };
                let Some(skipped) = target.checked_sub(1) else {
                    self.place = 0;
                    return Ok(0);
                };
                (skipped, 1)
            }
        };
        let end = skipped.saturating_add(wanted);
        let found = read(&mut self.rows, skipped..end)?;
        self.place = if found == wanted { end } else { self.rows.count_up_to(end)?.saturating_add(1) };
        Ok(found)
    }
}

impl Rows {
    /// How many there are, or `most` if that is less.
    fn count_up_to(&mut self, most: u128) -> Outcome<u128> {
        Ok(most.min(match self {
            Self::Lines(lines) => lines.len() as u128,
            Self::Counted(answers) => answers.count().unwrap_or(0),
            Self::Stream(stream) => {
                while stream.places_of_piece.end < most && stream.advance()? {}
                stream.places_of_piece.end
            }
        }))
    }

    /// Returns how many of the places have a row.
    fn for_each(&mut self, places: Range<u128>, visit: &mut Visit<'_>) -> Outcome<u128> {
        match self {
            Self::Lines(lines) => {
                let mut wanted = (0..).zip(lines.iter()).filter(|(place, _)| places.contains(place));
                wanted.try_for_each(|(_, line)| visit(&[Value::Text(line)]))?;
            }
            Self::Counted(answers) => answers.for_each(places.clone(), visit)?,
            Self::Stream(stream) => stream.for_each(places.clone(), visit)?,
        }
        Ok(self.count_up_to(places.end)?.saturating_sub(places.start))
    }
}

impl Stream {
    fn new(whole: Answers) -> Self {
        Self { later_pieces: Box::new(whole.pieces()), whole, piece: None, places_of_piece: 0..0 }
    }

    /// Returns whether there was another piece.
    fn advance(&mut self) -> Outcome<bool> {
        let Some(piece) = self.later_pieces.next() else { return Ok(false) };
        // After a failure the pieces would end, as if there were no more rows.
        let piece = piece.inspect_err(|_| *self = Self::new(self.whole.clone())).map_err(Failure::from)?;
        let start = self.places_of_piece.end;
        self.places_of_piece = start..start + piece.count().unwrap_or(0);
        self.piece = Some(piece);
        Ok(true)
    }

    fn for_each(&mut self, places: Range<u128>, visit: &mut Visit<'_>) -> Outcome<()> {
        if places.start < self.places_of_piece.start {
            *self = Self::new(self.whole.clone());
        }
        loop {
            let Range { start, end } = self.places_of_piece;
            if let Some(piece) = &self.piece {
                piece.for_each(places.start.saturating_sub(start)..places.end - start, &mut *visit)?;
            }
            if places.end <= end || !self.advance()? {
                return Ok(());
            }
        }
    }
}
