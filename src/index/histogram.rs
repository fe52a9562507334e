//! Exact counts over the first key that some bounds leave open. Each bin is one search.

use std::{fmt, ops::Range};

use arrow_array::RecordBatch;
use unicode_width::UnicodeWidthStr;

use super::{Bounds, Index, groups::named_batch};
use crate::{
    base::{
        error::{Error, Result},
        text::{grouped, printable, shortened},
    },
    value::{Type, Value, arrow},
};

const MOST_BINS: usize = 10_000;
/// Text with more distinct values than this is cut by answers, not by values.
const MOST_GROUPS_LISTED: usize = 10_000;
const BAR_COLUMNS: usize = 40;

/// The answers whose key lies from one value to another, both included, in the order of the index.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bin<'a> {
    /// As [`Bounds::from`].
    pub from: Value<'a>,
    /// As [`Bounds::to`].
    pub to: Value<'a>,
    /// The positions of the answers.
    pub positions: Range<u128>,
}

/// Bins in the order of the index, for people ([`Display`](fmt::Display)) or programs. See [`Index::histogram`].
#[derive(Clone, Debug)]
pub struct Histogram<'a> {
    index: &'a Index,
    key: usize,
    bins: Vec<Bin<'a>>,
}

impl Index {
    /// At most so many bins of the first key that [`Bounds::equal`] leaves open. NULL, NaN and infinities each get one more.
    ///
    /// Numbers and times are cut into equal widths, and text into runs of equally many values.
    pub fn histogram(&self, bounds: &Bounds<'_>, bins: usize) -> Result<Histogram<'_>> {
        if !(1..=MOST_BINS).contains(&bins) {
            return Err(Error::usage(format!(
                "a histogram has from 1 to {} bins",
                grouped(MOST_BINS as u128)
            )));
        }
        self.groups(bounds, &[])?;
        let mut histogram = Histogram { index: self, key: bounds.equal.len(), bins: Vec::new() };
        let is_apart =
            |value: &Value<'_>| value.is_null() || matches!(value, Value::Float(float) if !float.is_finite());
        // NULL, NaN and the infinities are each met at most twice. A damaged file could have one at every position.
        let mut steps = 0..8;
        let mut step = || steps.next().ok_or_else(|| self.file().damaged("its answers are out of order"));
        let mut rest = self.range(bounds)?;
        while !rest.is_empty() && is_apart(&histogram.value_at(rest.start)?) {
            step()?;
            rest.start = histogram.add_groups(rest.start, rest.start, rest.end)?;
        }
        let mut end = rest.end;
        while end > rest.start && is_apart(&histogram.value_at(end - 1)?) {
            step()?;
            end = self
                .answers_before(&self.first_keys_at(end - 1, histogram.key + 1)?, false)?
                .clamp(rest.start, end - 1);
        }
        match histogram.value_type() {
            _ if end == rest.start => {}
            own if own.is_kept_as_text() => histogram.add_runs(rest.start..end, bins)?,
            _ => histogram.add_widths(rest.start..end, bins)?,
        }
        while end < rest.end {
            step()?;
            end = histogram.add_groups(end, end, rest.end)?;
        }
        Ok(histogram)
    }
}

impl<'a> Histogram<'a> {
    /// The bins, which follow each other with no gap.
    pub fn bins(&self) -> &[Bin<'a>] {
        &self.bins
    }

    /// The bins as a batch with the columns `from`, `to` and `count`.
    pub fn to_batch(&self) -> Result<RecordBatch> {
        self.batch_of(&self.bins)
    }

    /// The same for some of its bins.
    pub fn batch_of(&self, bins: &[Bin<'_>]) -> Result<RecordBatch> {
        let arrays = vec![
            arrow::array_of_values(self.value_type(), bins.iter().map(|bin| bin.from))?,
            arrow::array_of_values(self.value_type(), bins.iter().map(|bin| bin.to))?,
            arrow::array_of_counts(self.index.count(), bins.iter().map(Bin::count)),
        ];
        named_batch(["from", "to", "count"], arrays)
    }

    fn value_type(&self) -> Type {
        self.index.keys()[self.key].value_type
    }

    fn value_at(&self, position: u128) -> Result<Value<'a>> {
        Ok(self.index.first_keys_at(position, self.key + 1)?[self.key])
    }

    /// One bin from `start` to the end of the group of `last`, or to `limit`. Returns where it ends.
    fn add_groups(&mut self, start: u128, last: u128, limit: u128) -> Result<u128> {
        let (prefix, end) = self.index.group_at(self.key, last)?;
        self.bins.push(Bin {
            from: self.value_at(start)?,
            to: prefix[self.key],
            positions: start..end.min(limit),
        });
        Ok(end.min(limit))
    }

    fn add_runs(&mut self, positions: Range<u128>, bins: usize) -> Result<()> {
        let mut starts = Vec::new();
        let mut next = positions.start;
        while next < positions.end && starts.len() < MOST_GROUPS_LISTED {
            starts.push(next);
            (_, next) = self.index.group_at(self.key, next)?;
        }
        let lasts: Vec<u128> = if next < positions.end {
            let width = (positions.end - positions.start).div_ceil(bins as u128);
            (1..=bins as u128)
                .map(|bin| positions.start.saturating_add(bin.saturating_mul(width)).min(positions.end) - 1)
                .collect()
        } else {
            starts.chunks(starts.len().div_ceil(bins)).map(|run| run[run.len() - 1]).collect()
        };
        let mut start = positions.start;
        for (at, &last) in lasts.iter().enumerate() {
            if last < start {
                continue;
            }
            // A value that fills a bin stands alone. With those before it, its bin might be the only one, and narrow nothing.
            let own = self.index.ties_of(self.key + 1, last)?;
            if (start + 1..=last).contains(&own.start)
                && lasts.get(at + 1).is_some_and(|next| own.contains(next))
            {
                start = self.add_groups(start, own.start - 1, positions.end)?;
            }
            start = self.add_groups(start, last, positions.end)?;
        }
        Ok(())
    }

    fn add_widths(&mut self, positions: Range<u128>, bins: usize) -> Result<()> {
        let value_type = self.value_type();
        let mut prefix = self.index.first_keys_at(positions.start, self.key + 1)?.into_vec();
        let first = prefix[self.key];
        let last = self.value_at(positions.end - 1)?;
        let edges = edges(value_type, first, last, bins);
        let mut start = positions.start;
        for (at, &edge) in edges.iter().enumerate() {
            let next = edges.get(at + 1).copied();
            prefix[self.key] = next.map_or(last, |next| value_type.value(next));
            let end = self.index.answers_before(&prefix, next.is_none())?.clamp(start, positions.end);
            let from = value_type.value(edge);
            let to = match next {
                None => last,
                // The float just before an edge is no number that anyone wants to read.
                Some(_) if value_type == Type::Float && end > start => self.value_at(end - 1)?,
                Some(_) if value_type == Type::Float => from,
                Some(next) => value_type.value(next - next.cmp(&edge) as i128),
            };
            self.bins.push(Bin { from, to, positions: start..end });
            start = end;
        }
        Ok(())
    }
}

/// The ordinals at which bins start, evenly from `first` towards `last`.
fn edges(value_type: Type, first: Value<'_>, last: Value<'_>, bins: usize) -> Vec<i128> {
    let [start, end] = [first, last].map(|value| value_type.ordinal(&value).unwrap_or(0));
    let mut edges: Vec<i128> = if let (Value::Float(first), Value::Float(last)) = (first, last) {
        let edge = |bin: usize| {
            let share = bin as f64 / bins as f64;
            Type::Float.ordinal(&Value::Float(first * (1.0 - share) + last * share))
        };
        (0..bins).filter_map(edge).map(|edge| edge.clamp(start.min(end), start.max(end))).collect()
    } else {
        let width = start.abs_diff(end) / bins as u128 + 1;
        let offsets = (0..=start.abs_diff(end) / width).map(|bin| bin * width);
        offsets
            .map(|offset| {
                if start < end {
                    start.wrapping_add_unsigned(offset)
                } else {
                    start.wrapping_sub_unsigned(offset)
                }
            })
            .collect()
    };
    // Rounding may have swapped floats that are very near.
    edges.sort_by_key(|edge| edge.abs_diff(start));
    edges.dedup();
    edges
}

impl Bin<'_> {
    /// The number of its answers.
    pub fn count(&self) -> u128 {
        self.positions.end - self.positions.start
    }

    fn label(&self) -> String {
        let shown = |value: Value<'_>| {
            if value.is_null() {
                "NULL".to_owned()
            } else {
                printable(&shortened(&value.to_string())).into_owned()
            }
        };
        if self.from.is_same(&self.to) {
            shown(self.from)
        } else {
            format!("{} … {}", shown(self.from), shown(self.to))
        }
    }
}

/// A bar for each bin.
impl fmt::Display for Histogram<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<(String, String)> =
            self.bins.iter().map(|bin| (bin.label(), grouped(bin.count()))).collect();
        let label_columns = lines.iter().map(|(label, _)| label.width()).max().unwrap_or(0);
        let count_columns = lines.iter().map(|(_, count)| count.len()).max().unwrap_or(0);
        let tallest = self.bins.iter().map(Bin::count).max().unwrap_or(0).max(1);
        writeln!(f, "{}", printable(self.index.label_of_key(self.key)))?;
        for (bin, (label, count)) in self.bins.iter().zip(&lines) {
            let eighths = (bin.count() as f64 / tallest as f64 * (8 * BAR_COLUMNS) as f64).ceil() as usize;
            let bar = "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8];
            let line = format!(
                "{label}{}  {count:>count_columns$}  {bar}",
                " ".repeat(label_columns - label.width())
            );
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
