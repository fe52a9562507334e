//! For each lane of a batch, what a [`Walk`](super::walk::Walk) is for one lookup.
//!
//! Which layers are passed depends only on the variable, so that is kept once for all.

use std::{hint::select_unpredictable, ops::Range};

use super::{Part, firsts::FirstRows};
use crate::{
    format::{Field, Packed, Reader},
    index::{
        count::Count,
        lanes::{LANES, LaneSet, Lanes, by_lane, divided, gather, gather_counts, gather_next, gather_spans},
        layer::Layer,
        search::Bracket,
    },
};

pub(super) struct Walks<'a> {
    part: &'a Part,
    /// The lanes for which the part still has rows. The others have none, at some valid row.
    pub live: LaneSet,
    /// The row of each layer that is passed.
    picked: Vec<Lanes<u32>>,
    /// In the layer after those: what has led there, the rows that agree with the codes so far, and their factor.
    pointers: Lanes<u32>,
    rows: (Lanes<u32>, Lanes<u32>),
    layer_factors: Lanes<u64>,
    /// The answers for each unit of weight of `left`.
    factors: Lanes<u64>,
    /// Where the open variable is, and whether that is in a layer that is passed.
    pub field: Packed,
    is_passed: bool,
    /// The rows that its code is still sought in.
    pub left: Spans,
    /// Where each lane's pivot splits those, or at first is expected to, and the codes on both sides.
    pub splits: Lanes<u32>,
    brackets: Lanes<Bracket>,
}

/// A [`Span`](crate::index::search::Span) for each lane.
pub(super) struct Spans {
    pub starts: Lanes<u32>,
    pub ends: Lanes<u32>,
    pub least: Lanes<u32>,
    pub greatest: Lanes<u32>,
}

impl<'a> Walks<'a> {
    pub(super) fn new(part: &'a Part) -> Self {
        Self {
            part,
            live: LaneSet::default(),
            picked: Vec::new(),
            pointers: [0; LANES],
            rows: ([0; LANES], [0; LANES]),
            factors: [0; LANES],
            layer_factors: [0; LANES],
            field: part.tree.places[0].field,
            is_passed: false,
            left: Spans { starts: [0; LANES], ends: [0; LANES], least: [0; LANES], greatest: [0; LANES] },
            splits: [0; LANES],
            brackets: [Bracket::default(); LANES],
        }
    }

    #[inline(always)]
    fn layer(&self) -> &'a Layer {
        &self.part.tree.layers[self.picked.len()]
    }

    /// Starts again, with the rows that have these codes of the first variable.
    #[inline(always)]
    pub(super) fn begin(
        &mut self,
        reader: &Reader<'_>,
        lanes: LaneSet,
        codes: &Lanes<u32>,
        known: Option<&FirstRows>,
    ) {
        let mut rows = ([0; LANES], [0; LANES]);
        self.live = lanes;
        if let Some(known) = known {
            for (lane, &code) in codes.iter().enumerate() {
                Range { start: rows.0[lane], end: rows.1[lane] } = known.rows(code);
            }
            self.live = LaneSet::of(|lane| rows.0[lane] < rows.1[lane]).and(lanes);
        }
        if self.live.is_empty() {
            return;
        }
        self.picked.clear();
        self.enter(reader, &[self.part.tree.total as u64; LANES]);
        self.open(reader, 0);
        if known.is_some() {
            (self.left.starts, self.left.ends) = rows;
            return;
        }
        self.seek(reader, lanes, codes, false);
        self.keep_sides(LaneSet::default(), lanes);
        self.live = self.live.and(LaneSet::of(|lane| self.left.least[lane] == codes[lane]));
        self.seek(reader, self.live, &by_lane(|lane| codes[lane].saturating_add(1)), false);
        self.keep_sides(self.live, LaneSet::default());
    }

    /// Keeps the rows that are left, and goes on to a variable.
    #[inline(always)]
    pub(super) fn go_on(&mut self, reader: &Reader<'_>, variable: usize) {
        if self.live.is_empty() {
            self.left.ends = self.left.starts;
            return;
        }
        if !self.is_passed {
            self.rows = (self.left.starts, self.left.ends);
        }
        self.open(reader, variable);
    }

    #[inline(always)]
    fn open(&mut self, reader: &Reader<'_>, variable: usize) {
        let place = &self.part.tree.places[variable];
        let is_live = by_lane(|lane| u32::from(self.live.has(lane)).wrapping_neg());
        self.rows = (
            by_lane(|lane| self.rows.0[lane] & is_live[lane]),
            by_lane(|lane| self.rows.1[lane] & is_live[lane]),
        );
        while self.picked.len() < place.layer {
            let answers = self.answers(reader);
            self.picked.push(self.rows.0);
            self.enter(reader, &answers);
        }
        (self.field, self.is_passed) = (place.field, place.layer < self.picked.len());
        let field = Field::Packed(self.field);
        let (starts, ends) = match self.picked.get(place.layer) {
            Some(rows) => (*rows, by_lane(|lane| rows[lane].wrapping_add(1))),
            None => self.rows,
        };
        let lasts = by_lane(|lane| ends[lane].saturating_sub(1));
        let least = gather(&field, reader, &starts);
        let greatest = if lasts == starts { least } else { gather(&field, reader, &lasts) };
        let ends = by_lane(|lane| select_unpredictable(is_live[lane] != 0, ends[lane], starts[lane]));
        self.left = Spans { starts, ends, least, greatest };
        self.factors = if self.is_passed { self.answers(reader) } else { self.layer_factors };
    }

    /// The answers of the rows that agree with the codes so far.
    #[inline(always)]
    fn answers(&self, reader: &Reader<'_>) -> Lanes<u64> {
        let (starts, ends) =
            (self.starts_in_layer(reader, &self.rows.0), self.starts_in_layer(reader, &self.rows.1));
        by_lane(|lane| ends[lane].minus(starts[lane]).times(self.layer_factors[lane]))
    }

    /// Enters the layer after those that are passed, for so many answers.
    #[inline(always)]
    fn enter(&mut self, reader: &Reader<'_>, answers: &Lanes<u64>) {
        let layer = self.layer();
        self.pointers = gather(&layer.pointers, reader, self.picked.get(layer.parent).unwrap_or(&[0; LANES]));
        let pointers = &self.pointers;
        let weights = match (&layer.cut, layer.starts) {
            (None, _) => {
                self.rows = (
                    gather(&layer.bucket_rows, reader, pointers),
                    gather_next(&layer.bucket_rows, reader, pointers),
                );
                gather_weights(&layer.bucket_starts, reader, pointers)
            }
            (Some(cut), Field::Linear(1)) if cut.has_a_run_a_view() => {
                let (firsts, weights) =
                    (gather(&cut.firsts, reader, pointers), gather_weights(&cut.starts, reader, pointers));
                self.rows = (firsts, by_lane(|lane| firsts[lane].wrapping_add(weights[lane] as u32)));
                weights
            }
            (Some(cut), _) => {
                let mut weights = [1; LANES];
                self.rows = ([0; LANES], [0; LANES]);
                for lane in self.live {
                    let runs = cut.runs_of(reader, pointers[lane].into());
                    let rows = cut.rows_spanned::<u64>(layer, reader, &runs);
                    (self.rows.0[lane], self.rows.1[lane], weights[lane]) =
                        (rows.start, rows.end, cut.weight(reader, &runs));
                }
                weights
            }
        };
        self.layer_factors = divided(answers, &weights);
    }

    /// The weight before each of these rows of the layer, counted from anywhere.
    #[inline(always)]
    fn starts_in_layer(&self, reader: &Reader<'_>, rows: &Lanes<u32>) -> Lanes<u64> {
        let layer = self.layer();
        if layer.cut.as_ref().is_none_or(|cut| cut.has_a_run_a_view()) {
            return gather_counts(&layer.starts, reader, rows);
        }
        let mut starts = [0; LANES];
        self.live.for_each(|lane| {
            starts[lane] = layer.weight_before(reader, self.pointers[lane].into(), rows[lane])
        });
        starts
    }

    /// The answers from the first row that is left up to each of these, with the sign of the part.
    #[inline(always)]
    pub(super) fn answers_before(&self, reader: &Reader<'_>, rows: &Lanes<u32>) -> Lanes<u64> {
        let weights = if self.is_passed {
            by_lane(|lane| rows[lane].wrapping_sub(self.left.starts[lane]).into())
        } else {
            let (starts, ends) =
                (self.starts_in_layer(reader, &self.left.starts), self.starts_in_layer(reader, rows));
            by_lane(|lane| ends[lane].minus(starts[lane]))
        };
        let sign = if self.part.is_negative { u64::MAX } else { 0 };
        by_lane(|lane| (weights[lane].times(self.factors[lane]) ^ sign).minus(sign))
    }

    #[inline(always)]
    pub(super) fn most_rows(&self) -> u32 {
        self.left
            .starts
            .iter()
            .zip(&self.left.ends)
            .fold(0, |most, (start, end)| most.max(end.saturating_sub(*start)))
    }

    /// Makes some bounds include the codes that are left.
    #[inline(always)]
    pub(super) fn widen(&self, least: &mut Lanes<u32>, greatest: &mut Lanes<u32>) {
        if self.live.is_empty() {
            return;
        }
        let left = &self.left;
        for lane in 0..LANES {
            let is_empty = left.starts[lane] >= left.ends[lane];
            least[lane] = least[lane].min(select_unpredictable(is_empty, u32::MAX, left.least[lane]));
            greatest[lane] = greatest[lane].max(select_unpredictable(is_empty, 0, left.greatest[lane]));
        }
    }

    /// Splits the rows that are left at the pivots, and adds the answers before those to `early`.
    #[inline(always)]
    pub(super) fn split(
        &mut self,
        reader: &Reader<'_>,
        lanes: LaneSet,
        pivots: &Lanes<u32>,
        is_aimed: bool,
        early: &mut Lanes<u64>,
    ) {
        if self.live.and(lanes).is_empty() {
            return;
        }
        self.seek(reader, lanes, pivots, is_aimed);
        let answers = self.answers_before(reader, &self.splits);
        early.iter_mut().zip(answers).for_each(|(early, own)| *early = early.plus(own));
    }

    /// Finds the first row whose code is at least the wanted one.
    #[inline(always)]
    fn seek(&mut self, reader: &Reader<'_>, lanes: LaneSet, wanted: &Lanes<u32>, is_aimed: bool) {
        let Self { left, splits, brackets, field, .. } = self;
        let (field, hints) = (*field, *splits);
        *splits = by_lane(|lane| {
            select_unpredictable(wanted[lane] > left.greatest[lane], left.ends[lane], left.starts[lane])
        });
        let inside =
            LaneSet::of(|lane| (left.least[lane] < wanted[lane]) & (wanted[lane] <= left.greatest[lane]));
        let inside = inside.and(lanes).and(self.live);
        let mut open = inside.such_that(|lane| {
            let own = &mut brackets[lane];
            *own = Bracket {
                below: left.starts[lane],
                below_code: left.least[lane],
                above: left.ends[lane].wrapping_sub(1),
                above_code: left.greatest[lane],
            };
            own.is_open()
        });
        let mut tries = 0;
        while !open.is_empty() {
            open = open.such_that(|lane| {
                let own = &mut brackets[lane];
                let row = if is_aimed && tries == 0 {
                    own.within(hints[lane])
                } else {
                    own.guess(wanted[lane], tries)
                };
                own.narrow(row, field.get(reader, row.into()) as u32, wanted[lane]);
                own.is_open()
            });
            tries += 1;
        }
        inside.for_each(|lane| splits[lane] = brackets[lane].above);
    }

    /// Keeps the rows before the split in some lanes, and those after it in others.
    #[inline(always)]
    pub(super) fn keep_sides(&mut self, early: LaneSet, late: LaneSet) {
        let Self { left, splits, brackets, .. } = self;
        for lane in early.and(self.live) {
            left.greatest[lane] = select_unpredictable(
                splits[lane] < left.ends[lane],
                brackets[lane].below_code,
                left.greatest[lane],
            );
            left.ends[lane] = splits[lane];
        }
        for lane in late.and(self.live) {
            left.least[lane] = select_unpredictable(
                splits[lane] > left.starts[lane],
                brackets[lane].above_code,
                left.least[lane],
            );
            left.starts[lane] = splits[lane];
        }
        self.live = self.live.and(LaneSet::of(|lane| left.starts[lane] < left.ends[lane]));
    }
}

#[inline(always)]
fn gather_weights(starts: &Field, reader: &Reader<'_>, items: &Lanes<u32>) -> Lanes<u64> {
    let (starts, ends) = gather_spans::<u64>(starts, reader, items);
    by_lane(|lane| ends[lane].minus(starts[lane]))
}
