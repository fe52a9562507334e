//! What an index records so that it can be built again, and doing so.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{Built, Join};
use crate::{
    base::{
        error::{Error, Result},
        files,
        text::{listed, quoted},
    },
    database,
    index::Index,
    query::statement::Statement,
    store::{IfExists, Store},
    table::source::{CsvOptions, Location, Tables},
    value::{
        Type, Value,
        expr::{datum::Datum, dialect::Dialect},
    },
};

/// It is kept as JSON, so a later field needs a default. Paths are absolute.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Recipe {
    tables: Vec<(String, String)>,
    folders: Vec<String>,
    /// With no passwords.
    databases: Vec<String>,
    /// What told the snapshot of each apart from later ones, if anything did.
    snapshots: Vec<Option<String>>,
    /// By `table.column`.
    declared_types: BTreeMap<String, String>,
    csv: CsvOptions,
    csv_by_table: Vec<(String, CsvOptions)>,
    /// Each column with the name of its type.
    types: Vec<(String, String)>,
    /// The name of each one's type, and its text.
    parameters: Vec<Option<(String, String)>>,
    seed: Option<u64>,
    key: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<String>,
    max_rows: Option<u64>,
    memory_limit: Option<u64>,
    temp_dir: Option<PathBuf>,
    refuses_paths: bool,
    dialect: Option<Dialect>,
    /// If the index is live, the primary keys that were given.
    #[serde(skip_serializing_if = "Option::is_none")]
    live: Option<Vec<(String, Vec<String>)>>,
}

/// The index that a query was recorded in.
#[derive(Clone)]
pub(super) struct Refreshed {
    pub name: String,
    pub id: u64,
    columns: Vec<String>,
}

impl Refreshed {
    /// A `*` must not bring other columns to those who read the index.
    pub(super) fn check_columns(&self, statement: &Statement, tables: &Tables<'_>) -> Result<()> {
        let columns: Vec<&str> =
            statement.root.outputs.iter().filter(|own| !own.is_weight).map(|own| own.name.as_str()).collect();
        if tables.catalogs.is_empty() || columns == self.columns {
            return Ok(());
        }
        Err(Error::bad_source(format!(
            "the schema has changed: the columns were {}, and would now be {}; `build --replace` takes it as it is",
            listed(&self.columns),
            listed(&columns)
        )))
    }
}

/// Whether the databases, if there are any, are known to be as they were when a recipe was recorded.
pub(super) fn has_same_snapshots(recipe: Option<&str>, tables: &Tables<'_>) -> bool {
    let then: Recipe = recipe.and_then(|recipe| serde_json::from_str(recipe).ok()).unwrap_or_default();
    then.databases.iter().eq(tables.catalogs.iter().map(|catalog| catalog.location()))
        && then.snapshots == tables.snapshots
        && then.snapshots.iter().all(Option::is_some)
}

/// The URL of the database whose commits an index with this recipe can follow, if there is one.
pub(crate) fn streamed_database(recipe: &str) -> Option<String> {
    let Recipe { live, mut databases, .. } = serde_json::from_str(recipe).ok()?;
    databases.pop().filter(|own| live.is_some() && databases.is_empty() && database::is_postgres(own))
}

impl Store {
    /// Builds an index again from its recorded query, options and sources, unless they are known to be unchanged.
    ///
    /// On any error, the index is as it was. [`Join::recorded`] allows for other options.
    pub fn refresh(&self, name: &str) -> Result<Built> {
        Join::recorded(self, name)?.build(self, name, IfExists::ReplaceIfStale)
    }
}

impl Join {
    /// The query of an index with the options and sources that it was built from, to be built under that name again.
    ///
    /// Such a build fails if the index has been replaced or dropped meanwhile. An imported index has no such record.
    pub fn recorded(store: &Store, name: &str) -> Result<Self> {
        let (index, recipe) = store.index_with_recipe(name)?;
        let unrecorded = || {
            Error::usage(format!(
                "{} cannot be refreshed: it was imported, or built by an earlier release, or from a pipe, a table in memory or itself; \
                 `build --replace` builds it again",
                quoted(name)
            ))
        };
        let recipe = serde_json::from_str(&recipe.ok_or_else(unrecorded)?);
        let recipe: Recipe = recipe.map_err(|cause| {
            Error::usage(format!("this release cannot refresh {}: {cause}", quoted(name)))
        })?;
        recipe.into_join(name, &index)
    }

    /// `None` if some table of the query could not be read again. `name` is that of the index.
    pub(super) fn recipe(&self, name: &str, tables: &Tables<'_>) -> Option<String> {
        let mut paths = Vec::new();
        for (own, location) in &self.sources.tables {
            if let Location::Path(path) = location {
                paths.push((own.clone(), files::absolute(path)?));
            }
        }
        for open in tables.open.iter().filter(|open| !open.is_of_a_database) {
            let is_of_the_store = tables.stored_indexes.iter().any(|(own, _)| *own == open.name);
            let path = open
                .lasting_path()
                .filter(|path| *path != Path::new("-") && !files::names_a_descriptor(path))?;
            if is_of_the_store && open.name == name {
                return None;
            }
            if !is_of_the_store && paths.iter().all(|(own, _)| *own != open.name) {
                paths.push((open.name.clone(), files::absolute(path)?));
            }
        }
        let recipe = Recipe {
            tables: paths,
            folders: self
                .sources
                .folders
                .iter()
                .map(|folder| files::absolute(folder))
                .collect::<Option<_>>()?,
            databases: tables.catalogs.iter().map(|catalog| catalog.location().to_owned()).collect(),
            snapshots: tables.snapshots.clone(),
            declared_types: tables.open.iter().flat_map(|open| open.declared_types()).collect(),
            csv: self.sources.csv.clone(),
            csv_by_table: self.sources.csv_by_table.clone(),
            types: self.sources.types.iter().map(|(column, own)| (column.clone(), own.to_string())).collect(),
            temp_dir: self.temp_dir.as_ref().map(std::path::absolute).transpose().ok()?,
            refuses_paths: self.sources.refuses_paths,
            dialect: self.sources.dialect,
            live: self.live.as_ref().map(|own| own.primary_keys.clone()),
            ..self.recipe_without_sources()
        };
        serde_json::to_string(&recipe).ok()
    }

    fn recipe_without_sources(&self) -> Recipe {
        let spelled =
            |datum: &Datum<'_>| Some((datum.value().value_type()?.to_string(), datum.value().to_string()));
        Recipe {
            parameters: self.parameters.iter().map(spelled).collect(),
            seed: self.seed,
            key: self.key.clone(),
            weight: self.weight.clone(),
            max_rows: self.max_rows,
            memory_limit: self.memory_limit,
            ..Recipe::default()
        }
    }

    /// What a live index needs besides its query and its tables, to be built again.
    pub(super) fn settings(&self) -> Result<String> {
        let settings = Recipe { seed: Some(self.given().seed), ..self.recipe_without_sources() };
        serde_json::to_string(&settings).map_err(|cause| Error::usage(cause.to_string()))
    }

    pub(super) fn of_settings(settings: &str, index: &Index) -> Result<Self> {
        let settings: Recipe = serde_json::from_str(settings)
            .map_err(|cause| Error::usage(format!("this release cannot change the index: {cause}")))?;
        settings.into_join(index.info().name(), index)
    }
}

impl Recipe {
    fn into_join(self, name: &str, index: &Index) -> Result<Join> {
        let provenance = &index.file().manifest.provenance;
        let mut join = Join {
            fds: provenance.declared_fds.clone(),
            seed: self.seed,
            key: self.key,
            weight: self.weight,
            max_rows: self.max_rows,
            memory_limit: self.memory_limit,
            temp_dir: self.temp_dir,
            refreshed: Some(Refreshed {
                name: name.to_owned(),
                id: index.file().id,
                columns: index.columns().iter().map(|column| column.name.clone()).collect(),
            }),
            ..Join::new(&provenance.query)
        };
        (join.sources.csv, join.sources.csv_by_table) = (self.csv, self.csv_by_table);
        (join.sources.refuses_paths, join.sources.dialect) = (self.refuses_paths, self.dialect);
        join = self.tables.into_iter().fold(join, |join, (name, path)| join.table(name, path));
        join.sources.folders = self.folders.into_iter().map(PathBuf::from).collect();
        join.sources.databases = self.databases.into_iter().map(PathBuf::from).collect();
        if let Some(keys) = self.live {
            join =
                keys.into_iter().fold(join.live(), |join, (table, columns)| join.primary_key(table, columns));
        }
        join.sources.earlier_types = self.declared_types;
        for (column, type_name) in self.types {
            join = join.column_type(column, type_name.parse()?);
        }
        for parameter in &self.parameters {
            let Some((type_name, text)) = parameter else {
                join = join.param(Value::Null);
                continue;
            };
            let value_type: Type = type_name.parse()?;
            let value = if value_type == Type::Text { Value::Text(text) } else { value_type.parse(text)? };
            join = join.param(value_type.cast(value));
        }
        Ok(join)
    }
}
