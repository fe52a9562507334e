//! Passing marks on from the rows of one atom to the rows of another that they join with.

use std::{
    ops::{ControlFlow, Range},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use rayon::prelude::*;

use super::{
    atom::{Atom, Marks},
    passes::{Table, Workplace},
};
use crate::{
    base::error::Result,
    plan::conjunctive::{Var, VarSet},
    table::chunk::Chunk,
};

/// Ids that are at least this dense are looked up in an array.
const MOST_SLOTS_A_ROW: i128 = 16;

impl Workplace<'_> {
    /// Gives each live row of `to` the marks of all rows of `from` that it joins with.
    pub(super) fn reach(self, from: &Atom, marks: &Marks, to: &Atom) -> Result<Marks> {
        let shared: VarSet = from.variables() & to.variables();
        if let [variable] = Vec::from_iter(shared.iter())[..]
            && let Some(ordinals) = self.dense_ordinals(from, variable, marks.rows)?
        {
            return self.reach_densely(from, marks, to, variable, ordinals);
        }
        let mut reached: Option<Marks> = None;
        for pass in self.passes(marks.rows, size_of::<(u64, u32)>()) {
            let mut table: Table<u32> = pass.table();
            let keys = |piece: usize| {
                let rows = from.hashes(piece, shared)?.into_iter().zip(marks.of(from, piece)?);
                let mut keys: Vec<(u64, u32)> =
                    rows.filter(|&(hash, marks)| marks != 0 && pass.has(hash)).collect();
                keys.dedup();
                Ok(keys)
            };
            self.scan(from, keys, |_, keys| {
                keys.into_iter().for_each(|(hash, marks)| *table.entry(hash).or_default() |= marks);
                ControlFlow::Continue(())
            })?;
            reached = Some(Marks::new(to, self.memory, |piece| {
                self.observer.keep_going()?;
                let earlier = reached.as_ref().map(|earlier| earlier.of(to, piece)).transpose()?;
                let mut marks = earlier.unwrap_or_else(|| vec![0; to.frame.lens[piece]]);
                let hashes = to.hashes(piece, shared)?;
                let live = to.live.of(to, piece)?;
                // Listed first, so that no branch keeps the lookups' cache misses from overlapping.
                let mut rows = vec![0; marks.len() + 1];
                let mut len = 0;
                for (row, (&hash, &live)) in hashes.iter().zip(&live).enumerate() {
                    rows[len] = row;
                    len += usize::from(live != 0) & usize::from(pass.has(hash));
                }
                rows[..len]
                    .iter()
                    .for_each(|&row| marks[row] = table.get(&hashes[row]).copied().unwrap_or(0));
                Ok(marks)
            })?);
        }
        Ok(reached.expect("there is at least one pass"))
    }

    /// A range that has the variable's values in all live rows, unless it is too wide for an array of marks on so many rows.
    fn dense_ordinals(self, atom: &Atom, variable: Var, rows: u64) -> Result<Option<Range<i128>>> {
        let most_slots = (MOST_SLOTS_A_ROW * i128::from(rows)).min((self.memory.free() / 2 / 4).into());
        let if_dense = |(least, most): (i128, i128)| {
            most.checked_sub(least).filter(|&span| span < most_slots).map(|span| least..least + span + 1)
        };
        match atom.known_bounds(variable).and_then(if_dense) {
            Some(ordinals) => Ok(Some(ordinals)),
            None => Ok(self.bounds(atom, variable)?.and_then(if_dense)),
        }
    }

    /// Uses a table with a slot for each of these ordinals, and a last one for NULL.
    fn reach_densely(
        self,
        from: &Atom,
        marks: &Marks,
        to: &Atom,
        variable: Var,
        ordinals: Range<i128>,
    ) -> Result<Marks> {
        let slots: Vec<AtomicU32> =
            (0..=(ordinals.end - ordinals.start) as usize).map(|_| AtomicU32::new(0)).collect();
        let slot = |values: &Chunk, id: u32| match values.entries.ordinal(id) {
            Some(ordinal) => ordinals.contains(&ordinal).then(|| &slots[(ordinal - ordinals.start) as usize]),
            None => slots.last(),
        };
        from.pieces().into_par_iter().try_for_each(|piece| {
            let values = from.values(piece, variable)?;
            for (&id, marks) in values.ids.iter().zip(marks.of(from, piece)?) {
                if let Some(slot) = slot(&values, id)
                    && marks & !slot.load(Relaxed) != 0
                {
                    slot.fetch_or(marks, Relaxed);
                }
            }
            self.observer.keep_going()
        })?;
        Marks::new(to, self.memory, |piece| {
            self.observer.keep_going()?;
            let values = to.values(piece, variable)?;
            let rows = values.ids.iter().zip(to.live.of(to, piece)?);
            Ok(rows
                .map(|(&id, live)| live * slot(&values, id).map_or(0, |slot| slot.load(Relaxed)))
                .collect())
        })
    }
}
