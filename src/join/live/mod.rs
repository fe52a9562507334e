//! Building an index that keeps its tables, from its sources or from the tables that an earlier one has kept.
//!
//! | file | does |
//! |---|---|
//! | [`open`] | holds a live index with its tables, and patches or packs it |
//! | [`writer`] | commits to it |
//! | [`compaction`] | builds it again beside the commits, once its log has grown long |
//! | [`applying`] | is what the user calls |

mod applying;
mod compaction;
mod open;
mod writer;

use std::{
    hash::{BuildHasher, RandomState},
    sync::Arc,
};

#[cfg(test)]
pub(crate) use self::compaction::compact;
pub use self::writer::Applied;
pub(crate) use self::writer::Writer;
use super::{
    Join,
    collations::needless_keys,
    loaded::{Kept, Supply},
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, quoted},
    },
    database::Collations,
    execute::packed::Packed,
    format::extension::Extension,
    live::{self, KeptTables, Schema},
    query::{
        self,
        statement::{Rows, Statement},
    },
    rewrite::{needs::Needs, rewrite},
    store::Publication,
    table::{
        frame::Frame,
        source::{self, Tables},
        spill::{Held, Memory},
    },
};

/// The options of a live index.
#[derive(Clone)]
pub(super) struct Liveness {
    pub primary_keys: Vec<(String, Vec<String>)>,
    /// Unless the query is given another, so that each of its builds draws alike.
    pub seed: u64,
}

impl Join {
    /// Makes [`Self::build`] keep the used columns of the tables, so that the index can take [`Changes`](crate::Changes).
    pub fn live(mut self) -> Self {
        self.liveness();
        self
    }

    /// Makes the index live, and says which columns tell the rows of a table apart. A database's own primary keys are found.
    pub fn primary_key(
        mut self,
        table: impl Into<String>,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.liveness().primary_keys.push((table.into(), columns.into_iter().map(Into::into).collect()));
        self
    }

    fn liveness(&mut self) -> &mut Liveness {
        self.live.get_or_insert_with(|| Liveness {
            primary_keys: Vec::new(),
            seed: RandomState::new().hash_one(0),
        })
    }

    /// Reads all rows of the columns that the query needs, and of the primary keys. Indexes become plain tables of `written`.
    pub(super) fn read_to_keep(
        &self,
        live: &Liveness,
        written: &mut Statement,
        mut tables: Tables<'_>,
        memory: &Memory,
    ) -> Result<Kept> {
        self.check_indexes_can_be_kept(written)?;
        written.indexes.clear();
        tables.read_indexes_whole();
        let mut schema = Schema::new(&tables, &live.primary_keys, self.settings()?)?;
        let mut bound = self.bound_to(&schema).map_err(|error| {
            Error::new(error.kind(), format!("a live index must do without its database, and then {error}"))
        })?;
        self.declare_key(&mut bound)?;
        let mut statement = bound.clone();
        rewrite(&mut statement)?;
        let mut needs = Needs::of(&mut statement);
        for (table, about) in statement.tables.iter().enumerate() {
            let Rows::Stored(number) = about.rows else { continue };
            let columns = needs.columns.entry(table).or_default();
            columns.extend(&schema.tables[number].key);
            columns
                .retain(|&own| !statement.is_rowid(table, own) || tables.open[number].table.has_own_rowid());
        }
        tables.needs_all_rows = true;
        let loaded = self.pool(memory)?.install(|| source::load(&statement, &needs, tables, memory))?;
        let frames = Vec::from_iter(loaded.frames.into_values());
        schema.keep(&frames);
        schema.choose_lookups(&bound);
        Ok(Kept { schema, frames, fingerprints: loaded.fingerprints })
    }

    fn check_indexes_can_be_kept(&self, statement: &Statement) -> Result<()> {
        let budget = self.limits(statement).max_rows;
        let Some(large) = statement.indexes.values().find(|own| own.index.count() > budget.into()) else {
            return Ok(());
        };
        Err(Error::refused(format!(
            "a live index keeps all {} of the index {}, which is over the budget of {}; pay for it with --max-rows {}",
            counted(large.index.count(), "row"),
            quoted(&large.name),
            counted(budget.into(), "row"),
            large.index.count(),
        )))
    }

    fn bound_to(&self, schema: &Schema) -> Result<Statement> {
        let collations = self.judges.clone().unwrap_or_else(|| Arc::new(Collations::without_database()));
        query::parse(&self.query, &self.given(), Some(&mut schema.headers(&collations)))
    }

    pub(super) fn bound_with_key(&self, schema: &Schema) -> Result<Statement> {
        let mut bound = self.bound_to(schema)?;
        self.declare_key(&mut bound).map(|_| bound)
    }

    /// An ordinary index of the kept tables.
    pub(super) fn pack_in_memory(&self, kept: Kept, memory: &Memory) -> Result<Packed> {
        self.pack(self.bound_to(&kept.schema)?, Supply::Kept(kept), memory, |local, index, key| {
            local.build(index, key, None)
        })
    }

    /// Writes the file of the tables, and packs the index of the statement, which is bound to them or to their sources.
    pub(super) fn pack_live(
        &self,
        statement: Statement,
        mut kept: Kept,
        publication: &Publication<'_>,
        memory: &Memory,
    ) -> Result<Packed> {
        let needless = needless_keys(&self.bound_to(&kept.schema)?, |number| kept.frames.get(number))?;
        kept.schema.set_needless_keys(&needless);
        let create_file = publication.create_file_of_tables()?;
        let suspects = self
            .pool(memory)?
            .install(|| live::pack(&kept.schema, &kept.frames, &create_file, memory, &*self.observer))?;
        let file = publication.map_file_of_tables()?;
        let id = file.id;
        let written = KeptTables::open(file)?;
        for (number, suspects) in suspects.into_iter().enumerate() {
            written.check_keys_of(number, suspects.into_iter(), &Default::default())?;
        }
        // That is faster than decoding a source again, but the pages of the file then count as memory.
        if written.bytes < memory.free() / 2 {
            let is_elsewhere = |frame: &Frame| {
                frame
                    .columns
                    .values()
                    .flat_map(|own| &own.chunks)
                    .any(|own| !matches!(own, Held::Here { .. }))
            };
            let copies = self.pool(memory)?.install(|| written.frames(memory))?;
            kept.frames
                .iter_mut()
                .zip(copies)
                .filter(|(frame, _)| is_elsewhere(frame))
                .for_each(|(frame, copy)| *frame = copy);
        }
        let mut packed = self.pack_for(publication, statement, Supply::Kept(kept), memory)?;
        packed.manifest.extensions.push(Extension::Live(id));
        Ok(packed)
    }
}
