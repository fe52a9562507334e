//! Where `sqlparser` ranks an operator otherwise than DuckDB does, its tree is turned into DuckDB's.

use sqlparser::ast::{BinaryOperator, Expr, UnaryOperator};

use super::operators::{binds_tighter_than_complement, comparison};

/// `b = x IN (1, 2)` is `b = (x IN (1, 2))`, and `s LIKE 'a%' = b` is `(s LIKE 'a%') = b`. `None` for any other tree.
pub(super) fn with_comparison_outside(expr: &Expr) -> Option<Expr> {
    let (tested, pattern) = match expr {
        Expr::In { expr, .. } | Expr::Between { expr, .. } => (expr, None),
        Expr::Like { expr, pattern, .. }
        | Expr::ILike { expr, pattern, .. }
        | Expr::SimilarTo { expr, pattern, .. } => (expr, Some(pattern)),
        _ => return None,
    };
    if let Some((left, op, right)) = as_comparison(tested) {
        return Some(binary(left.clone(), op, with_operands(expr, right, pattern.map(|own| &**own))));
    }
    let (left, op, right) = as_comparison(pattern?)?;
    Some(binary(with_operands(expr, tested, Some(left)), op, right.clone()))
}

fn as_comparison(expr: &Expr) -> Option<(&Expr, &BinaryOperator, &Expr)> {
    let Expr::BinaryOp { left, op, right } = expr else { return None };
    comparison(op).map(|_| (&**left, op, &**right))
}

fn binary(left: Expr, op: &BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: Box::new(left), op: op.clone(), right: Box::new(right) }
}

fn with_operands(test: &Expr, tested: &Expr, new_pattern: Option<&Expr>) -> Expr {
    let mut test = test.clone();
    match (&mut test, new_pattern) {
        (Expr::In { expr, .. } | Expr::Between { expr, .. }, _) => **expr = tested.clone(),
        (
            Expr::Like { expr, pattern, .. }
            | Expr::ILike { expr, pattern, .. }
            | Expr::SimilarTo { expr, pattern, .. },
            Some(new_pattern),
        ) => (**expr, **pattern) = (tested.clone(), new_pattern.clone()),
        _ => {}
    }
    test
}

/// Whether an operand has a `~` that takes in the operator after it, as `~x + 1` is `~(x + 1)`.
pub(super) fn takes_in(operand: &Expr, op: &BinaryOperator) -> bool {
    match operand {
        Expr::UnaryOp { op: UnaryOperator::BitwiseNot, .. } => binds_tighter_than_complement(op),
        Expr::UnaryOp { op: UnaryOperator::Minus | UnaryOperator::Plus, expr } => takes_in(expr, op),
        _ => false,
    }
}

/// For an operand that [`takes_in`] the operator.
pub(super) fn extended(operand: &Expr, op: &BinaryOperator, right: &Expr) -> Expr {
    match operand {
        Expr::UnaryOp { op: UnaryOperator::BitwiseNot, expr: left } => {
            let inner = binary(Expr::clone(left), op, right.clone());
            Expr::UnaryOp { op: UnaryOperator::BitwiseNot, expr: Box::new(inner) }
        }
        Expr::UnaryOp { op: sign, expr } => {
            Expr::UnaryOp { op: *sign, expr: Box::new(extended(expr, op, right)) }
        }
        other => other.clone(),
    }
}
