//! The dependencies within layers by which a key determines all of its answer.

use crate::{
    base::{error::Result, text::quoted},
    execute::relation::Relation,
    index::{Index, LayerCodes},
    plan::conjunctive::{Var, VarSet},
};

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
    if index.has_duplicates_in_a_tree() || (parts_may_overlap && trees.len() > 1) {
        return Ok(Err("some answers may occur more than once".to_owned()));
    }
    Ok(Ok(steps))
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
