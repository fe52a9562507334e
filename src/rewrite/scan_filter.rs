//! Which rows of a stored table a statement needs, so that a database can leave the others out.

use super::needs::Needs;
use crate::{
    query::statement::{Rows, Statement, TableId},
    value::expr::{Expr, Operation},
};

/// The `OR` of what each use of the table asks of its rows. The conditions stay where they are.
pub(crate) fn scan_filter(statement: &Statement, needs: &Needs, table: TableId) -> Option<Expr<usize>> {
    // The number of a row counts those before it.
    if needs.columns.get(&table)?.iter().any(|&column| statement.is_rowid(table, column)) {
        return None;
    }
    let mut selects = vec![&statement.root];
    for &reader in needs.columns.keys() {
        match &statement.tables[reader].rows {
            Rows::Select(select) => selects.push(select),
            _ if statement.inputs_of(reader).contains(&table) => return None,
            _ => {}
        }
    }
    let mut uses = Vec::new();
    for select in selects {
        if statement.subqueries_in(select).any(|(subquery, _)| subquery.table == table) {
            return None;
        }
        for source in (0..select.sources.len()).filter(|&source| select.sources[source].table == table) {
            let own = select.conditions.iter().filter(|condition| condition.only_source() == Some(source));
            uses.push(Expr::new(Operation::And, own.map(|condition| condition.within_table()).collect()));
        }
    }
    Some(Expr::new(Operation::Or, uses))
}
