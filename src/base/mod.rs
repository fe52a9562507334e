//! What every other room uses: the one error type, messages, threads and limits, and finding files.

pub(crate) mod error;
pub(crate) mod files;
pub(crate) mod lists;
pub(crate) mod text;
pub(crate) mod work;
