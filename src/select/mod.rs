//! Answers without an index: selection of single positions, and ranked enumeration.
//!
//! Both work on layers in whatever order is cheapest, which serve as a join tree with no dangling rows.

mod answers;
mod candidates;
mod matrix;
mod part;
mod ranking;
mod selection;

pub(crate) use answers::Answers;
pub use ranking::{Ranked, Ranking};
pub use selection::Selection;
