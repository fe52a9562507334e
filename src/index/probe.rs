//! Finding a row by its codes, as `rank` does in each layer.

use std::ops::Range;

use super::{
    codes::Codes,
    count::Count,
    layer::{Descent, Layer},
};
use crate::format::{
    Reader,
    hash::{self, Slots},
};

/// The search for given codes in one bucket, in three steps. Each prefetches what the next one reads.
#[derive(Clone, Default)]
pub(super) struct Probe {
    pointer: u64,
    rows: Range<u32>,
    hash: u64,
    guess: u32,
}

impl Layer {
    #[inline(always)]
    pub(super) fn begin_probe(&self, reader: &Reader<'_>, pointer: u64, codes: &[u32]) -> Probe {
        let rows = self.bucket(reader, pointer).map_or(0..0, |bucket| self.rows_of_bucket(reader, bucket));
        let mut probe = Probe { pointer, guess: rows.start, rows, hash: 0 };
        if let Some(slots) = Slots::for_bucket(&self.codes.slots, &probe.rows) {
            probe.hash = Codes::hash(codes);
            slots.prefetch(reader, &probe.rows, probe.hash);
        } else {
            self.codes.prefetch(reader, probe.rows.start);
            self.codes.prefetch(reader, probe.rows.end);
        }
        probe
    }

    #[inline(always)]
    pub(super) fn guess_row(&self, reader: &Reader<'_>, probe: &mut Probe) {
        if let Some(slots) = Slots::for_bucket(&self.codes.slots, &probe.rows) {
            probe.guess = slots.guess(reader, &probe.rows, probe.hash);
            self.codes.prefetch(reader, probe.guess);
            self.starts.prefetch(reader, u64::from(probe.guess) + 1);
        }
    }

    /// Finds the row, and moves the descent to it.
    #[inline(always)]
    pub(super) fn end_probe<C: Count>(
        &self,
        reader: &Reader<'_>,
        probe: &Probe,
        codes: &[u32],
        descent: &mut Descent<C>,
    ) -> Option<u32> {
        let has_codes = self.codes.matcher(reader, codes);
        let row = match Slots::for_bucket(&self.codes.slots, &probe.rows) {
            Some(_) if has_codes(probe.guess) => probe.guess,
            _ => hash::find(&self.codes.slots, reader, probe.rows.clone(), || probe.hash, has_codes)?,
        };
        if !self.enter_by_row(reader, probe.pointer, row, descent) {
            return None;
        }
        descent.position = descent.position.plus(self.pick(reader, row, descent));
        Some(row)
    }
}
