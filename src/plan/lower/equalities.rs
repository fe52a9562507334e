//! The equalities that join tables, as classes of expressions that must all be equal.

use crate::{query::statement::Expression, value::expr::Comparison};

#[derive(Clone)]
pub(crate) struct Class {
    /// Each lies within one source.
    pub sides: Vec<Expression>,
    pub nulls_match: bool,
}

/// The sides of a condition that joins, and whether it takes NULL for equal to NULL.
pub(crate) fn as_join(condition: &Expression) -> Option<(&Expression, &Expression, bool)> {
    let (left, comparison @ (Comparison::Equal | Comparison::Same), right) = condition.as_comparison()?
    else {
        return None;
    };
    let are_columns = left.as_leaf().is_some() && right.as_leaf().is_some() && left != right;
    (left.only_source()? != right.only_source()? || are_columns).then_some((
        left,
        right,
        comparison == Comparison::Same,
    ))
}

pub(crate) fn classes(conditions: &[Expression]) -> Vec<Class> {
    let mut classes: Vec<Class> = Vec::new();
    for (left, right, nulls_match) in conditions.iter().filter_map(as_join) {
        let mut merged = Class { sides: Vec::new(), nulls_match };
        for class in classes.extract_if(.., |class| class.sides.contains(left) || class.sides.contains(right))
        {
            merged.sides.extend(class.sides);
            merged.nulls_match &= class.nulls_match;
        }
        for side in [left, right] {
            if !merged.sides.contains(side) {
                merged.sides.push(side.clone());
            }
        }
        merged.sides.sort_by_key(|side| (side.only_source(), side.as_leaf()));
        classes.push(merged);
    }
    classes
}
