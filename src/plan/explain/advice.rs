//! Ways out of an intractable query.

use serde_json::{Value as Json, json};

use crate::{
    base::text::listed,
    plan::{
        conjunctive::{Fd, Output, Query, VarSet},
        cost::Cost,
        elimination::{Goal, Layout, Statistics, discovery},
    },
};

pub(super) const USE_THE_BUDGET: &str =
    "Build it anyway: only the parts that need it are joined, within the budget of --max-rows.";
const MOST_FDS_TRIED: usize = 200;
const MOST_FDS_SHOWN: usize = 3;

#[derive(Default)]
pub(super) struct Advice {
    /// How many of the user's keys it keeps, and the order.
    order: Option<(usize, String)>,
    /// Each is a set of FDs that together would help.
    fds: Vec<Vec<String>>,
    select: bool,
    top: bool,
}

impl Advice {
    pub(super) fn new(query: &Query, goal: Goal) -> Self {
        let works = |other: Goal| other != goal && other.obstacle(query, &query.fds).is_none();
        let fds = helpful_fds(query, goal)
            .iter()
            .map(|fds| fds.iter().map(|fd| query.fd_text(fd)).collect())
            .collect();
        Self {
            order: if goal == Goal::Access { nearest_order(query) } else { None },
            fds,
            select: works(Goal::Selection),
            top: works(Goal::Ranking) && !query.keys.is_empty(),
        }
    }

    pub(super) fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some((kept, order)) = &self.order {
            let keeps = match kept {
                0 => String::new(),
                1 => ", and keeps your first key".to_owned(),
                _ => format!(", and keeps your first {kept} keys"),
            };
            lines.push(format!("ORDER BY {order} is tractable{keeps}."));
        }
        if !self.fds.is_empty() {
            let choices: Vec<String> = self
                .fds
                .iter()
                .map(|fds| listed(&fds.iter().map(|fd| format!("'{fd}'")).collect::<Vec<_>>()))
                .collect();
            lines
                .push(format!("It would be tractable on rows that satisfy the FD {}.", choices.join(" or ")));
        }
        if self.select {
            lines.push(
                "`joindex select` finds single positions and quantiles in this order, with no index."
                    .to_owned(),
            );
        }
        if self.top {
            lines.push("`joindex top` lists the first answers in this order, with no index.".to_owned());
        }
        lines
    }

    pub(super) fn to_json(&self) -> Json {
        let (kept, order) = self.order.clone().unzip();
        json!({"order": order, "keys_kept": kept, "fds": self.fds, "select": self.select, "top": self.top})
    }
}

/// The tractable order that keeps the longest prefix of the user's, with the other keys as early as they can be.
fn nearest_order(query: &Query) -> Option<(usize, String)> {
    let keeping = |kept: usize| {
        let mut shorter = query.clone();
        let dropped = shorter.keys.split_off(kept).into_iter().map(|key| Output {
            name: String::new(),
            variable: key.variable,
            column: None,
        });
        shorter.outputs.splice(..0, dropped);
        shorter
    };
    let lengths: Vec<usize> = (0..query.keys.len()).collect();
    let is_plain = |kept: usize| {
        Goal::Access.planned(&keeping(kept), &query.fds, &Statistics::default()).halvings.is_empty()
    };
    let kept = lengths
        .partition_point(|&kept| {
            Goal::Access.obstacle(&keeping(kept), &query.fds).is_none() && is_plain(kept)
        })
        .checked_sub(1)?;
    let plans =
        [&query.fds[..], &[]].map(|fds| Goal::Access.plan(&keeping(kept), fds, &Statistics::default()));
    let (shorter, plan) = plans.into_iter().find(|(_, plan)| plan.cost() == Cost::FREE)?;
    Some((kept, Layout::new(&shorter, &plan, &query.fds).order_text(&shorter)))
}

/// Single FDs from one column to another if any is enough, and otherwise one small set of FDs.
fn helpful_fds(query: &Query, goal: Goal) -> Vec<Vec<Fd>> {
    let is_enough = |added: &[Fd]| goal.obstacle(query, &[&query.fds[..], added].concat()).is_none();
    let useful = discovery::useful_right_sides(query);
    let unary = query.atoms.iter().enumerate().flat_map(|(atom, about)| {
        let variables = about.variables() & useful;
        variables.iter().flat_map(move |from| {
            variables.without(from).iter().map(move |to| Fd { atom, from: VarSet::of(from), to })
        })
    });
    let singles: Vec<Vec<Fd>> = unary
        .take(MOST_FDS_TRIED)
        .map(|fd| vec![fd])
        .filter(|fds| is_enough(fds))
        .take(MOST_FDS_SHOWN)
        .collect();
    if !singles.is_empty() || query.atoms.len() > 16 {
        return singles;
    }
    let mut fds = Vec::new();
    let any_but_constants =
        |_, from: VarSet, candidates: VarSet| Ok(if from.is_empty() { VarSet::EMPTY } else { candidates });
    if discovery::discover(query, &mut fds, any_but_constants, is_enough).is_err() || !is_enough(&fds) {
        return Vec::new();
    }
    discovery::minimize(&mut fds, |fds| !is_enough(fds));
    if fds.len() <= MOST_FDS_SHOWN { vec![fds] } else { Vec::new() }
}
