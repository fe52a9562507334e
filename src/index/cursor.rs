//! Consecutive answers of a tree with constant delay: the layers step like the wheels of an odometer.

use std::ops::Range;

use super::{count::Count, layer::Descent, tree::Tree};
use crate::format::Reader;

pub(super) struct Cursor {
    /// The next position, and the first that is not wanted.
    position: u128,
    end: u128,
    /// For each layer, once the first answer is found: the current row, and the end of its bucket or run.
    pub rows: Vec<u32>,
    ends: Vec<u32>,
    /// For each layer, the runs of its view that are still to come.
    later_runs: Vec<Range<u64>>,
    /// How many more times the current answer is to come.
    repeats: u128,
    is_placed: bool,
}

impl Cursor {
    pub(super) fn new(tree: &Tree, positions: Range<u128>) -> Self {
        let layers = tree.layers.len();
        Self {
            position: positions.start,
            end: positions.end,
            rows: vec![0; layers],
            ends: vec![0; layers],
            later_runs: vec![0..0; layers],
            repeats: 0,
            is_placed: false,
        }
    }

    pub(super) fn remaining(&self) -> u128 {
        self.end - self.position
    }

    /// Moves on to the next answer, which must exist.
    #[inline(always)]
    pub(super) fn step(&mut self, tree: &Tree, reader: &Reader<'_>) {
        let can_turn =
            |&at: &usize| self.rows[at].wrapping_add(1) < self.ends[at] || !self.later_runs[at].is_empty();
        if !self.is_placed {
            self.place(tree, reader);
        } else if self.repeats > 0 {
            self.repeats -= 1;
        } else if let Some(turning) = (0..self.rows.len()).rfind(can_turn) {
            self.rows[turning] = self.rows[turning].wrapping_add(1);
            if self.rows[turning] >= self.ends[turning] {
                self.take_run(tree, reader, turning);
            }
            for (at, layer) in tree.layers.iter().enumerate().skip(turning + 1) {
                let pointer = layer.pointer(reader, self.rows[layer.parent]);
                if let Some(cut) = &layer.cut {
                    self.later_runs[at] = cut.runs_of(reader, pointer);
                    self.take_run(tree, reader, at);
                } else {
                    Range { start: self.rows[at], end: self.ends[at] } =
                        layer.rows_of_bucket(reader, pointer);
                }
            }
            self.repeats = self.copies(tree, reader).saturating_sub(1);
        } else {
            reader.broken::<()>();
        }
        self.position += 1;
    }

    /// Moves a layer to the first row of its next run.
    #[inline(never)]
    fn take_run(&mut self, tree: &Tree, reader: &Reader<'_>, at: usize) {
        let layer = &tree.layers[at];
        Range { start: self.rows[at], end: self.ends[at] } = match (&layer.cut, self.later_runs[at].next()) {
            (Some(cut), Some(run)) if tree.is_narrow => cut.rows::<u64>(layer, reader, run),
            (Some(cut), Some(run)) => cut.rows::<u128>(layer, reader, run),
            _ => reader.broken(),
        };
    }

    #[cold]
    fn place(&mut self, tree: &Tree, reader: &Reader<'_>) {
        let copies_before = tree.descend::<u128>(reader, self.position, &mut self.rows);
        for (at, layer) in tree.layers.iter().enumerate() {
            let pointer = layer.pointer(reader, self.rows[layer.parent]);
            self.ends[at] = match &layer.cut {
                None => layer.rows_of_bucket(reader, pointer).end,
                Some(cut) => {
                    let runs = cut.runs_of(reader, pointer);
                    let run = cut.run_near(reader, &runs, self.rows[at]);
                    self.later_runs[at] = run + 1..runs.end;
                    cut.rows::<u128>(layer, reader, run).end
                }
            };
        }
        self.repeats = self.copies(tree, reader).saturating_sub(copies_before).saturating_sub(1);
        self.is_placed = true;
    }

    /// How many times the current answer occurs.
    #[inline]
    fn copies(&self, tree: &Tree, reader: &Reader<'_>) -> u128 {
        match (tree.has_duplicates, tree.is_narrow) {
            (false, _) => 1,
            (true, true) => self.count_copies::<u64>(tree, reader),
            (true, false) => self.count_copies::<u128>(tree, reader),
        }
    }

    fn count_copies<C: Count>(&self, tree: &Tree, reader: &Reader<'_>) -> u128 {
        let mut descent = Descent::<C>::new(tree.total, 0);
        for (layer, &row) in tree.layers.iter().zip(&self.rows) {
            descent.answers =
                descent.answers.over(layer.weight_of(reader, layer.pointer(reader, self.rows[layer.parent])));
            layer.pick(reader, row, &mut descent);
        }
        descent.answers.into()
    }

    /// Sets each layer's list to its rows in the next `len` answers, which must exist.
    #[inline(always)]
    pub(super) fn pick(&mut self, tree: &Tree, reader: &Reader<'_>, len: usize, picked: &mut [Vec<u32>]) {
        picked.iter_mut().for_each(|list| list.resize(len + STRIDE, 0));
        let has_duplicates = tree.has_duplicates;
        let mut done = 0;
        while done < len {
            self.step(tree, reader);
            // A run of answers that are equal, or that differ only in the last layer, is taken at once.
            let in_bucket = self
                .ends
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

    /// As [`Self::pick`], for up to `len` distinct answers, and with how often each comes. All lists start empty.
    #[inline(always)]
    pub(super) fn pick_distinct(
        &mut self,
        tree: &Tree,
        reader: &Reader<'_>,
        len: usize,
        picked: &mut [Vec<u32>],
        copies: &mut Vec<u128>,
    ) {
        if !tree.has_duplicates {
            copies.resize(self.remaining().min(len as u128) as usize, 1);
            return self.pick(tree, reader, copies.len(), picked);
        }
        while copies.len() < len && self.remaining() > 0 {
            self.step(tree, reader);
            picked.iter_mut().zip(&self.rows).for_each(|(list, &row)| list.push(row));
            let repeats = std::mem::take(&mut self.repeats).min(self.remaining());
            copies.push(repeats + 1);
            self.position += repeats;
        }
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
