//! The bytes of a body that is being packed. Those of a large one go to its file meanwhile, and are never all in memory.

use rayon::prelude::*;

use super::{
    BLOCK_BYTES,
    writer::{FileWriter, HUGE_PAGE_BYTES},
};
use crate::base::error::Result;

/// About so many bytes are packed while as many before them are written. A smaller body is not written at all.
const ROUND_BYTES: usize = 2 * HUGE_PAGE_BYTES;

/// Creates the file that a body goes to.
pub(crate) type Destination<'a> = &'a (dyn Fn() -> Result<FileWriter> + Sync);

#[derive(Default)]
pub(super) struct Buffer<'a> {
    destination: Option<Destination<'a>>,
    /// A failure is kept for the end, which keeps error handling out of all packing.
    writer: Option<Result<FileWriter>>,
    /// So many bytes come before these, and are elsewhere.
    start: usize,
    bytes: Vec<u8>,
    /// It takes turns with `bytes`.
    outgoing: Vec<u8>,
}

impl<'a> Buffer<'a> {
    pub(super) fn new(start: usize, destination: Option<Destination<'a>>) -> Self {
        Self { start, destination, ..Self::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.start + self.bytes.len()
    }

    /// Room that stays unused costs nothing, while growing copies all that is there.
    pub(super) fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(if self.destination.is_some() { bytes.min(2 * ROUND_BYTES) } else { bytes });
    }

    /// Adds a piece of each of these lengths, which `fill` is given as zeros, with its number.
    pub(super) fn extend(&mut self, lens: &[usize], fill: impl Fn(usize, &mut [u8]) + Sync) {
        let mut first = 0;
        while first < lens.len() {
            let (mut end, mut bytes) = (first, 0);
            while end < lens.len() && (bytes < ROUND_BYTES || end - first < rayon::current_num_threads()) {
                bytes += lens[end];
                end += 1;
            }
            self.hand_over();
            let write = || write_to(&mut self.writer, &self.outgoing);
            let pack = || {
                let old_len = self.bytes.len();
                // Most of the time is the kernel's, which clears each new page for the thread that touches it.
                self.bytes.par_extend(rayon::iter::repeat_n(0, bytes).with_min_len(HUGE_PAGE_BYTES));
                let mut rest = &mut self.bytes[old_len..];
                let pieces: Vec<_> =
                    lens[first..end].iter().filter_map(|&len| rest.split_off_mut(..len)).collect();
                pieces.into_par_iter().zip(first..end).for_each(|(piece, number)| fill(number, piece));
            };
            rayon::join(write, pack);
            self.outgoing.clear();
            first = end;
        }
    }

    /// Adds zeros up to a multiple of so many bytes.
    pub(super) fn pad(&mut self, multiple: usize) {
        self.bytes.resize(self.len().next_multiple_of(multiple) - self.start, 0);
    }

    /// If there is enough to write, moves to `outgoing` all that fills huge pages of the file.
    fn hand_over(&mut self) {
        let Some(destination) = self.destination else { return };
        if self.bytes.len() < ROUND_BYTES {
            return;
        }
        self.writer.get_or_insert_with(destination);
        let whole = self.bytes.len() - (BLOCK_BYTES + self.len()) % HUGE_PAGE_BYTES;
        self.outgoing.reserve(2 * ROUND_BYTES);
        self.outgoing.extend(&self.bytes[whole..]);
        self.bytes.truncate(whole);
        std::mem::swap(&mut self.bytes, &mut self.outgoing);
        self.start += whole;
    }

    /// Its whole blocks: either in their file, or in memory.
    pub(super) fn finish(mut self) -> Result<(Option<FileWriter>, Vec<u8>)> {
        self.pad(BLOCK_BYTES);
        write_to(&mut self.writer, &self.bytes);
        Ok(match self.writer.transpose()? {
            Some(writer) => (Some(writer), Vec::new()),
            None => (None, self.bytes),
        })
    }
}

fn write_to(writer: &mut Option<Result<FileWriter>>, blocks: &[u8]) {
    if let Some(Ok(open)) = writer
        && let Err(error) = open.write(blocks)
    {
        *writer = Some(Err(error));
    }
}
