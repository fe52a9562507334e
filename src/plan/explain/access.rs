//! How a query reads an index that is one of its tables.

use std::fmt;

use serde_json::{Value as Json, json};

use crate::base::text::{counted, quoted};

pub(crate) struct Access {
    pub index: String,
    /// How many ranges of positions its conditions leave.
    pub ranges: usize,
    /// The rows that are returned, counted or at most streamed.
    pub rows: u128,
    pub method: Method,
}

pub(crate) enum Method {
    Positions {
        is_merged: bool,
    },
    Counts,
    /// It `stops` once a page is full.
    Stream {
        why: String,
        stops: bool,
    },
}

impl Access {
    pub(super) fn to_json(&self) -> Json {
        let (method, why) = match &self.method {
            Method::Positions { .. } | Method::Counts => ("position", None),
            Method::Stream { why, .. } => ("stream", Some(why)),
        };
        json!({"index": self.index, "method": method, "ranges": self.ranges, "rows": self.rows.to_string(), "why": why})
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, ranges) = (counted(self.rows, "row"), counted(self.ranges as u128, "range"));
        write!(f, "The index {} is ", quoted(&self.index))?;
        match &self.method {
            Method::Positions { is_merged: false } => write!(f, "read by position: {rows} of {ranges}."),
            Method::Positions { is_merged: true } => {
                write!(f, "read by position: {rows} of the merge of {ranges}.")
            }
            Method::Counts => write!(f, "summed up by position: none of the {rows} in {ranges} is listed."),
            Method::Stream { why, stops: true } => {
                write!(f, "streamed until the page is full: up to {rows} in {ranges}.\n  Why: {why}.")
            }
            Method::Stream { why, stops: false } => write!(f, "streamed: {rows} in {ranges}.\n  Why: {why}."),
        }
    }
}
