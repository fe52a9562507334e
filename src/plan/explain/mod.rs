//! A plan and the verdicts on it, in words and as JSON.

mod access;
mod advice;
mod commits;
mod layers;
mod measured;
mod parts;
mod stages;
mod verdicts;
mod words;

use std::{collections::BTreeMap, fmt};

pub(crate) use access::{Access, Method};
use advice::Advice;
pub(crate) use commits::{CommitCost, Reached};
pub(crate) use measured::{Bag, Measured, Size, groups_refusal, joined_rows};
use serde_json::{Value as Json, json};
pub(crate) use stages::Executed;
use verdicts::Verdict;

use super::{
    choose::{Asked, Root},
    conjunctive::Query,
    elimination::{Elimination, Goal, Layout, Statistics, discovery},
    node::Joins,
    place::Budget,
};
use crate::{
    base::{error::Error, text::printable_lines},
    query::statement::{Page, TableId},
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

/// What running a plan up to the packing of its index has shown.
pub(crate) struct Trial {
    /// The names of the stored tables.
    pub names: BTreeMap<TableId, String>,
    pub stages: Vec<Executed>,
    /// As the stages have left it.
    pub budget: Budget,
    pub page: Page,
    /// The root with each of its joins, or else the refusal that ended the plan before that.
    pub outcome: Result<(Root, Vec<Measured>), Error>,
}

/// What is said below the verdicts, and the fields of the JSON that go with it.
struct Details {
    text: String,
    json: Json,
}

impl Explanation {
    /// Explains a rule that comes with no tables.
    pub(crate) fn without_rows(query: &Query) -> Self {
        let mut fds = query.fds.clone();
        let statistics = Statistics::default();
        discovery::minimize(&mut fds, |fds| Goal::Access.planned(query, fds, &statistics).cost());
        let (restated, elimination) = Goal::Access.plan(query, &fds, &statistics);
        let verdicts = [Goal::Access, Goal::Selection].map(|goal| Verdict::of(query, goal));
        let mut details = Details::of_layers(&restated, &elimination);
        details.add_ways_out(query, &verdicts[0]);
        Self::new(String::new(), verdicts, details)
    }

    pub(crate) fn of_trial(trial: Trial) -> Self {
        let names = stages::Names::new(trial.names, &trial.stages);
        let mut described: Vec<_> = trial.stages.iter().map(|stage| names.stage(stage)).collect();
        let (mut verdicts, mut details) = match trial.outcome {
            Ok((root, measured)) => {
                described.push(names.root(&root.index));
                of_root(&root, measured)
            }
            Err(refusal) => of_refusal(&refusal, trial.budget),
        };
        if let Some(hard) = Verdict::of_hard_stage(&trial.stages) {
            verdicts = [hard.clone(), hard];
        }
        details.json["stages"] = stages::to_json(&described);
        if !trial.page.is_all() {
            details.text += "\nThe verdicts are for the query without its LIMIT or OFFSET. An index of it holds just that page.\n";
            let Page { offset, limit } = trial.page;
            details.json["page"] =
                json!({"offset": offset.to_string(), "limit": limit.map(|limit| limit.to_string())});
        }
        Self::new(stages::draw(&described) + "\n", verdicts, details)
    }

    /// Explains a query that only reads indexes, or whose reading of them is refused.
    pub(crate) fn of_accesses(accesses: &[Access], refusal: Option<&Error>, budget: Budget) -> Self {
        let explanation = match refusal {
            Some(refusal) => {
                let (verdicts, details) = of_refusal(refusal, budget);
                Self::new(String::new(), verdicts, details)
            }
            None => {
                let verdict = json!({"tractable": true});
                let json = json!({"direct_access": verdict, "selection": verdict, "stages": []});
                Self {
                    is_direct_access_tractable: true,
                    is_selection_tractable: true,
                    text: String::new(),
                    json,
                }
            }
        };
        explanation.after(accesses)
    }

    /// Says first how the query reads indexes.
    pub(crate) fn after(mut self, accesses: &[Access]) -> Self {
        if !accesses.is_empty() {
            let lines: String = accesses.iter().map(|access| format!("{access}\n")).collect();
            self.text = printable_lines(&lines) + if self.text.is_empty() { "" } else { "\n" } + &self.text;
            self.json["indexes"] = accesses.iter().map(Access::to_json).collect();
        }
        self
    }

    /// Says last what a change of each table of a live index costs.
    pub(crate) fn with_commits(mut self, costs: &[CommitCost]) -> Self {
        self.text += &printable_lines(&commits::describe(costs));
        self.json["commits"] = commits::to_json(costs);
        self
    }

    fn new(plan: String, [access, selection]: [Verdict; 2], details: Details) -> Self {
        let text = format!(
            "{plan}Direct access (build, get, rank): {}\nSelection (select): {}\n{}",
            access.paragraph, selection.paragraph, details.text
        );
        let mut json = json!({"direct_access": access.json, "selection": selection.json});
        for (name, value) in details.json.as_object().into_iter().flatten() {
            json[name] = value.clone();
        }
        Self {
            is_direct_access_tractable: access.is_tractable(),
            is_selection_tractable: selection.is_tractable(),
            text: printable_lines(&text),
            json,
        }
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

fn of_root(root: &Root, measured: Vec<Measured>) -> ([Verdict; 2], Details) {
    let verdicts = match (&root.index.joins, &root.asked) {
        (Joins::One(_), Asked::Join(asked)) => {
            [Verdict::of(&asked[0], Goal::Access), Verdict::of(&asked[1], Goal::Selection)]
        }
        (_, Asked::Parts(parts)) | (parts, Asked::Join(_)) => {
            let access = Verdict::of_parts(parts.plans().iter().map(|part| &**part));
            let paragraph = "as direct access, for it reads a temporary index.\n".to_owned();
            [access.clone(), Verdict { paragraph, ..access }]
        }
    };
    match &root.index.joins {
        Joins::One(join) => {
            let mut details = Details::of_layers(&join.query, &join.elimination);
            details.text += &format!("\n{}", measured[0].describe());
            details.json["plan"] = measured[0].to_json();
            if let Asked::Join(asked) = &root.asked {
                details.json["self_join"] = json!(asked[0].has_self_join());
                details.add_ways_out(&asked[0], &verdicts[0]);
            }
            (verdicts, details)
        }
        Joins::Signed { query, parts } => {
            let order = Layout::of_keys(query).order_text(query);
            let first = &measured[0];
            let mut details = Details::of_layers(&first.plan.query, &first.plan.elimination);
            details.json["plan"] = first.to_json();
            if !verdicts[0].is_tractable() {
                details.json["ways_out"] = Advice::default().to_json();
            }
            let parts = parts.with_values(measured);
            details.text = parts::describe(&order, &parts);
            parts::add_to_json(&mut details.json, &order, &parts);
            (verdicts, details)
        }
    }
}

/// Without its last stages, nothing is known of a query but that a build of it is refused.
fn of_refusal(refusal: &Error, budget: Budget) -> ([Verdict; 2], Details) {
    let cause = "The plan ends at a stage that is refused.";
    let verdict = Verdict {
        paragraph: format!("not known.\n  {cause}\n"),
        json: json!({"tractable": false, "reason": "refused", "witness": [], "cause": cause, "hypothesis": null}),
    };
    let plan = json!({
        "input_rows": budget.input_rows,
        "found_fds": [],
        "bags": [],
        "joined_rows": budget.spent.to_string(),
        "max_rows": budget.max_rows,
        "within_budget": false,
        "count": null,
        "refusal": refusal.to_string(),
    });
    let json = json!({"self_join": false, "order": "", "layers": [], "plan": plan});
    ([verdict.clone(), verdict], Details { text: format!("A build is refused: {refusal}\n"), json })
}

impl Details {
    fn of_layers(query: &Query, elimination: &Elimination) -> Self {
        let order = Layout::new(query, elimination, &[]).order_text(query);
        let text = if order.is_empty() {
            String::new()
        } else {
            format!("Completed order: {order}\n\nLayered join tree:\n{}", layers::draw(query, elimination))
        };
        let json = json!({"self_join": query.has_self_join(), "order": order, "layers": layers::to_json(query, elimination)});
        Self { text, json }
    }

    fn add_ways_out(&mut self, query: &Query, access: &Verdict) {
        if !access.is_tractable() {
            let advice = Advice::new(query, Goal::Access);
            let lines = advice.lines().into_iter().chain([advice::USE_THE_BUDGET.to_owned()]);
            self.text += &format!("\nWays out:\n{}", words::bullets(lines));
            self.json["ways_out"] = advice.to_json();
        }
    }
}
