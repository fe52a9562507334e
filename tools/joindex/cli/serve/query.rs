//! `/api/query`: SQL on the store's indexes.

use std::sync::Arc;

use hyper::StatusCode;
use joindex::{Answers, Error, ErrorKind, Observer, Session, Type, Value};
use serde_json::Value as Json;

use super::{
    answers::{JsonRows, MOST_ROWS, SMALL_ROWS, file, file_format},
    parameters::Parameters,
    reply::{Failure, Reply},
    watchdog::Watchdog,
};

const OPTIONS: &[&str] = &["sql", "param", "format", "as_text", "escape_formulas"];
/// A longer query may take more than a moment to plan.
const LONGEST_QUICK_SQL: usize = 4096;

pub(super) struct Query {
    options: Parameters,
    /// Those of a JSON body, which have types.
    posted: Option<Vec<Json>>,
}

impl Query {
    /// The fields of a `body` are as the parameters of the URL.
    pub(super) fn new(url: &str, body: Option<&[u8]>) -> Result<Self, Failure> {
        let mut query = Self { options: Parameters::new(url), posted: None };
        let fields = body.map(serde_json::from_slice::<serde_json::Map<String, Json>>).transpose();
        let fields =
            fields.map_err(|cause| Failure::bad_request(format!("the body is no JSON object: {cause}")))?;
        for (name, value) in fields.into_iter().flatten() {
            match (name.as_str(), value) {
                ("param" | "params" | "parameters", Json::Array(values)) => query.posted = Some(values),
                ("param", value) => query.posted = Some(vec![value]),
                (_, Json::String(text)) => query.options.add(name, text),
                (_, other) => query.options.add(name, other.to_string()),
            }
        }
        query.options.allow_only(&[OPTIONS])?;
        query.sql()?;
        Ok(query)
    }

    /// `None` if it would take more than a moment.
    pub(super) fn answer_if_quick(&self, session: &Session) -> Result<Option<Reply>, Failure> {
        if self.sql()?.len() > LONGEST_QUICK_SQL {
            return Ok(None);
        }
        let prepared = session.prepare(self.sql()?).map_err(failure)?;
        match self.with_values(|values| prepared.run_if_quick(values))? {
            Some(answers) if answers.count().is_some_and(|count| count <= SMALL_ROWS) => {
                self.reply(&answers, &()).map(Some)
            }
            _ => Ok(None),
        }
    }

    pub(super) fn answer(&self, session: &Session, watchdog: Arc<Watchdog>) -> Result<Reply, Failure> {
        let prepared = session.prepare(self.sql()?).map_err(failure)?;
        self.reply(&self.with_values(|values| prepared.run_observed(values, watchdog.clone()))?, &*watchdog)
    }

    fn sql(&self) -> Result<&str, Failure> {
        self.options.text("sql").ok_or_else(|| Failure::bad_request("query needs sql"))
    }

    fn with_values<T>(&self, run: impl FnOnce(&[Value<'_>]) -> joindex::Result<T>) -> Result<T, Failure> {
        // A number is read as a literal would be, and a list as the text of one.
        let spelled: Vec<String> = match &self.posted {
            Some(posted) => posted.iter().map(Json::to_string).collect(),
            None => self.options.all("param"),
        };
        let mut values = Vec::new();
        for (at, text) in spelled.iter().enumerate() {
            values.push(match self.posted.as_ref().map(|posted| &posted[at]) {
                None => Type::Text.parse(text)?,
                Some(Json::Null) => Value::Null,
                Some(&Json::Bool(truth)) => Value::Boolean(truth),
                Some(Json::Number(_)) => Type::Integer.parse(text)?,
                Some(Json::String(own)) => Value::Text(own),
                Some(Json::Array(_) | Json::Object(_)) => Value::Text(text),
            });
        }
        run(&values).map_err(failure)
    }

    fn reply(&self, answers: &Answers, observer: &dyn Observer) -> Result<Reply, Failure> {
        let too_many =
            || Error::new(ErrorKind::Usage, format!("a reply has at most {MOST_ROWS} rows; add a LIMIT"));
        if answers.count() > Some(MOST_ROWS) {
            return Err(failure(too_many()));
        }
        let mut rows = 0;
        let mut add = |more: usize| {
            rows += more as u128;
            match rows {
                _ if rows > MOST_ROWS => Err(too_many()),
                _ if (more > 1 || rows % 16 == 0) && observer.is_cancelled() => {
                    Err(Error::new(ErrorKind::Cancelled, "cancelled"))
                }
                _ => Ok(()),
            }
        };
        if let Some(format) = file_format(&self.options)? {
            let batches =
                answers.batches(..).map(|batch| batch.and_then(|own| add(own.num_rows()).map(|()| own)));
            return file(format, answers.schema(), batches.map(|batch| batch.map_err(failure)));
        }
        let names = answers.columns().iter().map(|column| column.name.as_str());
        let mut json = JsonRows::new("", names, &self.options)?;
        let outcome = answers.for_each(.., |row| {
            add(1)?;
            json.push(row).map_err(OfQuery)
        });
        outcome.map(|()| json.finish("")).map_err(|OfQuery(failure)| failure)
    }
}

struct OfQuery(Failure);

impl From<Error> for OfQuery {
    fn from(error: Error) -> Self {
        Self(failure(error))
    }
}

/// Here the query is the client's, and so is a fault in it.
fn failure(error: Error) -> Failure {
    match error.kind() {
        ErrorKind::Query | ErrorKind::Source => Failure::bad_request(error),
        ErrorKind::Cancelled => timed_out(),
        _ => error.into(),
    }
}

pub(super) fn timed_out() -> Failure {
    Failure::new(
        StatusCode::SERVICE_UNAVAILABLE,
        "the query was stopped, for it took longer than the server's --timeout",
    )
}
