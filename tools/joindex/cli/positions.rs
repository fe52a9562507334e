//! Positions and ranges as the user writes them.

use std::ops::Range;

use joindex::{Error, ErrorKind, Result};

/// A position, perhaps counted from the end.
#[derive(Clone, Copy)]
pub struct Position {
    from_end: bool,
    distance: u128,
}

#[derive(Clone, Copy)]
pub enum Wanted {
    One(Position),
    Range(Option<Position>, Option<Position>),
}

impl Position {
    fn parse(text: &str) -> Option<Self> {
        let digits = text.strip_prefix('-').unwrap_or(text);
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        // A number of more than 128 bits is past the end of any index.
        let distance = is_number.then(|| digits.parse().unwrap_or(u128::MAX))?;
        Some(Self { from_end: text.starts_with('-') && distance > 0, distance })
    }

    fn cut_to(self, count: u128) -> u128 {
        if self.from_end { count.saturating_sub(self.distance) } else { self.distance.min(count) }
    }
}

impl Wanted {
    pub fn parse(text: &str) -> Result<Self> {
        let end = |text: &str| if text.is_empty() { Some(None) } else { Position::parse(text).map(Some) };
        let wanted = match Position::parse(text) {
            Some(position) => Some(Self::One(position)),
            None => {
                text.split_once("..").and_then(|(start, stop)| Some(Self::Range(end(start)?, end(stop)?)))
            }
        };
        wanted.ok_or_else(|| Error::new(ErrorKind::Usage, format!("{text:?} is not a position; write K, A..B, A.. or ..B, counting from 0, or from -1 at the end")))
    }

    /// A range is cut to the count, but a single position must exist.
    pub fn resolve(self, count: u128) -> Result<Range<u128>> {
        match self {
            Self::Range(start, end) => {
                let start = start.map_or(0, |start| start.cut_to(count));
                Ok(start..end.map_or(count, |end| end.cut_to(count)).max(start))
            }
            Self::One(Position { from_end: true, distance }) if distance <= count => {
                Ok(count - distance..count - distance + 1)
            }
            Self::One(Position { from_end: false, distance }) if distance < count => {
                Ok(distance..distance + 1)
            }
            Self::One(Position { from_end, distance }) => {
                let (sign, place) = if from_end { ("-", "before the start") } else { ("", "past the end") };
                let position = match distance {
                    u128::MAX => "the position".to_owned(),
                    _ => format!("position {sign}{distance}"),
                };
                Err(Error::new(ErrorKind::NoAnswer, format!("{position} is {place}: the count is {count}")))
            }
        }
    }
}
