//! What a query needs of a server that it is sent to.

use arrow_array::RecordBatch;

use crate::{
    base::error::Result,
    query::{TableName, statement::Expression},
};

/// The tables and functions by which a server describes itself and a connection.
pub(crate) trait System: Send + Sync + std::fmt::Debug {
    /// Its full name and its rows, if there is such a table.
    fn table(&self, name: TableName<'_>) -> Result<Option<(String, RecordBatch)>>;

    /// A cast is a function with a name such as `::regclass`.
    fn has_function(&self, name: &str) -> bool;

    /// What stands for a call of one.
    fn call(&self, name: &str, arguments: &[Expression]) -> Result<Expression>;
}
