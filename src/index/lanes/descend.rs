//! From positions to rows, as [`Tree::descend`] goes for one.

use super::{
    LANES, LaneSet, Lanes, Picked, TEAMS, by_lane,
    descents::{Descents, divided},
    gather, gather_counts, gather_next, gather_spans, prefetch,
};
use crate::{
    base::{error::Result, work::simd::accelerated},
    format::{Field, Reader},
    index::{
        count::Count,
        layer::{Candidates, Guide, Layer},
        tree::Tree,
    },
};

/// It is given the number of some lanes, and their rows.
pub(in crate::index) type Sink<'a> = &'a mut dyn FnMut(usize, &Picked) -> Result<()>;

#[derive(Clone)]
struct Team<C> {
    descents: Descents<C>,
    /// In the layer at hand, the weight that each row must cover, and the first and the last row that may.
    targets: Lanes<C>,
    firsts: Lanes<u32>,
    lasts: Lanes<u32>,
    /// In the layer at hand, these are only the likeliest rows.
    picked: Vec<Lanes<u32>>,
}

impl Tree {
    /// Picks the row of each layer for each position, which counts from `offset`.
    pub(in crate::index) fn descend_all(
        &self,
        reader: &Reader<'_>,
        offset: u128,
        positions: &[u128],
        sink: Sink<'_>,
    ) -> Result<()> {
        if self.is_narrow {
            self.descend_in_teams::<u64>(reader, offset, positions, sink)
        } else {
            self.descend_in_teams::<u128>(reader, offset, positions, sink)
        }
    }

    fn descend_in_teams<C: Count>(
        &self,
        reader: &Reader<'_>,
        offset: u128,
        positions: &[u128],
        sink: Sink<'_>,
    ) -> Result<()> {
        let mut teams = vec![Team::<C>::new(self); TEAMS.min(positions.len().div_ceil(LANES))];
        for positions in positions.chunks(TEAMS * LANES) {
            for at in 0..=self.layers.len() {
                for (team, positions) in teams.iter_mut().zip(positions.chunks(LANES)) {
                    accelerated(
                        #[inline(always)]
                        || {
                            match at.checked_sub(1) {
                                None => team.start(self, offset, positions),
                                Some(before) => team.land(&self.layers[before], before, reader),
                            }
                            if let Some(layer) = self.layers.get(at) {
                                team.aim(layer, at, reader);
                            }
                        },
                    );
                    if at == self.layers.len() {
                        sink(positions.len(), &team.picked)?;
                    }
                }
            }
        }
        Ok(())
    }
}

impl<C: Count> Team<C> {
    fn new(tree: &Tree) -> Self {
        Self {
            descents: Descents::new(0),
            targets: [C::default(); LANES],
            firsts: [0; LANES],
            lasts: [0; LANES],
            picked: vec![[0; LANES]; tree.layers.len()],
        }
    }

    #[inline(always)]
    fn start(&mut self, tree: &Tree, offset: u128, positions: &[u128]) {
        let own = |lane: usize| positions.get(lane).unwrap_or(&positions[0]);
        self.descents.answers = [C::truncate(tree.total); LANES];
        self.descents.positions = by_lane(|lane| C::truncate(offset + own(lane)));
    }

    /// Enters a layer, and asks for the likeliest rows.
    #[inline(always)]
    fn aim(&mut self, layer: &Layer, at: usize, reader: &Reader<'_>) {
        self.enter(layer, reader);
        self.targets = self.descents.targets();
        let Self { targets, firsts, lasts, picked, .. } = self;
        let (records, rows) = (&Field::Packed(layer.codes.fields[0]), &mut picked[at]);
        match (&layer.guide, layer.starts) {
            (Some(Guide { shift, cells }), _) => {
                let places = by_lane(|lane| targets[lane].shifted(*shift) as u32);
                (*firsts, *lasts) = (gather(cells, reader, &places), gather_next(cells, reader, &places));
                *rows = by_lane(|lane| {
                    Candidates::in_cell(firsts[lane], lasts[lane], targets[lane].fraction(*shift)).likeliest
                });
                prefetch(records, reader, rows, -1);
                prefetch(records, reader, rows, 3);
            }
            (None, Field::Linear(weight)) => {
                let found = divided(targets, &[C::truncate(weight); LANES]);
                *rows = by_lane(|lane| found[lane].shifted(0) as u32);
                prefetch(records, reader, rows, 0);
                prefetch(records, reader, rows, 1);
            }
            (None, Field::Packed(_)) => reader.broken(),
        }
    }

    #[inline(always)]
    fn enter(&mut self, layer: &Layer, reader: &Reader<'_>) {
        let descents = &mut self.descents;
        let pointers = gather(&layer.pointers, reader, &self.picked[layer.parent]);
        match &layer.cut {
            None => descents.enter(&layer.bucket_starts, reader, &pointers),
            Some(cut) if cut.has_a_run_a_view() => {
                descents.enter(&cut.starts, reader, &pointers);
                descents.bases =
                    gather_counts(&layer.starts, reader, &gather(&cut.firsts, reader, &pointers));
            }
            Some(cut) => {
                prefetch(&cut.view_runs, reader, &pointers, 0);
                for (lane, &view) in pointers.iter().enumerate() {
                    descents.step(lane, |own| cut.enter_by_position(layer, reader, view.into(), own));
                }
            }
        }
    }

    /// Moves on from the likeliest rows to those that cover the targets.
    #[inline(always)]
    fn land(&mut self, layer: &Layer, at: usize, reader: &Reader<'_>) {
        if at + 1 == self.picked.len() && layer.guide.is_none() {
            return;
        }
        if let Some(guide) = &layer.guide {
            self.correct(guide, &gather_counts(&layer.starts, reader, &self.picked[at]), at);
        }
        let Self { descents, targets, firsts, lasts, picked } = self;
        let rows = &mut picked[at];
        let (mut starts, mut ends) = gather_spans::<C>(&layer.starts, reader, rows);
        if layer.guide.is_some() {
            let is_outside = |target: C, start: C, end: C| target.minus(start) >= end.minus(start);
            let mut open = LaneSet::of(|lane| is_outside(targets[lane], starts[lane], ends[lane]));
            let mut tries = 0;
            while !open.is_empty() {
                tries += 1;
                open = open.such_that(|lane| {
                    let mut own =
                        Candidates { first: firsts[lane], likeliest: rows[lane], last: lasts[lane] };
                    own.rule_out(targets[lane] < starts[lane], tries);
                    (firsts[lane], rows[lane], lasts[lane]) = (own.first, own.likeliest, own.last);
                    (starts[lane], ends[lane]) = layer.span(reader, rows[lane]);
                    is_outside(targets[lane], starts[lane], ends[lane]) & own.has_others()
                });
            }
        }
        let before = descents.narrow(&starts, &ends);
        for (position, before) in descents.positions.iter_mut().zip(before) {
            *position = position.minus(before);
        }
    }

    /// Given where the likeliest rows start, moves each by as many rows as its distance from the target should take.
    #[inline(always)]
    fn correct(&mut self, guide: &Guide, starts: &Lanes<C>, at: usize) {
        let Self { targets, firsts, lasts, picked, .. } = self;
        for (lane, row) in picked[at].iter_mut().enumerate() {
            let distance = targets[lane].minus(starts[lane]).fraction(guide.shift) as i32;
            let step = (i64::from(distance) * i64::from(lasts[lane].wrapping_sub(firsts[lane]) as i32)) >> 32;
            *row = row.wrapping_add(step as u32).min(lasts[lane]).max(firsts[lane]);
        }
    }
}
