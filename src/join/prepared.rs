//! A query that is parsed and planned once, and run many times.

use std::{fmt, sync::Arc};

use super::Join;
use crate::{
    base::{error::Result, work::observer::Observer},
    index::Index,
    positional::{Answers, Limits, Plan},
    query::{
        self, Given,
        page::OpenPage,
        statement::{Expression, Page, Select, Statement},
    },
    rewrite::{needs::Needs, rewrite},
    value::{Value, expr::datum::Datum},
};

/// A query that can be run again and again with other parameters. See [`Join::prepare`].
///
/// It reads the versions of its indexes that there were when it was prepared.
pub struct Prepared {
    pub(super) join: Join,
    /// Without it, or where it declines, the query is planned with its values.
    template: Option<Template>,
    pub(super) reads_only_the_store: bool,
    /// What PostgreSQL calls the columns. There are none if the query could not be bound without its values.
    #[cfg_attr(not(feature = "wire"), allow(dead_code))]
    pub(crate) headings: Vec<String>,
}

struct Template {
    plan: Plan,
    parameters: usize,
    page: OpenPage,
    hurried: Limits,
    /// The operators and operands of the statement, with all that it names written out.
    size: usize,
}

impl Join {
    /// The answers, to be read once or a few times. On an index, no row is read until it is asked for.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// let answers = joindex::Join::new("SELECT z FROM pairs WHERE x = 1 OFFSET 1").store(&store).answers()?;
    /// assert_eq!(answers.count(), Some(3));
    /// for batch in answers.batches(..) {
    ///     assert_eq!(batch?.num_columns(), 1);
    /// }
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn answers(&self) -> Result<Answers> {
        let (statement, tables) = self.parse()?;
        match self.by_position(&statement)? {
            Some(answers) => Ok(answers),
            None => self.computed(statement, tables).map(Answers::from),
        }
    }

    pub(super) fn by_position(&self, statement: &Statement) -> Result<Option<Answers>> {
        let Some(plan) = self.positional_plan(statement)? else { return Ok(None) };
        plan.run(&[], Page::default(), &self.limits(statement))
    }

    /// Parses and plans the query, for running it with any parameters.
    ///
    /// If it has some, an error in it may show only when it is run.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// let page = joindex::Join::new("FROM pairs WHERE x = $1 LIMIT $2").store(&store).prepare()?;
    /// assert_eq!(page.run(&[1.into(), 3.into()])?.count(), Some(3));
    /// assert_eq!(page.run(&[6.into(), 3.into()])?.count(), Some(1));
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn prepare(&self) -> Result<Prepared> {
        let mut tables = self.tables()?;
        let given = Given { parameters: None, ..self.given() };
        let parsed = query::parse(&self.query, &given, Some(&mut tables));
        let (is_bound, headings) =
            (parsed.is_ok(), parsed.as_ref().map_or(Vec::new(), |own| own.headings.clone()));
        let planned = parsed.and_then(|statement| {
            let (parameters, page) = (statement.open_parameters, statement.open_page);
            let hurried = Limits { is_hurried: true, ..self.limits(&statement) };
            let Some(statement) = self.rewritten_for_positions(&statement)? else { return Ok(None) };
            let selects = (0..statement.tables.len()).filter_map(|table| statement.select_of(table));
            let size =
                selects.chain([&statement.root]).flat_map(Select::expressions).map(Expression::size).sum();
            Ok(Plan::new(&statement, &statement.root)?.map(|plan| Template {
                plan,
                parameters,
                page,
                hurried,
                size,
            }))
        });
        let reads_only_the_store =
            is_bound && !tables.has_called_system && tables.open.len() == tables.stored_indexes.len();
        let mut join = self.clone();
        if reads_only_the_store {
            // Other connections may be given this query.
            join.sources.system = None;
        }
        if is_bound {
            join.sources.pinned.clear();
        }
        join.sources.pinned.extend(tables.stored_indexes);
        match planned {
            Err(error) if !self.query.contains(['$', '?']) => Err(error),
            planned => {
                Ok(Prepared { join, template: planned.ok().flatten(), reads_only_the_store, headings })
            }
        }
    }

    /// The plan of a statement that reads one index, if it needs no table of its own.
    pub(super) fn positional_plan(&self, statement: &Statement) -> Result<Option<Plan>> {
        self.rewritten_for_positions(statement)?.map_or(Ok(None), |own| Plan::new(&own, &own.root))
    }

    fn rewritten_for_positions(&self, statement: &Statement) -> Result<Option<Statement>> {
        let has_options = !self.key.is_empty() || self.weight.is_some() || !self.sources.types.is_empty();
        if statement.indexes.is_empty()
            || has_options
            || !statement.collations.is_empty()
            || statement.is_incomplete
        {
            return Ok(None);
        }
        let mut statement = statement.clone();
        rewrite(&mut statement)?;
        Needs::of(&mut statement);
        Ok(Some(statement))
    }
}

impl Prepared {
    /// Runs it with these values for `$1`, `$2` and so on, which are taken as by [`Join::param`].
    pub fn run(&self, parameters: &[Value<'_>]) -> Result<Answers> {
        self.run_observed(parameters, self.join.observer.clone())
    }

    /// As [`Self::run`], with an observer of its own, which can also cancel a stream.
    pub fn run_observed(&self, parameters: &[Value<'_>], observer: Arc<dyn Observer>) -> Result<Answers> {
        if let Some(template) = &self.template {
            let limits = Limits { observer: observer.clone(), is_hurried: false, ..template.hurried };
            if let Some(answers) = template.run(parameters, &limits)? {
                return Ok(answers);
            }
        }
        self.with_values(parameters, observer).answers()
    }

    pub(crate) fn with_values(&self, parameters: &[Value<'_>], observer: Arc<dyn Observer>) -> Join {
        let parameters = parameters.iter().map(|&value| Datum::owning(value)).collect();
        Join { parameters, observer, ..self.join.clone() }
    }

    /// As [`Self::run`] if positions give the answers within about a millisecond, and else `None`.
    ///
    /// A server can so answer most queries at once, and hand only the others to another thread.
    pub fn run_if_quick(&self, parameters: &[Value<'_>]) -> Result<Option<Answers>> {
        self.template.as_ref().map_or(Ok(None), |template| template.run(parameters, &template.hurried))
    }

    /// About how much memory it holds.
    pub(super) fn bytes(&self) -> usize {
        const BYTES_A_NODE: usize = 512;
        // The items of a list count as no nodes, but each has some characters.
        let nodes = self.template.as_ref().map_or(0, |own| own.size) + self.join.query.len() / 16;
        size_of::<Self>() + nodes * BYTES_A_NODE
    }

    /// The indexes of the store that it reads, by name.
    pub fn indexes(&self) -> &[(String, Index)] {
        &self.join.sources.pinned
    }
}

impl Template {
    fn run(&self, parameters: &[Value<'_>], limits: &Limits) -> Result<Option<Answers>> {
        match self.page.with(parameters) {
            Some(page) if parameters.len() == self.parameters => self.plan.run(parameters, page, limits),
            _ => Ok(None),
        }
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared").field("query", &self.join.query).finish_non_exhaustive()
    }
}
