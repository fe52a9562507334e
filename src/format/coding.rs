//! The feature `codecs`: entries whose bytes are not their text. As in the manifest, the structs are the format.

use serde::{Deserialize, Serialize};

/// No longer entry is coded.
pub(crate) const LONGEST_CODED: u32 = 1 << 28;
const SLOPE_BITS: u32 = 16;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Coding {
    pub codec: Codec,
    pub trend: Trend,
    /// What all entries take as text.
    pub text_bytes: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Codec {
    /// Compressed with the [symbols](super::symbols) of this table.
    Symbols {
        table: u32,
    },
    Bytes,
    /// The items of a list, of so many bytes each.
    Items {
        width: u8,
    },
}

/// A line that the offsets of the entries stay near. Only their distances from it are stored, which take fewer bits.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Trend {
    slope: u64,
    bias: u64,
}

impl Trend {
    /// Replaces the offsets, which are at least two, by their distances.
    pub(crate) fn take_out_of(offsets: &mut [u64]) -> Self {
        let entries = offsets.len() - 1;
        let slope = ((u128::from(offsets[entries]) << SLOPE_BITS) / entries as u128) as u64;
        let shortfall = |(&offset, entry)| Self { slope, bias: 0 }.at(entry).saturating_sub(offset);
        let trend = Self { slope, bias: offsets.iter().zip(0..).map(shortfall).max().unwrap_or(0) };
        offsets
            .iter_mut()
            .zip(0..)
            .for_each(|(offset, entry)| *offset = offset.wrapping_sub(trend.at(entry)));
        trend
    }

    /// It wraps around where it lies below 0.
    #[inline(always)]
    pub(crate) fn at(self, entry: u64) -> u64 {
        (((u128::from(entry) * u128::from(self.slope)) >> SLOPE_BITS) as u64).wrapping_sub(self.bias)
    }
}

/// Where each of some entries ends, given their lengths.
pub(crate) fn ends_of(lens: impl IntoIterator<Item = u32>) -> impl Iterator<Item = u64> {
    lens.into_iter().scan(0, |end, len| {
        *end += u64::from(len);
        Some(*end)
    })
}
