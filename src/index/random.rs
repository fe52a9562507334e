//! Positions in random order. A seed gives the same positions on every machine and in every release,
//! so the generator is spelled out here, and nothing in this file may change what it computes.

use std::ops::Range;

use foldhash::HashMap;

/// SplitMix64 (Steele, Lea and Flood, 2014).
#[derive(Clone, Debug)]
struct Generator(u64);

fn mix(mut number: u64) -> u64 {
    number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}

impl Generator {
    fn new(seed: u64) -> Self {
        Self(mix(seed))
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
