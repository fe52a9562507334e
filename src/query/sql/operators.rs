//! What the binary operators of `sqlparser` are to us, and how tightly they bind.

use sqlparser::ast::BinaryOperator;

use crate::value::expr::Comparison;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Operator {
    /// As written, and for all but `^` also in the table of functions.
    pub symbol: &'static str,
    /// A higher one binds more tightly.
    pub rank: u8,
}

pub(super) fn operator(op: &BinaryOperator) -> Option<Operator> {
    use BinaryOperator::*;
    let (symbol, rank) = match op {
        StringConcat => ("||", 0),
        BitwiseAnd => ("&", 0),
        BitwiseOr => ("|", 0),
        PGBitwiseShiftLeft => ("<<", 0),
        PGBitwiseShiftRight => (">>", 0),
        Plus => ("+", 1),
        Minus => ("-", 1),
        Multiply => ("*", 2),
        Divide => ("/", 2),
        DuckIntegerDivide => ("//", 2),
        Modulo => ("%", 2),
        BitwiseXor | PGExp => ("^", 3),
        _ => return None,
    };
    Some(Operator { symbol, rank })
}

pub(super) fn is_arithmetic(op: &BinaryOperator) -> bool {
    operator(op).is_some()
}

pub(super) fn binds_tighter_than_complement(op: &BinaryOperator) -> bool {
    operator(op).is_some_and(|operator| operator.rank > 0)
}

pub(super) fn comparison(operator: &BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        BinaryOperator::Eq => Comparison::Equal,
        BinaryOperator::NotEq => Comparison::NotEqual,
        BinaryOperator::Lt => Comparison::Less,
        BinaryOperator::LtEq => Comparison::LessOrEqual,
        BinaryOperator::Gt => Comparison::Greater,
        BinaryOperator::GtEq => Comparison::GreaterOrEqual,
        _ => return None,
    })
}
