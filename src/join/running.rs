//! The steps that all ways of running a query share.

use std::{
    hash::{BuildHasher, RandomState},
    io::{self, Read},
    path::Path,
};

use super::{
    Join,
    loaded::{self, Loaded, Supply},
};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
        work::threads,
    },
    database,
    execute::{local::Local, packed::Packed, workspace::Workspace},
    index::Index,
    plan::{choose::Chooser, explain::Access, node::Indexing, place::Budget},
    positional::Limits,
    query::{
        self, Given,
        key::DeclaredKey,
        statement::{Rows, Statement},
    },
    store::Publication,
    table::{
        source::Tables,
        spill::{self, Memory},
    },
};

impl Join {
    pub(super) fn declare_key(&self, statement: &mut Statement) -> Result<Option<DeclaredKey>> {
        (!self.key.is_empty()).then(|| query::key::declare(statement, &self.key)).transpose()
    }

    pub(super) fn memory(&self, default_folder: Option<&Path>) -> Result<Memory> {
        if let Some(folder) = self.temp_dir.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(Error::usage(format!("--temp-dir {} is not a folder", folder.display())));
        }
        let folder =
            self.temp_dir.as_deref().or(default_folder).map_or_else(std::env::temp_dir, Path::to_owned);
        Ok(Memory::new(self.memory_limit.unwrap_or_else(spill::default_memory_limit), folder))
    }

    pub(super) fn parse(&self) -> Result<(Statement, Tables<'_>)> {
        let mut tables = self.tables()?;
        let statement = query::parse(&self.query, &self.given(), Some(&mut tables))?;
        tables.snapshots =
            tables.catalogs.iter().map(|catalog| catalog.take_snapshot()).collect::<Result<_>>()?;
        Ok((statement, tables))
    }

    /// For work that makes no index.
    pub(super) fn parse_without_weight(&self) -> Result<(Statement, Tables<'_>)> {
        let (mut statement, tables) = self.parse()?;
        statement.root.outputs.pop_if(|last| last.is_weight);
        Ok((statement, tables))
    }

    /// Connects to the databases.
    pub(super) fn tables(&self) -> Result<Tables<'_>> {
        let catalogs = self
            .sources
            .databases
            .iter()
            .map(|location| database::open(location, self.sources.snapshot.as_deref(), &self.observer));
        Tables::new(&self.sources, catalogs.collect::<Result<_>>()?, &*self.observer, self.threads)
    }

    pub(super) fn given(&self) -> Given {
        let seed = self
            .seed
            .or(self.live.as_ref().map(|own| own.seed))
            .unwrap_or_else(|| RandomState::new().hash_one(0));
        Given {
            fds: self.fds.clone(),
            parameters: Some(self.parameters.clone()),
            seed,
            weight: self.weight.clone(),
        }
    }

    /// For reading the statement's indexes.
    pub(super) fn limits(&self, statement: &Statement) -> Limits {
        let input_rows = statement.indexes.values().map(|own| own.input_rows).fold(0, u64::saturating_add);
        let max_rows = Budget::new(input_rows, 0, self.max_rows).max_rows;
        Limits {
            max_rows,
            spent: 0,
            threads: self.threads,
            observer: self.observer.clone(),
            is_hurried: false,
        }
    }

    pub(super) fn computed(&self, statement: Statement, tables: Tables<'_>) -> Result<Index> {
        let memory = self.memory(None)?;
        self.pack(statement, Supply::Sources(tables), &memory, |local, index, key| local.query(index, key))?
            .into_index(&memory)
    }

    /// Rewrites the statement, reads what it needs, and does the work, all on threads of its own.
    pub(super) fn run<T: Send>(
        &self,
        statement: Statement,
        supply: Supply<'_>,
        memory: &Memory,
        work: impl FnOnce(Loaded, &mut Local<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        self.run_reporting(statement, supply, memory, &mut Vec::new(), work)
    }

    pub(super) fn run_reporting<T: Send>(
        &self,
        statement: Statement,
        supply: Supply<'_>,
        memory: &Memory,
        accesses: &mut Vec<Access>,
        work: impl FnOnce(Loaded, &mut Local<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let limits = self.limits(&statement);
        self.check_series(&statement, limits.max_rows)?;
        let collations = statement.collations.clone();
        for collation in &collations {
            collation.witnesses.keep_in(memory.folder()).map_err(|cause| memory.failure(cause))?;
        }
        let result = self.pool(memory)?.install(|| {
            let (loaded, frames, budget) =
                loaded::load(statement, supply, (self.max_rows, limits), memory, accesses)?;
            let mut workspace =
                Workspace::new(loaded.input.statement.text.clone(), budget, memory, &*self.observer);
            workspace.tables = frames;
            work(loaded, &mut Local::new(workspace))
        })?;
        collations.iter().try_for_each(|collation| self.confirm_order(collation, memory))?;
        Ok(result)
    }

    pub(super) fn pack(
        &self,
        mut statement: Statement,
        supply: Supply<'_>,
        memory: &Memory,
        build: impl FnOnce(&mut Local<'_>, &Indexing, Option<&DeclaredKey>) -> Result<Packed> + Send,
    ) -> Result<Packed> {
        let key = self.declare_key(&mut statement)?;
        self.run(statement, supply, memory, |loaded, local| {
            let root = Chooser::new(loaded.input, local).root()?;
            let mut packed = build(local, &root.index, key.as_ref())?;
            packed.manifest.provenance = self.provenance(&local.workspace, loaded.fingerprints);
            Ok(packed)
        })
    }

    /// A large body goes to the file of the publication as it is packed.
    pub(super) fn pack_for(
        &self,
        publication: &Publication<'_>,
        statement: Statement,
        supply: Supply<'_>,
        memory: &Memory,
    ) -> Result<Packed> {
        self.pack(statement, supply, memory, |local, index, key| {
            local.build(index, key, Some(&|| publication.create_file()))
        })
    }

    pub(super) fn finish(&self, publication: &Publication<'_>, name: &str, packed: Packed) -> Result<Index> {
        let Packed { body, file, manifest, shards, .. } = packed;
        let mut shards: Box<dyn Read> =
            shards.map_or_else(|| Box::new(io::empty()) as _, |file| Box::new(file) as _);
        self.observer.keep_going()?;
        publication.finish(name, file, &body, manifest, &mut shards)
    }

    pub(super) fn pool(&self, memory: &Memory) -> Result<rayon::ThreadPool> {
        threads::pool(if self.threads == 0 { memory.threads() } else { self.threads })
    }

    /// A series counts as input, so by one a stranger could otherwise give a query any budget.
    fn check_series(&self, statement: &Statement, max_rows: u64) -> Result<()> {
        let series = statement
            .tables
            .iter()
            .map(|own| if let Rows::Series(rows) = own.rows { rows as u64 } else { 0 });
        match series.sum::<u64>() {
            rows if self.sources.refuses_paths && rows > max_rows => Err(Error::refused(format!(
                "a series of {} is over the budget of {}",
                counted(rows.into(), "row"),
                counted(max_rows.into(), "row")
            ))),
            _ => Ok(()),
        }
    }
}
