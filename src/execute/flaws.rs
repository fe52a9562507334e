//! Finding an answer whose weight is negative, NaN or infinite.

use std::ops::Range;

use super::{build::Flaws, packed::Packed};
use crate::{
    base::{
        error::{Error, Result},
        text::printable,
    },
    index::Index,
    value::expr::datum::shown,
};

impl Packed {
    /// That no answer at these positions has one of the flaws.
    pub(super) fn check_is_without(&mut self, flaws: Flaws, positions: Range<u128>) -> Result<()> {
        let Flaws { mut marks, complaint } = flaws;
        let mut swap =
            |packed: &mut Self| packed.manifest.weights_mut().map(|own| std::mem::swap(own, &mut marks));
        swap(self);
        let flawed = self.with_index(|index| {
            Ok(index.first_unmarked(positions)?.map(|position| spelled(index, position)))
        })?;
        swap(self);
        flawed.map_or(Ok(()), |answer| {
            Err(Error::bad_source(format!(
                "a weight must be 0 or more and finite, but {complaint} in the answer with {answer}"
            )))
        })
    }
}

fn spelled(index: &Index, position: u128) -> String {
    let index = index.with_hidden_columns();
    let row = index.get_leniently(position).unwrap_or_default();
    let cells =
        index.columns().iter().zip(row.iter()).enumerate().filter(|(at, _)| index.variable_of(*at).is_some());
    Vec::from_iter(
        cells.map(|(_, (column, value))| format!("{} = {}", printable(&column.name), shown(value))),
    )
    .join(", ")
}
