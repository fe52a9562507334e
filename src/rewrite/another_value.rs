//! Whether a row's group has another value than its own follows from the extremes of the group, with no join.
//!
//! ```sql
//! FROM t a WHERE EXISTS (FROM t b WHERE b.k = a.k AND b.x <> a.x)
//!
//! WITH g AS (SELECT k, min(x) AS least, max(x) AS most FROM t GROUP BY k)
//! FROM t a WHERE a.x IS NOT NULL AND EXISTS (FROM g WHERE k = a.k AND least IS NOT NULL)
//!     AND NOT EXISTS (FROM g WHERE k = a.k AND least = most AND least = a.x)
//! ```
//!
//! Both sides of each comparison must be one column, for values that differ in their own type may be equal in another.

use super::add_rewritten;
use crate::{
    base::error::Result,
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{
            ColumnRef, Expression, Groups, Item, OUTER, Rows, Select, Statement, Subquery, SubqueryKind,
        },
    },
    value::expr::{Comparison, Node, Operation},
};

/// An `EXISTS` of this kind.
struct AnotherValue {
    /// The subquery without its conditions on the outer query. It selects the keys, and then the column that differs.
    rows: Select,
    /// The same columns of the outer query.
    sought: Vec<Expression>,
}

pub(super) fn compare_with_extremes(statement: &mut Statement, select: &mut Select) -> Result<()> {
    let outer = select.selecting([]);
    select.conditions.iter_mut().try_for_each(|condition| replace_within(statement, &outer, condition))
}

fn replace_within(statement: &mut Statement, outer: &Select, node: &mut Expression) -> Result<()> {
    node.arguments.iter_mut().try_for_each(|argument| replace_within(statement, outer, argument))?;
    if let Some(found) = AnotherValue::of(statement, outer, node) {
        *node = found.by_extremes(statement)?.written_as(node.written.clone());
    }
    Ok(())
}

impl AnotherValue {
    fn of(statement: &Statement, outer: &Select, node: &Expression) -> Option<Self> {
        let Node::Operation(Operation::Subquery(at)) = node.node else { return None };
        let Subquery { kind: SubqueryKind::Exists, table, is_closed: false } = statement.subqueries[at]
        else {
            return None;
        };
        let inner =
            statement.select_of(table).filter(|inner| inner.sources.len() == 1 && inner.page.is_all())?;
        if !inner.sources[0].arguments.is_empty() {
            return None;
        }
        let outer_table = outer.sources.get(node.only_source()?)?.table;
        let mut rows = Select { conditions: Vec::new(), is_distinct: false, ..inner.selecting([]) };
        let (mut sought, mut differing) = (Vec::new(), Vec::new());
        for condition in &inner.conditions {
            if !condition.sources().contains(&OUTER) {
                rows.conditions.push(condition.clone());
                continue;
            }
            let (left, comparison, right) = condition.as_comparison()?;
            let (own, parameter) =
                if left.as_leaf()?.source == OUTER { (right, left) } else { (left, right) };
            let (ColumnRef { source: 0, column }, ColumnRef { source: OUTER, column: number }) =
                (own.as_leaf()?, parameter.as_leaf()?)
            else {
                return None;
            };
            let outside = node.arguments[number].clone();
            if (outer_table, outside.as_leaf()?.column) != (inner.sources[0].table, column) {
                return None;
            }
            match comparison {
                Comparison::Equal => {
                    rows.conditions.push(own.clone().null_test().negated());
                    rows.outputs.push(Item::unnamed(own.clone()));
                    sought.push(outside);
                }
                Comparison::NotEqual => differing.push((own.clone(), outside)),
                _ => return None,
            }
        }
        let [(own, outside)] = <[_; 1]>::try_from(differing).ok()?;
        rows.outputs.push(Item::unnamed(own));
        sought.push(outside);
        Some(Self { rows, sought })
    }

    fn by_extremes(self, statement: &mut Statement) -> Result<Expression> {
        let Self { rows, sought } = self;
        let keys = sought.len() - 1;
        let written = sought[keys].written.clone();
        let extreme = |function| Aggregate {
            function,
            argument: Some(keys),
            written: written.clone(),
            ..Aggregate::count_of_rows()
        };
        let aggregates = vec![extreme(AggregateFunction::Min), extreme(AggregateFunction::Max)];
        let names =
            rows.outputs.iter().chain(rows.outputs.last()).map(|output| output.name.clone()).collect();
        let input = add_rewritten(statement, rows)?;
        let groups = statement.add(names, Rows::Groups(Groups { input, keys, aggregates }))?;
        let mut is_among = |width: usize, condition: Expression| -> Result<Expression> {
            let select = Select::of_table(groups, (0..width).map(|column| Expression::column(0, column)));
            let table = statement.add_select(Select { conditions: vec![condition], ..select })?;
            Ok(statement.lookup(table, sought[..width].to_vec()))
        };
        let [least, most] = [keys, keys + 1].map(|column| Expression::column(0, column));
        let has_values = is_among(keys, least.clone().null_test().negated())?;
        let has_only_its_own = is_among(keys + 1, least.compared(Comparison::Equal, most))?;
        let is_known = sought[keys].clone().null_test().negated();
        Ok(Expression::new(Operation::And, vec![is_known, has_values, has_only_its_own.negated()]))
    }
}
