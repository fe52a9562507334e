//! Reading rows in order to test them, a wave at a time on all cores, until the page is full.

use std::{ops::Range, sync::Arc};

use rayon::{ThreadPool, prelude::*};

use super::{
    limits::Limits,
    reading::{Reading, needs_rows},
    scope::Template,
};
use crate::{
    base::{error::Result, work::threads},
    index::sequence::{Sequence, Stretches, positions_within, stretches_of},
    query::statement::Page,
    table::batch::Batch,
    value::{Value, expr::Expr},
};

/// A small page often ends within so many rows. Each later wave is larger.
const FIRST_WAVE_ROWS: u128 = 256;
const GROWTH: u128 = 4;
const MOST_PIECES_A_THREAD: u128 = 8;

/// Yields the rows that pass, some at a time.
#[derive(Clone)]
pub(super) struct Stream {
    pub rows: Arc<Sequence>,
    conditions: Arc<[Expr<usize>]>,
    /// What is left of the page.
    pub page: Page,
    /// How many of the rows have been tested.
    pub tested: u128,
    pub name: String,
    pub why: String,
    text: Arc<str>,
    limits: Limits,
    pool: Option<Arc<ThreadPool>>,
}

impl Stream {
    /// There is at least one condition.
    pub(super) fn new(
        reading: &Reading,
        rows: Sequence,
        (conditions, parameters): (&[&Template], &[Value<'_>]),
        page: Page,
        limits: &Limits,
    ) -> Result<Self> {
        let typed = conditions.iter().map(|condition| reading.columns.typed_condition(condition, parameters));
        Ok(Self {
            rows: Arc::new(rows),
            conditions: typed.collect::<Result<_>>()?,
            page,
            tested: 0,
            name: reading.name.clone(),
            why: needs_rows(conditions[0]),
            text: reading.columns.text.clone(),
            limits: limits.clone(),
            pool: None,
        })
    }

    /// Refuses now if it is sure to be refused later.
    pub(super) fn check_budget(&self) -> Result<()> {
        let budget = u128::from(self.limits.remaining());
        if self.page.limit != Some(0) && self.rows.len().min(self.page.end()) > budget {
            return Err(self.limits.refusal(&self.name, self.rows.len(), &self.why));
        }
        Ok(())
    }

    /// All rows that are still to come.
    pub(super) fn gathered(&mut self) -> Result<Sequence> {
        let mut all = Stretches::new();
        for some in &mut *self {
            let some = some?;
            all.extend(some.stretches(0..some.len())?);
        }
        Ok(Sequence::new(&self.rows.index, all))
    }

    fn wave(&mut self) -> Result<Sequence> {
        let allowed = self.rows.len().min(self.limits.remaining().into());
        if self.tested == allowed {
            return Err(self.limits.refusal(&self.name, self.rows.len(), &self.why));
        }
        let piece_rows = self.rows.piece_rows();
        let wanted = FIRST_WAVE_ROWS.max(self.page.end()).max(self.tested.saturating_mul(GROWTH));
        let mut places = self.tested..allowed.min(self.tested.saturating_add(wanted));
        let passing = if places.end - places.start <= piece_rows {
            self.passing(places.clone())?
        } else {
            let pool =
                self.pool.take().map_or_else(|| threads::pool(self.limits.threads).map(Arc::new), Ok)?;
            let most_pieces = MOST_PIECES_A_THREAD * pool.current_num_threads() as u128;
            places.end = places.end.min(places.start + most_pieces * piece_rows);
            let firsts: Vec<u128> = places.clone().step_by(piece_rows as usize).collect();
            let piece = |first: u128| self.passing(first..places.end.min(first + piece_rows));
            let pieces: Vec<Result<Stretches>> =
                pool.install(|| firsts.into_par_iter().with_max_len(1).map(piece).collect());
            self.pool = Some(pool);
            pieces.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect()
        };
        self.tested = places.end;
        let passing = Sequence::new(&self.rows.index, passing);
        let kept = self.page.within(passing.len());
        self.page = Page {
            offset: self.page.offset - kept.start,
            limit: self.page.limit.map(|limit| limit - (kept.end - kept.start)),
        };
        Ok(passing.paged(kept))
    }

    fn passing(&self, places: Range<u128>) -> Result<Stretches> {
        self.limits.observer.keep_going()?;
        let piece = Arc::new(self.rows.resolved(places)?);
        let frame = piece.as_piece(self.conditions.iter().flat_map(Expr::leaves).collect());
        let mut batch = Batch::new(0, &frame, 0, &self.text);
        batch.filter(self.conditions.iter())?;
        let all = piece.stretches(0..piece.len())?;
        Ok(match batch.rows_of(0) {
            Some(rows) => stretches_of(positions_within(&all, rows)),
            None => all,
        })
    }
}

impl Iterator for Stream {
    type Item = Result<Sequence>;

    fn next(&mut self) -> Option<Self::Item> {
        let is_done = self.tested == self.rows.len() || self.page.limit == Some(0);
        (!is_done).then(|| self.wave().inspect_err(|_| self.page.limit = Some(0)))
    }
}
