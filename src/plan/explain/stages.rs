//! The plan that would run, a few lines for each stage.
//!
//! ```text
//! 1. group by dest, with count(*)  [105 rows]
//!    └─ flights as a, flights as b; matched on dest
//! 2. index the answers by count(*) DESC, dest
//!    └─ stage 1
//! ```

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};

use super::layers::cut_text;
use crate::{
    base::{
        lists::push_new,
        text::{counted, printable, shortened},
    },
    plan::{
        conjunctive::{Atom, Key, Query, Var},
        elimination::Layout,
        join_plan::JoinPlan,
        node::{Indexing, Joins, Listed, Node, Project, Role, Stage},
        stream::Stream,
    },
    query::statement::{Page, TableId},
};

/// A stage that was run.
pub(crate) struct Executed {
    pub stage: Stage,
    /// The rows of its table, or `None` if it failed.
    pub rows: Option<u64>,
    /// What it took of the budget.
    pub spent: u64,
}

/// One stage, or the root, in words.
pub(super) struct Described {
    kind: &'static str,
    heading: String,
    /// What it reads, a line each.
    inputs: Vec<String>,
    rows: Option<u64>,
    spent: u64,
}

/// What the tables are called: the stored ones by their names, and the others by their stages.
pub(super) struct Names(BTreeMap<TableId, String>);

impl Names {
    pub(super) fn new(mut stored: BTreeMap<TableId, String>, stages: &[Executed]) -> Self {
        stored.extend((1..).zip(stages).map(|(number, own)| (own.stage.table, format!("stage {number}"))));
        Self(stored)
    }

    pub(super) fn stage(&self, executed: &Executed) -> Described {
        let Stage { node, role, .. } = &executed.stage;
        let mut inputs =
            self.joins(node.joins().into_iter().map(|(is_negative, join)| (is_negative, &**join)));
        inputs.extend(node.streams().into_iter().map(|stream| self.stream(stream)));
        let (kind, heading) = match node {
            Node::Values(_) => ("values", "values of the query".to_owned()),
            Node::Series(_) => ("values", "a series of numbers".to_owned()),
            Node::Project(project) => {
                inputs.push(self.project(project));
                ("project", format!("project {}", counted(project.columns.len() as u128, "column")))
            }
            Node::Concatenate(node) => {
                inputs.extend(node.branches.iter().map(|branch| self.project(branch)));
                ("concatenate", "concatenate".to_owned())
            }
            Node::Mark(mark) => {
                inputs.push(self.0[&mark.input].clone());
                ("mark", format!("mark the rows that have a match in {}", self.0[&mark.lookup.table]))
            }
            Node::Window(window) => {
                inputs.push(self.0[&window.input].clone());
                let names: Vec<String> =
                    window.names.iter().map(|name| shortened(name).to_string()).collect();
                ("window", format!("sort, and compute {}", names.join(", ")))
            }
            Node::List(list) => {
                let which = match &list.listed {
                    Listed::Page => String::new(),
                    Listed::Heads(own) => format!(", up to rank {} in each partition", own.heads.last),
                    Listed::Sample(_) => ", at random positions".to_owned(),
                };
                ("list", format!("list {}{which}", index_heading(&list.index)))
            }
            Node::Groups(groups) => {
                let queries = node.queries();
                let keys = queries.first().map_or(String::new(), |(query, _)| {
                    keys_text(query, &query.keys[..groups.keys.min(query.keys.len())])
                });
                let aggregates =
                    groups.columns.iter().filter_map(|column| column.aggregate.written.text.as_deref());
                let aggregates =
                    aggregates.map(|text| shortened(text).to_string()).collect::<Vec<_>>().join(", ");
                let heading = match (groups.keys, aggregates.is_empty()) {
                    (0, _) => format!("aggregate {aggregates}"),
                    (_, true) => format!("group by {keys}"),
                    (_, false) => format!("group by {keys}, with {aggregates}"),
                };
                ("groups", heading)
            }
            Node::Ranked(ranked) => {
                let order = keys_text(&ranked.join.written, &ranked.join.written.keys);
                ("ranked", format!("find the first {} by {order}", counted(ranked.end, "answer")))
            }
            Node::Selected(selected) => {
                let order = keys_text(&selected.join.written, &selected.join.written.keys);
                ("selected", format!("select by {order}{}", page_text(selected.page)))
            }
            Node::Quantiles(quantiles) => (
                "quantiles",
                format!(
                    "select a quantile by {}",
                    keys_text(&quantiles.join.written, &quantiles.join.written.keys)
                ),
            ),
        };
        let heading =
            if *role == Role::Probe { format!("{heading}, to choose the next stage") } else { heading };
        Described { kind, heading, inputs, rows: executed.rows, spent: executed.spent }
    }

    pub(super) fn root(&self, index: &Indexing) -> Described {
        let inputs =
            self.joins(index.joins.signed().into_iter().map(|(is_negative, join)| (is_negative, &**join)));
        let ranks = index.ranks.iter().flat_map(|ranks| &ranks.columns);
        let ranks: String =
            ranks.map(|own| format!("; {} follows from the positions", shortened(&own.name))).collect();
        Described {
            kind: "index",
            heading: format!("index {}{ranks}", index_heading(index)),
            inputs,
            rows: None,
            spent: 0,
        }
    }

    fn project(&self, project: &Project) -> String {
        let filtered = if project.filters.is_empty() { "" } else { " (filtered)" };
        format!("{}{filtered}", self.0[&project.input])
    }

    fn joins<'j>(&self, joins: impl Iterator<Item = (bool, &'j JoinPlan)>) -> Vec<String> {
        joins
            .map(|(is_negative, join)| {
                format!("{}{}", if is_negative { "minus " } else { "" }, self.join(join))
            })
            .collect()
    }

    fn atom(&self, atom: &Atom) -> String {
        let table = &self.0[&atom.table];
        let is_renamed = !atom.alias.is_empty() && atom.alias != *table;
        let alias = if is_renamed { format!(" as {}", atom.alias) } else { String::new() };
        format!("{table}{alias}{}", if atom.filters.is_empty() { "" } else { " (filtered)" })
    }

    fn stream(&self, stream: &Stream) -> String {
        let Stream { query, driver, probes, .. } = stream;
        let mut clauses = vec![format!("streams {}", self.atom(&query.atoms[*driver]))];
        for probe in probes {
            let names = query.names(probe.variables.iter().copied()).join(", ");
            let by = if names.is_empty() { names } else { format!(" by {names}") };
            clauses.push(format!("looks up {}{by}", self.atom(&query.atoms[probe.atom])));
        }
        clauses.join("; ")
    }

    fn join(&self, join: &JoinPlan) -> String {
        let JoinPlan { query, elimination, .. } = join;
        let mut clauses = vec![query.atoms.iter().map(|atom| self.atom(atom)).collect::<Vec<_>>().join(", ")];
        let shared =
            query.names((0..join.written.variables.len()).filter(|&variable| query.is_joined(variable)));
        if !shared.is_empty() {
            clauses.push(format!("matched on {}", shared.join(", ")));
        }
        clauses.extend(
            elimination.halvings.iter().map(|halving| format!("halved on {}", query.name(halving.compared))),
        );
        for step in &elimination.steps {
            clauses.extend(cut_text(query, step).map(|conditions| format!("cut by {conditions}")));
            if step.is_joined() {
                let names: Vec<String> =
                    step.key.iter().chain(&step.own).map(|&own| name_of(query, own)).collect();
                clauses.push(format!("joins ({})", names.join(", ")));
            }
        }
        clauses.join("; ")
    }
}

fn index_heading(index: &Indexing) -> String {
    let (query, layout, is_distinct) = match &index.joins {
        Joins::One(join) => (&join.query, join.layout(), join.written.distinct),
        Joins::Signed { query, parts } => (&**query, Layout::of_keys(query), parts.is_set),
    };
    let (order, weight) = (keys_text(query, &layout.keys), query.weight.as_ref());
    let weight = weight.map_or(String::new(), |own| format!(", each weighing {}", shortened(&own.text)));
    let order = if order.is_empty() { order } else { format!(" by {order}") };
    format!(
        "the {}answers{order}{}{weight}",
        if is_distinct { "distinct " } else { "" },
        page_text(index.page)
    )
}

fn keys_text(query: &Query, keys: &[Key]) -> String {
    let mut texts = Vec::new();
    push_new(&mut texts, keys.iter().map(|key| name_of(query, key.variable) + key.direction.suffix()));
    texts.join(", ")
}

/// A column that only passes from one stage to the next has no name.
fn name_of(query: &Query, variable: Var) -> String {
    match query.name(variable) {
        "" | "\"\"" => format!("column {}", variable + 1),
        name => name.to_owned(),
    }
}

fn page_text(page: Page) -> String {
    let limit = page.limit.map_or(String::new(), |limit| format!(" LIMIT {limit}"));
    if page.offset == 0 { limit } else { format!("{limit} OFFSET {}", page.offset) }
}

pub(super) fn draw(stages: &[Described]) -> String {
    let mut text = "Plan:\n".to_owned();
    for (number, stage) in (1..).zip(stages) {
        let number = format!("  {number}. ");
        let charged = if stage.spent > 0 {
            format!("; takes {} of the budget", counted(stage.spent.into(), "row"))
        } else {
            String::new()
        };
        let outcome =
            stage.rows.map_or(String::new(), |rows| format!("  [{}{charged}]", counted(rows.into(), "row")));
        text += &format!("{number}{}{outcome}\n", printable(&stage.heading));
        for (at, input) in stage.inputs.iter().enumerate() {
            let branch = if at + 1 < stage.inputs.len() { "├─" } else { "└─" };
            text += &format!("{}{branch} {}\n", " ".repeat(number.len()), printable(input));
        }
    }
    text
}

pub(super) fn to_json(stages: &[Described]) -> Json {
    let stage = |stage: &Described| {
        json!({
            "node": stage.kind,
            "description": stage.heading,
            "inputs": stage.inputs,
            "rows": stage.rows.map(|rows| rows.to_string()),
            "charged_rows": stage.spent.to_string(),
        })
    };
    stages.iter().map(stage).collect()
}
