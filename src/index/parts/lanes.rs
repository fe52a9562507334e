//! The search for many positions of a signed sum at once, in [lanes](crate::index::lanes).
//!
//! Each round splits the rows of every part at a pivot, and keeps the side that has the position. A part that has no answer left
//! for a lane drops out of its search. Among many rows the first pivot is [aimed](super::aim), so that only a few codes are left to take off.

use std::hint::select_unpredictable;

use super::{MOST_ROUNDS, Parts, aim::aim, firsts::Firsts, pivot, walks::Walks};
use crate::{
    base::work::simd::accelerated,
    format::Reader,
    index::{
        count::Count,
        lanes::{LANES, LaneSet, Lanes, by_lane, gather_counts, gather_spans},
    },
};

/// With no more rows than this in any lane, aiming takes longer than the rounds that it saves.
const MOST_ROWS_UNAIMED: u32 = 32;

struct Search<'a> {
    reader: &'a Reader<'a>,
    parts: Vec<Walks<'a>>,
    /// Each lane wants a position among so many answers, whose codes lie within these.
    positions: Lanes<u64>,
    counts: Lanes<u64>,
    least: Lanes<u32>,
    greatest: Lanes<u32>,
}

impl Parts {
    /// Appends to the list of each variable its codes in the answers at these positions.
    pub(in crate::index) fn locate_all(
        &self,
        reader: &Reader<'_>,
        positions: &[u128],
        codes: &mut [Vec<u32>],
    ) {
        if !self.is_narrow {
            let mut answer = vec![0; self.variables];
            for &position in positions {
                self.locate(reader, position, &mut answer);
                codes.iter_mut().zip(&answer).for_each(|(codes, &code)| codes.push(code));
            }
            return;
        }
        let firsts = self.firsts(reader, positions.len());
        let mut search = Search {
            reader,
            parts: self.parts.iter().map(Walks::new).collect(),
            positions: [0; LANES],
            counts: [0; LANES],
            least: [0; LANES],
            greatest: [0; LANES],
        };
        for positions in positions.chunks(LANES) {
            for (variable, codes) in codes.iter_mut().enumerate() {
                accelerated(
                    #[inline(always)]
                    || match variable {
                        0 => search.begin(self, firsts, positions),
                        _ => search.narrow(variable, LaneSet::first(positions.len())),
                    },
                );
                codes.extend(&search.least[..positions.len()]);
            }
        }
    }
}

impl Search<'_> {
    /// Finds the first codes in the directory, and then their rows.
    #[inline(always)]
    fn begin(&mut self, parts: &Parts, firsts: Option<&Firsts>, positions: &[u128]) {
        let reader = self.reader;
        let wanted = by_lane(|lane| *positions.get(lane).unwrap_or(&positions[0]) as u64);
        let last = parts.first_codes as u32 - 1;
        let around =
            by_lane(|lane| firsts.map_or((0, last), |firsts| firsts.codes_around(wanted[lane], last)));
        let (mut codes, lasts) = (by_lane(|lane| around[lane].0), by_lane(|lane| around[lane].1));
        let widest = codes.iter().zip(lasts).fold(0, |widest, (first, last)| widest.max(last - first));
        for bit in (0..u32::BITS - widest.leading_zeros()).rev() {
            let later = by_lane(|lane| codes[lane].saturating_add(1 << bit).min(lasts[lane]));
            let starts = gather_counts::<u64>(&parts.directory, reader, &later);
            codes =
                by_lane(|lane| select_unpredictable(starts[lane] <= wanted[lane], later[lane], codes[lane]));
        }
        let (starts, ends) = gather_spans::<u64>(&parts.directory, reader, &codes);
        self.positions = by_lane(|lane| wanted[lane].minus(starts[lane]));
        self.counts = by_lane(|lane| ends[lane].minus(starts[lane]));
        self.least = codes;
        for (at, walks) in self.parts.iter_mut().enumerate() {
            walks.begin(
                reader,
                LaneSet::first(positions.len()),
                &codes,
                firsts.map(|firsts| &firsts.parts[at]),
            );
        }
    }

    /// Finds the codes of the next variable.
    #[inline(always)]
    fn narrow(&mut self, variable: usize, lanes: LaneSet) {
        let reader = self.reader;
        for walks in &mut self.parts {
            walks.go_on(reader, variable);
        }
        let mut open = self.find_bounds(lanes);
        for round in 0..MOST_ROUNDS {
            if open.is_empty() {
                return;
            }
            let is_aimed = round == 0 && self.parts.iter().any(|own| own.most_rows() > MOST_ROWS_UNAIMED);
            let pivots = if is_aimed {
                aim(&mut self.parts, reader, (&self.positions, &self.counts), (&self.least, &self.greatest))
            } else {
                self.pivots(open, round)
            };
            let mut early = [0; LANES];
            for walks in &mut self.parts {
                walks.split(reader, open, &pivots, is_aimed, &mut early);
            }
            let are_early = open.such_that(|lane| {
                let is_early = self.positions[lane] < early[lane];
                self.counts[lane] =
                    select_unpredictable(is_early, early[lane], self.counts[lane].minus(early[lane]));
                self.positions[lane] =
                    self.positions[lane].minus(select_unpredictable(is_early, 0, early[lane]));
                is_early
            });
            for walks in &mut self.parts {
                walks.keep_sides(are_early, open.without(are_early));
            }
            open = self.find_bounds(open);
        }
        self.least = [reader.broken(); LANES];
    }

    #[inline(always)]
    fn pivots(&self, lanes: LaneSet, round: u32) -> Lanes<u32> {
        let mut pivots = [0; LANES];
        for lane in lanes {
            let (position, count) = (self.positions[lane] as i64 as f64, self.counts[lane] as i64 as f64);
            pivots[lane] = pivot(self.least[lane], self.greatest[lane], position, count, round);
        }
        pivots
    }

    /// Finds the codes that are left, and returns those of the lanes that have several.
    #[inline(always)]
    fn find_bounds(&mut self, lanes: LaneSet) -> LaneSet {
        (self.least, self.greatest) = ([u32::MAX; LANES], [0; LANES]);
        for walks in &self.parts {
            walks.widen(&mut self.least, &mut self.greatest);
        }
        if !LaneSet::of(|lane| self.least[lane] > self.greatest[lane]).and(lanes).is_empty() {
            self.least = [self.reader.broken(); LANES];
            return LaneSet::default();
        }
        LaneSet::of(|lane| self.least[lane] < self.greatest[lane]).and(lanes)
    }
}
