//! CSV, Parquet, Arrow, JSON and workbooks, read into typed columns.
//!
//! Each kind of source is a [`table::Table`]. It gives batches of only the columns that the query needs. Each column of a batch
//! is a [`Chunk`](crate::table::chunk::Chunk): its entries, and one id a row. Types are then inferred, converted and
//! filtered entry by entry rather than row by row.

mod arrow;
mod arrow_table;
mod batch;
mod catalog;
mod cells;
mod csv;
mod file;
mod file_table;
mod finding;
mod header;
mod index_table;
mod infer;
mod into_frame;
mod ipc;
mod json;
mod load;
mod meanings;
mod near_misses;
mod parquet;
mod partitions;
mod rank_file;
mod reading;
mod rows;
mod stream;
mod structs;
mod system;
mod table;
mod tables;
mod typing;
mod unpack;
mod workbook;

pub(crate) use self::{
    arrow::{BATCH_BYTES, BATCH_ROWS},
    batch::{Batch, Marking, Origin},
    table::{Scan, Table},
};
pub(crate) use catalog::Catalog;
pub use csv::{CsvOptions, Ragged};
pub(crate) use index_table::chunk_of;
pub(crate) use load::{Loaded, load};
pub(crate) use stream::Opener;
#[cfg(feature = "wire")]
pub(crate) use system::System;
pub(crate) use tables::{Location, OpenTable, Sources, Tables};
