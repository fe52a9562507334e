//! `UNION`, `INTERSECT`, `EXCEPT` and `VALUES`.

use sqlparser::{
    ast::{self, SetExpr, SetQuantifier, Spanned},
    keywords::Keyword as K,
};

use super::{
    Binder,
    scope::{Frame, Outlook},
};
use crate::{
    base::error::Result,
    query::statement::{Expression, OUTER, Rows, Select, SetOperator, TableId},
};

impl Binder<'_> {
    /// The table of a set operation. A chain of unions of one kind is one table.
    pub(super) fn set_operation(&mut self, body: &SetExpr) -> Result<TableId> {
        let mut operator = None;
        let mut operands = Vec::new();
        let mut rest = body;
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = rest {
            let own = self.set_operator(op, set_quantifier, right);
            if operator.is_some_and(|outer| {
                outer != own || !matches!(own, SetOperator::Union | SetOperator::UnionAll)
            }) {
                break;
            }
            operator = Some(own);
            operands.push(&**right);
            rest = left;
        }
        let operator = operator.unwrap_or(SetOperator::UnionAll);
        let mut branches: Vec<TableId> = Vec::new();
        for operand in [rest].into_iter().chain(operands.into_iter().rev()) {
            let Frame { mut select, .. } = self.in_own_frame(Outlook::Shared, |this| {
                this.body(operand)?;
                if operator != SetOperator::UnionAll {
                    this.refuse_collations("in UNION, INTERSECT or EXCEPT");
                }
                this.finish_select()
            })?;
            if let Some(&first) = branches.first() {
                self.check_width(operand, &select, self.statement.tables[first].columns.len())?;
            }
            select.is_distinct |= operator != SetOperator::UnionAll;
            branches.push(self.table_of(select)?);
        }
        self.statement
            .add(self.statement.tables[branches[0]].columns.clone(), Rows::Set { operator, branches })
    }

    fn set_operator(
        &mut self,
        op: &ast::SetOperator,
        quantifier: &SetQuantifier,
        right: &SetExpr,
    ) -> SetOperator {
        let is_distinct = matches!(quantifier, SetQuantifier::None | SetQuantifier::Distinct);
        match op {
            ast::SetOperator::Union if *quantifier == SetQuantifier::All => SetOperator::UnionAll,
            ast::SetOperator::Union if is_distinct => SetOperator::Union,
            ast::SetOperator::Intersect if is_distinct => SetOperator::Intersect,
            ast::SetOperator::Except if is_distinct => SetOperator::Except,
            _ => {
                let place = self
                    .tokens
                    .last_before(&[K::UNION, K::INTERSECT, K::EXCEPT, K::MINUS], right.span().start);
                self.refuse(place, format!("{} is not supported", format!("{op} {quantifier}").trim_end()));
                SetOperator::UnionAll
            }
        }
    }

    pub(super) fn values(&mut self, values: &ast::Values) -> Result<TableId> {
        let unit = self.statement.add(Vec::new(), Rows::Unit)?;
        let width = values.rows.first().map_or(0, |row| row.len());
        let mut rows = Vec::new();
        for row in &values.rows {
            let select = Select::of_table(unit, self.expressions(row.iter())?);
            self.check_width(values, &select, width)?;
            if select.expressions().flat_map(Expression::sources).any(|source| source != OUTER) {
                return Err(self.error(values, "VALUES cannot hold an aggregate"));
            }
            rows.push(select);
        }
        let columns = (0..width).map(|column| format!("col{column}")).collect();
        if rows.iter().flat_map(Select::expressions).all(|cell| cell.is_closed() && !cell.is_nocase()) {
            return self.statement.add(
                columns,
                Rows::Values(rows.iter().map(|row| row.output_expressions().collect()).collect()),
            );
        }
        // A subquery, a parameter or a collation needs a `SELECT` around it.
        let branches = rows.into_iter().map(|row| self.statement.add_select(row)).collect::<Result<_>>()?;
        self.statement.add(columns, Rows::Set { operator: SetOperator::UnionAll, branches })
    }
}
