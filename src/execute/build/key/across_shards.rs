//! Checking that no two shards have one key: by the whole keys where they are listed, or by a column whose values they do not share.

use foldhash::fast::RandomState;
use hashbrown::HashSet;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    base::error::{Error, Result},
    format::key::Way,
    index::Index,
    plan::conjunctive::Var,
    query::key::DeclaredKey,
    table::{
        chunk::{Chunk, Entries},
        spill::{Held, Memory},
    },
};

/// Of a hash set that may have just doubled.
const BYTES_A_HASH: u64 = 48;

pub(crate) struct AcrossShards<'a> {
    declared: &'a DeclaredKey,
    memory: &'a Memory,
    /// The hashes of the whole keys, as long as every shard lists its answers.
    whole: Option<Hashes>,
    /// By variable of the key: the hashes of its distinct values in each shard.
    by_variable: Vec<Hashes>,
    names: String,
}

/// They have 128 bits, so equal hashes are equal values.
#[derive(Default)]
struct Hashes {
    len: u64,
    pieces: Vec<Held>,
}

impl Hashes {
    fn add(&mut self, index: &Index, variables: &[Var], columns: &[Vec<u32>], memory: &Memory) -> Result<()> {
        const PIECE_ROWS: usize = 1 << 16;
        let hash_of = |row: usize| {
            let mut halves = [0, 1];
            for (&variable, codes) in variables.iter().zip(columns) {
                let value = index.value_of(variable, codes[row]);
                let ordinal = value.value_type().and_then(|own| own.ordinal(&value)).map(i128::to_le_bytes);
                let text = value.kept();
                let bytes = text.as_deref().map(str::as_bytes).or(ordinal.as_ref().map(|bytes| &bytes[..]));
                halves = halves.map(|seed| xxh3_64_with_seed(bytes.unwrap_or(&[0xff]), seed));
            }
            i128::from(halves[0]) << 64 | i128::from(halves[1])
        };
        let len = columns.first().map_or(0, Vec::len);
        for start in (0..len).step_by(PIECE_ROWS) {
            let entries = Entries::Numbers((start..len.min(start + PIECE_ROWS)).map(hash_of).collect());
            self.pieces.push(memory.spill(&Chunk { entries, ids: Vec::new() })?);
        }
        self.len += len as u64;
        Ok(())
    }

    fn are_distinct(&self, memory: &Memory) -> Result<bool> {
        let passes = (self.len * BYTES_A_HASH).div_ceil(memory.free().max(1 << 20)).max(1);
        for pass in 0..passes {
            let mut seen: HashSet<i128, RandomState> = HashSet::default();
            for piece in &self.pieces {
                let Entries::Numbers(hashes) = &piece.read()?.entries else { continue };
                if !hashes.iter().filter(|&&hash| hash as u64 % passes == pass).all(|&hash| seen.insert(hash))
                {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}

impl<'a> AcrossShards<'a> {
    pub(crate) fn new(declared: &'a DeclaredKey, memory: &'a Memory) -> Self {
        Self {
            declared,
            memory,
            whole: Some(Hashes::default()),
            by_variable: Vec::new(),
            names: String::new(),
        }
    }

    /// The key holds within the shard, by this way.
    pub(crate) fn add(&mut self, shard: &Index, way: &Way) -> Result<()> {
        let variables = self.declared.variables(shard)?;
        self.names = self.declared.names(shard);
        self.by_variable.resize_with(variables.len(), Hashes::default);
        let mut columns = if let Way::Position(_) = way {
            shard.answer_codes(&variables, 0..shard.count())?
        } else {
            self.whole = None;
            let layers: Vec<_> = shard.layer_codes()?.into_iter().flatten().collect();
            let all = || layers.iter().flat_map(|layer| layer.variables.iter().zip(&layer.columns));
            let codes_of = |variable: &Var| {
                all().filter(|&(own, _)| own == variable).flat_map(|(_, codes)| codes).copied().collect()
            };
            variables.iter().map(codes_of).collect()
        };
        if let Some(whole) = &mut self.whole {
            whole.add(shard, &variables, &columns, self.memory)?;
        }
        for ((hashes, &variable), codes) in self.by_variable.iter_mut().zip(&variables).zip(&mut columns) {
            codes.sort_unstable();
            codes.dedup();
            hashes.add(shard, &[variable], std::slice::from_ref(codes), self.memory)?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        let names = &self.names;
        if let Some(whole) = &self.whole {
            let shared = || {
                Error::bad_source(format!(
                    "the key {names} does not identify an answer: two of them have the same"
                ))
            };
            return whole.are_distinct(self.memory)?.then_some(()).ok_or_else(shared);
        }
        for hashes in &self.by_variable {
            if hashes.are_distinct(self.memory)? {
                return Ok(());
            }
        }
        Err(Error::refused(format!(
            "the key {names} cannot be checked in shards, for each of its columns has values in several; raise --memory-limit"
        )))
    }
}
