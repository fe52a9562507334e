//! What a query needs of a database.

use std::sync::Arc;

use super::table::Table;
use crate::{
    base::error::Result,
    value::expr::{collation::Collation, dialect::Dialect},
};

/// A source of many tables, which are read in one snapshot.
pub(crate) trait Catalog: Send + Sync + std::fmt::Debug {
    /// Where it is, with no password.
    fn location(&self) -> &str;

    fn dialect(&self) -> Dialect;

    /// A table may have two: one with its schema, and one without.
    fn table_names(&self) -> Vec<String>;

    /// The table with that of the names. Where values have no fixed types, the texts `nulls` are NULL.
    fn open(&self, number: usize, nulls: &[String]) -> Result<Box<dyn Table>>;

    fn default_collation(&self) -> Option<Arc<Collation>>;

    fn collation_called(&self, name: &str) -> Result<Option<Arc<Collation>>>;

    /// Fixes the rows that the open tables will give. Returns what differs if any has changed, if there is a telling.
    fn take_snapshot(&self) -> Result<Option<String>>;
}
