//! One way of reading the cells of a text column as values.

use std::borrow::Cow;

use super::CsvOptions;
use crate::value::{
    Type, Value,
    dates::{self, DateOrder, Moment},
    numeral::{Numeral, parse_truth},
};

/// The word, if it means NULL in a column that is otherwise not text.
pub(super) fn null_word(cell: &str) -> Option<&'static str> {
    ["NA", "N/A", "n/a", "#N/A", "NULL", "null", "\\N"].into_iter().find(|&word| word == cell)
}

/// Whether a trimmed cell is NULL in a column that is not text.
pub(super) fn is_missing(cell: &str) -> bool {
    cell.is_empty() || null_word(cell).is_some()
}

/// A number without its currency or percent sign, and with a minus for an accountant's parentheses; `None` if it has none of them.
pub(super) fn without_unit(cell: &str) -> Option<String> {
    let is_unit = |sign: char| "%$€£¥₹₩₽₺¢".contains(sign);
    let owed = cell.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let amount = owed.unwrap_or(cell).trim();
    let (minus, amount) = amount.strip_prefix('-').map_or((owed.is_some(), amount), |rest| (true, rest));
    let number = amount.strip_prefix(is_unit).or(amount.strip_suffix(is_unit)).or(owed)?.trim();
    Some(if minus { format!("-{number}") } else { number.to_owned() })
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Reading<'a> {
    pub decimal_comma: bool,
    pub date_order: DateOrder,
    pub date_format: Option<&'a str>,
}

impl Default for Reading<'_> {
    fn default() -> Self {
        Self { decimal_comma: false, date_order: DateOrder::Unambiguous, date_format: None }
    }
}

impl<'a> Reading<'a> {
    /// What the options say, and no guess.
    pub(super) fn given(options: &'a CsvOptions) -> Self {
        Self {
            decimal_comma: options.decimal_comma == Some(true),
            date_format: options.date_format.as_deref(),
            date_order: options.date_format.as_deref().map_or(DateOrder::Unambiguous, DateOrder::of_format),
        }
    }

    /// The cell with a decimal point and no grouping; `None` if its digits are not grouped in threes.
    pub(super) fn plain_number<'c>(&self, cell: &'c str) -> Option<Cow<'c, str>> {
        let (point, grouping) = if self.decimal_comma { (',', '.') } else { ('.', ',') };
        let separators = [grouping, '\u{a0}', '\u{202f}'];
        if !self.decimal_comma && cell.bytes().all(|byte| byte != b',' && byte.is_ascii()) {
            return Some(cell.into());
        }
        let (whole, fraction) = cell.split_at(cell.find(point).unwrap_or(cell.len()));
        if let Some((first, rest)) = whole.trim_start_matches(['-', '+']).split_once(separators) {
            let in_threes = (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && rest.split(separators).all(|group| group.len() == 3);
            if !in_threes {
                return None;
            }
        }
        (!fraction.contains(separators))
            .then(|| (whole.replace(separators, "") + &fraction.replacen(point, ".", 1)).into())
    }

    pub(super) fn is_number(&self, cell: &str) -> bool {
        self.plain_number(cell.trim())
            .is_some_and(|plain| Numeral::parse(&plain).is_some_and(|numeral| numeral.is_finite()))
    }

    pub(super) fn moment(&self, cell: &str) -> Option<Moment> {
        let formatted = self.date_format.and_then(|format| dates::parse_with_format(cell, format));
        formatted.or_else(|| dates::parse(cell, self.date_order))
    }

    /// A cell of a column that is not text, as a value that compares with `value_type`.
    pub(super) fn value(&self, cell: &str, value_type: Type) -> Option<Value<'static>> {
        let cell = cell.trim();
        match value_type {
            _ if is_missing(cell) => Some(Value::Null),
            Type::Text | Type::Binary | Type::List(_) => None,
            Type::Time { .. } | Type::Duration { .. } => {
                let value = value_type.read(cell)?;
                let own = value.value_type()?;
                Some(own.value(own.ordinal(&value)?))
            }
            Type::Date | Type::Timestamp { .. } => self.moment(cell)?.value(),
            Type::Boolean => parse_truth(cell).map(Value::Boolean),
            Type::Float => {
                Numeral::parse(&self.plain_number(cell)?).map(|numeral| Value::Float(numeral.float()))
            }
            Type::Integer | Type::Decimal { .. } => {
                Numeral::parse(&self.plain_number(cell)?).map(|numeral| numeral.value())
            }
        }
    }
}
