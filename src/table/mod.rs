//! Rows before they get codes: where they come from, and how they are held in memory or in temporary files.

pub(crate) mod batch;
pub(crate) mod chunk;
pub(crate) mod computing;
pub(crate) mod fingerprints;
pub(crate) mod frame;
pub(crate) mod key_set;
pub(crate) mod ranges;
pub(crate) mod scan;
pub(crate) mod source;
pub(crate) mod spill;
mod value_set;
