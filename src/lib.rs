//! A persistent index that makes a sorted join behave like an array on disk, without computing the join.
//!
//! One build takes about the time and space of sorting the input. After that, any process can map the
//! index and [`get`](Index::get) answer number *k* in logarithmic time, or [`rank`](Index::rank) an
//! answer in constant time, even if there are billions of answers.
//!
//! ```
//! use joindex::{IfExists, Join, Store};
//!
//! let folder = tempfile::tempdir()?;
//! let store = Store::open(folder.path())?;
//! Join::new(
//!     "SELECT dest, a.dep_delay AS first, b.dep_delay AS second
//!      FROM flights a JOIN flights b USING (dest) ORDER BY dest, first DESC",
//! )
//! .table("flights", "examples/flights.csv.gz")
//! .build(&store, "pairs", IfExists::Fail)?;
//!
//! // In this process or any later one:
//! let index = store.index("pairs")?;
//! let row = index.get(2_000_000_000)?.unwrap();
//! assert!(index.rank(&row)? <= Some(2_000_000_000)); // the first of its duplicates
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Join`] is a query with its tables. It can [`build`](Join::build) an index, [`select`](Join::select)
//!   or list the [`top`](Join::top) answers without one, and [`explain`](Join::explain) itself.
//! - [`Store`] is a folder of named indexes, safe under crashes and concurrent processes.
//! - [`Changes`] to the tables of a [`live`](Join::live) index are committed by [`Store::apply`].
//! - [`Index`] reads answers: singly, in batches, in ranges, or as Arrow record batches.
//! - [`Prepared`] and [`Session`] run SQL on indexes, by position, and give [`Answers`].
//! - `WireServer` serves a session to PostgreSQL's drivers.
//! - [`Index::sample`] and [`Shuffle`] give random positions, and [`Writer`] writes answers to files.
//!
//! The algorithms are those of Carmeli, Tziavelis, Gatterbauer, Kimelfeld and Riedewald, *Tractable
//! Orders for Direct Access to Ranked Answers of Conjunctive Queries*.

#![deny(unsafe_code)]
#![warn(missing_docs, unreachable_pub, clippy::undocumented_unsafe_blocks)]

mod base;
mod database;
mod execute;
mod follow;
mod format;
mod index;
mod join;
mod live;
mod output;
mod plan;
mod positional;
mod query;
mod rewrite;
mod store;
mod table;
mod value;
#[cfg(feature = "wire")]
mod wire;

/// The command, which the native program and the Python package both run. It is no part of the interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
// It is written as any client is, and a client cannot name all fields of a struct that may get more.
#[allow(missing_docs, unreachable_pub, clippy::field_reassign_with_default)]
#[path = "../tools/joindex/cli/mod.rs"]
pub mod cli;
// The command is a client of the public interface, and names it as any other does.
#[cfg(feature = "cli")]
extern crate self as joindex;

/// The versions of the Arrow crates whose types appear in this crate's interface.
pub use arrow_array;
/// The versions of the Arrow crates whose types appear in this crate's interface.
pub use arrow_schema;

#[cfg(feature = "sqlite")]
pub use crate::database::{read_sqlite_through, serve_sqlite};
#[cfg(feature = "wire")]
pub use crate::wire::WireServer;
pub use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        work::observer::{Observer, Stage},
    },
    execute::{
        cluster::{Blueprint, BuiltShard, Parcel},
        select::{Ranked, Ranking, Selection},
    },
    follow::{FollowEvent, Follower},
    format::Storage,
    index::{
        Batches, Bin, Bounds, Draws, Group, Groups, Histogram, Index, Info, Inspection, Iter, Key, Quantile,
        Remote, Rows, Sample, Sampling, Shuffle, Subset,
    },
    join::{Applied, Built, Join, Prepared, Session},
    live::Changes,
    output::{Format, Writer, with_positions},
    plan::explain::Explanation,
    positional::Answers,
    store::{IfExists, Listing, Repair, Store},
    table::{
        source::{CsvOptions, Ragged},
        spill::{default_memory_limit, parse_size},
    },
    value::{
        Binary, Column, Decimal, ItemType, List, ListItem, Row, TextBuffer, Ticks, TimeUnit, Timestamp, Type,
        Value, expr::dialect::Dialect,
    },
};

/// Compiles the README's example with the other examples.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
