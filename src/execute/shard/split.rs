//! Splitting a join until every shard fits: by ranges of the first key, and within one value of it by the next.

use std::ops::Range;

use super::{
    atom::{Atom, Marks},
    keys::Order,
    passes::Workplace,
    ranges::{RANGES, Ranges, marks_by_row},
    scatter::{Counts, scatter},
};
use crate::{
    base::{
        error::Result,
        text::quoted,
        work::{limits, observer::Observer},
    },
    table::{frame::Frame, spill::Memory},
};

// Tables far from the key are repeated in each shard that reaches them. These keep that from growing without end.
/// For what still does not fit after one split, as a multiple of what was split.
const MOST_GROWTH: u64 = 4;
/// For all shards, as a multiple of the input.
const MOST_REPETITION: u64 = RANGES as u64;
const HARMLESS_BYTES: u64 = 1 << 20;
const MOST_SHARDS: usize = 20_000;

/// The rows by part and atom, and the memory that working on them takes.
type Shard = (Vec<Vec<Frame>>, u64);
type Parts = Vec<Vec<Atom>>;
type PartMarks = Vec<Vec<Marks>>;

/// The shards in order, at least one, and how many keys tell them apart. Each takes at most `room` to build.
///
/// All are made before any is built, so that what cannot fit is refused early.
pub(crate) fn split(
    orders: &[Order<'_>],
    parts: Parts,
    room: u64,
    memory: &Memory,
    observer: &dyn Observer,
) -> Result<(Vec<Shard>, usize)> {
    let empty = parts.iter().map(|atoms| atoms.iter().map(|atom| atom.frame.rows_at([])).collect());
    let empty: Shard = (empty.collect::<Result<_>>()?, 0);
    let mut splitter = Splitter {
        orders,
        workplace: Workplace { memory, observer },
        room,
        allowance: MOST_REPETITION * (live_bytes(orders, &parts) + HARMLESS_BYTES),
        largest_range: None,
        shards: Vec::new(),
        depth: 1,
        obstacle: None,
    };
    splitter.split(parts, 0)?;
    if let Some(Obstacle { bytes, why }) = splitter.obstacle {
        // The shards may have been given only a share of what is free.
        let share = memory.free().max(1) as f64 / room.max(1) as f64;
        return Err(memory.refusal((bytes as f64 * share * 1.1) as u64, &why));
    }
    if splitter.shards.is_empty() {
        splitter.shards.push(empty);
    }
    Ok((splitter.shards, splitter.depth))
}

/// What so many rows of an atom of a part take.
fn bytes_of(orders: &[Order<'_>], parts: &Parts, (part, atom): (usize, usize), rows: u64) -> u64 {
    orders[part].footprints[atom].with_rows(&parts[part][atom].frame).bytes_of(rows)
}

fn live_bytes(orders: &[Order<'_>], parts: &Parts) -> u64 {
    let atoms =
        parts.iter().enumerate().flat_map(|(part, atoms)| (0..atoms.len()).map(move |atom| (part, atom)));
    atoms.map(|(part, atom)| bytes_of(orders, parts, (part, atom), parts[part][atom].live.rows)).sum()
}

/// The largest piece of the work that could not be split.
struct Obstacle {
    bytes: u64,
    why: String,
}

struct Splitter<'a> {
    orders: &'a [Order<'a>],
    workplace: Workplace<'a>,
    room: u64,
    /// What further shards may take together.
    allowance: u64,
    /// Of the first split. With that much room, there would be no other.
    largest_range: Option<u64>,
    shards: Vec<Shard>,
    depth: usize,
    obstacle: Option<Obstacle>,
}

/// The rows of all parts, marked with the ranges that need them.
struct Marked<'a> {
    orders: &'a [Order<'a>],
    parts: &'a Parts,
    marks: PartMarks,
    counts: Vec<Vec<Counts>>,
    /// `None` where rows are dealt out regardless of their values.
    ranges: Option<Ranges>,
}

impl Marked<'_> {
    fn has_answers(&self, part: usize, ranges: &Range<usize>) -> bool {
        self.counts[part].iter().all(|counts| counts.rows(ranges) > 0)
    }

    fn bytes(&self, ranges: &Range<usize>) -> u64 {
        let parts = (0..self.parts.len()).filter(|&part| self.has_answers(part, ranges));
        let atoms = parts.flat_map(|part| (0..self.parts[part].len()).map(move |atom| (part, atom)));
        atoms
            .map(|(part, atom)| {
                bytes_of(self.orders, self.parts, (part, atom), self.counts[part][atom].rows(ranges))
            })
            .sum()
    }

    /// Runs of ranges that fit together, and single ones that do not fit.
    fn merged(&self, room: u64) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for range in (0..RANGES).filter(|&range| self.bytes(&(range..range + 1)) > 0) {
            match runs.last_mut() {
                Some(run) if self.bytes(&(run.start..range + 1)) <= room => run.end = range + 1,
                _ => runs.push(range..range + 1),
            }
        }
        runs
    }

    fn scattered(&self, runs: &[Range<usize>], workplace: Workplace<'_>) -> Result<Vec<Parts>> {
        let mut shards: Vec<Parts> =
            runs.iter().map(|_| self.parts.iter().map(|_| Vec::new()).collect()).collect();
        for (part, (atoms, marks)) in self.parts.iter().zip(&self.marks).enumerate() {
            let bits = |run: &Range<usize>| {
                if self.has_answers(part, run) { run.clone().map(|range| 1 << range).sum() } else { 0 }
            };
            let wanted: Vec<u32> = runs.iter().map(bits).collect();
            for (atom, marks) in atoms.iter().zip(marks) {
                let copies = scatter(atom, marks, &wanted, workplace)?;
                shards.iter_mut().zip(copies).for_each(|(shard, copy)| shard[part].push(copy));
            }
        }
        Ok(shards)
    }
}

impl Splitter<'_> {
    /// The keys before `key` have one value each in these rows.
    fn split(&mut self, parts: Parts, key: usize) -> Result<()> {
        if self.shards.len() > MOST_SHARDS || self.allowance == 0 {
            self.give_up(
                self.largest_range.unwrap_or(0),
                "the shards would be too many, or repeat too many rows",
            );
            return Ok(());
        }
        let bytes = live_bytes(self.orders, &parts);
        if bytes <= self.room && parts.iter().flatten().all(|atom| atom.live.rows <= limits::ROWS.most as u64)
        {
            return self.add(parts, bytes);
        }
        if let Some(why) = self.why_not_by(key) {
            self.give_up(bytes, &why);
            return Ok(());
        }
        let Some((marks, ranges)) = self.marks(&parts, key)? else {
            self.give_up(bytes, "that is what a single answer takes");
            return Ok(());
        };
        let count = |(atoms, marks): (&Vec<Atom>, &Vec<Marks>)| {
            atoms.iter().zip(marks).map(|(atom, marks)| Counts::new(atom, marks, self.workplace)).collect()
        };
        let counts = parts.iter().zip(&marks).map(count).collect::<Result<_>>()?;
        let marked = Marked { orders: self.orders, parts: &parts, marks, counts, ranges };
        // Text is not spread evenly over the rows, so a little room is left.
        let runs = marked.merged(self.room.min(bytes - 1) / 16 * 15);
        let sizes = || runs.iter().map(|run| marked.bytes(run));
        let largest = sizes().max().unwrap_or(0);
        self.largest_range.get_or_insert(largest);
        if sizes().filter(|&size| size > self.room).sum::<u64>() > MOST_GROWTH * bytes + HARMLESS_BYTES {
            self.give_up(
                largest,
                "however the answers are split, each shard needs most of the rows of some table",
            );
            return Ok(());
        }
        self.depth = self.depth.max(key + 1);
        let is_settled = |run: &Range<usize>| {
            run.len() == 1 && marked.ranges.as_ref().is_some_and(|ranges| ranges.has_one_value(run.start))
        };
        let next_keys: Vec<usize> = runs.iter().map(|run| key + usize::from(is_settled(run))).collect();
        let shards = marked.scattered(&runs, self.workplace)?;
        drop(marked);
        drop(parts);
        shards.into_iter().zip(next_keys).try_for_each(|(shard, key)| self.split(shard, key))
    }

    fn why_not_by(&self, key: usize) -> Option<String> {
        if self.orders.iter().any(|order| order.is_of_an_index && !order.plan.elimination.halvings.is_empty())
        {
            return Some("comparisons on two columns need all their rows in one place".to_owned());
        }
        let first = &self.orders[0];
        let Some((own, _)) = first.keys.get(key) else {
            return (!first.splits_copies)
                .then(|| "that is what the rows behind a single answer take".to_owned());
        };
        let name = quoted(first.plan.query.name(own.variable));
        let spans = self.orders.iter().any(|order| order.holders(key).is_empty());
        spans.then(|| format!("the key {name} spans tables, so the rows cannot be split by it"))
    }

    fn marks(&self, parts: &Parts, key: usize) -> Result<Option<(PartMarks, Option<Ranges>)>> {
        if key >= self.orders[0].keys.len() {
            return Ok(marks_by_row(&parts[0], self.workplace)?.map(|marks| (vec![marks], None)));
        }
        let ranges = Ranges::new(self.orders, parts, key, self.workplace)?;
        let marks = self
            .orders
            .iter()
            .zip(parts)
            .map(|(order, atoms)| ranges.marks(order, atoms, key, self.workplace));
        Ok(Some((marks.collect::<Result<_>>()?, Some(ranges))))
    }

    /// The FDs that the plan relies on need not hold in rows that were left out, so those are dropped now.
    fn add(&mut self, parts: Parts, bytes: u64) -> Result<()> {
        let live = |atom: Atom| {
            if atom.live.rows == atom.frame.rows() as u64 {
                return Ok(atom.frame);
            }
            Ok(scatter(&atom, &atom.live, &[1], self.workplace)?.swap_remove(0).frame)
        };
        let shard = parts.into_iter().map(|atoms| atoms.into_iter().map(live).collect());
        self.shards.push((shard.collect::<Result<_>>()?, bytes));
        self.allowance = self.allowance.saturating_sub(bytes);
        Ok(())
    }

    fn give_up(&mut self, bytes: u64, why: &str) {
        if self.obstacle.as_ref().is_none_or(|obstacle| obstacle.bytes < bytes) {
            self.obstacle = Some(Obstacle { bytes, why: why.to_owned() });
        }
    }
}
