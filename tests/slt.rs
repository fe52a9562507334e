//! SQL tested as data: the `.slt` files in `tests/slt`, over the CSV files in `tests/slt/tables`.
//!
//! A query must need no join, unless it says `-- joins`. Every index is also verified, read in every way and
//! ranked back. `NULL` and `(empty)` stand for those values. A last comment such as `-- dialect mysql` names a dialect.

use std::path::{Path, PathBuf};

use joindex::{Error, Join, Value};
use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner};

use crate::support::reading::{assert_every_way_of_reading_agrees, assert_rank_inverts_get};

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/slt")
}

struct Joindex;

impl DB for Joindex {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        let budget = if sql.contains("-- joins") { 100_000 } else { 0 };
        let dialect = sql.split_once("-- dialect ").map_or("duckdb", |(_, name)| name.trim()).parse()?;
        let join = Join::new(sql).data(folder().join("tables")).dialect(dialect);
        let index = join.max_rows(budget).threads(2).query()?;
        index.verify()?;
        let cell = |value: &Value<'_>| match value {
            Value::Null => "NULL".to_owned(),
            Value::Text("") => "(empty)".to_owned(),
            value => value.to_string(),
        };
        let rows =
            index.iter(..).map(|row| Ok(row?.iter().map(cell).collect())).collect::<Result<_, Error>>()?;
        assert_every_way_of_reading_agrees(&index.with_hidden_columns());
        assert_rank_inverts_get(&index.with_hidden_columns());
        Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; index.columns().len()], rows })
    }
}

#[test]
fn every_file_passes() {
    let entries = std::fs::read_dir(folder()).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<PathBuf> =
        entries.filter(|path| path.extension().is_some_and(|own| own == "slt")).collect();
    let mut failures = Vec::new();
    for record in files.iter().flat_map(|file| sqllogictest::parse_file(file).unwrap()) {
        let outcome = Runner::new(|| async { Ok(Joindex) }).run(record);
        failures.extend(outcome.err().map(|error| error.to_string()));
    }
    assert!(!files.is_empty() && failures.is_empty(), "{}", failures.join("\n"));
}
