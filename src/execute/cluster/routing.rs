//! How the rows of a join get to its shards. One atom is cut into ranges, and the rows of the others follow it.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::{
    execute::{loading::Work, shard::Order},
    plan::{
        conjunctive::{Key, Query, Var, VarSet},
        elimination::{join_tree, semi_joins},
        join_plan::JoinPlan,
    },
    value::Type,
};

pub(super) struct Routing {
    pub parts: Vec<RoutedPart>,
}

pub(super) struct RoutedPart {
    pub plan: Arc<JoinPlan>,
    /// The number of the join among all that were planned.
    pub join: usize,
    /// The atom that is cut into ranges.
    pub root: usize,
    /// The keys of the ranges. Without any, there is just one shard.
    pub keys: Vec<(Key, Type)>,
}

impl Routing {
    /// `rows_of` bounds the rows of an atom, and `number_of` numbers a join.
    pub(super) fn new(
        work: Work<'_>,
        rows_of: impl Fn(usize) -> u64,
        number_of: impl Fn(&Arc<JoinPlan>) -> usize,
    ) -> Self {
        let part = |(plan, order): (Arc<JoinPlan>, Order<'_>)| {
            let atoms = 0..plan.query.atoms.len();
            let has_key = |atom: usize, key: usize| order.holders(key).contains(&atom);
            let all_keys = 0..order.keys.len();
            let (root, keys): (usize, Vec<usize>) = match work {
                Work::Index(joins) if joins.cost().halvings == 0 => {
                    let leading = |atom: usize| all_keys.clone().take_while(move |&key| has_key(atom, key));
                    let root = atoms.max_by_key(|&atom| leading(atom).count()).unwrap_or(0);
                    (root, leading(root).collect())
                }
                Work::Splittable(..) => {
                    let own = |atom: usize| all_keys.clone().filter(move |&key| has_key(atom, key));
                    let root = atoms.max_by_key(|&atom| (own(atom).next().is_some(), rows_of(atom)));
                    let root = root.unwrap_or(0);
                    (root, own(root).collect())
                }
                Work::Index(_) | Work::Whole(..) => (0, Vec::new()),
            };
            let keys = keys.into_iter().map(|key| order.keys[key]).collect();
            RoutedPart { join: number_of(&plan), plan, root, keys }
        };
        let mut parts: Vec<RoutedPart> =
            work.plans().into_iter().zip(work.orders(&rows_of)).map(part).collect();
        let depth = parts.iter().map(|part| part.keys.len()).min().unwrap_or(0);
        parts.iter_mut().for_each(|part| part.keys.truncate(depth));
        Self { parts }
    }

    /// How many keys tell the shards apart.
    pub(super) fn depth(&self) -> usize {
        self.parts[0].keys.len()
    }

    pub(super) fn to_json(&self) -> Json {
        let part = |part: &RoutedPart| {
            let edges = edges(&part.plan.written);
            json!({
                "join": part.join,
                "reduced": !part.plan.found_fds.is_empty(),
                "root": part.root,
                "routes": links(&edges, join_tree(&edges, &[part.root])),
            })
        };
        self.parts.iter().map(part).collect()
    }
}

pub(super) fn column_name(variable: Var) -> String {
    format!("v{variable}")
}

pub(super) fn column_names(variables: VarSet) -> Vec<String> {
    variables.iter().map(column_name).collect()
}

/// The semi-joins that leave a join no row which is in no answer.
pub(super) fn semi_joins_json(query: &Query) -> Json {
    let edges = edges(query);
    links(&edges, semi_joins(&edges))
}

fn edges(query: &Query) -> Vec<VarSet> {
    query.atoms.iter().map(|atom| atom.variables()).collect()
}

/// Each atom with the other one, and the columns that they share.
fn links(edges: &[VarSet], pairs: Vec<(usize, usize)>) -> Json {
    let link = |(atom, other): (usize, usize)| json!({"atom": atom, "other": other, "on": column_names(edges[atom] & edges[other])});
    pairs.into_iter().map(link).collect()
}
