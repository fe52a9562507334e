//! From the joins of an index to its bytes, in one piece or shard after shard.

use super::{
    build::{self, AcrossShards, Encodings, KeyRequest, Lookups, PartLayers, Prepared},
    loading::{Shard, Work},
    packed::Packed,
    ranks,
    shard::{self, Assembly},
    workspace::Workspace,
};
use crate::{
    base::error::Result,
    format::{
        Body, Destination, Finished, key,
        manifest::{Manifest, Source},
    },
    index::Index,
    plan::{
        conjunctive::Query,
        elimination::Layout,
        node::{Indexing, Joins},
    },
    query::key::DeclaredKey,
};

/// How many answers a build computes the reader's expressions on, so that most failures show at once.
const ANSWERS_TRIED: u128 = 1 << 14;

/// Whether a build computes the reader's expressions on some answers, and fails if they do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Expressions {
    Tried,
    /// `select` and `top` report a failure only in a row that is asked for.
    Untried,
}

impl Workspace<'_> {
    /// A large body goes to the `destination` as it is packed, unless the index has shards.
    pub(super) fn build(
        &mut self,
        index: &Indexing,
        key: Option<&DeclaredKey>,
        expressions: Expressions,
        destination: Option<Destination<'_>>,
    ) -> Result<Packed> {
        let Some(ranks) = &index.ranks else {
            return self.build_answers(index, key, expressions, destination);
        };
        // These come first, for the root lets go of the tables.
        let is_at_root = std::mem::take(&mut self.is_at_root);
        let mut distinct = Vec::new();
        for own in ranks.windows.iter().filter_map(|window| window.distinct.as_ref()) {
            distinct
                .push(self.build_answers(own, None, Expressions::Untried, None)?.into_index(self.memory)?);
        }
        self.is_at_root = is_at_root;
        let mut packed = self.build_answers(index, key, expressions, destination)?;
        if packed.shards.is_some() && !distinct.is_empty() {
            packed.file = destination.map(|create| create()).transpose()?;
        }
        packed.add_windows(ranks, distinct)?;
        Ok(packed)
    }

    fn build_answers(
        &mut self,
        index: &Indexing,
        key: Option<&DeclaredKey>,
        expressions: Expressions,
        destination: Option<Destination<'_>>,
    ) -> Result<Packed> {
        let is_tried = expressions == Expressions::Tried;
        let mut shards = self.load(Work::Index(&index.joins))?;
        if shards.shards.len() == 1 {
            let mut packed = self
                .pack(index, shards.shards.swap_remove(0), Some(0), key, Body::new(destination))?
                .paged(index.page);
            if is_tried && has_expressions(&packed.manifest) {
                packed.with_index(|index| try_expressions(index, 1))?;
            }
            if let Some(key) = key {
                self.add_key(&index.joins, &mut packed, key, None)?;
            }
            return Ok(packed);
        }
        let count = shards.shards.len() as u128;
        let mut assembly = Assembly::new(shards.depth, self.memory)?;
        let mut keys_of_all = key.map(|key| AcrossShards::new(key, self.memory));
        shards.for_each(self, |shard, workspace| {
            let mut packed = workspace.pack(
                index,
                shard,
                Some(assembly.count()),
                key,
                Body::of_shard(destination.is_some()),
            )?;
            if let Some(key) = key {
                workspace.add_key(&index.joins, &mut packed, key, keys_of_all.as_mut())?;
            }
            // An expression may fail outside a page.
            let check = |shard: &Index| {
                if is_tried && index.page.is_all() { try_expressions(shard, count) } else { Ok(()) }
            };
            assembly.add(packed.body, packed.manifest, check)
        })?;
        keys_of_all.map(AcrossShards::finish).transpose()?;
        let (mut manifest, shards) = assembly.finish()?;
        build::check_weights_fit(&manifest)?;
        manifest.extensions.extend(key.map(|key| key.extension(key::Method::Shards)));
        Ok(Packed { body: Vec::new(), file: None, manifest, shards: Some(shards), all_answers: None }
            .paged(index.page))
    }

    /// The index of all answers of one shard, ready for a key to be added. `earlier` counts those of the shards before it, if that is known.
    pub(super) fn pack(
        &mut self,
        index: &Indexing,
        shard: Shard,
        earlier: Option<u128>,
        key: Option<&DeclaredKey>,
        mut body: Body<'_>,
    ) -> Result<Packed> {
        let (mut manifest, flaws) = match &index.joins {
            Joins::One(plan) => {
                let in_key = key
                    .iter()
                    .flat_map(|key| &key.outputs)
                    .filter_map(|&column| index.output_of(column))
                    .map(|at| plan.query.outputs[at].variable);
                let may_ride = plan.may_ride() - in_key.collect();
                let (mut parts, _claim) = shard.prepare_with(self, may_ride, &mut Encodings::default())?;
                let mut prepared = parts.swap_remove(0);
                let layout = plan.layout();
                let lookups = Lookups::new(&layout, &prepared.database);
                let layers = self.layers(&mut prepared)?;
                build::pack(&mut body, prepared, &layout, layers, lookups, self.observer)?
            }
            Joins::Signed { query, parts: signs } => {
                let (parts, _claim) = shard.prepare(self)?;
                let layout = Layout::of_keys(query);
                let parts = parts.into_iter().map(|part| self.part_layers(query, &layout, part));
                let parts = signs.with_values(parts.collect::<Result<Vec<_>>>()?);
                build::pack_parts(&mut body, query, &layout, parts, self.observer)?
            }
        };
        index.ranks.iter().for_each(|ranks| ranks::add_columns(&mut manifest, ranks));
        let Finished { file, bytes, tables } = body.finish()?;
        let shown = earlier.map_or(0..manifest.count, |earlier| {
            let page = index.page.within(earlier.saturating_add(manifest.count));
            page.start.saturating_sub(earlier)..page.end.saturating_sub(earlier)
        });
        let manifest = Manifest { tables, ..manifest };
        let mut packed = Packed { body: bytes, file, manifest, shards: None, all_answers: None };
        flaws.map(|flaws| packed.check_is_without(flaws, shown)).transpose()?;
        Ok(packed)
    }

    fn part_layers(&mut self, whole: &Query, layout: &Layout, mut part: Prepared) -> Result<PartLayers> {
        let layers = self.layers_of_part_of_sum(&mut part)?;
        let own_variable = |variable: &usize| {
            let sorted_by = whole.keys.iter().map(|key| &key.variable).chain(whole.factors());
            sorted_by
                .zip(&part.plan.written.keys)
                .find(|&(key, _)| key == variable)
                .map(|(_, own)| own.variable)
        };
        let variables = layout.stored.iter().filter_map(own_variable).collect();
        Ok(PartLayers { layers, database: part.database, variables })
    }

    /// For a shard, `others` is told of its keys.
    pub(super) fn add_key(
        &self,
        joins: &Joins,
        packed: &mut Packed,
        declared: &DeclaredKey,
        others: Option<&mut AcrossShards<'_>>,
    ) -> Result<()> {
        let fitting_rows = self.memory.free() / shard::row_bytes(declared.outputs.len());
        let request = KeyRequest {
            declared,
            parts_may_overlap: matches!(joins, Joins::Signed { parts, .. } if parts.may_repeat_across_parts),
            budget: self.budget.remaining().min(fitting_rows),
        };
        let mut lookups = Body::after(packed.body_bytes(), packed.manifest.tables.clone());
        let method = packed.with_index(|index| {
            let method = build::pack_key(index, &request, &mut lookups)?;
            others.map(|others| others.add(index, &method)).transpose()?;
            Ok(method)
        })?;
        let Finished { bytes, tables, .. } = lookups.finish()?;
        packed.add_blocks(&bytes)?;
        packed.manifest.tables = tables;
        packed.manifest.extensions.push(declared.extension(method));
        declared.hide_added_columns(&mut packed.manifest);
        Ok(())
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
