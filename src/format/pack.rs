//! Packing numbers into the tables of a body, and writing a whole file.

use std::{
    io::{self, Read, Write},
    ops::Range,
    path::Path,
};

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    BLOCK_BYTES, block_checksum, hash, hashing,
    header::{HEADER_BYTES, Header},
    manifest::{Field, Manifest, Slots, Table},
    shards::padding,
};
use crate::base::error::{Error, Result};

/// Tables start on cache lines.
const ALIGNMENT: usize = 64;
/// A multiple of 64, so that each thread's records start on a word.
const RECORDS_A_TASK: usize = 1 << 12;

const COPIED_AT_ONCE: u64 = 8 << 20;

/// A list to be packed. A table's records past its end hold 0.
#[derive(Clone, Copy)]
pub(crate) enum Numbers<'a> {
    U32(&'a [u32]),
    U64(&'a [u64]),
    U128(&'a [u128]),
}

impl Numbers<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::U32(numbers) => numbers.len(),
            Self::U64(numbers) => numbers.len(),
            Self::U128(numbers) => numbers.len(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> u128 {
        match self {
            Self::U32(numbers) => numbers.get(at).map_or(0, |&number| number.into()),
            Self::U64(numbers) => numbers.get(at).map_or(0, |&number| number.into()),
            Self::U128(numbers) => numbers.get(at).copied().unwrap_or(0),
        }
    }

    /// The field that implies these numbers, if they rise evenly from 0.
    pub(crate) fn linear(&self) -> Option<Field> {
        let stride = self.get(1);
        (0..self.len())
            .all(|at| stride.checked_mul(at as u128) == Some(self.get(at)))
            .then_some(Field::Linear { stride })
    }

    /// At least 1, so that the size of a file bounds the number of its records.
    fn width(&self) -> u8 {
        let bits = match self {
            Self::U32(numbers) => numbers.iter().fold(1, |bits, number| bits | number).into(),
            Self::U64(numbers) => numbers.iter().fold(1, |bits, number| bits | number).into(),
            Self::U128(numbers) => numbers.iter().fold(1u128, |bits, number| bits | number),
        };
        (u128::BITS - bits.leading_zeros()) as u8
    }
}

/// The body of a file that is being built.
#[derive(Default)]
pub(crate) struct Body {
    /// So many bytes come before these, and are kept elsewhere.
    start: usize,
    bytes: Vec<u8>,
    tables: Vec<Table>,
}

impl Body {
    /// Room that stays unused costs nothing, while growing copies all that is there.
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), ..Self::default() }
    }

    /// For more bytes after those that [`Self::finish`] gave with these tables.
    pub(crate) fn after(start: usize, tables: Vec<Table>) -> Self {
        Self { start, bytes: Vec::new(), tables }
    }

    /// Packs lists side by side, so that what is read together lies together.
    pub(crate) fn table(&mut self, lists: &[Numbers<'_>]) -> Vec<Field> {
        let table = self.tables.len() as u32;
        let mut record_bits = 0;
        let mut fields = Vec::new();
        let mut words = Vec::<Word<'_>>::new();
        for (&list, width) in lists.iter().zip(lists.par_iter().map(Numbers::width).collect::<Vec<u8>>()) {
            fields.push(Field::Packed { table, offset: record_bits, width });
            record_bits += u32::from(width);
            for (skipped, width) in (0..u32::from(width))
                .step_by(64)
                .map(|skipped| (skipped, (u32::from(width) - skipped).min(64)))
            {
                match words.last_mut().filter(|word| word.width + width <= 64) {
                    Some(word) => {
                        word.parts.push((list, skipped, word.width));
                        word.width += width;
                    }
                    None => words.push(Word { parts: vec![(list, skipped, 0)], width }),
                }
            }
        }
        self.add_records(
            lists.iter().map(Numbers::len).max().unwrap_or(0),
            record_bits,
            |records, writer| {
                let filled: Vec<(Vec<u64>, u32)> =
                    words.iter().map(|word| (word.of(records.clone()), word.width)).collect();
                (0..records.len())
                    .for_each(|at| filled.iter().for_each(|(words, width)| writer.push(words[at], *width)));
            },
        );
        fields
    }

    /// One list, implied if it can be.
    pub(crate) fn list(&mut self, numbers: Numbers<'_>) -> Field {
        numbers.linear().unwrap_or_else(|| self.table(&[numbers])[0])
    }

    /// Packs what [`hashing::build`] made.
    pub(crate) fn slots(&mut self, built: Option<hashing::Groups>) -> Option<Slots> {
        let hashing::Groups { groups, row_bits } = built?;
        self.add_records(groups.len(), 64 + hash::GROUP_SLOTS as u32 * row_bits, |records, writer| {
            for group in &groups[records] {
                writer.push(u64::from_le_bytes(group.tags), 64);
                group.rows.as_chunks().0.iter().for_each(|&[low, high]| {
                    writer.push(u64::from(low) | u64::from(high) << row_bits, 2 * row_bits)
                });
            }
        });
        Some(self.tables.len() as u32 - 1)
    }

    /// Returns the number of the table.
    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> u32 {
        self.bytes_from(bytes.len(), |room| {
            let pieces = room.par_chunks_mut(COPIED_AT_ONCE as usize);
            pieces
                .zip(bytes.par_chunks(COPIED_AT_ONCE as usize))
                .for_each(|(to, from)| to.copy_from_slice(from));
        })
    }

    /// The same for so many bytes that are written in their place.
    pub(crate) fn bytes_from(&mut self, len: usize, write: impl FnOnce(&mut [u8])) -> u32 {
        write(&mut self.add_table(len, 8)[..len]);
        self.tables.len() as u32 - 1
    }

    /// The bytes, in whole blocks, and the tables in them.
    pub(crate) fn finish(mut self) -> (Vec<u8>, Vec<Table>) {
        self.bytes.resize(self.bytes.len().next_multiple_of(BLOCK_BYTES), 0);
        (self.bytes, self.tables)
    }

    fn add_table(&mut self, records: usize, record_bits: u32) -> &mut [u8] {
        let table =
            Table { offset: (self.start + self.bytes.len()) as u64, records: records as u64, record_bits };
        self.tables.push(table);
        let zeros = rayon::iter::repeat_n(0, (table.bytes() as usize).next_multiple_of(ALIGNMENT));
        // Most of the time is the kernel's, which clears each new page for the thread that touches it.
        self.bytes.par_extend(zeros.with_min_len(COPIED_AT_ONCE as usize));
        &mut self.bytes[table.offset as usize - self.start..]
    }

    /// Adds a table whose records `write` packs, some on each thread.
    fn add_records(
        &mut self,
        records: usize,
        record_bits: u32,
        write: impl Fn(Range<usize>, &mut BitWriter<'_>) + Sync,
    ) {
        let tasks =
            self.add_table(records, record_bits).par_chunks_mut(RECORDS_A_TASK / 8 * record_bits as usize);
        tasks.enumerate().for_each(|(task, bytes)| {
            let mut writer = BitWriter { words: bytes.as_chunks_mut().0.iter_mut(), pending: 0, filled: 0 };
            write(task * RECORDS_A_TASK..records.min((task + 1) * RECORDS_A_TASK), &mut writer);
            writer.flush();
        });
    }
}

/// Neighbouring fields that fit 64 bits. They are put together a list at a time, which vectorizes.
struct Word<'a> {
    /// A list, how many of its low bits an earlier word took, and where it starts in this one.
    parts: Vec<(Numbers<'a>, u32, u32)>,
    width: u32,
}

impl Word<'_> {
    fn of(&self, records: Range<usize>) -> Vec<u64> {
        fn add<T: Copy>(words: &mut [u64], numbers: Option<&[T]>, bits: impl Fn(T) -> u64) {
            words
                .iter_mut()
                .zip(numbers.unwrap_or_default())
                .for_each(|(word, &number)| *word |= bits(number));
        }
        let mut words = vec![0; records.len()];
        for &(list, skipped, shift) in &self.parts {
            match list {
                Numbers::U32(numbers) => {
                    add(&mut words, numbers.get(records.start..), |number| u64::from(number) << shift)
                }
                Numbers::U64(numbers) => {
                    add(&mut words, numbers.get(records.start..), |number| number << shift)
                }
                Numbers::U128(numbers) => add(&mut words, numbers.get(records.start..), |number| {
                    ((number >> skipped) as u64) << shift
                }),
            }
        }
        words
    }
}

struct BitWriter<'a> {
    words: std::slice::IterMut<'a, [u8; 8]>,
    pending: u64,
    filled: u32,
}

impl BitWriter<'_> {
    #[inline]
    fn push(&mut self, number: u64, width: u32) {
        self.pending |= number << self.filled;
        self.filled += width;
        if self.filled >= 64 {
            self.flush();
            self.filled -= 64;
            self.pending = number.unbounded_shr(width - self.filled);
        }
    }

    #[inline]
    fn flush(&mut self) {
        if let Some(word) = self.words.next() {
            *word = self.pending.to_le_bytes();
        }
    }
}

/// In large, aligned pieces, which the system may then cache and map as huge pages. Lookups are a third faster for that.
fn copy_aligned(from: &mut dyn Read, out: &mut dyn Write, offset: u64) -> io::Result<()> {
    let mut piece = Vec::with_capacity(COPIED_AT_ONCE as usize);
    let mut len = COPIED_AT_ONCE - offset % COPIED_AT_ONCE;
    while Read::take(&mut *from, len).read_to_end(&mut piece)? > 0 {
        out.write_all(&piece)?;
        piece.clear();
        len = COPIED_AT_ONCE;
    }
    Ok(())
}

/// What a file has before its body, and after: the header, and then the checksums and the manifest.
pub(super) fn around(body: &[u8], manifest: &mut Manifest) -> Result<[Vec<u8>; 2]> {
    let blocks = body.len() / BLOCK_BYTES;
    // On one thread: this runs outside the build's pool, and rayon's global one would hang after a fork.
    let checksums: Vec<u8> =
        (0..blocks).flat_map(|block| block_checksum(body, block).to_le_bytes()).collect();
    manifest.body_checksum = xxh3_64(&checksums);
    let features = manifest.features();
    let manifest = manifest.encode()?;
    let header = Header {
        blocks: blocks as u64,
        manifest_bytes: manifest.len() as u64,
        manifest_checksum: xxh3_64(&manifest),
        features,
    };
    Ok([[&header.encode()[..], &[0; BLOCK_BYTES - HEADER_BYTES]].concat(), [checksums, manifest].concat()])
}

/// Writes header, body, checksums and manifest, and then the shards, if it says that they follow.
pub(crate) fn write_file(
    out: &mut dyn Write,
    path: &Path,
    body: &[u8],
    manifest: &mut Manifest,
    shards: &mut dyn Read,
) -> Result<()> {
    let [before, after] = around(body, manifest)?;
    let parts = [&before, body, &after];
    let has_shards = manifest.shards().is_some_and(|shards| !shards.are_apart);
    let mut write = || {
        parts.iter().try_for_each(|part| out.write_all(part))?;
        if has_shards {
            let written: u64 = parts.iter().map(|part| part.len() as u64).sum();
            out.write_all(padding(written))?;
            copy_aligned(shards, out, written + padding(written).len() as u64)?;
        }
        Ok(())
    };
    write().map_err(|cause| Error::io("write", path, cause))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::{self, Mapped};

    #[test]
    fn numbers_of_every_width_read_back() {
        let lists: Vec<Vec<u128>> = (1..=128)
            .map(|width| {
                (0..300u128)
                    .map(|at| (!at).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> (128 - width))
                    .collect()
            })
            .collect();
        let mut body = Body::default();
        let fields = body.table(&lists.iter().map(|list| Numbers::U128(list)).collect::<Vec<_>>());
        let (bytes, tables) = body.finish();
        let mut file = tempfile::tempfile().unwrap();
        write_file(
            &mut file,
            Path::new("test"),
            &bytes,
            &mut Manifest { tables: tables.clone(), ..Manifest::default() },
            &mut io::empty(),
        )
        .unwrap();

        let mapped = Mapped::open(&file, Path::new("test")).unwrap();
        let reader = mapped.reader();
        for (list, field) in lists.iter().zip(fields) {
            let field = format::Field::resolve(field, &tables, 300, 128).unwrap();
            assert_eq!(&(0..300).map(|at| field.get_wide(&reader, at)).collect::<Vec<_>>(), list);
        }
        reader.finish(()).unwrap();
    }
}
