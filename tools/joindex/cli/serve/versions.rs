//! Which version of an index a request reads.
//!
//! A live index may change many times a second, so no client could read two pages of one version unless that were kept.

use std::time::Duration;

use hyper::StatusCode;
use joindex::{Index, Session};

use super::{
    failure::{Failure, Outcome},
    kept::Kept,
};

const LONGEST_IDLE: Duration = Duration::from_secs(10);

/// By their ids, each with its name. They share most of their memory, so only their number is limited.
pub(super) struct Versions(Kept<String, (String, Index)>);

pub(super) fn id_of(index: &Index) -> String {
    format!("{:016x}", index.id())
}

/// An id may be given as the `ETag` that it came in, even if a proxy has made that weak.
pub(super) fn id_in(text: &str) -> &str {
    text.trim_start_matches("W/").trim_matches('"')
}

impl Versions {
    pub(super) fn new() -> Self {
        Self(Kept::new(0))
    }

    pub(super) fn keep_if_live(&self, name: &str, index: &Index) {
        if index.info().is_live() {
            self.0.keep(id_of(index), (name.to_owned(), index.clone()), 0);
        }
    }

    pub(super) fn kept(&self, id: &str) -> Option<(String, Index)> {
        self.0.get(&id.to_owned())
    }

    /// The one with this id, or else the last.
    pub(super) fn find(&self, session: &Session, name: &str, id: Option<&str>) -> Outcome<Index> {
        let last = session.index(name)?;
        let Some(id) = id.map(id_in).filter(|&id| id != id_of(&last)) else { return Ok(last) };
        match self.kept(id) {
            Some((own, earlier)) if own == name && last.info().is_live() => Ok(earlier),
            _ => Err(Failure::new(StatusCode::CONFLICT, format!("the index {name:?} has been replaced"))),
        }
    }

    pub(super) fn close_unused(&self) {
        self.0.retain(|_, idle| idle < LONGEST_IDLE);
    }
}
