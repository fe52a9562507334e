//! The value of a window function at each place of its order.

use std::{collections::BinaryHeap, ops::Range};

use super::{
    aggregates::aggregate,
    frames::Frames,
    sorted::{Cells, NO_ORDINAL, Results, Sorted, Spot},
};
use crate::{
    base::error::Result,
    query::window::{Which, WindowCall, WindowFunction},
    table::chunk::{Chunk, NULL},
    value::{
        Type,
        ranking::{Ranking, Standing},
    },
};

/// `query` is for pointing at a failure.
pub(super) fn results(
    sorted: &Sorted<'_>,
    call: &WindowCall,
    interpolates_as_float: bool,
    query: &str,
) -> Result<Results> {
    let frames = Frames::new(sorted, call)?;
    match &call.function {
        &WindowFunction::Ranking(ranking) => Ok(ranks(sorted, ranking)),
        &WindowFunction::Pick { value, among, which } => picked(sorted, &frames, value, among, which),
        WindowFunction::Aggregate(own) => aggregate(sorted, &frames, own, interpolates_as_float, query),
    }
}

fn ranks(sorted: &Sorted<'_>, ranking: Ranking) -> Results {
    let value_type = ranking.result_type();
    let ordinal = |spot: Spot<'_>| {
        let Range { start, end } = spot.partition();
        let within = |place: usize| (place - start) as u128;
        let standing = Standing {
            rows_before: within(spot.place),
            rows_before_peers: within(spot.groups[spot.group] as usize),
            rows_with_peers: within(spot.groups[spot.group + 1] as usize),
            groups_before: spot.group as u128,
            all_rows: within(end),
        };
        value_type.ordinal(&ranking.of(&standing)).unwrap_or(NO_ORDINAL)
    };
    match value_type {
        Type::Integer => Results::of_counts(sorted.map(|| (), |(), spot| ordinal(spot) as u32), sorted.len()),
        _ => Results::new(value_type, Cells::Ordinals(sorted.map(|| (), |(), spot| ordinal(spot)))),
    }
}

/// The places that count for a pick, numbered through.
enum Candidates {
    All,
    /// For each place and one more, how many come before it.
    Some {
        places: Vec<u32>,
        before: Vec<u32>,
    },
}

impl Candidates {
    fn with_values(ids: &[u32]) -> Self {
        let (mut places, mut before) = (Vec::new(), Vec::with_capacity(ids.len() + 1));
        for (place, &id) in (0..).zip(ids) {
            before.push(places.len() as u32);
            places.extend((id != NULL).then_some(place));
        }
        before.push(places.len() as u32);
        Self::Some { places, before }
    }

    /// Of those among some places, the one that has so many others before it, or after it.
    #[inline]
    fn nth(&self, among: Range<usize>, others: u64, from_end: bool) -> Option<usize> {
        let nth = |mut all: Range<usize>| {
            if from_end { all.nth_back(others as usize) } else { all.nth(others as usize) }
        };
        match self {
            Self::All => nth(among),
            Self::Some { places, before } => {
                nth(before[among.start] as usize..before[among.end] as usize).map(|at| places[at] as usize)
            }
        }
    }
}

/// The least ids of a partition so far.
#[derive(Default)]
struct Least(BinaryHeap<u32>);

impl Least {
    /// Takes in the id of one more place, and returns the one that has so many others before it.
    fn after(&mut self, spot: Spot<'_>, id: Option<u32>, others: usize) -> u32 {
        if spot.place == spot.partition().start {
            self.0.clear();
        }
        if self.0.len() <= others {
            self.0.extend(id);
        } else if let (Some(id), Some(mut greatest)) = (id, self.0.peek_mut())
            && id < *greatest
        {
            *greatest = id;
        }
        if self.0.len() > others { self.0.peek().copied().unwrap_or(NULL) } else { NULL }
    }
}

fn picked(
    sorted: &Sorted<'_>,
    frames: &Frames,
    value: usize,
    among: Option<usize>,
    which: Which,
) -> Result<Results> {
    let Chunk { entries, ids } = match which {
        Which::Least(_) => sorted.ranked_column(value)?,
        _ => sorted.column(value)?,
    };
    let candidates = match among {
        None => Candidates::All,
        Some(column) if column == value => Candidates::with_values(&ids),
        Some(column) => Candidates::with_values(&sorted.column(column)?.ids),
    };
    let id = |(last, least): &mut (Range<usize>, Least), spot: Spot<'_>| {
        let place = match which {
            Which::Offset(0) => Some(spot.place),
            Which::Offset(rows @ 1..) => {
                candidates.nth(spot.place + 1..spot.partition().end, rows as u64 - 1, false)
            }
            Which::Offset(rows) => {
                candidates.nth(spot.partition().start..spot.place, rows.unsigned_abs() - 1, true)
            }
            Which::Nth(others) => candidates.nth(frames.at(spot, last), others, false),
            Which::Last => candidates.nth(frames.at(spot, last), 0, true),
            Which::Least(others) => {
                let own = candidates.nth(spot.place..spot.place + 1, 0, false).map(|place| ids[place]);
                return least.after(spot, own, others as usize);
            }
        };
        place.map_or(NULL, |place| ids[place])
    };
    let ids = sorted.map(Default::default, id);
    Ok(Results::of_ids(&sorted.table.columns[&value], entries, ids))
}
