//! Weights in fixed point. They are whole numbers, so that signed parts cancel exactly, and come in three widths.

use bnum::{cast::As, types::U512};

use super::{Field, Reader, manifest};

pub(crate) type Wide = U512;

const LIMB_BITS: u32 = u128::BITS;
const MOST_LIMBS: usize = (Wide::BITS / LIMB_BITS) as usize;

/// Nothing overflows in a sound index. In any other, these wrap rather than panic.
pub(crate) trait Amount: Copy + Default + Ord + Send + Sync + 'static {
    /// It serves numbers of up to so many bits.
    const MOST_BITS: u32;

    fn of(number: u128) -> Self;
    fn of_wide(number: Wide) -> Self;
    fn read(list: &Limbs, reader: &Reader<'_>, at: u64) -> Self;
    /// So many times 128 bits from the lowest.
    fn limb(self, at: usize) -> u128;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    /// 0 if the divisor is.
    fn over(self, divisor: Self) -> Self;
    fn doubled(self, times: u32) -> Self;
    fn halved(self, times: u32) -> Self;
    /// So many 2¹²⁸ths of it, rounded down.
    fn share(self, fraction: u128) -> Self;
    fn approximately(self) -> f64;
}

/// A stored list of amounts.
pub(crate) struct Limbs {
    lowest: Field,
    higher: Vec<Field>,
}

impl Limbs {
    pub(crate) fn resolve(stored: &[manifest::Field], tables: &[manifest::Table], len: u32) -> Option<Self> {
        let fields = stored.iter().map(|&own| Field::resolve(own, tables, len.into(), LIMB_BITS));
        let fields = fields.collect::<Option<Vec<_>>>().filter(|all| all.len() <= MOST_LIMBS)?;
        Some(Self { lowest: *fields.first()?, higher: fields[1..].to_vec() })
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, reader: &Reader<'_>, at: u64) {
        self.lowest.prefetch(reader, at);
    }
}

/// From the lowest up, with none at the end that is 0.
pub(crate) fn limbs_of(amount: impl Amount) -> Vec<u128> {
    let mut limbs = Vec::from_iter((0..MOST_LIMBS).map(|at| amount.limb(at)));
    while limbs.pop_if(|last| *last == 0).is_some() {}
    limbs
}

pub(crate) fn of_limbs(limbs: impl IntoIterator<Item = u128>) -> Wide {
    let mut bytes = [0; Wide::BYTES as usize];
    bytes.as_chunks_mut().0.iter_mut().zip(limbs).for_each(|(own, limb)| *own = limb.to_le_bytes());
    Wide::from_le_bytes(bytes)
}

macro_rules! arithmetic {
    () => {
        #[inline(always)]
        fn of(number: u128) -> Self {
            number.as_()
        }

        #[inline(always)]
        fn of_wide(number: Wide) -> Self {
            number.as_()
        }

        #[inline(always)]
        fn limb(self, at: usize) -> u128 {
            self.halved(at as u32 * LIMB_BITS).as_()
        }

        #[inline(always)]
        fn plus(self, other: Self) -> Self {
            self.wrapping_add(other)
        }

        #[inline(always)]
        fn minus(self, other: Self) -> Self {
            self.wrapping_sub(other)
        }

        #[inline(always)]
        fn times(self, other: Self) -> Self {
            self.wrapping_mul(other)
        }

        /// A chain of layers divides only by 1, and a number by itself.
        #[inline(always)]
        fn over(self, divisor: Self) -> Self {
            match divisor {
                _ if divisor == Self::of(1) => self,
                _ if divisor == Self::of(0) => divisor,
                _ if divisor == self => Self::of(1),
                _ => self / divisor,
            }
        }

        #[inline(always)]
        fn doubled(self, times: u32) -> Self {
            self.unbounded_shl(times)
        }

        #[inline(always)]
        fn halved(self, times: u32) -> Self {
            self.unbounded_shr(times)
        }

        #[inline(always)]
        fn approximately(self) -> f64 {
            self.as_()
        }
    };
}

impl Amount for u64 {
    /// One load reads so many.
    const MOST_BITS: u32 = 56;

    arithmetic!();

    #[inline(always)]
    fn read(list: &Limbs, reader: &Reader<'_>, at: u64) -> Self {
        list.lowest.get(reader, at)
    }

    #[inline(always)]
    fn share(self, fraction: u128) -> Self {
        u128::from(self).share(fraction) as Self
    }
}

impl Amount for u128 {
    const MOST_BITS: u32 = Self::BITS;

    arithmetic!();

    #[inline(always)]
    fn read(list: &Limbs, reader: &Reader<'_>, at: u64) -> Self {
        match &list.lowest {
            Field::Packed(packed) => packed.get_wide(reader, at),
            linear => linear.get_wide(reader, at),
        }
    }

    #[inline(always)]
    fn share(self, fraction: u128) -> Self {
        self.carrying_mul(fraction, 0).1
    }
}

impl Amount for Wide {
    const MOST_BITS: u32 = Self::BITS;

    arithmetic!();

    #[inline]
    fn read(list: &Limbs, reader: &Reader<'_>, at: u64) -> Self {
        of_limbs([&list.lowest].into_iter().chain(&list.higher).map(|limb| limb.get_wide(reader, at)))
    }

    fn share(self, fraction: u128) -> Self {
        let higher = self.halved(LIMB_BITS).times(Self::of(fraction));
        higher.plus(Self::of(self.limb(0).share(fraction)))
    }
}
