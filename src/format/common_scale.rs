//! The weights of all shards of an index, in the finest unit that any has.

use super::{
    amount::{Amount, Wide, of_limbs},
    weights::Weights,
};

pub(crate) struct CommonScale {
    pub bits: u32,
    /// For each scale and one more, the weight of those before it.
    pub starts: Vec<Wide>,
    /// For each, how often its own numbers are to be doubled.
    pub shifts: Vec<u32>,
}

impl CommonScale {
    /// `None` if that takes too many bits.
    pub(crate) fn of(weights: &Weights) -> Option<Self> {
        let weighing = weights.scales.iter().filter(|scale| !scale.total.is_empty());
        let finest = weighing.map(|scale| scale.exponent).min().unwrap_or(0);
        let mut common = Self { bits: 0, starts: vec![Wide::default()], shifts: Vec::new() };
        for scale in &weights.scales {
            let shift = if scale.total.is_empty() { 0 } else { scale.exponent.abs_diff(finest) };
            let own = of_limbs(scale.total.iter().copied());
            let end = common.starts.last()?.checked_add(own.doubled(shift))?;
            common.bits =
                common.bits.max(scale.bits).max(own.bit_width().saturating_add(shift)).max(end.bit_width());
            common.starts.push(end);
            common.shifts.push(shift);
        }
        (common.bits <= Wide::MOST_BITS).then_some(common)
    }
}
