//! `string_agg`. Each of its pieces is packed behind its sort keys, and starts with the separator.

use std::borrow::Borrow;

use super::{distribution::column_of, totals::Totals};
use crate::{
    base::{error::Result, work::limits},
    query::aggregate::Aggregate,
    table::frame::FrameColumn,
    value::{
        Type, Value,
        expr::{datum::Datum, functions::packed_value, subtype::Subtype},
    },
};

/// The text of one group so far.
#[derive(Clone, Default)]
pub(crate) struct Concatenation(Option<String>);

impl Concatenation {
    pub(crate) fn push(&mut self, packed: Value<'_>, copies: usize) -> Result<(), &'static str> {
        let Value::Text(packed) = packed else { return Ok(()) };
        let (piece, whole) = (packed_value(packed), self.0.get_or_insert_default());
        if piece.len().saturating_mul(copies) > limits::RECORD_BYTES.most - whole.len() {
            return Err("the result overflows the limit of 64 MiB for a text");
        }
        whole.push_str(&piece.repeat(copies));
        Ok(())
    }

    pub(crate) fn finish(self, separator_bytes: usize) -> Datum<'static> {
        self.0.map_or(Datum::NULL, |mut whole| Datum::Text(whole.split_off(separator_bytes)))
    }
}

/// A text for each of so many groups, from their distribution in ascending `slices`. Several slices have just one group.
pub(crate) fn concatenations<T: Borrow<Totals>>(
    groups: usize,
    slices: impl Iterator<Item = Result<T>>,
    (aggregate, separator_bytes): (&Aggregate, usize),
    query: &str,
) -> Result<FrameColumn> {
    let failure = |problem: &str| aggregate.failure(query, problem);
    let mut texts = vec![Concatenation::default(); groups];
    for slice in slices {
        let slice = slice?;
        let distribution: &Totals = slice.borrow();
        let counts = distribution.counts().map_err(failure)?;
        for (text, rows) in texts.iter_mut().zip(distribution.distributions()) {
            for row in rows {
                let copies =
                    if aggregate.is_distinct { 1 } else { counts[row].try_into().unwrap_or(usize::MAX) };
                text.push(distribution.last_key(row), copies).map_err(failure)?;
            }
        }
    }
    let texts: Vec<Datum<'_>> = texts.into_iter().map(|text| text.finish(separator_bytes)).collect();
    Ok(column_of((Type::Text, Subtype::Plain), &texts))
}
