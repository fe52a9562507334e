//! The stated limits. Past one, work is refused at once rather than running out of stack or memory.

use crate::base::{
    error::{Error, Result},
    text::grouped,
};

pub(crate) struct Limit {
    pub most: usize,
    what: &'static str,
}

pub(crate) const QUERY_BYTES: Limit = Limit { most: 1 << 20, what: "bytes in a query" };
pub(crate) const QUERY_OPERATORS: Limit = Limit { most: 10_000, what: "operators and keywords in a query" };
pub(crate) const NESTING: Limit = Limit { most: 64, what: "levels of nesting in a query" };
pub(crate) const EXPRESSION_DEPTH: Limit = Limit { most: 256, what: "levels of nesting in an expression" };
pub(crate) const EXPRESSION_NODES: Limit =
    Limit { most: 100_000, what: "operators and operands, with aliases and subqueries written out" };
pub(crate) const TABLES: Limit = Limit { most: 2_048, what: "tables and subqueries in a query" };
pub(crate) const RECURSIVE_STEPS: Limit = Limit { most: 64, what: "steps of WITH RECURSIVE" };
pub(crate) const GROUPING_SETS: Limit = Limit { most: 256, what: "grouping sets in a GROUP BY" };
pub(crate) const ATOMS: Limit = Limit { most: 256, what: "tables in a join" };
pub(crate) const QUERY_COLUMNS: Limit =
    Limit { most: 1_000, what: "columns and expressions used by a query" };
pub(crate) const TABLE_COLUMNS: Limit = Limit { most: 100_000, what: "columns in a table" };
pub(crate) const RECORD_BYTES: Limit = Limit { most: 64 << 20, what: "bytes in a field or a CSV row" };
/// Row numbers and codes are 32 bits wide, with room for sentinels.
pub(crate) const ROWS: Limit = Limit { most: 4_000_000_000, what: "rows in a table" };
/// Their positions are held in memory.
pub(crate) const SAMPLE_ROWS: Limit = Limit { most: 20_000_000, what: "rows in a sample within a query" };
pub(crate) const NAME_BYTES: Limit = Limit { most: 255, what: "bytes in an index name" };
pub(crate) const THREADS: Limit = Limit { most: 1_024, what: "threads" };
pub(crate) const NULL_PATTERNS: Limit =
    Limit { most: 1_024, what: "ways for the sums in a ranking to be NULL" };

impl Limit {
    pub(crate) fn check(&self, amount: usize) -> Result<()> {
        if amount > self.most { Err(self.exceeded()) } else { Ok(()) }
    }

    pub(crate) fn exceeded(&self) -> Error {
        Error::refused(format!("past the limit of {} {}", grouped(self.most as u128), self.what))
    }
}
