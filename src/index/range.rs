//! From bounds on the keys to positions: next-answer lookup, weight lookup and prefix counts.

use std::{cmp::Ordering, ops::Range};

use super::{
    Index,
    layer::Descent,
    open::{Body, Contents, Local},
    parts::{Parts, Prefix},
    search::partition,
    tree::Tree,
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, quoted},
    },
    format::Reader,
    index::Quantile,
    value::{
        Direction, TextBuffer, Type, Value,
        expr::collation::{KEY_MARK, KEY_NAME},
    },
};

/// One key of the full order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Key {
    /// As `ORDER BY` would spell it.
    pub name: String,
    /// For a sum, the type of the sum.
    pub value_type: Type,
    /// Whether larger values come first.
    pub descending: bool,
    /// Whether NULL comes before all values, rather than after.
    pub nulls_first: bool,
}

impl Key {
    pub(crate) fn direction(&self) -> Direction {
        Direction { descending: self.descending, nulls_first: self.nulls_first }
    }
}

/// Limits on the first keys of the full order. The default is no limit.
///
/// `from` and `to` are inclusive, continue after the keys that `equal` fixes, and go in index order:
/// on a descending key, `from` is the larger value. The values need not occur.
///
/// ```
/// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// # let index = store.index("pairs")?;
/// let mut bounds = joindex::Bounds::default();
/// bounds.equal.push(1.into());
/// bounds.from.push(3.into());
/// assert_eq!(index.range(&bounds)?, 1..4);
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Bounds<'a> {
    /// The values of the first keys.
    pub equal: Vec<Value<'a>>,
    /// Where the following keys start.
    pub from: Vec<Value<'a>>,
    /// Where the following keys end.
    pub to: Vec<Value<'a>>,
}

pub(super) fn check_type(value: &Value<'_>, name: &str, wanted: Type) -> Result<()> {
    match value.value_type() {
        Some(Type::List(_)) if wanted.is_list() => Ok(()),
        Some(own) if own.common(wanted).is_none() => Err(Error::usage(format!(
            "{} takes {}, but {} is {}",
            quoted(name),
            wanted.in_words(),
            quoted(&value.to_string()),
            own.in_words()
        ))),
        _ => Ok(()),
    }
}

/// A plain text among collation keys would bound other rows than it seems to.
fn check_collation(bound: &Value<'_>, key: &Key) -> Result<()> {
    match bound {
        Value::Text(text) if key.name.contains(KEY_NAME) && !text.starts_with(KEY_MARK) => {
            Err(Error::usage(format!(
                "a bound on {} is not supported, for an index does not hold its collation; use SQL on the index, or build it with COLLATE \"C\"",
                key.name
            )))
        }
        _ => Ok(()),
    }
}

impl Index {
    /// The full order: the written keys, then the tie-breakers.
    pub fn keys(&self) -> &[Key] {
        &self.contents.keys
    }

    /// The positions of the answers within the bounds, in logarithmic time.
    ///
    /// If there are none, the range is empty, and starts where the first such answer would be.
    pub fn range(&self, bounds: &Bounds<'_>) -> Result<Range<u128>> {
        for prefix in [&bounds.from, &bounds.to] {
            bounds
                .equal
                .iter()
                .chain(prefix)
                .zip(self.keys())
                .try_for_each(|(value, key)| check_collation(value, key))?;
        }
        let start = self.answers_before(&[&bounds.equal[..], &bounds.from].concat(), false)?;
        let end = self.answers_before(&[&bounds.equal[..], &bounds.to].concat(), true)?;
        Ok(start..end.max(start))
    }

    /// The position of a quantile, as `percentile_disc` defines it; `None` if there is nothing to take it of.
    ///
    /// It is taken of the answers within the bounds whose first key that is not fixed is not NULL.
    pub fn quantile(&self, quantile: Quantile, bounds: &Bounds<'_>) -> Result<Option<u128>> {
        Ok(quantile.position(self.without_nulls(&bounds.equal, self.range(bounds)?)?))
    }

    /// Of some positions that all have these first keys, those whose next key is not NULL.
    pub(super) fn without_nulls(&self, equal: &[Value<'_>], within: Range<u128>) -> Result<Range<u128>> {
        let Some(key) = self.keys().get(equal.len()) else { return Ok(within) };
        let edge = self.answers_before(&[equal, &[Value::Null]].concat(), key.nulls_first)?;
        Ok(if key.nulls_first {
            within.start.max(edge)..within.end
        } else {
            within.start..within.end.min(edge)
        })
    }

    /// What a key is called as a column.
    pub(super) fn label_of_key(&self, key: usize) -> &str {
        self.column_of_key(key).unwrap_or(&self.keys()[key].name)
    }

    /// The name of the column, perhaps a hidden one, that has the values of a key.
    pub(super) fn column_of_key(&self, key: usize) -> Option<&str> {
        let contents = &*self.contents;
        let column = (0..contents.columns.len())
            .find(|&column| self.variable_of(column) == Some(contents.key_variables[key]));
        column.map(|column| contents.columns[column].name.as_str())
    }

    /// How many answers sort before a prefix of keys, or with `or_equal`, no later than it.
    pub(crate) fn answers_before(&self, prefix: &[Value<'_>], or_equal: bool) -> Result<u128> {
        let keys = self.keys();
        if prefix.len() > keys.len() {
            return Err(Error::usage(format!(
                "the bounds reach key {}, but the order has {}",
                prefix.len(),
                counted(keys.len() as u128, "key")
            )));
        }
        prefix.iter().zip(keys).try_for_each(|(value, key)| check_type(value, &key.name, key.value_type))?;
        let reader = self.file().reader();
        let contents = &*self.contents;
        let before = match &contents.body {
            Body::Sharded(shards) => shards.answers_before(self, prefix, or_equal)?,
            Body::Patched(patch) => patch.answers_before(prefix, or_equal)?,
            Body::Local(_) if prefix.is_empty() || contents.count == 0 => {
                if or_equal {
                    contents.total
                } else {
                    0
                }
            }
            Body::Local(Local::Tree(tree)) => {
                contents.answers_before_in_tree(tree, &reader, prefix, or_equal)
            }
            Body::Local(Local::Parts(parts)) => {
                contents.answers_before_in_parts(parts, &reader, prefix, or_equal)
            }
        };
        reader.finish(before.saturating_sub(self.contents.offset).min(self.count()))
    }
}

impl Contents {
    /// The layers may sort in another order than the keys, where FDs have moved a variable forward. Both
    /// orders put the answers in the same sequence, so the rows of a bucket still fall into those before
    /// the prefix, at most one that only later layers can place, and those after it.
    fn answers_before_in_tree(
        &self,
        tree: &Tree,
        reader: &Reader<'_>,
        prefix: &[Value<'_>],
        or_equal: bool,
    ) -> u128 {
        let mut descent = Descent::<u128>::new(self.total, 0);
        let mut rows = vec![0; tree.layers.len()];
        for (at, layer) in tree.layers.iter().enumerate() {
            let pointer = layer.pointer(reader, rows[layer.parent]);
            let mut is_before = |row: u32| {
                rows[at] = row;
                self.compare(tree, reader, &rows[..=at], prefix)
                    .map(|ordering| ordering.is_lt() || (or_equal && ordering.is_eq()))
            };
            let Range { start: mut low, end } = layer
                .rows_of_bucket(reader, layer.bucket(reader, pointer).unwrap_or_else(|| reader.broken()));
            let mut high = end;
            while low < high {
                let middle = low + (high - low) / 2;
                if is_before(middle) == Some(true) { low = middle + 1 } else { high = middle }
            }
            let is_accepted = layer.enter_by_row(reader, pointer, low, &mut descent);
            if low >= end || !is_accepted || is_before(low).is_some() {
                let weight_before = layer.weight_before::<u128>(reader, pointer, low);
                return descent.position.wrapping_add(weight_before.wrapping_mul(descent.answers));
            }
            descent.position = descent.position.wrapping_add(layer.pick(reader, low, &mut descent));
        }
        reader.broken()
    }

    /// The variables of a signed sum are in the order of the keys, among which one may come twice.
    fn answers_before_in_parts(
        &self,
        parts: &Parts,
        reader: &Reader<'_>,
        bounds: &[Value<'_>],
        or_equal: bool,
    ) -> u128 {
        let mut prefix = Prefix::<u128>::new(parts, reader);
        let mut codes: Vec<u32> = Vec::new();
        let mut is_included = or_equal;
        for ((key, &variable), bound) in self.keys.iter().zip(&self.key_variables).zip(bounds) {
            let dictionary = &self.dictionaries[variable];
            let order = |code: u32| {
                key.direction().compare(&dictionary.value(reader, code), &exactly(*bound, key.value_type))
            };
            if variable == codes.len() {
                let code = partition(0..dictionary.len.into(), |code| order(code as u32).is_lt()) as u32;
                prefix.fix(code);
                codes.push(code);
            }
            let ordering = codes.get(variable).map_or_else(|| Ordering::Greater, |&code| order(code));
            if ordering.is_ne() {
                is_included = ordering.is_lt();
                break;
            }
        }
        prefix.before().wrapping_add(if is_included { prefix.count() } else { 0 })
    }

    /// How the answers with these first rows compare with the prefix; `None` if later layers decide.
    fn compare(
        &self,
        tree: &Tree,
        reader: &Reader<'_>,
        rows: &[u32],
        prefix: &[Value<'_>],
    ) -> Option<Ordering> {
        let buffer = TextBuffer::default();
        for ((key, &variable), bound) in self.keys.iter().zip(&self.key_variables).zip(prefix) {
            let place = &tree.places[variable];
            let code = place.code(reader, *rows.get(place.layer)?);
            let value = self.dictionaries[variable].value_with(reader, code, Some(&buffer));
            // Many exact numbers may equal one float, and then no single row would be undecided.
            let ordering = key.direction().compare(&value, &exactly(*bound, key.value_type));
            if ordering.is_ne() {
                return Some(ordering);
            }
        }
        Some(Ordering::Equal)
    }
}

/// The bound in the key's own type, if it has that value.
pub(super) fn exactly(bound: Value<'_>, key_type: Type) -> Value<'_> {
    Some(key_type.cast(bound)).filter(|cast| !cast.is_null()).unwrap_or(bound)
}
