//! From codes to rows and positions, as `rank` goes for one answer.

use std::{hint::select_unpredictable, ops::Range};

use super::{
    LANES, LaneSet, Lanes, Picked, TEAMS, by_lane,
    descents::Descents,
    filled, gather, gather_next, gather_spans, prefetch,
    spread::{self, Buckets},
};
use crate::{
    base::work::simd::accelerated,
    format::{Field, Reader, hash},
    index::{codes::Codes, count::Count, dictionary::Dictionary, layer::Layer, tree::Tree},
};

/// An answer that some codes have led to.
pub(in crate::index) struct Found<'a> {
    /// The place of those codes in their lists.
    pub at: usize,
    pub first: u128,
    pub copies: u128,
    picked: &'a Picked,
}

impl Found<'_> {
    pub(in crate::index) fn row_in(&self, layer: usize) -> u32 {
        self.picked[layer][self.at % LANES]
    }
}

#[derive(Clone)]
struct Team<C> {
    /// For each variable, the codes that are wanted, and how many values it has.
    codes: Vec<Lanes<u32>>,
    lens: Vec<u32>,
    /// The others have no answer, and ride along on row 0.
    open: LaneSet,
    descents: Descents<C>,
    /// In the layer at hand, what leads to each lane's bucket, its rows, and the hash of the wanted one.
    pointers: Lanes<u32>,
    firsts: Lanes<u32>,
    ends: Lanes<u32>,
    hashes: Lanes<u64>,
    /// The lanes that guess by hash, and those that guess by the [`spread`] of the codes. The others have small buckets.
    hashed: LaneSet,
    interpolated: LaneSet,
    /// In the layer at hand, these are only guesses.
    picked: Vec<Lanes<u32>>,
}

impl Tree {
    /// Gives `found` each of so many rows that is an answer. `codes` has a list for each variable.
    pub(in crate::index) fn ascend_all(
        &self,
        reader: &Reader<'_>,
        dictionaries: &[Dictionary],
        len: usize,
        codes: &[Vec<u32>],
        found: impl FnMut(Found<'_>),
    ) {
        if self.is_narrow {
            self.ascend_in_teams::<u64>(reader, dictionaries, len, codes, found)
        } else {
            self.ascend_in_teams::<u128>(reader, dictionaries, len, codes, found)
        }
    }

    #[inline]
    fn ascend_in_teams<C: Count>(
        &self,
        reader: &Reader<'_>,
        dictionaries: &[Dictionary],
        len: usize,
        codes: &[Vec<u32>],
        mut found: impl FnMut(Found<'_>),
    ) {
        let mut teams = vec![Team::<C>::new(self, dictionaries); TEAMS.min(len.div_ceil(LANES))];
        for first in (0..len).step_by(TEAMS * LANES) {
            let starts = (first..len).step_by(LANES);
            let teams = &mut teams[..TEAMS.min(starts.len())];
            for (team, start) in teams.iter_mut().zip(starts.clone()) {
                team.start(self, codes, start..len.min(start + LANES));
            }
            self.ascend_together(reader, teams);
            for (Team { open, descents, picked, .. }, start) in teams.iter().zip(starts) {
                for lane in *open {
                    let (first, copies) = (descents.positions[lane].into(), descents.answers[lane].into());
                    found(Found { at: start + lane, first, copies, picked });
                }
            }
        }
    }

    fn ascend_together<C: Count>(&self, reader: &Reader<'_>, teams: &mut [Team<C>]) {
        accelerated(
            #[inline(always)]
            || {
                for at in 0..=self.layers.len() {
                    for team in teams.iter_mut() {
                        if let Some(before) = at.checked_sub(1) {
                            team.land(&self.layers[before], before, reader);
                        }
                        if let Some(layer) = self.layers.get(at) {
                            team.aim(layer, at, reader);
                        }
                    }
                    let Some(layer) = self.layers.get(at) else { break };
                    for team in teams.iter_mut() {
                        team.guess(layer, at, reader);
                    }
                }
            },
        )
    }
}

impl<C: Count> Team<C> {
    fn new(tree: &Tree, dictionaries: &[Dictionary]) -> Self {
        Self {
            lens: dictionaries.iter().map(|own| own.len).collect(),
            codes: vec![[0; LANES]; tree.places.len()],
            open: LaneSet::default(),
            descents: Descents::new(0),
            pointers: [0; LANES],
            firsts: [0; LANES],
            ends: [0; LANES],
            hashes: [0; LANES],
            hashed: LaneSet::default(),
            interpolated: LaneSet::default(),
            picked: vec![[0; LANES]; tree.layers.len()],
        }
    }

    fn start(&mut self, tree: &Tree, codes: &[Vec<u32>], rows: Range<usize>) {
        self.codes.iter_mut().zip(codes).for_each(|(own, all)| *own = filled(&all[rows.clone()]));
        self.open = LaneSet::first(rows.len());
        self.descents = Descents::new(tree.total);
    }

    #[inline(always)]
    fn bucket(&self, lane: usize) -> Range<u32> {
        self.firsts[lane]..self.ends[lane]
    }

    #[inline(always)]
    fn buckets(&self, layer: &Layer) -> Buckets<'_> {
        let variable = layer.variables.start;
        Buckets {
            firsts: &self.firsts,
            ends: &self.ends,
            wanted: &self.codes[variable],
            codes: self.lens[variable],
        }
    }

    /// Finds the buckets, and asks for what the guess will read.
    #[inline(always)]
    fn aim(&mut self, layer: &Layer, at: usize, reader: &Reader<'_>) {
        self.pointers = gather(&layer.pointers, reader, &self.picked[layer.parent]);
        let buckets = match &layer.cut {
            None => self.pointers,
            Some(cut) => gather(&cut.buckets, reader, &self.pointers),
        };
        self.firsts = gather(&layer.bucket_rows, reader, &buckets);
        self.ends = gather_next(&layer.bucket_rows, reader, &buckets);
        let large = LaneSet::of(|lane| layer.codes.slots.is_some() & hash::is_hashed(&self.bucket(lane)))
            .and(self.open);
        self.interpolated =
            if large.is_empty() { large } else { self.buckets(layer).suitable(layer).and(large) };
        self.hashed = large.without(self.interpolated);
        if let Some(slots) = layer.codes.slots
            && !self.hashed.is_empty()
        {
            self.hashes = [0; LANES];
            for codes in &self.codes[layer.variables.clone()] {
                self.hashes
                    .iter_mut()
                    .zip(codes)
                    .for_each(|(own, &code)| *own = hash::with_word(*own, code.into()));
            }
            for lane in self.hashed {
                self.hashes[lane] = hash::finished(self.hashes[lane]);
                slots.prefetch(reader, &self.bucket(lane), self.hashes[lane]);
            }
        }
        let records = layer.codes.fields[0];
        if !self.interpolated.is_empty() {
            self.picked[at] = self.buckets(layer).nearer(&self.firsts, &[0; LANES]);
            prefetch(&Field::Packed(records), reader, &self.picked[at], -4);
            prefetch(&Field::Packed(records), reader, &self.picked[at], 6);
        }
        for lane in self.open.without(large) {
            records.prefetch(reader, self.firsts[lane].into());
            records.prefetch(reader, self.ends[lane].into());
        }
    }

    /// Guesses the rows, and asks for them.
    #[inline(always)]
    fn guess(&mut self, layer: &Layer, at: usize, reader: &Reader<'_>) {
        let records = layer.codes.fields[0];
        let mut rows = self.firsts;
        if !self.interpolated.is_empty() {
            rows = self.picked[at];
            for _ in 0..2 {
                rows = self.buckets(layer).nearer(&rows, &gather(&Field::Packed(records), reader, &rows));
            }
            rows = by_lane(|lane| {
                rows[lane].saturating_sub(4).min(self.ends[lane].saturating_sub(8)).max(self.firsts[lane])
            });
        }
        if !self.open.without(self.hashed).is_empty() {
            // The eight rows from there on are bisected, for the last row whose first code is at most the wanted one.
            let wanted = &self.codes[layer.variables.start];
            for step in [4, 2, 1] {
                let later =
                    by_lane(|lane| rows[lane].wrapping_add(step).min(self.ends[lane].saturating_sub(1)));
                let codes = gather(&Field::Packed(records), reader, &later);
                rows = by_lane(|lane| {
                    select_unpredictable(codes[lane] <= wanted[lane], later[lane], rows[lane])
                });
            }
        }
        if let Some(slots) = layer.codes.slots
            && !self.hashed.is_empty()
        {
            for lane in self.hashed {
                rows[lane] = slots.guess(reader, &self.bucket(lane), self.hashes[lane]);
                records.prefetch(reader, rows[lane].into());
            }
            prefetch(&layer.starts, reader, &rows, 2);
        }
        self.picked[at] = rows;
    }

    /// Moves on from the guesses to the rows that have the codes.
    #[inline(always)]
    fn land(&mut self, layer: &Layer, at: usize, reader: &Reader<'_>) {
        let missed = self.missed(layer, at, reader).and(self.open);
        if !missed.is_empty() {
            self.search(layer, at, reader, missed);
            spread::judge(layer, self.interpolated, missed.and(self.open));
        }
        let Self { open, descents, pointers, picked, .. } = self;
        match &layer.cut {
            None => descents.enter(&layer.bucket_starts, reader, pointers),
            Some(cut) => {
                *open = open.such_that(|lane| {
                    descents.step(lane, |own| {
                        cut.enter_by_row(layer, reader, pointers[lane].into(), picked[at][lane], own)
                    })
                });
            }
        }
        let (starts, ends) = gather_spans(&layer.starts, reader, &picked[at]);
        let before = descents.narrow(&starts, &ends);
        for (position, before) in descents.positions.iter_mut().zip(before) {
            *position = position.plus(before);
        }
    }

    /// The lanes whose guess has other codes.
    #[inline(always)]
    fn missed(&self, layer: &Layer, at: usize, reader: &Reader<'_>) -> LaneSet {
        let mut differences = by_lane(|lane| u32::from(self.bucket(lane).is_empty()));
        for (&field, wanted) in layer.codes.fields.iter().zip(&self.codes[layer.variables.clone()]) {
            let codes = gather(&Field::Packed(field), reader, &self.picked[at]);
            differences = by_lane(|lane| differences[lane] | codes[lane] ^ wanted[lane]);
        }
        LaneSet::of(|lane| differences[lane] != 0)
    }

    /// Searches as one lookup does, once the rows that it may come upon are asked for.
    #[inline(always)]
    fn search(&mut self, layer: &Layer, at: usize, reader: &Reader<'_>, lanes: LaneSet) {
        let slots = &layer.codes.slots;
        if let Some(slots) = slots {
            for lane in lanes.and(self.interpolated) {
                self.hashes[lane] = Codes::hash(&[self.codes[layer.variables.start][lane]]);
                slots.prefetch(reader, &self.bucket(lane), self.hashes[lane]);
            }
        }
        for lane in lanes.and(self.hashed) {
            let ask = |row: u32| {
                layer.codes.prefetch(reader, row);
                false
            };
            hash::find(slots, reader, self.bucket(lane), || self.hashes[lane], ask);
        }
        let failed = lanes.such_that(|lane| {
            let wanted = &self.codes[layer.variables.clone()];
            let has_codes = |row: u32| {
                layer
                    .codes
                    .fields
                    .iter()
                    .zip(wanted)
                    .all(|(field, codes)| field.get(reader, row.into()) == u64::from(codes[lane]))
            };
            let row = hash::find(slots, reader, self.bucket(lane), || self.hashes[lane], has_codes);
            self.picked[at][lane] = row.unwrap_or(0);
            row.is_none()
        });
        self.open = self.open.without(failed);
    }
}
