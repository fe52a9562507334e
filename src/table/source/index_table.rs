//! Some answers of an index as a table. A chunk is decoded when it is asked for, so no size takes memory.

use std::{
    collections::{BTreeSet, VecDeque},
    ops::Range,
    path::Path,
    sync::{Arc, Mutex, PoisonError},
};

use arrow_array::{Array, ArrayRef, cast::AsArray};

use super::{
    arrow::{self, BATCH_ROWS},
    batch::{Batch, Marking, Origin},
    table::{Scan, Table},
};
use crate::{
    base::{
        error::{Error, Result},
        files::{Detail, Fingerprint},
        text::quoted,
        work::limits,
    },
    index::sequence::{Sequence, positions_within, stretches_of},
    table::{
        chunk::{Chunk, Entries, NULL, Strings},
        frame::{Frame, FrameColumn},
        spill::{Deferred, Held, Summary},
    },
    value::Type,
};

/// What the entry of a number takes in memory, and that of a text besides its bytes.
const BYTES_AN_ENTRY: usize = 16;
/// A typical text is taken to have at most so many bytes, however long the longest is.
const USUAL_TEXT_BYTES: usize = 256;

/// In an index of parts, finding one answer costs as much as merging so many.
const ROWS_A_SEARCH: u128 = 100;

pub(super) struct RowsOfIndex {
    pub columns: Vec<String>,
    pub rows: Arc<Sequence>,
}

impl Table for RowsOfIndex {
    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn struct_fields(&self) -> Range<usize> {
        self.rows.index.hidden_columns()
    }

    /// The path of a remote index is that of its copy, which has holes and never shows a change.
    fn lasting_path(&self) -> Option<&Path> {
        let index = &self.rows.index;
        Some(index.path()).filter(|path| !path.as_os_str().is_empty() && !index.file().is_remote())
    }

    /// An index file never changes, so its size and time tell enough, unless it has a log.
    fn version(&self, name: &str, _: Detail) -> Fingerprint {
        match self.lasting_path().filter(|_| !self.rows.index.is_live()) {
            Some(path) => Fingerprint::take(name, path, &[path.to_owned()], Detail::SizeAndTime),
            None => Fingerprint::of_stream(name),
        }
    }

    fn scan(self: Box<Self>, scan: &Scan<'_>) -> Result<Vec<Batch<Held>>> {
        if scan.columns.iter().any(|column| column.forced.is_some()) {
            let name = quoted(scan.table_name);
            return Err(Error::usage(format!("--type cannot change {name}, which is an index; use CAST")));
        }
        let (len, step) = (self.rows.len(), self.rows.piece_rows());
        limits::ROWS.check(len.try_into().unwrap_or(usize::MAX))?;
        let origin = Arc::new(Origin { label: format!("the index {}", quoted(scan.table_name)), csv: None });
        let decoder = Decoder::new(&self.rows, scan.wanted.to_vec());
        let batch = |first: u128| {
            let places = first..len.min(first + step);
            let column =
                |&column: &usize| (self.rows.index.table_type(column), decoder.chunk(&places, column));
            Batch {
                origin: origin.clone(),
                rows: (places.end - first) as usize,
                lines: vec![(0, first as u64 + 1)],
                columns: scan.wanted.iter().map(column).collect(),
                markings: vec![Marking::PLAIN; scan.wanted.len()],
            }
        };
        Ok((0..len.max(1)).step_by(step as usize).map(batch).collect())
    }
}

impl Sequence {
    /// How many of its rows suit one piece.
    pub(crate) fn piece_rows(&self) -> u128 {
        self.index.bounded_rows(BATCH_ROWS) as u128
    }

    /// Some columns of all its rows, as one piece.
    pub(crate) fn as_piece(self: &Arc<Self>, columns: BTreeSet<usize>) -> Frame {
        let decoder = Decoder::new(self, columns.iter().copied().collect());
        let column = |column: usize| {
            (
                column,
                FrameColumn::of_held(
                    self.index.table_type(column),
                    vec![decoder.chunk(&(0..self.len()), column)],
                ),
            )
        };
        Frame { lens: vec![self.len() as usize], columns: columns.into_iter().map(column).collect() }
    }
}

/// Reads the pieces of one table.
struct Decoder {
    rows: Arc<Sequence>,
    /// In ascending order.
    columns: Vec<usize>,
    /// Where all columns are read together, those of the last few pieces, by their first places.
    recent: Mutex<VecDeque<(u128, Vec<ArrayRef>)>>,
}

impl Decoder {
    fn new(rows: &Arc<Sequence>, columns: Vec<usize>) -> Arc<Self> {
        Arc::new(Self { rows: rows.clone(), columns, recent: Mutex::default() })
    }

    fn chunk(self: &Arc<Self>, places: &Range<u128>, column: usize) -> Held {
        Held::Deferred(Arc::new(IndexChunk { decoder: self.clone(), places: places.clone(), column }))
    }

    fn with_all_columns(&self, places: &Range<u128>) -> Result<Vec<ArrayRef>> {
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, arrays)) = recent().iter().find(|(first, _)| *first == places.start) {
            return Ok(arrays.clone());
        }
        let arrays = self.rows.index.table_arrays(&self.columns, &self.rows.stretches(places.clone())?)?;
        let mut recent = recent();
        recent.truncate(rayon::current_thread_index().map_or(0, |_| rayon::current_num_threads()));
        recent.push_front((places.start, arrays.clone()));
        Ok(arrays)
    }
}

struct IndexChunk {
    decoder: Arc<Decoder>,
    places: Range<u128>,
    column: usize,
}

impl Deferred for IndexChunk {
    fn read(&self, rows: Option<&[u32]>) -> Result<Chunk> {
        let Decoder { rows: sequence, columns, .. } = &*self.decoder;
        let (index, value_type) = (&sequence.index, sequence.index.table_type(self.column));
        let are_few =
            rows.is_some_and(|rows| rows.len() as u128 * ROWS_A_SEARCH < self.places.end - self.places.start);
        if !are_few && index.reads_whole_rows() {
            let arrays = self.decoder.with_all_columns(&self.places)?;
            let all = chunk_of(&arrays[columns.partition_point(|&own| own < self.column)], value_type)?;
            return Ok(if let Some(rows) = rows { all.gathered(rows) } else { all });
        }
        let mut stretches = sequence.stretches(self.places.clone())?;
        if let Some(rows) = rows {
            stretches = stretches_of(positions_within(&stretches, rows));
        }
        chunk_of(&index.table_arrays(&[self.column], &stretches)?[0], value_type)
    }

    fn summary(&self) -> Summary {
        let (index, rows) = (&self.decoder.rows.index, (self.places.end - self.places.start) as usize);
        let is_text = index.table_type(self.column).is_kept_as_text();
        let text_bytes = if is_text { index.most_text_bytes().min(USUAL_TEXT_BYTES) } else { 0 };
        // Even with no rows, its columns have firm types.
        let entry_bytes = (rows * (BYTES_AN_ENTRY + text_bytes)) as u64;
        Summary { rows, has_values: true, may_have_nulls: true, bounds: None, entry_bytes }
    }
}

/// Of an array that the index has made. Texts are not searched for repeats, but neighbours share an entry.
pub(crate) fn chunk_of(array: &ArrayRef, value_type: Type) -> Result<Chunk> {
    let Some(texts) = array.as_string_opt::<i32>() else {
        let (read_as, chunk) = arrow::chunk(array).map_err(Error::bad_source)?;
        return Ok(chunk.cast(read_as, value_type));
    };
    let mut entries = Strings::default();
    entries.text.reserve(texts.value_data().len());
    let mut previous = None;
    let id = |row: usize| {
        if texts.is_null(row) {
            return NULL;
        }
        if previous.replace(texts.value(row)) != Some(texts.value(row)) {
            entries.push(texts.value(row));
        }
        entries.ends.len() as u32 - 1
    };
    let ids = (0..texts.len()).map(id).collect();
    Ok(Chunk { entries: Entries::Texts(entries), ids })
}
