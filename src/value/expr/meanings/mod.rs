//! What a dialect's calls mean. Each dialect has a file.
//!
//! The engine and the index files know only DuckDB's meanings. Typing spells a call of another dialect out in those, or
//! refuses it by name.

mod mysql;
mod postgres;
mod sqlite;

use super::{
    Comparison, Expr, Node, Operation,
    dialect::{Dialect, TO_DECIMAL, TO_INTEGER, TO_NUMERIC, TO_TEXT},
    subtype::Subtype,
    typing::Typer,
};
use crate::{
    base::work::limits,
    value::{Type, Value},
};

impl Dialect {
    /// For the typed operands of a comparison, or of `IN`.
    pub(super) fn prepare_comparison<L: Copy + Ord>(self, sides: &mut [Expr<L>]) -> Result<(), String> {
        let is_numeral = |own: &Expr<L>| {
            own.literal_text().is_some_and(|text| text.trim().parse::<f64>().is_ok_and(f64::is_finite))
        };
        let takes_numbers =
            |own: &Expr<L>| own.value_type == Some(Type::Text) && own.subtype == Subtype::Mixed;
        match self {
            // A `real` meets one other number as a `double precision`, but a list or a text in quotes as a `real`.
            Self::Postgres if sides.len() == 2 && sides.iter().all(|own| own.literal_text().is_none()) => {
                widen_singles(sides)
            }
            Self::Sqlite if sides.iter().any(takes_numbers) && sides.iter().any(is_numeral) => {
                return Err("comparing this column with a text that spells a number is not supported, for SQLite would take that for a number, \
                            and less than any text"
                    .to_owned());
            }
            _ => {}
        }
        Ok(())
    }
}

impl<L: Copy + Ord> Expr<L> {
    /// What a `CAST` was written of. A dialect's own way to convert may stand between the two.
    #[cfg(feature = "wire")]
    pub(crate) fn operand_of_cast(&self) -> Option<&Self> {
        let (Some(Operation::Cast(_)), [inner]) = (self.operation(), &self.arguments[..]) else {
            return None;
        };
        match inner.as_call() {
            Some((TO_INTEGER | TO_TEXT | TO_DECIMAL, [operand])) => Some(operand),
            _ => Some(inner),
        }
    }

    /// Marks a call as one that the user wrote, which so has the meaning of the dialect.
    pub(crate) fn in_dialect(mut self, dialect: Dialect) -> Self {
        if let Node::Operation(Operation::Call(callee)) = &mut self.node {
            callee.dialect = dialect;
        }
        self
    }

    fn is_float(&self) -> bool {
        self.value_type == Some(Type::Float)
    }

    /// Whether it is an integer, or a sum of them.
    fn is_whole(&self) -> bool {
        matches!(self.value_type, Some(Type::Integer | Type::Decimal { scale: 0 }))
    }

    pub(super) fn may_be_whole(&self) -> bool {
        self.is_whole() || (self.is_float() && self.subtype == Subtype::Mixed)
    }

    fn number(number: i64) -> Self {
        Self::constant(Value::Integer(number))
    }

    /// MySQL and SQLite have 1 and 0 for true and false.
    fn with_truth_as_number(self) -> Self {
        if self.value_type == Some(Type::Boolean) { self.cast_to(Type::Integer) } else { self }
    }
}

type Typed<L> = Result<Expr<L>, String>;

impl<L: Copy + Ord> Typer<'_, L> {
    pub(super) fn call_in(
        &self,
        dialect: Dialect,
        name: &'static str,
        mut arguments: Vec<Expr<L>>,
    ) -> Typed<L> {
        self.refuse_lists(&arguments)?;
        match (name, arguments.len(), dialect) {
            ("trim" | "ltrim" | "rtrim", 1, _) => arguments.push(Expr::constant(" ".into())),
            ("LIKE" | "ILIKE", 2, Dialect::Postgres | Dialect::MySql) => {
                arguments.push(Expr::constant("\\".into()))
            }
            _ => {}
        }
        match dialect {
            Dialect::DuckDb => self.call(name, arguments),
            Dialect::Postgres => self.postgres_call(name, arguments),
            Dialect::MySql => self.mysql_call(name, arguments),
            Dialect::Sqlite => self.sqlite_call(name, arguments),
        }
    }

    /// A call within the one that is being typed.
    fn inner(&self, name: &'static str, arguments: impl Into<Vec<Expr<L>>>) -> Typed<L> {
        Ok(self.call(name, arguments.into())?.folded())
    }

    /// A divisor that makes the quotient NULL where it would fail.
    fn unless_zero(&self, divisor: Expr<L>) -> Typed<L> {
        self.inner("nullif", [divisor, Expr::number(0)])
    }

    /// Makes the arguments from `first` on fail below the `least` for which the function is the database's.
    fn no_less(&self, arguments: &mut [Expr<L>], first: usize, least: i64) -> Result<(), String> {
        for argument in arguments.iter_mut().skip(first) {
            *argument = self.inner("NO LESS", [argument.clone(), Expr::number(least)])?;
        }
        Ok(())
    }

    /// A root or a logarithm that is NULL outside its domain.
    fn within_domain(&self, name: &'static str, arguments: Vec<Expr<L>>) -> Typed<L> {
        let comparison = if name == "sqrt" { Comparison::GreaterOrEqual } else { Comparison::Greater };
        let test = |own: &Expr<L>| {
            Ok(self.operation(Operation::Compare(comparison), vec![own.clone(), Expr::number(0)])?.folded())
        };
        let tests = arguments.iter().map(test).collect::<Result<_, String>>()?;
        self.only_where(self.inner(name, arguments)?, tests)
    }

    fn only_where(&self, value: Expr<L>, tests: Vec<Expr<L>>) -> Typed<L> {
        let guarded = self.operation(
            Operation::Case,
            vec![Expr::new(Operation::And, tests).folded(), value, Expr::null()],
        )?;
        limits::EXPRESSION_NODES.check(guarded.size()).map_err(|error| error.to_string())?;
        Ok(guarded)
    }

    /// A float loses its fraction, and a text all but the digits that it starts with.
    fn truncated(&self, value: Expr<L>) -> Typed<L> {
        if value.value_type != Some(Type::Text) {
            return self.inner("trunc", [value]);
        }
        self.inner("regexp_extract", [value, Expr::constant(r"^\s*[+-]?\d+".into())])
    }
}

/// Takes 32-bit floats for 64-bit ones, unless all operands are such.
fn widen_singles<L: Copy + Ord>(operands: &mut [Expr<L>]) {
    if operands.iter().any(|own| own.subtype != Subtype::Single && own.literal_text().is_none()) {
        operands
            .iter_mut()
            .filter(|own| own.subtype == Subtype::Single)
            .for_each(|own| own.subtype = Subtype::Plain);
    }
}

/// Each database spells floats in its own way.
fn refuse_spelled_floats<L: Copy + Ord>(dialect: Dialect, arguments: &[Expr<L>]) -> Result<(), String> {
    let is_spelled_otherwise =
        |own: &Expr<L>| own.is_float() && (dialect != Dialect::Sqlite || own.subtype == Subtype::Mixed);
    if arguments.iter().any(is_spelled_otherwise) { Err(dialect.differs("a float as text")) } else { Ok(()) }
}
