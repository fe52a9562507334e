//! Splitting tables by ranges of some columns, until the rows of each range fit in memory.

use std::{cmp::Ordering, ops::Range};

use rayon::prelude::*;

use super::{
    frame::{Frame, FrameColumn, Read},
    spill::Memory,
};
use crate::{
    base::{error::Result, work::observer::Observer},
    value::{Direction, Value, expr::datum::Datum},
};

const SAMPLE_ROWS: usize = 2048;
/// More would leave each range few rows of a piece.
const MOST_BORDERS: u64 = 63;

/// The values of the columns in one row.
type Row = Vec<Datum<'static>>;

pub(crate) struct Ranging<'a> {
    /// The tables are split by these columns, which have the same types in all.
    pub columns: Range<usize>,
    /// The memory that working on a table takes.
    pub bytes_of: fn(&Frame) -> u64,
    pub room: u64,
    pub memory: &'a Memory,
    pub observer: &'a dyn Observer,
}

impl Ranging<'_> {
    /// For each range in ascending order, its rows of each table. There is at least one range.
    ///
    /// A range is too large only if all its rows agree in the columns.
    pub(crate) fn split(&self, tables: Vec<Frame>) -> Result<Vec<Vec<Frame>>> {
        let bytes: u64 = tables.iter().map(self.bytes_of).sum();
        if bytes <= self.room || self.columns.is_empty() || tables.iter().all(|table| table.rows() == 0) {
            return Ok(vec![tables]);
        }
        let borders = self.borders(&tables, (2 * bytes / self.room.max(1)).min(MOST_BORDERS) as usize)?;
        // Each border is a range by itself, so that every other range has fewer values than the whole.
        let mut ranges: Vec<Vec<Frame>> = vec![Vec::new(); 2 * borders.len() + 1];
        for table in tables {
            let range_of_rows = |piece: usize| {
                self.observer.keep_going()?;
                let read = table.read_piece(piece, self.columns.clone())?;
                Ok((0..table.lens[piece]).map(|row| self.range_of(&borders, &table, &read, row)).collect())
            };
            let pieces = scattered(&table, ranges.len(), range_of_rows, self.memory)?;
            ranges.iter_mut().zip(pieces).for_each(|(range, own)| range.push(own));
        }
        let mut fitting = Vec::new();
        for (at, range) in ranges.into_iter().enumerate() {
            match range {
                _ if range.iter().all(|table| table.rows() == 0) => {}
                _ if at % 2 == 1 => fitting.push(range),
                _ => fitting.extend(self.split(range)?),
            }
        }
        Ok(fitting)
    }

    /// Up to `most` rows that part a sample evenly, in ascending order.
    fn borders(&self, tables: &[Frame], most: usize) -> Result<Vec<Row>> {
        let step = tables.iter().map(Frame::rows).sum::<usize>().div_ceil(SAMPLE_ROWS);
        let mut sample: Vec<Row> = Vec::new();
        for table in tables {
            for (piece, &len) in table.lens.iter().enumerate() {
                let read = table.read_piece(piece, self.columns.clone())?;
                let row = |row: usize| self.values(table, &read, row).map(Datum::owning).collect();
                sample.extend((0..len).step_by(step).map(row));
            }
        }
        let compare = |a: &Row, b: &Row| compared(a, b.iter().map(Datum::value));
        sample.sort_by(compare);
        let mut borders: Vec<Row> =
            (1..=most).map(|at| sample[at * sample.len() / (most + 1)].clone()).collect();
        borders.dedup_by(|a, b| compare(a, b).is_eq());
        Ok(borders)
    }

    fn values<'r>(
        &self,
        table: &'r Frame,
        read: &'r Read<'_>,
        row: usize,
    ) -> impl Iterator<Item = Value<'r>> {
        self.columns
            .clone()
            .map(move |column| read[&column].value(row, table.columns[&column].about.value_type))
    }

    /// Odd ranges are the borders, and even ones lie between them.
    fn range_of(&self, borders: &[Row], table: &Frame, read: &Read<'_>, row: usize) -> usize {
        let values: smallvec::SmallVec<[Value<'_>; 4]> = self.values(table, read, row).collect();
        match borders.binary_search_by(|border| compared(border, values.iter().copied())) {
            Ok(border) => 2 * border + 1,
            Err(next_border) => 2 * next_border,
        }
    }
}

fn compared<'a>(row: &Row, other: impl Iterator<Item = Value<'a>>) -> Ordering {
    let mut orderings =
        row.iter().zip(other).map(|(own, other)| Direction::default().compare(&own.value(), &other));
    orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}

/// A table for each piece, where the pieces ascend in a column with no NULL, as those of a sorted file do.
///
/// The rows of one value all go to the last piece that has it, so each table has a range of the column to itself.
pub(crate) fn ascending_pieces(table: &Frame, column: usize, memory: &Memory) -> Result<Option<Vec<Frame>>> {
    let pieces: Vec<usize> = (0..table.lens.len()).filter(|&piece| table.lens[piece] > 0).collect();
    let Some(chunks) = table.columns.get(&column).map(|own| &own.chunks).filter(|_| pieces.len() > 1) else {
        return Ok(None);
    };
    let mut bounds: Vec<(i128, i128)> = Vec::new();
    for &piece in &pieces {
        match chunks[piece].read()?.bounds() {
            Some((least, most))
                if !chunks[piece].may_have_nulls()
                    && bounds.last().is_none_or(|&(_, last)| last <= least) =>
            {
                bounds.push((least, most));
            }
            _ => return Ok(None),
        }
    }
    let mut ranges = vec![Frame::default(); pieces.len()];
    for (at, &piece) in pieces.iter().enumerate() {
        let (_, most) = bounds[at];
        let last = bounds.partition_point(|&(least, _)| least <= most) - 1;
        if last == at {
            ranges[at].append(table.piece(piece));
            continue;
        }
        let sides = |_| {
            let chunk = chunks[piece].read()?;
            Ok(chunk.ids.iter().map(|&id| usize::from(chunk.entries.ordinal(id) == Some(most))).collect())
        };
        for (range, rows) in [at, last].into_iter().zip(scattered(&table.piece(piece), 2, sides, memory)?) {
            ranges[range].append(rows);
        }
    }
    Ok(Some(ranges))
}

/// `count` tables, each with the rows that `destinations` sends there. That is given a piece, and answers by row.
pub(crate) fn scattered(
    table: &Frame,
    count: usize,
    destinations: impl Fn(usize) -> Result<Vec<usize>> + Sync,
    memory: &Memory,
) -> Result<Vec<Frame>> {
    let empty = table.rows_at([])?;
    let scatter_piece = |piece: usize| {
        let mut rows: Vec<Vec<u32>> = vec![Vec::new(); count];
        (0..).zip(destinations(piece)?).for_each(|(row, destination)| rows[destination].push(row));
        let mut pieces: Vec<(usize, Frame)> = (0..count)
            .filter(|&at| !rows[at].is_empty())
            .map(|at| (at, Frame { lens: vec![rows[at].len()], ..Frame::default() }))
            .collect();
        for (&number, column) in &table.columns {
            let chunk = column.chunks[piece].read()?;
            for (at, frame) in &mut pieces {
                let chunks = vec![memory.hold(chunk.gathered(&rows[*at]))?];
                frame.columns.insert(number, FrameColumn { about: column.about, chunks });
            }
        }
        Ok(pieces)
    };
    let mut tables = vec![empty; count];
    for pieces in (0..table.lens.len()).into_par_iter().map(scatter_piece).collect::<Result<Vec<_>>>()? {
        pieces.into_iter().for_each(|(at, piece)| tables[at].append(piece));
    }
    Ok(tables)
}
