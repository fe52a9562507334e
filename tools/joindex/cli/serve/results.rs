//! `/api/query/rows`: the result of a query, a page at a time, as if it were an index.
//!
//! The same query, seed and versions always give the same result. So one that took work is kept only to save that work.

use std::time::Duration;

use hyper::StatusCode;
use joindex::{Answers, Index, Prepared, Session};
use serde_json::json;

use super::{
    failure::{Failure, Outcome},
    kept::Kept,
    outlet::Outlet,
    output::{Output, SMALL_ROWS},
    query::Query,
    rows::QueryRows,
    versions::{Versions, id_in, id_of},
};

/// The parameters that it takes beyond those of any query.
pub(super) const PAGING: &[&str] = &["start", "limit", "id", "seed", "by_position"];
const LONGEST_IDLE: Duration = Duration::from_secs(300);
/// What the position of a row of a stream takes at most, while the stream is counted.
const POSITION_BYTES: u64 = 128;

/// The indexes that a query reads, by name.
type Read = Vec<(String, Index)>;

pub(super) struct Results {
    kept: Kept<Asked, (Answers, Read)>,
    /// The memory of one query.
    share: u64,
}

#[derive(PartialEq)]
struct Asked {
    sql: String,
    parameters: Vec<String>,
    /// In a URL, a number is written as text.
    is_posted: bool,
    seed: u64,
    ids: Vec<u64>,
}

impl Results {
    pub(super) fn new(share: u64) -> Self {
        Self { kept: Kept::new(share / 2), share }
    }

    pub(super) fn close_unused(&self) {
        let is_stored = |(_, index): &(String, Index)| index.path().exists();
        self.kept.retain(|(_, read), idle| idle < LONGEST_IDLE && read.iter().all(is_stored));
    }

    pub(super) fn answer(
        &self,
        query: &Query,
        session: &Session,
        versions: &Versions,
        outlet: &mut Outlet,
    ) -> Outcome {
        let mut output = Output::new(&query.options, outlet)?;
        let is_hurried = !output.outlet.may_wait();
        if is_hurried && query.options.limit()? > SMALL_ROWS {
            return Err(Failure::MustWait);
        }
        let seed = query.options.number("seed")?.unwrap_or(0);
        let (prepared, read) = prepare(query, seed, session, versions)?;
        let ids = read.iter().map(|(_, index)| index.id()).collect();
        let asked = Asked {
            sql: query.sql()?.to_owned(),
            parameters: query.spelled_parameters(),
            is_posted: query.posted.is_some(),
            seed,
            ids,
        };
        let answers = match self.kept.get(&asked) {
            Some((answers, _)) => answers,
            None if is_hurried => query.run(&prepared, output.outlet)?,
            None => self.counted(&query.run(&prepared, output.outlet)?, asked, &read)?,
        };
        // Only now, since the query may have taken longer than a version is kept.
        read.iter().for_each(|(name, index)| versions.keep_if_live(name, index));
        let count = answers.count().unwrap_or(0);
        let places = query.options.page(count)?;
        let columns =
            answers.columns().iter().map(|own| json!({"name": own.name, "type": own.value_type.to_string()}));
        let opening = format!(
            r#"{{"start":"{}","count":"{count}","columns":{},"indexes":{}"#,
            places.start,
            serde_json::Value::from_iter(columns),
            serde_json::Value::from_iter(read.iter().map(|(name, index)| (name, id_of(index)))),
        );
        output.outlet.hold(answers.bytes());
        output.write_page(&opening, &mut QueryRows { answers, places })
    }

    fn counted(&self, answers: &Answers, asked: Asked, read: &Read) -> Outcome<Answers> {
        let most = self.share / POSITION_BYTES;
        let Some(counted) = answers.counted_up_to(most.into())? else {
            let problem = format!("the server's memory has room for {most} rows that must each be tested");
            return Err(Failure::bad_request(format!("{problem}; add a LIMIT")));
        };
        self.kept.keep(asked, (counted.clone(), read.clone()), counted.bytes());
        Ok(counted)
    }
}

/// On the versions that `id` names, and on the last of any other index.
fn prepare(query: &Query, seed: u64, session: &Session, versions: &Versions) -> Outcome<(Prepared, Read)> {
    let ids = query.options.all("id");
    let mut read = Read::new();
    for id in &ids {
        if let Some((name, _)) = versions.kept(id_in(id)) {
            read.push((name.clone(), versions.find(session, &name, Some(id))?));
        }
    }
    let mut join = session.join(query.sql()?).seed(seed);
    if query.options.flag("by_position")? {
        join = join.max_rows(0);
    }
    let prepared = read.iter().fold(join, |join, (name, index)| join.index(name, index)).prepare()?;
    read.extend_from_slice(prepared.indexes());
    if !ids.iter().all(|id| read.iter().any(|(_, index)| id_of(index) == id_in(id))) {
        return Err(Failure::new(StatusCode::CONFLICT, "an index that the query reads has been replaced"));
    }
    read.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok((prepared, read))
}
