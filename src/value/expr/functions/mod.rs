//! Functions and operators. Each overload is one row of [`table::FUNCTIONS`].

mod durations;
mod jaro;
mod likeness;
mod moments;
mod numbers;
mod packing;
mod recent_patterns;
mod table;
mod text;
mod time;
mod time_format;
mod zones;

use std::{borrow::Cow, fmt, sync::Arc};

pub(crate) use self::packing::packed_value;
use super::{datum::Datum, dialect::Dialect, pattern::Pattern};
use crate::value::{Decimal, TimeUnit, Type, Value};

/// A function's value, or in words what went wrong.
type Outcome = Result<Datum<'static>, Problem>;
type Problem = Cow<'static, str>;
type Compile = fn(&Call<'_>) -> Result<Pattern, String>;

const OVERFLOW: Problem = Cow::Borrowed("the result overflows");

/// The function that is given the rows of a subquery, and fails unless they are at most one.
pub(crate) const ONLY_ROW: &str = "ONLY ROW";

/// The function that fails with its second argument where its first is true.
pub(crate) const REFUSE: &str = "REFUSE WHERE";

pub(crate) struct Function {
    pub name: &'static str,
    pub(super) parameters: &'static [Parameter],
    /// How many of the last parameters may be left out.
    optional: usize,
    /// Whether the last parameter may be given any number of times.
    is_variadic: bool,
    /// Whether the body is given NULLs. Otherwise any NULL makes the result NULL.
    pub(super) sees_nulls: bool,
    pub storing: Storing,
    /// The operator or function that it is an overload of. Its own name tells an older reader that it is new.
    overloads: Option<&'static str>,
    pub(super) returns: Returns,
    /// Makes a pattern of the arguments after the first.
    compile: Option<Compile>,
    body: fn(&Call<'_>) -> Outcome,
}

/// Whether an index may call a function when it is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Storing {
    Always,
    /// The index then has the format feature `functions`.
    AsFeature,
    /// Its values are stored.
    Never,
}

/// What an argument must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parameter {
    Integer,
    /// An integer, or a decimal with no places, as a sum of integers is.
    Whole,
    /// An integer or a decimal.
    Exact,
    Number,
    Text,
    Date,
    /// A date or a timestamp.
    Moment,
    Time,
    Duration,
    Any,
    /// The argument may have any type that the other such arguments can be compared with.
    Common,
}

/// The type of the result.
#[derive(Clone, Copy)]
pub(super) enum Returns {
    Always(Type),
    /// That of the first argument.
    First,
    /// The type that all arguments have in common.
    Common,
    /// Worked out from the arguments' types and from those that are constant.
    Computed(fn(&[Argument<'_>]) -> Result<Type, Problem>),
}

/// What is known of an argument before any row is read.
pub(super) struct Argument<'a> {
    pub value_type: Option<Type>,
    pub constant: Option<Value<'a>>,
}

/// A function as an expression calls it. Before typing, it is the first overload of its name.
#[derive(Clone)]
pub(crate) struct Callee {
    pub function: &'static Function,
    /// Compiled once, if it is constant.
    pattern: Option<Arc<Pattern>>,
    /// After typing, it is DuckDB's.
    pub(super) dialect: Dialect,
}

/// What a function's body is given. The accessors rely on typing, and yield zeros for a missing argument.
struct Call<'a> {
    arguments: &'a [Value<'a>],
    result: Type,
    pattern: Option<&'a Pattern>,
}

/// The names that a user can call.
pub(crate) fn names() -> Vec<&'static str> {
    let names = table::FUNCTIONS.iter().map(|function| function.name);
    names.chain(table::ALIASES.iter().map(|(alias, _)| *alias)).collect()
}

/// The functions that also go by the name of a field of dates, such as `year`.
pub(crate) fn is_date_field(name: &str) -> bool {
    time::Field::named(name).is_ok()
}

/// The months and microseconds in one of a unit of time.
pub(crate) fn length_of_unit(name: &str) -> Option<(i64, i64)> {
    time::Field::named(name).ok()?.length()
}

impl Function {
    pub(super) fn may_return_text(&self) -> bool {
        matches!(self.returns, Returns::Always(Type::Text) | Returns::First | Returns::Common)
    }

    pub(super) fn always_returns_text(&self) -> bool {
        matches!(self.returns, Returns::Always(Type::Text))
    }

    /// The parameter of each of so many arguments, if it takes that many.
    pub(super) fn parameters_for(&self, count: usize) -> Option<impl Iterator<Item = Parameter>> {
        let declared = self.parameters.len();
        let is_possible = count + self.optional >= declared && (count <= declared || self.is_variadic);
        let parameters = self.parameters;
        is_possible.then(|| (0..count).map(move |at| parameters[at.min(declared - 1)]))
    }
}

impl Parameter {
    pub(super) fn accepts(self, value_type: Type) -> bool {
        match self {
            Self::Integer => value_type == Type::Integer,
            Self::Whole => matches!(value_type, Type::Integer | Type::Decimal { scale: 0 }),
            Self::Exact => value_type.is_numeric() && value_type != Type::Float,
            Self::Number => value_type.is_numeric(),
            Self::Text => value_type == Type::Text,
            Self::Date => value_type == Type::Date,
            Self::Moment => value_type.is_temporal(),
            Self::Time => matches!(value_type, Type::Time { .. }),
            Self::Duration => matches!(value_type, Type::Duration { .. }),
            Self::Any | Self::Common => true,
        }
    }

    /// The type that text in quotes is read as, in this place.
    pub(super) fn literal_type(self) -> Type {
        match self {
            Self::Integer | Self::Whole | Self::Exact | Self::Number => Type::Integer,
            Self::Date | Self::Moment => Type::Date,
            Self::Time => Type::Time { unit: TimeUnit::Microsecond },
            Self::Duration => Type::Duration { unit: TimeUnit::Microsecond },
            Self::Text | Self::Any | Self::Common => Type::Text,
        }
    }

    pub(super) fn in_words(self) -> &'static str {
        match self {
            Self::Integer | Self::Whole => "an integer",
            Self::Moment => "a date or a timestamp",
            other => other.literal_type().in_words(),
        }
    }
}

impl Callee {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let alias = table::ALIASES.iter().find(|(alias, _)| *alias == name);
        Self::overloads(alias.map_or(name, |(_, meant)| meant)).next()
    }

    /// In the order in which they are tried.
    pub(super) fn overloads(name: &str) -> impl Iterator<Item = Self> {
        let named =
            table::FUNCTIONS.iter().filter(move |own| own.name == name || own.overloads == Some(name));
        named.map(|function| Self { function, pattern: None, dialect: Dialect::DuckDb })
    }

    /// Compiles the pattern, if there is one and all that it is made of is constant.
    pub(super) fn precompile(&mut self, arguments: &[Argument<'_>]) -> Result<(), String> {
        let Some(compile) = self.function.compile else { return Ok(()) };
        let constants =
            arguments[1..].iter().map(|argument| argument.constant.filter(|value| !value.is_null()));
        if let Some(values) = [Some(Value::Null)].into_iter().chain(constants).collect::<Option<Vec<_>>>() {
            self.pattern =
                Some(Arc::new(compile(&Call { arguments: &values, result: Type::Text, pattern: None })?));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn invoke(&self, arguments: &[Value<'_>], result: Type) -> Outcome {
        if !self.function.sees_nulls && arguments.iter().any(Value::is_null) {
            return Ok(Datum::NULL);
        }
        let call = Call { arguments, result, pattern: self.pattern.as_deref() };
        match self.function.compile {
            Some(compile) if call.pattern.is_none() => (self.function.body)(&Call {
                pattern: Some(&*recent_patterns::compiled(self.function.name, compile, &call)?),
                ..call
            }),
            _ => (self.function.body)(&call),
        }
    }
}

impl PartialEq for Callee {
    fn eq(&self, other: &Self) -> bool {
        self.function.name == other.function.name && self.dialect == other.dialect
    }
}

impl fmt::Debug for Callee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.function.name)
    }
}

impl<'a> Call<'a> {
    #[inline]
    fn value(&self, at: usize) -> Value<'a> {
        self.arguments.get(at).copied().unwrap_or_default()
    }

    fn text(&self, at: usize) -> &'a str {
        if let Value::Text(text) = self.value(at) { text } else { "" }
    }

    fn integer(&self, at: usize) -> Result<i64, Problem> {
        self.decimal(at).units().try_into().map_err(|_| "an argument overflows a 64-bit integer".into())
    }

    #[inline]
    fn decimal(&self, at: usize) -> Decimal {
        self.value(at).as_decimal().unwrap_or(Decimal::ZERO)
    }

    #[inline]
    fn float(&self, at: usize) -> f64 {
        self.value(at).as_float().unwrap_or(0.0)
    }

    fn nanoseconds(&self, at: usize) -> i128 {
        self.value(at).as_nanoseconds().unwrap_or(0)
    }

    /// The value of the result's type that has this ordinal.
    #[inline]
    fn checked(&self, ordinal: Option<i128>) -> Outcome {
        let ordinal = ordinal.filter(|&ordinal| self.result.has_ordinal(ordinal)).ok_or(OVERFLOW)?;
        Ok(Datum::Value(self.result.value(ordinal)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_specification_has_every_function_that_a_file_can_call() {
        let specification = include_str!("../../../../format/README.md").replace("\\|", "|");
        let (_, section) = specification.split_once("## Evaluating an expression").unwrap();
        for Function { name, storing, .. } in table::FUNCTIONS {
            let found = [format!("`{name}`"), format!("`{name}` †")].map(|own| section.contains(&own));
            assert_eq!(found, [*storing != Storing::Never, *storing == Storing::AsFeature], "{name}");
        }
    }
}
