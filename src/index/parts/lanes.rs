//! The search for many positions of a signed sum at once.
//!
//! One search is a chain of reads and of branches that cannot be predicted. Here each step is taken for all *lanes* before the next,
//! so the reads overlap, and every choice is a conditional move. A part that has no answer left for a lane drops out of its search.

use std::hint::select_unpredictable;

use super::{MOST_ROUNDS, Part, Parts, walk::Walk};
use crate::{
    base::work::simd::accelerated,
    format::{Field, Packed, Reader},
    index::{
        count::Count,
        lanes::LANES,
        search::{Bisection, Span, bisect_all},
    },
};

/// After this many guesses, every other round bisects.
const GUESSES: u32 = 8;
/// A pivot lies so many standard deviations nearer to the middle than the answer is expected, so that it cuts off the longer side.
const OVERSHOOT: f32 = 1.5;
/// Among fewer rows, it aims at the answer itself.
const FEWEST_ROWS_OVERSHOT: u32 = 16;

/// The search for the code of one variable in one answer.
#[derive(Clone, Copy, Default)]
struct Lane {
    /// Among so many answers, whose codes lie within these, in so many rows of all parts.
    position: u64,
    count: u64,
    least: u32,
    greatest: u32,
    rows: u32,
    /// The code at which those are being split, and the answers before it.
    pivot: u32,
    early: u64,
    is_early: bool,
}

/// One part, for the lanes in which it still has answers.
struct Walks<'a> {
    part: &'a Part,
    all: Vec<LaneWalk<'a>>,
    /// The places of those whose rows are still being narrowed.
    open: Vec<u32>,
}

struct LaneWalk<'a> {
    lane: usize,
    walk: Walk<'a, u64>,
    /// The rows that the variable is sought in, those of them that are left, and where the pivot splits those.
    whole: Span,
    left: Span,
    split: u32,
}

struct Search<'a> {
    reader: &'a Reader<'a>,
    lanes: [Lane; LANES],
    parts: Vec<Walks<'a>>,
    bisections: Vec<Bisection>,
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
        let parts = self
            .parts
            .iter()
            .map(|part| Walks { part, all: Vec::with_capacity(LANES), open: Vec::new() })
            .collect();
        let mut search = Search { reader, lanes: [Lane::default(); LANES], parts, bisections: Vec::new() };
        for positions in positions.chunks(LANES) {
            for (variable, codes) in codes.iter_mut().enumerate() {
                accelerated(
                    #[inline(always)]
                    || {
                        if variable == 0 {
                            search.begin(self, positions)
                        } else {
                            search.narrow(variable, positions.len())
                        }
                    },
                );
                codes.extend(search.lanes[..positions.len()].iter().map(|lane| lane.least));
            }
        }
    }
}

impl Search<'_> {
    /// Finds the first codes in the directory, and then their rows.
    #[inline(always)]
    fn begin(&mut self, parts: &Parts, positions: &[u128]) {
        let Self { reader, lanes, bisections, .. } = self;
        let start = |code: u32| parts.directory.get(reader, code.into());
        bisections.extend(
            (0..)
                .zip(positions)
                .map(|(lane, &own)| Bisection::new(lane, 1..parts.first_codes as u32, own as u64 + 1)),
        );
        bisect_all(bisections, (&parts.directory, reader), |lane, next| {
            lanes[lane as usize].least = next - 1
        });
        for (lane, &position) in lanes.iter_mut().zip(positions) {
            (lane.position, lane.count) =
                ((position as u64).minus(start(lane.least)), start(lane.least + 1).minus(start(lane.least)));
        }
        for Walks { part, all, .. } in &mut self.parts {
            let (mut root, mut firsts) = (Walk::new(part), [0; LANES]);
            let (whole, field) = (root.open(reader, 0), part.tree.places[0].field);
            let code = |row: u32| field.get(reader, row.into());
            seek_nearby((&field, reader), whole, &lanes[..positions.len()], bisections);
            bisect_all(bisections, (&Field::Packed(field), reader), |lane, row| firsts[lane as usize] = row);
            all.clear();
            for (lane, (&start, &Lane { least, .. })) in
                firsts.iter().zip(&lanes[..positions.len()]).enumerate()
            {
                let has_it = |row: u32| row < whole.end && code(row) == u64::from(least);
                if has_it(start) {
                    let rest = Span { start, least, ..whole };
                    let left = if has_it(start + 1) {
                        root.leading(reader, rest, least)
                    } else {
                        Span { end: start + 1, ..rest }
                    };
                    all.push(LaneWalk { lane, walk: root.clone(), whole, left, split: 0 });
                }
            }
        }
    }

    /// Finds the codes of the next variable.
    #[inline(always)]
    fn narrow(&mut self, variable: usize, len: usize) {
        let Self { reader, lanes, parts, bisections } = self;
        let lanes = &mut lanes[..len];
        lanes.iter_mut().for_each(Lane::forget_rows);
        for Walks { all, open, .. } in parts.iter_mut() {
            all.retain(|own| !own.left.is_empty());
            all.iter_mut().for_each(|own| own.walk.keep(reader, own.whole, own.left));
            for own in all.iter_mut() {
                own.whole = own.walk.open(reader, variable);
                own.left = own.whole;
                lanes[own.lane].add_rows(&own.left);
            }
            open.clear();
            open.extend(0..all.len() as u32);
        }
        for round in 0..MOST_ROUNDS {
            parts.iter_mut().for_each(|own| own.close_those_that_are_done(lanes));
            if parts.iter().all(|own| own.open.is_empty()) {
                break;
            }
            let mut searching = [0; LANES];
            let searching = places_where(&mut searching, lanes.iter().map(Lane::is_searching));
            searching.iter().for_each(|&at| lanes[at].choose_pivot(round));
            parts.iter_mut().for_each(|own| own.split(reader, variable, lanes, bisections));
            searching.iter().for_each(|&at| lanes[at].choose_side());
            parts.iter_mut().for_each(|own| own.keep_side(reader, lanes));
        }
        if lanes.iter().any(|lane| lane.least != lane.greatest) {
            lanes.iter_mut().for_each(|lane| lane.least = reader.broken());
        }
    }
}

/// Adds the search for each lane's code among the same rows. Where their codes are evenly spread, two guesses leave only a few.
#[inline(always)]
fn seek_nearby(
    (field, reader): (&Packed, &Reader<'_>),
    rows: Span,
    lanes: &[Lane],
    bisections: &mut Vec<Bisection>,
) {
    const NEAR: u32 = 3;
    let (last, code) =
        (rows.end.saturating_sub(1).max(rows.start), |row: u32| field.get(reader, row.into()) as u32);
    let rows_a_code = (last - rows.start) as f32 / rows.greatest.saturating_sub(rows.least).max(1) as f32;
    let mut guesses = [(rows.start, rows.least); LANES];
    for round in 0..2 {
        for ((row, own), lane) in guesses.iter_mut().zip(lanes) {
            *own = if round > 0 { code(*row) } else { *own };
            let step = (i64::from(lane.least) - i64::from(*own)) as f32 * rows_a_code;
            *row = i64::from(*row).saturating_add(step as i64).clamp(rows.start.into(), last.into()) as u32;
            field.prefetch(reader, (*row).into());
        }
    }
    bisections.extend((0..).zip(guesses).zip(lanes).map(|((id, (row, _)), lane)| {
        let (below, above) = (row.saturating_sub(NEAR).max(rows.start), row.saturating_add(NEAR).min(last));
        let start = select_unpredictable(code(below) < lane.least, below.saturating_add(1), rows.start);
        let end = select_unpredictable(code(above) >= lane.least, above, rows.end);
        Bisection::new(id, start..end, lane.least.into())
    }));
}

#[inline(always)]
fn places_where(room: &mut [usize; LANES], flags: impl Iterator<Item = bool>) -> &[usize] {
    let mut len = 0;
    for (at, flag) in flags.enumerate() {
        room[len % LANES] = at;
        len += usize::from(flag);
    }
    &room[..len]
}

impl Walks<'_> {
    #[inline(always)]
    fn close_those_that_are_done(&mut self, lanes: &[Lane]) {
        let mut len = 0;
        for at in 0..self.open.len() {
            let own = &self.all[self.open[at] as usize];
            self.open[len] = self.open[at];
            len += usize::from(!own.left.is_empty() & lanes[own.lane].is_searching());
        }
        self.open.truncate(len);
    }

    /// Finds the rows before each pivot, and adds their answers to the lane's.
    #[inline(always)]
    fn split(
        &mut self,
        reader: &Reader<'_>,
        variable: usize,
        lanes: &mut [Lane],
        bisections: &mut Vec<Bisection>,
    ) {
        let Self { part, all, open } = self;
        let field = part.tree.places[variable].field;
        bisections.extend(open.iter().map(|&at| {
            let own = &all[at as usize];
            Bisection::new(at, own.left.start..own.left.end, lanes[own.lane].pivot.into())
        }));
        bisect_all(bisections, (&Field::Packed(field), reader), |at, row| all[at as usize].split = row);
        for &at in open.iter() {
            let LaneWalk { lane, ref walk, left, split, .. } = all[at as usize];
            lanes[lane].early =
                lanes[lane].early.plus(walk.signed(walk.answers_between(reader, left.start..split)));
        }
    }

    #[inline(always)]
    fn keep_side(&mut self, reader: &Reader<'_>, lanes: &mut [Lane]) {
        for &at in &self.open {
            let LaneWalk { lane, walk, left, split, .. } = &mut self.all[at as usize];
            let (lane, row_before) = (&mut lanes[*lane], split.saturating_sub(1).max(left.start));
            let edge = walk
                .code(reader, select_unpredictable(lane.is_early, row_before, (*split).min(left.end - 1)));
            *left = select_unpredictable(
                lane.is_early,
                Span { end: *split, greatest: edge, ..*left },
                Span { start: *split, least: edge, ..*left },
            );
            lane.add_rows(left);
        }
    }
}

impl Lane {
    #[inline(always)]
    fn is_searching(&self) -> bool {
        self.least < self.greatest
    }

    #[inline(always)]
    fn forget_rows(&mut self) {
        (self.least, self.greatest, self.rows) = (u32::MAX, 0, 0);
    }

    #[inline(always)]
    fn add_rows(&mut self, span: &Span) {
        self.least = self.least.min(select_unpredictable(span.is_empty(), u32::MAX, span.least));
        self.greatest = self.greatest.max(select_unpredictable(span.is_empty(), 0, span.greatest));
        self.rows = self.rows.saturating_add(span.end.saturating_sub(span.start));
    }

    /// A code above the least, and up to the greatest.
    #[inline(always)]
    fn choose_pivot(&mut self, round: u32) {
        let (expected, rows) =
            ((self.position as i64 as f32 + 0.5) / self.count as i64 as f32, self.rows as f32);
        let margin = OVERSHOOT * (expected * (1.0 - expected) / rows).abs().sqrt() + 1.0 / rows;
        let margin = select_unpredictable(self.rows >= FEWEST_ROWS_OVERSHOT, margin, 0.0);
        let share = if round > GUESSES && round.is_multiple_of(2) {
            0.5
        } else {
            expected + margin.copysign(0.5 - expected)
        };
        let width = self.greatest - self.least;
        (self.pivot, self.early) =
            (self.least + ((share * (width as f32 + 1.0) + 0.5) as u32).clamp(1, width), 0);
    }

    #[inline(always)]
    fn choose_side(&mut self) {
        self.is_early = self.position < self.early;
        self.count = select_unpredictable(self.is_early, self.early, self.count.minus(self.early));
        self.position = self.position.minus(select_unpredictable(self.is_early, 0, self.early));
        self.forget_rows();
    }
}
