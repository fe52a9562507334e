//! A Parquet file as slices of its row groups, whose columns are decoded only when they are needed.

use std::sync::Arc;

use rayon::prelude::*;

use super::{
    Content, ParquetFile, Slice,
    column::{KeptFile, StoredColumn},
};
use crate::{
    base::{error::Result, work::observer::Observer},
    table::{
        source::{batch::Batch, structs::ColumnPath},
        spill::{Held, Memory},
    },
};

/// Each slice of a row group decodes its dictionary again, so a row group of the usual size is one.
const MOST_ROWS_A_SLICE: usize = 1 << 20;
/// What filtering, joining and grouping take for each row of a slice, beside its columns.
const WORKING_BYTES_A_ROW: u64 = 64;
/// The footers of a table of very many files may take one part in so many of the memory.
const FOOTERS_SHARE: u64 = 4;

impl ParquetFile {
    /// A batch for each slice. Only the columns whose types depend on their values are read now.
    ///
    /// `None` unless the file can be opened again, its footer can be kept, and a thread can hold a slice within `room`.
    pub(in crate::table::source) fn slices(
        &self,
        wanted: &[ColumnPath],
        room: u64,
        memory: &Memory,
        observer: &dyn Observer,
    ) -> Result<Option<Vec<Batch<Held>>>> {
        let footer = self.metadata.metadata();
        let fits = footer.row_groups().iter().enumerate().all(|(at, group)| {
            let Ok(rows) = u32::try_from(group.num_rows()) else { return false };
            let working_bytes = WORKING_BYTES_A_ROW * u64::from(rows).min(MOST_ROWS_A_SLICE as u64);
            self.decoded_bytes(at, wanted).saturating_add(working_bytes) <= room
        });
        let claim = memory.claim_within(footer.memory_size() as u64, memory.room() / FOOTERS_SHARE);
        match (&self.content, claim) {
            (Content::File(path), Some(claim)) if fits => {
                let kept = KeptFile { file: self.clone(), path: path.clone(), _claim: claim };
                self.batches(Arc::new(kept), wanted, memory, observer).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn batches(
        &self,
        file: Arc<KeptFile>,
        wanted: &[ColumnPath],
        memory: &Memory,
        observer: &dyn Observer,
    ) -> Result<Vec<Batch<Held>>> {
        let empty = self.empty_batch(wanted)?;
        let mut slices = Vec::new();
        for (group, first_row) in self.row_groups()? {
            let rows = self.metadata.metadata().row_group(group).num_rows() as usize;
            let len = rows.div_ceil(rows.div_ceil(MOST_ROWS_A_SLICE).max(1)).max(1);
            let slice = |start: usize| Slice { group, rows: start..rows.min(start + len), first_row };
            slices.extend((0..rows).step_by(len).map(slice));
        }
        let leaves: Vec<Option<usize>> = wanted.iter().map(|path| self.deferrable_leaf(path)).collect();
        let batch = |slice: &Slice| {
            observer.keep_going()?;
            let mut columns = Vec::new();
            for ((path, leaf), &(value_type, _)) in wanted.iter().zip(&leaves).zip(&empty.columns) {
                columns.push(
                    match leaf.and_then(|leaf| StoredColumn::new(&file, (path, value_type), leaf, slice)) {
                        Some(stored) => (value_type, Held::Deferred(Arc::new(stored))),
                        None => self
                            .read_slice(slice, std::slice::from_ref(path))?
                            .held(memory)?
                            .columns
                            .swap_remove(0),
                    },
                );
            }
            Ok(Batch {
                origin: empty.origin.clone(),
                rows: slice.rows.len(),
                lines: vec![(0, slice.first_row + slice.rows.start as u64 + 1)],
                columns,
                markings: empty.markings.clone(),
            })
        };
        let batches: Vec<Result<Batch<Held>>> = slices.par_iter().map(batch).collect();
        [empty.held(memory)].into_iter().chain(batches).collect()
    }
}
