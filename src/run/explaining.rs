//! Planning a statement without building it.

use super::{Run, Tables, typing::typed};
use crate::{
    Explanation, Result,
    expr::typing::ColumnType,
    lower::variables::{Purpose, conjunctive},
    plan::Goal,
    query::statement::Statement,
    value::Type,
};

/// For a rule that comes with no tables.
pub(crate) fn explain_without_rows(statement: &Statement) -> Result<Explanation> {
    let unknown = ColumnType { value_type: Type::Integer, has_values: false, is_single: false };
    let query = conjunctive(statement, &typed(statement, &statement.root, &|_| unknown)?, Purpose::Index)?;
    Ok(Explanation::new(&query, &query, None))
}

impl Run<'_> {
    pub(crate) fn explain(&mut self) -> Result<Explanation> {
        let select = self.typed_root()?;
        let for_selection = self.conjunctive(&select, Goal::Selection)?;
        let query = self.conjunctive(&select, Goal::Access)?;
        let mut planned = self.plan(query, Goal::Access, Tables::UseUp)?;
        let outcome = planned.prepared.eliminate(self.ledger.remaining(), self.observer)?;
        let explanation =
            Explanation::new(&planned.query, &for_selection, Some(self.measured(&planned, &outcome)));
        Ok(explanation.with_page(select.page))
    }
}
