//! Packing numbers into the tables of a body.

use std::ops::Range;

use rayon::prelude::*;

use super::{
    buffer::{Buffer, Destination},
    hash, hashing,
    manifest::{Field, Slots, Table},
    writer::FileWriter,
};
use crate::base::error::Result;

/// Tables start on cache lines.
const ALIGNMENT: usize = 64;
/// A multiple of 64, so that each thread's records start on a word.
const RECORDS_A_TASK: usize = 1 << 12;
const BYTES_A_TASK: usize = 1 << 18;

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
pub(crate) struct Body<'a> {
    buffer: Buffer<'a>,
    tables: Vec<Table>,
    /// Whether it will be stored, and so is worth compressing.
    pub is_lasting: bool,
}

/// A body in whole blocks.
pub(crate) struct Finished {
    /// If it has gone to a file, it has no `bytes`.
    pub file: Option<FileWriter>,
    pub bytes: Vec<u8>,
    pub tables: Vec<Table>,
}

impl<'a> Body<'a> {
    /// Without a destination, or while it is small, it stays in memory.
    pub(crate) fn new(destination: Option<Destination<'a>>) -> Self {
        Self { buffer: Buffer::new(0, destination), tables: Vec::new(), is_lasting: destination.is_some() }
    }

    /// That of a shard stays in memory in any case.
    pub(crate) fn of_shard(is_lasting: bool) -> Self {
        Self { is_lasting, ..Self::new(None) }
    }

    /// For more bytes after those that [`Self::finish`] gave with these tables.
    pub(crate) fn after(start: usize, tables: Vec<Table>) -> Self {
        Self { buffer: Buffer::new(start, None), tables, is_lasting: false }
    }

    /// Says about how many bytes are to come.
    pub(crate) fn reserve(&mut self, bytes: usize) {
        self.buffer.reserve(bytes);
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
        let lens: Vec<usize> = bytes.chunks(BYTES_A_TASK).map(<[u8]>::len).collect();
        self.bytes_from(&lens, |task, room| room.copy_from_slice(&bytes[task * BYTES_A_TASK..][..room.len()]))
    }

    /// The same for bytes that tasks of these lengths write in their place.
    pub(crate) fn bytes_from(&mut self, lens: &[usize], write: impl Fn(usize, &mut [u8]) + Sync) -> u32 {
        self.add_table(lens.iter().sum(), 8, lens, write);
        self.tables.len() as u32 - 1
    }

    /// The same for bytes whose length is known only once they are made. Each round of pieces is written while the next is made.
    pub(crate) fn bytes_in_rounds(&mut self, mut rounds: impl Iterator<Item = Vec<Vec<u8>>> + Send) -> u32 {
        let (start, mut next) = (self.buffer.len(), rounds.next());
        while let Some(pieces) = next {
            let lens = Vec::from_iter(pieces.iter().map(Vec::len));
            let write = || self.buffer.extend(&lens, |piece, room| room.copy_from_slice(&pieces[piece]));
            (next, ()) = rayon::join(|| rounds.next(), write);
        }
        self.end_table(start, self.buffer.len() - start, 8);
        self.tables.len() as u32 - 1
    }

    pub(crate) fn finish(self) -> Result<Finished> {
        let (file, bytes) = self.buffer.finish()?;
        Ok(Finished { file, bytes, tables: self.tables })
    }

    fn add_table(
        &mut self,
        records: usize,
        record_bits: u32,
        lens: &[usize],
        write: impl Fn(usize, &mut [u8]) + Sync,
    ) {
        let start = self.buffer.len();
        self.buffer.extend(lens, write);
        self.end_table(start, records, record_bits);
    }

    fn end_table(&mut self, start: usize, records: usize, record_bits: u32) {
        self.tables.push(Table { offset: start as u64, records: records as u64, record_bits });
        self.buffer.pad(ALIGNMENT);
    }

    /// Adds a table whose records `write` packs, some on each thread.
    fn add_records(
        &mut self,
        records: usize,
        record_bits: u32,
        write: impl Fn(Range<usize>, &mut BitWriter<'_>) + Sync,
    ) {
        let records_of = |task: usize| task * RECORDS_A_TASK..records.min((task + 1) * RECORDS_A_TASK);
        let bytes_of = |task: usize| (records_of(task).len() * record_bits as usize).div_ceil(64) * 8;
        let lens: Vec<usize> = (0..records.div_ceil(RECORDS_A_TASK)).map(bytes_of).collect();
        self.add_table(records, record_bits, &lens, |task, bytes| {
            let mut writer = BitWriter { words: bytes.as_chunks_mut().0.iter_mut(), pending: 0, filled: 0 };
            write(records_of(task), &mut writer);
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

#[cfg(test)]
mod tests {
    use std::{io, path::Path};

    use super::*;
    use crate::format::{self, Mapped, manifest::Manifest};

    #[test]
    fn numbers_of_every_width_read_back() {
        let lists: Vec<Vec<u128>> = (1..=128)
            .map(|width| {
                (0..300u128)
                    .map(|at| (!at).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> (128 - width))
                    .collect()
            })
            .collect();
        let mut body = Body::new(None);
        let fields = body.table(&lists.iter().map(|list| Numbers::U128(list)).collect::<Vec<_>>());
        let Finished { bytes, tables, .. } = body.finish().unwrap();
        let file = tempfile::tempfile().unwrap();
        let mut manifest = Manifest { tables: tables.clone(), ..Manifest::default() };
        FileWriter::new(&file, Path::new("test"))
            .unwrap()
            .finish(&bytes, &mut manifest, &mut io::empty())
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
