//! A typed table.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use rayon::prelude::*;

use crate::{
    base::error::Result,
    table::{
        chunk::{Chunk, Entries},
        spill::{Held, Memory},
    },
    value::{
        Type,
        expr::subtype::{ColumnType, Subtype},
    },
};

/// Some columns of a table. The rows come in pieces, with one chunk of each column for each piece.
#[derive(Clone, Default)]
pub(crate) struct Frame {
    /// The number of rows in each piece.
    pub lens: Vec<usize>,
    /// Each column, under its number in the table.
    pub columns: BTreeMap<usize, FrameColumn>,
}

#[derive(Clone)]
pub(crate) struct FrameColumn {
    pub about: ColumnType,
    pub chunks: Vec<Held>,
}

impl FrameColumn {
    /// What the entries of its chunks take in memory.
    pub(crate) fn entry_bytes(&self) -> u64 {
        self.chunks.iter().map(Held::entry_bytes).sum()
    }

    pub(crate) fn new(value_type: Type, chunks: Vec<Chunk>) -> Self {
        Self::of_held(value_type, chunks.into_iter().map(Held::from).collect())
    }

    pub(crate) fn of_held(value_type: Type, chunks: Vec<Held>) -> Self {
        let has_values = chunks.iter().any(Held::has_values);
        Self { about: ColumnType::new(value_type, Subtype::Plain, has_values), chunks }
    }

    pub(crate) fn with_subtype(mut self, subtype: Subtype) -> Self {
        self.about.subtype = subtype;
        self
    }
}

impl Frame {
    pub(crate) fn rows(&self) -> usize {
        self.lens.iter().sum()
    }

    /// Adds the rows of another frame. A column that one of them lacks is NULL there.
    pub(crate) fn append(&mut self, mut other: Self) {
        let nulls = |lens: &[usize]| lens.iter().map(|&len| Chunk::nulls(len).into()).collect::<Vec<Held>>();
        for (&number, FrameColumn { about, .. }) in &other.columns {
            self.columns
                .entry(number)
                .or_insert_with(|| FrameColumn { about: *about, chunks: nulls(&self.lens) });
        }
        for (number, own) in &mut self.columns {
            let Some(FrameColumn { about, chunks }) = other.columns.remove(number) else {
                own.chunks.extend(nulls(&other.lens));
                continue;
            };
            own.about.widen(about);
            own.chunks.extend(chunks);
        }
        self.lens.extend(other.lens);
    }

    /// A column that counts its rows from 0.
    pub(crate) fn row_numbers(&self, memory: &Memory) -> Result<FrameColumn> {
        let mut first = 0;
        let chunk = |&len: &usize| {
            let entries = Entries::Range { min: first, len: len as u32 };
            first += len as i128;
            memory.hold(Chunk { entries, ids: (0..len as u32).collect() })
        };
        Ok(FrameColumn::of_held(Type::Integer, self.lens.iter().map(chunk).collect::<Result<_>>()?))
    }

    /// A frame of one piece, from its columns with their numbers.
    pub(crate) fn of_piece(
        rows: usize,
        columns: impl IntoIterator<Item = (usize, FrameColumn)>,
        memory: &Memory,
    ) -> Result<Self> {
        let held = |(number, FrameColumn { about, chunks }): (usize, FrameColumn)| {
            let chunks = chunks.into_iter().map(|chunk| memory.hold(chunk.into_chunk()?));
            Ok((number, FrameColumn { about, chunks: chunks.collect::<Result<_>>()? }))
        };
        Ok(Self { lens: vec![rows], columns: columns.into_iter().map(held).collect::<Result<_>>()? })
    }

    /// The same rows in memory, with neighbouring pieces joined as long as they stay within so many rows.
    ///
    /// There is at least one piece.
    pub(crate) fn in_pieces_of(self, most_rows: usize) -> Result<Self> {
        let mut lens = vec![0];
        let mut joined_pieces = vec![0];
        for &len in &self.lens {
            let last = lens.len() - 1;
            if lens[last] == 0 || lens[last] + len <= most_rows {
                lens[last] += len;
                joined_pieces[last] += 1;
            } else {
                lens.push(len);
                joined_pieces.push(1);
            }
        }
        let column = |(number, FrameColumn { about, chunks }): (usize, FrameColumn)| {
            let mut chunks =
                chunks.into_par_iter().map(Held::into_chunk).collect::<Result<Vec<_>>>()?.into_iter();
            let joined = |&count: &usize| Chunk::concatenated(chunks.by_ref().take(count).collect()).into();
            Ok((number, FrameColumn { about, chunks: joined_pieces.iter().map(joined).collect() }))
        };
        Ok(Self { lens, columns: self.columns.into_par_iter().map(column).collect::<Result<_>>()? })
    }

    /// The same columns under other numbers.
    pub(crate) fn renumbered(self, numbers: impl IntoIterator<Item = usize>) -> Self {
        Self { lens: self.lens, columns: numbers.into_iter().zip(self.columns.into_values()).collect() }
    }

    pub(crate) fn with_subtypes(mut self, subtypes: impl IntoIterator<Item = Subtype>) -> Self {
        self.columns.values_mut().zip(subtypes).for_each(|(column, subtype)| column.about.subtype = subtype);
        self
    }

    pub(crate) fn entry_bytes(&self) -> u64 {
        self.columns.values().map(FrameColumn::entry_bytes).sum()
    }

    /// One piece as a table of its own.
    pub(crate) fn piece(&self, piece: usize) -> Self {
        let column = |(&number, own): (&usize, &FrameColumn)| {
            (number, FrameColumn { about: own.about, chunks: vec![own.chunks[piece].clone()] })
        };
        Self { lens: vec![self.lens[piece]], columns: self.columns.iter().map(column).collect() }
    }

    /// The chunks of some columns in one piece.
    pub(crate) fn read_piece(
        &self,
        piece: usize,
        columns: impl IntoIterator<Item = usize>,
    ) -> Result<Read<'_>> {
        let columns = BTreeSet::from_iter(columns).into_iter();
        columns.map(|column| Ok((column, self.columns[&column].chunks[piece].read()?))).collect()
    }

    /// The same columns with just these rows, each given by its piece and its place in that.
    pub(crate) fn rows_at(&self, rows: impl IntoIterator<Item = (usize, u32)>) -> Result<Self> {
        let rows = Vec::from_iter(rows);
        let column = |(&at, column): (&usize, &FrameColumn)| {
            let chunks =
                rows.iter().map(|&(piece, row)| Ok(column.chunks[piece].read()?.gathered(&[row]).into()));
            Ok((at, FrameColumn { about: column.about, chunks: chunks.collect::<Result<_>>()? }))
        };
        Ok(Self {
            lens: vec![1; rows.len()],
            columns: self.columns.iter().map(column).collect::<Result<_>>()?,
        })
    }

    /// Moves it to a temporary file.
    pub(crate) fn evict(&mut self, memory: &Memory) -> Result<()> {
        self.columns
            .par_iter_mut()
            .flat_map(|(_, column)| &mut column.chunks)
            .try_for_each(|chunk| chunk.evict(memory))
    }
}

/// Chunks by column.
pub(crate) type Read<'a> = BTreeMap<usize, Cow<'a, Chunk>>;
