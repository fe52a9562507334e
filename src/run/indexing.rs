//! From a typed `SELECT` to the bytes of its index.

use super::{Planned, Run, Tables, signed_sums::PlannedSum};
use crate::{
    ErrorKind, Index, Result,
    build::{self, Lookups},
    format::{
        features::Extension,
        manifest::{Manifest, Source},
    },
    plan::{Goal, Layout},
    query::statement::{Page, Select},
};

/// How many answers a build computes the reader's expressions on, so that most failures show at once.
const ANSWERS_TRIED: u128 = 1 << 14;

/// An index that is not yet written. The manifest lacks its label and provenance.
pub(crate) struct Packed {
    pub body: Vec<u8>,
    pub manifest: Manifest,
}

/// How a query is to be indexed.
pub(super) struct Chosen {
    pub way: Way,
    price: f64,
    may_be_ranked: bool,
}

pub(super) enum Way {
    One(Box<Planned>),
    Sum(PlannedSum),
}

impl Run<'_> {
    /// The index of the root.
    pub(crate) fn index(&mut self) -> Result<Packed> {
        let root = self.statement.root.clone();
        let packed = match self.sum_of_set(&root)? {
            Some(sum) if sum.price < 1.0 => self.pack_sum(sum)?.paged(root.page),
            // A set operation that is small costs nothing as a table, in any order.
            sum => match (self.attempt(|run| run.typed(root.clone())), sum) {
                (Err(error), Some(sum)) if error.kind() == ErrorKind::Refused => {
                    self.pack_sum(sum)?.paged(root.page)
                }
                (select, _) => self.pack(select?, Tables::UseUp)?,
            },
        };
        packed.try_expressions()?;
        Ok(packed)
    }

    /// Work that fails spends nothing.
    pub(super) fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.ledger.clone();
        work(self).inspect_err(|_| self.ledger = before)
    }

    /// The cheapest signed sum for an untyped query, if it reads a set operation of joins.
    pub(super) fn sum_of_set(&mut self, select: &Select) -> Result<Option<PlannedSum>> {
        let Some(spread) = self.spread(select)? else { return Ok(None) };
        self.cheapest_sum(self.candidates_of_set(&spread)?, f64::INFINITY)
    }

    /// The cheaper of one plan and a signed sum, for a typed query.
    pub(super) fn choose(&mut self, select: &Select, tables: Tables) -> Result<Chosen> {
        let query = self.conjunctive(select, Goal::Access)?;
        let may_be_ranked =
            select.page.limit.is_some() && Goal::Access.obstacle(&query, &query.fds).is_some();
        let candidates =
            if query.conditions.is_empty() { Vec::new() } else { self.candidates_by_conditions(select)? };
        let planned = self.plan(
            query,
            Goal::Access,
            if may_be_ranked || !candidates.is_empty() { Tables::Keep } else { tables },
        )?;
        Ok(match self.cheapest_sum(candidates, planned.prepared.plan.price())? {
            Some(sum) => Chosen { price: sum.price, may_be_ranked, way: Way::Sum(sum) },
            None => Chosen {
                price: planned.prepared.plan.price(),
                may_be_ranked,
                way: Way::One(Box::new(planned)),
            },
        })
    }

    pub(super) fn pack(&mut self, select: Select, tables: Tables) -> Result<Packed> {
        let chosen = self.choose(&select, tables)?;
        if chosen.may_be_ranked
            && chosen.price >= 1.0
            && let Some(page) = self.ranked_page(&select, chosen.price)?
        {
            return self.pack(page, tables);
        }
        Ok(self.pack_chosen(chosen)?.paged(select.page))
    }

    /// The index of a typed query, if it joins nothing and costs less than `price`.
    pub(super) fn index_cheaper_than(&mut self, select: &Select, price: f64) -> Result<Option<Index>> {
        let chosen = Some(self.choose(select, Tables::Keep)?).filter(|chosen| chosen.price < price.min(1.0));
        chosen.map(|chosen| self.pack_chosen(chosen)?.paged(select.page).into_index()).transpose()
    }

    fn pack_chosen(&mut self, chosen: Chosen) -> Result<Packed> {
        match chosen.way {
            Way::One(planned) => self.pack_planned(*planned),
            Way::Sum(sum) => self.pack_sum(sum),
        }
    }

    fn pack_planned(&mut self, mut planned: Planned) -> Result<Packed> {
        planned.prepared.extend(self.observer)?;
        let fds = [&planned.query.fds[..], &planned.prepared.found_fds].concat();
        let layout = Layout::new(&planned.prepared.query, &planned.prepared.plan, &fds);
        let lookups = Lookups::new(&layout, &planned.prepared.database);
        let layers = self.layers(&mut planned)?;
        let (body, manifest) = build::pack(planned.prepared, &layout, layers, lookups, self.observer)?;
        Ok(Packed { body, manifest })
    }
}

impl Packed {
    pub(super) fn paged(mut self, page: Page) -> Self {
        if !page.is_all() {
            let positions = page.within(self.manifest.count);
            self.manifest
                .extensions
                .push(Extension::Page { offset: positions.start, count: positions.end - positions.start });
        }
        self
    }

    pub(crate) fn into_index(self) -> Result<Index> {
        Index::in_memory(&self.body, self.manifest)
    }

    fn try_expressions(&self) -> Result<()> {
        if !self.manifest.columns.iter().any(|column| matches!(column.source, Source::Expression(_))) {
            return Ok(());
        }
        let index = Index::in_memory(&self.body, self.manifest.clone())?;
        let step = index.count().div_ceil(ANSWERS_TRIED).max(1);
        let spread = (0..index.count().div_ceil(step)).map(|at| at * step);
        let positions: Vec<u128> = spread.chain(index.count().checked_sub(1)).collect();
        positions.chunks(index.batch_rows()).try_for_each(|positions| index.take(positions).map(drop))
    }
}
