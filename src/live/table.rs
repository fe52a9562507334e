//! The tables of a live index as they are now: those of its file, less the rows that commits have removed, and with those that they have added.

use std::{ops::Range, sync::Arc};

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use smallvec::SmallVec;

use super::{
    packed::{self, PackedTable},
    schema::{KeptColumn, Schema, TableSchema},
};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
        work::limits,
    },
    format::{
        Mapped, Reader,
        rows::{self, Bytes, Cell, push_bytes, push_number},
    },
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
        spill::Memory,
    },
    value::{Type, expr::datum::shown},
};

/// A piece of a frame has at most so many rows, and about so many bytes.
const ROWS_A_PIECE: usize = 1 << 16;
const BYTES_A_PIECE: usize = 1 << 22;

/// Some cells, as [`rows`] spells them.
pub(super) type Row = Box<[u8]>;

pub(crate) struct KeptTables {
    pub schema: Schema,
    pub(super) tables: Vec<KeptTable>,
    /// Those of the file.
    pub bytes: u64,
}

/// A row is known by its *id*: its place in the file, and from there on, in the order of the log.
pub(super) struct KeptTable {
    file: Arc<Mapped>,
    packed: PackedTable,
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

/// For each table, the ids of the rows that a compaction leaves out, in ascending order. Those after them move up.
pub(crate) struct Renumbering(Vec<Vec<u32>>);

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

impl KeptTables {
    pub(crate) fn open(file: Mapped) -> Result<Self> {
        let ((schema, packed), file) = (packed::open(&file)?, Arc::new(file));
        let table = |(packed, table): (PackedTable, &TableSchema)| KeptTable {
            file: file.clone(),
            packed,
            types: table.types(),
            lookups: table.lookups.clone(),
            added: Vec::new(),
            added_by_hash: vec![HashMap::default(); table.lookups.len()],
            removed: HashSet::default(),
        };
        let tables = packed.into_iter().zip(&schema.tables).map(table).collect();
        Ok(Self { schema, tables, bytes: file.bytes().len() as u64 })
    }

    /// That none of these rows of a table has the key of another, if those that are `gone` are left out.
    pub(crate) fn check_keys_of(
        &self,
        number: usize,
        suspects: impl Iterator<Item = u32>,
        gone: &HashSet<u32>,
    ) -> Result<()> {
        let (table, about) = (&self.tables[number], &self.schema.tables[number]);
        if about.key.is_empty() {
            return Ok(());
        }
        let (reader, mut key) = (table.reader(), Vec::new());
        for id in suspects.filter(|id| !gone.contains(id)) {
            rows::project(table.row(&reader, id), &table.types, &table.lookups[0], &mut key);
            if table.find(&reader, 0, &key).filter(|id| !gone.contains(id)).nth(1).is_some() {
                let types = Vec::from_iter(table.lookups[0].iter().map(|&slot| table.types[slot]));
                let key = Vec::from_iter(rows::values(&key, &types).map(|own| shown(&own))).join(", ");
                return Err(Error::bad_source(format!(
                    "{} has several rows with the primary key {key}",
                    quoted(&about.name)
                )));
            }
        }
        reader.finish(())
    }

    /// `deletes` have the cells of the first lookup, and `upserts` all.
    pub(super) fn stage(&mut self, number: usize, deletes: &[Row], upserts: Vec<Row>) -> Result<Delta> {
        let (table, about) = (&mut self.tables[number], &self.schema.tables[number]);
        limits::ROWS.check(table.ids() as usize + upserts.len())?;
        let (file, mut key) = (table.file.clone(), Vec::new());
        let (reader, mut delta) = (file.reader(), Delta::none(table));
        for key in deletes {
            let found = table.find(&reader, 0, key).find(|id| !delta.removed.contains(id));
            found.into_iter().for_each(|id| table.stage_removal(id, &mut delta));
        }
        for row in upserts {
            delta.take_note_of(&row, about)?;
            if !about.key.is_empty() {
                rows::project(&row, &table.types, &table.lookups[0], &mut key);
                let found = table.find(&reader, 0, &key).find(|id| !delta.removed.contains(id));
                match found {
                    Some(id) if *table.row(&reader, id) == *row => continue,
                    Some(id) => table.stage_removal(id, &mut delta),
                    None => {}
                }
            }
            table.stage_addition(row, &mut delta);
        }
        reader.finish(delta)
    }

    /// Lets go of the rows that are removed, and returns what the log is to say.
    pub(crate) fn settle(&mut self, deltas: &[Delta]) -> Vec<u8> {
        let mut record = Vec::new();
        for (table, delta) in self.tables.iter_mut().zip(deltas) {
            push_number(&mut record, delta.added.len() as u64);
            delta
                .added
                .clone()
                .for_each(|id| push_bytes(&mut record, &table.added[(id - table.packed.rows) as usize]));
            push_number(&mut record, delta.removed.len() as u64);
            let mut removed = Vec::from_iter(delta.removed.iter().copied());
            removed.sort_unstable();
            for id in removed {
                push_number(&mut record, id);
                table.remove(id);
            }
        }
        record
    }

    /// Does again what [`Self::settle`] has recorded. `None` if that does not fit.
    pub(crate) fn replay(&mut self, record: &[u8]) -> Option<()> {
        let mut rest = Bytes(record);
        for table in &mut self.tables {
            for _ in 0..rest.number()? {
                table.add(rest.bytes()?.into());
            }
            for _ in 0..rest.number()? {
                table.remove(rest.number()?.try_into().ok().filter(|&id| id < table.ids())?);
            }
        }
        rest.0.is_empty().then_some(())
    }

    /// The ids that the rows will have in a file of all that are there now.
    pub(crate) fn renumbering(&self) -> Renumbering {
        let sorted = |table: &KeptTable| {
            let mut removed = Vec::from_iter(table.removed.iter().copied());
            removed.sort_unstable();
            removed
        };
        Renumbering(self.tables.iter().map(sorted).collect())
    }

    /// Stages as one commit some that the log of the file before this one has recorded. `None` if they do not fit.
    pub(crate) fn stage_again<'r>(
        &mut self,
        records: impl Iterator<Item = &'r [u8]>,
        renumbering: &Renumbering,
    ) -> Option<Vec<Delta>> {
        let mut deltas = Vec::from_iter(self.tables.iter().map(Delta::none));
        for record in records {
            let mut rest = Bytes(record);
            for ((table, delta), gone) in self.tables.iter_mut().zip(&mut deltas).zip(&renumbering.0) {
                for _ in 0..rest.number()? {
                    table.stage_addition(rest.bytes()?.into(), delta);
                }
                for _ in 0..rest.number()? {
                    let old = u32::try_from(rest.number()?).ok()?;
                    let id = old - gone.binary_search(&old).err()? as u32;
                    (id < table.ids()).then(|| table.stage_removal(id, delta))?;
                }
            }
        }
        Some(deltas)
    }

    /// Takes back what is staged.
    pub(crate) fn unstage(&mut self, deltas: &[Delta]) {
        for (table, delta) in self.tables.iter_mut().zip(deltas) {
            delta.added.clone().rev().for_each(|id| table.unhash(id));
            table.added.truncate((delta.added.start - table.packed.rows) as usize);
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.tables.iter().map(|table| table.ids() as usize - table.removed.len()).sum()
    }

    /// All rows of each table.
    pub(crate) fn frames(&self, memory: &Memory) -> Result<Vec<Frame>> {
        let all_of = |(number, table): (usize, &KeptTable)| {
            table.file.expect_a_scan();
            self.frame(number, &Vec::from_iter(table.all()), memory)
        };
        self.tables.iter().enumerate().map(all_of).collect()
    }

    pub(super) fn frame(&self, number: usize, ids: &[u32], memory: &Memory) -> Result<Frame> {
        let (table, columns) = (&self.tables[number], &self.schema.tables[number].columns);
        let (reader, step) = (table.reader(), ids.len() / 64 + 1);
        let longest = ids.iter().step_by(step).map(|&id| table.row(&reader, id).len()).max().unwrap_or(0);
        let piece = |ids: &[u32]| {
            let (reader, mut cells) = (table.reader(), Vec::with_capacity(ids.len() * columns.len()));
            ids.iter().for_each(|&id| cells.extend(rows::cells(table.row(&reader, id), &table.types)));
            let column = |(slot, column): (usize, &KeptColumn)| {
                let chunk = chunk_of(cells.iter().skip(slot).step_by(columns.len()), column.value_type);
                let mut about = column.about();
                about.has_values |= chunk.has_values();
                (column.number, FrameColumn { about, chunks: vec![chunk.into()] })
            };
            reader
                .finish(())
                .and_then(|()| Frame::of_piece(ids.len(), columns.iter().enumerate().map(column), memory))
        };
        let pieces = ids.par_chunks((BYTES_A_PIECE / longest.max(1)).clamp(1, ROWS_A_PIECE)).map(piece);
        let mut pieces = pieces.collect::<Result<Vec<Frame>>>()?.into_iter();
        let mut frame = pieces.next().map_or_else(|| piece(&[]), Ok)?;
        pieces.for_each(|own| frame.append(own));
        Ok(frame)
    }
}

fn chunk_of<'c>(cells: impl Iterator<Item = &'c Cell<'c>>, value_type: Type) -> Chunk {
    if value_type.is_kept_as_text() {
        return Chunk::of_texts(
            cells.map(|cell| if let Cell::Text(text) = cell { Some(text) } else { None }),
        );
    }
    Chunk::of_ordinals(&Vec::from_iter(
        cells.map(|&cell| if let Cell::Ordinal(ordinal) = cell { Some(ordinal) } else { None }),
    ))
}

impl KeptTable {
    pub(super) fn reader(&self) -> Reader<'_> {
        self.file.reader()
    }

    fn ids(&self) -> u32 {
        self.packed.rows + self.added.len() as u32
    }

    pub(super) fn all(&self) -> impl Iterator<Item = u32> {
        self.all_from(0)
    }

    pub(super) fn all_from(&self, first: u32) -> impl Iterator<Item = u32> {
        (first..self.ids()).filter(|id| !self.removed.contains(id))
    }

    #[inline]
    pub(super) fn row<'t>(&'t self, reader: &Reader<'t>, id: u32) -> &'t [u8] {
        id.checked_sub(self.packed.rows)
            .map_or_else(|| self.packed.row(reader, id), |at| &self.added[at as usize])
    }

    /// The rows that have these cells in the slots of a lookup.
    pub(super) fn find<'t>(
        &'t self,
        reader: &'t Reader<'t>,
        lookup: usize,
        cells: &'t [u8],
    ) -> impl Iterator<Item = u32> {
        let (hash, mut own) = (packed::hash(cells), Vec::new());
        let packed = self.packed.candidates(reader, lookup, hash).filter(|id| !self.removed.contains(id));
        self.added_by_hash[lookup].get(&hash).into_iter().flatten().copied().chain(packed).filter(
            move |&id| {
                rows::project(self.row(reader, id), &self.types, &self.lookups[lookup], &mut own);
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

    fn add(&mut self, row: Row) {
        let (id, mut cells) = (self.ids(), Vec::new());
        for (by_hash, slots) in self.added_by_hash.iter_mut().zip(&self.lookups) {
            rows::project(&row, &self.types, slots, &mut cells);
            by_hash.entry(packed::hash(&cells)).or_default().push(id);
        }
        self.added.push(row);
    }

    fn remove(&mut self, id: u32) {
        self.removed.insert(id);
        self.unhash(id);
    }

    fn unhash(&mut self, id: u32) {
        let Some(at) = id.checked_sub(self.packed.rows) else { return };
        let (row, mut cells) = (&self.added[at as usize], Vec::new());
        for (by_hash, slots) in self.added_by_hash.iter_mut().zip(&self.lookups) {
            rows::project(row, &self.types, slots, &mut cells);
            if let Some(ids) = by_hash.get_mut(&packed::hash(&cells))
                && let Ok(place) = ids.binary_search(&id)
            {
                ids.remove(place);
            }
        }
    }
}
