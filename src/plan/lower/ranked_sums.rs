//! For selection and ranking, a key that only scales a sum is sorted by as that sum.
//!
//! ```sql
//! ORDER BY (a.x + length(b.s)) / -2
//! ORDER BY a.x + length(b.s) DESC
//! ```

use crate::{
    query::statement::Expression,
    value::{
        Type,
        expr::{Operation, subtype::TO_SINGLE},
        sum::Sum,
    },
};

/// A sum of terms that each lie within one table, and whether the key falls as the sum rises.
pub(crate) fn ranked_sum(key: &Expression) -> Option<(Sum<&Expression>, bool)> {
    if !key.column_type().is_numeric() {
        return None;
    }
    let sum = unrounded_sum(key)?;
    if sum.operands().all(|term| term.only_source().is_some()) {
        return Some((sum, false));
    }
    let (inner, falls) = scaled_in(key)?;
    ranked_sum(inner).map(|(sum, inner_falls)| (sum, falls != inner_falls))
}

/// Across tables, 32-bit floats are ranked by their sum before it is rounded.
fn unrounded_sum(key: &Expression) -> Option<Sum<&Expression>> {
    let sum = key.as_sum()?;
    sum.terms.iter().try_fold(Sum::constant(sum.constant), |earlier, &(coefficient, term)| {
        let term = match term.as_call() {
            Some((TO_SINGLE, [inner])) if term.only_source().is_none() => unrounded_sum(inner)?,
            _ => Sum::of(term),
        };
        earlier.plus(term.times(Sum::constant(coefficient)).ok()?).ok()
    })
}

/// What a key only shifts and scales, and whether the key falls as that rises.
pub(crate) fn unscaled(key: &Expression) -> (&Expression, bool) {
    let Some((inner, falls)) = scaled_in(key) else { return (key, false) };
    let (core, inner_falls) = unscaled(inner);
    (core, falls != inner_falls)
}

/// One step of [`unscaled`].
fn scaled_in(key: &Expression) -> Option<(&Expression, bool)> {
    let [(coefficient, scaled)] = key.as_sum()?.terms[..] else { return None };
    let (inner, divisor) = match (scaled.as_call(), scaled.operation()) {
        (Some(("/", [dividend, divisor])), _) => (dividend, divisor.as_constant()?.as_float()?),
        (Some((TO_SINGLE, [inner])), _) => (inner, 1.0),
        (_, Some(Operation::Cast(cast))) if cast.to == Type::Float && !cast.is_single => {
            (&scaled.arguments[0], 1.0)
        }
        _ if std::ptr::eq(scaled, key) => return None,
        _ => (scaled, 1.0),
    };
    let factor = coefficient.to_f64() / divisor;
    factor.is_normal().then_some((inner, factor < 0.0))
}
