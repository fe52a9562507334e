//! Sums of floats with no rounding until the end, so that a part can be taken away again.
//!
//! In floats, `1e18 + 0.5 - 1e18` is 0, and `inf - inf` is NaN. But every finite float is a whole multiple of 2^-1074. So
//! it is written in *limbs* of 32 bits, each of which is added up by itself as an integer. Infinities and NaNs are counted.

use std::collections::BTreeMap;

const LIMB_BITS: usize = 32;
const LIMB_MASK: i128 = (1 << LIMB_BITS) - 1;
/// The least float is 2 to this power.
const LEAST_EXPONENT: i32 = -1074;

const INFINITIES: usize = 67;
const NEGATIVE_INFINITIES: usize = 68;
const NANS: usize = 69;
/// Those of the digits, and then the three counts.
pub(super) const LIMBS: usize = 70;

/// One for each limb and row. A limb that is 0 in all rows is left out, so floats of about one size take three or four.
pub(super) type Limbs = BTreeMap<usize, Vec<i128>>;

pub(super) fn limbs_of(floats: &[f64]) -> Limbs {
    limbs_by_group((0..).zip(floats.iter().copied()), floats.len())
}

/// The limbs of the sum of each of so many groups. Each float comes with its group.
pub(super) fn limbs_by_group(floats: impl Iterator<Item = (u32, f64)>, groups: usize) -> Limbs {
    let mut limbs: [Vec<i128>; LIMBS] = std::array::from_fn(|_| Vec::new());
    for (group, float) in floats {
        for (limb, digit) in digits(float).into_iter().filter(|&(_, digit)| digit != 0) {
            limbs[limb].resize(groups, 0);
            limbs[limb][group as usize] += digit;
        }
    }
    limbs.into_iter().enumerate().filter(|(_, cells)| !cells.is_empty()).collect()
}

/// The three limbs that the 53 bits of a float may reach into.
fn digits(float: f64) -> [(usize, i128); 3] {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    if !float.is_finite() {
        let counts = [float == f64::INFINITY, float == f64::NEG_INFINITY, float.is_nan()];
        return [0, 1, 2].map(|at| (INFINITIES + at, counts[at].into()));
    }
    let bits = float.abs().to_bits();
    let biased_exponent = (bits >> FRACTION_BITS) as usize;
    let mantissa = bits & ((1 << FRACTION_BITS) - 1) | u64::from(biased_exponent > 0) << FRACTION_BITS;
    let place = biased_exponent.saturating_sub(1);
    let shifted = i128::from(mantissa) << (place % LIMB_BITS);
    let sign = if float < 0.0 { -1 } else { 1 };
    [0, 1, 2].map(|at| (place / LIMB_BITS + at, sign * (shifted >> (at * LIMB_BITS) & LIMB_MASK)))
}

/// The float that is nearest to the sum of one row. No limb may have more than 38 digits.
pub(super) fn rounded(limbs: &Limbs, row: usize) -> f64 {
    let limb = |at: usize| limbs.get(&at).map_or(0, |cells| cells[row]);
    match [INFINITIES, NEGATIVE_INFINITIES, NANS].map(|at| limb(at) > 0) {
        [false, false, false] => {}
        [true, false, false] => return f64::INFINITY,
        [false, true, false] => return f64::NEG_INFINITY,
        _ => return f64::NAN,
    }
    let finite = || limbs.range(..INFINITIES).map(|(&at, _)| at);
    let Some((first, last)) = finite().next().zip(finite().next_back()) else { return 0.0 };
    // The carry out of the last limb has at most four more.
    let carried = |sign: i128| {
        let mut carry = 0;
        let digit = |at: usize| {
            let sum = carry + if at <= last { sign * limb(at) } else { 0 };
            carry = sum >> LIMB_BITS;
            (sum & LIMB_MASK) as u32
        };
        let digits: Vec<u32> = (first..=last + 4).map(digit).collect();
        (carry == 0).then_some(digits)
    };
    match carried(1) {
        Some(digits) => magnitude(&digits, first),
        None => -magnitude(&carried(-1).unwrap_or_default(), first),
    }
}

/// What [`rounded`] has lost.
pub(super) fn remainder(limbs: &Limbs, row: usize) -> f64 {
    let mut own: Limbs = limbs.iter().map(|(&limb, cells)| (limb, vec![cells[row]])).collect();
    for (limb, digit) in digits(-rounded(limbs, row)) {
        own.entry(limb).or_insert(vec![0])[0] += digit;
    }
    rounded(&own, 0)
}

/// The value of some digits that start at the limb `first`.
fn magnitude(digits: &[u32], first: usize) -> f64 {
    let end = digits.iter().rposition(|&digit| digit != 0).map_or(0, |top| top + 1);
    let (lower, top) = digits[..end].split_at(end.saturating_sub(3));
    let top = top.iter().rev().fold(0u128, |number, &digit| number << LIMB_BITS | u128::from(digit));
    // Three limbs have more bits than a float keeps, so the last of them can say whether any lower one is set.
    let number = (top | u128::from(lower.iter().any(|&digit| digit != 0))) as f64;
    let exponent = ((first + lower.len()) * LIMB_BITS) as i32 + LEAST_EXPONENT;
    // The whole power of two may be no float.
    number * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sum of the floats, each taken so many times.
    fn sum(terms: &[(i128, f64)]) -> f64 {
        let limbs = limbs_of(&terms.iter().map(|&(_, float)| float).collect::<Vec<_>>());
        let total = |cells: &[i128]| cells.iter().zip(terms).map(|(cell, (times, _))| cell * times).sum();
        rounded(&limbs.iter().map(|(&at, cells)| (at, vec![total(cells)])).collect(), 0)
    }

    #[test]
    fn two_floats_add_up_as_they_do_in_one_rounding() {
        let floats =
            [0.0, 0.1, -0.3, 1.0, 3.0e-16, 1e18, -7e-9, 5e-324, -f64::MIN_POSITIVE, f64::MAX, 1.1e292];
        for (a, b) in floats.into_iter().flat_map(|a| floats.map(|b| (a, b))) {
            assert_eq!(sum(&[(1, a), (1, b)]), a + b, "{a} + {b}");
            assert_eq!(sum(&[(1, a), (-1, b)]), a - b, "{a} - {b}");
        }
    }

    #[test]
    fn what_is_taken_away_leaves_no_trace() {
        for large in [1e18, f64::MAX, f64::INFINITY, f64::NAN] {
            assert_eq!(sum(&[(1 << 90, large), (3, 0.5), (-1 << 90, large)]), 1.5);
        }
        assert_eq!(sum(&[(1, f64::NEG_INFINITY), (1, 2.0)]), f64::NEG_INFINITY);
        assert!(sum(&[(1, f64::NEG_INFINITY), (1, f64::INFINITY)]).is_nan());
    }
}
