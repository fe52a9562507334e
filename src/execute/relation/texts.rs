//! Copying texts out of several lists, in any order.

use rayon::prelude::*;

use super::PARALLEL_ROWS;
use crate::{base::work::simd::prefetch, table::chunk::Strings};

/// So many numbers of texts share a hint at their list.
const BLOCK: u32 = 1 << 10;
/// The texts lie all over memory, so each is asked for this many before it is needed.
const AHEAD: usize = 32;

/// Some lists of texts, numbered through.
pub(crate) struct Texts<'a> {
    lists: Vec<&'a Strings>,
    /// For each list and one more, the number of its first text.
    firsts: Vec<u32>,
    /// For each block of numbers, the list that has its first.
    list_of_block: Vec<u32>,
}

/// Some texts that have been measured, and can now be copied side by side.
pub(crate) struct Measured<'a> {
    texts: &'a Texts<'a>,
    ids: &'a [u32],
    /// The bytes that each task copies.
    task_bytes: Vec<usize>,
}

impl<'a> Texts<'a> {
    pub(crate) fn new(lists: impl IntoIterator<Item = &'a Strings>) -> Self {
        let lists = Vec::from_iter(lists);
        let mut firsts = vec![0];
        let mut list_of_block = Vec::new();
        for (at, list) in lists.iter().enumerate() {
            firsts.push(firsts[at] + list.ends.len() as u32);
            list_of_block.resize(firsts[at + 1].div_ceil(BLOCK) as usize, at as u32);
        }
        Self { lists, firsts, list_of_block }
    }

    #[inline(always)]
    pub(super) fn get(&self, id: u32) -> &'a [u8] {
        let (list, id) = self.locate(id);
        list.bytes(id)
    }

    /// The list of a text, and its id there.
    #[inline(always)]
    fn locate(&self, id: u32) -> (&'a Strings, u32) {
        let mut list = self.list_of_block[(id / BLOCK) as usize] as usize;
        while self.firsts[list + 1] <= id {
            list += 1;
        }
        (self.lists[list], id - self.firsts[list])
    }

    /// As [`Self::get`] of each.
    fn get_all(&self, ids: &[u32]) -> impl Iterator<Item = &'a [u8]> {
        ids.iter().enumerate().map(|(at, &id)| {
            if let Some(&later) = ids.get(at + AHEAD) {
                let (list, later) = self.locate(later);
                prefetch(&list.ends, later as usize);
            }
            self.get(id)
        })
    }

    /// How many bytes all start with. Ids and addresses often have many.
    pub(super) fn common_prefix(&self) -> usize {
        let Some(first) = self.lists.iter().find_map(|list| list.iter().next()) else { return 0 };
        let shared = |len: usize, text: &str| {
            first.bytes().zip(text.bytes()).take(len).take_while(|(a, b)| a == b).count()
        };
        self.lists.par_iter().map(|list| list.iter().fold(first.len(), shared)).min().unwrap_or(0)
    }

    /// Also returns where each text would start if they were end to end, and then where the last would end.
    pub(crate) fn measure(&'a self, ids: &'a [u32]) -> (Measured<'a>, Vec<u64>) {
        let mut offsets = vec![0; ids.len() + 1];
        let ends_of_task = |(ids, ends): (&[u32], &mut [u64])| {
            let mut bytes = 0;
            for (text, end) in self.get_all(ids).zip(ends) {
                bytes += text.len();
                *end = bytes as u64;
            }
            bytes
        };
        let tasks = ids.par_chunks(PARALLEL_ROWS).zip(offsets[1..].par_chunks_mut(PARALLEL_ROWS));
        let task_bytes: Vec<usize> = tasks.map(ends_of_task).collect();
        let mut start = 0;
        for (ends, &bytes) in offsets[1..].chunks_mut(PARALLEL_ROWS).zip(&task_bytes) {
            ends.iter_mut().for_each(|end| *end += start);
            start += bytes as u64;
        }
        (Measured { texts: self, ids, task_bytes }, offsets)
    }

    pub(super) fn concatenated(&self, ids: &[u32]) -> Strings {
        let (measured, offsets) = self.measure(ids);
        let mut bytes = vec![0; measured.bytes()];
        measured.copy_to(&mut bytes);
        let ends = offsets.into_iter().skip(1).map(|end| end as usize).collect();
        Strings { text: String::from_utf8(bytes).expect("whole texts were copied"), ends }
    }
}

impl Measured<'_> {
    pub(crate) fn bytes(&self) -> usize {
        self.task_bytes.iter().sum()
    }

    pub(crate) fn copy_to(&self, mut room: &mut [u8]) {
        let rooms = self.task_bytes.iter().map(|&bytes| room.split_off_mut(..bytes).unwrap_or_default());
        self.ids.par_chunks(PARALLEL_ROWS).zip(rooms.collect::<Vec<_>>()).for_each(|(ids, mut room)| {
            let texts: Vec<&[u8]> = self.texts.get_all(ids).collect();
            for (at, text) in texts.iter().enumerate() {
                if let Some(later) = texts.get(at + AHEAD) {
                    prefetch(later, 0);
                    prefetch(later, later.len());
                }
                room.split_off_mut(..text.len()).unwrap_or_default().copy_from_slice(text);
            }
        });
    }
}
