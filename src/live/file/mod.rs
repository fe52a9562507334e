//! The file of a live index's tables: their rows in [`pieces`], a column at a time, and the [`lookups`] that find them.

mod lookups;
mod pieces;
mod reading;
mod writing;

pub(crate) use self::writing::pack;
pub(super) use self::{
    lookups::hash,
    reading::{PackedTable, open},
};
