//! From the names in a query to the files behind them.

use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{CsvOptions, file::SourceFile};
use crate::{
    Error, Observer, Result, files,
    query::{Headers, TableName},
    text::{find_name, listed, quoted, suggestion},
    value::Type,
};

/// Where a table is.
#[derive(Clone, Debug)]
pub(crate) enum Location {
    /// A file, a folder, a glob, or `-`.
    Path(PathBuf),
    Memory(SchemaRef, Vec<RecordBatch>),
}

/// All that the user said about the sources.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    pub tables: Vec<(String, Location)>,
    pub folders: Vec<PathBuf>,
    pub csv: CsvOptions,
    /// `table.column`, and its type.
    pub types: Vec<(String, Type)>,
}

/// A table that the query uses.
pub(crate) struct OpenTable {
    pub name: String,
    pub location: Location,
    /// All its files; none for a table in memory.
    pub files: Vec<PathBuf>,
    /// The first file, which gives the columns. It stays open, for a pipe cannot be opened twice.
    pub(super) first: SourceFile,
}

/// Opens tables as the query names them.
pub(crate) struct Tables<'a> {
    pub(super) sources: &'a Sources,
    pub(super) observer: &'a dyn Observer,
    known: Vec<(String, Location)>,
    pub open: Vec<OpenTable>,
}

impl<'a> Tables<'a> {
    pub(crate) fn new(sources: &'a Sources, observer: &'a dyn Observer) -> Result<Self> {
        let mut known = sources.tables.clone();
        if let Some((name, _)) = known
            .iter()
            .enumerate()
            .find(|(at, table)| known[..*at].iter().any(|other| other.0 == table.0))
            .map(|(_, table)| table)
        {
            return Err(Error::usage(format!(
                "the table {} is given twice; a glob or a folder makes one table of several files",
                quoted(name)
            )));
        }
        if known.iter().filter(|(_, location)| location.is_stdin()).count() > 1 {
            return Err(Error::usage("only one table can be read from standard input"));
        }
        for folder in &sources.folders {
            for path in files::entries(folder)? {
                let folder_name = || {
                    path.file_name().filter(|_| path.is_dir()).map(|name| name.to_string_lossy().into_owned())
                };
                let name = files::table_stem(&path).or_else(folder_name);
                let is_new = |name: &String| {
                    !sources.tables.iter().any(|(given, _)| crate::text::same_ignoring_case(given, name))
                };
                known.extend(name.filter(is_new).map(|name| (name, Location::Path(path))));
            }
        }
        Ok(Self { sources, observer, known, open: Vec::new() })
    }

    fn find(&self, name: TableName<'_>) -> Result<(String, Location)> {
        let names: Vec<&str> = self.known.iter().map(|(name, _)| name.as_str()).collect();
        let mut found = find_name(name.text, &names);
        // A file wins over a folder of the same name, which may hold anything.
        let is_file = |&at: &usize| !matches!(&self.known[at].1, Location::Path(path) if path.is_dir());
        if found.iter().any(is_file) {
            found.retain(is_file);
        }
        match found[..] {
            [at] => Ok(self.known[at].clone()),
            [] if name.quoted && (name.text.contains(['/', '.', '*']) || Path::new(name.text).exists()) => {
                Ok((name.text.to_owned(), Location::Path(name.text.into())))
            }
            [] if names.is_empty() => Err(Error::query(format!(
                "there is no table {}; --table NAME=PATH or --data DIR gives tables",
                quoted(name.text)
            ))),
            [] => Err(Error::query(format!(
                "there is no table {}{}",
                quoted(name.text),
                suggestion(name.text, &names)
            ))),
            _ => {
                let places: Vec<String> = found.iter().map(|&at| self.known[at].1.label(names[at])).collect();
                Err(Error::query(format!(
                    "{} is ambiguous between {}; --table NAME=PATH picks one",
                    quoted(name.text),
                    listed(&places)
                )))
            }
        }
    }

    /// The `--type` of each column of each open table.
    pub(super) fn forced_types(&self) -> Result<Vec<(usize, usize, Type)>> {
        let mut forced = Vec::new();
        let (mut places, mut names) = (Vec::new(), Vec::new());
        for (table, open) in self.open.iter().enumerate().filter(|_| !self.sources.types.is_empty()) {
            let stem = files::table_stem(Path::new(&open.name));
            for prefix in [Some(&open.name), stem.as_ref()].into_iter().flatten() {
                places.extend((0..open.first.columns.len()).map(|column| (table, column)));
                names.extend(open.first.columns.iter().map(|column| format!("{prefix}.{column}")));
            }
        }
        for (name, value_type) in &self.sources.types {
            let found = find_name(name, &names);
            let is_unused = |table: &String| {
                self.open.iter().all(|open| open.name != *table)
                    && name
                        .split_once('.')
                        .is_some_and(|(prefix, _)| crate::text::same_ignoring_case(prefix, table))
            };
            if found.is_empty() && !self.known.iter().any(|(table, _)| is_unused(table)) {
                return Err(Error::usage(format!(
                    "--type names no column {}{}",
                    quoted(name),
                    suggestion(name, &names)
                )));
            }
            forced.extend(found.into_iter().map(|at| (places[at].0, places[at].1, *value_type)));
        }
        Ok(forced)
    }
}

impl Headers for Tables<'_> {
    fn table(&mut self, name: TableName<'_>) -> Result<(usize, Vec<String>)> {
        let (name, location) = self.find(name)?;
        if let Some(at) = self.open.iter().position(|open| open.name == name) {
            return Ok((at, self.open[at].first.columns.clone()));
        }
        let files = match &location {
            Location::Path(path) if location.is_stdin() => vec![path.clone()],
            Location::Path(path) => files::expand(path)?,
            Location::Memory(..) => Vec::new(),
        };
        let first = match &location {
            Location::Path(_) => SourceFile::open(&files[0], &self.sources.csv, &[], self.observer)?,
            Location::Memory(schema, batches) => {
                SourceFile::in_memory(location.label(&name), schema.clone(), batches.clone())?
            }
        };
        let columns = first.columns.clone();
        self.open.push(OpenTable { name, location, files, first });
        Ok((self.open.len() - 1, columns))
    }
}

impl Location {
    fn is_stdin(&self) -> bool {
        matches!(self, Self::Path(path) if path == Path::new("-"))
    }

    fn label(&self, name: &str) -> String {
        match self {
            Self::Path(path) => path.display().to_string(),
            Self::Memory(..) => format!("the table {}", quoted(name)),
        }
    }

    /// The path, if the table can be read from it again.
    pub(crate) fn lasting_path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) if !self.is_stdin() => Some(path),
            _ => None,
        }
    }
}
