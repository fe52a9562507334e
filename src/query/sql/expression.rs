//! Columns, sums and literals.

use sqlparser::ast::{self, BinaryOperator, CastKind, DataType, Expr, UnaryOperator};

use super::Binder;
use crate::{
    Error, Result, limits,
    query::{draft::Expression, filter::Literal},
    text::quoted,
    value::{Decimal, Type, Value, numeral::Numeral, sum::Sum},
};

pub(super) fn unparenthesized(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

impl Binder<'_> {
    pub(super) fn column_or_sum(&self, expr: &Expr) -> Result<Expression> {
        let sum = self.sum(expr)?;
        if sum.terms.is_empty() {
            Err(self.unsupported(expr, "a constant in place of a column"))
        } else {
            Ok(sum)
        }
    }

    pub(super) fn sum(&self, expr: &Expr) -> Result<Expression> {
        let negated = |sum: Expression| sum.times(Sum::constant(Decimal::MINUS_ONE));
        let sum = match unparenthesized(expr) {
            Expr::Identifier(name) => {
                return match self.aliased(name) {
                    Some(aliased) if self.columns_called(&name.value, &self.visible).is_empty() => {
                        Ok(aliased)
                    }
                    _ => self.find_column(&name.value, &self.visible).map(Sum::of).map_err(|problem| {
                        let advice = if name.quote_style.is_some() && problem.starts_with("there is no") {
                            " (text goes in single quotes)"
                        } else {
                            ""
                        };
                        self.error_at_name(name, format!("{problem}{advice}"))
                    }),
                };
            }
            Expr::CompoundIdentifier(names) if names.len() == 2 => {
                let columns = self.columns_of(self.atom_named(&names[0])?);
                return self
                    .find_column(&names[1].value, &columns)
                    .map(Sum::of)
                    .map_err(|problem| self.error_at_name(&names[1], problem));
            }
            Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
                let exact = Numeral::parse(&digits.replace('_', "")).and_then(|numeral| numeral.decimal());
                exact.map(Sum::constant).ok_or("a constant in a sum must be a number of at most 38 digits")
            }
            Expr::UnaryOp { op: UnaryOperator::Plus, expr } => Ok(self.sum(expr)?),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => negated(self.sum(expr)?),
            Expr::BinaryOp { left, op: BinaryOperator::Plus, right } => {
                self.sum(left)?.plus(self.sum(right)?)
            }
            Expr::BinaryOp { left, op: BinaryOperator::Minus, right } => {
                let left = self.sum(left)?;
                negated(self.sum(right)?).and_then(|right| left.plus(right))
            }
            Expr::BinaryOp { left, op: BinaryOperator::Multiply, right } => {
                self.sum(left)?.times(self.sum(right)?)
            }
            other => return Err(self.unsupported_expression(other)),
        };
        // Aliases of aliases could double the terms at every step.
        let sum = sum.map_err(|why| self.error(expr, why))?;
        limits::QUERY_OPERATORS.check(sum.terms.len()).map(|()| sum)
    }

    /// The constant that `expr` spells, if it is one.
    pub(super) fn literal(&self, expr: &Expr) -> Result<Option<Literal>> {
        let number =
            |sign: &str, digits: &str| match Numeral::parse(&format!("{sign}{}", digits.replace('_', ""))) {
                Some(numeral) => Ok(Literal::Typed(numeral.value())),
                None => Err(self.error(expr, format!("{} is not a number", quoted(digits)))),
            };
        Ok(Some(match unparenthesized(expr) {
            Expr::Value(value) => match &value.value {
                ast::Value::Number(digits, _) => number("", digits)?,
                ast::Value::Boolean(boolean) => Literal::Typed(Value::Boolean(*boolean)),
                ast::Value::Null => Literal::Typed(Value::Null),
                ast::Value::SingleQuotedString(text) | ast::Value::EscapedStringLiteral(text) => {
                    Literal::Text(text.clone())
                }
                ast::Value::DollarQuotedString(text) => Literal::Text(text.value.clone()),
                _ => return Err(self.unsupported(expr, "this kind of constant")),
            },
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => match &**expr {
                Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
                    number("-", digits)?
                }
                _ => return Ok(None),
            },
            Expr::TypedString(typed) => self.typed_literal(
                expr,
                &typed.data_type,
                typed.value.value.clone().into_string().unwrap_or_default(),
            )?,
            Expr::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr: inner,
                data_type,
                format: None,
            } => match self.literal(inner)? {
                Some(Literal::Text(text)) => self.typed_literal(expr, data_type, text)?,
                _ => return Ok(None),
            },
            _ => return Ok(None),
        }))
    }

    fn typed_literal(&self, expr: &Expr, data_type: &DataType, text: String) -> Result<Literal> {
        let name = data_type
            .to_string()
            .to_lowercase()
            .replace(" with time zone", "tz")
            .replace(" without time zone", "");
        let value_type: Type = name.parse().map_err(|error| self.error(expr, error))?;
        if value_type == Type::Text {
            return Ok(Literal::Text(text));
        }
        match value_type.read(&text).and_then(|value| value_type.ordinal(&value)) {
            Some(ordinal) => Ok(Literal::Typed(value_type.value(ordinal))),
            None => Err(self.error(expr, format!("{} is not a value of type {value_type}", quoted(&text)))),
        }
    }

    pub(super) fn unsupported_expression(&self, expr: &Expr) -> Error {
        let construct = match expr {
            Expr::Function(function) => {
                let name = function.name.to_string().to_lowercase();
                let advice = match name.as_str() {
                    "count" => "`joindex count` counts the answers of an index",
                    "min" | "max" => "order by the column, and `joindex get NAME 0 -1` prints both ends",
                    "median" | "quantile" | "quantile_disc" | "quantile_cont" | "percentile_disc"
                    | "percentile_cont" => {
                        "order by the column, and use `joindex quantile` or `joindex select --quantile`"
                    }
                    "random" => "`joindex sample` and `joindex get --shuffle` read an index in random order",
                    "row_number" | "rank" => "`joindex get --positions` and `joindex rank` give positions",
                    _ => "only columns and sums of columns are",
                };
                return self.error(expr, format!("the function {name}() is not supported; {advice}"));
            }
            Expr::Subquery(_) | Expr::Exists { .. } => "a subquery".to_owned(),
            Expr::Case { .. } => "CASE".to_owned(),
            Expr::Cast { .. } => {
                return self
                    .error(expr, "CAST is not supported; --type TABLE.COLUMN=TYPE sets a column's type");
            }
            Expr::Collate { .. } => "COLLATE".to_owned(),
            Expr::BinaryOp { op, .. } => format!("the operator {op} in this place"),
            Expr::TypedString(_) | Expr::Interval(_) => {
                "arithmetic on dates, or a date in place of a column,".to_owned()
            }
            Expr::Value(_) => "a constant in place of a column".to_owned(),
            _ => format!("the expression {}", quoted(&expr.to_string())),
        };
        self.unsupported(expr, &construct)
    }
}
