//! What a reply can list: answers of an index or of a query, groups, and bins.

use std::ops::Range;

use joindex::{
    Answers, Group, Groups, Histogram, Index, TextBuffer, Value, arrow_array::RecordBatch, with_positions,
};

use super::{
    failure::Outcome,
    output::{Rows, Visit},
    parameters::Parameters,
};

/// The parameters that say which columns an answer of an index has.
pub(super) const COLUMNS: &[&str] = &["positions", "all_columns", "with_key"];

pub(super) enum Positions {
    Range(Range<u128>),
    List(Vec<u128>),
}

pub(super) struct IndexRows {
    index: Index,
    positions: Positions,
    shows_positions: bool,
    /// The places of the columns that are shown, unless all are.
    picked: Option<Vec<usize>>,
}

impl IndexRows {
    pub(super) fn new(index: &Index, positions: Positions, parameters: &Parameters) -> Outcome<Self> {
        let (shows_all, shows_key) = (parameters.flag("all_columns")?, parameters.flag("with_key")?);
        let index = if shows_all || shows_key { index.with_hidden_columns() } else { index.clone() };
        let is_shown = |&at: &usize| {
            let column = &index.columns()[at];
            !column.hidden || index.key_columns().contains(column)
        };
        let picked = (shows_key && !shows_all).then(|| (0..index.columns().len()).filter(is_shown).collect());
        Ok(Self { index, positions, shows_positions: parameters.flag("positions")?, picked })
    }

    fn is_plain(&self) -> bool {
        !self.shows_positions && self.picked.is_none()
    }

    fn show(&self, position: u128, row: &[Value<'_>], visit: &mut Visit<'_>) -> Outcome {
        if self.is_plain() {
            return visit(row);
        }
        let digits = self.shows_positions.then(|| position.to_string());
        let mut shown = Vec::from_iter(digits.as_deref().map(Value::Text));
        match &self.picked {
            Some(picked) => shown.extend(picked.iter().map(|&at| row[at])),
            None => shown.extend(row),
        }
        visit(&shown)
    }
}

impl Rows for IndexRows {
    fn names(&self) -> Outcome<Vec<String>> {
        if self.is_plain() {
            return Ok(self.index.columns().iter().map(|column| column.name.clone()).collect());
        }
        Ok(self.batch(0..0)?.schema().fields().iter().map(|field| field.name().clone()).collect())
    }

    fn for_each(&mut self, first: usize, visit: &mut Visit<'_>) -> Outcome {
        let mut buffer = TextBuffer::default();
        match &self.positions {
            Positions::Range(all) => {
                let rest = all.start + first as u128..all.end;
                let mut cursor = self.index.iter(rest.clone());
                rest.into_iter().try_for_each(|position| {
                    buffer.clear();
                    self.show(position, &cursor.next_with(&buffer)?.unwrap_or_default(), visit)
                })
            }
            // A cursor would read ahead, which in a signed sum can cost far more than the row.
            Positions::List(all) => all[first..].iter().try_for_each(|&position| {
                buffer.clear();
                self.show(position, &self.index.get_with(position, &buffer)?.unwrap_or_default(), visit)
            }),
        }
    }

    fn batch(&self, rows: Range<usize>) -> Outcome<RecordBatch> {
        let positions = match &self.positions {
            Positions::Range(all) => rows.map(|row| all.start + row as u128).collect(),
            Positions::List(all) => all[rows].to_vec(),
        };
        let mut batch = self.index.take(&positions)?;
        if let Some(picked) = &self.picked {
            batch = batch.project(picked)?;
        }
        Ok(if self.shows_positions { with_positions(&batch, &positions, self.index.count())? } else { batch })
    }
}

pub(super) struct QueryRows {
    /// They have a count.
    pub answers: Answers,
    pub places: Range<u128>,
}

impl Rows for QueryRows {
    fn names(&self) -> Outcome<Vec<String>> {
        Ok(self.answers.columns().iter().map(|column| column.name.clone()).collect())
    }

    fn for_each(&mut self, first: usize, visit: &mut Visit<'_>) -> Outcome {
        self.answers.for_each(self.places.start + first as u128..self.places.end, visit)
    }

    fn batch(&self, rows: Range<usize>) -> Outcome<RecordBatch> {
        let [start, end] = [rows.start, rows.end].map(|row| self.places.start + row as u128);
        let batches = self.answers.batches(start..end).collect::<joindex::Result<Vec<_>>>()?;
        Ok(arrow_select::concat::concat_batches(&self.answers.schema(), &batches)?)
    }
}

/// Groups are searched as they are written, and only those of one piece are held.
pub(super) struct GroupRows<'a> {
    groups: Groups<'a>,
    limit: usize,
    /// The number of the first that is held.
    first: usize,
    held: Vec<Group<'a>>,
}

impl<'a> GroupRows<'a> {
    pub(super) fn new(groups: Groups<'a>, limit: usize) -> Self {
        Self { groups, limit, first: 0, held: Vec::new() }
    }
}

impl Rows for GroupRows<'_> {
    fn names(&self) -> Outcome<Vec<String>> {
        Ok(self.groups.names())
    }

    fn for_each(&mut self, first: usize, visit: &mut Visit<'_>) -> Outcome {
        self.held.drain(..first - self.first);
        self.first = first;
        for at in 0..self.limit - first {
            if at == self.held.len() {
                let Some(next) = self.groups.next() else { break };
                self.held.push(next?);
            }
            let Group { value, positions, quantiles, .. } = &self.held[at];
            let [start, count] =
                [positions.start, positions.end - positions.start].map(|own| own.to_string());
            visit(&[&[*value, Value::Text(&start), Value::Text(&count)], &quantiles[..]].concat())?;
        }
        Ok(())
    }

    fn batch(&self, rows: Range<usize>) -> Outcome<RecordBatch> {
        Ok(self.groups.batch_of(&self.held[..rows.len()])?)
    }
}

impl Rows for Histogram<'_> {
    fn names(&self) -> Outcome<Vec<String>> {
        Ok(["from", "to", "count"].map(str::to_owned).into())
    }

    fn for_each(&mut self, first: usize, visit: &mut Visit<'_>) -> Outcome {
        let mut rest = self.bins()[first..].iter();
        rest.try_for_each(|bin| visit(&[bin.from, bin.to, Value::Text(&bin.count().to_string())]))
    }

    fn batch(&self, rows: Range<usize>) -> Outcome<RecordBatch> {
        Ok(self.batch_of(&self.bins()[rows])?)
    }
}
