//! The dependencies within layers by which a key determines all of its answer.

use crate::{
    base::{error::Result, text::quoted},
    execute::relation::Relation,
    index::{Index, LayerCodes},
    plan::conjunctive::{Var, VarSet},
};
use std::collections::HashSet;

/// How many of a relation's first columns determine the others, and its distinct rows.
type Step = (usize, Relation);

/// The steps in order, or else what is in the way.
pub(super) fn from_key(
    index: &Index,
    key: &[Var],
    parts_may_overlap: bool,
) -> Result<Result<Vec<Step>, String>> {
    let relation = |layer: LayerCodes| Relation {
        len: layer.columns.first().map_or(0, Vec::len),
        variables: layer.variables,
        columns: layer.columns,
        ..Relation::default()
    };
    let trees: Vec<Vec<Relation>> =
        index.layer_codes()?.into_iter().map(|layers| layers.into_iter().map(relation).collect()).collect();
    let variables = &index.file().manifest.variables;
    let mut known: VarSet = key.iter().copied().collect();
    let mut steps = Vec::new();
    while let Some(missing) = (0..variables.len()).find(|&variable| !known.contains(variable)) {
        let Some((keys, rows)) = next_step(&trees, known) else {
            return Ok(Err(format!("it does not determine {}", quoted(&variables[missing].name))));
        };
        known |= rows.variable_set();
        steps.push((keys, rows));
    }
    if index.has_duplicates_in_a_tree() || (parts_may_overlap && !are_disjoint(&trees)) {
        return Ok(Err("some answers may occur more than once".to_owned()));
    }
    Ok(Ok(steps))
}

/// Whether no two trees can have one answer, because they have no value of some variable in common.
///
/// That is so for the rows of an outer join that have a partner and those that have none.
fn are_disjoint(trees: &[Vec<Relation>]) -> bool {
    let codes = |tree: &[Relation], variable: Var| -> HashSet<u32> {
        let layer = tree.iter().find(|layer| layer.variables.contains(&variable));
        layer.into_iter().flat_map(|layer| layer.column(variable)).copied().collect()
    };
    let are_apart = |one: &[Relation], other: &[Relation]| {
        let variables = |tree: &[Relation]| VarSet::union(tree.iter().map(Relation::variable_set));
        (variables(one) & variables(other)).iter().any(|own| codes(one, own).is_disjoint(&codes(other, own)))
    };
    trees.iter().enumerate().all(|(at, tree)| trees[..at].iter().all(|earlier| are_apart(earlier, tree)))
}

/// A single variable is tried first, for its code can number a plain list.
fn next_step(trees: &[Vec<Relation>], known: VarSet) -> Option<Step> {
    let layers = || trees[0].iter().map(Relation::variable_set).filter(|own| !own.is_subset(&known));
    let by_one =
        layers().flat_map(|own| (own & known).iter().map(move |from| (VarSet::of(from), own - known)));
    let by_all = layers().map(|own| (own & known, own - known)).filter(|(from, _)| from.len() != 1);
    by_one.chain(by_all).find_map(|(from, candidates)| {
        let holds = |&to: &Var| {
            united(trees, from.with(to)).is_some_and(|rows| rows.violations(from, VarSet::of(to)).is_empty())
        };
        let to: Vec<Var> = candidates.iter().filter(holds).collect();
        // The parts may not all have these variables in one layer.
        let rows = [&to[..], to.get(..1)?]
            .into_iter()
            .find_map(|to| united(trees, from | to.iter().copied().collect()))?;
        let order: Vec<Var> = from.iter().chain((rows.variable_set() - from).iter()).collect();
        Some((from.len(), rows.grouped(&order, false)))
    })
}

/// The rows of all trees for some variables, if each has them in one layer.
fn united(trees: &[Vec<Relation>], variables: VarSet) -> Option<Relation> {
    let layers =
        trees.iter().map(|layers| layers.iter().find(|layer| variables.is_subset(&layer.variable_set())));
    let layers: Vec<&Relation> = layers.collect::<Option<_>>()?;
    let mut rows = Relation { len: layers.iter().map(|layer| layer.len).sum(), ..Relation::default() };
    for variable in variables.iter() {
        rows.push_column(
            variable,
            layers.iter().map(|layer| layer.column(variable)).collect::<Vec<_>>().concat(),
        );
    }
    Some(rows)
}
