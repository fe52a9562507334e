//! The answers at consecutive positions, one at a time.

use std::{
    ops::{Bound, Range, RangeBounds},
    sync::Arc,
};

use super::{
    Index,
    cursor::Cursor,
    open::{Body, Contents, Local},
    parts::{Parts, merge::Merge},
    patch,
    ranks::Ties,
    shard_list::Shards,
    tree::Tree,
};
use crate::{
    base::error::Result,
    value::{Row, TextBuffer},
};

/// A signed sum is merged this many answers ahead.
const ANSWERS_AHEAD: u128 = 64;
/// A longer range is a scan, for which the system should read ahead.
const LONGEST_PAGE: u128 = 10_000;

/// A place among the answers of one file.
pub(super) enum Stream {
    Tree(Arc<Tree>, Cursor),
    Parts(Arc<Parts>, Box<Merge>),
    /// Before the first shard is entered, and after an error.
    Empty,
}

impl Stream {
    pub(super) fn new(contents: &Contents, local: &Local, Range { start, end }: Range<u128>) -> Self {
        let positions = contents.offset + start..contents.offset + end;
        if end - start > LONGEST_PAGE {
            contents.file.expect_a_scan();
        }
        match local {
            Local::Tree(tree) => Self::Tree(tree.clone(), Cursor::new(tree, positions)),
            Local::Parts(parts) => {
                let lens = contents.dictionaries.iter().map(|dictionary| dictionary.len);
                Self::Parts(parts.clone(), Box::new(Merge::new(positions, lens)))
            }
        }
    }
}

pub(crate) fn within(positions: impl RangeBounds<u128>, count: u128) -> Range<u128> {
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
    rest: Option<(&'a Index, &'a Shards, Range<u128>)>,
    patched: Option<Box<patch::Cursor<'a>>>,
    /// If the index has ranks: the whole of it, and the next position.
    ranks: Option<Box<(&'a Index, u128, Ties)>>,
}

impl Index {
    /// The answers in a range of positions, which is cut to the count. Only the first takes a search.
    pub fn iter(&self, positions: impl RangeBounds<u128>) -> Iter<'_> {
        let positions = within(positions, self.count());
        let ranks = self.contents.ranks.as_ref().map(|_| Box::new((self, positions.start, Ties::in_turn())));
        let (stream, rest, patched) = match &self.contents.body {
            Body::Local(local) => (Stream::new(&self.contents, local, positions), None, None),
            Body::Sharded(shards) => (Stream::Empty, Some((self, &**shards, positions)), None),
            Body::Patched(patch) => (Stream::Empty, None, Some(Box::new(patch.cursor(self, positions)))),
        };
        Iter { index: self, stream, codes: Vec::new(), ahead: 0..0, rest, patched, ranks }
    }
}

impl<'a> Iter<'a> {
    /// As [`Iterator::next`], into a row whose memory is reused. Returns whether there was an answer.
    #[inline]
    pub fn next_into(&mut self, row: &mut Row<'a>) -> Result<bool> {
        self.read(None, row)
    }

    /// As [`Iterator::next`], but any compressed text is decoded into the buffer. See [`Index::get_with`].
    #[inline]
    pub fn next_with<'b>(&mut self, buffer: &'b TextBuffer) -> Result<Option<Row<'b>>>
    where
        'a: 'b,
    {
        let mut row = Row::default();
        Ok(self.read(Some(buffer), &mut row)?.then_some(row))
    }

    pub(super) fn read<'b>(&mut self, buffer: Option<&'b TextBuffer>, row: &mut Row<'b>) -> Result<bool>
    where
        'a: 'b,
    {
        let is_found = match &mut self.patched {
            None => self.next_without_ranks(buffer, row)?,
            Some(cursor) => cursor.read(buffer, row).inspect_err(|_| self.end(row))?,
        };
        if is_found && let Some((whole, position, ties)) = self.ranks.as_deref_mut() {
            let filled = whole.fill_ranks(*position, ties, row.resize(whole.width));
            *position += 1;
            filled.inspect_err(|_| self.end(row))?;
        }
        Ok(is_found)
    }

    /// After an error.
    fn end(&mut self, row: &mut Row<'_>) {
        self.stream = Stream::Empty;
        (self.rest, self.patched) = (None, None);
        row.clear();
    }

    #[inline]
    fn next_without_ranks<'b>(&mut self, buffer: Option<&'b TextBuffer>, row: &mut Row<'b>) -> Result<bool>
    where
        'a: 'b,
    {
        row.clear();
        let index = self.index;
        let contents = &*index.contents;
        let reader = &contents.file.reader();
        let decoded = match &mut self.stream {
            Stream::Tree(tree, cursor) if cursor.remaining() > 0 => {
                cursor.step(tree, reader);
                let code = |variable| tree.code(reader, variable, |layer| cursor.rows[layer]);
                contents.decode(reader, code, buffer, row.resize(index.width))
            }
            Stream::Parts(parts, merge) if merge.remaining() > 0 || !self.ahead.is_empty() => {
                if self.ahead.is_empty() {
                    self.ahead = 0..merge.remaining().min(ANSWERS_AHEAD) as usize;
                    self.codes = merge.codes(parts, reader, self.ahead.end, |_| true);
                }
                let at = self.ahead.next().unwrap_or(0);
                contents.decode(reader, |variable| self.codes[variable][at], buffer, row.resize(index.width))
            }
            _ => return self.next_of_next_shard(buffer, row),
        };
        reader.finish(()).and(decoded).map(|()| true).inspect_err(|_| self.end(row))
    }

    #[cold]
    fn next_of_next_shard<'b>(&mut self, buffer: Option<&'b TextBuffer>, row: &mut Row<'b>) -> Result<bool>
    where
        'a: 'b,
    {
        let Some((whole, shards, mut rest)) = self.rest.take().filter(|(.., rest)| !rest.is_empty()) else {
            return Ok(false);
        };
        let (shard, positions) = shards.next_stretch(whole, &mut rest)?;
        *self = Self { rest: Some((whole, shards, rest)), ranks: self.ranks.take(), ..shard.iter(positions) };
        self.next_without_ranks(buffer, row)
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
