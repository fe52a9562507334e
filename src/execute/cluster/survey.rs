//! The chooser's questions about rows that are elsewhere, and the replies that a list has for them.

use std::{collections::BTreeMap, str::FromStr, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value as Json, json};

use super::{
    Options,
    feeds::{Feed, RemoteStage},
    parcel::{Label, schema_of},
    routing::{Routing, column_name, column_names},
    tables::{Origin, RemoteTable},
};
use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        work::observer::Observer,
    },
    execute::{loading::Work, row_sets::row_set},
    plan::{
        conjunctive::{Query, Var, VarSet},
        elimination::Goal,
        facts::Facts,
        join_plan::JoinPlan,
        node::{Lookup, Node, Project, Stage},
        place::{Budget, Place, Schema},
        stream::Stream,
    },
    query::statement::TableId,
    value::{
        Type,
        expr::{Expr, row_set::RowSet},
    },
};

/// Planning is deterministic, so it is simply run again with one more answer, until it has no further question.
pub(super) struct Survey<'a> {
    text: Arc<str>,
    options: &'a Options,
    observer: &'a dyn Observer,
    answers: std::vec::IntoIter<Vec<String>>,
    pub tables: BTreeMap<TableId, RemoteTable>,
    /// All that have been planned. Questions about an atom are about the last.
    pub joins: Vec<Query>,
    /// The plan of each of the joins.
    plans: Vec<Arc<JoinPlan>>,
    is_reduced: bool,
    /// What the tables of the stages have taken of the budget. The rows that their shards join are not known here.
    spent: u128,
    row_sets: Vec<(Lookup, Arc<RowSet>)>,
    /// The first that had no answer.
    pub question: Option<Question>,
}

pub(super) struct Question {
    pub json: Json,
    /// The stage that must be run to answer it.
    pub stage: Option<Box<RemoteStage>>,
}

fn malformed() -> Error {
    Error::usage("an answer to a blueprint does not fit its question")
}

fn first_number<T: FromStr>(answer: &[String]) -> Result<T> {
    answer.first().and_then(|number| number.parse().ok()).ok_or_else(malformed)
}

impl<'a> Survey<'a> {
    pub(super) fn new(
        text: Arc<str>,
        tables: BTreeMap<TableId, RemoteTable>,
        answers: Vec<Vec<String>>,
        options: &'a Options,
        observer: &'a dyn Observer,
    ) -> Self {
        Self {
            text,
            options,
            observer,
            answers: answers.into_iter(),
            tables,
            joins: Vec::new(),
            plans: Vec::new(),
            is_reduced: false,
            spent: 0,
            row_sets: Vec::new(),
            question: None,
        }
    }

    pub(super) fn route(&self, work: Work<'_>) -> Routing {
        let first = work.plans().swap_remove(0);
        let rows_of = |atom: usize| self.tables[&first.written.atoms[atom].table].rows.unwrap_or(0);
        let number_of = |plan: &Arc<JoinPlan>| {
            self.plans.iter().position(|own| Arc::ptr_eq(own, plan)).expect("the survey plans every join")
        };
        Routing::new(work, rows_of, number_of)
    }

    /// The budget that follows from the stored tables that have been counted.
    pub(super) fn known_budget(&self) -> Budget {
        let (mut input_rows, mut free_rows) = (0u64, self.options.own_rows);
        for table in self.tables.values() {
            if let (Origin::Stored { uses, .. }, Some(rows)) = (&table.origin, table.rows) {
                input_rows = input_rows.saturating_add(rows);
                free_rows = free_rows.saturating_add(rows.saturating_mul(*uses));
            }
        }
        Budget::new(input_rows, free_rows, self.options.max_rows)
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

    fn ask(&mut self, json: Json, stage: Option<Box<RemoteStage>>) -> Result<Vec<String>> {
        self.answers.next().ok_or_else(|| {
            self.question.get_or_insert(Question { json, stage });
            Error::new(ErrorKind::Cancelled, "the plan needs another answer")
        })
    }

    fn ask_about(&mut self, atom: usize, mut question: Json) -> Result<Vec<String>> {
        question["join"] = json!(self.joins.len() - 1);
        question["atom"] = json!(atom);
        question["reduced"] = json!(self.is_reduced);
        self.ask(question, None)
    }

    fn ask_number(&mut self, atom: usize, question: Json) -> Result<f64> {
        first_number(&self.ask_about(atom, question)?)
    }

    /// Asks for a node to be run. `what` says what is wanted of its table.
    fn ask_to_run(&mut self, what: &str, table: TableId, node: Node) -> Result<Vec<String>> {
        let all_columns = |table: TableId| self.tables[&table].schema.columns.keys().copied().collect();
        let stage = RemoteStage::new(table, node, all_columns, |work| self.route(work));
        let feeds = stage.feeds.iter().map(|feed| match feed {
            Feed::Table { table, columns } => self.tables[table].to_json(columns),
            Feed::Join(routing) => json!({"parts": routing.to_json()}),
        });
        let question = json!({
            "ask": what,
            "stage": table,
            "feeds": feeds.collect::<Json>(),
            "gathers": stage.gathers(),
            "counts": stage.counts(),
        });
        self.ask(question, Some(Box::new(stage)))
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
        let names = self.ask_about(atom, question)?;
        Ok(candidates.iter().filter(|&variable| names.contains(&column_name(variable))).collect())
    }

    fn bounds(&mut self, atom: usize, variable: Var) -> Result<Option<(i128, i128)>> {
        let value_type = self.type_of(variable);
        let ordinal = |text: &String| value_type.ordinal(&value_type.read(text)?);
        match &self.ask_about(atom, json!({"ask": "bounds", "column": column_name(variable)}))?[..] {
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

impl Place for Survey<'_> {
    fn run(&mut self, Stage { table, node, .. }: Stage) -> Result<Schema> {
        // The routes and the budget of each shard follow from the sizes of the tables.
        let budget = self.budget()?;
        let is_charged = node.is_charged();
        let answer = self.ask_to_run("stage", table, node)?;
        let rows: u64 = first_number(&answer)?;
        if is_charged {
            self.spent += budget.charge_for(rows.into());
        }
        let schema = schema_of(&answer[1..]).ok_or_else(malformed)?;
        let origin = Origin::Stage(table, Label::of_table(&self.text, table));
        self.tables.insert(table, RemoteTable { origin, schema: schema.clone(), rows: Some(rows) });
        Ok(schema)
    }

    fn plan(&mut self, query: Query, goal: Goal) -> Result<Arc<JoinPlan>> {
        self.begin(&query)?;
        let observer = self.observer;
        let plan = Arc::new(JoinPlan::new(query, goal, self, observer)?);
        self.plans.push(plan.clone());
        Ok(plan)
    }

    fn stream(&mut self, _: &Query) -> Result<Option<Arc<Stream>>> {
        Ok(None)
    }

    fn rows(&mut self, table: TableId) -> Result<u64> {
        if let Some(rows) = self.tables[&table].rows {
            return Ok(rows);
        }
        let mut question = self.tables[&table].to_json(&Default::default());
        question["ask"] = json!("table_rows");
        let rows = first_number(&self.ask(question, None)?)?;
        self.tables.entry(table).and_modify(|table| table.rows = Some(rows));
        Ok(rows)
    }

    fn row_set(&mut self, lookup: &Lookup) -> Result<Arc<RowSet>> {
        if let Some((_, set)) = self.row_sets.iter().find(|(known, _)| known == lookup) {
            return Ok(set.clone());
        }
        let table = lookup.table;
        let columns: BTreeMap<_, _> =
            lookup.columns.iter().map(|&(column, ..)| (column, Expr::leaf(column))).collect();
        let no_rows = self.tables[&table].empty(&columns.keys().copied().collect());
        let node = Node::Project(Project { input: table, filters: Vec::new(), columns });
        let parcels = self.ask_to_run("parcels", table, node)?;
        let parcels = parcels.iter().map(|text| BASE64_STANDARD.decode(text).map_err(|_| malformed()));
        let label = Label::of_table(&self.text, table);
        let set =
            row_set(lookup, &label.unpack(parcels.collect::<Result<Vec<_>>>()?, no_rows)?, self.observer)?;
        self.row_sets.push((lookup.clone(), set.clone()));
        Ok(set)
    }

    fn budget(&mut self) -> Result<Budget> {
        for table in Vec::from_iter(self.tables.keys().copied()) {
            Place::rows(self, table)?;
        }
        let budget = self.known_budget();
        // The budget binds each shard, so all together may have passed it.
        Ok(Budget { spent: self.spent.min(budget.max_rows.into()) as u64, ..budget })
    }

    fn is_one_machine(&self) -> bool {
        false
    }
}
