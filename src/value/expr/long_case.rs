//! A long `CASE` that compares one value with constants, as a binary search.
//!
//! ```sql
//! CASE k WHEN 1 THEN a WHEN 2 THEN b WHEN 3 THEN c WHEN 4 THEN d ELSE e END
//! -- is evaluated as
//! CASE WHEN k <= 2 THEN CASE k WHEN 1 THEN a WHEN 2 THEN b ELSE e END
//!      ELSE CASE k WHEN 3 THEN c WHEN 4 THEN d ELSE e END END
//! ```

use std::cmp::Ordering;

use super::{Comparison, Expr, Node, Operation};
use crate::value::{Type, Value};

/// So many branches are tried one after another.
const MOST_IN_TURN: usize = 8;

/// A condition and its result.
type Branch<'a> = &'a [Expr<usize>; 2];

impl Expr<usize> {
    /// Makes each long `CASE` in it faster. It then has the same values and failures.
    pub(crate) fn search_long_cases(&mut self) {
        self.arguments.iter_mut().for_each(Self::search_long_cases);
        if let (Some(Operation::Case), [branches @ .., otherwise]) = (self.operation(), &self.arguments[..])
            && branches.len() > 2 * MOST_IN_TURN
            && let Some(branches) = in_searchable_order(branches.as_chunks().0)
        {
            *self = self.search(&branches, otherwise);
        }
    }

    /// A `CASE` of the same type as this one.
    fn search(&self, branches: &[Branch<'_>], otherwise: &Self) -> Self {
        let arguments = if branches.len() <= MOST_IN_TURN {
            branches.iter().copied().flatten().chain([otherwise]).cloned().collect()
        } else {
            let (early, late) = branches.split_at(branches.len() / 2);
            let [last_condition, _] = early[early.len() - 1];
            let mut is_early = last_condition.clone();
            if is_early.operation() == Some(&Operation::Compare(Comparison::Equal)) {
                is_early.node = Node::Operation(Operation::Compare(Comparison::LessOrEqual));
            }
            vec![is_early, self.search(early, otherwise), self.search(late, otherwise)]
        };
        let Self { node, value_type, subtype, written, .. } = self;
        Self {
            node: node.clone(),
            arguments,
            value_type: *value_type,
            subtype: *subtype,
            collated: None,
            written: written.clone(),
        }
    }
}

/// The branches, if all are equalities, which then ascend, or if each condition implies the next.
fn in_searchable_order(branches: &[[Expr<usize>; 2]]) -> Option<Vec<Branch<'_>>> {
    let (value, comparison, _) = branches.first()?[0].as_comparison()?;
    let mut with_constants: Vec<(Value<'_>, Branch<'_>)> = Vec::new();
    for branch in branches {
        let (own_value, own_comparison, constant) = branch[0].as_comparison()?;
        let constant = constant.as_constant()?;
        // Two exact numbers may equal one float, and the other way round.
        let are_alike = (constant.value_type()? == Type::Float) == (value.column_type() == Type::Float);
        if own_value != value || own_comparison != comparison || !are_alike {
            return None;
        }
        with_constants.push((constant, branch));
    }
    let order = |(a, _): &(Value<'_>, _), (b, _): &(Value<'_>, _)| a.compare(b).unwrap_or(Ordering::Equal);
    let is_searchable = match comparison {
        Comparison::Equal => {
            // The sort is stable, so of equal constants the first stays.
            with_constants.sort_by(order);
            with_constants.dedup_by(|later, earlier| order(later, earlier).is_eq());
            true
        }
        Comparison::Less | Comparison::LessOrEqual => with_constants.is_sorted_by(|a, b| order(a, b).is_le()),
        Comparison::Greater | Comparison::GreaterOrEqual => {
            with_constants.is_sorted_by(|a, b| order(a, b).is_ge())
        }
        Comparison::NotEqual | Comparison::Same => false,
    };
    is_searchable.then(|| with_constants.into_iter().map(|(_, branch)| branch).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_takes_the_branch_that_comes_first() {
        let number = |number: i64| Expr::constant(Value::Integer(number));
        type ConstantOfBranch = fn(i64) -> i64;
        let lists: [(_, ConstantOfBranch, _); 5] = [
            (Comparison::Equal, |at| at * 7 % 30, true),
            (Comparison::Less, |at| at / 2, true),
            (Comparison::GreaterOrEqual, |at| 30 - at, true),
            (Comparison::LessOrEqual, |at| at * 7 % 30, false),
            (Comparison::NotEqual, |at| at, false),
        ];
        for (comparison, constant, is_searchable) in lists {
            let value = Expr::leaf(0).with_type(Some(Type::Integer));
            let condition = |at: i64| {
                Expr::new(Operation::Compare(comparison), vec![value.clone(), number(constant(at))])
            };
            let arguments = (0..40).flat_map(|at| [condition(at), number(at)]).chain([number(-1)]);
            let case = Expr::new(Operation::Case, arguments.collect()).with_type(Some(Type::Integer));
            let mut search = case.clone();
            search.search_long_cases();
            assert_eq!(search != case, is_searchable);
            for value in (-15..45).map(Value::Integer).chain([Value::Null]) {
                let result = |expression: &Expr<usize>| {
                    expression.cell(&|_| value).ok().map(|own| own.value().to_string())
                };
                assert_eq!(result(&search), result(&case), "{comparison:?} of {value}");
            }
        }
    }
}
