//! A query with its tables and options.

use std::{collections::HashMap, path::PathBuf, sync::Arc};

use joindex::{CsvOptions, Error, ErrorKind, IfExists, Observer, Quantile, Ragged};
use pyo3::prelude::*;

use crate::{
    answers::Prepared,
    arrow::{self, Table},
    blueprint::Blueprint,
    collecting::collected,
    errors::OrRaise,
    index::Index,
    store::Store,
    values::Held,
    watching::Watcher,
};

/// A dict with every key; `joindex._query` fills in the defaults.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    data: Vec<PathBuf>,
    dialect: Option<String>,
    fds: Vec<String>,
    key: Vec<String>,
    weight: Option<String>,
    live: bool,
    primary_keys: Vec<(String, Vec<String>)>,
    types: HashMap<String, String>,
    seed: Option<u64>,
    max_rows: Option<u64>,
    threads: Option<usize>,
    memory_limit: Option<String>,
    temp_dir: Option<PathBuf>,
    null: Vec<String>,
    delimiter: Option<String>,
    no_header: bool,
    skip_rows: Option<usize>,
    encoding: Option<String>,
    date_format: Option<String>,
    decimal_separator: Option<char>,
    no_quotes: bool,
    keep_empty_text: bool,
    ragged: String,
    columns: Option<Vec<String>>,
}

impl Options {
    fn csv(&self) -> joindex::Result<CsvOptions> {
        let usage = |message: &str| Error::new(ErrorKind::Usage, message);
        let mut csv = CsvOptions::default();
        csv.nulls = self.null.clone();
        csv.encoding = self.encoding.clone();
        csv.date_format = self.date_format.clone();
        csv.no_header = self.no_header;
        csv.skip_rows = self.skip_rows;
        csv.no_quotes = self.no_quotes;
        csv.keep_empty_text = self.keep_empty_text;
        match self.delimiter.as_deref().map(str::as_bytes) {
            Some(&[byte]) => csv.delimiter = Some(byte),
            _ => csv.separator.clone_from(&self.delimiter),
        }
        csv.columns.clone_from(&self.columns);
        csv.decimal_comma = match self.decimal_separator {
            None | Some('.' | ',') => self.decimal_separator.map(|mark| mark == ','),
            _ => return Err(usage("decimal_separator is '.' or ','")),
        };
        csv.ragged = match self.ragged.as_str() {
            "error" => Ragged::Error,
            "pad" => Ragged::Pad,
            "skip" => Ragged::Skip,
            _ => return Err(usage("ragged is 'error', 'pad' or 'skip'")),
        };
        Ok(csv)
    }
}

#[pyclass(frozen, module = "joindex._native")]
pub struct Join {
    join: joindex::Join,
    watcher: Arc<Watcher>,
}

impl Join {
    fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&joindex::Join) -> joindex::Result<T> + Send,
    ) -> PyResult<T> {
        self.watcher.run(py, || work(&self.join))
    }
}

#[pymethods]
impl Join {
    #[new]
    fn new(
        query: String,
        files: Vec<(String, PathBuf)>,
        tables: Vec<(String, Bound<'_, PyAny>, bool)>,
        options: Options,
        by_table: Vec<(String, Options)>,
        parameters: &Bound<'_, PyAny>,
        store: Option<&Store>,
    ) -> PyResult<Self> {
        let watcher = Arc::new(Watcher::default());
        let mut join = joindex::Join::new(query)
            .csv(options.csv().or_raise()?)
            .threads(options.threads.unwrap_or(0))
            .observer(watcher.clone());
        for (table, own) in by_table {
            join = join.table_csv(table, own.csv().or_raise()?);
        }
        join = files.into_iter().fold(join, |join, (name, path)| join.table(name, path));
        for (name, table, restarts) in tables {
            join = match table.cast::<Index>() {
                Ok(index) => join.index(name, &index.get().0),
                Err(_) => arrow::add_stream(join, name, table, restarts)?,
            };
        }
        if let Some(size) = &options.memory_limit {
            join = join.memory_limit(joindex::parse_size(size).or_raise()?);
        }
        if let Some(name) = &options.dialect {
            join = join.dialect(name.parse().or_raise()?);
        }
        join = options.temp_dir.into_iter().fold(join, joindex::Join::temp_dir);
        // Sorted, so that equal options compare equal for `if_stale`.
        for (column, name) in options.types.into_iter().collect::<std::collections::BTreeMap<_, _>>() {
            join = join.column_type(column, name.parse().or_raise()?);
        }
        join = Held::values(&Held::all(parameters)?).or_raise()?.into_iter().fold(join, joindex::Join::param);
        join = store.map(|store| store.0.store()).into_iter().fold(join, joindex::Join::store);
        if options.live {
            join = options
                .primary_keys
                .into_iter()
                .fold(join.live(), |join, (table, key)| join.primary_key(table, key));
        }
        join = options.seed.into_iter().fold(join, joindex::Join::seed);
        join = options.weight.into_iter().fold(join, joindex::Join::weight);
        join = options.data.into_iter().fold(join, joindex::Join::data);
        join = options.fds.into_iter().fold(join, joindex::Join::fd).key(options.key);
        Ok(Self { join: options.max_rows.into_iter().fold(join, joindex::Join::max_rows), watcher })
    }

    fn warnings(&self) -> Vec<String> {
        self.watcher.take_warnings()
    }

    fn build(
        &self,
        py: Python<'_>,
        store: &Store,
        name: &str,
        replace: bool,
        if_stale: bool,
    ) -> PyResult<Index> {
        let if_exists = match (if_stale, replace) {
            (true, _) => IfExists::ReplaceIfStale,
            (_, true) => IfExists::Replace,
            _ => IfExists::Fail,
        };
        self.run(py, |join| join.build(store.0.store(), name, if_exists)).map(|built| Index(built.index))
    }

    fn query(&self, py: Python<'_>) -> PyResult<Index> {
        self.run(py, joindex::Join::query).map(Index)
    }

    fn prepare(&self, py: Python<'_>) -> PyResult<Prepared> {
        self.run(py, joindex::Join::prepare).map(|prepared| Prepared(Arc::new(prepared)))
    }

    /// Each position is whether it counts from the end, and its distance.
    fn select(&self, py: Python<'_>, at: Vec<(bool, u128)>, quantiles: Vec<String>) -> PyResult<Table> {
        let quantiles = quantiles
            .iter()
            .map(|text| text.parse())
            .collect::<joindex::Result<Vec<Quantile>>>()
            .or_raise()?;
        self.run(py, |join| {
            let selection = join.select()?;
            let at = at.iter().map(|&(from_end, distance)| {
                if from_end { selection.count().checked_sub(distance) } else { Some(distance) }
            });
            let positions = at
                .chain(quantiles.iter().map(|&quantile| selection.quantile(quantile)))
                .take_while(|_| !self.watcher.is_cancelled());
            let nothing = || {
                Error::new(
                    ErrorKind::NoAnswer,
                    format!("there is no such position or quantile: the count is {}", selection.count()),
                )
            };
            let batches = positions
                .map(|position| selection.take(&[position.ok_or_else(nothing)?]))
                .chain([selection.take(&[])]);
            Ok(Table::new(selection.columns(), batches.collect::<joindex::Result<_>>()?))
        })
    }

    fn top(&self, py: Python<'_>, limit: u128) -> PyResult<Table> {
        let ranking = self.run(py, joindex::Join::top)?;
        collected(py, ranking.columns(), ranking.batches(limit))
    }

    fn blueprint(&self, py: Python<'_>, answers: Vec<Vec<String>>) -> PyResult<Blueprint> {
        py.detach(|| self.join.blueprint(answers)).map(Blueprint).or_raise()
    }

    /// As text, and as JSON.
    fn explain(&self, py: Python<'_>) -> PyResult<(String, String)> {
        self.run(py, joindex::Join::explain)
            .map(|explanation| (explanation.to_string(), explanation.to_json()))
    }
}
