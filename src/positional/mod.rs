//! SQL on an index. Conditions become ranges of positions, so that only the rows which are returned are read.
//!
//! ```text
//! index by country, score DESC      WHERE country IN ('de', 'jp') AND score > 90 ORDER BY score DESC LIMIT 2 OFFSET 1
//!
//! position  0   1   2   3   4   5   6   7
//! country   de  de  de  fr  fr  jp  jp  jp
//! score     99  95  70  98  60  97  92  50
//! narrow    [───────)           [───────)      two runs, and so a count of 4
//! merge     99  95              97  92         99, 97, 95, 92: the page is positions 5 and 1
//! ```
//!
//! | file | does |
//! |---|---|
//! | [`planner`], [`plan`] | recognize a `SELECT` that needs nothing else, and run it |
//! | [`slicing`] | for any other query, puts a table of the needed rows in place of each index |
//! | [`reading`] | joins a [`filter`], which [`narrow`] applies to [`runs`], with an [`order`] |
//! | [`groups`], [`summary`] | count by facet, and do the rest of a grouped query |
//! | [`stream`] | tests rows where positions do not tell |
//! | [`answers`], [`projection`] | read the result when it is asked for |

mod answers;
mod filter;
mod groups;
mod limits;
mod narrow;
mod order;
mod plan;
mod planner;
mod projection;
mod reading;
mod runs;
mod scope;
mod slicing;
mod sorted_column;
mod stream;
mod summary;

pub use answers::Answers;
pub(crate) use limits::Limits;
pub(crate) use plan::Plan;
pub(crate) use slicing::Slicer;
