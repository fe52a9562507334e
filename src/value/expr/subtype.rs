//! What a database's type of a number says beyond ours, and what follows from it.
//!
//! Typing spells out each consequence as a call or a cast, so that evaluation and the index files need no subtypes.

use serde::{Deserialize, Serialize};

use super::Expr;
use crate::value::{Type, Value, numeral::Numeral};

/// The function that rounds a number to 32 bits.
pub(crate) const TO_SINGLE: &str = "AS REAL";
/// The function that spells a float with the digits that tell 32-bit floats apart.
pub(super) const SINGLE_TO_TEXT: &str = "REAL AS TEXT";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Subtype {
    #[default]
    Plain,
    /// A float of 32 bits. An exact number that meets one is rounded to 32 bits too.
    Single,
    /// A decimal with no places that is no wide integer, as a sum of integers is. `//` does not truncate it.
    ///
    /// Also a float that stands for PostgreSQL's `numeric`, whose halves round away from zero.
    Decimal,
    /// An integer of at most 32 bits, or a sum of them, which is still an integer in PostgreSQL.
    Narrow,
    /// A float that SQLite holds as an integer in some rows, or a text in a column where it would hold a numeral as a number.
    Mixed,
}

/// What is known of a column.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ColumnType {
    pub value_type: Type,
    pub subtype: Subtype,
    /// A column with nothing but NULLs has no telling type, and may stand anywhere.
    pub has_values: bool,
    /// Whether it was read from text, and no type was given for it.
    pub is_inferred: bool,
}

impl ColumnType {
    /// Takes in further rows of the column. The two types must have the same ordinals, as integers and whole decimals do.
    pub(crate) fn widen(&mut self, other: Self) {
        self.value_type = self.value_type.common(other.value_type).unwrap_or(other.value_type);
        self.has_values |= other.has_values;
    }

    pub(crate) fn new(value_type: Type, subtype: Subtype, has_values: bool) -> Self {
        Self { value_type, subtype, has_values, is_inferred: false }
    }
}

/// What the values of several columns become when they are one. As in DuckDB, text holds anything.
pub(crate) fn united(columns: Vec<ColumnType>) -> ColumnType {
    let columns = columns.into_iter();
    let has_values = columns.clone().any(|column| column.has_values);
    let telling = columns.clone().filter(|column| column.has_values || !has_values);
    let unite = |wide: Type, own: Type| match (wide, own) {
        (Type::Boolean, number) | (number, Type::Boolean) if number.is_numeric() => number,
        _ => wide.common(own).unwrap_or(if has_values { Type::Text } else { wide }),
    };
    let needed = telling.map(|column| column.value_type).reduce(unite).unwrap_or(Type::Integer);
    // A column without values widens the type too where it can, so that the type does not depend on the rows.
    let value_type =
        columns.clone().fold(needed, |wide, column| wide.common(column.value_type).unwrap_or(wide));
    // A bare NULL is an integer only by default, and so does not say how wide one.
    let columns =
        columns.filter(|column| column.has_values || !has_values || column.value_type != Type::Integer);
    let subtype = Subtype::of_result(value_type, columns.map(|column| (column.value_type, column.subtype)));
    ColumnType::new(value_type, subtype, has_values)
}

impl Subtype {
    /// That of a result which is computed from values of these types, or is one of them.
    pub(crate) fn of_result(result: Type, inputs: impl IntoIterator<Item = (Type, Self)>) -> Self {
        let inputs: Vec<(Type, Self)> = inputs.into_iter().collect();
        if result == (Type::Decimal { scale: 0 })
            && inputs.iter().any(|&(own, its)| own.scale() > 0 || its == Self::Decimal)
        {
            return Self::Decimal;
        }
        if result == Type::Text {
            return Self::Plain;
        }
        // Otherwise it is the one that all inputs of the result's own type have.
        let mut alike = inputs.into_iter().filter(|&(own, _)| own == result).map(|(_, its)| its);
        let first = alike.next().unwrap_or_default();
        if alike.all(|its| its == first) { first } else { Self::Plain }
    }

    pub(super) fn tells_how_to_divide(self) -> bool {
        matches!(self, Self::Narrow | Self::Mixed)
    }

    /// The nearest value that it has.
    pub(crate) fn rounded(self, value: Value<'_>) -> Value<'_> {
        match value.as_float() {
            Some(float) if self == Self::Single => Value::Float((float as f32).into()),
            _ => value,
        }
    }
}

/// The typed arguments of a call, converted as their subtypes demand.
pub(super) fn with_subtypes_spelled_out<L: Copy + Ord>(name: &str, arguments: Vec<Expr<L>>) -> Vec<Expr<L>> {
    let convert: fn(Expr<L>) -> Expr<L> = match name {
        "||" | "concat" | "concat_ws" => Expr::spelled_if_single,
        "//" if Subtype::of_result(Type::Float, arguments.iter().filter_map(Expr::full_type))
            != Subtype::Single =>
        {
            |own| if own.subtype == Subtype::Decimal { own.cast_to(Type::Float) } else { own }
        }
        _ => return arguments,
    };
    arguments.into_iter().map(convert).collect()
}

impl<L: Copy + Ord> Expr<L> {
    pub(super) fn full_type(&self) -> Option<(Type, Subtype)> {
        Some((self.value_type?, self.subtype))
    }

    /// Gives a typed call its subtype. Arithmetic on 32-bit floats gets its operands and its result rounded.
    pub(super) fn with_subtype_of_call(mut self) -> Self {
        let Some((name, arguments)) = self.as_call() else { return self };
        let inputs = if name == "nullif" { &arguments[..1] } else { arguments };
        let subtype = Subtype::of_result(self.column_type(), inputs.iter().filter_map(Self::full_type));
        match (subtype, name, arguments) {
            (Subtype::Single, "+" | "-" | "*" | "/" | "//" | "%", [_, _]) => {
                self.arguments = self.arguments.into_iter().map(Self::into_operand_of_singles).collect();
                self.into_single()
            }
            (Subtype::Single, "round", _) => self.into_single(),
            (Subtype::Single | Subtype::Mixed, "sqrt" | "ln" | "log" | "log2" | "exp" | "pow", _) => self,
            _ => self.with_subtype(subtype),
        }
    }

    pub(crate) fn with_subtype(self, subtype: Subtype) -> Self {
        Self { subtype, ..self }
    }

    /// A typed expression as a value of a column that holds other values too.
    pub(crate) fn converted_to(self, column: ColumnType) -> Self {
        match (column.value_type, column.subtype) {
            (Type::Text, _) => self.spelled_if_single().cast_to(Type::Text),
            (_, Subtype::Single) => self.into_single(),
            (value_type, subtype) => self.cast_to(value_type).with_subtype(subtype),
        }
    }

    pub(crate) fn into_single(self) -> Self {
        if self.subtype == Subtype::Single {
            return self;
        }
        self.passed_to(TO_SINGLE, Type::Float).with_subtype(Subtype::Single)
    }

    /// As [`Self::into_single`], but an exact constant stays exact, so that it can be the coefficient of a sum.
    fn into_operand_of_singles(self) -> Self {
        let Some(exact) = self.as_constant().filter(|value| value.as_decimal().is_some()) else {
            return self.into_single();
        };
        let digits = Subtype::Single.rounded(exact).to_string();
        let rounded = Numeral::parse(&digits).map_or(exact, |numeral| numeral.value());
        Self::constant(rounded).written_as(self.written.clone())
    }

    pub(super) fn spelled_if_single(self) -> Self {
        if self.subtype == Subtype::Single { self.passed_to(SINGLE_TO_TEXT, Type::Text) } else { self }
    }
}
