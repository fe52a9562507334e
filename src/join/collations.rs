//! Before a query runs, the collation keys that it can do without. After it, the database's word that the others sorted as it does.

use std::{cmp::Ordering, collections::BTreeSet, io, sync::Arc};

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::{ArrowError, DataType, Field, Schema};

use super::Join;
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
        work::observer::Quiet,
    },
    query::statement::Statement,
    rewrite::collation_keys::{KeyedColumn, keyed_columns},
    table::{chunk::Entries, frame::Frame, spill::Memory},
    value::{
        Value,
        expr::collation::{Collation, Judge},
    },
};

/// A column with more distinct texts keeps its keys, for telling would take as long as making them.
const MOST_TEXTS_TRIED: usize = 100_000;
/// About so many bytes of text go into a batch, or to the database at once.
const BYTES_AT_ONCE: usize = 1 << 19;

/// The columns that are their own keys, where the stored tables have these rows.
pub(super) fn needless_keys<'f>(
    statement: &Statement,
    frame_of: impl Fn(usize) -> Option<&'f Frame>,
) -> Result<Vec<KeyedColumn>> {
    let mut needless = Vec::new();
    for keyed in if statement.collations.is_empty() { Vec::new() } else { keyed_columns(statement) } {
        if let Some(frame) = frame_of(keyed.table).filter(|frame| frame.columns.contains_key(&keyed.column))
            && sorts_by_bytes(frame, keyed.column, &keyed.collation)?
        {
            needless.push(keyed);
        }
    }
    Ok(needless)
}

fn sorts_by_bytes(frame: &Frame, column: usize, collation: &Collation) -> Result<bool> {
    let mut texts = BTreeSet::new();
    for chunk in &frame.columns[&column].chunks {
        let chunk = chunk.read()?;
        let Entries::Texts(entries) = &chunk.entries else { continue };
        for text in entries.iter() {
            if !texts.contains(text) && texts.insert(text.to_owned()) && texts.len() > MOST_TEXTS_TRIED {
                return Ok(false);
            }
        }
    }
    collation.ascend(texts.iter().map(String::as_str)).map_err(Error::query)
}

impl Join {
    /// Sorts all texts that were given keys by those, and has the database compare each with the next.
    pub(super) fn confirm_order(&self, collation: &Arc<Collation>, memory: &Memory) -> Result<()> {
        let Some(judge) = &collation.judge else { return Ok(()) };
        let schema = Arc::new(Schema::new(
            ["key", "text"].map(|name| Field::new(name, DataType::Utf8, false)).to_vec(),
        ));
        let (own, own_schema) = (collation.clone(), schema.clone());
        let open = move || {
            let (mut witnesses, schema) = (own.witnesses.take()?, own_schema.clone());
            Ok(std::iter::from_fn(move || next_batch(&mut witnesses, &schema).transpose()))
        };
        let sorted = Join::new("SELECT DISTINCT key, text FROM t ORDER BY key, text")
            .arrow_stream("t", schema, open)
            .threads(self.threads)
            .memory_limit(memory.free())
            .temp_dir(memory.folder())
            .observer(Arc::new(Quiet(self.observer.clone())))
            .query()?;
        let mut run = Run {
            collation,
            judge,
            texts: Vec::new(),
            expected: Vec::new(),
            last_key: String::new(),
            bytes: 0,
        };
        for row in sorted.iter(..) {
            if let [Value::Text(key), Value::Text(text)] = row?[..] {
                run.push(key, text)?;
            }
        }
        run.confirm()
    }
}

fn next_batch(
    witnesses: &mut impl Iterator<Item = io::Result<[String; 2]>>,
    schema: &Arc<Schema>,
) -> Result<Option<RecordBatch>, ArrowError> {
    let (mut rows, mut bytes) = (Vec::new(), 0);
    while bytes < 8 * BYTES_AT_ONCE
        && let Some(row) = witnesses.next().transpose()?
    {
        bytes += size_of_val(&row) + row[0].len() + row[1].len();
        rows.push(row);
    }
    let column =
        |at: usize| Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row[at]))) as ArrayRef;
    (!rows.is_empty()).then(|| RecordBatch::try_new(schema.clone(), vec![column(0), column(1)])).transpose()
}

/// Texts in our order that the judge has not seen yet, after the last one that it has.
struct Run<'a> {
    collation: &'a Collation,
    judge: &'a Judge,
    texts: Vec<String>,
    /// How each compares with the next.
    expected: Vec<Ordering>,
    last_key: String,
    bytes: usize,
}

impl Run<'_> {
    fn push(&mut self, key: &str, text: &str) -> Result<()> {
        if !self.texts.is_empty() {
            self.expected.push(self.last_key.as_str().cmp(key));
        }
        key.clone_into(&mut self.last_key);
        self.texts.push(text.to_owned());
        self.bytes += size_of::<String>() + text.len();
        if self.bytes >= BYTES_AT_ONCE { self.confirm() } else { Ok(()) }
    }

    fn confirm(&mut self) -> Result<()> {
        if self.expected.is_empty() {
            return Ok(());
        }
        let judged = (self.judge)(&self.texts)?;
        if let Some(at) = (0..self.expected.len()).find(|&at| judged.get(at) != Some(&self.expected[at])) {
            return Err(Error::query(format!(
                "the collation {} is not supported for these rows: the database orders {} and {} otherwise than joindex would; \
                 COLLATE \"C\" takes the order of their bytes",
                self.collation.traits.name,
                quoted(&self.texts[at]),
                quoted(&self.texts[at + 1])
            )));
        }
        self.texts.drain(..self.expected.len());
        self.expected.clear();
        self.bytes = 0;
        Ok(())
    }
}
