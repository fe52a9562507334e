//! Copying texts out of several lists, in any order.

use rayon::prelude::*;

use super::Numbering;
use crate::{base::work::simd::prefetch, table::chunk::Strings};

/// The texts may lie all over memory, so each is asked for this many before it is needed.
const AHEAD: usize = 32;
const TEXTS_A_TASK: usize = 1 << 12;

/// Some lists of texts, numbered through.
pub(crate) struct Texts<'a> {
    lists: Vec<&'a Strings>,
    numbering: Numbering,
}

impl<'a> Texts<'a> {
    pub(crate) fn new(lists: impl IntoIterator<Item = &'a Strings>) -> Self {
        let lists = Vec::from_iter(lists);
        Self { numbering: Numbering::new(lists.iter().map(|list| list.ends.len())), lists }
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: u32) -> &'a [u8] {
        let (list, id) = self.numbering.locate(id);
        self.lists[list].bytes(id)
    }

    /// As [`Self::get`] of each.
    fn get_all(&self, ids: &[u32]) -> Vec<&'a [u8]> {
        let places: Vec<(usize, u32)> = ids.iter().map(|&id| self.numbering.locate(id)).collect();
        let text = |(at, &(list, id)): (usize, &(usize, u32))| {
            places
                .get(at + AHEAD)
                .inspect(|&&(list, later)| prefetch(&self.lists[list].ends, later as usize));
            self.lists[list].bytes(id)
        };
        places.iter().enumerate().map(text).collect()
    }

    /// How many bytes all start with. Ids and addresses often have many.
    pub(super) fn common_prefix(&self) -> usize {
        let Some(first) = self.lists.iter().find_map(|list| list.iter().next()) else { return 0 };
        let shared = |len: usize, text: &str| {
            first.bytes().zip(text.bytes()).take(len).take_while(|(a, b)| a == b).count()
        };
        self.lists.par_iter().map(|list| list.iter().fold(first.len(), shared)).min().unwrap_or(0)
    }

    /// For putting these texts end to end: the bytes of each task, and where each text starts and then the last ends.
    pub(crate) fn measure(&self, ids: &[u32]) -> (Vec<usize>, Vec<u64>) {
        let mut starts = vec![0; ids.len() + 1];
        let ends_of_task = |(ids, ends): (&[u32], &mut [u64])| {
            let mut bytes = 0;
            for (text, end) in self.get_all(ids).into_iter().zip(ends) {
                bytes += text.len();
                *end = bytes as u64;
            }
            bytes
        };
        let tasks = ids.par_chunks(TEXTS_A_TASK).zip(starts[1..].par_chunks_mut(TEXTS_A_TASK));
        let task_bytes: Vec<usize> = tasks.map(ends_of_task).collect();
        let mut start = 0;
        for (ends, &bytes) in starts[1..].chunks_mut(TEXTS_A_TASK).zip(&task_bytes) {
            ends.iter_mut().for_each(|end| *end += start);
            start += bytes as u64;
        }
        (task_bytes, starts)
    }

    /// What `work` makes of these texts, some at a time and on all cores.
    pub(crate) fn in_tasks<T: Send>(&self, ids: &[u32], work: impl Fn(&[&'a [u8]]) -> T + Sync) -> Vec<T> {
        let task = |ids: &[u32]| {
            let texts = self.get_all(ids);
            texts.iter().for_each(|text| prefetch(text, 0));
            work(&texts)
        };
        ids.par_chunks(TEXTS_A_TASK).map(task).collect()
    }

    /// Does one of the tasks that [`Self::measure`] has found for these texts.
    pub(crate) fn copy(&self, ids: &[u32], task: usize, mut room: &mut [u8]) {
        let texts = self.get_all(&ids[task * TEXTS_A_TASK..ids.len().min((task + 1) * TEXTS_A_TASK)]);
        for (at, text) in texts.iter().enumerate() {
            if let Some(later) = texts.get(at + AHEAD) {
                prefetch(later, 0);
                prefetch(later, later.len());
            }
            room.split_off_mut(..text.len()).unwrap_or_default().copy_from_slice(text);
        }
    }

    pub(super) fn concatenated(&self, ids: &[u32]) -> Strings {
        let (task_bytes, starts) = self.measure(ids);
        let mut bytes = vec![0; task_bytes.iter().sum()];
        let mut rest = &mut bytes[..];
        let rooms: Vec<_> = task_bytes.iter().filter_map(|&len| rest.split_off_mut(..len)).collect();
        rooms.into_par_iter().enumerate().for_each(|(task, room)| self.copy(ids, task, room));
        let ends = starts.into_iter().skip(1).map(|end| end as usize).collect();
        Strings { text: String::from_utf8(bytes).expect("whole texts were copied"), ends }
    }
}
