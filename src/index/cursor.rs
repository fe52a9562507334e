//! Consecutive answers with constant delay: the layers step like the wheels of an odometer.

use std::ops::{Bound, RangeBounds};

use super::{Index, count::Count, layer::Descent, open::Contents};
use crate::{Result, Row, format::Reader};

pub(super) struct Cursor {
    /// The next position, and the first that is not wanted.
    position: u128,
    end: u128,
    /// By layer, once the first answer is found: the current row, and the end of its bucket.
    rows: Vec<u32>,
    bucket_ends: Vec<u32>,
    /// How many more times the current answer is to come.
    repeats: u128,
    is_placed: bool,
}

impl Cursor {
    pub(super) fn new(contents: &Contents, positions: impl RangeBounds<u128>) -> Self {
        let end = match positions.end_bound() {
            Bound::Included(last) => last.saturating_add(1).min(contents.count),
            Bound::Excluded(&end) => end.min(contents.count),
            Bound::Unbounded => contents.count,
        };
        let start = match positions.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let layers = contents.layers.len();
        Self {
            position: start.min(end),
            end,
            rows: vec![0; layers],
            bucket_ends: vec![0; layers],
            repeats: 0,
            is_placed: false,
        }
    }

    pub(super) fn remaining(&self) -> u128 {
        self.end - self.position
    }

    /// After damage, there is nothing more to read.
    pub(super) fn stop(&mut self) {
        self.position = self.end;
    }

    /// Moves on to the next answer, which must exist.
    #[inline]
    fn step(&mut self, contents: &Contents, reader: &Reader<'_>) {
        if !self.is_placed {
            self.place(contents, reader);
        } else if self.repeats > 0 {
            self.repeats -= 1;
        } else if let Some(turning) =
            (0..self.rows.len()).rfind(|&at| self.rows[at].wrapping_add(1) < self.bucket_ends[at])
        {
            self.rows[turning] = self.rows[turning].wrapping_add(1);
            for (at, layer) in contents.layers.iter().enumerate().skip(turning + 1) {
                let bucket = layer.rows_of(reader, layer.bucket(reader, self.rows[layer.parent]));
                (self.rows[at], self.bucket_ends[at]) = (bucket.start, bucket.end);
            }
            self.repeats = self.copies(contents, reader).saturating_sub(1);
        } else {
            reader.broken::<()>();
        }
        self.position += 1;
    }

    fn place(&mut self, contents: &Contents, reader: &Reader<'_>) {
        let copies_before = contents.descend::<u128>(reader, self.position, &mut self.rows);
        for (at, layer) in contents.layers.iter().enumerate() {
            self.bucket_ends[at] = layer.rows_of(reader, layer.bucket(reader, self.rows[layer.parent])).end;
        }
        self.repeats = self.copies(contents, reader).saturating_sub(copies_before).saturating_sub(1);
        self.is_placed = true;
    }

    /// How many times the current answer occurs.
    #[inline]
    fn copies(&self, contents: &Contents, reader: &Reader<'_>) -> u128 {
        match () {
            () if !contents.file.manifest.has_duplicates => 1,
            () if contents.is_narrow => self.count_copies::<u64>(contents, reader),
            () => self.count_copies::<u128>(contents, reader),
        }
    }

    fn count_copies<C: Count>(&self, contents: &Contents, reader: &Reader<'_>) -> u128 {
        let mut descent = Descent::<C>::new(contents.count, 0);
        for (layer, &row) in contents.layers.iter().zip(&self.rows) {
            layer.enter(reader, layer.bucket(reader, self.rows[layer.parent]), &mut descent);
            layer.pick(reader, row, &mut descent);
        }
        descent.answers.into()
    }

    /// Appends to each layer's list its rows in the next `len` answers, which must exist.
    pub(super) fn pick(
        &mut self,
        contents: &Contents,
        reader: &Reader<'_>,
        len: usize,
        picked: &mut [Vec<u32>],
    ) {
        let (Some((last, earlier)), mut left) = (picked.split_last_mut(), len) else {
            self.position += len as u128;
            return;
        };
        let at = earlier.len();
        while left > 0 {
            self.step(contents, reader);
            // A run of answers that are equal, or that differ only in the last layer, is taken at once.
            let row = self.rows[at];
            let more = if contents.file.manifest.has_duplicates {
                let more = self.repeats.min(left as u128 - 1) as usize;
                self.repeats -= more as u128;
                last.extend(std::iter::repeat_n(row, more + 1));
                more
            } else {
                let more =
                    (self.bucket_ends[at].saturating_sub(row).saturating_sub(1) as usize).min(left - 1);
                self.rows[at] += more as u32;
                last.extend((0..more as u32 + 1).map(|step| row + step));
                more
            };
            earlier
                .iter_mut()
                .zip(&self.rows)
                .for_each(|(list, &row)| list.extend(std::iter::repeat_n(row, more + 1)));
            self.position += more as u128;
            left -= more + 1;
        }
    }
}

/// The answers at consecutive positions. See [`Index::iter`].
pub struct Iter<'a> {
    index: &'a Index,
    cursor: Cursor,
}

impl Index {
    /// The answers in a range of positions, which is cut to the count. Only the first takes a search.
    pub fn iter(&self, positions: impl RangeBounds<u128>) -> Iter<'_> {
        Iter { index: self, cursor: Cursor::new(&self.contents, positions) }
    }
}

impl<'a> Iter<'a> {
    /// As [`Iterator::next`], into a row whose memory is reused. Returns whether there was an answer.
    pub fn next_into(&mut self, row: &mut Row<'a>) -> Result<bool> {
        row.clear();
        if self.cursor.remaining() == 0 {
            return Ok(false);
        }
        let contents = &*self.index.contents;
        let reader = contents.file.reader();
        self.cursor.step(contents, &reader);
        contents.decode(&reader, self.index.width, &self.cursor.rows, row);
        reader.finish(true).inspect_err(|_| {
            self.cursor.stop();
            row.clear();
        })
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
