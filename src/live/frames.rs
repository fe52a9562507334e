//! Rows of the kept tables as the engine takes them.

use rayon::prelude::*;

use super::{schema::KeptColumn, tables::KeptTables};
use crate::{
    base::error::Result,
    format::rows::Cell,
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
        spill::{Held, Memory},
    },
    value::{TextBuffer, Type},
};

/// A piece that is read row by row has at most so many, and about so many bytes.
const ROWS_A_PIECE: usize = 1 << 16;
const BYTES_A_PIECE: usize = 1 << 22;

impl KeptTables {
    /// All rows of each table. Those of the file stay there until they are read.
    pub(crate) fn frames(&self, memory: &Memory) -> Result<Vec<Frame>> {
        let all_of = |number: usize| {
            let (table, mut frame) = (&self.tables[number], Frame::default());
            table.packed.file.expect_a_scan();
            for (rows, chunks) in table.packed.pieces_without(&table.removed()) {
                frame.append(self.piece(number, rows, chunks));
            }
            let added = Vec::from_iter(table.all_from(table.packed.rows));
            if !added.is_empty() || frame.lens.is_empty() {
                frame.append(self.frame(number, &added, memory)?);
            }
            Ok(frame)
        };
        (0..self.tables.len()).map(all_of).collect()
    }

    pub(super) fn frame(&self, number: usize, ids: &[u32], memory: &Memory) -> Result<Frame> {
        let (table, mut row) = (&self.tables[number], Vec::new());
        let (reader, step) = (table.reader(), ids.len() / 64 + 1);
        let len_of = |&id: &u32| {
            table.read_row(&reader, id, &mut row);
            row.len()
        };
        let longest = ids.iter().step_by(step).map(len_of).max().unwrap_or(0);
        let piece = |ids: &[u32]| {
            let (reader, buffer) = (table.reader(), TextBuffer::default());
            let chunk = |(slot, &value_type): (usize, &Type)| {
                memory
                    .hold(chunk_of(ids.iter().map(|&id| table.cell(&reader, id, slot, &buffer)), value_type))
            };
            let chunks = table.types.iter().enumerate().map(chunk).collect::<Result<_>>()?;
            reader.finish(self.piece(number, ids.len(), chunks))
        };
        let pieces = ids.par_chunks((BYTES_A_PIECE / longest.max(1)).clamp(1, ROWS_A_PIECE)).map(piece);
        let mut pieces = pieces.collect::<Result<Vec<Frame>>>()?.into_iter();
        let mut frame = pieces.next().map_or_else(|| piece(&[]), Ok)?;
        pieces.for_each(|own| frame.append(own));
        Ok(frame)
    }

    /// Of a chunk for each slot.
    fn piece(&self, number: usize, rows: usize, chunks: Vec<Held>) -> Frame {
        let column = |(column, chunk): (&KeptColumn, Held)| {
            let mut about = column.about();
            about.has_values |= chunk.has_values();
            (column.number, FrameColumn { about, chunks: vec![chunk] })
        };
        Frame {
            lens: vec![rows],
            columns: self.schema.tables[number].columns.iter().zip(chunks).map(column).collect(),
        }
    }
}

fn chunk_of<'c>(cells: impl Iterator<Item = Cell<'c>>, value_type: Type) -> Chunk {
    if value_type.is_kept_as_text() {
        return Chunk::of_texts(
            cells.map(|cell| if let Cell::Text(text) = cell { Some(text) } else { None }),
        );
    }
    Chunk::of_ordinals(&Vec::from_iter(
        cells.map(|cell| if let Cell::Ordinal(ordinal) = cell { Some(ordinal) } else { None }),
    ))
}
