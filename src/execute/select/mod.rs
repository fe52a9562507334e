//! Answers without an index: selection of single positions, and ranked enumeration.
//!
//! Both work on layers in whatever order is cheapest, which serve as a join tree with no dangling rows.

mod answers;
mod candidates;
mod matrix;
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

use crate::index::Index;

/// What the answers are found in.
pub(crate) enum Ordered {
    Answers(Box<Answers>),
    /// An index in memory, where that is cheaper: with a cut, or as a signed sum.
    Index(Index),
}
