//! From a typed `SELECT` to the bytes of its index.

use std::{fs::File, path::Path};

use super::{Planned, Run, Tables, sets::Spread, signed_sums::PlannedSum};
use crate::{
    base::error::Result,
    execute::{
        build::{
            AcrossShards, KeyRequest, Lookups, {self},
        },
        shard,
    },
    format::{
        Body,
        features::Extension,
        manifest::{Manifest, Source},
        {self},
    },
    index::Index,
    plan::elimination::Goal,
    query::{
        key::DeclaredKey,
        statement::{Page, Rows, Select, SetOperator, Table},
    },
    table::spill::Memory,
};

/// How many answers a build computes the reader's expressions on, so that most failures show at once.
const ANSWERS_TRIED: u128 = 1 << 14;

/// An index that is not yet written. The manifest lacks its label and provenance.
pub(crate) struct Packed {
    pub body: Vec<u8>,
    pub manifest: Manifest,
    /// What follows the manifest, if it lists shards.
    pub shards: Option<File>,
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
    pub(crate) fn index(&mut self, key: Option<&DeclaredKey>) -> Result<Packed> {
        let (way, page) = self.way_to_root()?;
        let mut packed =
            if way.is_spilled() { self.pack_shards(way, key)? } else { self.pack_way(way)? }.paged(page);
        if packed.shards.is_none() {
            if has_expressions(&packed.manifest) {
                try_expressions(&Index::in_memory(&packed.body, packed.manifest.clone())?, 1)?;
            }
            key.map(|key| self.add_key(&mut packed, key, None)).transpose()?;
        }
        Ok(packed)
    }

    /// For a shard, `others` is told of its keys.
    pub(super) fn add_key(
        &self,
        packed: &mut Packed,
        declared: &DeclaredKey,
        others: Option<&mut AcrossShards<'_>>,
    ) -> Result<()> {
        let is_a_bag_union =
            |table: &Table| matches!(table.rows, Rows::Set { operator: SetOperator::UnionAll, .. });
        let request = KeyRequest {
            declared,
            parts_may_overlap: self.statement.tables.iter().any(is_a_bag_union),
            budget: self
                .ledger
                .remaining()
                .min(self.memory.free() / shard::row_bytes(declared.outputs.len())),
        };
        let index = Index::in_memory(&packed.body, packed.manifest.clone())?;
        let mut body =
            Body::resumed(std::mem::take(&mut packed.body), std::mem::take(&mut packed.manifest.tables));
        let way = build::pack_key(&index, &request, &mut body)?;
        others.map(|others| others.add(&index, &way)).transpose()?;
        (packed.body, packed.manifest.tables) = body.finish();
        packed.manifest.extensions.push(declared.extension(way));
        declared.hide_added_columns(&mut packed.manifest);
        Ok(())
    }

    /// With the page that is wanted of it.
    pub(super) fn way_to_root(&mut self) -> Result<(Way, Page)> {
        let root = self.statement.root.clone();
        match self.sum_of_set(&root)? {
            Some(sum) if sum.price < 1.0 => Ok((Way::Sum(sum), root.page)),
            // A set operation that is small costs nothing as a table, in any order.
            sum => match (self.attempt(|run| run.typed(root.clone())), sum) {
                (Err(error), Some(sum)) if error.calls_for_another_plan() => Ok((Way::Sum(sum), root.page)),
                (select, _) => self.way_to(select?, Tables::UseUp),
            },
        }
    }

    /// Work that fails spends nothing.
    pub(super) fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.ledger.clone();
        work(self).inspect_err(|_| self.ledger = before)
    }

    /// The cheapest signed sum for an untyped query, if it reads a set operation of joins.
    pub(super) fn sum_of_set(&mut self, select: &Select) -> Result<Option<PlannedSum>> {
        self.spread(select)?.map_or(Ok(None), |spread| self.sum_of_spread(&spread))
    }

    pub(super) fn sum_of_spread(&mut self, spread: &Spread) -> Result<Option<PlannedSum>> {
        let sum = self.cheapest_sum(self.candidates_of_set(spread)?, f64::INFINITY)?;
        Ok(sum.map(|sum| PlannedSum { price: sum.price + spread.surcharge(), ..sum }))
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
        Ok(match self.cheapest_sum(candidates, planned.plan.elimination.price())? {
            Some(sum) => Chosen { price: sum.price, may_be_ranked, way: Way::Sum(sum) },
            None => Chosen {
                price: planned.plan.elimination.price(),
                may_be_ranked,
                way: Way::One(Box::new(planned)),
            },
        })
    }

    pub(super) fn way_to(&mut self, select: Select, tables: Tables) -> Result<(Way, Page)> {
        let chosen = self.choose(&select, tables)?;
        if chosen.may_be_ranked
            && chosen.price >= 1.0
            && let Some(page) = self.ranked_page(&select, chosen.price)?
        {
            return self.way_to(page, tables);
        }
        Ok((chosen.way, select.page))
    }

    /// The index of a typed query, if it joins nothing and costs less than `price`.
    pub(super) fn index_cheaper_than(&mut self, select: &Select, price: f64) -> Result<Option<Index>> {
        let chosen = Some(self.choose(select, Tables::Keep)?).filter(|chosen| chosen.price < price.min(1.0));
        chosen.map(|chosen| self.pack_way(chosen.way)?.paged(select.page).into_index(self.memory)).transpose()
    }

    pub(super) fn pack_way(&mut self, way: Way) -> Result<Packed> {
        match way {
            _ if way.is_spilled() => self.pack_shards(way, None),
            Way::One(planned) => self.pack_planned(*planned),
            Way::Sum(sum) => self.pack_sum(sum),
        }
    }

    fn pack_planned(&mut self, planned: Planned) -> Result<Packed> {
        let (mut planned, _claim) = planned.prepared(self.observer)?;
        let layout = planned.plan.layout();
        let lookups = Lookups::new(&layout, &planned.database);
        let layers = self.layers(&mut planned)?;
        let (body, manifest) = build::pack(planned, &layout, layers, lookups, self.observer)?;
        Ok(Packed { body, manifest, shards: None })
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

    /// In memory, or with shards, in a temporary file.
    pub(crate) fn into_index(mut self, memory: &Memory) -> Result<Index> {
        let Some(mut shards) = self.shards else { return Index::in_memory(&self.body, self.manifest) };
        let mut file = memory.temporary_file()?;
        format::write_file(&mut file, memory.folder(), &self.body, &mut self.manifest, &mut shards)?;
        Index::from_file(&file, Path::new(""))
    }
}

fn has_expressions(manifest: &Manifest) -> bool {
    manifest.columns.iter().any(|column| matches!(column.source, Source::Expression(_)))
}

/// On an index that is one of so many shards.
pub(super) fn try_expressions(index: &Index, shards: u128) -> Result<()> {
    if !has_expressions(&index.file().manifest) {
        return Ok(());
    }
    let spread = index.spread_positions(ANSWERS_TRIED.div_ceil(shards));
    let positions: Vec<u128> = spread.chain(index.count().checked_sub(1)).collect();
    positions.chunks(index.batch_rows()).try_for_each(|positions| index.take(positions).map(drop))
}
