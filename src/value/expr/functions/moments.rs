//! Variances and covariances from plain sums.
//!
//! `Σxy − Σx·Σy/n` loses most of its digits where the mean is large beside the spread. So each sum comes with its
//! rounding error, and the difference is taken at twice a float's precision.

use super::{Call, Outcome};
use crate::value::precise::Precise;

/// Below this share of its terms, a difference is no more than their rounding errors.
const NOISE: f64 = 16.0 * f64::EPSILON * f64::EPSILON;

/// What the product of two floats loses by rounding.
pub(super) fn product_error(call: &Call<'_>) -> Outcome {
    Ok(Precise::product(call.float(0), call.float(1)).remainder.into())
}

/// `Σ(x − x̄)(y − ȳ)`. The arguments are `n`, then `Σx`, `Σy` and `Σxy` each with its remainder, and the products' errors.
pub(super) fn comoment(call: &Call<'_>) -> Outcome {
    let count = call.float(0);
    let [x, y, products] =
        [1, 3, 5].map(|at| Precise { rounded: call.float(at), remainder: call.float(at + 1) });
    let scaled = (products + call.float(7).into()) * count.into();
    let difference = (scaled + x * y * (-1.0).into()).rounded;
    let is_noise = difference.abs() <= NOISE * scaled.rounded.abs();
    Ok(if is_noise { 0.0 } else { difference / count }.into())
}
