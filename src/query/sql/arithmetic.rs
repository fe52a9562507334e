//! Chains of arithmetic operators. `sqlparser` ranks some of them otherwise than DuckDB does, so each chain is
//! taken apart and grouped again.

use std::borrow::Cow;

use sqlparser::ast::{BinaryOperator, Expr};

use super::{
    Binder,
    interval::Term,
    operators::{Operator, is_arithmetic, operator},
    precedence::{extended, takes_in},
};
use crate::{
    base::{error::Result, work::limits},
    query::statement::Expression,
    value::{Value, expr::Written},
};

/// A longer run of one associative operator becomes a balanced tree, which needs no deep stack.
const LONGEST_RUN: usize = 32;

/// Operands, with an operator between each two.
#[derive(Default)]
struct Chain<'e> {
    operands: Vec<Cow<'e, Expr>>,
    operators: Vec<Operator>,
}

impl<'e> Chain<'e> {
    /// `before` is the operator in front of the expression, unless it comes first.
    fn append(&mut self, before: Option<&BinaryOperator>, expr: &'e Expr) {
        match (expr, before, self.operands.last_mut()) {
            (Expr::BinaryOp { left, op, right }, ..) if is_arithmetic(op) => {
                self.append(before, left);
                self.append(Some(op), right);
            }
            (_, Some(op), Some(last)) if takes_in(last, op) => *last = Cow::Owned(extended(last, op, expr)),
            _ => {
                self.operators.extend(before.and_then(operator));
                self.operands.push(Cow::Borrowed(expr));
            }
        }
    }
}

impl Binder<'_> {
    pub(super) fn arithmetic(&mut self, expr: &Expr) -> Result<Term> {
        let mut chain = Chain::default();
        chain.append(None, expr);
        for operator in &mut chain.operators {
            operator.rank = self.rank_of(operator.symbol, operator.rank);
            if let Some(problem) = self.foreign_operator(operator.symbol) {
                self.refuse_expression(expr, problem);
            }
        }
        let operands: Vec<&Expr> = chain.operands.iter().map(|operand| &**operand).collect();
        let term = self.grouped(&operands, &chain.operators)?;
        let Term::Value(expression) = &term else { return Ok(term) };
        expression.check_size()?;
        Ok(match expression.as_call() {
            // Programs that write every key as a sum rely on `1 * x` being the column itself, of whatever type.
            Some(("*", [one, column]))
                if one.as_constant() == Some(Value::Integer(1)) && column.as_leaf().is_some() =>
            {
                Term::Value(column.clone())
            }
            _ => term,
        })
    }

    fn grouped(&mut self, operands: &[&Expr], operators: &[Operator]) -> Result<Term> {
        let Some(lowest) = operators.iter().map(|operator| operator.rank).min() else {
            return self.term(operands[0]);
        };
        let splits: Vec<usize> = (0..operators.len()).filter(|&at| operators[at].rank == lowest).collect();
        let mut terms = Vec::new();
        let mut start = 0;
        for end in splits.iter().copied().chain([operators.len()]) {
            terms.push(self.grouped(&operands[start..=end], &operators[start..end])?);
            start = end + 1;
        }
        let symbols: Vec<&'static str> = splits.iter().map(|&at| operators[at].symbol).collect();
        if let Some(tree) = balanced(&terms, &symbols) {
            return Ok(Term::Value(tree));
        }
        let mut result = terms.remove(0);
        for (at, (term, symbol)) in terms.into_iter().zip(symbols).enumerate() {
            let end = splits.get(at + 1).copied().unwrap_or(operators.len());
            let written = self.written_chain(&operands[..=end], &operators[..end]);
            result = match result.combined(if symbol == "^" { "pow" } else { symbol }, term) {
                Term::Value(expression) => {
                    Term::Value(expression.in_dialect(self.dialect).written_as(written))
                }
                interval => interval,
            };
            limits::EXPRESSION_DEPTH.check(at)?;
        }
        Ok(result)
    }

    fn written_chain(&self, operands: &[&Expr], operators: &[Operator]) -> Written {
        if operands.len() > LONGEST_RUN {
            return Written::default();
        }
        let rest = operators
            .iter()
            .zip(&operands[1..])
            .map(|(operator, operand)| format!(" {} {operand}", operator.symbol));
        let printed = [operands[0].to_string()].into_iter().chain(rest).collect();
        self.tokens.written(printed, sqlparser::ast::Spanned::span(operands[0]).start)
    }
}

fn balanced(terms: &[Term], symbols: &[&'static str]) -> Option<Expression> {
    let associative = |symbol: &'static str| if symbol == "-" { "+" } else { symbol };
    let operator = associative(symbols[0]);
    let is_one_run = ["+", "*", "||", "&", "|"].contains(&operator)
        && symbols.iter().all(|&own| associative(own) == operator);
    if terms.len() <= LONGEST_RUN || !is_one_run {
        return None;
    }
    let operand = |(term, &symbol): (&Term, &&str)| match term {
        Term::Value(value) if symbol == "-" => Some(Expression::call("-", vec![value.clone()])),
        Term::Value(value) => Some(value.clone()),
        Term::Interval(_) => None,
    };
    let operands = terms.iter().zip([&operator].into_iter().chain(symbols)).map(operand);
    Some(Expression::balanced(operator, operands.collect::<Option<_>>()?))
}
