//! What all branches of an `OR` require is required once, where it can become a join or a filter.
//!
//! ```sql
//! WHERE (a.k = b.k AND a.x = 1) OR (a.k = b.k AND b.y = 2)
//! WHERE a.k = b.k AND (a.x = 1 OR b.y = 2)
//! ```

use crate::{
    base::error::Result,
    query::statement::{Expression, Select, Statement},
    value::expr::Operation::{And, Or},
};

pub(super) fn pull_out_common_factors(_: &mut Statement, select: &mut Select) -> Result<()> {
    let conditions = std::mem::take(&mut select.conditions).into_iter();
    select.conditions =
        conditions.flat_map(|condition| condition.operands_of(&And)).flat_map(factors).collect();
    Ok(())
}

fn factors(condition: Expression) -> Vec<Expression> {
    if condition.operation() != Some(&Or) || condition.sources().len() < 2 {
        return vec![condition];
    }
    let branches = condition.clone().operands_of(&Or).into_iter().map(|branch| branch.operands_of(&And));
    let branches: Vec<Vec<Expression>> = branches.collect();
    let mut common = branches[0].clone();
    common.retain(|factor| branches.iter().all(|branch| branch.contains(factor)));
    if common.is_empty() {
        return vec![condition];
    }
    let rest = |mut branch: Vec<Expression>| {
        branch.retain(|factor| !common.contains(factor));
        Expression::new(And, branch)
    };
    let rests = Expression::new(Or, branches.into_iter().map(rest).collect());
    common.push(rests.written_as(condition.written));
    common
}
