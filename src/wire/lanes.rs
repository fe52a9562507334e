//! Running a query in the quickest lane that takes it, so that long queries hold up only each other.
//!
//! | lane | takes | at a time | memory of each |
//! |---|---|---|---|
//! | positions | what needs no table | any number | next to none |
//! | light | what fits a small budget | 2 | 1/16 |
//! | heavy | the rest | 3 | 1/4 |
//!
//! The last eighth of the memory is for computed results that wait to be read.

use std::sync::Arc;

use super::shares::{Pool, Share};
use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        work::observer::Observer,
    },
    index::Index,
    join::Prepared,
    plan::explain::Explanation,
    positional::Answers,
    value::Value,
};

const LIGHT_ROWS: u64 = 50_000;
/// The buffers of a connection take as much.
const UNCOUNTED_RESULT_BYTES: u64 = 1 << 16;

pub(super) struct Lanes {
    memory: u64,
    light: Arc<Pool>,
    heavy: Arc<Pool>,
    unread_bytes: Arc<Pool>,
}

impl Lanes {
    pub(super) fn new(memory: u64) -> Self {
        Self { memory, light: Pool::new(2), heavy: Pool::new(3), unread_bytes: Pool::new(memory / 8) }
    }

    /// The share is that of the memory which the answers take.
    pub(super) fn run(
        &self,
        query: &Prepared,
        values: &[Value<'_>],
        observer: Arc<dyn Observer>,
    ) -> Result<(Answers, Option<Share>)> {
        if let Some(answers) = query.run_if_quick(values)? {
            return Ok((answers, None));
        }
        let join = query.with_values(values, observer.clone());
        if query.indexes().len() == 1
            && let Some(answers) = join.answers_by_position()?
        {
            return Ok((answers, None));
        }
        let turn = self.light.wait_for_one(&*observer)?;
        match join.clone().at_most(LIGHT_ROWS).memory_limit(self.memory / 16).threads(1).query() {
            Err(refusal) if refusal.kind() == ErrorKind::Refused => drop(turn),
            result => return self.held(result?),
        }
        let _turn = self.heavy.wait_for_one(&*observer)?;
        self.held(join.memory_limit(self.memory / 4).query()?)
    }

    pub(super) fn explain(
        &self,
        query: &Prepared,
        values: &[Value<'_>],
        observer: Arc<dyn Observer>,
    ) -> Result<Explanation> {
        let is_quick = query.run_if_quick(values)?.is_some();
        let _turn = (!is_quick).then(|| self.heavy.wait_for_one(&*observer)).transpose()?;
        query.with_values(values, observer).memory_limit(self.memory / 4).explain()
    }

    fn held(&self, result: Index) -> Result<(Answers, Option<Share>)> {
        let share = self.unread_bytes.take(result.info().bytes().saturating_sub(UNCOUNTED_RESULT_BYTES));
        let problem = "the results that clients have not read take all the memory that there is for them; close some cursors";
        Ok((result.into(), Some(share.ok_or_else(|| Error::refused(problem))?)))
    }
}
