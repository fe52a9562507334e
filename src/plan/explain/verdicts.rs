//! The verdicts on a whole plan: those on its root, unless a part or an earlier stage is not tractable.

use serde_json::{Value as Json, json};

use super::{stages::Executed, words};
use crate::plan::{
    conjunctive::Query,
    elimination::Goal,
    join_plan::JoinPlan,
    node::{Node, Role},
};

/// Whether quasilinear time suffices for direct access or for selection, as a paragraph and as JSON.
#[derive(Clone)]
pub(super) struct Verdict {
    pub paragraph: String,
    pub json: Json,
}

impl Verdict {
    pub(super) fn of(query: &Query, goal: Goal) -> Self {
        let (paragraph, json) = words::verdict(query, goal);
        Self { paragraph, json }
    }

    pub(super) fn is_tractable(&self) -> bool {
        self.json["tractable"] == true
    }

    /// The verdict on direct access to a signed sum of these parts.
    pub(super) fn of_parts<'a>(parts: impl Iterator<Item = &'a JoinPlan>) -> Self {
        let mut verdicts = parts.map(|part| Self::of(&part.written, Goal::Access)).enumerate();
        if let Some((at, hard)) = verdicts.find(|(_, own)| !own.is_tractable()) {
            return hard.within(&format!("part {at}"));
        }
        let cost = "For n input rows and p parts, a build takes O(p n log n), a get O(p log² n) and a rank O(p log n).";
        Self { paragraph: format!("tractable.\n  {cost}\n"), json: json!({"tractable": true, "cost": cost}) }
    }

    /// That of the first stage that the query needs and that is not tractable, if there is one.
    pub(super) fn of_hard_stage(stages: &[Executed]) -> Option<Self> {
        let mut needed = (1..).zip(stages).filter(|(_, own)| own.stage.role == Role::Needed);
        needed.find_map(|(number, own)| {
            Some(Self::of_hard_node(&own.stage.node)?.within(&format!("stage {number}")))
        })
    }

    fn of_hard_node(node: &Node) -> Option<Self> {
        let mut verdicts = node.queries().into_iter().map(|(query, goal)| Self::of(query, goal));
        verdicts.find(|own| !own.is_tractable()).or_else(|| {
            let (_, join) = node.joins().into_iter().find(|(_, join)| may_outgrow_its_input(node, join))?;
            let tables: Vec<&str> = join.written.atoms.iter().map(|atom| atom.alias.as_str()).collect();
            let cause = "Its rows come from several tables at once, so they may be far more than those of the input.";
            let json = json!({"tractable": false, "reason": "table_spans_atoms", "witness": tables, "cause": cause, "hypothesis": null});
            Some(Self { paragraph: String::new(), json })
        })
    }

    /// A lower bound for one piece of a plan is none for the whole, which might have another plan.
    fn within(mut self, piece: &str) -> Self {
        let cause = self.json["cause"].as_str().unwrap_or_default();
        self.paragraph = format!(
            "not tractable, because {piece} is not.\n  {cause}\n  No lower bound is proven for the whole.\n"
        );
        self.json["hypothesis"] = Json::Null;
        self
    }
}

/// Whether the table of a node may have a row for each answer of a join of several tables.
fn may_outgrow_its_input(node: &Node, join: &JoinPlan) -> bool {
    let query = &join.written;
    match node {
        Node::Groups(_) => !join.has_in_one_atom(query.key_variables()),
        Node::List(list) if list.index.page.limit.is_none() && query.atoms.len() > 1 => {
            !query.distinct || !join.has_in_one_atom(query.selected())
        }
        _ => false,
    }
}
