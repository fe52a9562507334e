//! The values of one variable, and the codes that stand for them.

use rayon::prelude::*;

use super::sort_texts;
use crate::{
    base::{error::Result, work::limits},
    table::{
        chunk::{Chunk, Entries, NULL, widest},
        spill::Held,
    },
    value::{Direction, Type, Value},
};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct Domain {
    pub value_type: Type,
    pub direction: Direction,
    /// Ascending and distinct: offsets from the minimum where that is compact, and otherwise a dictionary.
    pub entries: Entries,
}

impl Domain {
    /// The domain of several columns, each given as chunks, and the codes of each.
    pub(crate) fn encode(
        value_type: Type,
        direction: Direction,
        columns: Vec<Vec<impl Into<Held> + Send>>,
    ) -> Result<(Self, Vec<Vec<u32>>)> {
        let read = |chunks: Vec<_>| {
            chunks.into_par_iter().map(|chunk| Into::<Held>::into(chunk).into_shared()).collect()
        };
        let columns: Vec<Vec<Arc<Chunk>>> = columns.into_iter().map(read).collect::<Result<_>>()?;
        let rows: usize = columns.iter().flatten().map(|chunk| chunk.ids.len()).sum();
        let bounds = columns.par_iter().flatten().filter_map(|chunk| chunk.bounds()).reduce_with(widest);
        let most_codes = (4 * rows + 1024).min(limits::ROWS.most) as i128;
        let range = bounds.and_then(|(min, max)| {
            Some((min, max.checked_sub(min).filter(|&span| span < most_codes)? as u32 + 1))
        });
        let Some((min, len)) = range else { return Self::with_dictionary(value_type, direction, columns) };

        let code = |ordinal: Option<i128>| {
            ordinal.map_or(direction.null_code(len), |ordinal| direction.code((ordinal - min) as u32, len))
        };
        let recode = |_: usize, chunk: &Chunk, codes: &mut [u32]| match chunk.entries {
            Entries::Range { min: own_min, .. } => {
                let shift = own_min.wrapping_sub(min) as u32;
                let null = direction.null_code(len);
                let code =
                    |id: u32| if id == NULL { null } else { direction.code(id.wrapping_add(shift), len) };
                codes.iter_mut().zip(&chunk.ids).for_each(|(slot, &id)| *slot = code(id));
            }
            _ => codes
                .iter_mut()
                .zip(&chunk.ids)
                .for_each(|(slot, &id)| *slot = code(chunk.entries.ordinal(id))),
        };
        Ok((Self { value_type, direction, entries: Entries::Range { min, len } }, recoded(columns, recode)))
    }

    fn with_dictionary(
        value_type: Type,
        direction: Direction,
        columns: Vec<Vec<Arc<Chunk>>>,
    ) -> Result<(Self, Vec<Vec<u32>>)> {
        let columns: Vec<Vec<Arc<Chunk>>> =
            columns.into_iter().map(|chunks| chunks.into_par_iter().map(compacted).collect()).collect();
        let listed: Vec<&Entries> = columns.iter().flatten().map(|chunk| &chunk.entries).collect();
        let (entries, ranks) = if value_type.is_kept_as_text() {
            let mut texts = Vec::with_capacity(listed.iter().map(|entries| entries.len() as usize).sum());
            for entries in &listed {
                if let Entries::Texts(own) = entries {
                    texts.extend(own.iter());
                }
            }
            let (distinct, ranks) = sort_texts::ranked(&texts)?;
            (Entries::Texts(distinct), ranks)
        } else {
            let (distinct, ranks) = ranked(
                listed.iter().flat_map(|entries| (0..entries.len()).filter_map(|id| entries.ordinal(id))),
            )?;
            (Entries::Numbers(distinct), ranks)
        };
        let firsts: Vec<usize> = listed
            .iter()
            .scan(0, |first, entries| Some(std::mem::replace(first, *first + entries.len() as usize)))
            .collect();
        let len = entries.len();
        let recode = |at: usize, chunk: &Chunk, codes: &mut [u32]| {
            let code = |id: u32| {
                if id == NULL {
                    direction.null_code(len)
                } else {
                    direction.code(ranks[firsts[at] + id as usize], len)
                }
            };
            codes.iter_mut().zip(&chunk.ids).for_each(|(slot, &id)| *slot = code(id));
        };
        Ok((Self { value_type, direction, entries }, recoded(columns, recode)))
    }

    /// How many codes there are, NULL's among them.
    pub(crate) fn codes(&self) -> usize {
        self.entries.len() as usize + 1
    }

    pub(crate) fn null_code(&self) -> u32 {
        self.direction.null_code(self.entries.len())
    }

    #[inline]
    pub(crate) fn ordinal(&self, code: u32) -> Option<i128> {
        self.entries.ordinal(self.direction.entry(code, self.entries.len())?)
    }

    #[inline]
    pub(crate) fn value(&self, code: u32) -> Value<'_> {
        self.entries.value(self.direction.entry(code, self.entries.len()).unwrap_or(NULL), self.value_type)
    }

    /// The values of these codes, in a type that holds them.
    pub(crate) fn chunk(&self, codes: &[u32], value_type: Type) -> Chunk {
        if self.value_type != value_type {
            return Chunk::of_values(value_type, codes.iter().map(|&code| value_type.cast(self.value(code))));
        }
        let entry = |&code: &u32| self.direction.entry(code, self.entries.len()).unwrap_or(NULL);
        Chunk { entries: self.entries.clone(), ids: codes.iter().map(entry).collect() }
    }

    /// The code of the value that equals this one, if there is one.
    pub(crate) fn code(&self, value: &Value<'_>) -> Option<u32> {
        let entry = match (&self.entries, value) {
            (_, Value::Null) => return Some(self.null_code()),
            (Entries::Range { min, len }, _) => {
                u32::try_from(self.value_type.ordinal(value)?.checked_sub(*min)?)
                    .ok()
                    .filter(|entry| entry < len)?
            }
            (Entries::Numbers(ordinals), _) => {
                ordinals.binary_search(&self.value_type.ordinal(value)?).ok()? as u32
            }
            (Entries::Texts(texts), _) => texts.search_sorted(&self.value_type.cast(*value).kept()?).ok()?,
        };
        Some(self.direction.code(entry, self.entries.len()))
    }

    /// Replaces a dictionary of numbers by the range that they span, if that takes no more space for so many rows.
    /// Returns each old code's new one.
    pub(crate) fn widen_to_range(&mut self, rows: usize) -> Option<Vec<u32>> {
        const SLOT_BITS: usize = 32;
        let Entries::Numbers(ordinals) = &self.entries else { return None };
        let min = *ordinals.first()?;
        let len = i32::try_from(ordinals.last()?.checked_sub(min)?).ok()? as u32 + 1;
        let bits = |most: usize| most.ilog2() as usize + 1;
        let added_bits = rows * (bits(len as usize) - bits(ordinals.len()));
        if added_bits > ordinals.len() * (bits(len as usize) + SLOT_BITS) {
            return None;
        }
        let new_code = |code: u32| {
            self.ordinal(code).map_or(self.direction.null_code(len), |ordinal| {
                self.direction.code((ordinal - min) as u32, len)
            })
        };
        let new_codes = (0..self.codes() as u32).map(new_code).collect();
        self.entries = Entries::Range { min, len };
        Some(new_codes)
    }

    /// Drops the dictionary's entries that `codes` lacks, and returns each old code's new one, or [`NULL`].
    pub(crate) fn prune(&mut self, codes: &[u32]) -> Option<Vec<u32>> {
        if let Entries::Range { .. } = self.entries {
            return None;
        }
        let direction = self.direction;
        let len = self.entries.len();
        let mut is_used = vec![false; self.codes()];
        codes.iter().for_each(|&code| is_used[code as usize] = true);
        let kept: Vec<u32> = (0..len).filter(|&entry| is_used[direction.code(entry, len) as usize]).collect();
        if kept.len() == len as usize {
            return None;
        }
        self.entries = self.entries.select(&kept);
        let mut new_codes = vec![NULL; len as usize + 1];
        new_codes[direction.null_code(len) as usize] = self.null_code();
        for (new_entry, &entry) in kept.iter().enumerate() {
            new_codes[direction.code(entry, len) as usize] =
                direction.code(new_entry as u32, kept.len() as u32);
        }
        Some(new_codes)
    }
}

/// A chunk that its table still holds is copied only if it must change.
fn compacted(chunk: Arc<Chunk>) -> Arc<Chunk> {
    if chunk.is_compact() { chunk } else { Arc::new(Arc::unwrap_or_clone(chunk).compacted()) }
}

/// The distinct items in order, and where each item is among them.
fn ranked<T: Copy + Ord + Send>(items: impl Iterator<Item = T>) -> Result<(Vec<T>, Vec<u32>)> {
    let mut numbered: Vec<(T, usize)> = items.zip(0..).collect();
    numbered.par_sort_unstable_by_key(|&(item, _)| item);
    let mut distinct = Vec::new();
    let mut ranks = vec![0; numbered.len()];
    for (item, at) in numbered {
        if distinct.last() != Some(&item) {
            distinct.push(item);
        }
        ranks[at] = (distinct.len() - 1) as u32;
    }
    limits::ROWS.check(distinct.len())?;
    Ok((distinct, ranks))
}

/// Joins each column's chunks into one list of codes. `recode` is given a chunk's number among all chunks.
fn recoded(
    columns: Vec<Vec<Arc<Chunk>>>,
    recode: impl Fn(usize, &Chunk, &mut [u32]) + Sync,
) -> Vec<Vec<u32>> {
    let mut numbers = 0..;
    let column = |chunks: Vec<Arc<Chunk>>| {
        let mut codes = vec![0; chunks.iter().map(|chunk| chunk.ids.len()).sum()];
        let mut rest = &mut codes[..];
        let parts = chunks
            .into_iter()
            .zip(&mut numbers)
            .map(|(chunk, at)| (rest.split_off_mut(..chunk.ids.len()).unwrap_or_default(), chunk, at));
        parts.collect::<Vec<_>>().into_par_iter().for_each(|(codes, chunk, at)| recode(at, &chunk, codes));
        codes
    };
    columns.into_iter().map(column).collect()
}
