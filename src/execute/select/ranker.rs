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
    answers::batches,
    part::{Component, Cost, Part, choices},
};
use crate::{
    base::{
        error::Result,
        work::{limits, observer::Observer},
    },
    plan::conjunctive::Key,
    value::{Column, Row, Type, Value, expr::evaluate::Failure},
};

/// The type in which the cost of a sum is a column.
const COST: Type = Type::Decimal { scale: 0 };

pub(crate) struct Ranker {
    pub(super) answers: Answers,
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
            cost: Cost::new(),
            repeats: 0,
            to_skip: page.offset,
            remaining: page.limit.unwrap_or(u128::MAX),
        };
        if self.answers.layers.count == 0 {
            return ranked;
        }
        for part in 0..self.parts.len() {
            ranked.offer(part, SmallVec::from_elem(0, self.answers.layers.layers.len()), 0);
        }
        ranked
    }

    /// The selected columns, and then one for each of these keys, by their places among all.
    pub(crate) fn columns_with_keys(&self, keys: &[usize]) -> Vec<Column> {
        let column = |&at: &usize| {
            let variable = self.answers.query.keys[at].variable;
            let value_type = match self.answers.stored(variable) {
                Some(_) => self.answers.database.domain(variable).value_type,
                None => COST,
            };
            Column { name: self.answers.query.name(variable).to_owned(), value_type, hidden: false }
        };
        self.columns().iter().cloned().chain(keys.iter().map(column)).collect()
    }

    /// The answers in order, with the [`Self::columns_with_keys`].
    pub(crate) fn batches_with_keys(&self, keys: &[usize]) -> impl Iterator<Item = Result<RecordBatch>> {
        let mut ranked = self.iter();
        let rows = std::iter::from_fn(move || {
            let row = ranked.next_checked()?;
            Some(row.map(|row| {
                let mut all = Row::default();
                let values = row.iter().copied().chain(keys.iter().map(|&key| ranked.key(key)));
                all.resize(row.len() + keys.len())
                    .iter_mut()
                    .zip(values)
                    .for_each(|(cell, value)| *cell = value);
                all
            }))
        });
        batches(self.columns_with_keys(keys), rows)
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
    cost: Cost,
    /// How many more times `current` is to come.
    repeats: u128,
    /// What is left of the page's offset, and of its limit.
    to_skip: u128,
    remaining: u128,
}

impl<'a> Enumeration<'a> {
    /// The next answer. An expression that fails is NULL in it, and is returned too.
    pub(super) fn next_with_failure(&mut self) -> Option<(Row<'a>, Option<Failure>)> {
        self.advance().map(|()| self.ranker.answers.row(&self.current))
    }

    fn next_checked(&mut self) -> Option<Result<Row<'a>>> {
        self.advance().map(|()| self.ranker.answers.checked_row(&self.current))
    }

    /// A key of the current answer. For a sum across layers it is a number that sorts exactly as the answers do.
    fn key(&self, at: usize) -> Value<'a> {
        let answers = &self.ranker.answers;
        let Key { variable, direction } = answers.query.keys[at];
        match (answers.stored(variable), self.cost[at]) {
            (Some((layer, codes)), _) => {
                answers.database.domain(variable).value(codes[self.current[layer] as usize])
            }
            (None, i128::MIN | i128::MAX) => Value::Null,
            (None, cost) => COST.value(if direction.descending { -cost } else { cost }),
        }
    }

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
        self.cost = best.cost;
        Some(())
    }
}
