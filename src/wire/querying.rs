//! Running and describing a connection's queries, on the versions of the indexes that its transaction has seen.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    catalog::{Catalog, Client},
    cursor::Cursor,
    failure::{Failure, Outcome},
    server::Server,
    signature::Signature,
    sql::query::Query,
    transaction::Transaction,
    types::Field,
    watch::Watch,
};
use crate::{
    base::error::{Error, Result},
    join::Prepared,
    positional::Answers,
    value::{Column, Type, Value, expr::datum::Datum},
};

pub(super) struct Reader {
    pub server: Arc<Server>,
    pub client: Arc<Client>,
    pub watch: Arc<Watch>,
    pub transaction: Transaction,
}

pub(super) fn plan_fields() -> Vec<Field> {
    vec![Field { name: "QUERY PLAN".to_owned(), value_type: Type::Text }]
}

impl Reader {
    /// Starts the time of a statement.
    pub(super) fn start(&mut self) {
        self.transaction.start();
        self.watch.start(self.transaction.settings.timeout("statement_timeout", self.server.timeout));
    }

    pub(super) fn run(&mut self, query: &Query, values: &[Datum<'static>]) -> Outcome<Cursor> {
        let values = &values[..query.parameters.min(values.len())];
        if let Some(cursor) = self.run_shape(query, values) {
            return Ok(cursor);
        }
        let (prepared, catalog) = self.prepare(&query.text).map_err(located(query))?;
        let values: SmallVec<[Value<'_>; 8]> = values.iter().map(Datum::value).collect();
        let (answers, memory) =
            self.server.lanes.run(&prepared, &values, self.watch.clone()).map_err(located(query))?;
        for assignment in catalog
            .filter(|_| answers.count() != Some(0))
            .map(|own| own.take_assignments())
            .unwrap_or_default()
        {
            self.transaction.settings_mut().set(&assignment)?;
        }
        Ok(Cursor::new(fields(&prepared, &answers), answers, memory))
    }

    /// `None` unless positions answer the query's shape at once. Any error is left for its own text to show.
    fn run_shape(&mut self, query: &Query, values: &[Datum<'static>]) -> Option<Cursor> {
        let shape = query.shape.as_ref()?;
        let (prepared, _) = self.prepare(&shape.text).ok()?;
        let values: SmallVec<[Value<'_>; 8]> =
            values.iter().chain(&shape.constants).map(Datum::value).collect();
        let answers = prepared.run_if_quick(&values).ok()??;
        Some(Cursor::new(fields(&prepared, &answers), answers, None))
    }

    pub(super) fn explain(&mut self, query: &Query, values: &[Datum<'static>]) -> Outcome<Cursor> {
        let (prepared, _) = self.prepare(&query.text).map_err(located(query))?;
        let values: Vec<Value<'_>> = values.iter().take(query.parameters).map(Datum::value).collect();
        let plan =
            self.server.lanes.explain(&prepared, &values, self.watch.clone()).map_err(located(query))?;
        Ok(Cursor::of_lines(plan_fields().into(), &plan.to_string()))
    }

    pub(super) fn describe(&mut self, query: &Query, declared: &[Option<Type>]) -> Outcome<Signature> {
        self.prepare(&query.text)
            .and_then(|(prepared, _)| Signature::of(&prepared, declared))
            .map_err(located(query))
    }

    /// There is no catalog if the query was prepared before, and so needs none.
    fn prepare(&mut self, text: &str) -> Result<(Arc<Prepared>, Option<Arc<Catalog>>)> {
        let (session, transaction_start, mut made) = (&self.server.session, self.transaction.start(), None);
        let prepared = session.prepare_with(text, &self.transaction.pinned, |join| {
            let catalog = Catalog {
                session: session.clone(),
                client: self.client.clone(),
                settings: self.transaction.settings.clone(),
                pinned: self.transaction.pinned.clone(),
                transaction_start,
                assignments: Vec::new().into(),
            };
            join.system(made.insert(Arc::new(catalog)).clone())
        })?;
        self.transaction.pin(prepared.indexes());
        Ok((prepared, made))
    }
}

fn located(query: &Query) -> impl Fn(Error) -> Failure {
    |error| Failure::in_query(error, &query.text, query.start)
}

fn fields(query: &Prepared, answers: &Answers) -> Arc<[Field]> {
    let field = |(at, column): (usize, &Column)| Field {
        name: query.headings.get(at).unwrap_or(&column.name).clone(),
        value_type: column.value_type,
    };
    answers.columns().iter().enumerate().map(field).collect()
}
