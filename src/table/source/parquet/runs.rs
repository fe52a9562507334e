//! Parquet's small numbers, such as places in a dictionary: runs of one number, and runs of bit-packed ones.

use crate::base::work::simd::accelerated;

/// Bit-packed numbers come in groups of so many, which take as many bytes as one of them has bits.
const GROUP: usize = 8;
/// The longest group, and a word that may start in its last byte.
const WINDOW_BYTES: usize = 40;

/// Appends `count` numbers of `width` bits. `None` if the bytes are malformed.
pub(super) fn decode(mut bytes: &[u8], width: u8, count: usize, numbers: &mut Vec<u32>) -> Option<()> {
    let unpack = *UNPACKERS.get(usize::from(width))?;
    let end = numbers.len() + count;
    numbers.reserve(count + GROUP);
    while numbers.len() < end {
        let header = take_varint(&mut bytes)?;
        let (start, len) = (numbers.len(), header / 2);
        if header % 2 == 0 {
            let mut number = [0; 4];
            let stored = bytes.split_off(..usize::from(width.div_ceil(8)))?;
            number[..stored.len()].copy_from_slice(stored);
            numbers.resize(end.min(start + len), u32::from_le_bytes(number));
        } else {
            let needed = (end - start).min(len * GROUP);
            // Some writers leave out the padding of the last group.
            if bytes.len() * 8 < needed * usize::from(width) {
                return None;
            }
            numbers.resize(start + needed.next_multiple_of(GROUP), 0);
            unpack(bytes, numbers[start..].as_chunks_mut().0);
            bytes = bytes.get(len * usize::from(width)..).unwrap_or_default();
        }
    }
    numbers.truncate(end);
    Some(())
}

/// Whether the bytes start with one run of at least `count` ones of one bit, as the levels of a page with no NULL do.
pub(super) fn are_all_ones(mut bytes: &[u8], count: usize) -> bool {
    take_varint(&mut bytes).is_some_and(|header| header % 2 == 0 && header / 2 >= count)
        && bytes.first() == Some(&1)
}

fn take_varint(bytes: &mut &[u8]) -> Option<usize> {
    let mut number = 0;
    for shift in (0..u32::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u32::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number as usize);
        }
    }
    None
}

type Unpacker = fn(&[u8], &mut [[u32; GROUP]]);

macro_rules! unpackers {
    ($($width:literal)*) => { [$(unpack::<$width>),*] };
}

/// One for each width, so that every shift is a constant.
const UNPACKERS: [Unpacker; 33] =
    unpackers!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);

fn unpack<const WIDTH: usize>(bytes: &[u8], groups: &mut [[u32; GROUP]]) {
    #[inline(always)]
    fn group<const WIDTH: usize>(window: &[u8; WINDOW_BYTES]) -> [u32; GROUP] {
        std::array::from_fn(|at| {
            let word = window[at * WIDTH / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
            (word >> (at * WIDTH % 8) & ((1 << WIDTH) - 1)) as u32
        })
    }
    accelerated(|| {
        for (at, numbers) in groups.iter_mut().enumerate() {
            let rest = bytes.get(at * WIDTH..).unwrap_or_default();
            *numbers = match rest.first_chunk() {
                Some(window) => group::<WIDTH>(window),
                None => {
                    let mut padded = [0; WINDOW_BYTES];
                    padded[..rest.len()].copy_from_slice(rest);
                    group::<WIDTH>(&padded)
                }
            };
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_kinds_of_run_are_read_and_short_bytes_are_refused() {
        // Five times 6, and then 0 to 7 in three bits each.
        let bytes = [0b1010, 6, 0b11, 0b1000_1000, 0b1100_0110, 0b1111_1010];
        let mut numbers = vec![9];
        assert_eq!(decode(&bytes, 3, 12, &mut numbers), Some(()));
        assert_eq!(numbers, [9, 6, 6, 6, 6, 6, 0, 1, 2, 3, 4, 5, 6]);
        assert_eq!(decode(&bytes[..5], 3, 12, &mut numbers), None);
        assert_eq!(decode(&bytes, 3, 14, &mut numbers), None);
        assert_eq!(decode(&bytes, 33, 1, &mut numbers), None);
    }
}
