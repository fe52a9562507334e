//! Consecutive answers of a signed sum: the parts' cursors are merged a block at a time.

use std::ops::{Range, RangeInclusive};

use super::{Parts, Prefix};
use crate::{
    base::work::simd::accelerated,
    format::Reader,
    index::{count::Count, cursor::Cursor, search::partition, tree::Tree},
};

/// Blocks start small, so that a short page is cheap, and grow to this.
const LARGEST_BLOCK: usize = 2048;
const FIRST_BLOCK: usize = 16;
/// Answers whose packed codes lie within this of each other are added up in an array rather than sorted.
const WIDEST_TALLY: u64 = 1 << 18;
const SLOTS_AN_ANSWER: u64 = 256;
/// After this many blocks in which everything cancels, a search is cheaper than going on.
const MOST_EMPTY_BLOCKS: u32 = 2;

pub(in crate::index) struct Merge {
    positions: Range<u128>,
    layout: Layout,
    /// One for each part. Empty until the first answer is wanted.
    feeds: Vec<Feed>,
    merged: Block,
    /// The copies of the first answer that come before the first position.
    to_skip: u128,
    block: usize,
    tally: Vec<u64>,
    touched: Vec<u64>,
}

/// How the codes of an answer are packed into words that compare as the answers do.
struct Layout {
    words: usize,
    /// For each variable, its word, its shift and its mask.
    places: Vec<(usize, u32, u64)>,
}

/// Distinct answers in order, of which the first `done` are used up.
#[derive(Default)]
struct Block {
    keys: Vec<u64>,
    copies: Vec<u128>,
    done: usize,
}

struct Feed {
    cursor: Cursor,
    block: Block,
}

impl Layout {
    fn new(largest_codes: impl DoubleEndedIterator<Item = u32>) -> Self {
        let mut places = Vec::new();
        let mut words = 1;
        let mut used = 0;
        for bits in largest_codes.rev().map(|code| (u32::BITS - code.leading_zeros()).max(1)) {
            if used + bits > u64::BITS {
                words += 1;
                used = 0;
            }
            places.push((words, used, (1 << bits) - 1));
            used += bits;
        }
        Self {
            words,
            places: places
                .into_iter()
                .rev()
                .map(|(from_end, shift, mask)| (words - from_end, shift, mask))
                .collect(),
        }
    }
}

impl Block {
    fn clear(&mut self) {
        self.keys.clear();
        self.copies.clear();
        self.done = 0;
    }

    fn is_used_up(&self) -> bool {
        self.done >= self.copies.len()
    }

    fn key(&self, at: usize, words: usize) -> &[u64] {
        &self.keys[at * words..][..words]
    }
}

impl Feed {
    #[inline(always)]
    fn refill(&mut self, tree: &Tree, reader: &Reader<'_>, layout: &Layout, len: usize) {
        self.block.clear();
        let mut picked = vec![Vec::new(); tree.layers.len()];
        self.cursor.pick_distinct(tree, reader, len, &mut picked, &mut self.block.copies);
        self.block.keys.resize(self.block.copies.len() * layout.words, 0);
        for (codes, &(word, shift, mask)) in
            tree.codes_of(reader, &picked, |_| true).iter().zip(&layout.places)
        {
            let add = |(key, &code): (&mut u64, &u32)| *key |= (u64::from(code) & mask) << shift;
            match layout.words {
                1 => self.block.keys.iter_mut().zip(codes).for_each(add),
                words => {
                    self.block.keys.chunks_exact_mut(words).map(|key| &mut key[word]).zip(codes).for_each(add)
                }
            }
        }
    }
}

impl Merge {
    pub(in crate::index) fn new(
        positions: Range<u128>,
        largest_codes: impl DoubleEndedIterator<Item = u32>,
    ) -> Self {
        Self {
            positions,
            layout: Layout::new(largest_codes),
            feeds: Vec::new(),
            merged: Block::default(),
            to_skip: 0,
            block: FIRST_BLOCK,
            tally: Vec::new(),
            touched: Vec::new(),
        }
    }

    pub(in crate::index) fn remaining(&self) -> u128 {
        self.positions.end - self.positions.start
    }

    /// The codes of each wanted variable in the next `len` answers, which must exist.
    #[inline(always)]
    pub(in crate::index) fn codes(
        &mut self,
        parts: &Parts,
        reader: &Reader<'_>,
        len: usize,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Vec<Vec<u32>> {
        let words = self.layout.words;
        let mut keys: Vec<u64> = Vec::with_capacity(len * words);
        while keys.len() < len * words {
            if self.merged.is_used_up()
                && !self.refill(parts, reader, self.positions.start + (keys.len() / words) as u128)
            {
                reader.broken::<()>();
                break;
            }
            let Block { keys: merged, copies, done } = &mut self.merged;
            let room = len - keys.len() / words;
            let singles = copies[*done..].iter().take(room).take_while(|&&copies| copies == 1).count();
            keys.extend_from_slice(&merged[*done * words..][..singles * words]);
            *done += singles;
            if singles == 0 {
                let taken = copies[*done].min(room as u128);
                (0..taken).for_each(|_| keys.extend_from_slice(&merged[*done * words..][..words]));
                copies[*done] -= taken;
                *done += usize::from(copies[*done] == 0);
            }
        }
        keys.resize(len * words, 0);
        self.positions.start += len as u128;
        let column = |(variable, &(word, shift, mask)): (usize, &(usize, u32, u64))| {
            let code = |key: &u64| (key >> shift & mask) as u32;
            if !is_wanted(variable) {
                Vec::new()
            } else if words == 1 {
                keys.iter().map(code).collect()
            } else {
                keys.chunks_exact(words).map(|key| code(&key[word])).collect()
            }
        };
        self.layout.places.iter().enumerate().map(column).collect()
    }

    /// Merges until some answers are left over, of which the first is at `position`. Returns whether any are.
    fn refill(&mut self, parts: &Parts, reader: &Reader<'_>, position: u128) -> bool {
        for empty_blocks in 0..=MOST_EMPTY_BLOCKS {
            if self.feeds.is_empty() || empty_blocks == MOST_EMPTY_BLOCKS {
                self.seek(parts, reader, position);
            }
            self.merge_block(parts, reader);
            if let Some(first) = self.merged.copies.first_mut() {
                *first = first.saturating_sub(std::mem::take(&mut self.to_skip));
                return *first > 0;
            }
        }
        false
    }

    fn seek(&mut self, parts: &Parts, reader: &Reader<'_>, position: u128) {
        let mut prefix = Prefix::<u128>::new(parts, reader);
        self.to_skip = parts.search(&mut prefix, position, &mut vec![0; parts.variables]);
        let feed = |(walk, part): (&super::Walk<'_, u128>, &super::Part)| Feed {
            cursor: Cursor::new(&part.tree, walk.before.min(part.tree.total)..part.tree.total),
            block: Block::default(),
        };
        self.feeds = prefix.walks.iter().zip(&parts.parts).map(feed).collect();
        self.block = FIRST_BLOCK;
    }

    /// Merges the answers up to the last that every part has read as far as.
    fn merge_block(&mut self, parts: &Parts, reader: &Reader<'_>) {
        let words = self.layout.words;
        for (feed, part) in
            self.feeds.iter_mut().zip(&parts.parts).filter(|(feed, _)| feed.block.is_used_up())
        {
            accelerated(
                #[inline(always)]
                || feed.refill(&part.tree, reader, &self.layout, self.block),
            );
        }
        self.block = (2 * self.block).min(LARGEST_BLOCK);
        self.merged.clear();
        let blocks = || self.feeds.iter().map(|feed| &feed.block).filter(|block| !block.is_used_up());
        let Some(last) = blocks().map(|block| block.key(block.copies.len() - 1, words)).min() else { return };
        let first = blocks().map(|block| block.key(block.done, words)[0]).min().unwrap_or(0);
        let can_tally = words == 1 && parts.is_narrow;
        let near = can_tally.then(|| self.due(&[last[0].min(first.saturating_add(WIDEST_TALLY - 1))]));
        let due = match near.and_then(|due| Some((self.dense_keys(&due, first)?, due))) {
            Some((keys, due)) => {
                self.add_up(parts, &due, keys);
                due
            }
            None => {
                let due = self.due(last);
                self.sort(parts, &due);
                due
            }
        };
        self.feeds.iter_mut().zip(due).for_each(|(feed, due)| feed.block.done = due.end.max(feed.block.done));
    }

    /// In the block of each part, the answers that are left up to one.
    fn due(&self, last: &[u64]) -> Vec<Range<usize>> {
        let due = |Feed { block, .. }: &Feed| {
            let is_due = |at: u64| block.key(at as usize, last.len()) <= last;
            block.done..partition(block.done as u64..block.copies.len() as u64, is_due) as usize
        };
        self.feeds.iter().map(due).collect()
    }

    /// The keys of one word that some answers span, if those are dense enough to be added up in an array.
    fn dense_keys(&self, due: &[Range<usize>], first: u64) -> Option<RangeInclusive<u64>> {
        let last =
            self.feeds.iter().zip(due).filter_map(|(feed, due)| feed.block.keys[due.clone()].last()).max()?;
        let answers: usize = due.iter().map(Range::len).sum();
        (last.checked_sub(first)? < WIDEST_TALLY.min(SLOTS_AN_ANSWER * answers as u64))
            .then_some(first..=*last)
    }

    fn add_up(&mut self, parts: &Parts, due: &[Range<usize>], keys: RangeInclusive<u64>) {
        let slots = (keys.end() - keys.start()) as usize + 1;
        self.tally.resize(self.tally.len().max(slots), 0);
        self.touched.clear();
        self.touched.resize(slots.div_ceil(64), 0);
        for ((feed, part), due) in self.feeds.iter().zip(&parts.parts).zip(due) {
            let sign = if part.is_negative { u64::MAX } else { 1 };
            let tally = &mut self.tally[..slots];
            let touched = &mut self.touched[..];
            let first = *keys.start();
            for (key, &copies) in feed.block.keys[due.clone()].iter().zip(&feed.block.copies[due.clone()]) {
                let slot = (key.wrapping_sub(first) as usize).min(slots - 1);
                tally[slot] = tally[slot].plus(sign.times(copies as u64));
                touched[slot / 64] |= 1 << (slot % 64);
            }
        }
        let Block { keys: merged, copies, .. } = &mut self.merged;
        accelerated(
            #[inline(always)]
            || list_bits(&self.touched, merged),
        );
        copies.resize(merged.len(), 0);
        // An answer that cancels is written too, and then written over.
        let mut len = 0;
        for at in 0..merged.len() {
            let slot = merged[at];
            let count = std::mem::take(&mut self.tally[slot as usize]);
            merged[len] = keys.start() + slot;
            copies[len] = count.into();
            len += usize::from(count > 0);
        }
        merged.truncate(len);
        copies.truncate(len);
    }

    fn sort(&mut self, parts: &Parts, due: &[Range<usize>]) {
        let mut answers: Vec<(&[u64], u128)> = Vec::new();
        for ((feed, part), due) in self.feeds.iter().zip(&parts.parts).zip(due) {
            let signed = |copies: u128| if part.is_negative { copies.wrapping_neg() } else { copies };
            answers.extend(
                due.clone().map(|at| (feed.block.key(at, self.layout.words), signed(feed.block.copies[at]))),
            );
        }
        // This sort merges the runs that it finds.
        answers.sort_by_key(|&(key, _)| key);
        for equal in answers.chunk_by(|(a, _), (b, _)| a == b) {
            let copies = equal.iter().fold(0u128, |sum, (_, copies)| sum.wrapping_add(*copies));
            if copies > 0 {
                let (key, _) = equal[0];
                self.merged.keys.extend(key);
                self.merged.copies.push(copies);
            }
        }
    }
}

/// The numbers of the bits that are set. They are written in whole strides, so that sparse words take the same branches.
#[inline(always)]
fn list_bits(words: &[u64], list: &mut Vec<u64>) {
    const STRIDE: usize = 8;
    let total: usize = words.iter().map(|word| word.count_ones() as usize).sum();
    list.resize(total + STRIDE, 0);
    let mut len = 0;
    for (first, &word) in (0..).step_by(64).zip(words) {
        let mut bits = word;
        let mut at = len;
        len += word.count_ones() as usize;
        while at < len {
            for number in &mut list[at..at + STRIDE] {
                *number = first + u64::from(bits.trailing_zeros());
                bits &= bits.wrapping_sub(1);
            }
            at += STRIDE;
        }
    }
    list.truncate(total);
}
