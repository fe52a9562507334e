//! The chooser: from a rewritten statement to the stages of its plan, and its root.
//!
//! It works from the root down. Before a `SELECT` can be typed, the tables that it reads must exist, so it chooses a
//! node for each, has the [`Place`] run it, and only then chooses for the reader. So any method that takes `&mut self`
//! may run stages. Every choice is made here; a refusal ends the query, and never leads to another plan.
//!
//! ```text
//! root, and likewise each subquery
//! ├─ index_over_sets           if it reads a union of joins, tries to answer from the branches
//! └─ or else
//!    ├─ make_inputs_and_type
//!    │  ├─ make                runs a node for each missing table, which recurses for a subquery
//!    │  └─ without_lookups     turns IN and EXISTS into marks or sets
//!    └─ index
//!       ├─ joins               one join, or a signed sum that costs less
//!       └─ if that would join rows, distinct_by_rules or page_without_index may make a table to index instead
//! ```
//!
//! A `Select` is *untyped* as the statement has it, and *typed* once every expression has its type. Each method says
//! which it takes.
//!
//! | file | chooses |
//! |---|---|
//! | [`tables`] | the node that makes a table; [`typing`] then types its readers |
//! | [`indexes`] | between one join and the signed sums that [`candidates`] lists |
//! | [`sets`] | between the table of a set operation and a query that is [`spread`] over its parts |
//! | [`lookups`] | between a mark and a set of rows within the expression, for `IN` and `EXISTS` |
//! | [`rules`] | whether distinct answers are listed for each branch of an `OR` |
//! | [`pages`] | between an index, ranked enumeration and selection, for a `LIMIT` |
//! | [`groups`], [`quantiles`] | the passes that aggregates need |
//! | [`factored_groups`] | between a table of groups and the join of its [`factors`] |
//! | [`ranks`] | whether the root's windows are left to the reader |
//! | [`texts`] | whether the root's texts of several tables are left to the reader |
//! | [`windows`] | the sorts that window functions need |
//! | [`samples`] | the positions of a sample |
//! | [`ordered`] | the roots of `select` and `top` |

mod candidates;
mod factored_groups;
mod factors;
mod groups;
mod indexes;
mod lookups;
mod ordered;
mod pages;
mod quantiles;
mod ranks;
mod rules;
mod samples;
mod sets;
mod spread;
mod tables;
mod texts;
mod typing;
mod windows;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Weak},
};

pub(crate) use typing::query_without_rows;

use super::{
    conjunctive::Query,
    elimination::Goal,
    join_plan::JoinPlan,
    lower::variables::{Purpose, conjunctive},
    node::{Indexing, Joins, Lookup, Mark, Node, Role, Stage},
    place::{Place, Schema},
};
use crate::{
    base::error::Result,
    query::statement::{Rows, Select, Statement, TableId},
};

/// A rewritten statement, and what reading its stored tables has shown.
pub(crate) struct Input {
    pub statement: Statement,
    /// The columns that are needed of each table.
    pub wanted: BTreeMap<TableId, BTreeSet<usize>>,
    /// The schema of each stored table.
    pub schemas: BTreeMap<TableId, Schema>,
}

/// The root of a plan that builds an index.
pub(crate) struct Root {
    pub index: Indexing,
    pub asked: Asked,
}

/// The query without its page, which `explain` judges. The index may hold just the page.
pub(crate) enum Asked {
    /// The query as an index would take it, and as selection would.
    Join(Box<[Query; 2]>),
    /// The parts of the set operations that it reads.
    Parts(Joins),
}

pub(crate) struct Chooser<'a> {
    statement: Statement,
    wanted: BTreeMap<TableId, BTreeSet<usize>>,
    /// The schema of each table that exists so far.
    schemas: BTreeMap<TableId, Schema>,
    place: &'a mut dyn Place,
    /// What typed expressions look rows up in, by number.
    lookups: Vec<Lookup>,
    /// The marks that have been run, with their tables, so that none runs twice.
    marks: Vec<(Mark, TableId)>,
    /// The typed `SELECT`s that have been counted, so that none is counted twice.
    counts: Vec<(Select, u128)>,
    /// What each plan that is still in use was made for.
    planned: Vec<(Weak<JoinPlan>, Select)>,
    /// The tables of groups that are too large to make, each as a typed `SELECT`.
    factored: BTreeMap<TableId, Select>,
    /// The set operations that cannot be spread, for they have no parts or too many, and those that are being searched.
    unspreadable: BTreeSet<TableId>,
}

impl<'a> Chooser<'a> {
    pub(crate) fn new(input: Input, place: &'a mut dyn Place) -> Self {
        let Input { statement, wanted, schemas } = input;
        Self {
            statement,
            wanted,
            schemas,
            place,
            lookups: Vec::new(),
            marks: Vec::new(),
            counts: Vec::new(),
            planned: Vec::new(),
            factored: BTreeMap::new(),
            unspreadable: BTreeSet::new(),
        }
    }

    /// Runs every stage, and returns the root of a plan that builds an index.
    pub(crate) fn root(mut self) -> Result<Root> {
        match self.root_with_ranks()? {
            Some(root) => Ok(root),
            None => self.root_of(&self.statement.root.clone()),
        }
    }

    /// The index of an untyped `SELECT`.
    fn root_of(&mut self, root: &Select) -> Result<Root> {
        if let Some(chosen) = self.index_over_sets(root)? {
            return Ok(Root { index: chosen.index, asked: Asked::Parts(chosen.parts) });
        }
        let typed = self.make_inputs_and_type(root)?;
        let query = |purpose: Purpose| conjunctive(&self.statement, &typed, purpose);
        let mut queries = [query(Purpose::Index)?, query(Purpose::Order)?];
        let mut index = self.index(&typed)?;
        let lean = Select { leaves_texts_to_reader: true, ..typed };
        if let Some(cheaper) = self.without_texts(&lean, &index.joins)? {
            (index, queries[0]) = (cheaper, conjunctive(&self.statement, &lean, Purpose::Index)?);
        }
        Ok(Root { index, asked: Asked::Join(Box::new(queries)) })
    }

    /// Runs the stage that makes one of the statement's tables.
    fn run(&mut self, table: TableId, node: Node, role: Role) -> Result<()> {
        let schema = self.place.run(Stage { table, node, role })?;
        self.schemas.insert(table, schema);
        Ok(())
    }

    /// Runs a stage whose table the query does not name.
    fn run_new(&mut self, node: Node, role: Role) -> Result<TableId> {
        let table = self.statement.add(Vec::new(), Rows::Staged)?;
        self.run(table, node, role).map(|()| table)
    }

    /// Plans a typed `SELECT` as one join.
    fn plan(&mut self, select: &Select, goal: Goal) -> Result<Arc<JoinPlan>> {
        let query = conjunctive(&self.statement, select, Purpose::of(goal))?;
        let plan = self.place.plan(query, goal)?;
        self.planned.retain(|(earlier, _)| earlier.strong_count() > 0);
        self.planned.push((Arc::downgrade(&plan), select.clone()));
        Ok(plan)
    }
}
