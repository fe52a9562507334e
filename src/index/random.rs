//! Positions in random order. A seed gives the same positions on every machine and in every release,
//! so the generator is spelled out here, and nothing in this file may change what it computes.

use std::{
    f64::consts::{FRAC_1_SQRT_2, LN_2},
    ops::Range,
};

use foldhash::HashMap;

/// SplitMix64 (Steele, Lea and Flood, 2014).
#[derive(Clone, Debug)]
pub(super) struct Generator(u64);

fn mix(mut number: u64) -> u64 {
    number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}

impl Generator {
    pub(super) fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    /// One of its own for the group of answers that starts at a position.
    pub(super) fn of_group(seed: u64, start: u128) -> Self {
        let mut generator = Self::new(seed);
        Self(mix(mix(generator.next() ^ start as u64) ^ generator.next() ^ (start >> 64) as u64))
    }

    /// Uniform below 1, in 2¹²⁸ths.
    #[inline]
    pub(super) fn fraction(&mut self) -> u128 {
        u128::from(self.next()) << 64 | u128::from(self.next())
    }

    /// The wait for an event that comes once in a unit of time on average.
    pub(super) fn wait(&mut self) -> f64 {
        -logarithm(((self.next() >> 12) as f64 + 0.5) / (1u64 << 52) as f64)
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(self.0)
    }

    /// Exactly uniform in `0..=most`, by rejection.
    fn up_to(&mut self, most: u128) -> u128 {
        let mask = u128::MAX.unbounded_shr(most.leading_zeros());
        loop {
            let low = u128::from(self.next());
            let number =
                if mask > u64::MAX.into() { u128::from(self.next()) << 64 | low } else { low } & mask;
            if number <= most {
                return number;
            }
        }
    }
}

/// How often events must come, so that a unit of time has one with this chance.
pub(super) fn rate_of(chance: f64) -> f64 {
    match chance {
        ..0.25 => logarithm_of_ratio(chance / (2.0 - chance)),
        1.0.. => f64::INFINITY,
        _ => -logarithm(1.0 - chance),
    }
}

/// Of a normal number. That of the system may differ in its last bit from one machine to the next.
fn logarithm(number: f64) -> f64 {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    let exponent = (number.to_bits() as i64 - FRAC_1_SQRT_2.to_bits() as i64) >> FRACTION_BITS;
    let near_one = f64::from_bits((number.to_bits() as i64 - (exponent << FRACTION_BITS)) as u64);
    exponent as f64 * LN_2 + logarithm_of_ratio((near_one - 1.0) / (near_one + 1.0))
}

/// That of (1 + x) / (1 − x), by its series, for an x of at most 0.18.
fn logarithm_of_ratio(x: f64) -> f64 {
    const TERMS: u8 = 11;
    2.0 * x * (0..TERMS).rev().fold(0.0, |later, term| later * (x * x) + 1.0 / f64::from(2 * term + 1))
}

/// The positions of a range in uniformly random order, each once: take as many as the sample needs.
///
/// This is a lazy Fisher-Yates shuffle, so its memory grows with the positions taken, not with the range.
///
/// ```
/// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
/// # let index = store.index("pairs")?;
/// let positions: Vec<u128> = joindex::Sample::new(0..index.count(), 7).take(3).collect();
/// assert_eq!(index.take(&positions)?.num_rows(), 3);
/// # Ok::<(), joindex::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sample {
    generator: Generator,
    remaining: Range<u128>,
    /// The places that no longer hold their own position.
    swapped: HashMap<u128, u128>,
}

impl Sample {
    /// The same range and seed always give the same positions.
    pub fn new(positions: Range<u128>, seed: u64) -> Self {
        Self { generator: Generator::new(seed), remaining: positions, swapped: HashMap::default() }
    }
}

impl Iterator for Sample {
    type Item = u128;

    fn next(&mut self) -> Option<u128> {
        let first = self.remaining.next()?;
        let drawn = first + self.generator.up_to(self.remaining.end - self.remaining.start);
        let displaced = self.swapped.remove(&first).unwrap_or(first);
        Some(if drawn == first { displaced } else { self.swapped.insert(drawn, displaced).unwrap_or(drawn) })
    }
}

const ROUNDS: usize = 10;
/// Narrower halves would give too few permutations to look random.
const FEWEST_HALF_BITS: u32 = 4;

/// A fixed pseudo-random permutation of all positions, in constant memory.
///
/// Workers that share a seed can each read their own slice of one shuffled epoch. This is a Feistel
/// network with cycle walking; it is not meant to resist someone who wants to predict it.
///
/// ```
/// let shuffle = joindex::Shuffle::new(5, 42);
/// let mut epoch: Vec<u128> = (0..5).filter_map(|k| shuffle.position(k)).collect();
/// epoch.sort();
/// assert_eq!(epoch, [0, 1, 2, 3, 4]);
/// ```
#[derive(Clone, Debug)]
pub struct Shuffle {
    count: u128,
    half_bits: u32,
    keys: [u64; ROUNDS],
}

impl Shuffle {
    /// The same count and seed always give the same permutation.
    pub fn new(count: u128, seed: u64) -> Self {
        let bits = u128::BITS - count.saturating_sub(1).leading_zeros();
        let mut generator = Generator::new(seed);
        Self {
            count,
            half_bits: bits.div_ceil(2).max(FEWEST_HALF_BITS),
            keys: std::array::from_fn(|_| generator.next()),
        }
    }

    /// The position that comes `k`-th, or `None` if `k` is past the end.
    pub fn position(&self, k: u128) -> Option<u128> {
        self.walk(k, |halves| {
            self.keys.iter().fold(halves, |(left, right), key| (right, left ^ self.round(right, *key)))
        })
    }

    /// The inverse of [`Self::position`]: when a position comes.
    pub fn place_of(&self, position: u128) -> Option<u128> {
        self.walk(position, |halves| {
            self.keys.iter().rfold(halves, |(left, right), key| (right ^ self.round(left, *key), left))
        })
    }

    fn mask(&self) -> u64 {
        u64::MAX >> (64 - self.half_bits)
    }

    fn round(&self, half: u64, key: u64) -> u64 {
        mix(half ^ key) & self.mask()
    }

    /// Permutes the two halves of a number until it is below the count again.
    fn walk(&self, start: u128, permute: impl Fn((u64, u64)) -> (u64, u64)) -> Option<u128> {
        let mut number = Some(start).filter(|&start| start < self.count)?;
        loop {
            let (left, right) = permute(((number >> self.half_bits) as u64, number as u64 & self.mask()));
            number = u128::from(left) << self.half_bits | u128::from(right);
            if number < self.count {
                return Some(number);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithms_are_those_of_the_system_but_for_the_last_bits() {
        for chance in [1e-300, 1e-9, 0.01, 0.249, 0.25, 0.5, 0.71, 0.999_999] {
            assert!((logarithm(chance) / chance.ln() - 1.0).abs() < 1e-15);
            assert!((rate_of(chance) / (-chance).ln_1p() + 1.0).abs() < 1e-15);
        }
    }
}
