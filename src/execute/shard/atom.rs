//! The rows of an atom that are read a piece at a time, and marks on them.

use std::{borrow::Cow, sync::Arc};

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    base::error::Result,
    plan::conjunctive::{Query, Var, VarSet},
    table::{
        chunk::{Chunk, Entries, NULL, widest},
        frame::Frame,
        spill::{Held, Memory},
    },
    value::Type,
};

#[derive(Clone, Copy)]
struct Binding {
    variable: Var,
    own_type: Type,
    /// That of the variable.
    wide_type: Type,
}

pub(crate) struct Atom {
    /// Its columns are numbered by binding.
    pub frame: Frame,
    bindings: Arc<[Binding]>,
    /// 1 for the rows that still count.
    pub(super) live: Marks,
}

/// For each row, a set of up to 32 shards as bits.
pub(super) struct Marks {
    /// One for each piece; `None` where every row has just 1.
    pieces: Vec<Option<Held>>,
    /// The rows that have any.
    pub rows: u64,
}

impl Marks {
    fn ones(frame: &Frame) -> Self {
        Self { pieces: vec![None; frame.lens.len()], rows: frame.rows() as u64 }
    }

    pub(super) fn new(
        atom: &Atom,
        memory: &Memory,
        of_piece: impl Fn(usize) -> Result<Vec<u32>> + Sync,
    ) -> Result<Self> {
        let piece = |piece: usize| {
            let ids = of_piece(piece)?;
            let rows = ids.iter().filter(|&&marks| marks != 0).count() as u64;
            let is_plain = ids.iter().all(|&marks| marks == 1);
            let chunk = Chunk { entries: Entries::Range { min: 0, len: NULL }, ids };
            Ok((rows, (!is_plain).then(|| memory.spill(&chunk)).transpose()?))
        };
        let pieces: Vec<(u64, Option<Held>)> =
            atom.pieces().into_par_iter().map(piece).collect::<Result<_>>()?;
        let (rows, pieces): (Vec<u64>, _) = pieces.into_iter().unzip();
        Ok(Self { pieces, rows: rows.iter().sum() })
    }

    pub(super) fn of(&self, atom: &Atom, piece: usize) -> Result<Vec<u32>> {
        self.pieces[piece]
            .as_ref()
            .map_or_else(|| Ok(vec![1; atom.frame.lens[piece]]), |held| Ok(held.read()?.into_owned().ids))
    }
}

/// A bijection, so that two integers never collide.
fn mixed(number: u64) -> u64 {
    let number = (number ^ (number >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ (number >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ (number >> 31)
}

/// Mixes each row's value into its hash.
fn mix_in(chunk: &Chunk, hashes: &mut [u64]) {
    const OF_NULL: u64 = 0x9e37_79b9_7f4a_7c15;
    let of_ordinal =
        |ordinal: i128| ordinal as u64 ^ mixed(((ordinal - i128::from(ordinal as i64)) >> 64) as u64);
    let by_entry: Vec<u64> = match &chunk.entries {
        Entries::Range { .. } => Vec::new(),
        Entries::Numbers(ordinals) => ordinals.iter().map(|&ordinal| of_ordinal(ordinal)).collect(),
        Entries::Texts(texts) => texts.iter().map(|text| xxh3_64(text.as_bytes())).collect(),
    };
    for (hash, &id) in hashes.iter_mut().zip(&chunk.ids) {
        let own = match chunk.entries {
            _ if id == NULL => OF_NULL,
            Entries::Range { min, .. } => of_ordinal(min + i128::from(id)),
            _ => by_entry[id as usize],
        };
        *hash = mixed(hash.wrapping_add(OF_NULL) ^ own);
    }
}

impl Atom {
    pub(crate) fn new(query: &Query, atom: usize, frame: Frame) -> Self {
        let bindings = query.atoms[atom].bindings.iter().map(|binding| Binding {
            variable: binding.variable,
            own_type: binding.content.column_type(),
            wide_type: query.variables[binding.variable].value_type,
        });
        Self { live: Marks::ones(&frame), frame, bindings: bindings.collect() }
    }

    /// The same atom with other rows.
    pub(super) fn with_rows(&self, frame: Frame) -> Self {
        Self { live: Marks::ones(&frame), frame, bindings: self.bindings.clone() }
    }

    pub(super) fn pieces(&self) -> std::ops::Range<usize> {
        0..self.frame.lens.len()
    }

    pub(super) fn variables(&self) -> VarSet {
        self.bindings.iter().map(|binding| binding.variable).collect()
    }

    pub(super) fn live_rows(&self, piece: usize) -> Result<Vec<u32>> {
        let rows = 0..self.frame.lens[piece] as u32;
        let Some(marks) = &self.live.pieces[piece] else { return Ok(rows.collect()) };
        let marks = marks.read()?;
        Ok(rows.filter(|&row| marks.ids[row as usize] != 0).collect())
    }

    fn widened(&self, piece: usize, binding: usize) -> Result<Cow<'_, Chunk>> {
        let Binding { own_type, wide_type, .. } = self.bindings[binding];
        let chunk = self.frame.columns[&binding].chunks[piece].read()?;
        Ok(if own_type == wide_type {
            chunk
        } else {
            Cow::Owned(chunk.into_owned().cast(own_type, wide_type))
        })
    }

    fn first_binding(&self, variable: Var) -> usize {
        self.bindings
            .iter()
            .position(|binding| binding.variable == variable)
            .expect("the atom has the variable")
    }

    /// In the variable's type.
    pub(crate) fn values(&self, piece: usize, variable: Var) -> Result<Cow<'_, Chunk>> {
        self.widened(piece, self.first_binding(variable))
    }

    /// What no ordinal of a variable is outside of, if that is known without reading a row.
    pub(super) fn known_bounds(&self, variable: Var) -> Option<(i128, i128)> {
        let binding = self.first_binding(variable);
        let Binding { own_type, wide_type, .. } = self.bindings[binding];
        let chunks = self.frame.columns[&binding].chunks.iter().filter(|chunk| chunk.len() > 0);
        let bounds: Vec<_> = chunks.map(Held::known_bounds).collect::<Option<_>>()?;
        bounds.into_iter().reduce(widest).filter(|_| own_type == wide_type)
    }

    fn hashes_of(&self, piece: usize, bindings: impl Iterator<Item = usize>) -> Result<Vec<u64>> {
        let mut hashes = vec![0; self.frame.lens[piece]];
        for binding in bindings {
            mix_in(&*self.widened(piece, binding)?, &mut hashes);
        }
        Ok(hashes)
    }

    /// One for each row. Rows of any two atoms that agree on the variables have one hash.
    pub(super) fn hashes(&self, piece: usize, variables: VarSet) -> Result<Vec<u64>> {
        self.hashes_of(piece, variables.iter().map(|variable| self.first_binding(variable)))
    }

    /// For each row, 1 unless two columns of one variable differ, or one of these variables is NULL.
    pub(crate) fn sound_rows(&self, piece: usize, never_null: VarSet) -> Result<Vec<u32>> {
        let mut marks = vec![1; self.frame.lens[piece]];
        for (at, binding) in self.bindings.iter().enumerate() {
            let first = self.first_binding(binding.variable);
            if first < at {
                let own = self.hashes_of(piece, at..at + 1)?;
                let other = self.hashes_of(piece, first..first + 1)?;
                marks
                    .iter_mut()
                    .zip(own.iter().zip(other))
                    .for_each(|(mark, (&own, other))| *mark &= u32::from(own == other));
            } else if never_null.contains(binding.variable)
                && (binding.own_type != binding.wide_type
                    || self.frame.columns[&at].chunks[piece].may_have_nulls())
            {
                let values = self.widened(piece, at)?;
                marks.iter_mut().zip(&values.ids).for_each(|(mark, &id)| *mark &= u32::from(id != NULL));
            }
        }
        Ok(marks)
    }
}
