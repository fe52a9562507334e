//! `ROLLUP`, `CUBE` and `GROUPING SETS`. Each set is a `GROUP BY` of its own, and the groups of all are one union.

use sqlparser::ast::Expr;

use super::Binder;
use crate::{
    base::{
        error::Result,
        lists::{place_of, push_new},
        work::limits,
    },
    query::statement::Expression,
};

/// Each set has the places of some keys.
pub(super) type Sets = Vec<Vec<usize>>;

impl Binder<'_> {
    /// The sets of a `GROUP BY`, whose keys are added to `keys`. Each takes one set of each item.
    pub(super) fn grouping_sets(&mut self, items: &[Expr], keys: &mut Vec<Expression>) -> Result<Sets> {
        items.iter().try_fold(vec![Vec::new()], |sets, item| product(&sets, &self.sets_of(item, keys)?))
    }

    fn sets_of(&mut self, item: &Expr, keys: &mut Vec<Expression>) -> Result<Sets> {
        let mut lists = |lists: &[Vec<Expr>]| -> Result<Sets> {
            lists.iter().map(|list| self.places_of(list, keys)).collect()
        };
        match item {
            Expr::GroupingSets(sets) => lists(sets),
            Expr::Rollup(levels) => {
                let levels = lists(levels)?;
                Ok((0..=levels.len()).rev().map(|depth| levels[..depth].concat()).collect())
            }
            Expr::Cube(dimensions) => lists(dimensions)?
                .into_iter()
                .try_fold(vec![Vec::new()], |sets, dimension| product(&sets, &[dimension, Vec::new()])),
            Expr::Tuple(fields) => lists(std::slice::from_ref(fields)),
            key => lists(&[vec![key.clone()]]),
        }
    }

    fn places_of(&mut self, written: &[Expr], keys: &mut Vec<Expression>) -> Result<Vec<usize>> {
        let mut places = Vec::new();
        for key in written {
            let key = self.output_by_ordinal(key)?.map_or_else(|| self.expression(key), Ok)?;
            places.push(place_of(keys, key));
        }
        Ok(places)
    }
}

fn product(sets: &[Vec<usize>], others: &[Vec<usize>]) -> Result<Sets> {
    limits::GROUPING_SETS.check(sets.len() * others.len())?;
    let united = |set: &Vec<usize>, other: &Vec<usize>| {
        let mut united = Vec::new();
        push_new(&mut united, set.iter().chain(other).copied());
        united
    };
    Ok(sets.iter().flat_map(|set| others.iter().map(move |other| united(set, other))).collect())
}
