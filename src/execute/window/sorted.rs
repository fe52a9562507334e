//! The rows of a table in the order of a window, with its partitions and its groups of peers.

use std::ops::Range;

use rayon::prelude::*;

use crate::{
    base::{error::Result, work::limits},
    execute::relation::{Domain, PARALLEL_ROWS, Relation, gather, scatter, sort_codes},
    query::window::{ColumnKey, WindowCall},
    table::{
        chunk::{Chunk, Entries},
        frame::{Frame, FrameColumn},
        spill::{Held, Memory},
    },
    value::{Direction, Type, expr::subtype::Subtype},
};

/// What stands for NULL among ordinals. No type has this one.
pub(super) const NO_ORDINAL: i128 = i128::MIN;

pub(super) struct Sorted<'a> {
    pub table: &'a Frame,
    /// The table's row at each place. Ties are in the table's order.
    rows: Vec<u32>,
    /// The inverse of `rows`.
    places: Vec<u32>,
    /// Where each partition starts, and then the length.
    partitions: Vec<u32>,
    /// The same for the groups of peers.
    groups: Vec<u32>,
}

/// One place in the order.
#[derive(Clone, Copy)]
pub(super) struct Spot<'a> {
    pub place: usize,
    /// Where each group of peers in its partition starts, and then where that ends.
    pub groups: &'a [u32],
    pub group: usize,
}

/// A function's value at each place.
pub(super) struct Results {
    pub value_type: Type,
    pub subtype: Subtype,
    pub cells: Cells,
}

pub(super) enum Cells {
    Ids(Chunk),
    Ordinals(Vec<i128>),
}

impl Spot<'_> {
    #[inline]
    pub(super) fn partition(&self) -> Range<usize> {
        self.groups[0] as usize..self.groups[self.groups.len() - 1] as usize
    }
}

impl<'a> Sorted<'a> {
    pub(super) fn new(table: &'a Frame, call: &WindowCall, tie_breakers: &[ColumnKey]) -> Result<Self> {
        limits::ROWS.check(table.rows())?;
        let mut keys = Relation { len: table.rows(), ..Relation::default() };
        let mut add = |columns: &[ColumnKey]| -> Result<usize> {
            for &(column, direction) in columns {
                for codes in sort_codes(&table.columns[&column], direction)? {
                    keys.push_column(keys.columns.len(), codes);
                }
            }
            Ok(keys.columns.len())
        };
        let of_partition =
            add(&Vec::from_iter(call.partition.iter().map(|&own| (own, Direction::default()))))?;
        let of_peers = add(&call.order)?;
        add(tie_breakers)?;
        let rows =
            if keys.is_sorted() { (0..keys.len as u32).collect() } else { keys.sorted_rows(&keys.variables) };
        let mut places = vec![0; rows.len()];
        rayon::join(
            || keys.select(&rows),
            || scatter(&Vec::from_iter(0..rows.len() as u32), &rows, &mut places),
        );
        Ok(Self {
            table,
            partitions: keys.run_starts(of_partition),
            groups: keys.run_starts(of_peers),
            rows,
            places,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// A column in this order.
    pub(super) fn column(&self, column: usize) -> Result<Chunk> {
        let chunks = self.table.columns[&column].chunks.par_iter().cloned().map(Held::into_chunk);
        let Chunk { entries, ids } = Chunk::concatenated(chunks.collect::<Result<_>>()?);
        Ok(Chunk { entries, ids: gather(&ids, &self.rows) })
    }

    /// The same with entries that ascend, so that equal values have one id.
    pub(super) fn ranked_column(&self, column: usize) -> Result<Chunk> {
        let FrameColumn { about, chunks } = &self.table.columns[&column];
        let (domain, codes) = Domain::encode(about.value_type, Direction::default(), vec![chunks.clone()])?;
        Ok(domain.chunk(&gather(&codes[0], &self.rows), about.value_type))
    }

    /// Does some work at each place. One state sees all of a partition in order, and may have seen others before.
    pub(super) fn map<S, T: Copy + Default + Send>(
        &self,
        state: impl Fn() -> S + Send + Sync,
        work: impl Fn(&mut S, Spot<'_>) -> T + Send + Sync,
    ) -> Vec<T> {
        let mut results = vec![T::default(); self.len()];
        let (mut rest, mut partitions) = (&mut results[..], &self.partitions[..]);
        let mut tasks = Vec::new();
        while partitions.len() > 1 {
            let few = partitions.partition_point(|&start| ((start - partitions[0]) as usize) < PARALLEL_ROWS);
            let last = few.min(partitions.len() - 1);
            let room = rest.split_off_mut(..(partitions[last] - partitions[0]) as usize).unwrap_or_default();
            tasks.push((&partitions[..=last], room));
            partitions = &partitions[last..];
        }
        tasks.into_par_iter().for_each_init(state, |state, (partitions, room)| {
            let mut later = &self.groups[self.groups.partition_point(|&start| start < partitions[0])..];
            for &end in &partitions[1..] {
                let count = later.iter().position(|&start| start == end).unwrap_or(0);
                let groups = &later[..=count];
                for group in 0..count {
                    for place in groups[group] as usize..groups[group + 1] as usize {
                        room[place - partitions[0] as usize] = work(state, Spot { place, groups, group });
                    }
                }
                later = &later[count..];
            }
        });
        results
    }

    /// The results as a column of the table.
    pub(super) fn restored(&self, results: &Results, memory: &Memory) -> Result<FrameColumn> {
        let mut rest = &self.places[..];
        let pieces: Vec<&[u32]> =
            self.table.lens.iter().map(|&len| rest.split_off(..len).unwrap_or_default()).collect();
        let chunk = |places: &[u32]| match &results.cells {
            Cells::Ids(all) => all.entries.only_those_of(gather(&all.ids, places)),
            Cells::Ordinals(all) => of_ordinals(gather(all, places)),
        };
        let chunks =
            pieces.into_par_iter().map(|places| memory.hold(chunk(places))).collect::<Result<_>>()?;
        Ok(FrameColumn::of_held(results.value_type, chunks).with_subtype(results.subtype))
    }
}

impl Results {
    pub(super) fn new(value_type: Type, cells: Cells) -> Self {
        Self { value_type, subtype: Subtype::Plain, cells }
    }

    /// None is more than `most`.
    pub(super) fn of_counts(counts: Vec<u32>, most: usize) -> Self {
        let entries = Entries::Range { min: 0, len: most as u32 + 1 };
        Self::new(Type::Integer, Cells::Ids(Chunk { entries, ids: counts }))
    }

    /// Values of a column.
    pub(super) fn of_ids(column: &FrameColumn, entries: Entries, ids: Vec<u32>) -> Self {
        let cells = Cells::Ids(Chunk { entries, ids });
        Self { value_type: column.about.value_type, subtype: column.about.subtype, cells }
    }
}

fn of_ordinals(ordinals: Vec<i128>) -> Chunk {
    if !ordinals.contains(&NO_ORDINAL) {
        return Chunk::of_numbers(ordinals);
    }
    let mut known = Vec::new();
    let row = |&ordinal: &i128| {
        if ordinal == NO_ORDINAL {
            return u32::MAX;
        }
        known.push(ordinal);
        known.len() as u32 - 1
    };
    let rows = ordinals.iter().map(row).collect();
    Chunk::of_numbers(known).picked(rows)
}
