//! The part of a filter that the database can be given, because it means the same there.
//!
//! That is comparisons of a column with constants, under `AND`, `OR` and `NOT`. joindex still applies all of the filter itself.

use std::sync::Arc;

use super::driver::{Column, identifier, literal};
use crate::value::{
    Type, Value,
    expr::{
        Comparison, Expr, Operation, collation::Collation, datum::Datum, dialect::Dialect, typing::Slots,
    },
};

/// A larger condition could pass a limit of the database.
const MOST_NODES: usize = 500;
const MOST_LISTED: usize = 10_000;

type Comparable<'a> = (&'a Column, Option<&'a Arc<Collation>>);

pub(super) struct Filters<'a> {
    pub dialect: Dialect,
    /// The filter is in this one.
    pub query_dialect: Dialect,
    /// `None` for one that must not be compared there.
    pub column: &'a dyn Fn(usize) -> Option<Comparable<'a>>,
}

impl Filters<'_> {
    /// SQL that is true wherever the filter is.
    pub(super) fn implied_by(&self, filter: &Expr<usize>) -> Option<String> {
        let operands = filter.arguments.iter().map(|operand| self.implied_by(operand));
        match filter.operation() {
            _ if filter.size() > MOST_NODES => None,
            Some(Operation::And) => joined(operands.flatten().collect(), " AND "),
            Some(Operation::Or) => joined(operands.collect::<Option<_>>()?, " OR "),
            _ => self.exactly(filter),
        }
    }

    fn exactly(&self, condition: &Expr<usize>) -> Option<String> {
        if let Some(at) = condition.as_leaf() {
            let (column, _) = (self.column)(at)?;
            return (column.value_type == Some(Type::Boolean))
                .then(|| identifier(&column.name, self.dialect));
        }
        let operands =
            || condition.arguments.iter().map(|operand| self.exactly(operand)).collect::<Option<_>>();
        match (condition.operation()?, &condition.arguments[..]) {
            (Operation::And, _) => joined(operands()?, " AND "),
            (Operation::Or, _) => joined(operands()?, " OR "),
            (Operation::Not, [inner]) => Some(format!("(NOT {})", self.exactly(inner)?)),
            (Operation::IsNull, [tested]) => {
                let (column, _) = (self.column)(tested.as_leaf()?)?;
                column.compares_alike.then(|| format!("({} IS NULL)", identifier(&column.name, self.dialect)))
            }
            (&Operation::Compare(comparison), [left, right]) if left.is_closed() => {
                self.compared(right, comparison.flipped(), left)
            }
            (&Operation::Compare(comparison), [left, right]) => self.compared(left, comparison, right),
            (Operation::InList, [sought, items @ ..]) if items.len() <= MOST_LISTED => {
                let column = self.compared_column(sought, false)?;
                let items = items.iter().map(|item| self.constant(item, column)).collect::<Option<_>>()?;
                Some(format!("({} IN {})", identifier(&column.name, self.dialect), joined(items, ", ")?))
            }
            _ => None,
        }
    }

    fn compared(&self, left: &Expr<usize>, comparison: Comparison, right: &Expr<usize>) -> Option<String> {
        let operator = match comparison {
            Comparison::Equal => "=",
            Comparison::NotEqual => "<>",
            Comparison::Less => "<",
            Comparison::LessOrEqual => "<=",
            Comparison::Greater => ">",
            Comparison::GreaterOrEqual => ">=",
            Comparison::Same => return None,
        };
        let column = self.compared_column(left, comparison.is_order())?;
        Some(format!(
            "({} {operator} {})",
            identifier(&column.name, self.dialect),
            self.constant(right, column)?
        ))
    }

    /// Text is only tested for equality, and only under its own collation.
    fn compared_column(&self, operand: &Expr<usize>, is_order: bool) -> Option<&Column> {
        let (operand, collation) = without_key(operand);
        let (column, own) = (self.column)(operand.as_leaf()?)?;
        let is_own_equality = match (collation, own) {
            (Some(collation), Some(own)) => Arc::ptr_eq(collation, own),
            (Some(_), None) => false,
            (None, own) => own.is_none_or(|own| !own.traits.is_loose),
        };
        (column.compares_alike && is_own_equality && !(is_order && column.value_type == Some(Type::Text)))
            .then_some(column)
    }

    fn constant(&self, operand: &Expr<usize>, column: &Column) -> Option<String> {
        let (operand, _) = without_key(operand);
        let (wanted, closed) = (column.value_type?, operand.is_closed().then_some(operand)?);
        let typed = closed.clone().typed(&mut Slots { text: "", types: &[] }).ok()?;
        let datum = match typed.as_constant()? {
            Value::Text(text) if wanted != Type::Text => self.query_dialect.read(text, wanted)?,
            value => Datum::owning(value),
        };
        let text = datum.value().to_string();
        // Infinite dates, years before the common era and the like are spelled otherwise there.
        let is_plain_day = || text.find('-') == Some(4) && !text.starts_with("0000");
        match (wanted, datum.value()) {
            (Type::Boolean, Value::Boolean(_)) | (Type::Integer, Value::Integer(_)) => Some(text),
            (Type::Decimal { .. }, Value::Integer(_) | Value::Decimal(_)) => Some(text),
            (Type::Date, Value::Date(_)) if is_plain_day() => Some(format!("DATE '{text}'")),
            (Type::Timestamp { utc, .. }, value @ (Value::Date(_) | Value::Timestamp(_)))
                if is_plain_day() =>
            {
                let time = Some(wanted.cast(value)).filter(|time| !time.is_null())?;
                Some(format!("{} '{time}'", if utc { "TIMESTAMPTZ" } else { "TIMESTAMP" }))
            }
            // The database's encoding may lack any other character.
            (Type::Text, Value::Text(text)) if text.is_ascii() && !text.contains('\0') => {
                Some(literal(text, self.dialect))
            }
            _ => None,
        }
    }
}

fn without_key(operand: &Expr<usize>) -> (&Expr<usize>, Option<&Arc<Collation>>) {
    match (operand.operation(), &operand.arguments[..]) {
        (Some(Operation::Collate(collating)), [text]) => (text, Some(&collating.collation)),
        _ => (operand, None),
    }
}

fn joined(parts: Vec<String>, separator: &str) -> Option<String> {
    (!parts.is_empty()).then(|| format!("({})", parts.join(separator)))
}
