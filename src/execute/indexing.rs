//! From the joins of an index to its bytes, in one piece or shard after shard.

use std::{fs::File, path::Path};

use super::{
    build::{self, AcrossShards, Encodings, KeyRequest, Lookups, PartLayers, Prepared},
    loading::{Shard, Work},
    shard::{self, Assembly},
    workspace::Workspace,
};
use crate::{
    base::error::Result,
    format::{
        Body, Destination, FileWriter, Finished, Mapped,
        extension::Extension,
        key,
        manifest::{Manifest, Source},
    },
    index::Index,
    plan::{
        conjunctive::Query,
        elimination::Layout,
        node::{Indexing, Joins},
    },
    query::{key::DeclaredKey, statement::Page},
    table::spill::Memory,
};

/// How many answers a build computes the reader's expressions on, so that most failures show at once.
const ANSWERS_TRIED: u128 = 1 << 14;

/// An index whose file is not yet finished. The manifest lacks its label and provenance.
pub(crate) struct Packed {
    /// If the body has gone to its file, it is not here.
    pub body: Vec<u8>,
    pub file: Option<FileWriter>,
    pub manifest: Manifest,
    /// What follows the manifest, if it lists shards.
    pub shards: Option<File>,
    /// How many answers there are without the page, if the index lacks some of those.
    pub all_answers: Option<u128>,
}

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
        let is_tried = expressions == Expressions::Tried;
        let mut shards = self.load(Work::Index(&index.joins))?;
        if shards.shards.len() == 1 {
            let mut packed =
                self.pack(&index.joins, shards.shards.swap_remove(0), key, destination)?.paged(index.page);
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
            let mut packed = workspace.pack(&index.joins, shard, key, None)?;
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
        manifest.extensions.extend(key.map(|key| key.extension(key::Method::Shards)));
        Ok(Packed { body: Vec::new(), file: None, manifest, shards: Some(shards), all_answers: None }
            .paged(index.page))
    }

    /// The index of all answers of one shard, ready for a key to be added.
    pub(super) fn pack(
        &mut self,
        joins: &Joins,
        shard: Shard,
        key: Option<&DeclaredKey>,
        destination: Option<Destination<'_>>,
    ) -> Result<Packed> {
        let mut body = Body::new(destination);
        let manifest = match joins {
            Joins::One(plan) => {
                let in_key =
                    key.iter().flat_map(|key| &key.outputs).map(|&at| plan.query.outputs[at].variable);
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
        let Finished { file, bytes, tables } = body.finish()?;
        Ok(Packed {
            body: bytes,
            file,
            manifest: Manifest { tables, ..manifest },
            shards: None,
            all_answers: None,
        })
    }

    fn part_layers(&mut self, whole: &Query, layout: &Layout, mut part: Prepared) -> Result<PartLayers> {
        let layers = self.layers_of_part_of_sum(&mut part)?;
        let own_variable = |variable: &usize| {
            let mut keys = whole.keys.iter().zip(&part.plan.written.keys);
            keys.find(|(key, _)| key.variable == *variable).map(|(_, own)| own.variable)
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
        let body_bytes = packed.file.as_ref().map_or(packed.body.len(), FileWriter::body_bytes);
        let mut lookups = Body::after(body_bytes, packed.manifest.tables.clone());
        let method = packed.with_index(|index| {
            let method = build::pack_key(index, &request, &mut lookups)?;
            others.map(|others| others.add(index, &method)).transpose()?;
            Ok(method)
        })?;
        let Finished { bytes, tables, .. } = lookups.finish()?;
        match &mut packed.file {
            Some(file) => file.write(&bytes)?,
            None => {
                packed.body.reserve_exact(bytes.len());
                packed.body.extend(bytes);
            }
        }
        packed.manifest.tables = tables;
        packed.manifest.extensions.push(declared.extension(method));
        declared.hide_added_columns(&mut packed.manifest);
        Ok(())
    }
}

impl Packed {
    /// Reads it as an index, with no copy of the body. After an error, it has none.
    fn with_index<T>(&mut self, read: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        if let Some(file) = &self.file {
            return read(&Index::new(Mapped::unfinished_file(file, self.manifest.clone())?)?);
        }
        let index = Index::new(Mapped::unfinished(std::mem::take(&mut self.body), self.manifest.clone()))?;
        let outcome = read(&index)?;
        self.body = index.into_body();
        Ok(outcome)
    }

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
        let Some(mut shards) = self.shards else {
            return Ok(Index::in_memory(self.body, self.manifest)?.out_of(self.all_answers));
        };
        let file = memory.temporary_file()?;
        FileWriter::new(&file, memory.folder())?.finish(&self.body, &mut self.manifest, &mut shards)?;
        Ok(Index::from_file(&file, Path::new(""))?.out_of(self.all_answers))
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
