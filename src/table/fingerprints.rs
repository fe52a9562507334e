//! Rows as numbers of 128 bits that are equal where the rows are, so that sets of rows need no values.
//!
//! A single value that is no text is its own fingerprint. All others are hashed, and two of a trillion different rows
//! have one fingerprint with a chance of about one in a thousand trillion.

use xxhash_rust::xxh3::xxh3_128;

use super::chunk::{Chunk, Entries, NULL};

/// No ordinal is this large.
const OF_NULL: u128 = 1 << 127;

/// For each row, of the columns together. NULL equals NULL.
pub(crate) fn fingerprints<'a>(rows: usize, columns: impl IntoIterator<Item = &'a Chunk>) -> Vec<u128> {
    let combined = |mut all: Vec<u128>, next: Vec<u128>| {
        for (all, next) in all.iter_mut().zip(next) {
            *all = xxh3_128([all.to_le_bytes(), next.to_le_bytes()].as_flattened());
        }
        all
    };
    columns.into_iter().map(of_column).reduce(combined).unwrap_or_else(|| vec![0; rows])
}

fn of_column(chunk: &Chunk) -> Vec<u128> {
    let ids = chunk.ids.iter();
    if let Entries::Texts(texts) = &chunk.entries {
        let by_entry: Vec<u128> = texts.iter().map(|text| xxh3_128(text.as_bytes())).collect();
        return ids.map(|&id| if id == NULL { OF_NULL } else { by_entry[id as usize] }).collect();
    }
    ids.map(|&id| chunk.entries.ordinal(id).map_or(OF_NULL, |ordinal| ordinal as u128)).collect()
}

/// Which of so many equal shares of all fingerprints this one is in.
pub(crate) fn share_of(fingerprint: u128, shares: u64) -> u64 {
    const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = (fingerprint as u64 ^ (fingerprint >> 64) as u64).wrapping_mul(ODD_MIXER);
    ((u128::from(mixed) * u128::from(shares)) >> 64) as u64
}
