//! Ranked enumeration: the any-k algorithm "Take2" (Tziavelis et al., arXiv 1911.05582).
//!
//! Dynamic programming gives each row the cost of its best completion, and each bucket becomes a heap
//! by that cost, all in linear time. An answer is then a place in one heap of each layer, and its
//! successors are the two heap children of one of its places, completed in the best way.

use std::{cmp::Reverse, collections::BinaryHeap};

use arrow_array::RecordBatch;
use smallvec::SmallVec;

use super::{
    Answers,
    part::{Component, Cost, Part, choices},
};
use crate::{
    base::{
        error::Result,
        work::{limits, observer::Observer},
    },
    value::{Column, Row},
};

const BATCH_ROWS: usize = 1024;

pub(crate) struct Ranker {
    answers: Answers,
    parts: Vec<Part>,
}

impl Ranker {
    pub(crate) fn new(answers: Answers, observer: &dyn Observer) -> Result<Self> {
        let mut patterns: Vec<Vec<Component>> = vec![Vec::new()];
        for &key in &answers.query.keys {
            let choices = choices(&answers, key);
            limits::NULL_PATTERNS.check(patterns.len() * choices.len())?;
            patterns = patterns
                .iter()
                .flat_map(|pattern| {
                    choices.iter().map(|choice| [&pattern[..], std::slice::from_ref(choice)].concat())
                })
                .collect();
        }
        let parts = patterns
            .into_iter()
            .map(|pattern| observer.keep_going().map(|()| Part::new(&answers, pattern)))
            .collect::<Result<_>>()?;
        Ok(Self { answers, parts })
    }

    /// The selected columns.
    pub(crate) fn columns(&self) -> &[Column] {
        &self.answers.columns
    }

    /// The answers in order, lazily. Memory grows with the number of answers taken.
    pub(crate) fn iter(&self) -> Enumeration<'_> {
        let page = self.answers.page;
        let mut ranked = Enumeration {
            ranker: self,
            queue: BinaryHeap::new(),
            current: SmallVec::new(),
            repeats: 0,
            to_skip: page.offset,
            remaining: page.limit.unwrap_or(u128::MAX),
        };
        for part in (0..self.parts.len()).filter(|_| self.answers.layers.count > 0) {
            ranked.offer(part, SmallVec::from_elem(0, self.answers.layers.layers.len()), 0);
        }
        ranked
    }

    /// The first `limit` answers, lazily, as record batches. There is always at least one batch.
    pub(crate) fn batches(&self, mut limit: u128) -> impl Iterator<Item = Result<RecordBatch>> + '_ {
        let mut ranked = self.iter();
        let mut is_first = true;
        std::iter::from_fn(move || {
            let rows =
                std::iter::from_fn(|| ranked.advance().map(|()| self.answers.checked_row(&ranked.current)));
            let rows: Vec<Result<Row<'_>>> = rows.take(limit.min(BATCH_ROWS as u128) as usize).collect();
            limit -= rows.len() as u128;
            let is_wanted = std::mem::take(&mut is_first) || !rows.is_empty();
            is_wanted.then(|| self.answers.batch(&rows.into_iter().collect::<Result<Vec<_>>>()?))
        })
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    cost: Cost,
    part: usize,
    places: SmallVec<[u32; 4]>,
    /// The first layer in which its successors may differ from it.
    free_from: usize,
}

/// The answers of a [`Ranker`], in order.
pub(crate) struct Enumeration<'a> {
    ranker: &'a Ranker,
    queue: BinaryHeap<Reverse<Candidate>>,
    /// The row of each layer.
    current: SmallVec<[u32; 8]>,
    /// How many more times `current` is to come.
    repeats: u128,
    /// What is left of the page's offset, and of its limit.
    to_skip: u128,
    remaining: u128,
}

impl Enumeration<'_> {
    fn offer(&mut self, part: usize, places: SmallVec<[u32; 4]>, free_from: usize) {
        let answers = &self.ranker.answers;
        let of = &self.ranker.parts[part];
        if let Some(cost) = of.rows(answers, &places).and_then(|rows| of.cost(answers, &rows)) {
            self.queue.push(Reverse(Candidate { cost, part, places, free_from }));
        }
    }

    /// Moves on to the next answer of the page.
    fn advance(&mut self) -> Option<()> {
        self.remaining = self.remaining.checked_sub(1)?;
        while self.repeats <= self.to_skip {
            self.to_skip -= std::mem::take(&mut self.repeats);
            self.take_best()?;
        }
        self.repeats -= std::mem::take(&mut self.to_skip) + 1;
        Some(())
    }

    fn take_best(&mut self) -> Option<()> {
        let answers = &self.ranker.answers;
        let Reverse(best) = self.queue.pop()?;
        self.current = self.ranker.parts[best.part].rows(answers, &best.places)?;
        let layers = answers.layers.layers.iter().zip(&self.current);
        let multiplicities = layers.map(|(layer, &row)| layer.rows.weights.get(row as usize));
        self.repeats = multiplicities.fold(answers.layers.multiplicity, u128::saturating_mul);
        // The places after `free_from` are all 0, so each successor is already completed in the best way.
        for (layer, child) in (best.free_from..self.current.len()).flat_map(|layer| [(layer, 1), (layer, 2)])
        {
            let mut places = best.places.clone();
            places[layer] = places[layer].saturating_mul(2).saturating_add(child);
            self.offer(best.part, places, layer);
        }
        Some(())
    }
}

impl<'a> Iterator for Enumeration<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        self.advance()?;
        let (row, _) = self.ranker.answers.row(&self.current);
        Some(row)
    }
}
