//! Answers without an index: selection of single positions, and ranked enumeration.
//!
//! Both work on layers in whatever order is cheapest, which serve as a join tree with no dangling rows.

mod answers;
mod candidates;
mod matrix;
mod merge;
mod part;
mod ranker;
mod ranking;
mod selection;
mod selector;

pub(crate) use answers::Answers;
pub(crate) use ranker::Ranker;
pub use ranking::{Ranked, Ranking};
pub use selection::Selection;
pub(crate) use selector::Selector;

pub(crate) use merge::Merge;
