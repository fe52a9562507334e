//! The two widths of arithmetic on positions and weights. Each index picks one when it is opened.

use crate::format::{Field, Reader};

/// Counts below this are read with one load, and worked on in 64 bits.
pub(super) const NARROW_BITS: u32 = 56;

/// Nothing overflows in a sound index. In any other, these wrap rather than panic.
pub(super) trait Count: Copy + Default + Ord + Into<u128> + From<u32> {
    const IS_NARROW: bool;

    fn truncate(number: u128) -> Self;
    fn read(field: &Field, reader: &Reader<'_>, at: u64) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    /// Skips the division in the two cases that a chain of layers always meets.
    fn over(self, divisor: Self) -> Self;
    fn approximately(self) -> f64;
    fn shifted(self, bits: u32) -> u64;
    /// What [`Self::shifted`] drops, in 2³²ths.
    fn fraction(self, bits: u32) -> u32;
}

macro_rules! count {
    ($width:ty, $read:ident) => {
        impl Count for $width {
            const IS_NARROW: bool = Self::BITS == u64::BITS;

            #[inline(always)]
            fn truncate(number: u128) -> Self {
                number as Self
            }

            #[inline(always)]
            fn read(field: &Field, reader: &Reader<'_>, at: u64) -> Self {
                field.$read(reader, at)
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

            #[inline(always)]
            fn over(self, divisor: Self) -> Self {
                match divisor {
                    0 | 1 => self,
                    _ if divisor == self => 1,
                    _ => self / divisor,
                }
            }

            #[inline(always)]
            fn approximately(self) -> f64 {
                self as f64
            }

            #[inline(always)]
            fn shifted(self, bits: u32) -> u64 {
                self.wrapping_shr(bits) as u64
            }

            #[inline(always)]
            fn fraction(self, bits: u32) -> u32 {
                (self.unbounded_shl(Self::BITS - bits) >> (Self::BITS - 32)) as u32
            }
        }
    };
}

count!(u64, get);
count!(u128, get_wide);
