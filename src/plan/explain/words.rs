//! Verdicts in plain words.

use serde_json::{Value as Json, json};

use crate::{
    base::text::listed,
    plan::{
        conjunctive::{Query, Var},
        elimination::{Goal, Shape, Statistics, verdict::Obstacle},
    },
    value::Type,
};

/// A paragraph, and the same as JSON.
pub(super) fn verdict(query: &Query, goal: Goal) -> (String, Json) {
    let Some(obstacle) = goal.obstacle(query, &query.fds) else {
        let cost = cost(query, goal);
        return (format!("tractable.\n  {cost}\n"), json!({"tractable": true, "cost": cost}));
    };
    let cause = cause(query, &obstacle, goal);
    let hypothesis = proven(query, &obstacle).then(|| hypothesis(query, &obstacle, goal));
    let consequence = match hypothesis {
        Some(hypothesis) => format!("No algorithm does it in quasilinear time on every database, assuming {hypothesis}."),
        None if query.has_self_join() => "The query has a self-join, for which no lower bound is proven; no efficient algorithm is guaranteed.".to_owned(),
        None => "No lower bound is proven for this case; no efficient algorithm is guaranteed.".to_owned(),
    };
    let (reason, witness) = match &obstacle {
        Obstacle::Cyclic(cycle) => ("cyclic", query.names(cycle.variables())),
        Obstacle::NotFreeConnex(path) => ("not_free_connex", query.names(path.clone())),
        Obstacle::SumSpansAtoms { atoms, .. } => ("sum_spans_atoms", aliases(query, atoms)),
        Obstacle::ExpressionSpansAtoms { atoms, .. } => ("expression_spans_atoms", aliases(query, atoms)),
        Obstacle::Conditions { atoms, .. } => ("condition_spans_atoms", aliases(query, atoms)),
        Obstacle::DisruptiveTrio(trio) => ("disruptive_trio", query.names(*trio)),
        Obstacle::NotOrderConnex(path) => ("not_order_connex", query.names(path.clone())),
    };
    let json = json!({
        "tractable": false,
        "reason": reason,
        "witness": witness,
        "cause": cause,
        "hypothesis": hypothesis,
    });
    (format!("not tractable.\n  {cause}\n  {consequence}\n"), json)
}

fn cost(query: &Query, goal: Goal) -> &'static str {
    let plan = || goal.planned(query, &query.fds, &Statistics::default());
    match goal {
        _ if !query.conditions.is_empty() && !plan().halvings.is_empty() => {
            "For n input rows, each halved comparison multiplies the time and space of a plain join by O(log n)."
        }
        Goal::Access
            if !query.conditions.is_empty() && plan().steps.iter().any(|step| step.cut.is_some()) =>
        {
            "For n input rows, a build takes O(n log n), a get O(log n), and a rank O(1) or, among many runs, O(log n)."
        }
        Goal::Access => "For n input rows, a build takes O(n log n), a get O(log n) and a rank O(1).",
        _ if Shape::new(query, &query.fds).spanning.is_empty() => {
            "For n input rows, each position takes O(n) once they are loaded and grouped."
        }
        _ => "For n input rows, each position takes O(n log n).",
    }
}

fn aliases(query: &Query, atoms: &[usize]) -> Vec<String> {
    atoms.iter().map(|&atom| query.atoms[atom].alias.clone()).collect()
}

pub(super) fn cause(query: &Query, obstacle: &Obstacle, goal: Goal) -> String {
    let ends_and_middle = |path: &[Var]| {
        let names = query.names(path.iter().copied());
        (
            format!("{} and {}", names[0], names[names.len() - 1]),
            listed(&names[1..names.len() - 1]),
            if names.len() == 3 { "is" } else { "are" },
        )
    };
    match obstacle {
        Obstacle::Cyclic(cycle) => format!(
            "The join is cyclic: {} are linked in a ring, and no table holds them all.",
            listed(&query.names(cycle.variables()))
        ),
        Obstacle::NotFreeConnex(path) => {
            let (ends, middle, verb) = ends_and_middle(path);
            format!(
                "{ends} share no table, and are linked through {middle}, which {verb} projected away (the query is not free-connex)."
            )
        }
        Obstacle::SumSpansAtoms { sum, atoms } => {
            let limit = if goal == Goal::Access {
                "an index needs them in one table"
            } else {
                "selection takes one such sum, with its terms in two tables that are joined directly"
            };
            format!(
                "The sum {} has terms in {}; {limit}.",
                query.variables[*sum].label,
                listed(&aliases(query, atoms))
            )
        }
        Obstacle::ExpressionSpansAtoms { variable, atoms } => {
            let why = match query.variables[*variable].value_type {
                _ if query.key_variables().contains(*variable) => "is sorted by",
                _ if query.distinct => "tells answers apart",
                Type::Text => "yields text",
                Type::Binary => "yields bytes",
                Type::List(_) => "yields a list",
                _ => "cannot be left to the reader",
            };
            let label = &query.variables[*variable].label;
            format!(
                "The expression {label} reads {}, and {why}, so all its values must be computed.",
                listed(&aliases(query, atoms))
            )
        }
        Obstacle::Conditions { conditions, atoms } => conditions_cause(query, conditions, atoms),
        Obstacle::DisruptiveTrio(trio) => {
            let [first, second, last] = trio.map(|variable| query.name(variable));
            format!(
                "{first} and {second} share no table, and {last}, which links them, is sorted after both (a disruptive trio)."
            )
        }
        Obstacle::NotOrderConnex(path) => {
            let (ends, middle, verb) = ends_and_middle(path);
            format!(
                "The keys {ends} share no table, and are linked through {middle}, which {verb} not in the order (the order is not connex)."
            )
        }
    }
}

fn conditions_cause(query: &Query, conditions: &[usize], atoms: &[usize]) -> String {
    let conditions: Vec<_> = conditions.iter().map(|&at| &query.conditions[at]).collect();
    let mut texts: Vec<String> = conditions.iter().map(|condition| condition.text()).collect();
    texts.dedup();
    let tables = listed(&aliases(query, atoms));
    let opening = match &texts[..] {
        [only] => format!("The condition {only} reads {tables}"),
        several => format!("The conditions {} read {tables}", listed(several)),
    };
    let confines = |variable: &Var| conditions.iter().all(|condition| condition.turns(*variable).is_some());
    // Of the variables that could be cut, the one whose table the order comes to last.
    let first_key_of = |atom: usize| {
        query.keys.iter().position(|key| {
            query.atoms[atom].variables().contains(key.variable) && !query.is_joined(key.variable)
        })
    };
    let atom_of = |variable: Var| {
        atoms
            .iter()
            .copied()
            .find(|&atom| query.operands(variable).with(variable).overlaps(&query.atoms[atom].variables()))
    };
    let compared = conditions[0]
        .variables()
        .iter()
        .filter(confines)
        .filter_map(|variable| Some((variable, atom_of(variable)?)));
    match compared.max_by_key(|&(_, atom)| first_key_of(atom).unwrap_or(usize::MAX)) {
        Some((variable, atom)) if atoms.len() == 2 && !query.keys.is_empty() => format!(
            "{opening}. That needs no join only if the order comes to what is compared before any other column of the later \
             table: sort {} by {} first.",
            query.atoms[atom].alias,
            query.name_in(atom, variable)
        ),
        _ => format!("{opening}, and can only be checked on their joined rows."),
    }
}

/// The paper's lower bounds cover queries without self-joins, with unary FDs, ordered by columns or by one sum.
fn proven(query: &Query, obstacle: &Obstacle) -> bool {
    let is_covered =
        !matches!(obstacle, Obstacle::SumSpansAtoms { sum, .. } if query.keys[0].variable != *sum);
    let is_conjunctive = query.conditions.is_empty()
        && query
            .computed()
            .all(|variable| query.is_sum(variable) && !query.variables[variable].must_be_stored)
        && query
            .atoms
            .iter()
            .flat_map(|atom| &atom.bindings)
            .all(|binding| binding.content.as_leaf().is_some());
    is_covered && is_conjunctive && !query.has_self_join() && query.fds.iter().all(|fd| fd.from.len() <= 1)
}

fn hypothesis(query: &Query, obstacle: &Obstacle, goal: Goal) -> &'static str {
    match (obstacle, goal) {
        (Obstacle::Cyclic(_), _) => {
            "the Hyperclique hypothesis (hypercliques, such as triangles, cannot be detected in quasilinear time)"
        }
        (Obstacle::SumSpansAtoms { .. }, Goal::Access) => {
            "the 3SUM hypothesis (three numbers that add up to 0 cannot be found in subquadratic time)"
        }
        (Obstacle::SumSpansAtoms { .. }, _) => "the 3SUM and Hyperclique hypotheses",
        (_, Goal::Access) if query.keys.first().is_some_and(|key| query.is_sum(key.variable)) => {
            "the 3SUM and sparse Boolean matrix multiplication hypotheses"
        }
        (_, Goal::Access) => {
            "the sparse BMM hypothesis (sparse Boolean matrices cannot be multiplied in quasilinear time)"
        }
        _ => "SETH (satisfiability cannot be decided much faster than by trying all assignments)",
    }
}

pub(super) fn bullets(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| format!("  - {line}\n")).collect()
}
