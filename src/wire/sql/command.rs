//! The statements that a client may send.

use super::query::Query;

#[derive(Debug, PartialEq)]
pub(in crate::wire) enum Command {
    Query(Query),
    Show(Query),
    Explain(Query),
    Copy(Query, CopyFormat),
    Declare {
        name: String,
        query: Query,
        is_binary: bool,
        outlasts_transaction: bool,
    },
    Fetch {
        name: String,
        direction: Direction,
    },
    Move {
        name: String,
        direction: Direction,
    },
    /// With no name, all.
    Close(Option<String>),
    Prepare {
        name: String,
        types: Vec<String>,
        query: Query,
    },
    /// Its arguments are the outputs of a query.
    Execute {
        name: String,
        arguments: Option<Query>,
    },
    Deallocate(Option<String>),
    Begin {
        modes: Vec<Assignment>,
        tag: &'static str,
    },
    End {
        commits: bool,
        is_chained: bool,
    },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    Set(Vec<Assignment>),
    Reset(Option<String>),
    DiscardAll,
    /// It concerns what this server never has, such as temporary tables, and is answered with this tag.
    Needless(&'static str),
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::wire) struct Assignment {
    pub name: String,
    /// `None` for the default.
    pub value: Option<String>,
    /// Whether it ends with the transaction.
    pub is_local: bool,
}

/// Where a cursor goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::wire) enum Direction {
    /// Over so many rows, and backward if that is negative.
    Over(i128),
    /// To the row of this number, which counts from the end if it is negative.
    Absolute(i128),
    Relative(i128),
}

#[derive(Debug, PartialEq)]
pub(in crate::wire) enum CopyFormat {
    Binary,
    Lines(Lines),
}

#[derive(Debug, PartialEq)]
pub(in crate::wire) struct Lines {
    pub delimiter: u8,
    pub null: String,
    pub has_header: bool,
    /// Without it, a backslash escapes.
    pub csv: Option<Quoting>,
}

#[derive(Debug, PartialEq)]
pub(in crate::wire) struct Quoting {
    pub quote: u8,
    pub escape: u8,
    /// The columns that are always quoted, or `*`.
    pub forced: Vec<String>,
}

impl Command {
    /// The query that its parameters belong to.
    pub(in crate::wire) fn query(&self) -> Option<&Query> {
        match self {
            Self::Query(query)
            | Self::Show(query)
            | Self::Explain(query)
            | Self::Copy(query, _)
            | Self::Declare { query, .. } => Some(query),
            Self::Execute { arguments, .. } => arguments.as_ref(),
            _ => None,
        }
    }

    /// Whether it may follow an error in a transaction.
    pub(in crate::wire) fn recovers(&self) -> bool {
        matches!(self, Self::End { .. } | Self::RollbackTo(_))
    }
}
