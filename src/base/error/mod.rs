//! The one error type of the crate.

pub(crate) mod place;

use std::{fmt, io, path::Path};

use crate::base::text;

/// The result of every fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A position past the end, or a quantile of nothing.
    NoAnswer,
    /// An argument or an option makes no sense.
    Usage,
    /// The query is malformed or uses something that is not supported.
    Query,
    /// A source is missing, malformed or ambiguous.
    Source,
    /// The store has no index of that name.
    UnknownIndex,
    /// The store already has an index of that name.
    NameTaken,
    /// The work is over the row budget or past a stated limit.
    Refused,
    /// An index file or the catalog is damaged.
    Damaged,
    /// An index file or the catalog comes from a later release.
    TooNew,
    /// Reading the store, or writing anything, failed.
    Io,
    /// An [`Observer`](crate::Observer) asked to stop.
    Cancelled,
}

/// A failure, with a message that names its cause and is safe to print on a terminal.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct Details {
    kind: ErrorKind,
    message: String,
    source: Option<io::Error>,
}

impl Error {
    /// An error of the given kind. Control characters in the message are escaped.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Box::new(Details { kind, message: text::printable_lines(&message.to_string()), source: None }))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub(crate) fn usage(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn query(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Query, message)
    }

    pub(crate) fn bad_source(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Source, message)
    }

    pub(crate) fn refused(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    pub(crate) fn past_the_end(position: u128, count: u128) -> Self {
        Self::new(ErrorKind::NoAnswer, format!("position {position} is past the end: the count is {count}"))
    }

    pub(crate) fn too_many_answers() -> Self {
        Self::refused("the query has too many answers: counts and positions have 128 bits")
    }

    /// A failed file operation; `action` is a verb such as "read".
    pub(crate) fn io(action: &str, path: &Path, cause: io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("cannot {action} {}: {cause}", path.display())).caused_by(cause)
    }

    fn caused_by(mut self, cause: io::Error) -> Self {
        self.0.source = Some(cause);
        self
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("cannot write the output: {cause}")).caused_by(cause)
    }
}

/// Runs code of another crate that may panic on damaged bytes, and returns the panic's message.
pub(crate) fn contain_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).map_err(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        owned.or(payload.downcast_ref::<&str>().copied()).unwrap_or("malformed data").to_owned()
    })
}
