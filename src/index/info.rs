//! What an index is: its query, columns, order, size and sources.

use std::{fmt, time::Duration};

use serde_json::json;

use super::Index;
use crate::{
    base::text::{byte_size, counted, grouped, printable, printable_lines},
    format::{
        manifest::{self, Manifest, Values},
        mark::{self, Mark},
    },
    value::{Column, TimeUnit, Timestamp, Type},
};

/// A description of an index, for people ([`Display`](fmt::Display)) or programs ([`Self::to_json`]).
#[derive(Clone, Debug)]
pub struct Info {
    index: Index,
}

impl Index {
    /// Describes the index.
    pub fn info(&self) -> Info {
        Info { index: self.with_hidden_columns() }
    }
}

impl Info {
    fn manifest(&self) -> &Manifest {
        &self.index.file().manifest
    }

    /// Its name in the store that it was built in, or last imported to.
    pub fn name(&self) -> &str {
        &self.manifest().label.name
    }

    /// The query, as it was written.
    pub fn query(&self) -> &str {
        &self.manifest().provenance.query
    }

    /// The full order, as an `ORDER BY` clause that pins it. Empty if there are no columns.
    pub fn order_by(&self) -> String {
        let keys: Vec<String> =
            self.index.keys().iter().map(|key| format!("{}{}", key.name, key.direction().suffix())).collect();
        if keys.is_empty() { String::new() } else { format!("ORDER BY {}", keys.join(", ")) }
    }

    /// The size of the file, with any shards that lie beside it.
    pub fn bytes(&self) -> u64 {
        let apart = self
            .manifest()
            .shards()
            .filter(|shards| shards.are_apart)
            .into_iter()
            .flat_map(|shards| &shards.shards);
        apart.fold(self.index.file().bytes().len() as u64, |bytes, shard| bytes.saturating_add(shard.bytes))
    }

    /// How many shards it was built in; 1 if it was built whole.
    pub fn shards(&self) -> usize {
        self.manifest().shards().map_or(1, |shards| shards.shards.len())
    }

    /// Whether it keeps its tables, and takes changes to them.
    pub fn is_live(&self) -> bool {
        self.index.is_live()
    }

    /// How far the last commit of a live index is behind its database, at most. `None` if no [`Follower`](crate::Follower) has kept it current.
    ///
    /// It looks at the store, and grows for as long as the follower is stopped.
    pub fn lag(&self) -> Option<Duration> {
        let store = self.index.path().parent().filter(|_| self.is_live())?;
        let mark =
            Mark::read(&mark::path(store, self.name())).filter(|mark| mark.origin == self.index.origin())?;
        Some(mark.current_at.elapsed().unwrap_or_default())
    }

    /// The FDs that the build found in the data and relied on.
    pub fn found_fds(&self) -> &[String] {
        &self.manifest().provenance.found_fds
    }

    /// Looks at the source files: whether any differs from when the index was built.
    ///
    /// `None` if none does, but some table came from a database, a pipe or memory.
    pub fn sources_changed(&self) -> Option<bool> {
        any_changed(&self.changes())
    }

    fn changes(&self) -> Vec<Option<bool>> {
        self.manifest().provenance.sources.iter().map(|source| source.has_changed()).collect()
    }

    /// Roughly what the selected columns would take as plain arrays.
    fn materialized_bytes(&self) -> u128 {
        // One shard stands for all, unless it would have to be fetched.
        let is_near = self.manifest().shards().is_some_and(|shards| !shards.are_apart);
        let sample = self.index.shards().take(is_near.into()).find_map(Result::ok).unwrap_or(&self.index);
        let manifest = &sample.file().manifest;
        let mean_text = |column: &manifest::Column| {
            let manifest::Source::Variable(variable) = column.source else { return None };
            let (coding, variable) =
                (manifest.coding_of(variable as usize), manifest.variables.get(variable as usize)?);
            let Values::Texts { bytes, .. } = variable.values else { return None };
            let stored = manifest.tables.get(bytes as usize)?.records;
            coding.map_or(stored, |own| own.text_bytes).checked_div(variable.len.into())
        };
        let cell_bytes = |(column, stored): (&Column, _)| match column.value_type {
            Type::Boolean => 1,
            Type::Date => 4,
            Type::Text | Type::Binary | Type::List(_) => 4 + u128::from(mean_text(stored).unwrap_or(0)),
            _ => 8,
        };
        let selected =
            self.index.columns().iter().zip(&manifest.columns).filter(|(column, _)| !column.hidden);
        selected.map(cell_bytes).sum::<u128>().saturating_mul(self.index.count())
    }

    fn built_at(&self) -> Timestamp {
        Timestamp::new(self.manifest().provenance.built_at, TimeUnit::Second, true)
    }

    /// A few lines for the end of a build: answers, size, column types, and what the plan relied on.
    pub fn summary(&self) -> String {
        let columns = self.index.columns().iter().map(|column| {
            format!("{} {}{}", column.name, column.value_type, if column.hidden { " (hidden)" } else { "" })
        });
        let columns = Some(columns.collect::<Vec<_>>().join(", ")).filter(|columns| !columns.is_empty());
        let joined_rows = Some(self.manifest().provenance.joined_rows).filter(|&rows| rows > 0);
        let lines = [self.size()]
            .into_iter()
            .chain(columns.map(|columns| format!("  columns: {columns}")))
            .chain(
                self.manifest()
                    .shards()
                    .map(|_| format!("  built in {}", counted(self.shards() as u128, "shard"))),
            )
            .chain(self.found_fds().iter().map(|fd| format!("  found and used the FD {fd}")))
            .chain(joined_rows.map(|rows| {
                format!(
                    "  joined {} within the budget, as the query is not tractable",
                    counted(rows.into(), "row")
                )
            }))
            .chain(self.index.count_without_limit().map(|count| {
                format!(
                    "  holds one page; without LIMIT and OFFSET, the same index would serve every page of {}",
                    counted(count, "answer")
                )
            }));
        lines.map(|line| printable(&line).into_owned()).collect::<Vec<_>>().join("\n")
    }

    fn size(&self) -> String {
        let size = byte_size(self.bytes().into());
        let materialized = byte_size(self.materialized_bytes());
        format!("{} in {size} (about {materialized} if materialized)", counted(self.index.count(), "answer"))
    }

    /// One JSON object, with 128-bit counts as decimal strings.
    pub fn to_json(&self) -> String {
        let provenance = &self.manifest().provenance;
        let changes = self.changes();
        let columns = self.index.columns().iter().map(|column| {
            json!({
                "name": column.name,
                "type": column.value_type.to_string(),
                "hidden": column.hidden,
            })
        });
        let keys = self.index.keys().iter().enumerate().map(|(at, key)| {
            json!({
                "name": key.name,
                "column": self.index.column_of_key(at),
                "type": key.value_type.to_string(),
                "descending": key.descending,
                "nulls_first": key.nulls_first,
            })
        });
        let sources = provenance.sources.iter().zip(&changes);
        let sources = sources.map(|(source, changed)| {
            json!({
                "table": source.table,
                "path": source.location,
                "files": source.files.len(),
                "changed": changed,
            })
        });
        let info = json!({
            "name": self.name(),
            "id": format!("{:016x}", self.index.id()),
            "query": self.query(),
            "count": self.index.count().to_string(),
            "columns": columns.collect::<Vec<_>>(),
            "order": self.order_by(),
            "keys": keys.collect::<Vec<_>>(),
            "rank_columns": self.index.rank_columns().iter().map(|column| &column.name).collect::<Vec<_>>(),
            "key_columns": self.index.key_columns().iter().map(|column| &column.name).collect::<Vec<_>>(),
            "weight": self.index.weight(),
            "declared_fds": provenance.declared_fds,
            "found_fds": provenance.found_fds,
            "input_rows": provenance.input_rows,
            "joined_rows": provenance.joined_rows,
            "bytes": self.bytes(),
            "shards": self.shards(),
            "live": self.is_live(),
            "lag_seconds": self.lag().map(|lag| lag.as_secs_f64()),
            "materialized_bytes": self.materialized_bytes().to_string(),
            "file": self.index.path().to_string_lossy(),
            "built_at": self.built_at().to_string(),
            "release": provenance.release,
            "sources": sources.collect::<Vec<_>>(),
            "sources_changed": any_changed(&changes),
        });
        format!("{info:#}")
    }
}

fn any_changed(changes: &[Option<bool>]) -> Option<bool> {
    if changes.contains(&Some(true)) {
        Some(true)
    } else {
        changes.iter().all(Option::is_some).then_some(false)
    }
}

impl fmt::Display for Info {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let provenance = &self.manifest().provenance;
        let mut entry = |heading: &str, lines: &[String]| {
            lines.iter().enumerate().try_for_each(|(at, line)| {
                writeln!(f, "{:<14}{}", if at == 0 { heading } else { "" }, printable(line))
            })
        };
        entry("name", &[self.name().to_owned()])?;
        entry(
            "query",
            &printable_lines(&self.query().trim().replace('\t', " ").replace("\r\n", "\n"))
                .lines()
                .map(|line| line.trim().to_owned())
                .collect::<Vec<_>>(),
        )?;
        entry("size", &[self.size()])?;
        let edits = || {
            format!(
                "{} added or removed since it was built",
                counted(self.index.edit_count().into(), "answer")
            )
        };
        entry("live", &Vec::from_iter(self.is_live().then(edits)))?;
        let behind = |lag: Duration| format!("at most {:.2} s behind its database", lag.as_secs_f64());
        entry("lag", &Vec::from_iter(self.lag().map(behind)))?;
        entry("shards", &Vec::from_iter(self.manifest().shards().map(|_| self.shards().to_string())))?;
        let column = |column: &Column| {
            format!("{}  {}{}", column.name, column.value_type, if column.hidden { "  (hidden)" } else { "" })
        };
        entry("columns", &self.index.columns().iter().map(column).collect::<Vec<_>>())?;
        entry("full order", &[self.order_by()])?;
        entry(
            "rank takes",
            &[self
                .index
                .rank_columns()
                .iter()
                .map(|column| column.name.as_str())
                .collect::<Vec<_>>()
                .join(", ")],
        )?;
        let key: Vec<&str> = self.index.key_columns().iter().map(|column| column.name.as_str()).collect();
        entry("key", &Vec::from_iter((!key.is_empty()).then(|| key.join(", "))))?;
        entry("weight", &Vec::from_iter(self.index.weight().map(str::to_owned)))?;
        entry("declared FDs", &provenance.declared_fds)?;
        entry("found FDs", &provenance.found_fds)?;
        let joined = if provenance.joined_rows > 0 {
            format!(", and {} more joined within the budget", grouped(provenance.joined_rows.into()))
        } else {
            String::new()
        };
        entry(
            "built",
            &[format!(
                "{} by joindex {}, from {}{joined}",
                self.built_at(),
                provenance.release,
                counted(provenance.input_rows.into(), "row")
            )],
        )?;
        let sources = provenance.sources.iter().zip(self.changes()).map(|(source, changed)| {
            match (&source.location, changed) {
                (Some(location), Some(changed)) => format!(
                    "{}  {location}  ({})",
                    source.table,
                    if changed { "changed or gone since the build" } else { "unchanged" }
                ),
                _ => format!("{}  (from a database, from a pipe or from memory)", source.table),
            }
        });
        entry("sources", &sources.collect::<Vec<_>>())?;
        entry("file", &[self.index.path().display().to_string()])
    }
}
