//! From a typed `SELECT` to the bytes of its index.

use super::{Planned, Run, Tables};
use crate::{
    Index, Result,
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

impl Run<'_> {
    /// The index of the root.
    pub(crate) fn index(&mut self) -> Result<Packed> {
        let select = self.typed_root()?;
        let packed = self.pack(select, Tables::UseUp)?;
        packed.try_expressions()?;
        Ok(packed)
    }

    pub(super) fn pack(&mut self, select: Select, tables: Tables) -> Result<Packed> {
        let query = self.conjunctive(&select, Goal::Access)?;
        let may_be_ranked =
            select.page.limit.is_some() && Goal::Access.obstacle(&query, &query.fds).is_some();
        let planned = self.plan(query, Goal::Access, if may_be_ranked { Tables::Keep } else { tables })?;
        if may_be_ranked && let Some(page) = self.ranked_page(&select, planned.prepared.plan.cost)? {
            return self.pack(page, tables);
        }
        Ok(self.pack_planned(planned)?.paged(select.page))
    }

    fn pack_planned(&mut self, mut planned: Planned) -> Result<Packed> {
        let fds = [&planned.query.fds[..], &planned.prepared.found_fds].concat();
        let layout = Layout::new(&planned.query, &planned.prepared.plan, &fds);
        let lookups = Lookups::new(&layout, &planned.prepared.database);
        let layers = self.layers(&mut planned)?;
        let (body, manifest) = build::pack(planned.prepared, &layout, layers, lookups, self.observer)?;
        Ok(Packed { body, manifest })
    }
}

impl Packed {
    fn paged(mut self, page: Page) -> Self {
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
