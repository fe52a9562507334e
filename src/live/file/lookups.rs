//! Hash tables from some cells to the rows that have them. Each is in partitions, which are sorted one at a time within the cache.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    base::error::Result,
    format::{Body, Field, Numbers, Reader, manifest, rows},
    table::{
        chunk::Chunk,
        spill::{Claim, Held, Memory},
    },
};

const TAG_BITS: u32 = 8;
const ROWS_A_BUCKET: usize = 4;
const ROWS_A_PARTITION: usize = 1 << 17;
const MOST_PARTITIONS: usize = 256;
/// A partition hands over its rows when it has so many, which may move them to a temporary file.
const ROWS_AT_ONCE: std::ops::RangeInclusive<usize> = 1 << 8..=1 << 13;
/// For each row of a partition while that is sorted.
const SORTING_BYTES: usize = 24;
/// The partitions that are being sorted aim at such a share of the memory, and those of one lookup that are being filled at such.
const SHARE_SORTING: usize = 16;
const SHARE_FILLING: usize = 64;

/// Its rows by their buckets, each with the low bits of its hash, and where each bucket starts.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredPartition {
    count: u32,
    starts: manifest::Field,
    rows: manifest::Field,
    tags: manifest::Field,
}

#[inline]
pub(in crate::live) fn hash(cells: &[u8]) -> u32 {
    rows::hash(cells) as u32
}

/// One of so many, by the high bits of a hash, and what is left of those.
#[inline]
fn choose(hash: u32, count: usize) -> (usize, u32) {
    let product = u64::from(hash) * count as u64;
    ((product >> u32::BITS) as usize, product as u32)
}

fn bucket_count(rows: usize) -> usize {
    rows / ROWS_A_BUCKET + 1
}

#[inline]
fn tag_of(hash: u32) -> u32 {
    hash % (1 << TAG_BITS)
}

/// The rows of a lookup that is being built. Each partition has a hash and then a row, again and again.
pub(super) struct Partitions {
    filling: Vec<Vec<u32>>,
    filled: Vec<Vec<Held>>,
    rows_at_once: usize,
    next_row: u32,
}

impl Partitions {
    pub(super) fn new(rows: usize, memory: &Memory) -> Self {
        let sortable =
            memory.room() as usize / SHARE_SORTING / (rayon::current_num_threads() * SORTING_BYTES);
        let count = (rows / sortable.clamp(1, ROWS_A_PARTITION)).clamp(1, MOST_PARTITIONS);
        let fitting = memory.room() as usize / SHARE_FILLING / (count * size_of::<[u32; 2]>());
        let rows_at_once = fitting.clamp(*ROWS_AT_ONCE.start(), *ROWS_AT_ONCE.end());
        Self { filling: vec![Vec::new(); count], filled: vec![Vec::new(); count], rows_at_once, next_row: 0 }
    }

    /// Those of the next rows.
    pub(super) fn add(&mut self, hashes: &[u32], memory: &Memory) -> Result<()> {
        for (&hash, row) in hashes.iter().zip(self.next_row..) {
            let (partition, _) = choose(hash, self.filling.len());
            let pairs = &mut self.filling[partition];
            pairs.extend([hash, row]);
            if pairs.len() == 2 * self.rows_at_once {
                let ids = std::mem::replace(pairs, Vec::with_capacity(pairs.len()));
                self.filled[partition].push(memory.hold(Chunk { ids, ..Chunk::default() })?);
            }
        }
        self.next_row += hashes.len() as u32;
        Ok(())
    }

    /// `suspects` is given one row of each hash that comes twice, and more of those that come more often.
    pub(super) fn write(
        self,
        mut suspects: Option<&mut Vec<u32>>,
        body: &mut Body<'_>,
        memory: &Memory,
    ) -> Result<Vec<StoredPartition>> {
        let (count, seeks_suspects) = (self.filling.len(), suspects.is_some());
        let sorted = |(filled, last): (Vec<Held>, Vec<u32>)| {
            let bytes =
                ((filled.iter().map(Held::len).sum::<usize>() + last.len()) / 2 * SORTING_BYTES) as u64;
            let claim = memory
                .claim(bytes)
                .ok_or_else(|| memory.refusal(bytes, "a live index sorts the rows of one key in memory"))?;
            let mut pairs = Vec::new();
            filled.into_iter().try_for_each(|held| held.read().map(|chunk| pairs.extend(&chunk.ids)))?;
            pairs.extend(last);
            let buckets = Buckets::new(pairs.as_chunks().0, count);
            Ok((if seeks_suspects { buckets.with_equal_hashes() } else { Vec::new() }, buckets, claim))
        };
        let (mut left, mut stored) = (self.filled.into_iter().zip(self.filling), Vec::new());
        let mut ready: Vec<(Vec<u32>, Buckets, Claim)> = Vec::new();
        // Some are written while the next are sorted.
        while let next = Vec::from_iter(left.by_ref().take(rayon::current_num_threads()))
            && !(next.is_empty() && ready.is_empty())
        {
            let write = || {
                for (own_suspects, buckets, _claim) in ready {
                    suspects.iter_mut().for_each(|all| all.extend(&own_suspects));
                    stored.push(buckets.write(body));
                }
            };
            ready = rayon::join(write, || next.into_par_iter().map(sorted).collect::<Result<_>>()).1?;
        }
        Ok(stored)
    }
}

struct Buckets {
    starts: Vec<u32>,
    hashes: Vec<u32>,
    rows: Vec<u32>,
}

impl Buckets {
    fn new(pairs: &[[u32; 2]], partitions: usize) -> Self {
        let count = bucket_count(pairs.len());
        let bucket_of = |hash: u32| choose(choose(hash, partitions).1, count).0;
        let (mut starts, mut hashes, mut rows) =
            (vec![0; count + 1], vec![0; pairs.len()], vec![0; pairs.len()]);
        pairs.iter().for_each(|&[hash, _]| starts[bucket_of(hash)] += 1);
        (1..=count).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        // Each bucket fills from its end, which so moves to its start.
        for &[hash, row] in pairs.iter().rev() {
            let start = &mut starts[bucket_of(hash)];
            *start -= 1;
            (hashes[*start as usize], rows[*start as usize]) = (hash, row);
        }
        Self { starts, hashes, rows }
    }

    fn with_equal_hashes(&self) -> Vec<u32> {
        let (mut suspects, mut bucket) = (Vec::new(), Vec::new());
        for places in self.starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
            let low_bits =
                self.hashes[places.clone()].iter().fold(0u128, |seen, hash| seen | 1 << (hash % u128::BITS));
            if (low_bits.count_ones() as usize) < places.len() {
                bucket.clear();
                bucket.extend(places.map(|place| (self.hashes[place], self.rows[place])));
                bucket.sort_unstable();
                suspects
                    .extend(bucket.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].1));
            }
        }
        suspects
    }

    fn write(mut self, body: &mut Body<'_>) -> StoredPartition {
        self.hashes.iter_mut().for_each(|hash| *hash = tag_of(*hash));
        let fields = body.table(&[Numbers::U32(&self.rows), Numbers::U32(&self.hashes)]);
        let starts = body.list(Numbers::U32(&self.starts));
        StoredPartition { count: self.rows.len() as u32, starts, rows: fields[0], tags: fields[1] }
    }
}

/// One as it is read.
pub(super) struct Lookup(Vec<Partition>);

struct Partition {
    count: u32,
    starts: Field,
    rows: Field,
    tags: Field,
}

impl Lookup {
    pub(super) fn resolve(stored: &[StoredPartition], tables: &[manifest::Table]) -> Option<Self> {
        let partition = |&StoredPartition { count, starts, rows, tags }: &StoredPartition| {
            let field = |field, len: usize, bits| Field::resolve(field, tables, len as u64, bits);
            Some(Partition {
                count,
                starts: field(starts, bucket_count(count as usize) + 1, u32::BITS)?,
                rows: field(rows, count as usize, u32::BITS)?,
                tags: field(tags, count as usize, TAG_BITS)?,
            })
        };
        stored.iter().map(partition).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty()).map(Self)
    }

    /// The rows that may have this hash.
    #[inline]
    pub(super) fn candidates(&self, reader: &Reader<'_>, hash: u32) -> impl Iterator<Item = u32> {
        let (partition, rest) = choose(hash, self.0.len());
        let Partition { count, starts, rows, tags } = &self.0[partition];
        let bucket = choose(rest, bucket_count(*count as usize)).0 as u64;
        let places = starts.get(reader, bucket)..starts.get(reader, bucket + 1).min((*count).into());
        places
            .filter(move |&place| tags.get(reader, place) == u64::from(tag_of(hash)))
            .map(|place| rows.get(reader, place) as u32)
    }
}
