//! From the names in a query to the tables behind them.

use std::{
    collections::{BTreeMap, HashSet},
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{
    CsvOptions, arrow_table::ArrowTable, catalog::Catalog, file::SourceFile, file_table::FileTable,
    index_table::RowsOfIndex, stream::Opener, system::System, table::Table,
};
use crate::{
    base::{
        error::{Error, Result},
        files,
        text::{find_name, quoted, same_ignoring_case, suggestion},
        work::observer::Observer,
    },
    index::{Index, sequence::Sequence},
    query::{
        Headers, TableName,
        statement::{Expression, IndexTable},
    },
    store::open_indexes::OpenIndexes,
    value::{
        Type,
        expr::{collation::Collation, dialect::Dialect},
    },
};

/// Where a table is.
#[derive(Clone, Debug)]
pub(crate) enum Location {
    /// A file, a folder, a glob, or `-`.
    Path(PathBuf),
    Memory(SchemaRef, Vec<RecordBatch>),
    Stream(SchemaRef, Opener),
    Index(Index),
    /// The table that has this one of the names.
    Database(Arc<dyn Catalog>, usize),
}

/// All that the user said about the sources.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    pub tables: Vec<(String, Location)>,
    pub folders: Vec<PathBuf>,
    /// URLs, and the paths of SQLite files.
    pub databases: Vec<PathBuf>,
    /// One that the only database has exported, in which it is to be read.
    pub snapshot: Option<String>,
    pub csv: CsvOptions,
    /// For single tables, in place of `csv`.
    pub csv_by_table: Vec<(String, CsvOptions)>,
    /// `table.column`, and its type.
    pub types: Vec<(String, Type)>,
    /// Its indexes are tables too, unless another has the name.
    pub store: Option<Arc<OpenIndexes>>,
    /// The versions of some of them that are to be read.
    pub pinned: Vec<(String, Index)>,
    /// Its tables come before all others.
    pub system: Option<Arc<dyn System>>,
    /// Whether the query may not name paths.
    pub refuses_paths: bool,
    pub dialect: Option<Dialect>,
    /// By `table.column`, the types that databases declared when the index that is refreshed was built.
    pub earlier_types: BTreeMap<String, String>,
}

/// A table that the query uses.
pub(crate) struct OpenTable {
    pub name: String,
    pub(super) options: CsvOptions,
    pub table: Box<dyn Table>,
    index: Option<IndexTable>,
    pub is_of_a_database: bool,
}

impl OpenTable {
    /// The path, if the table can be read from it again.
    pub(crate) fn lasting_path(&self) -> Option<&Path> {
        self.table.lasting_path()
    }

    /// By `table.column`.
    pub(crate) fn declared_types(&self) -> impl Iterator<Item = (String, String)> {
        let columns = self.table.columns().iter().enumerate();
        columns.filter_map(|(at, column)| {
            Some((format!("{}.{column}", self.name), self.table.declared_type(at)?.to_string()))
        })
    }
}

/// Opens tables as the query names them.
pub(crate) struct Tables<'a> {
    pub(super) sources: &'a Sources,
    pub(super) observer: &'a dyn Observer,
    /// For opening the files of one table. 0 is one a core.
    threads: usize,
    pub(super) known: Vec<(String, Location)>,
    pub catalogs: Vec<Arc<dyn Catalog>>,
    /// What each gave when its snapshot was taken.
    pub snapshots: Vec<Option<String>>,
    pub open: Vec<OpenTable>,
    /// Those that came from the store.
    pub stored_indexes: Vec<(String, Index)>,
    /// Those that came from the system, by name.
    pub(super) system_tables: BTreeMap<String, RecordBatch>,
    /// Whether the query has called the system, whose results may differ the next time.
    pub has_called_system: bool,
    /// Whether every column is taken to have values of the type that its schema declares.
    pub rows_are_elsewhere: bool,
    pub version_detail: files::Detail,
    /// Whether a database must also send the rows that the query's conditions rule out.
    pub needs_all_rows: bool,
    /// Those that the query has named.
    pub called_collations: Vec<(String, Arc<Collation>)>,
}

impl<'a> Tables<'a> {
    pub(crate) fn new(
        sources: &'a Sources,
        catalogs: Vec<Arc<dyn Catalog>>,
        observer: &'a dyn Observer,
        threads: usize,
    ) -> Result<Self> {
        let mut known = sources.tables.clone();
        let mut seen = HashSet::new();
        if let Some((name, _)) = sources.tables.iter().find(|(name, _)| !seen.insert(name)) {
            return Err(Error::usage(format!(
                "the table {} is given twice; a glob or a folder makes one table of several files",
                quoted(name)
            )));
        }
        if known.iter().filter(|(_, location)| location.is_stdin()).count() > 1 {
            return Err(Error::usage("only one table can be read from standard input"));
        }
        let is_new = |name: &String| !sources.tables.iter().any(|(given, _)| same_ignoring_case(given, name));
        for catalog in &catalogs {
            let names = catalog.table_names().into_iter().zip(0..).filter(|(name, _)| is_new(name));
            known.extend(names.map(|(name, number)| (name, Location::Database(catalog.clone(), number))));
        }
        for folder in &sources.folders {
            for path in files::entries(folder)? {
                let folder_name = || {
                    let name = path.file_name()?;
                    path.is_dir().then(|| name.to_string_lossy().into_owned())
                };
                let name = files::table_stem(&path).or_else(folder_name);
                known.extend(name.filter(is_new).map(|name| (name, Location::Path(path))));
            }
        }
        Ok(Self {
            sources,
            observer,
            threads,
            known,
            catalogs,
            snapshots: Vec::new(),
            open: Vec::new(),
            stored_indexes: Vec::new(),
            system_tables: BTreeMap::new(),
            has_called_system: false,
            rows_are_elsewhere: false,
            version_detail: files::Detail::SizeAndTime,
            needs_all_rows: false,
            called_collations: Vec::new(),
        })
    }

    /// A table of some rows of an index, under the number that is returned.
    pub(crate) fn add_rows_of_index(&mut self, name: &str, columns: Vec<String>, rows: Sequence) -> usize {
        let table = Box::new(RowsOfIndex { columns, rows: Arc::new(rows) });
        self.open.push(OpenTable {
            name: name.to_owned(),
            options: CsvOptions::default(),
            table,
            index: None,
            is_of_a_database: false,
        });
        self.open.len() - 1
    }

    /// Makes each open index a table of all its answers. Until then it has none, for a query first narrows them down.
    pub(crate) fn read_indexes_whole(&mut self) {
        for open in &mut self.open {
            let Some(IndexTable { index, .. }) = open.index.take() else { continue };
            let rows = Arc::new(Sequence::new(&index, Some(0..index.count())));
            open.table = Box::new(RowsOfIndex { columns: index.table_names(), rows });
        }
    }

    /// An index stands for the input that it was built from. One that the program hands over is input itself, as any table is.
    fn index_table(&self, name: &str, index: Index) -> IndexTable {
        let is_given =
            self.sources.tables.iter().any(|(own, at)| own == name && matches!(at, Location::Index(_)));
        let own_rows = if is_given { u32::try_from(index.count()).unwrap_or(0) } else { 0 };
        let input_rows = index.file().manifest.provenance.input_rows.max(own_rows.into());
        IndexTable { name: name.to_owned(), index, input_rows }
    }

    pub(super) fn check_options_name_tables(&self) -> Result<()> {
        let open = self
            .open
            .iter()
            .flat_map(|open| [Some(open.name.clone()), files::table_stem(Path::new(&open.name))])
            .flatten();
        let names: Vec<String> = self.known.iter().map(|(name, _)| name.clone()).chain(open).collect();
        let unknown = self.sources.csv_by_table.iter().find(|(name, _)| find_name(name, &names).is_empty());
        unknown.map_or(Ok(()), |(name, _)| {
            Err(Error::usage(format!(
                "--csv or --columns names no table {}{}",
                quoted(name),
                suggestion(name, &names)
            )))
        })
    }

    /// The `--type` of each column of each open table.
    pub(super) fn forced_types(&self) -> Result<BTreeMap<(usize, usize), Type>> {
        let mut forced = BTreeMap::new();
        let mut places = Vec::new();
        let mut names = Vec::new();
        if self.sources.types.is_empty() {
            return Ok(forced);
        }
        for (table, open) in self.open.iter().enumerate() {
            let stem = files::table_stem(Path::new(&open.name));
            for prefix in [Some(&open.name), stem.as_ref()].into_iter().flatten() {
                places.extend((0..open.table.columns().len()).map(|column| (table, column)));
                names.extend(open.table.columns().iter().map(|column| format!("{prefix}.{column}")));
            }
        }
        for (name, value_type) in &self.sources.types {
            let found = find_name(name, &names);
            let is_unused = |table: &String| {
                self.open.iter().all(|open| open.name != *table)
                    && name.split_once('.').is_some_and(|(prefix, _)| same_ignoring_case(prefix, table))
            };
            if found.is_empty() && !self.known.iter().any(|(table, _)| is_unused(table)) {
                return Err(Error::usage(format!(
                    "--type names no column {}{}",
                    quoted(name),
                    suggestion(name, &names)
                )));
            }
            forced.extend(found.into_iter().map(|at| (places[at], *value_type)));
        }
        Ok(forced)
    }
}

impl Headers for Tables<'_> {
    fn table(&mut self, name: TableName<'_>) -> Result<(usize, Vec<String>)> {
        let (name, location) = self.find(name)?;
        if let Some(at) = self.open.iter().position(|open| open.name == name) {
            return Ok((at, self.open[at].table.columns().to_vec()));
        }
        let stem = files::table_stem(Path::new(&name));
        let is_named = |given: &str| {
            same_ignoring_case(given, &name)
                || stem.as_ref().is_some_and(|stem| same_ignoring_case(given, stem))
        };
        let options = self.sources.csv_by_table.iter().rfind(|(given, _)| is_named(given));
        let options = options.map_or(&self.sources.csv, |(_, options)| options).clone();
        let label = location.label(&name);
        let location = match location {
            Location::Path(path) if path.to_string_lossy().contains("://") && !path.exists() => {
                // The URL is not quoted, for it may have a password.
                return Err(Error::bad_source(
                    "a table cannot be read from a URL; --data takes that of a database",
                ));
            }
            Location::Path(path) if Index::is_at(&path) => Location::Index(Index::open(path)?),
            other => other,
        };
        let (mut index, is_of_a_database) = (None, matches!(location, Location::Database(..)));
        let table: Box<dyn Table> = match location {
            Location::Database(catalog, number) => catalog.open(number, &options.nulls)?,
            Location::Index(own) => {
                let rows = Arc::new(Sequence::new(&own, []));
                index = Some(self.index_table(&name, own));
                Box::new(RowsOfIndex { columns: rows.index.table_names(), rows })
            }
            Location::Path(path) => {
                Box::new(FileTable::open(&path, options.clone(), self.threads, self.observer)?)
            }
            Location::Stream(schema, opener) => Box::new(ArrowTable {
                batches: SourceFile::streamed(label, schema, opener)?,
                is_stream: true,
            }),
            Location::Memory(schema, batches) => Box::new(ArrowTable {
                batches: SourceFile::in_memory(label, schema, batches)?,
                is_stream: false,
            }),
        };
        let columns = table.columns().to_vec();
        self.open.push(OpenTable { name, options, table, index, is_of_a_database });
        Ok((self.open.len() - 1, columns))
    }

    fn struct_fields(&self, table: usize) -> Range<usize> {
        self.open[table].table.struct_fields()
    }

    fn index(&self, table: usize) -> Option<IndexTable> {
        self.open[table].index.clone()
    }

    fn has_system(&self) -> bool {
        self.sources.system.is_some()
    }

    fn system_rows(&self, table: usize) -> Option<&RecordBatch> {
        self.system_tables.get(&self.open[table].name)
    }

    fn is_system_function(&self, name: &str) -> bool {
        self.sources.system.as_ref().is_some_and(|system| system.has_function(name))
    }

    fn system_call(&mut self, name: &str, arguments: &[Expression]) -> Result<Expression> {
        self.has_called_system = true;
        self.sources.system.as_ref().map_or(Ok(Expression::null()), |system| system.call(name, arguments))
    }

    fn dialect(&self) -> Result<Dialect> {
        let first = self.catalogs.first().map(|catalog| catalog.dialect());
        if self.sources.dialect.is_none()
            && self.catalogs.iter().any(|catalog| Some(catalog.dialect()) != first)
        {
            return Err(Error::usage(
                "the databases speak different dialects; --dialect says which the query is in",
            ));
        }
        Ok(self.sources.dialect.or(first).unwrap_or_default())
    }

    /// A column that `--type` makes something else than text has none.
    fn collation_of(&self, table: usize, column: usize) -> Option<Arc<Collation>> {
        let open = &self.open[table];
        let collation = open.table.collation(column)?;
        let name = format!("{}.{}", open.name, open.table.columns()[column]);
        let is_retyped = |(own, to): &(String, Type)| same_ignoring_case(own, &name) && *to != Type::Text;
        (!self.sources.types.iter().any(is_retyped)).then_some(collation)
    }

    fn default_collation(&self) -> Option<Arc<Collation>> {
        self.catalogs.first()?.default_collation()
    }

    fn collation_called(&mut self, name: &str) -> Result<Option<Arc<Collation>>> {
        let found = self
            .catalogs
            .iter()
            .find_map(|catalog| catalog.collation_called(name).transpose())
            .transpose()?;
        self.called_collations.extend(found.clone().map(|own| (name.to_owned(), own)));
        Ok(found)
    }
}

impl Location {
    fn is_stdin(&self) -> bool {
        matches!(self, Self::Path(path) if path == Path::new("-"))
    }

    pub(crate) fn label(&self, name: &str) -> String {
        match self {
            _ if self.is_stdin() => "standard input".to_owned(),
            Self::Path(path) => path.display().to_string(),
            Self::Database(catalog, _) => format!("the table {} of {}", quoted(name), catalog.location()),
            Self::Memory(..) | Self::Stream(..) | Self::Index(_) => format!("the table {}", quoted(name)),
        }
    }
}
