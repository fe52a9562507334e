//! Ranges of one key that have about equally many rows, and marking each row with those that need it.

use std::ops::ControlFlow;

use super::{
    atom::{Atom, Marks},
    keys::Order,
    passes::Workplace,
};
use crate::{
    base::error::Result,
    plan::elimination::join_tree,
    table::chunk::{Chunk, Entries, NULL},
    value::{Direction, Type, Value, expr::datum::Datum},
};

/// As many as a row has marks.
pub(super) const RANGES: usize = u32::BITS as usize;
const SAMPLE_ROWS: u64 = 4096;

/// Where one range ends and the next starts: just before a value, or just after.
struct Border {
    value: Datum<'static>,
    is_after: bool,
}

pub(super) struct Ranges {
    direction: Direction,
    borders: Vec<Border>,
}

impl Ranges {
    /// From a sample of each part. Every part must have a holder of the key.
    pub(super) fn new(
        orders: &[Order<'_>],
        parts: &[Vec<Atom>],
        key: usize,
        workplace: Workplace<'_>,
    ) -> Result<Self> {
        let largest_holder = |(order, atoms): (&Order<'_>, &Vec<Atom>)| {
            order.holders(key).into_iter().max_by_key(|&atom| atoms[atom].live.rows).unwrap_or(0)
        };
        let holders: Vec<usize> = orders.iter().zip(parts).map(largest_holder).collect();
        let rows: u64 = parts.iter().zip(&holders).map(|(atoms, &holder)| atoms[holder].live.rows).sum();
        let step = rows.div_ceil(SAMPLE_ROWS).max(1) as usize;
        let (first, value_type) = orders[0].keys[key];
        let mut sample: Vec<Datum<'static>> = Vec::new();
        for ((order, atoms), holder) in orders.iter().zip(parts).zip(holders) {
            let atom = &atoms[holder];
            let read = |piece: usize| {
                order.values(
                    key,
                    atom,
                    piece,
                    &atom.live_rows(piece)?.into_iter().step_by(step).collect::<Vec<_>>(),
                )
            };
            workplace.scan(atom, read, |_, chunk| {
                sample.extend(chunk.ids.iter().map(|&id| Datum::owning(chunk.entries.value(id, value_type))));
                ControlFlow::Continue(())
            })?;
        }
        sample.sort_by(|a, b| first.direction.compare(&a.value(), &b.value()));
        Ok(Self::of_sample(&sample, first.direction))
    }

    /// A frequent value gets a range to itself. So does the median, so that every other range has fewer values than the whole.
    fn of_sample(sorted: &[Datum<'static>], direction: Direction) -> Self {
        let quantiles = RANGES - 2;
        let picks = (0..quantiles).filter_map(|at| sorted.get((2 * at + 1) * sorted.len() / (2 * quantiles)));
        let mut borders: Vec<Border> = Vec::new();
        for (at, value) in picks.enumerate() {
            let last = borders.last().filter(|last| last.value.value().is_same(&value.value()));
            let is_repeated = last.is_some();
            let is_closed = last.is_some_and(|last| last.is_after);
            if !is_repeated {
                borders.push(Border { value: value.clone(), is_after: false });
            }
            if !is_closed && (is_repeated || at == quantiles / 2) {
                borders.push(Border { value: value.clone(), is_after: true });
            }
        }
        Self { direction, borders }
    }

    pub(super) fn has_one_value(&self, range: usize) -> bool {
        self.borders.get(range).is_some_and(|end| end.is_after)
    }

    fn mark_of(&self, value: &Value<'_>) -> u32 {
        1 << self.borders.partition_point(|border| {
            match self.direction.compare(&border.value.value(), value) {
                std::cmp::Ordering::Equal => !border.is_after,
                ordering => ordering.is_lt(),
            }
        })
    }

    /// The mark of each row.
    fn marks_of(&self, values: &Chunk, value_type: Type) -> Vec<u32> {
        let of_null = self.mark_of(&Value::Null);
        let Entries::Range { min, len } = values.entries else {
            let by_entry: Vec<u32> = (0..values.entries.len())
                .map(|id| self.mark_of(&values.entries.value(id, value_type)))
                .collect();
            return values
                .ids
                .iter()
                .map(|&id| by_entry.get(id as usize).copied().unwrap_or(of_null))
                .collect();
        };
        // Ids rise with the values, so the marks change at few of them.
        let nearest_id =
            |ordinal: i128| ordinal.saturating_sub(min).clamp(0, len.saturating_sub(1).into()) as u32;
        let borders = self.borders.iter().filter_map(|border| value_type.ordinal(&border.value.value()));
        let mut changes: Vec<u32> =
            borders.flat_map(|ordinal| [ordinal, ordinal + 1]).map(nearest_id).chain([0]).collect();
        changes.sort_unstable();
        let by_change: Vec<u32> =
            changes.iter().map(|&id| self.mark_of(&values.entries.value(id, value_type))).collect();
        let mark = |&id: &u32| {
            if id == NULL { of_null } else { by_change[changes.partition_point(|&change| change <= id) - 1] }
        };
        values.ids.iter().map(mark).collect()
    }

    /// The marks of each atom of one part.
    pub(super) fn marks(
        &self,
        order: &Order<'_>,
        atoms: &[Atom],
        key: usize,
        workplace: Workplace<'_>,
    ) -> Result<Vec<Marks>> {
        let (_, value_type) = order.keys[key];
        let of_holder = |atom: &Atom| {
            Marks::new(atom, workplace.memory, |piece| {
                workplace.observer.keep_going()?;
                let rows = atom.live_rows(piece)?;
                let values = order.values(key, atom, piece, &rows)?;
                let mut marks = vec![0; atom.frame.lens[piece]];
                rows.iter()
                    .zip(self.marks_of(&values, value_type))
                    .for_each(|(&row, own)| marks[row as usize] = own);
                Ok(marks)
            })
        };
        let roots = order.holders(key).into_iter().map(|holder| Ok((holder, of_holder(&atoms[holder])?)));
        passed_on(atoms, roots.collect::<Result<_>>()?, workplace)
    }
}

/// Deals the rows of the largest atom out in equal runs; `None` if it has only one.
pub(super) fn marks_by_row(atoms: &[Atom], workplace: Workplace<'_>) -> Result<Option<Vec<Marks>>> {
    let largest = atoms.iter().enumerate().max_by_key(|(_, atom)| atom.live.rows);
    let Some((root, atom)) = largest.filter(|(_, atom)| atom.live.rows > 1) else { return Ok(None) };
    let marks = Marks::new(atom, workplace.memory, |piece| {
        let first: usize = atom.frame.lens[..piece].iter().sum();
        let live = atom.live.of(atom, piece)?.into_iter().zip(first..);
        Ok(live.map(|(live, row)| live << (row * RANGES / atom.frame.rows())).collect())
    })?;
    passed_on(atoms, vec![(root, marks)], workplace).map(Some)
}

/// The marks of all atoms, given those of some.
fn passed_on(atoms: &[Atom], mut known: Vec<(usize, Marks)>, workplace: Workplace<'_>) -> Result<Vec<Marks>> {
    let roots: Vec<usize> = known.iter().map(|&(atom, _)| atom).collect();
    for (atom, parent) in join_tree(&atoms.iter().map(Atom::variables).collect::<Vec<_>>(), &roots) {
        let (_, marks) = known.iter().find(|&&(own, _)| own == parent).expect("parents come first");
        known.push((atom, workplace.reach(&atoms[parent], marks, &atoms[atom])?));
    }
    known.sort_by_key(|&(atom, _)| atom);
    Ok(known.into_iter().map(|(_, marks)| marks).collect())
}
