//! The answers at consecutive positions, one at a time.

use std::ops::{Bound, Range, RangeBounds};

use super::{Index, cursor::Cursor, open::Contents, parts::merge::Merge};
use crate::{base::error::Result, format::Reader, value::Row};

/// A signed sum is merged this many answers ahead.
const ANSWERS_AHEAD: u128 = 64;

/// A place among an index's answers, of either kind of index.
pub(super) enum Stream {
    Tree(Cursor),
    Parts(Box<Merge>),
}

/// A longer range is a scan, for which the system should read ahead.
const LONGEST_PAGE: u128 = 10_000;

impl Stream {
    pub(super) fn new(contents: &Contents, positions: impl RangeBounds<u128>) -> Self {
        let Range { start, end } = within(positions, contents.count);
        let positions = contents.offset + start..contents.offset + end;
        if end - start > LONGEST_PAGE {
            contents.file.expect_a_scan();
        }
        match contents.parts {
            None => Self::Tree(Cursor::new(&contents.tree, positions)),
            Some(_) => Self::Parts(Box::new(Merge::new(
                positions,
                contents.dictionaries.iter().map(|dictionary| dictionary.len),
            ))),
        }
    }

    pub(super) fn remaining(&self) -> u128 {
        match self {
            Self::Tree(cursor) => cursor.remaining(),
            Self::Parts(merge) => merge.remaining(),
        }
    }

    /// After an error, there is nothing more to read.
    pub(super) fn stop(&mut self) {
        match self {
            Self::Tree(cursor) => cursor.stop(),
            Self::Parts(merge) => merge.stop(),
        }
    }
}

pub(super) fn within(positions: impl RangeBounds<u128>, count: u128) -> Range<u128> {
    let end = match positions.end_bound() {
        Bound::Included(last) => last.saturating_add(1).min(count),
        Bound::Excluded(&end) => end.min(count),
        Bound::Unbounded => count,
    };
    let start = match positions.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    start.min(end)..end
}

/// The answers at consecutive positions. See [`Index::iter`].
pub struct Iter<'a> {
    index: &'a Index,
    stream: Stream,
    /// Of a signed sum: the codes of each variable in the answers ahead, and those of them that are still to come.
    codes: Vec<Vec<u32>>,
    ahead: Range<usize>,
    /// Where `index` is a shard: the whole, and its positions that are left for later shards.
    rest: Option<(&'a Index, Range<u128>)>,
}

impl Index {
    /// The answers in a range of positions, which is cut to the count. Only the first takes a search.
    pub fn iter(&self, positions: impl RangeBounds<u128>) -> Iter<'_> {
        let positions = within(positions, self.count());
        let rest = self.contents.shards.is_some().then(|| (self, positions.clone()));
        let stream = Stream::new(&self.contents, if rest.is_some() { 0..0 } else { positions });
        Iter { index: self, stream, codes: Vec::new(), ahead: 0..0, rest }
    }
}

impl<'a> Iter<'a> {
    /// As [`Iterator::next`], into a row whose memory is reused. Returns whether there was an answer.
    pub fn next_into(&mut self, row: &mut Row<'a>) -> Result<bool> {
        row.clear();
        if self.stream.remaining() == 0 && self.ahead.is_empty() && !self.enter_next_shard()? {
            return Ok(false);
        }
        let reader = self.index.contents.file.reader();
        let decoded = self.step(&reader, row);
        reader.finish(()).and(decoded).map(|()| true).inspect_err(|_| {
            self.stream.stop();
            self.ahead = 0..0;
            self.rest = None;
            row.clear();
        })
    }

    /// Returns whether there is one.
    #[cold]
    fn enter_next_shard(&mut self) -> Result<bool> {
        let Some((whole, mut rest)) = self.rest.take().filter(|(_, rest)| !rest.is_empty()) else {
            return Ok(false);
        };
        let Some(shards) = &whole.contents.shards else { return Ok(false) };
        let (shard, positions) = shards.next_stretch(whole, &mut rest)?;
        *self = Self { rest: Some((whole, rest)), ..shard.iter(positions) };
        Ok(true)
    }

    #[inline(always)]
    fn step(&mut self, reader: &Reader<'a>, row: &mut Row<'a>) -> Result<()> {
        let contents = &*self.index.contents;
        match (&mut self.stream, &contents.parts) {
            (Stream::Parts(merge), Some(parts)) => {
                if self.ahead.is_empty() {
                    self.ahead = 0..merge.remaining().min(ANSWERS_AHEAD) as usize;
                    self.codes = merge.codes(parts, reader, self.ahead.end);
                }
                let at = self.ahead.next().unwrap_or(0);
                contents.decode(reader, |variable| self.codes[variable][at], row.resize(self.index.width))
            }
            (Stream::Tree(cursor), _) => {
                cursor.step(&contents.tree, reader);
                let code = |variable| contents.tree.code(reader, variable, |layer| cursor.rows[layer]);
                contents.decode(reader, code, row.resize(self.index.width))
            }
            (Stream::Parts(_), None) => Ok(()),
        }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Result<Row<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut row = Row::default();
        self.next_into(&mut row).map(|found| found.then_some(row)).transpose()
    }
}
