//! The positions of the answers that tie with one in the first keys. They take no account of a page.

use std::{
    hint::select_unpredictable,
    ops::Range,
    sync::{
        OnceLock,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use super::{
    count::Count,
    layer::{Descent, Layer},
    search::partition,
    tree::Tree,
};
use crate::format::{Packed, Reader, hash};

/// These find the edge of a short run with no branch, within a few cache lines.
const NEAR_STEPS: [u32; 4] = [8, 4, 2, 1];
const HINT_BITS: u32 = 16;

/// Where long runs of ties were last found to end, by a hash of their codes. A hint is checked before it is used.
#[derive(Default)]
pub(super) struct Hints(OnceLock<Box<[AtomicU32]>>);

impl Hints {
    fn slot(&self, hash: u64) -> &AtomicU32 {
        let slots = self.0.get_or_init(|| (0..1 << HINT_BITS).map(|_| AtomicU32::new(0)).collect());
        &slots[(hash >> (u64::BITS - HINT_BITS)) as usize]
    }
}

/// Which ties are sought.
#[derive(Clone, Copy)]
pub(super) struct Sought<'a> {
    /// They agree in the variables up to this one.
    pub last_variable: usize,
    /// Without it, their range is cut off after the answer itself.
    pub needs_end: bool,
    pub hints: &'a Hints,
}

impl Tree {
    /// The ties of the answers at up to `N` positions. `row_in` gives the row of a layer for one of these lanes.
    #[inline(always)]
    pub(super) fn ties_of<C: Count, const N: usize>(
        &self,
        reader: &Reader<'_>,
        sought: Sought<'_>,
        positions: impl ExactSizeIterator<Item = u128>,
        row_in: impl Fn(usize, usize) -> u32,
        mut sink: impl FnMut(usize, Range<u128>),
    ) {
        let first = &self.places[0];
        if sought.last_variable > 0
            || first.layer > 0
            || first.field.width > HINT_BITS
            || !self.is_narrow
            || first.is_rider
        {
            return self.search_ties::<C, N>(reader, sought, positions, row_in, sink);
        }
        let known = self
            .ties_of_first_codes
            .get_or_init(|| (0..1 << first.field.width).map(|_| OnceLock::new()).collect());
        for lane in 0..positions.len().min(N) {
            let row = row_in(0, lane);
            let slot = &known[first.field.get(reader, row.into()) as usize];
            let ties = slot.get().cloned().unwrap_or_else(|| self.remember_ties(reader, sought, row, slot));
            sink(lane, ties.start.into()..ties.end.into());
        }
    }

    /// For the first variable, in a row of the first layer.
    #[cold]
    fn remember_ties(
        &self,
        reader: &Reader<'_>,
        sought: Sought<'_>,
        row: u32,
        slot: &OnceLock<Range<u64>>,
    ) -> Range<u64> {
        let (sought, mut ties) = (Sought { needs_end: true, ..sought }, 0..0);
        self.search_ties::<u64, 1>(
            reader,
            sought,
            [0].into_iter(),
            |_, _| row,
            |_, own| ties = own.start as u64..own.end as u64,
        );
        // What damage has yielded must not outlive its error.
        if reader.finish(()).is_ok() {
            slot.get_or_init(|| ties.clone());
        }
        ties
    }

    /// Each step is taken for all lanes before the next, so that their cache misses overlap.
    #[inline(always)]
    fn search_ties<C: Count, const N: usize>(
        &self,
        reader: &Reader<'_>,
        sought: Sought<'_>,
        positions: impl ExactSizeIterator<Item = u128>,
        row_in: impl Fn(usize, usize) -> u32,
        mut sink: impl FnMut(usize, Range<u128>),
    ) {
        let (lanes, last_layer) = (positions.len().min(N), self.places[sought.last_variable].layer);
        let pointer_of = |layer: &Layer, lane: usize| {
            if layer.is_root { 0 } else { layer.pointer(reader, row_in(layer.parent, lane)) }
        };
        let layer = &self.layers[last_layer];
        let (mut firsts, mut least, mut most) = ([0; N], [0; N], [0; N]);
        for lane in 0..lanes {
            let bucket = layer.bucket(reader, pointer_of(layer, lane)).unwrap_or_else(|| reader.broken());
            let (row, rows) = (row_in(last_layer, lane), layer.rows_of_bucket(reader, bucket));
            (firsts[lane], least[lane], most[lane]) =
                (row, rows.start.min(row), rows.end.saturating_sub(1).max(row));
        }
        let (mut lasts, runs) = (firsts, Runs::new(layer, reader, sought));
        // No two rows of a bucket agree in all their codes.
        if sought.last_variable + 1 < layer.variables.end {
            runs.move_to_edges::<N, false>(&mut firsts[..lanes], &least);
            if sought.needs_end {
                runs.move_to_edges::<N, true>(&mut lasts[..lanes], &most);
            }
        }
        for (lane, position) in positions.take(lanes).enumerate() {
            let (mut descent, mut before) = (Descent::<C>::new(self.total, 0), C::default());
            for (at, earlier) in self.layers[..last_layer].iter().enumerate() {
                earlier.enter_by_row(reader, pointer_of(earlier, lane), row_in(at, lane), &mut descent);
                before = before.plus(earlier.pick(reader, row_in(at, lane), &mut descent));
            }
            let pointer = pointer_of(layer, lane);
            let factor = descent.answers.over(layer.weight_of(reader, pointer));
            let start = before.plus(layer.weight_before::<C>(reader, pointer, firsts[lane]).times(factor));
            let mut end = position + 1;
            if sought.needs_end {
                let weight = layer.weight_before::<C>(reader, pointer, lasts[lane].saturating_add(1));
                end = before.plus(weight.times(factor)).into();
            }
            sink(lane, start.into()..end);
        }
    }
}

/// The runs of rows in a layer that agree in its first codes.
struct Runs<'a> {
    reader: &'a Reader<'a>,
    fields: &'a [Packed],
    /// Those as one, if one load holds them.
    joined: Option<Packed>,
    hints: &'a Hints,
}

impl<'a> Runs<'a> {
    #[inline(always)]
    fn new(layer: &'a Layer, reader: &'a Reader<'a>, sought: Sought<'a>) -> Self {
        let fields = &layer.codes.fields[..=sought.last_variable - layer.variables.start];
        Self { reader, fields, joined: Packed::joined(fields), hints: sought.hints }
    }

    #[inline(always)]
    fn agree(&self, row: u32, other: u32) -> bool {
        match &self.joined {
            Some(all) => all.get(self.reader, row.into()) == all.get(self.reader, other.into()),
            None => self.agree_in_each_field(row, other),
        }
    }

    #[inline(never)]
    fn agree_in_each_field(&self, row: u32, other: u32) -> bool {
        self.fields.iter().all(|own| own.get(self.reader, row.into()) == own.get(self.reader, other.into()))
    }

    /// Moves each row to the first or the last of its run, but not past its limit.
    #[inline(always)]
    fn move_to_edges<const N: usize, const TO_LAST: bool>(&self, rows: &mut [u32], limits: &[u32; N]) {
        let moved = |row: u32, steps: u32, limit: u32| {
            if TO_LAST { row.saturating_add(steps).min(limit) } else { row.saturating_sub(steps).max(limit) }
        };
        for steps in NEAR_STEPS {
            for (row, &limit) in rows.iter_mut().zip(limits) {
                let other = moved(*row, steps, limit);
                *row = select_unpredictable(self.agree(*row, other), other, *row);
            }
        }
        let is_edge = |row: u32, limit: u32| (row == limit) | !self.agree(row, moved(row, 1, limit));
        let mut far = [(0, None); N];
        let mut count = 0;
        for (lane, (&row, &limit)) in rows.iter().zip(limits).enumerate() {
            far[count].0 = lane;
            count += usize::from(!is_edge(row, limit));
        }
        for (lane, hint) in &mut far[..count] {
            let codes = self.fields.iter().map(|field| field.get(self.reader, rows[*lane].into()));
            let slot = self.hints.slot(hash::of_words(codes.chain([limits[*lane].into()])));
            self.fields[0].prefetch(self.reader, slot.load(Relaxed).into());
            *hint = Some(slot);
        }
        for &(lane, hint) in &far[..count] {
            let (row, limit, Some(hint)) = (rows[lane], limits[lane], hint) else { continue };
            rows[lane] = moved(row, row.abs_diff(hint.load(Relaxed)), limit);
            if !self.agree(row, rows[lane]) || !is_edge(rows[lane], limit) {
                let ties = |steps: u32| self.agree(row, moved(row, steps, limit));
                rows[lane] = moved(row, longest_run(row.abs_diff(limit), ties), limit);
                hint.store(rows[lane], Relaxed);
            }
        }
    }
}

/// The most steps, up to `most`, after which a row still `ties`. The time grows with the logarithm of the answer.
#[inline(never)]
fn longest_run(most: u32, ties: impl Fn(u32) -> bool) -> u32 {
    let (mut known, mut tried) = (0, 16u32);
    while tried < most && ties(tried) {
        (known, tried) = (tried, tried.saturating_mul(4));
    }
    let untried = u64::from(known) + 1..u64::from(tried.min(most)) + 1;
    (partition(untried, |steps| ties(steps as u32)) - 1) as u32
}
