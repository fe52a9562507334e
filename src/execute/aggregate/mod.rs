//! Aggregates over a join that is never computed.
//!
//! The plan of an index that is sorted by the groups' keys is followed until only the keys are left, with counts, sums
//! and extremes in place of the weights. What needs each value's frequency, as a quantile does, is read off the groups
//! of the keys and that value together.

mod batch;
mod concatenation;
mod distribution;
mod eliminate;
mod exact_floats;
mod fold;
mod numbering;
mod partial;
mod quantile;
mod sum_type;
mod tallied;
mod tally;
mod totals;

pub(crate) use batch::of_batch;
pub(crate) use concatenation::{Concatenation, concatenations};
pub(crate) use distribution::{column_of, quantile_of_slices, quantiles};
pub(crate) use eliminate::eliminate;
pub(crate) use sum_type::SumType;
pub(crate) use tally::plus;
pub(crate) use totals::Totals;
