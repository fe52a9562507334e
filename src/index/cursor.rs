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
    #[inline(always)]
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

    #[cold]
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
        let mut descent = Descent::<C>::new(contents.total, 0);
        for (layer, &row) in contents.layers.iter().zip(&self.rows) {
            layer.enter(reader, layer.bucket(reader, self.rows[layer.parent]), &mut descent);
            layer.pick(reader, row, &mut descent);
        }
        descent.answers.into()
    }

    /// Sets each layer's list to its rows in the next `len` answers, which must exist.
    #[inline(always)]
    pub(super) fn pick(
        &mut self,
        contents: &Contents,
        reader: &Reader<'_>,
        len: usize,
        picked: &mut [Vec<u32>],
    ) {
        picked.iter_mut().for_each(|list| list.resize(len + STRIDE, 0));
        let (has_duplicates, mut done) = (contents.file.manifest.has_duplicates, 0);
        while done < len {
            self.step(contents, reader);
            // A run of answers that are equal, or that differ only in the last layer, is taken at once.
            let in_bucket = self
                .bucket_ends
                .last()
                .zip(self.rows.last())
                .map_or(0, |(end, row)| end.saturating_sub(*row).saturating_sub(1));
            let more = (if has_duplicates { self.repeats } else { in_bucket.into() })
                .min((len - done - 1) as u128) as u32;
            let last = picked.len().wrapping_sub(1);
            for (at, (list, row)) in picked.iter_mut().zip(&mut self.rows).enumerate() {
                let step = u32::from(at == last && !has_duplicates);
                fill(&mut list[done..], more as usize + 1, *row, step);
                *row += more * step;
            }
            self.repeats -= u128::from(more * u32::from(has_duplicates));
            self.position += u128::from(more);
            done += more as usize + 1;
        }
        picked.iter_mut().for_each(|list| list.truncate(len));
    }
}

/// Runs are written in whole strides, so that short ones of any length take the same branches.
const STRIDE: usize = 8;

#[inline(always)]
fn fill(list: &mut [u32], len: usize, first: u32, step: u32) {
    let mut rows: [u32; STRIDE] = std::array::from_fn(|at| first.wrapping_add(at as u32 * step));
    for stride in &mut list.as_chunks_mut().0[..len.div_ceil(STRIDE)] {
        *stride = rows;
        rows = rows.map(|row| row.wrapping_add(STRIDE as u32 * step));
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
        let decoded = contents.decode(&reader, self.index.width, &self.cursor.rows, row);
        reader.finish(()).and(decoded).map(|()| true).inspect_err(|_| {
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
