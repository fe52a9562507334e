//! Sorting texts seven bytes at a time. Each step sorts plain numbers, and only ties go back to the texts.

use rayon::prelude::*;

use super::{PARALLEL_ROWS, gather};
use crate::{
    base::{
        error::Result,
        work::{limits, simd},
    },
    table::chunk::Strings,
};

/// The eighth byte of a word says how many of the seven are the text's.
const WORD_BYTES: usize = 7;
/// In that byte: the text goes on.
const UNFINISHED: u8 = 8;
/// Texts that agree this far are compared whole, which bounds the recursion.
const DEEPEST: usize = 32 * WORD_BYTES;

#[derive(Clone, Copy)]
struct Item {
    word: u64,
    id: u32,
    equals_previous: bool,
}

/// The distinct texts in order, and where each text is among them.
pub(super) fn ranked(texts: &[&str]) -> Result<(Strings, Vec<u32>)> {
    limits::ROWS.check(texts.len())?;
    let item = |id: u32| Item { word: 0, id, equals_previous: false };
    let mut items: Vec<Item> = (0..texts.len() as u32).map(item).collect();
    sort(&mut items, texts, 0);

    let mut distinct = Vec::with_capacity(texts.len());
    let mut ranks = vec![0; texts.len()];
    for item in items {
        if !item.equals_previous {
            distinct.push(item.id);
        }
        ranks[item.id as usize] = distinct.len() as u32 - 1;
    }
    Ok((concatenated(&gather(texts, &distinct)), ranks))
}

/// The items agree on their first `depth` bytes.
fn sort(items: &mut [Item], texts: &[&str], depth: usize) {
    let rest = |item: &Item| &texts[item.id as usize].as_bytes()[depth..];
    if depth == DEEPEST {
        items.sort_unstable_by(|a, b| rest(a).cmp(rest(b)));
        (1..items.len()).for_each(|at| items[at].equals_previous = rest(&items[at - 1]) == rest(&items[at]));
        return;
    }
    let load = |item: &mut Item| item.word = word(rest(item));
    let ties = |a: &Item, b: &Item| a.word == b.word;
    let break_tie = |tied: &mut [Item]| match tied {
        [_] => {}
        [first, ..] if first.word as u8 == UNFINISHED => sort(tied, texts, depth + WORD_BYTES),
        _ => tied[1..].iter_mut().for_each(|item| item.equals_previous = true),
    };
    if items.len() < PARALLEL_ROWS {
        items.iter_mut().for_each(load);
        items.sort_unstable_by_key(|item| item.word);
        items.chunk_by_mut(ties).for_each(break_tie);
    } else {
        items.par_iter_mut().for_each(load);
        sort_words(items);
        items.par_chunk_by_mut(ties).for_each(break_tie);
    }
}

/// The standard sort, on a share for each thread.
fn sort_words(items: &mut [Item]) {
    let share = PARALLEL_ROWS.max(items.len() / rayon::current_num_threads() + 1);
    fn in_shares(items: &mut [Item], share: usize) {
        if items.len() <= share {
            return items.sort_unstable_by_key(|item| item.word);
        }
        let (lower, _, upper) = items.select_nth_unstable_by_key(items.len() / 2, |item| item.word);
        rayon::join(|| in_shares(lower, share), || in_shares(upper, share));
    }
    in_shares(items, share);
}

#[inline]
fn word(bytes: &[u8]) -> u64 {
    if let Some(&leading) = bytes.first_chunk() {
        return u64::from_be_bytes(leading) & !0xff | u64::from(UNFINISHED);
    }
    let placed = bytes.iter().enumerate().map(|(at, &byte)| u64::from(byte) << (56 - 8 * at));
    placed.sum::<u64>() | bytes.len() as u64
}

/// The texts lie all over memory, so the threads share the waiting.
fn concatenated(texts: &[&str]) -> Strings {
    const AHEAD: usize = 16;
    let mut len = 0;
    let end = |text: &&str| {
        len += text.len();
        len
    };
    let ends: Vec<usize> = texts.iter().map(end).collect();
    let mut bytes = vec![0; len];
    let mut rest = &mut bytes[..];
    let tasks = texts.chunks(PARALLEL_ROWS).map(|texts| {
        let len = texts.iter().map(|text| text.len()).sum();
        (texts, rest.split_off_mut(..len).unwrap_or_default())
    });
    tasks.collect::<Vec<_>>().into_par_iter().for_each(|(texts, mut room)| {
        for (at, text) in texts.iter().enumerate() {
            texts.get(at + AHEAD).inspect(|later| simd::prefetch(later.as_bytes(), 0));
            room.split_off_mut(..text.len()).unwrap_or_default().copy_from_slice(text.as_bytes());
        }
    });
    Strings { text: String::from_utf8(bytes).expect("whole texts were copied"), ends }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn texts_rank_as_their_bytes_do() {
        let stems =
            ["", "\0", "é", "seven77", "eight888", &"x".repeat(DEEPEST - 1), &"x".repeat(2 * DEEPEST)];
        let endings = ["", "\0", "\0\0", "a", "ab", "\u{10ffff}"];
        let text = |at: usize| {
            let number = if at.is_multiple_of(5) { String::new() } else { (at * 7919 % 3001).to_string() };
            format!("{}{}{number}", stems[at % stems.len()], endings[at % endings.len()])
        };
        for len in [0, 1, 500, 3 * PARALLEL_ROWS] {
            let owned: Vec<String> = (0..len).map(text).collect();
            let texts: Vec<&str> = owned.iter().map(String::as_str).collect();
            let (distinct, ranks) = ranked(&texts).unwrap();
            assert!(distinct.iter().eq(BTreeSet::from_iter(texts.iter().copied())));
            assert!(ranks.iter().map(|&rank| distinct.get(rank)).eq(texts));
        }
    }
}
