//! The text that people read, and the names that they type.

mod drawing;
mod names;
mod phrases;
mod printing;

pub(crate) use drawing::{layer_heading, tree};
pub(crate) use names::{find_name, nearest_name, same_ignoring_case, suggestion, unused_name};
pub(crate) use phrases::{byte_size, counted, grouped, listed};
pub(crate) use printing::{printable, printable_lines, quoted, shortened};
