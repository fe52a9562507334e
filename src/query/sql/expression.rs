//! From `sqlparser`'s expressions to ours.

use sqlparser::ast::{
    self, BinaryOperator, CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArguments, InTarget, Spanned, UnaryOperator,
};

use super::{
    Binder,
    interval::Term,
    operators::{comparison, is_arithmetic},
    precedence::with_comparison_outside,
    syntax::parameter_number,
};
use crate::{
    base::{
        error::Result,
        text::{quoted, shortened},
        work::limits,
    },
    query::statement::Expression,
    value::{
        Type, Value,
        expr::{Comparison, Operation, Written, cast::Cast, datum::Datum, dialect::Dialect, typing::Slots},
        numeral::Numeral,
    },
};

/// `None` if an argument is named or is `*`.
pub(super) fn plain_arguments(function: &Function) -> Option<Vec<&Expr>> {
    if let FunctionArguments::List(list) = &function.args { unnamed(&list.args) } else { None }
}

pub(super) fn unnamed(arguments: &[FunctionArg]) -> Option<Vec<&Expr>> {
    let plain = |argument| {
        if let &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expr)) = argument { Some(expr) } else { None }
    };
    arguments.iter().map(plain).collect()
}

pub(super) fn unparenthesized(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// The operands of a chain of one operator, in written order.
fn chain<'e>(expr: &'e Expr, operator: &BinaryOperator) -> Vec<&'e Expr> {
    let mut operands = Vec::new();
    let mut pending = vec![expr];
    while let Some(expr) = pending.pop() {
        match unparenthesized(expr) {
            Expr::BinaryOp { left, op, right } if op == operator => pending.extend([&**right, &**left]),
            operand => operands.push(operand),
        }
    }
    operands
}

impl Binder<'_> {
    pub(super) fn expression(&mut self, expr: &Expr) -> Result<Expression> {
        match self.term(expr)? {
            Term::Value(expression) => Ok(expression),
            interval => Ok(interval.into_value().written_as(self.written(expr))),
        }
    }

    pub(super) fn expressions<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Expression>> {
        exprs.into_iter().map(|expr| self.expression(expr)).collect()
    }

    pub(super) fn written(&self, expr: &Expr) -> Written {
        self.tokens.written(expr.to_string(), expr.span().start)
    }

    pub(super) fn value_of(&self, expression: &Expression) -> Result<Option<Datum<'static>>> {
        if !expression.is_closed() {
            return Ok(None);
        }
        let typed = expression.renamed(|_| 0).typed(&mut Slots { text: self.text, types: &[] })?;
        let value = typed.cell(&|_| Value::Null).map_err(|failure| failure.located(self.text))?;
        Ok(Some(Datum::owning(value.value())))
    }

    /// An expression, or an interval, which only some operators take.
    pub(super) fn term(&mut self, expr: &Expr) -> Result<Term> {
        let expr = unparenthesized(expr);
        let term = match expr {
            Expr::Value(value) => return self.literal(value).map(Term::Value),
            Expr::BinaryOp { op, .. } if is_arithmetic(op) => self.arithmetic(expr)?,
            Expr::Interval(interval) => self.interval(interval)?,
            Expr::Cast { expr: text, data_type: DataType::Interval { .. }, .. } => {
                self.interval_of_text(text)?
            }
            Expr::UnaryOp { op: UnaryOperator::Minus, expr: inner } => self.term(inner)?.negated(),
            _ => Term::Value(self.unwritten(with_comparison_outside(expr).as_ref().unwrap_or(expr))?),
        };
        Ok(match term {
            Term::Value(expression) => {
                limits::EXPRESSION_DEPTH.check(expression.depth())?;
                Term::Value(expression.written_as(self.written(expr)))
            }
            interval => interval,
        })
    }

    fn unwritten(&mut self, expr: &Expr) -> Result<Expression> {
        let is = |value: bool, inner: Expression| {
            let truth = Expression::new(Operation::Cast(Cast::to(Type::Boolean)), vec![inner]);
            truth.compared(Comparison::Same, Expression::constant(value.into()))
        };
        if let Some(result) = self.system_call(expr)? {
            return Ok(result);
        }
        Ok(match expr {
            _ if let Some(problem) = self.foreign_meaning(expr) => self.refuse_expression(expr, problem),
            Expr::Identifier(name) => self.column(None, name)?,
            Expr::CompoundIdentifier(names) if names.len() > 1 => self.dotted_name(names)?,
            Expr::BinaryOp { left, op, right } => self.binary(expr, left, op, right)?,
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => self.expression(expr)?.negated(),
            Expr::UnaryOp { op: UnaryOperator::Plus, expr } => self.call("+", [&**expr])?,
            Expr::UnaryOp { op: UnaryOperator::BitwiseNot, expr } => self.call("~", [&**expr])?,
            Expr::IsNull(inner) | Expr::IsUnknown(inner) => self.expression(inner)?.null_test(),
            Expr::IsNotNull(inner) | Expr::IsNotUnknown(inner) => {
                self.expression(inner)?.null_test().negated()
            }
            Expr::IsTrue(inner) => is(true, self.expression(inner)?),
            Expr::IsNotTrue(inner) => is(true, self.expression(inner)?).negated(),
            Expr::IsFalse(inner) => is(false, self.expression(inner)?),
            Expr::IsNotFalse(inner) => is(false, self.expression(inner)?).negated(),
            Expr::IsNotDistinctFrom(left, right) => self.compare(left, Comparison::Same, right)?,
            Expr::IsDistinctFrom(left, right) => self.compare(left, Comparison::Same, right)?.negated(),
            Expr::Between { expr: inner, negated, low, high } => {
                let ends = [(Comparison::GreaterOrEqual, &**low), (Comparison::LessOrEqual, &**high)];
                let end = |(comparison, end)| {
                    Ok(self.compare(inner, comparison, end)?.written_as(self.written(expr)))
                };
                let both = Expression::new(Operation::And, ends.into_iter().map(end).collect::<Result<_>>()?);
                both.check_size()?;
                both.negated_if(*negated)
            }
            Expr::In { expr, target: InTarget::List(items), negated, .. } => {
                self.in_list(expr, items)?.negated_if(*negated)
            }
            Expr::In { expr, target: InTarget::Subquery(query), negated, .. } => {
                self.in_subquery(expr, query)?.negated_if(*negated)
            }
            Expr::AnyOp { left, compare_op, right, .. } | Expr::AllOp { left, compare_op, right }
                if let (Expr::Subquery(query), Some(comparison)) = (&**right, comparison(compare_op)) =>
            {
                // A comparison holds with any row unless its opposite holds with all.
                let is_any = matches!(expr, Expr::AnyOp { .. });
                let with_all = match if is_any { comparison.opposite() } else { comparison } {
                    Comparison::NotEqual => return Ok(self.in_subquery(left, query)?.negated_if(!is_any)),
                    other => self.compared_with_all(expr, left, other, query)?,
                };
                with_all.negated_if(is_any)
            }
            Expr::AnyOp { left, compare_op, right, .. } | Expr::AllOp { left, compare_op, right }
                if let Some(comparison) = comparison(compare_op) =>
            {
                let is_any = matches!(expr, Expr::AnyOp { .. });
                let with_any = if is_any { comparison } else { comparison.opposite() };
                self.compared_with_any_item(left, with_any, right)?.negated_if(!is_any)
            }
            Expr::Exists { subquery, negated } => {
                self.exists(subquery)?.written_as(self.written(expr)).negated_if(*negated)
            }
            Expr::Like { negated, any: false, expr: text, pattern, escape_char }
            | Expr::ILike { negated, any: false, expr: text, pattern, escape_char } => {
                let name = if matches!(expr, Expr::Like { .. }) { "LIKE" } else { "ILIKE" };
                self.call(name, [&**text, pattern].into_iter().chain(escape_char.as_deref()))?
                    .negated_if(*negated)
            }
            Expr::SimilarTo { negated, expr, pattern, escape_char: None } => {
                self.call("regexp_full_match", [&**expr, pattern])?.negated_if(*negated)
            }
            Expr::Case { operand, conditions, else_result, .. } => {
                let mut arguments = Vec::new();
                for branch in conditions {
                    let condition = match operand {
                        Some(operand) => self.compare(operand, Comparison::Equal, &branch.condition)?,
                        None => self.expression(&branch.condition)?,
                    };
                    let result = self.result_of_case(&condition, &branch.result)?;
                    arguments.extend([condition, result]);
                }
                arguments.push(
                    else_result.as_ref().map_or(Ok(Expression::null()), |result| self.expression(result))?,
                );
                let case = Expression::new(Operation::Case, arguments);
                case.check_size().map(|()| case)?
            }
            Expr::Cast { kind, expr: inner, data_type, format: None } => {
                let inner = self.expression(inner)?;
                self.cast(expr, inner, data_type, matches!(kind, CastKind::TryCast | CastKind::SafeCast))
            }
            Expr::TypedString(typed) => {
                let text = self.literal(&typed.value)?;
                self.cast(expr, text, &typed.data_type, false)
            }
            Expr::Collate { expr: text, collation } => self.collate(expr, text, collation)?,
            _ => self.function(expr)?,
        })
    }

    fn binary(&mut self, expr: &Expr, left: &Expr, op: &BinaryOperator, right: &Expr) -> Result<Expression> {
        use BinaryOperator::*;
        let (name, is_negated) = match op {
            And => return Ok(Expression::new(Operation::And, self.expressions(chain(expr, op))?)),
            Or => return Ok(Expression::new(Operation::Or, self.expressions(chain(expr, op))?)),
            _ if self.is_null_safe_equality(op) => return self.compare(left, Comparison::Same, right),
            PGRegexMatch | PGRegexNotMatch => ("regexp_matches", *op == PGRegexNotMatch),
            PGRegexIMatch | PGRegexNotIMatch => {
                let mut arguments = self.expressions([left, right])?;
                arguments.push(Expression::constant("i".into()));
                let matches = self.written_call(Expression::call("regexp_matches", arguments));
                return Ok(matches.negated_if(*op == PGRegexNotIMatch));
            }
            PGLikeMatch | PGNotLikeMatch => ("LIKE", *op == PGNotLikeMatch),
            PGILikeMatch | PGNotILikeMatch => ("ILIKE", *op == PGNotILikeMatch),
            _ => match comparison(op) {
                Some(comparison) => return self.compare(left, comparison, right),
                None => {
                    return Ok(self.refuse_expression(expr, format!("the operator {op} is not supported")));
                }
            },
        };
        Ok(self.call(name, [left, right])?.negated_if(is_negated))
    }

    pub(super) fn call<'e>(
        &mut self,
        name: &'static str,
        arguments: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Expression> {
        let arguments = self.expressions(arguments)?;
        Ok(self.written_call(Expression::call(name, arguments)))
    }

    pub(super) fn compare(
        &mut self,
        left: &Expr,
        comparison: Comparison,
        right: &Expr,
    ) -> Result<Expression> {
        if let (Expr::Tuple(lefts), Expr::Tuple(rights)) = (unparenthesized(left), unparenthesized(right))
            && lefts.len() == rights.len()
        {
            return match self.dialect {
                Dialect::DuckDb => self.compare_rows(lefts, comparison, rights),
                _ => self.compare_standard_rows(lefts, comparison, rights),
            };
        }
        Ok(match (self.term(left)?, self.term(right)?) {
            (Term::Value(left), Term::Value(right)) => self.compared(left, comparison, right),
            (left, right) => Term::compared(left, comparison, right),
        })
    }

    /// Rows compare by their first fields that differ. As in DuckDB, a NULL field is greater than any other.
    fn compare_rows(
        &mut self,
        lefts: &[Expr],
        comparison: Comparison,
        rights: &[Expr],
    ) -> Result<Expression> {
        let all = |operands| Expression::new(Operation::And, operands);
        let any = |operands| Expression::new(Operation::Or, operands);
        let mut pairs = Vec::new();
        for (left, right) in self.expressions(lefts)?.into_iter().zip(self.expressions(rights)?) {
            let mut pair = [left, right];
            self.make_comparable(&mut pair, comparison.is_order());
            pairs.push(<(_, _)>::from(pair));
        }
        if matches!(comparison, Comparison::Equal | Comparison::Same | Comparison::NotEqual) {
            let same = pairs.into_iter().map(|(left, right)| left.compared(Comparison::Same, right));
            return Ok(all(same.collect()).negated_if(comparison == Comparison::NotEqual));
        }
        if matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual) {
            pairs.iter_mut().for_each(|(left, right)| std::mem::swap(left, right));
        }
        let mut rest = Expression::constant(comparison.accepts(std::cmp::Ordering::Equal).into());
        for (lesser, greater) in pairs.into_iter().rev() {
            let only_greater_is_null =
                all(vec![lesser.clone().null_test().negated(), greater.clone().null_test()]);
            let is_less = lesser.clone().compared(Comparison::Less, greater.clone());
            let is_less = Expression::new(Operation::Coalesce, vec![is_less, only_greater_is_null]);
            rest = any(vec![is_less, all(vec![lesser.compared(Comparison::Same, greater), rest])]);
            rest.check_size()?;
        }
        Ok(rest)
    }

    fn in_list(&mut self, sought: &Expr, items: &[Expr]) -> Result<Expression> {
        // A short list stays an `OR`, which can be split into parts if it reads several tables.
        const LONGEST_LIST_OF_COMPARISONS: usize = 64;
        if let Expr::Tuple(fields) = unparenthesized(sought) {
            let mut rows = vec![fields];
            for item in items {
                match unparenthesized(item) {
                    Expr::Tuple(own) if own.len() == fields.len() => rows.push(own),
                    _ => break,
                }
            }
            // In a set of rows, NULL equals NULL, as only DuckDB has it.
            if items.len() > LONGEST_LIST_OF_COMPARISONS
                && rows.len() > items.len()
                && self.dialect == Dialect::DuckDb
            {
                let arguments = self.expressions(rows.into_iter().flatten())?;
                arguments[..fields.len()]
                    .iter()
                    .for_each(|own| self.refuse_if_loose(own, "a long list of rows"));
                return Ok(Expression::new(Operation::InRows(fields.len()), arguments));
            }
            let choices = items.iter().map(|item| self.compare(sought, Comparison::Equal, item));
            return Ok(Expression::new(Operation::Or, choices.collect::<Result<_>>()?));
        }
        let operands = self.expressions([sought].into_iter().chain(items))?;
        Ok(self.among(operands))
    }

    fn literal(&mut self, literal: &ast::ValueWithSpan) -> Result<Expression> {
        let place = literal.span.start.into();
        let written = Written { text: Some(literal.to_string().into()), place };
        let value = match &literal.value {
            ast::Value::Number(digits, _) => {
                let number = Numeral::parse(&digits.replace('_', "")).map(|numeral| numeral.value());
                let number = number
                    .ok_or_else(|| self.error(literal, format!("{} is not a number", quoted(digits))))?;
                return Ok(self.number(digits, number).written_as(written));
            }
            ast::Value::Boolean(boolean) => Value::Boolean(*boolean),
            ast::Value::Null => Value::Null,
            ast::Value::SingleQuotedString(text) => Value::Text(text),
            ast::Value::DollarQuotedString(text) => Value::Text(&text.value),
            ast::Value::Placeholder(name) if let Some(number) = parameter_number(name) => {
                let Some(values) = &self.given.parameters else {
                    return Ok(
                        Expression::new(Operation::Parameter(number - 1), Vec::new()).written_as(written)
                    );
                };
                values[number - 1].value()
            }
            other => {
                self.refuse(
                    place,
                    format!("the constant {} is not supported", shortened(&other.to_string())),
                );
                Value::Null
            }
        };
        Ok(Expression::constant(value).written_as(written))
    }
}
