//! A column that an expression reads, and some of its rows.

use super::vector::Vector;
use crate::{
    base::work::simd::accelerated,
    table::chunk::{Entries, NULL},
    value::{Direction, Type, Value},
};

/// The ids of a chunk, or the codes of a domain.
#[derive(Clone, Copy)]
pub(crate) struct Operand<'a> {
    pub value_type: Type,
    pub entries: &'a Entries,
    /// How ids stand for entries.
    pub direction: Direction,
    pub ids: &'a [u32],
}

/// The rows that a part of an expression is evaluated on. A branch of a `CASE` gets only those that take it.
#[derive(Clone, Copy)]
pub(super) enum Rows<'a> {
    All(usize),
    Some(&'a [u32]),
}

impl Rows<'_> {
    pub(super) fn len(self) -> usize {
        match self {
            Self::All(len) => len,
            Self::Some(rows) => rows.len(),
        }
    }

    #[inline]
    pub(super) fn get(self, at: usize) -> usize {
        match self {
            Self::All(_) => at,
            Self::Some(rows) => rows[at] as usize,
        }
    }

    /// The rows at some places among these.
    pub(super) fn at(self, places: &[u32]) -> Vec<u32> {
        places.iter().map(|&place| self.get(place as usize) as u32).collect()
    }
}

impl<'a> Operand<'a> {
    #[inline]
    pub(crate) fn value(&self, row: usize) -> Value<'a> {
        self.entries.value(self.entry(row), self.value_type)
    }

    #[inline]
    fn entry(&self, row: usize) -> u32 {
        self.direction.entry(self.ids[row], self.entries.len()).unwrap_or(NULL)
    }

    /// `None` if one needs more than 64 bits.
    pub(crate) fn all_ordinals(&self) -> Option<Vector<i64>> {
        self.ordinals(Rows::All(self.ids.len()))
    }

    pub(super) fn ordinals(&self, rows: Rows<'_>) -> Option<Vector<i64>> {
        let picked: Vec<u32>;
        let entries = match rows {
            Rows::All(_) if self.direction == Direction::default() => self.ids,
            _ => {
                picked = (0..rows.len()).map(|at| self.entry(rows.get(at))).collect();
                &picked
            }
        };
        let len = self.entries.len();
        let values = match self.entries {
            &Entries::Range { min, .. } => {
                let (min, _) = i64::try_from(min).ok().zip(i64::try_from(min + i128::from(len) - 1).ok())?;
                // A NULL gets a value of the range, so that it makes nothing overflow.
                let last = len.saturating_sub(1);
                accelerated(|| entries.iter().map(|&entry| min + i64::from(entry.min(last))).collect())
            }
            Entries::Numbers(ordinals) => {
                let mut fits = true;
                let narrowed = |&entry: &u32| {
                    let ordinal = ordinals.get(entry as usize).copied().unwrap_or(0);
                    fits &= i128::from(ordinal as i64) == ordinal;
                    ordinal as i64
                };
                let values = entries.iter().map(narrowed).collect();
                fits.then_some(values)?
            }
            Entries::Texts(_) => return None,
        };
        let has_nulls = accelerated(|| entries.iter().fold(false, |any, &entry| any | (entry >= len)));
        Some(Vector { values, nulls: has_nulls.then(|| entries.iter().map(|&entry| entry >= len).collect()) })
    }
}

/// `work` for each row, or for the first row of each entry if there is only one operand, with few entries.
pub(super) fn once_an_entry<T: Copy, E>(
    operands: &[Operand<'_>],
    rows: Rows<'_>,
    mut work: impl FnMut(usize) -> Result<T, E>,
) -> Result<Vec<T>, E> {
    let mut outcomes = Vec::with_capacity(rows.len());
    match operands {
        [] if rows.len() > 0 => outcomes.resize(rows.len(), work(rows.get(0))?),
        [only] if only.entries.len() as usize <= 4 * rows.len() => {
            let null = only.entries.len();
            let mut known = vec![None; null as usize + 1];
            for at in 0..rows.len() {
                let row = rows.get(at);
                // An id stands for one entry in any direction, and NULL's is the only one past the last.
                outcomes.push(match &mut known[only.ids[row].min(null) as usize] {
                    Some(outcome) => *outcome,
                    unknown => *unknown.insert(work(row)?),
                });
            }
        }
        _ => {
            for at in 0..rows.len() {
                outcomes.push(work(rows.get(at))?);
            }
        }
    }
    Ok(outcomes)
}
