//! The filters on single tables that an `OR` across tables implies. They drop rows before those are joined.
//!
//! ```sql
//! WHERE (a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)
//! -- implies
//! WHERE (a.x = 1 OR a.x = 3) AND (b.y = 2 OR b.y = 4)
//! ```

use crate::{query::statement::Expression, value::expr::Operation};

/// Each comes with its source.
pub(crate) fn implied_filters(condition: &Expression) -> Vec<(usize, Expression)> {
    let branches = condition.clone().operands_of(&Operation::Or);
    let of_source = |source: usize| {
        let of_branch = |branch: &Expression| {
            let mut factors = branch.clone().operands_of(&Operation::And);
            factors.retain(|factor| factor.only_source() == Some(source) && never_fails(factor));
            (!factors.is_empty()).then(|| Expression::new(Operation::And, factors))
        };
        Some((source, Expression::new(Operation::Or, branches.iter().map(of_branch).collect::<Option<_>>()?)))
    };
    condition.sources().into_iter().filter_map(of_source).collect()
}

/// A filter is tested on rows that the condition never sees, where not even an overflow may show.
fn never_fails(factor: &Expression) -> bool {
    factor.nodes().all(|node| match node.as_call() {
        Some((name, arguments)) => name.ends_with("LIKE") && arguments[1..].iter().all(Expression::is_closed),
        None => match node.operation() {
            Some(Operation::Case | Operation::Coalesce) => !node.column_type().is_numeric(),
            other => !matches!(other, Some(Operation::Cast(_))),
        },
    })
}
