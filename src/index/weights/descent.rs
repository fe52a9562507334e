//! Going down a tree with its weights beside its counts: from positions to the line, and from points of the line to positions.

use std::{hint::select_unpredictable, ops::Range};

use smallvec::SmallVec;

use super::{
    Spot, WeighedTree, Weight,
    fences::Fences,
    layer::{Ends, WeighedLayer, before},
};
use crate::{
    base::work::simd::accelerated,
    format::{Reader, amount::Limbs},
    index::{count::Count, lanes::LANES, layer::Descent},
};

/// So many points at once are worth making fences for.
const MANY_POINTS: usize = 1024;

/// The answers that have one row in each of some first layers. All draws from among them can start here.
#[derive(Clone)]
pub(in crate::index) struct Entered<W: Weight> {
    rows: Rows,
    state: State<W>,
}

/// One of each layer. They are moved for every group, so few lie in place.
type Rows = SmallVec<[u32; 4]>;

/// The answers that agree with the rows picked so far.
#[derive(Clone, Copy, Default)]
struct State<W: Weight> {
    /// The weight of those before them, and their own.
    before: W,
    weight: W,
    /// Its position is that of the first of them.
    counts: Descent<W::Count>,
}

/// Room for the draws that go down together.
#[derive(Default)]
pub(in crate::index) struct Lanes<W: Weight> {
    lanes: Vec<Lane<W>>,
    picked: Vec<[u32; LANES]>,
}

#[derive(Clone, Copy, Default)]
struct Lane<W: Weight> {
    state: State<W>,
    pointer: u64,
    /// The weight of all that completes an answer outside the layer.
    factor: W,
    /// The first item of the list that is searched, and the search for the one that covers `target`.
    first_of_list: u64,
    end_of_list: u64,
    found: u64,
    len: u64,
    target: W,
    /// What a weight in that list is less than in the bucket or view.
    shift: W,
}

impl<W: Weight> State<W> {
    /// Keeps the answers with a row, which spans these weights of what the pointer leads to.
    #[inline(always)]
    fn pick(
        &mut self,
        (own, reader): (&WeighedLayer, &Reader<'_>),
        (pointer, row): (u64, u32),
        span: Range<W>,
        factor: W,
    ) {
        self.before = self.before.plus(span.start.times(factor));
        self.weight = span.end.minus(span.start).times(factor);
        own.layer.enter_by_row(reader, pointer, row, &mut self.counts);
        self.counts.position = self.counts.position.plus(own.layer.pick(reader, row, &mut self.counts));
    }

    #[inline(always)]
    fn span(&self) -> Range<W> {
        self.before..self.before.plus(self.weight)
    }
}

impl WeighedTree {
    pub(in crate::index) fn root<W: Weight>(&self) -> Entered<W> {
        let state = State {
            before: W::default(),
            weight: W::of_wide(self.total),
            counts: Descent::new(self.count, 0),
        };
        Entered { rows: Rows::new(), state }
    }

    /// The layers in which the answers at these positions all agree, and where they lie on the line. There must be one.
    pub(in crate::index) fn enter<W: Weight>(
        &self,
        reader: &Reader<'_>,
        positions: &Range<u128>,
    ) -> (Entered<W>, Range<W>) {
        let [first, last] =
            [positions.start, positions.end - 1].map(|position| self.rows_at::<W::Count>(reader, position));
        let mut entered = self.root::<W>();
        let shared = first.iter().zip(&last).position(|(a, b)| a != b).unwrap_or(first.len());
        self.follow(reader, &mut entered, &first[..shared]);
        let edge = |rows: &[u32], position: u128| {
            let (mut own, whole) = (entered.clone(), entered.state.counts);
            let (start, count): (u128, u128) = (whole.position.into(), whole.answers.into());
            match position.wrapping_sub(start) {
                0 => return own.state.before,
                into if into == count => return own.state.span().end,
                _ => self.follow(reader, &mut own, rows),
            }
            let State { before, weight, counts } = own.state;
            let copies = W::of(position.wrapping_sub(counts.position.into()));
            before.plus(weight.over(W::of_count(counts.answers)).times(copies))
        };
        let span = edge(&first, positions.start)..edge(&last, positions.end);
        (entered, span)
    }

    fn rows_at<C: Count>(&self, reader: &Reader<'_>, position: u128) -> Rows {
        let (mut rows, mut descent) =
            (Rows::from_elem(0, self.layers.len()), Descent::<C>::new(self.count, position));
        for (at, WeighedLayer { layer, .. }) in self.layers.iter().enumerate() {
            layer.enter_by_position(reader, layer.pointer(reader, rows[layer.parent]), &mut descent);
            let target = descent.target();
            rows[at] = layer.descend(reader, layer.candidates(reader, target), target, &mut descent);
        }
        rows
    }

    /// Enters those of some rows of the first layers that it has not yet.
    fn follow<W: Weight>(&self, reader: &Reader<'_>, entered: &mut Entered<W>, rows: &[u32]) {
        for (own, &row) in self.layers.iter().zip(rows).skip(entered.rows.len()) {
            let pointer = own.layer.pointer(reader, rows[own.layer.parent]);
            let factor = entered.state.weight.over(own.weight_of(reader, pointer));
            let span = own.weight_before(reader, pointer, row)
                ..own.weight_before(reader, pointer, row.saturating_add(1));
            entered.state.pick((own, reader), (pointer, row), span, factor);
            entered.rows.push(row);
        }
    }

    /// Appends the answer at each of these points, which lie among those that are entered.
    ///
    /// Each step is taken for many points before the next, so that their cache misses overlap.
    pub(in crate::index) fn locate<W: Weight>(
        &self,
        reader: &Reader<'_>,
        (entered, Lanes { lanes, picked }): (&Entered<W>, &mut Lanes<W>),
        points: &[W],
        spots: &mut Vec<Spot<W>>,
    ) {
        picked.resize(self.layers.len(), [0; LANES]);
        if points.len() >= MANY_POINTS {
            self.layers.iter().for_each(|own| own.put_up_fences(reader));
        }
        for points in points.chunks(LANES) {
            lanes.clear();
            lanes.resize(points.len(), Lane { state: entered.state, ..Lane::default() });
            for (at, own) in self.layers.iter().enumerate().skip(entered.rows.len()) {
                let entered_row = entered.rows.get(own.layer.parent);
                for (lane, row) in lanes.iter_mut().zip(&picked[own.layer.parent]) {
                    lane.pointer = own.layer.pointer(reader, *entered_row.unwrap_or(row));
                }
                accelerated(
                    #[inline(always)]
                    || own.descend(reader, points, lanes, &mut picked[at]),
                );
            }
            let spot = |(Lane { state, .. }, &point): (&Lane<W>, &W)| {
                Spot::among_copies(
                    state.counts.position.into(),
                    state.counts.answers,
                    state.span(),
                    point.minus(state.before),
                )
            };
            spots.extend(lanes.iter().zip(points).map(spot));
        }
    }
}

impl WeighedLayer {
    fn put_up_fences(&self, reader: &Reader<'_>) {
        let layer = &self.layer;
        if let Some(ends) = &self.ends
            && (layer.buckets == 1 && layer.cut.is_none() && layer.rows >= Fences::FEWEST_ROWS)
            && ends.fences.get().is_none()
            && let Ok(fences) = reader.finish(Fences::new(&ends.rows, reader, layer.rows.into()))
        {
            ends.fences.get_or_init(|| fences);
        }
    }

    /// Picks a row for each lane.
    #[inline(always)]
    fn descend<W: Weight>(&self, reader: &Reader<'_>, points: &[W], lanes: &mut [Lane<W>], rows: &mut [u32]) {
        if let (Some(ends), None) = (&self.ends, &self.layer.cut) {
            lanes.iter().for_each(|lane| {
                ends.rows.prefetch(reader, self.rows(reader, lane.pointer).end.wrapping_sub(1))
            });
        }
        for (lane, &point) in lanes.iter_mut().zip(points) {
            lane.factor = lane.state.weight.over(self.weight_of(reader, lane.pointer));
            lane.target = point.minus(lane.state.before).over(lane.factor);
        }
        match &self.ends {
            Some(ends) => self.pick_by_weights(ends, reader, lanes, rows),
            None => self.pick_by_counts(reader, lanes, rows),
        }
    }

    fn pick_by_counts<W: Weight>(&self, reader: &Reader<'_>, lanes: &mut [Lane<W>], rows: &mut [u32]) {
        let layer = &self.layer;
        for (lane, row) in lanes.iter_mut().zip(rows) {
            let position = lane.target.as_count();
            let mut within =
                Descent { answers: layer.weight_of(reader, lane.pointer), position, base: position };
            layer.enter_by_position(reader, lane.pointer, &mut within);
            let target = within.target();
            *row = layer.descend(reader, layer.candidates(reader, target), target, &mut within);
            let start = W::of_count(position.minus(within.position));
            let span = start..start.plus(W::of_count(within.answers));
            lane.state.pick((self, reader), (lane.pointer, *row), span, lane.factor);
        }
    }

    #[inline(always)]
    fn pick_by_weights<W: Weight>(
        &self,
        ends: &Ends,
        reader: &Reader<'_>,
        lanes: &mut [Lane<W>],
        rows: &mut [u32],
    ) {
        if let (Some(run_ends), Some(cut)) = (&ends.runs, &self.layer.cut) {
            lanes.iter_mut().for_each(|lane| lane.search_in(cut.runs_of(reader, lane.pointer)));
            bisect(run_ends, reader, lanes);
            for lane in lanes.iter_mut() {
                let (run, bucket) = (lane.found, self.rows(reader, lane.pointer));
                let first = cut.firsts.get(reader, run);
                let end =
                    if run + 1 < lane.end_of_list { cut.firsts.get(reader, run + 1) } else { bucket.end };
                let origin: W = before(&ends.rows, reader, bucket.start, first);
                lane.shift = before::<W>(run_ends, reader, lane.first_of_list, run).minus(origin);
                lane.search_in(first..end);
                (lane.first_of_list, lane.target) = (bucket.start, lane.target.minus(lane.shift));
            }
        } else {
            for lane in lanes.iter_mut() {
                lane.search_in(self.rows(reader, lane.pointer));
                lane.shift = W::default();
                if let Some(fences) = ends.fences.get() {
                    let near = fences.around(lane.target);
                    (lane.found, lane.len) = (near.start, near.end - near.start);
                }
            }
        }
        bisect(&ends.rows, reader, lanes);
        lanes.iter().for_each(|lane| self.layer.starts.prefetch(reader, lane.found));
        for (lane, row) in lanes.iter_mut().zip(rows) {
            *row = lane.found as u32;
            let [start, end] = [0, 1].map(|next| {
                before::<W>(&ends.rows, reader, lane.first_of_list, lane.found + next).plus(lane.shift)
            });
            lane.state.pick((self, reader), (lane.pointer, *row), start..end, lane.factor);
        }
    }
}

impl<W: Weight> Lane<W> {
    #[inline(always)]
    fn search_in(&mut self, items: Range<u64>) {
        (self.first_of_list, self.end_of_list) = (items.start, items.end);
        (self.found, self.len) = (items.start, items.end.saturating_sub(items.start));
    }

    /// The item that bisection reads next.
    #[inline(always)]
    fn probe(&self) -> u64 {
        (self.found + self.len / 2).saturating_sub(1)
    }
}

/// Finds for each lane the first item that ends after its target.
#[inline(always)]
fn bisect<W: Weight>(ends: &Limbs, reader: &Reader<'_>, lanes: &mut [Lane<W>]) {
    let longest = lanes.iter().fold(1, |longest, lane| longest.max(lane.len));
    lanes.iter().for_each(|lane| ends.prefetch(reader, lane.probe()));
    for _ in 0..longest.next_power_of_two().ilog2() {
        for lane in lanes.iter_mut() {
            let (half, is_later) = (lane.len / 2, W::read(ends, reader, lane.probe()) <= lane.target);
            lane.found += select_unpredictable(is_later, half, 0);
            lane.len -= half;
            ends.prefetch(reader, lane.probe());
        }
    }
}
