//! `/api/query`: SQL on the store's indexes.

use joindex::{Answers, Prepared, Session, Type, Value};
use serde_json::Value as Json;
use tokio::sync::Semaphore;

use super::{
    capacity::{TURNS_OF_POSITIONS, TURNS_OF_SQL},
    failure::{Failure, Outcome},
    outlet::Outlet,
    output::{MOST_ROWS, OUTPUT, Output, SMALL_ROWS},
    parameters::Parameters,
    rows::QueryRows,
};

const WHOLE_PATH: &str = "/api/query";
pub(super) const PAGED_PATH: &str = "/api/query/rows";
/// A longer query may take more than a moment to plan.
const LONGEST_QUICK_SQL: usize = 4096;

pub(super) fn takes_sql(path: &str) -> bool {
    [WHOLE_PATH, PAGED_PATH].contains(&path)
}

pub(super) struct Query {
    pub options: Parameters,
    /// Those of a JSON body, which have types.
    pub posted: Option<Vec<Json>>,
}

impl Query {
    /// The fields of a `body` are as the parameters of the URL. It may also have the `further` ones.
    pub(super) fn new(url: &str, body: Option<&[u8]>, further: &[&str]) -> Outcome<Self> {
        let mut query = Self { options: Parameters::new(url), posted: None };
        let fields = body.map(serde_json::from_slice::<serde_json::Map<String, Json>>).transpose();
        let fields =
            fields.map_err(|cause| Failure::bad_request(format!("the body is no JSON object: {cause}")))?;
        for (name, value) in fields.into_iter().flatten() {
            match (name.as_str(), value) {
                ("param" | "params" | "parameters", Json::Array(values)) => query.posted = Some(values),
                ("param", value) => query.posted = Some(vec![value]),
                (_, Json::Array(values)) => values.into_iter().for_each(|own| query.add_option(&name, own)),
                (_, value) => query.add_option(&name, value),
            }
        }
        query.options.allow_only(&[&["sql", "param"], OUTPUT, further])?;
        query.sql()?;
        Ok(query)
    }

    fn add_option(&mut self, name: &str, value: Json) {
        self.options
            .add(name.to_owned(), if let Json::String(text) = value { text } else { value.to_string() });
    }

    pub(super) fn looks_quick(&self) -> bool {
        self.sql().is_ok_and(|sql| sql.len() <= LONGEST_QUICK_SQL)
    }

    pub(super) fn turns(&self) -> Outcome<&'static Semaphore> {
        Ok(if self.options.flag("by_position")? { &TURNS_OF_POSITIONS } else { &TURNS_OF_SQL })
    }

    pub(super) fn answer(&self, session: &Session, outlet: &mut Outlet) -> Outcome {
        let mut output = Output::new(&self.options, outlet)?;
        let answers = self.run(&*session.prepare(self.sql()?)?, output.outlet)?.counted_up_to(MOST_ROWS)?;
        let Some(answers) = answers.filter(|answers| answers.count() <= Some(MOST_ROWS)) else {
            return Err(Failure::bad_request(format!("a reply has at most {MOST_ROWS} rows; add a LIMIT")));
        };
        if answers.count() > Some(SMALL_ROWS) && !output.outlet.may_wait() {
            return Err(Failure::MustWait);
        }
        output.outlet.hold(answers.bytes());
        output.write(&mut QueryRows { answers, places: 0..MOST_ROWS })
    }

    /// Where the outlet cannot wait, it gives only answers that positions tell.
    pub(super) fn run(&self, prepared: &Prepared, outlet: &Outlet) -> Outcome<Answers> {
        if let Some(watchdog) = outlet.watchdog() {
            return self.with_values(|values| prepared.run_observed(values, watchdog));
        }
        let answers = self.with_values(|values| prepared.run_if_quick(values))?;
        answers.filter(|answers| answers.count().is_some()).ok_or(Failure::MustWait)
    }

    pub(super) fn sql(&self) -> Outcome<&str> {
        self.options.text("sql").ok_or_else(|| Failure::bad_request("query needs sql"))
    }

    pub(super) fn spelled_parameters(&self) -> Vec<String> {
        match &self.posted {
            Some(posted) => posted.iter().map(Json::to_string).collect(),
            None => self.options.all("param"),
        }
    }

    fn with_values<T>(&self, run: impl FnOnce(&[Value<'_>]) -> joindex::Result<T>) -> Outcome<T> {
        // A number is read as a literal would be, and a list as the text of one.
        let spelled = self.spelled_parameters();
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
        Ok(run(&values)?)
    }
}
