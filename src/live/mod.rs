//! What lets an index take changes: the tables that it keeps, and the way from changed rows to changed answers.
//!
//! The changed rows can affect only a *slice* of the tables. The query is run on that slice before and after, and the
//! difference is the commit. Where that would not be cheap, or not be right, the index is built again from its tables.
//!
//! | file | does |
//! |---|---|
//! | [`schema`] | says what is kept of each table, and binds the query to that |
//! | [`file`](mod@file) | writes and reads the file of the tables |
//! | [`table`] | is a table of that file, with the changes since. [`tables`] commits to them all, and [`frames`] gives their rows to the engine |
//! | [`changes`] | reads the rows that a user gives, and `staging` takes those of a database |
//! | [`reach`] | follows the query's equalities from the changed rows to the [`slice`], with the [`values`] that it meets |
//! | [`rehearsal`] | does so with no rows, to choose lookups and to explain |
//! | [`patching`] | runs the query on the slice, as [`answers`] has rewritten it |
//! | [`collated`] | checks the order of new texts |

mod answers;
mod changes;
mod collated;
mod file;
mod frames;
mod patching;
mod reach;
mod rehearsal;
mod schema;
mod slice;
#[cfg(feature = "postgres")]
mod staging;
mod table;
mod tables;
mod values;

pub use changes::Changes;
pub(crate) use {
    file::pack,
    patching::Patcher,
    rehearsal::commit_costs,
    schema::Schema,
    table::Delta,
    tables::{KeptTables, Renumbering},
};
#[cfg(feature = "postgres")]
pub(crate) use {schema::TableSchema, staging::Staging};
