//! `WITH RECURSIVE` on the catalog, by which a driver follows an array type to that of its items.
//!
//! No chain there is long, so the first steps are written out, and the query is refused if one more would find rows.

use sqlparser::ast::{Cte, SetExpr, SetOperator as Operator, SetQuantifier};

use super::unreached::refused_where;
use crate::{
    base::{error::Result, work::limits},
    query::{
        sql::{Binder, scope::Outlook},
        statement::{Expression, Rows, Select, SetOperator, Subquery, SubqueryKind, TableId},
    },
};

const STEPS: usize = 3;

impl Binder<'_> {
    /// `None` if it is no `UNION ALL` on the catalog.
    pub(in crate::query::sql) fn recursion_on_catalog(&mut self, named: &Cte) -> Result<Option<TableId>> {
        let query = &named.query;
        let SetExpr::SetOperation { left, op: Operator::Union, set_quantifier: SetQuantifier::All, right } =
            &*query.body
        else {
            return Ok(None);
        };
        if !self.headers.has_system()
            || query.with.is_some()
            || query.order_by.is_some()
            || query.limit_clause.is_some()
            || query.fetch.is_some()
        {
            return Ok(None);
        }
        let mut last = self.step(named, left)?;
        if !self.reads_only_the_catalog() {
            return Ok(None);
        }
        let (columns, mut branches) = (self.statement.tables[last].columns.clone(), Vec::new());
        while branches.len() < STEPS {
            branches.push(last);
            self.named_queries.push((named.alias.name.value.clone(), last));
            last = self.step(named, right)?;
            self.named_queries.pop();
            if self.statement.tables[last].columns.len() != columns.len() {
                return Ok(None);
            }
        }
        let goes_on = self
            .statement
            .add_subquery(Subquery { kind: SubqueryKind::Exists, table: last, is_closed: false }, Vec::new());
        let all =
            self.statement.add(columns.clone(), Rows::Set { operator: SetOperator::UnionAll, branches })?;
        let conditions = vec![refused_where(goes_on, "so many steps of WITH RECURSIVE are not supported")];
        let select = Select {
            conditions,
            ..Select::of_table(all, (0..columns.len()).map(|at| Expression::column(0, at)))
        };
        self.statement.add(columns, Rows::Select(select)).map(Some)
    }

    fn step(&mut self, named: &Cte, body: &SetExpr) -> Result<TableId> {
        self.recursive_steps += 1;
        limits::RECURSIVE_STEPS.check(self.recursive_steps)?;
        let frame =
            self.in_own_frame(Outlook::Nothing, |this| this.body(body).and_then(|()| this.finish_select()))?;
        self.table_called(frame.select, &named.alias)
    }
}
