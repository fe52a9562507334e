//! The planner's questions about rows that are elsewhere, answered from a list.

use serde_json::{Value as Json, json};

use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        work::observer::Observer,
    },
    plan::{
        conjunctive::{Query, Var, VarSet},
        elimination::Goal,
        facts::Facts,
        join_plan::JoinPlan,
        node::{Lookup, Node, Stage},
        place::{Budget, Place, Schema},
    },
    query::statement::TableId,
    value::{Type, expr::row_set::RowSet},
};
use std::sync::Arc;

/// Planning is deterministic, so it is simply run again with one more answer, until it has no further question.
pub(super) struct Survey<'a> {
    observer: &'a dyn Observer,
    /// By join.
    plans: Vec<Arc<JoinPlan>>,
    answers: std::vec::IntoIter<Vec<String>>,
    /// All that have been planned. Questions are about the last.
    pub joins: Vec<Query>,
    is_reduced: bool,
    /// The first that had no answer.
    pub question: Option<Json>,
}

pub(super) fn column_name(variable: Var) -> String {
    format!("v{variable}")
}

pub(super) fn column_names(variables: VarSet) -> Vec<String> {
    variables.iter().map(column_name).collect()
}

fn malformed() -> Error {
    Error::usage("an answer to a blueprint does not fit its question")
}

impl<'a> Survey<'a> {
    pub(super) fn new(answers: Vec<Vec<String>>, observer: &'a dyn Observer) -> Self {
        Self {
            observer,
            plans: Vec::new(),
            answers: answers.into_iter(),
            joins: Vec::new(),
            is_reduced: false,
            question: None,
        }
    }

    pub(super) fn number_of(&self, plan: &Arc<JoinPlan>) -> usize {
        self.plans.iter().position(|own| Arc::ptr_eq(own, plan)).expect("the survey has planned every join")
    }

    /// Starts on another join, and checks its declared FDs.
    fn begin(&mut self, query: &Query) -> Result<()> {
        self.joins.push(query.clone());
        self.is_reduced = false;
        for fd in &query.fds[..query.declared_fds] {
            if self.determined(fd.atom, fd.from, VarSet::of(fd.to))?.is_empty() {
                return Err(Error::bad_source(format!("the FD {} does not hold", query.fd_text(fd))));
            }
        }
        Ok(())
    }

    fn ask(&mut self, atom: usize, mut question: Json) -> Result<Vec<String>> {
        self.answers.next().ok_or_else(|| {
            question["join"] = json!(self.joins.len() - 1);
            question["atom"] = json!(atom);
            question["reduced"] = json!(self.is_reduced);
            self.question = Some(question);
            Error::new(ErrorKind::Cancelled, "the plan needs another answer")
        })
    }

    fn ask_number(&mut self, atom: usize, question: Json) -> Result<f64> {
        self.ask(atom, question)?.first().and_then(|number| number.parse().ok()).ok_or_else(malformed)
    }

    fn type_of(&self, variable: Var) -> Type {
        self.joins[self.joins.len() - 1].variables[variable].value_type
    }
}

impl Facts for Survey<'_> {
    fn reduce(&mut self) -> Result<()> {
        self.is_reduced = true;
        Ok(())
    }

    fn determined(&mut self, atom: usize, from: VarSet, candidates: VarSet) -> Result<VarSet> {
        let question =
            json!({"ask": "determined", "from": column_names(from), "candidates": column_names(candidates)});
        let names = self.ask(atom, question)?;
        Ok(candidates.iter().filter(|&variable| names.contains(&column_name(variable))).collect())
    }

    fn bounds(&mut self, atom: usize, variable: Var) -> Result<Option<(i128, i128)>> {
        let value_type = self.type_of(variable);
        let ordinal = |text: &String| value_type.ordinal(&value_type.read(text)?);
        match &self.ask(atom, json!({"ask": "bounds", "column": column_name(variable)}))?[..] {
            [] => Ok(None),
            [least, most] => ordinal(least).zip(ordinal(most)).map(Some).ok_or_else(malformed),
            _ => Err(malformed()),
        }
    }

    fn rows(&mut self, atom: usize) -> Result<f64> {
        self.ask_number(atom, json!({"ask": "rows"}))
    }

    fn collisions(&mut self, atom: usize, variable: Var) -> Result<f64> {
        self.ask_number(atom, json!({"ask": "collisions", "column": column_name(variable)}))
    }
}

pub(super) fn needs_one_place(what: &str) -> Error {
    Error::refused(format!(
        "{what} needs the whole data in one place, so it cannot be built on a cluster.\n\
         Ways out:\n  - Compute that part on the cluster first, and pass it as a table.\n  - Build on one machine, where --memory-limit bounds the memory."
    ))
}

impl Place for Survey<'_> {
    fn run(&mut self, stage: Stage) -> Result<Schema> {
        Err(needs_one_place(match stage.node {
            Node::Groups(_) | Node::Quantiles(_) => "GROUP BY or an aggregate",
            _ => "IN, EXISTS, an outer join or a subquery that cannot be merged",
        }))
    }

    fn plan(&mut self, query: Query, goal: Goal) -> Result<Arc<JoinPlan>> {
        self.begin(&query)?;
        let observer = self.observer;
        let plan = Arc::new(JoinPlan::new(query, goal, self, observer)?);
        self.plans.push(plan.clone());
        Ok(plan)
    }

    fn rows(&mut self, _: TableId) -> Result<u64> {
        Err(needs_one_place("a subquery"))
    }

    fn row_set(&mut self, _: &Lookup) -> Result<Arc<RowSet>> {
        Err(needs_one_place("a subquery"))
    }

    fn budget(&mut self) -> Result<Budget> {
        Err(needs_one_place("a LIMIT in an order that no index supports, or a set operation that joins,"))
    }
}
