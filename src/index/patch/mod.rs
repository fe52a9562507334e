//! Reading and changing a [`Patch`].
//!
//! | file | does |
//! |---|---|
//! | [`replay`] | makes the next version from the commits of a log |
//! | [`recording`] | finds the edits for a change of the answers, and spells them for the log |
//! | [`by_position`], [`by_value`] | read |

mod by_position;
mod by_value;
mod layout;
mod recording;
mod replay;

pub(super) use by_position::Cursor;
pub(crate) use recording::Difference;

use super::{
    Index,
    patched::{
        Hashes, Layout, Patch,
        edits::{self, Added},
    },
};
use crate::format::log::Log;

impl Patch {
    pub(super) fn base(&self) -> &Index {
        &self.bases[1]
    }

    /// With the same columns as the patched index.
    #[inline]
    fn base_of(&self, whole: &Index) -> &Index {
        &self.bases[usize::from(whole.width > whole.contents.selected)]
    }

    pub(super) fn has_added_null(&self, key: usize) -> bool {
        self.have_had_nulls[self.layout.key_columns[key]]
    }

    pub(super) fn edit_count(&self) -> u64 {
        self.edits.len
    }

    #[inline]
    fn row(&self, added: Added) -> &[u8] {
        place_and_row(&self.log, added).1
    }
}

/// Replaying has checked that they are there.
#[inline]
fn place_and_row(log: &Log, added: Added) -> (u64, &[u8]) {
    let mut bytes = log.from(added.get());
    bytes.number().zip(bytes.bytes()).unwrap_or_default()
}

/// The first number of an edit in the log. A place follows it, with the row if it adds one, or else where that row is.
mod kind {
    pub(super) const REMOVE_FROM_BASE: u64 = 0;
    pub(super) const ADD: u64 = 1;
    pub(super) const REMOVE_ADDED: u64 = 2;
}
