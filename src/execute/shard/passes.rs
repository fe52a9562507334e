//! Hash tables on the keys of more rows than fit: in passes, each of which takes a share of the hashes.

use std::ops::ControlFlow;

use foldhash::fast::RandomState;
use rayon::prelude::*;

use super::atom::Atom;
use crate::{
    base::{error::Result, work::observer::Observer},
    plan::conjunctive::Var,
    table::{chunk::widest, spill::Memory},
};

/// However little memory there is, a pass takes about so many rows, or else the passes would take for ever.
const FEWEST_ROWS: u64 = 1 << 16;

pub(super) type Table<T> = hashbrown::HashMap<u64, T, RandomState>;

#[derive(Clone, Copy)]
pub(super) struct Workplace<'a> {
    pub memory: &'a Memory,
    pub observer: &'a dyn Observer,
}

#[derive(Clone, Copy)]
pub(super) struct Pass {
    number: u64,
    of: u64,
    rows: usize,
}

impl Pass {
    #[inline]
    pub(super) fn has(self, hash: u64) -> bool {
        ((hash >> 32) * self.of) >> 32 == self.number
    }

    /// It has its full size at once, for growing would take the old one's memory too.
    pub(super) fn table<T>(self) -> Table<T> {
        Table::with_capacity_and_hasher(self.rows, RandomState::default())
    }
}

impl Workplace<'_> {
    /// The passes that a table needs, which has so many bytes for each key.
    pub(super) fn passes(self, rows: u64, key_bytes: usize) -> impl Iterator<Item = Pass> + use<> {
        // A table has a power of two of slots, and fills up to seven eighths of them.
        let slots = 1u64 << (self.memory.free() / 4 * 3 / (key_bytes as u64 + 1)).max(2).ilog2();
        let of = rows.div_ceil((slots / 5 * 4).max(1)).clamp(1, rows / FEWEST_ROWS + 3);
        (0..of).map(move |number| Pass { number, of, rows: rows.div_ceil(of) as usize })
    }

    /// Reads some pieces at once, and hands them on in order.
    pub(super) fn scan<T: Send>(
        self,
        atom: &Atom,
        read: impl Fn(usize) -> Result<T> + Sync,
        mut consume: impl FnMut(usize, T) -> ControlFlow<()>,
    ) -> Result<()> {
        for pieces in Vec::from_iter(atom.pieces()).chunks(2 * rayon::current_num_threads()) {
            self.observer.keep_going()?;
            let read: Vec<T> = pieces.par_iter().map(|&piece| read(piece)).collect::<Result<_>>()?;
            if pieces.iter().zip(read).try_for_each(|(&piece, read)| consume(piece, read)).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The least and the greatest ordinal of a variable in the live rows.
    pub(super) fn bounds(self, atom: &Atom, variable: Var) -> Result<Option<(i128, i128)>> {
        let read =
            |piece: usize| Ok(atom.values(piece, variable)?.gathered(&atom.live_rows(piece)?).bounds());
        let mut bounds = None;
        self.scan(atom, read, |_, own| {
            bounds = bounds.into_iter().chain(own).reduce(widest);
            ControlFlow::Continue(())
        })?;
        Ok(bounds)
    }
}
