//! A table of a live index as it is now: that of its file, less the rows that commits have removed, and with those that they have added.

use std::{ops::Range, sync::Arc};

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::{
    file::{self, PackedTable},
    schema::TableSchema,
};
use crate::{
    base::error::Result,
    format::{
        Reader,
        rows::{self, Bytes, Cell},
    },
    value::{TextBuffer, Type},
};

/// Some cells, as [`rows`] spells them.
pub(super) type Row = Box<[u8]>;

/// A row is known by its *id*: its place in the file, and from there on, in the order of the log.
pub(super) struct KeptTable {
    pub packed: Arc<PackedTable>,
    pub types: Vec<Type>,
    lookups: Vec<Vec<usize>>,
    added: Vec<Row>,
    /// For each lookup, the added rows that are still there, by their hashes.
    added_by_hash: Vec<HashMap<u32, SmallVec<[u32; 2]>>>,
    removed: HashSet<u32>,
}

/// What one commit does to one table. Until it is settled, the table has the rows of both before and after.
#[derive(Default)]
pub(crate) struct Delta {
    pub(super) added: Range<u32>,
    pub(super) removed: HashSet<u32>,
    /// Whether a column has values for the first time, which may change the types of the query.
    pub(super) fills_a_column: bool,
}

impl Delta {
    pub(super) fn none(table: &KeptTable) -> Self {
        Self { added: table.ids()..table.ids(), ..Self::default() }
    }

    /// Of a row that is to be added.
    pub(super) fn take_note_of(&mut self, row: &[u8], table: &TableSchema) -> Result<()> {
        let mut rest = Bytes(row);
        for (slot, column) in table.columns.iter().enumerate() {
            let is_null = rest.skip_cell(column.value_type) == Some(&[0]);
            if is_null && table.key.contains(&column.number) {
                return Err(table.null_in_key(slot));
            }
            self.fills_a_column |= !is_null && !column.has_values;
        }
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.added.len() + self.removed.len()
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = u32> {
        self.added.clone().chain(self.removed.iter().copied().filter(|id| !self.added.contains(id)))
    }
}

impl KeptTable {
    pub(super) fn new(packed: PackedTable, about: &TableSchema) -> Self {
        Self {
            packed: Arc::new(packed),
            types: about.types(),
            lookups: about.lookups.clone(),
            added: Vec::new(),
            added_by_hash: vec![HashMap::default(); about.lookups.len()],
            removed: HashSet::default(),
        }
    }

    pub(super) fn reader(&self) -> Reader<'_> {
        self.packed.file.reader()
    }

    pub(super) fn ids(&self) -> u32 {
        self.packed.rows + self.added.len() as u32
    }

    pub(super) fn rows(&self) -> usize {
        self.ids() as usize - self.removed.len()
    }

    pub(super) fn all_from(&self, first: u32) -> impl Iterator<Item = u32> {
        (first..self.ids()).filter(|id| !self.removed.contains(id))
    }

    /// In ascending order.
    pub(super) fn removed(&self) -> Vec<u32> {
        let mut removed = Vec::from_iter(self.removed.iter().copied());
        removed.sort_unstable();
        removed
    }

    /// `None` if it is a row of the file.
    #[inline]
    pub(super) fn added_row(&self, id: u32) -> Option<&[u8]> {
        Some(&self.added[id.checked_sub(self.packed.rows)? as usize])
    }

    #[inline]
    pub(super) fn cell<'t>(
        &'t self,
        reader: &Reader<'t>,
        id: u32,
        slot: usize,
        buffer: &'t TextBuffer,
    ) -> Cell<'t> {
        match self.added_row(id) {
            Some(row) => rows::cell_at(row, &self.types, slot),
            None => self.packed.cells(reader, id, buffer)(slot),
        }
    }

    /// Replaces `out` by the cells of a row in some slots, which ascend.
    #[inline]
    pub(super) fn project(&self, reader: &Reader<'_>, id: u32, slots: &[usize], out: &mut Vec<u8>) {
        if let Some(row) = self.added_row(id) {
            return rows::project(row, &self.types, slots, out);
        }
        out.clear();
        slots
            .iter()
            .copied()
            .map(self.packed.cells(reader, id, &TextBuffer::default()))
            .for_each(|cell| cell.push(out));
    }

    /// The same with all.
    pub(super) fn read_row(&self, reader: &Reader<'_>, id: u32, out: &mut Vec<u8>) {
        out.clear();
        match self.added_row(id) {
            Some(row) => out.extend_from_slice(row),
            None => (0..self.types.len())
                .map(self.packed.cells(reader, id, &TextBuffer::default()))
                .for_each(|cell| cell.push(out)),
        }
    }

    /// The rows that have these cells in the slots of a lookup, always in one order.
    pub(super) fn find<'t>(
        &'t self,
        reader: &'t Reader<'t>,
        lookup: usize,
        cells: &'t [u8],
    ) -> impl Iterator<Item = u32> {
        let (hash, mut own) = (file::hash(cells), Vec::new());
        let packed = self.packed.candidates(reader, lookup, hash).filter(|id| !self.removed.contains(id));
        self.added_by_hash[lookup].get(&hash).into_iter().flatten().copied().chain(packed).filter(
            move |&id| {
                self.project(reader, id, &self.lookups[lookup], &mut own);
                own == cells
            },
        )
    }

    pub(super) fn stage_addition(&mut self, row: Row, delta: &mut Delta) {
        self.add(row);
        delta.added.end = self.ids();
    }

    pub(super) fn stage_removal(&mut self, id: u32, delta: &mut Delta) {
        delta.removed.insert(id);
        // It is there neither before nor after. A row that changes again and again would make each search longer.
        if delta.added.contains(&id) {
            self.unhash(id);
        }
    }

    pub(super) fn add(&mut self, row: Row) {
        let (id, mut cells) = (self.ids(), Vec::new());
        for (by_hash, slots) in self.added_by_hash.iter_mut().zip(&self.lookups) {
            rows::project(&row, &self.types, slots, &mut cells);
            by_hash.entry(file::hash(&cells)).or_default().push(id);
        }
        self.added.push(row);
    }

    pub(super) fn remove(&mut self, id: u32) {
        self.removed.insert(id);
        self.unhash(id);
    }

    /// Takes back what is staged.
    pub(super) fn unstage(&mut self, delta: &Delta) {
        delta.added.clone().rev().for_each(|id| self.unhash(id));
        self.added.truncate((delta.added.start - self.packed.rows) as usize);
    }

    fn unhash(&mut self, id: u32) {
        let Some(at) = id.checked_sub(self.packed.rows) else { return };
        let (row, mut cells) = (&self.added[at as usize], Vec::new());
        for (by_hash, slots) in self.added_by_hash.iter_mut().zip(&self.lookups) {
            rows::project(row, &self.types, slots, &mut cells);
            if let Some(ids) = by_hash.get_mut(&file::hash(&cells))
                && let Ok(place) = ids.binary_search(&id)
            {
                ids.remove(place);
            }
        }
    }
}
