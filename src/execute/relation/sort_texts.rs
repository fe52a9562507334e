//! Sorting texts seven bytes at a time. Each step sorts plain numbers, and only ties go back to the texts.

use rayon::prelude::*;

use super::{PARALLEL_ROWS, Texts};
use crate::{
    base::{error::Result, work::limits},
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

/// The distinct texts of some lists in order, and where each text is among them.
pub(super) fn ranked(lists: &[&Strings]) -> Result<(Strings, Vec<u32>)> {
    let len = lists.iter().map(|list| list.ends.len()).sum();
    limits::ROWS.check(len)?;
    let texts = Texts::new(lists.iter().copied());
    let item = |id: u32| Item { word: 0, id, equals_previous: false };
    let mut items: Vec<Item> =
        (0..len as u32).into_par_iter().with_min_len(PARALLEL_ROWS).map(item).collect();
    sort(&mut items, &texts, texts.common_prefix());
    let mut distinct = Vec::with_capacity(len);
    let mut ranks = vec![0; len];
    for item in items {
        if !item.equals_previous {
            distinct.push(item.id);
        }
        ranks[item.id as usize] = distinct.len() as u32 - 1;
    }
    Ok((texts.concatenated(&distinct), ranks))
}

/// The items agree on their first `depth` bytes.
fn sort(items: &mut [Item], texts: &Texts<'_>, depth: usize) {
    let rest = |item: &Item| &texts.get(item.id)[depth..];
    if depth >= DEEPEST {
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
        for (len, prefix) in [(0, ""), (1, "a"), (500, "https://"), (3 * PARALLEL_ROWS, "")] {
            let owned: Vec<String> = (0..len).map(|at| format!("{prefix}{}", text(at))).collect();
            let texts: Vec<&str> = owned.iter().map(String::as_str).collect();
            let (few, many) = texts.split_at(len / 7);
            let lists = [few, &[], many].map(|list| Strings::from_iter(list.iter().copied()));
            let (distinct, ranks) = ranked(&lists.each_ref()).unwrap();
            assert!(distinct.iter().eq(BTreeSet::from_iter(texts.iter().copied())));
            assert!(ranks.iter().map(|&rank| distinct.get(rank)).eq(texts));
        }
    }
}
