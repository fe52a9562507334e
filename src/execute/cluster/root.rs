//! The last steps of a build on a cluster: the shards of the index, and their manifest.

use super::{Blueprint, ShardRows, State, routing::Routing, survey::Survey};
use crate::{
    base::{
        error::{Error, Result},
        lists::push_new,
        text::quoted,
    },
    execute::{
        build::{AcrossShards, check_weights_fit, verdict_on_key},
        indexing::try_expressions,
        loading::Work,
        packed::Packed,
        shard::Order,
    },
    format::{
        Body, Mapped, key,
        manifest::{Manifest, Provenance},
    },
    index::Index,
    plan::node::Indexing,
};

/// The plan once no question is left.
pub(super) struct Settled {
    index: Indexing,
    pub routing: Routing,
}

/// The result of [`Blueprint::shard`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BuiltShard {
    /// The name to store it under, which follows from its content. `None` if it has no answers, and is not stored.
    pub file_name: Option<String>,
    /// The content.
    pub bytes: Vec<u8>,
    /// What [`Blueprint::manifest`] must know of it.
    pub listing: Vec<u8>,
    /// Where the join has a key, some lists of hashes. See [`Blueprint::manifest_with_key`].
    pub key_hashes: Vec<Vec<i128>>,
}

pub(super) fn needs_one_place(what: &str) -> Error {
    Error::refused(format!(
        "{what} needs the whole data in one place, so it cannot be built on a cluster.\n\
         Ways out:\n  - Compute that part on the cluster first, and pass it as a table.\n  \
         - Build on one machine, where --memory-limit bounds the memory."
    ))
}

impl Settled {
    pub(super) fn new(index: Indexing, survey: &Survey<'_>) -> Result<Self> {
        if index.joins.cost().halvings > 0 {
            return Err(needs_one_place("a join by comparisons on two columns"));
        }
        let routing = survey.route(Work::Index(&index.joins));
        if routing.depth() > 0 {
            return Ok(Self { index, routing });
        }
        let order = Order::of_index(&index.joins).swap_remove(0);
        Err(needs_one_place(&match order.keys.first() {
            Some((key, _)) => {
                format!("the first key {}, which spans tables,", quoted(order.plan.query.name(key.variable)))
            }
            None => "a query with no columns".to_owned(),
        }))
    }
}

impl Blueprint {
    fn settled(&self) -> Result<&Settled> {
        match &self.state {
            State::Settled(settled) => Ok(settled),
            State::Asking(_) => Err(Error::usage("the blueprint still has a question")),
        }
    }

    /// Builds one shard in memory, from its [`Self::rows`] by part and atom. The same rows, in any order, give the same bytes.
    pub fn shard(&self, rows: ShardRows) -> Result<BuiltShard> {
        let Settled { index: indexing @ Indexing { joins, page, .. }, routing } = self.settled()?;
        self.with_shard(routing, rows, |shard, workspace| {
            workspace.is_at_root = true;
            let mut packed =
                workspace.pack(indexing, shard, None, self.options.key.as_ref(), Body::of_shard(true))?;
            let mut key_hashes = Vec::new();
            if let Some(key) = &self.options.key {
                let mut hashes = AcrossShards::new(key, workspace.memory);
                workspace.add_key(joins, &mut packed, key, Some(&mut hashes))?;
                key_hashes = hashes.into_lists()?;
            }
            let index = Index::in_memory(packed.body, packed.manifest)?;
            if page.is_all() {
                try_expressions(&index, 1)?;
            }
            let mut listing = index.as_shard(routing.depth(), true)?;
            listing.provenance.joined_rows = workspace.budget.spent;
            let listed = listing.shards().and_then(|shards| shards.shards.first());
            Ok(BuiltShard {
                file_name: listed.map(|shard| shard.file_name()),
                bytes: index.file().bytes().to_vec(),
                listing: listing.encode()?,
                key_hashes,
            })
        })
    }

    /// The file `manifest.joindex`, from the [`BuiltShard::listing`] of each shard in order. There must be at least one.
    pub fn manifest(&self, listings: &[impl AsRef<[u8]>], input_rows: u64) -> Result<Vec<u8>> {
        if self.options.key.is_some() {
            return Err(Error::usage("the join has a key, which manifest_with_key checks"));
        }
        self.manifest_with_key(listings, input_rows, &[])
    }

    /// The same for a join that has a key, which must hold across the shards too.
    ///
    /// `have_repeats` says for each list of [`BuiltShard::key_hashes`] whether a hash is in it twice, over all shards.
    pub fn manifest_with_key(
        &self,
        listings: &[impl AsRef<[u8]>],
        input_rows: u64,
        have_repeats: &[bool],
    ) -> Result<Vec<u8>> {
        let Settled { index, .. } = self.settled()?;
        let malformed = || Error::usage("these are not the listings of some shards");
        let mut listings =
            listings.iter().map(|bytes| Manifest::from_bytes(bytes.as_ref()).ok_or_else(malformed));
        let mut manifest = listings.next().ok_or_else(malformed)??;
        let mut joined_rows = manifest.provenance.joined_rows;
        for listing in listings {
            let listing = listing?;
            joined_rows = joined_rows.saturating_add(listing.provenance.joined_rows);
            manifest.append(&listing).ok_or_else(Error::too_many_answers)?;
        }
        if let Some(key) = &self.options.key {
            let names = key.outputs.iter().filter_map(|&output| manifest.columns.get(output));
            verdict_on_key(names.map(|column| &*column.name), |list| Ok(have_repeats.get(list).copied()))?;
            manifest.extensions.push(key.extension(key::Method::Shards));
        }
        check_weights_fit(&manifest)?;
        let mut found_fds = Vec::new();
        index.joins.plans().iter().for_each(|part| push_new(&mut found_fds, part.found_fd_texts()));
        manifest.provenance =
            Provenance { found_fds, input_rows, joined_rows, ..self.options.provenance.clone() };
        let mut paged = Packed { body: Vec::new(), file: None, manifest, shards: None, all_answers: None }
            .paged(index.page);
        if let Some(ranks) = &index.ranks {
            paged.add_windows(ranks, Vec::new())?;
        }
        Ok(Mapped::in_memory(paged.body, paged.manifest)?.bytes().to_vec())
    }
}
