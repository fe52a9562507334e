//! The verdicts and the plan, in words and as JSON.

mod advice;
mod parts;
mod words;

use std::fmt;

use advice::Advice;
use serde_json::{Value as Json, json};

use crate::{
    base::{
        error::Error,
        text::{counted, grouped, layer_heading, listed, printable_lines, tree},
    },
    execute::build::{Bag, Outcome},
    plan::{
        conjunctive::Query,
        elimination::{Elimination, Goal, Host, Layout, Statistics, Step, discovery},
        join_plan::JoinPlan,
    },
    query::statement::Page,
};

/// What is tractable about a query and why, for people ([`Display`](fmt::Display)) or programs ([`Self::to_json`]).
///
/// The verdicts say whether quasilinear time suffices on *every* database that satisfies the declared
/// FDs. A query that fails them may still be cheap on the data at hand.
#[derive(Clone, Debug)]
pub struct Explanation {
    is_direct_access_tractable: bool,
    is_selection_tractable: bool,
    text: String,
    json: Json,
}

/// What the rows showed.
pub(crate) struct Measured<'a> {
    pub plan: &'a JoinPlan,
    pub outcome: &'a Outcome,
    pub input_rows: u64,
    pub budget: u64,
    /// What subqueries have used of the budget.
    pub spent: u64,
}

impl Explanation {
    /// `for_selection` is the same query as selection would take it.
    pub(crate) fn new(query: &Query, for_selection: &Query, measured: Option<Measured<'_>>) -> Self {
        let mut text = String::new();
        let [direct_access, selection] =
            [(Goal::Access, "Direct access (build, get, rank)"), (Goal::Selection, "Selection (select)")]
                .map(|(goal, heading)| {
                    let (paragraph, json) =
                        words::verdict(if goal == Goal::Access { query } else { for_selection }, goal);
                    text += &format!("{heading}: {paragraph}\n");
                    json
                });
        let [is_direct_access_tractable, is_selection_tractable] =
            [&direct_access, &selection].map(|verdict| verdict["tractable"] == true);
        let mut json = json!({
            "direct_access": direct_access,
            "selection": selection,
            "self_join": query.has_self_join(),
        });

        let (planned, plan) = match &measured {
            Some(measured) => (measured.plan.query.clone(), measured.plan.elimination.clone()),
            None => plan_without_data(query),
        };
        let order = Layout::new(&planned, &plan, &[]).order_text(&planned);
        if !order.is_empty() {
            text += &format!("Completed order: {order}\n\nLayered join tree:\n{}", draw(&planned, &plan));
        }
        let layers = plan.layers().map(|(at, step)| {
            json!({
            "variables": planned.names(step.own.iter().copied()),
            "key": planned.names(step.key.iter().copied()),
            "parent": parent_layer(&plan, at),
            "joined": is_joined(&step.host),
            "cut": cut_text(&planned, step),
            })
        });
        json["order"] = json!(order);
        json["layers"] = layers.collect();
        if let Some(measured) = &measured {
            text += &format!("\n{}", measured.describe(query));
            json["plan"] = measured.to_json(query);
        }
        if !is_direct_access_tractable {
            let advice = Advice::new(query, Goal::Access);
            text += &format!(
                "\nWays out:\n{}",
                bullets(advice.lines().into_iter().chain([advice::USE_THE_BUDGET.to_owned()]))
            );
            json["ways_out"] = advice.to_json();
        }
        Self { is_direct_access_tractable, is_selection_tractable, text: printable_lines(&text), json }
    }

    /// Adds what `LIMIT` and `OFFSET` change.
    pub(crate) fn with_page(mut self, page: Page) -> Self {
        if page.is_all() {
            return self;
        }
        self.text +=
            "\nAll that is for the query without its LIMIT or OFFSET. An index of it holds just that page.\n";
        if page.limit.is_some() && !self.is_direct_access_tractable {
            self.text += "Where ranked enumeration or selection joins less, the page is found by those.\n";
        }
        self.json["page"] =
            json!({"offset": page.offset.to_string(), "limit": page.limit.map(|limit| limit.to_string())});
        self
    }

    /// Whether an index can be built in quasilinear time.
    pub fn is_direct_access_tractable(&self) -> bool {
        self.is_direct_access_tractable
    }

    /// Whether one position can be found in quasilinear time.
    pub fn is_selection_tractable(&self) -> bool {
        self.is_selection_tractable
    }

    /// One JSON object, with 128-bit counts as decimal strings.
    pub fn to_json(&self) -> String {
        format!("{:#}", self.json)
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn plan_without_data(query: &Query) -> (Query, Elimination) {
    let mut fds = query.fds.clone();
    let statistics = Statistics::default();
    discovery::minimize(&mut fds, |fds| Goal::Access.planned(query, fds, &statistics).price());
    Goal::Access.plan(query, &fds, &statistics)
}

fn cut_text(query: &Query, step: &Step) -> Option<String> {
    let mut texts: Vec<String> =
        step.cut.as_ref()?.conditions.iter().map(|&at| query.conditions[at].text()).collect();
    texts.dedup();
    Some(texts.join(" AND "))
}

fn is_joined(host: &Host) -> bool {
    matches!(host, Host::Joined { .. })
}

fn parent_layer(plan: &Elimination, step: usize) -> Option<usize> {
    plan.parent(step).and_then(|parent| plan.layers().position(|(at, _)| at == parent))
}

fn draw(query: &Query, plan: &Elimination) -> String {
    let nodes = plan.layers().enumerate().map(|(number, (at, step))| {
        let heading = layer_heading(
            number,
            &query.names(step.own.iter().copied()),
            &query.names(step.key.iter().copied()),
        );
        let joined = if is_joined(&step.host) { "  [must be joined]" } else { "" };
        let cut =
            cut_text(query, step).map_or(String::new(), |conditions| format!("  [cut by {conditions}]"));
        (parent_layer(plan, at), vec![format!("{heading}{joined}{cut}")])
    });
    tree(&nodes.collect::<Vec<_>>())
}

fn bullets(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| format!("  - {line}\n")).collect()
}

fn rows_of(query: &Query, bag: &Bag) -> String {
    let names = query.names(bag.variables.iter().copied()).join(", ");
    format!(
        "{}{} of ({names})",
        if bag.size.is_exact { "" } else { "at least " },
        counted(bag.size.rows, "row")
    )
}

impl Measured<'_> {
    fn found_fds(&self, query: &Query) -> Vec<String> {
        self.plan.found_fds.iter().map(|fd| query.fd_text(fd)).collect()
    }

    fn describe(&self, query: &Query) -> String {
        let found = self
            .found_fds(query)
            .into_iter()
            .map(|fd| format!("The FD {fd} holds in the rows, and is used."));
        let bags = self.outcome.bags.iter().map(|bag| format!("A build joins {}.", rows_of(query, bag)));
        let spent = (self.spent > 0)
            .then(|| format!("Subqueries take {} of the budget.", counted(self.spent.into(), "row")));
        let budget = grouped(self.budget.into());
        let conclusion = match &self.outcome.layers {
            None => format!("That is over the budget of {budget} (--max-rows), so a build is refused."),
            Some(_) if self.outcome.bags.is_empty() && self.spent == 0 => {
                "A build joins nothing: it only sorts and counts.".to_owned()
            }
            Some(_) => format!("That is within the budget of {budget} (--max-rows)."),
        };
        let count = self.count().map(|count| format!("The query has {}.", counted(count, "answer")));
        format!(
            "On this data ({}):\n{}",
            counted(self.input_rows.into(), "row"),
            bullets(found.chain(spent).chain(bags).chain([conclusion]).chain(count))
        )
    }

    fn joined_rows(&self) -> u128 {
        self.outcome.joined_rows().saturating_add(self.spent.into())
    }

    fn count(&self) -> Option<u128> {
        self.outcome.layers.as_ref()?.exact_count().ok()
    }

    fn to_json(&self, query: &Query) -> Json {
        let bag = |bag: &Bag| {
            json!({
                "variables": query.names(bag.variables.iter().copied()),
                "rows": bag.size.rows.to_string(),
                "exact": bag.size.is_exact,
            })
        };
        json!({
            "input_rows": self.input_rows,
            "found_fds": self.found_fds(query),
            "bags": self.outcome.bags.iter().map(bag).collect::<Vec<_>>(),
            "joined_rows": self.joined_rows().to_string(),
            "max_rows": self.budget,
            "within_budget": self.outcome.layers.is_some(),
            "count": self.count().map(|count| count.to_string()),
        })
    }

    /// The error for a plan that is over the budget: what it needs, why, and the ways out.
    pub(crate) fn refusal(&self, query: &Query, goal: Goal) -> Error {
        let restated = &self.plan.query;
        let bags = &self.outcome.bags;
        let needs = listed(&bags.iter().map(|bag| rows_of(restated, bag)).collect::<Vec<_>>());
        let more_to_come =
            self.plan.elimination.steps.iter().filter(|step| is_joined(&step.host)).count() > bags.len();
        let why = goal
            .obstacle(query, &query.fds)
            .map(|obstacle| format!("Why: {}\n", words::cause(query, &obstacle, goal)))
            .unwrap_or_default();
        let or_more = if more_to_come || bags.iter().any(|bag| !bag.size.is_exact) { " or more" } else { "" };
        let raise = format!("Pay for it with --max-rows {}{or_more}.", self.joined_rows());
        let ways_out = bullets(Advice::new(query, goal).lines().into_iter().chain([raise]));
        Error::refused(format!(
            "this needs {needs} joined{}, which is over the budget of {}.\n{why}Ways out:\n{}",
            if more_to_come { ", and then more" } else { "" },
            counted(self.budget.into(), "row"),
            ways_out.trim_end(),
        ))
    }
}
