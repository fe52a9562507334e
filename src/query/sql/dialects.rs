//! What another dialect changes before there are types: constants, names, operators, casts and comparisons of rows.
//!
//! `value::expr::meanings` has what depends on types.

use sqlparser::ast::{BinaryOperator, DataType, Expr, SelectItem, UnaryOperator};

use super::{Binder, expression::unparenthesized, operators::comparison, system};
use crate::{
    base::{error::Result, text::shortened},
    query::statement::Expression,
    value::{
        Binary, Type, Value,
        expr::{
            Comparison, Operation,
            cast::Cast,
            collation::Collated,
            dialect::{Dialect, TO_DECIMAL, TO_INTEGER, TO_NUMERIC, TO_TEXT},
            literals::bytes_in_hex,
            subtype::Subtype,
        },
        print::usual_uuid,
    },
};

impl Binder<'_> {
    /// Our name for the function that the dialect calls so.
    pub(super) fn own_name<'n>(&self, name: &'n str, arguments: usize) -> &'n str {
        match (self.dialect, name, arguments) {
            (Dialect::MySql, "length", _) => "octet_length",
            (Dialect::MySql, "log", 1) => "ln",
            (Dialect::MySql, "std" | "stddev", _) => "stddev_pop",
            (Dialect::MySql, "variance", _) => "var_pop",
            (Dialect::Sqlite, "iif", _) => "if",
            _ => name,
        }
    }

    /// PostgreSQL calls an output by its function, so that `t.count` reads a subquery's `count(*)`.
    pub(super) fn implied_alias(&self, expr: &Expr) -> Option<String> {
        fn name_in(expr: &Expr) -> Option<String> {
            match expr {
                Expr::Identifier(name) => Some(name.value.clone()),
                Expr::CompoundIdentifier(names) => Some(names.last()?.value.clone()),
                Expr::Function(function) => Some(function.name.0.last()?.as_ident()?.value.clone()),
                Expr::Nested(inner) | Expr::Cast { expr: inner, .. } | Expr::Collate { expr: inner, .. } => {
                    name_in(inner)
                }
                Expr::Subquery(query) => match query.body.as_select()?.projection.first()? {
                    SelectItem::UnnamedExpr(only) => name_in(only),
                    SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.clone()),
                    _ => None,
                },
                Expr::Exists { negated: false, .. } => Some("exists".to_owned()),
                Expr::Extract { .. } => Some("extract".to_owned()),
                _ => None,
            }
        }
        let is_column = match unparenthesized(expr) {
            Expr::Identifier(name) => !system::WORDS.contains(&name.value.as_str()),
            other => matches!(other, Expr::CompoundIdentifier(_)),
        };
        if self.dialect == Dialect::Postgres && !is_column { name_in(expr) } else { None }
    }

    /// What is written here, if the dialect has it too, but means something that we lack.
    pub(super) fn foreign_meaning(&self, expr: &Expr) -> Option<String> {
        use Dialect::{MySql, Postgres, Sqlite};
        let what = match (self.dialect, expr) {
            (Postgres, Expr::SimilarTo { .. }) => "SIMILAR TO".to_owned(),
            (MySql, Expr::UnaryOp { op: UnaryOperator::BitwiseNot, .. }) => "the operator ~".to_owned(),
            (Sqlite, Expr::BinaryOp { left, op, .. })
                if comparison(op).is_some_and(Comparison::is_order)
                    && matches!(
                        &**left,
                        Expr::BinaryOp { op: BinaryOperator::Eq | BinaryOperator::NotEq, .. }
                    ) =>
            {
                "a chain of comparisons without parentheses".to_owned()
            }
            (_, Expr::Function(function)) => {
                let name = function.name.to_string().to_lowercase();
                let is_foreign = match self.dialect {
                    Postgres => name == "regexp_matches",
                    MySql => ["regexp_replace", "median"].contains(&name.as_str()),
                    Sqlite => ["strftime", "mod"].contains(&name.as_str()),
                    Dialect::DuckDb => false,
                };
                is_foreign.then(|| format!("{name}()"))?
            }
            _ => return None,
        };
        Some(self.dialect.differs(what))
    }

    /// The same for an operator of arithmetic.
    pub(super) fn foreign_operator(&self, symbol: &str) -> Option<String> {
        let is_foreign = self.dialect == Dialect::MySql && matches!(symbol, "||" | "^");
        is_foreign.then(|| self.dialect.differs(format_args!("the operator {symbol}")))
    }

    /// How tightly an operator binds in the dialect, where it has this rank in DuckDB's.
    pub(super) fn rank_of(&self, symbol: &str, rank: u8) -> u8 {
        match (self.dialect, symbol) {
            (Dialect::MySql, "|") => 0,
            (Dialect::MySql, "&") => 1,
            (Dialect::Sqlite, "||") => u8::MAX,
            _ => rank + 2,
        }
    }

    pub(super) fn is_null_safe_equality(&self, operator: &BinaryOperator) -> bool {
        self.dialect == Dialect::MySql && *operator == BinaryOperator::Spaceship
    }

    /// A number that is written with these digits.
    pub(super) fn number(&self, digits: &str, value: Value<'_>) -> Expression {
        let has_exponent = digits.contains(['e', 'E']);
        let float = || Expression::constant(digits.parse().map_or(value, Value::Float));
        match (self.dialect, value) {
            (Dialect::Sqlite, _) if has_exponent || digits.contains('.') => float(),
            (Dialect::MySql, _) if has_exponent => float(),
            (Dialect::Postgres, _)
                if (has_exponent || digits.contains('.'))
                    && let Some(decimal) = value.as_decimal() =>
            {
                Expression::constant(Value::Decimal(decimal)).with_subtype(Subtype::Decimal)
            }
            (Dialect::Postgres, Value::Integer(integer)) if i32::try_from(integer).is_ok() => {
                Expression::constant(value).with_subtype(Subtype::Narrow)
            }
            _ => Expression::constant(value),
        }
    }

    pub(super) fn cast(
        &mut self,
        expr: &Expr,
        inner: Expression,
        data_type: &DataType,
        or_null: bool,
    ) -> Expression {
        use Dialect::{DuckDb, MySql, Postgres, Sqlite};
        let written = data_type.to_string();
        let name = written.to_lowercase();
        let cast = match (self.dialect, name.as_str()) {
            (Postgres, "numeric" | "decimal") => {
                return Expression::call(TO_NUMERIC, vec![inner]).in_dialect(Postgres);
            }
            // These are read as the query is bound.
            (Postgres, "uuid" | "bytea") if inner.as_parameter().is_some() => {
                return self.without_parameters(
                    &inner,
                    if name == "uuid" { "".into() } else { Value::Binary(Binary::new(&[])) },
                );
            }
            (Postgres, "uuid") if let Some(Value::Text(text)) = inner.as_constant() => {
                return Expression::constant(usual_uuid(text).as_str().into());
            }
            (Postgres, "bytea") if let Some(bytes) = inner.as_constant().and_then(bytes_in_hex) => {
                return Expression::constant(bytes.value());
            }
            (Postgres, "oid") => Some(Cast::to(Type::Integer)),
            (Postgres, "name" | "\"char\"") => Some(Cast::to(Type::Text)),
            (Postgres | Sqlite, "float") => Some(Cast::to(Type::Float)),
            (MySql | Sqlite, "real") => Some(Cast::to(Type::Float)),
            (MySql, "decimal") => Cast::named("decimal(10,0)"),
            (MySql, "datetime") => Cast::named("timestamp(0)"),
            (MySql, "signed" | "signed integer" | "integer" | "int") => Some(Cast::to(Type::Integer)),
            (MySql, "unsigned" | "unsigned integer") => {
                Some(Cast { bounds: Some(0..=i64::MAX.into()), ..Cast::to(Type::Integer) })
            }
            (Sqlite, _) if name.contains("int") => Some(Cast::to(Type::Integer)),
            _ => Cast::named(&name),
        };
        let Some(cast) = cast else {
            return self
                .refuse_expression(expr, format!("the type {} is not supported", shortened(&written)));
        };
        // A length cuts text short, and SQLite makes a number of what is cast to any other name.
        let is_foreign = match (self.dialect, cast.to) {
            (Postgres, Type::Text) => name.contains('(') || ["char", "character"].contains(&name.as_str()),
            (MySql, Type::Text) => name.contains('('),
            // MySQL rounds a fraction of a second, and MariaDB cuts it off.
            (MySql, Type::Timestamp { .. } | Type::Time { .. }) => {
                inner.as_constant().is_none_or(|own| own.to_string().contains('.'))
            }
            (Sqlite, to) => !matches!(to, Type::Integer | Type::Float | Type::Text | Type::Binary),
            _ => false,
        };
        let text = Expression::new(Operation::Cast(Cast::to(Type::Text)), vec![inner.clone()]);
        let collated = match self.dialect {
            _ if cast.to != Type::Text => None,
            DuckDb => None,
            Postgres => self.collation_of(&text),
            MySql => self.headers.default_collation().map(Collated::implicit),
            Sqlite => inner.collation(),
        };
        let inner = match (self.dialect, cast.to) {
            _ if is_foreign => {
                return self
                    .refuse_expression(expr, self.dialect.differs(format_args!("a cast to {written}")));
            }
            (DuckDb, _) => inner,
            (dialect, Type::Integer) => Expression::call(TO_INTEGER, vec![inner]).in_dialect(dialect),
            (Postgres, Type::Decimal { .. }) => {
                Expression::call(TO_DECIMAL, vec![inner]).in_dialect(Postgres)
            }
            (dialect, Type::Text) => Expression::call(TO_TEXT, vec![inner]).in_dialect(dialect),
            _ => inner,
        };
        Expression::new(Operation::Cast(Cast { or_null, ..cast }), vec![inner]).with_collation(collated)
    }

    /// As the standard has it, rows compare by their first fields that differ, and a NULL before those leaves that unknown.
    pub(super) fn compare_standard_rows(
        &mut self,
        lefts: &[Expr],
        comparison: Comparison,
        rights: &[Expr],
    ) -> Result<Expression> {
        let mut pairs = lefts.iter().zip(rights);
        if !comparison.is_order() {
            let equality = if comparison == Comparison::Same { comparison } else { Comparison::Equal };
            let fields =
                pairs.map(|(left, right)| self.compare(left, equality, right)).collect::<Result<_>>()?;
            return Ok(Expression::new(Operation::And, fields).negated_if(comparison == Comparison::NotEqual));
        }
        let Some((left, right)) = pairs.next_back() else { return Ok(Expression::null()) };
        let strictly =
            if comparison.accepts(std::cmp::Ordering::Less) { Comparison::Less } else { Comparison::Greater };
        let mut rest = self.compare(left, comparison, right)?;
        for (left, right) in pairs.rev() {
            let tie =
                Expression::new(Operation::And, vec![self.compare(left, Comparison::Equal, right)?, rest]);
            rest = Expression::new(Operation::Or, vec![self.compare(left, strictly, right)?, tie]);
            rest.check_size()?;
        }
        Ok(rest)
    }
}
