//! Operators as loops over arrays of 64-bit ordinals, floats and truths.
//!
//! A node that has no loop is evaluated row by row, and its parent still gets an array. Every method gives `None` if a
//! row fails, or has a number of more than 64 bits.

use std::cmp::Ordering;

use foldhash::HashSet;

use super::{
    operand::{Operand, Rows, once_an_entry},
    vector::{FALSE, TRUE, UNKNOWN, Vector, places_of},
};
use crate::value::{
    Type, Value,
    calendar::NANOSECONDS_A_DAY,
    expr::{Comparison, Expr, Node, Operation, row_set::RowSet},
    float_ordinal, ordinal_float,
};

/// Evaluating one value takes about as long as a loop takes for so many rows.
const ROWS_AN_ENTRY: usize = 64;

/// The operands that the leaves number.
pub(super) struct Kernels<'a>(pub &'a [Operand<'a>]);

impl Kernels<'_> {
    /// The ordinals in a type that is no float, and that holds the expression's values.
    pub(super) fn exact(&self, node: &Expr<usize>, to: Type, rows: Rows<'_>) -> Option<Vector<i64>> {
        let own = node.column_type();
        let ordinal = |value: Value<'_>| i64::try_from(to.ordinal(&value)?).ok();
        if node.as_constant().is_some() || self.has_few_entries(node, rows) {
            return self.row_by_row(node, rows, ordinal);
        }
        if own != to {
            let factor = factor_between(own, to)?;
            return checked(self.exact(node, own, rows)?, |ordinal| ordinal.overflowing_mul(factor));
        }
        let side = |at: usize, to: Type| self.exact(&node.arguments[at], to, rows);
        let own_side = |at: usize| side(at, node.arguments[at].column_type());
        let are_exact = node.arguments.iter().all(|argument| is_exact(argument.column_type()));
        let are_dates = node.arguments.iter().all(|argument| argument.column_type() == Type::Date);
        match (&node.node, node.as_call()) {
            (&Node::Leaf(slot), _) if self.0[slot].value_type == own => self.0[slot].ordinals(rows),
            (_, Some(("+", [_, _]))) if are_exact => {
                checked_pairs(side(0, own)?, side(1, own)?, i64::overflowing_add)
            }
            (_, Some(("-", [_, _]))) if are_exact => {
                checked_pairs(side(0, own)?, side(1, own)?, i64::overflowing_sub)
            }
            (_, Some(("-", [_, _]))) if are_dates => {
                checked_pairs(own_side(0)?, own_side(1)?, i64::overflowing_sub)
            }
            (_, Some(("*", [_, _]))) if are_exact => {
                checked_pairs(own_side(0)?, own_side(1)?, i64::overflowing_mul)
            }
            (_, Some(("//", [_, _]))) if are_exact => divided(side(0, own)?, side(1, own)?, i64::checked_div),
            (_, Some(("%", [_, _]))) if are_exact => divided(side(0, own)?, side(1, own)?, i64::checked_rem),
            (_, Some(("-", [_]))) if are_exact => checked(side(0, own)?, i64::overflowing_neg),
            (_, Some(("abs", [_]))) if are_exact => checked(side(0, own)?, i64::overflowing_abs),
            (Node::Operation(Operation::Cast(cast)), _)
                if are_exact
                    && cast.bounds.is_none()
                    && factor_between(node.arguments[0].column_type(), own).is_some() =>
            {
                side(0, own)
            }
            (Node::Operation(Operation::Case | Operation::Coalesce), _) => {
                self.chosen(node, rows, |result, rows| self.exact(result, own, rows))
            }
            (Node::Operation(operation), _) if is_condition(operation) => {
                let truths = self.truths(node, rows)?.values;
                let nulls =
                    truths.contains(&UNKNOWN).then(|| truths.iter().map(|&own| own == UNKNOWN).collect());
                Some(Vector { values: truths.iter().map(|&truth| (truth == TRUE).into()).collect(), nulls })
            }
            _ => self.row_by_row(node, rows, ordinal),
        }
    }

    /// Any numbers, as the nearest floats.
    pub(super) fn floats(&self, node: &Expr<usize>, rows: Rows<'_>) -> Option<Vector<f64>> {
        let own = node.column_type();
        if node.as_constant().is_some() || self.has_few_entries(node, rows) {
            return self.row_by_row(node, rows, |value| value.as_float());
        }
        if own != Type::Float {
            return nearest_floats(self.exact(node, own, rows)?, own.scale());
        }
        let side = |at: usize| self.floats(&node.arguments[at], rows);
        match (&node.node, node.as_call()) {
            (&Node::Leaf(slot), _) if self.0[slot].value_type == own => {
                Some(self.0[slot].ordinals(rows)?.mapped(|ordinal| ordinal_float(ordinal.into())))
            }
            (_, Some(("+", [_, _]))) => Some(side(0)?.zipped(side(1)?, |a, b| a + b)),
            (_, Some(("-", [_, _]))) => Some(side(0)?.zipped(side(1)?, |a, b| a - b)),
            (_, Some(("*", [_, _]))) => Some(side(0)?.zipped(side(1)?, |a, b| a * b)),
            (_, Some(("/", [_, _]))) => Some(side(0)?.zipped(side(1)?, |a, b| a / b)),
            (_, Some(("-", [_]))) => Some(side(0)?.mapped(|float| -float)),
            (_, Some(("abs", [_]))) => Some(side(0)?.mapped(f64::abs)),
            (Node::Operation(Operation::Cast(cast)), _)
                if !cast.is_single && node.arguments[0].column_type().is_numeric() =>
            {
                side(0)
            }
            (Node::Operation(Operation::Case | Operation::Coalesce), _) => {
                self.chosen(node, rows, |result, rows| self.floats(result, rows))
            }
            _ => self.row_by_row(node, rows, |value| value.as_float()),
        }
    }

    /// The result has no NULLs, but [`UNKNOWN`]s.
    pub(super) fn truths(&self, node: &Expr<usize>, rows: Rows<'_>) -> Option<Vector<u8>> {
        let row_by_row = || {
            self.each_value(node, rows, |value| {
                Ok(if let Value::Boolean(truth) = value { truth_of(truth) } else { UNKNOWN })
            })
        };
        let truths = match (node.operation(), &node.arguments[..]) {
            _ if node.as_constant().is_some() || self.has_few_entries(node, rows) => row_by_row()?,
            (Some(Operation::And), operands) => self.connected(operands, FALSE, rows)?,
            (Some(Operation::Or), operands) => self.connected(operands, TRUE, rows)?,
            (Some(Operation::Not), [inner]) => self.truths(inner, rows)?.mapped(|truth| TRUE - truth).values,
            (Some(Operation::IsNull), [inner]) if let Some(slot) = inner.as_leaf() => {
                self.0[slot].null_tests(rows)
            }
            (Some(&Operation::Compare(comparison)), [left, right])
                if let Some(truths) = self.compared(left, comparison, right, rows) =>
            {
                truths
            }
            (Some(Operation::Member(set)), [sought])
                if let Some(truths) = self.members(set, sought, rows) =>
            {
                truths
            }
            (Some(Operation::Case), _) => {
                self.chosen(node, rows, |result, rows| self.truths(result, rows))?.values
            }
            (None, _) => {
                self.exact(node, Type::Boolean, rows)?.mapped(|ordinal| truth_of(ordinal != 0)).or(UNKNOWN)
            }
            _ => row_by_row()?,
        };
        Some(Vector::of(truths))
    }

    /// Whether it is an operation on one column, which is faster evaluated once for each of its entries.
    fn has_few_entries(&self, node: &Expr<usize>, rows: Rows<'_>) -> bool {
        let is_single_loop =
            node.depth() <= 2 && node.as_call().is_some_and(|(name, _)| "+-*/".contains(name));
        node.operation().is_some()
            && !is_single_loop
            && matches!(self.operands_of(node)[..], [only] if only.entries.len() as usize * ROWS_AN_ENTRY <= rows.len())
    }

    fn operands_of(&self, node: &Expr<usize>) -> Vec<Operand<'_>> {
        node.leaves().into_iter().map(|slot| self.0[slot]).collect()
    }

    fn row_by_row<T: Copy + Default>(
        &self,
        node: &Expr<usize>,
        rows: Rows<'_>,
        convert: impl Fn(Value<'_>) -> Option<T>,
    ) -> Option<Vector<T>> {
        let converted =
            |value: Value<'_>| if value.is_null() { Ok(None) } else { convert(value).map(Some).ok_or(()) };
        if let Some(constant) = node.as_constant() {
            return Some(Vector::repeated(converted(constant).ok()?, rows.len()));
        }
        Some(Vector::of_options(&self.each_value(node, rows, converted)?))
    }

    /// Evaluates it on each row. A call of columns and constants, such as `LIKE`, keeps its arguments in place.
    fn each_value<T: Copy>(
        &self,
        node: &Expr<usize>,
        rows: Rows<'_>,
        convert: impl Fn(Value<'_>) -> Result<T, ()>,
    ) -> Option<Vec<T>> {
        let (operands, arguments) = (self.operands_of(node), &node.arguments);
        let callee = match node.operation() {
            Some(Operation::Call(callee)) if arguments.iter().all(|own| own.operation().is_none()) => callee,
            _ => {
                let value = |row: usize| {
                    convert(node.evaluate(&|slot| self.0[slot].value(row)).map_err(drop)?.value())
                };
                return once_an_entry(&operands, rows, value).ok();
            }
        };
        let mut values: Vec<Value<'_>> =
            arguments.iter().map(|own| own.as_constant().unwrap_or_default()).collect();
        let columns = Vec::from_iter(
            arguments.iter().enumerate().filter_map(|(at, own)| Some((at, self.0[own.as_leaf()?]))),
        );
        let result = node.column_type();
        let value = |row: usize| {
            columns.iter().for_each(|(at, column)| values[*at] = column.value(row));
            match &callee.invoke(&values, result) {
                Ok(datum) => convert(datum.value()),
                Err(_) => Err(()),
            }
        };
        once_an_entry(&operands, rows, value).ok()
    }

    /// An `AND` or an `OR`. Each operand is evaluated on the rows that no earlier one has made `decisive`.
    fn connected(&self, operands: &[Expr<usize>], decisive: u8, rows: Rows<'_>) -> Option<Vec<u8>> {
        let Some((first, later)) = operands.split_first() else {
            return Some(vec![TRUE - decisive; rows.len()]);
        };
        let mut truths = self.truths(first, rows)?.values;
        for operand in later {
            let open = places_of(&truths, |truth| truth != decisive);
            for (&place, own) in open.iter().zip(self.truths(operand, Rows::Some(&rows.at(&open)))?.values) {
                let truth = &mut truths[place as usize];
                *truth = if decisive == TRUE { own.max(*truth) } else { own.min(*truth) };
            }
        }
        Some(truths)
    }

    /// A `CASE` or a `coalesce`. `result` evaluates each choice on the rows that get to it.
    fn chosen<T: Copy + Default>(
        &self,
        node: &Expr<usize>,
        rows: Rows<'_>,
        result: impl Fn(&Expr<usize>, Rows<'_>) -> Option<Vector<T>>,
    ) -> Option<Vector<T>> {
        let (otherwise, choices) = node.arguments.split_last()?;
        let is_case = node.operation() == Some(&Operation::Case);
        let mut all = Vector::of(vec![T::default(); rows.len()]);
        let mut open: Vec<u32> = (0..rows.len() as u32).collect();
        for choice in choices.chunks(1 + usize::from(is_case)) {
            let open_rows = rows.at(&open);
            let is_taken: Vec<bool> = if let [condition, then] = choice {
                let is_true =
                    self.truths(condition, Rows::Some(&open_rows))?.mapped(|truth| truth == TRUE).values;
                let taken = Rows::Some(&open).at(&places_of(&is_true, |is_true| is_true));
                all.set(&taken, result(then, Rows::Some(&rows.at(&taken)))?);
                is_true
            } else {
                let Vector { values, nulls } = result(&choice[0], Rows::Some(&open_rows))?;
                all.set(&open, Vector::of(values));
                nulls.map_or_else(
                    || vec![true; open.len()],
                    |nulls| nulls.iter().map(|is_null| !is_null).collect(),
                )
            };
            open = Rows::Some(&open).at(&places_of(&is_taken, |is_taken| !is_taken));
            if open.is_empty() {
                return Some(all);
            }
        }
        all.set(&open, result(otherwise, Rows::Some(&rows.at(&open)))?);
        Some(all)
    }

    fn compared(
        &self,
        left: &Expr<usize>,
        comparison: Comparison,
        right: &Expr<usize>,
        rows: Rows<'_>,
    ) -> Option<Vec<u8>> {
        let common = left.column_type().common(right.column_type())?;
        if comparison == Comparison::Same {
            return None;
        }
        if common.is_kept_as_text() {
            return self.compared_texts(left, comparison, right, rows);
        }
        let side = |side: &Expr<usize>| match common {
            Type::Float => Some(self.floats(side, rows)?.mapped(|float| float_ordinal(float) as i64)),
            _ => self.exact(side, common, rows),
        };
        let [less, equal, greater] =
            [Ordering::Less, Ordering::Equal, Ordering::Greater].map(|own| truth_of(comparison.accepts(own)));
        let truth = |a: i64, b: i64| {
            (u8::from(a < b) * less) | (u8::from(a == b) * equal) | (u8::from(a > b) * greater)
        };
        Some(side(left)?.zipped(side(right)?, truth).or(UNKNOWN))
    }

    /// Only of columns and constants.
    fn compared_texts(
        &self,
        left: &Expr<usize>,
        comparison: Comparison,
        right: &Expr<usize>,
        rows: Rows<'_>,
    ) -> Option<Vec<u8>> {
        let is_plain = |side: &Expr<usize>| side.operation().is_none() && side.value_type == Some(Type::Text);
        if !is_plain(left) || !is_plain(right) {
            return None;
        }
        let (left_constant, right_constant) = (left.as_constant(), right.as_constant());
        let value = |side: &Expr<usize>, row: usize| side.as_leaf().map(|slot| self.0[slot].value(row));
        let truth =
            |row: usize| match (value(left, row).or(left_constant), value(right, row).or(right_constant)) {
                (Some(Value::Text(a)), Some(Value::Text(b))) => truth_of(comparison.accepts(a.cmp(b))),
                _ => UNKNOWN,
            };
        Some((0..rows.len()).map(|at| truth(rows.get(at))).collect())
    }

    fn members(&self, set: &RowSet, sought: &Expr<usize>, rows: Rows<'_>) -> Option<Vec<u8>> {
        let &[own] = set.types() else { return None };
        if own == Type::Float || own.is_kept_as_text() || set.len() > rows.len() {
            return None;
        }
        let ordinal = |at: usize| i64::try_from(own.ordinal(&set.row(at)[0].value())?).ok();
        let ordinals: HashSet<i64> = (0..set.len()).filter_map(ordinal).collect();
        let truths = self.exact(sought, own, rows)?.mapped(|sought| truth_of(ordinals.contains(&sought)));
        Some(truths.or(truth_of(set.find(&[Value::Null]).is_some())))
    }
}

impl Operand<'_> {
    fn null_tests(&self, rows: Rows<'_>) -> Vec<u8> {
        let len = self.entries.len();
        let is_null = |at: usize| self.direction.entry(self.ids[rows.get(at)], len).is_none();
        (0..rows.len()).map(|at| truth_of(is_null(at))).collect()
    }
}

fn truth_of(holds: bool) -> u8 {
    if holds { TRUE } else { FALSE }
}

fn is_exact(own: Type) -> bool {
    own.is_numeric() && own != Type::Float
}

fn is_condition(operation: &Operation) -> bool {
    use Operation::{And, Compare, IsNull, Member, Not, Or};
    matches!(operation, And | Or | Not | IsNull | Compare(_) | Member(_))
}

/// What turns the ordinals of one type into those of a finer one.
fn factor_between(coarse: Type, fine: Type) -> Option<i64> {
    let tick = |own: Type| match own {
        Type::Date => Some(NANOSECONDS_A_DAY),
        Type::Timestamp { unit, .. } | Type::Time { unit } | Type::Duration { unit } => {
            Some(unit.nanoseconds())
        }
        _ => None,
    };
    if is_exact(coarse) && is_exact(fine) {
        return 10i64.checked_pow(fine.scale().checked_sub(coarse.scale())?.into());
    }
    if coarse.common(fine) != Some(fine) {
        return None;
    }
    i64::try_from(tick(coarse)? / tick(fine)?).ok()
}

fn checked(ordinals: Vector<i64>, operate: impl Fn(i64) -> (i64, bool)) -> Option<Vector<i64>> {
    let mut overflows = false;
    let results = ordinals.mapped(|ordinal| {
        let (result, overflowed) = operate(ordinal);
        overflows |= overflowed;
        result
    });
    (!overflows).then_some(results)
}

fn checked_pairs(
    left: Vector<i64>,
    right: Vector<i64>,
    operate: impl Fn(i64, i64) -> (i64, bool),
) -> Option<Vector<i64>> {
    let mut overflows = false;
    let results = left.zipped(right, |a, b| {
        let (result, overflowed) = operate(a, b);
        overflows |= overflowed;
        result
    });
    (!overflows).then_some(results)
}

fn divided(
    left: Vector<i64>,
    right: Vector<i64>,
    divide: impl Fn(i64, i64) -> Option<i64>,
) -> Option<Vector<i64>> {
    let divisors = Vector { nulls: right.nulls.clone(), values: right.or(1) };
    checked_pairs(left, divisors, |a, b| divide(a, b).map_or((0, true), |result| (result, false)))
}

/// As `Decimal::to_f64`: both the units and the power of ten must be exact as floats, so that only the division rounds.
fn nearest_floats(units: Vector<i64>, scale: u8) -> Option<Vector<f64>> {
    if scale == 0 {
        return Some(units.mapped(|units| units as f64));
    }
    let one = 10i64.checked_pow(scale.into())? as f64;
    let are_exact =
        units.values.iter().fold(true, |all, units| all & (units.unsigned_abs() < 1 << f64::MANTISSA_DIGITS));
    are_exact.then(|| units.mapped(|units| units as f64 / one))
}
