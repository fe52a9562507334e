//! What carrying out the plan of a join has shown, in words, and as a refusal if that is over the budget.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use super::{
    advice::Advice,
    words::{self, bullets},
};
use crate::{
    base::{
        error::Error,
        text::{counted, grouped, listed, printable},
    },
    plan::{
        conjunctive::{Query, Var},
        join_plan::JoinPlan,
        place::Budget,
    },
};

/// A bag that no relation covers, and its rows.
#[derive(Clone, Debug)]
pub(crate) struct Bag {
    pub variables: Vec<Var>,
    pub size: Size,
}

/// How many rows a join has, or at least has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Size {
    pub rows: u128,
    pub is_exact: bool,
}

pub(crate) fn joined_rows(bags: &[Bag]) -> u128 {
    bags.iter().fold(0, |rows, bag| rows.saturating_add(bag.size.rows))
}

pub(crate) struct Measured {
    pub plan: Arc<JoinPlan>,
    /// Those that were joined, and then perhaps one that was only counted.
    pub bags: Vec<Bag>,
    /// The answers, saturated; `None` if a bag was over the budget.
    pub count: Option<u128>,
    /// As it was before this join.
    pub budget: Budget,
}

impl Measured {
    /// Before any shard is added.
    pub(crate) fn new(plan: Arc<JoinPlan>, budget: Budget) -> Self {
        Self { plan, bags: Vec::new(), count: Some(0), budget }
    }

    pub(crate) fn add_shard(&mut self, bags: Vec<Bag>, count: Option<u128>) {
        self.count = self.count.zip(count).map(|(earlier, count)| earlier.saturating_add(count));
        for bag in bags {
            match self.bags.iter_mut().find(|known| known.variables == bag.variables) {
                Some(Bag { size, .. }) => {
                    *size = Size {
                        rows: size.rows.saturating_add(bag.size.rows),
                        is_exact: size.is_exact && bag.size.is_exact,
                    }
                }
                None => self.bags.push(bag),
            }
        }
    }

    pub(super) fn describe(&self) -> String {
        let Budget { input_rows, max_rows, spent, .. } = self.budget;
        let found =
            self.plan.found_fd_texts().map(|fd| format!("The FD {fd} holds in the rows, and is used."));
        let mut lines: Vec<String> = found.collect();
        if spent > 0 {
            lines.push(format!("Earlier stages take {} of the budget.", counted(spent.into(), "row")));
        }
        lines
            .extend(self.bags.iter().map(|bag| format!("A build joins {}.", rows_of(&self.plan.query, bag))));
        let budget = grouped(max_rows.into());
        lines.push(match self.count {
            None => format!("That is over the budget of {budget} (--max-rows), so a build is refused."),
            Some(_) if self.bags.is_empty() && spent == 0 => {
                "A build joins nothing: it only sorts and counts.".to_owned()
            }
            Some(_) => format!("That is within the budget of {budget} (--max-rows)."),
        });
        lines.extend(self.exact_count().map(|count| format!("The query has {}.", counted(count, "answer"))));
        format!("On this data ({}):\n{}", counted(input_rows.into(), "row"), bullets(lines))
    }

    /// The rows that it joins, and those that earlier stages have spent.
    pub(super) fn all_joined_rows(&self) -> u128 {
        joined_rows(&self.bags).saturating_add(self.budget.spent.into())
    }

    pub(super) fn exact_count(&self) -> Option<u128> {
        self.count.filter(|&count| count < u128::MAX)
    }

    pub(super) fn to_json(&self) -> Json {
        let bag = |bag: &Bag| {
            json!({
                "variables": self.plan.query.names(bag.variables.iter().copied()),
                "rows": bag.size.rows.to_string(),
                "exact": bag.size.is_exact,
            })
        };
        json!({
            "input_rows": self.budget.input_rows,
            "found_fds": self.plan.found_fd_texts().collect::<Vec<_>>(),
            "bags": self.bags.iter().map(bag).collect::<Vec<_>>(),
            "joined_rows": self.all_joined_rows().to_string(),
            "max_rows": self.budget.max_rows,
            "within_budget": self.count.is_some(),
            "count": self.exact_count().map(|count| count.to_string()),
        })
    }

    /// The error for a plan that is over the budget: what it needs, why, and the ways out.
    ///
    /// Another order or command helps only if this join `is_whole_query`.
    pub(crate) fn refusal(&self, is_whole_query: bool) -> Error {
        let JoinPlan { written, goal, query, elimination, .. } = &*self.plan;
        let needs = listed(&self.bags.iter().map(|bag| rows_of(query, bag)).collect::<Vec<_>>());
        let more_to_come = elimination.steps.iter().filter(|step| step.is_joined()).count() > self.bags.len();
        let why = goal
            .obstacle(written, &written.fds)
            .map(|obstacle| format!("Why: {}\n", words::cause(written, &obstacle, *goal)))
            .unwrap_or_default();
        let is_all = is_whole_query && !more_to_come && self.bags.iter().all(|bag| bag.size.is_exact);
        let mut ways_out = if is_whole_query { Advice::new(written, *goal).lines() } else { Vec::new() };
        ways_out.push(format!(
            "Pay for it with --max-rows {}{}.",
            self.all_joined_rows(),
            if is_all { "" } else { " or more" }
        ));
        Error::refused(format!(
            "this needs {needs} joined{}, which is over the budget of {}.\n{why}Ways out:\n{}",
            if more_to_come { ", and then more" } else { "" },
            counted(self.budget.max_rows.into(), "row"),
            bullets(ways_out).trim_end(),
        ))
    }
}

fn rows_of(query: &Query, bag: &Bag) -> String {
    let names = query.names(bag.variables.iter().copied()).join(", ");
    format!(
        "{}{} of ({names})",
        if bag.size.is_exact { "" } else { "at least " },
        counted(bag.size.rows, "row")
    )
}

/// The error for aggregates whose `bags` are over what was left of the budget.
pub(crate) fn groups_refusal(plan: &JoinPlan, bags: &[Bag], budget: Budget) -> Error {
    let rows = joined_rows(bags).saturating_add(budget.spent.into());
    let variables = bags.last().into_iter().flat_map(|bag| &bag.variables);
    let names: Vec<String> = variables.map(|&own| printable(plan.query.name(own)).into_owned()).collect();
    Error::refused(format!(
        "this needs at least {} joined, which is over the budget of {}.\n\
         Why: the aggregates depend on {} together, and no table has them all.\n\
         Ways out:\n  - Group by the columns of one table, and aggregate expressions of one table each.\n  \
         - Pay for it with --max-rows {rows} or more.",
        counted(rows, "row"),
        counted(budget.max_rows.into(), "row"),
        listed(&names),
    ))
}
