//! Checking that no two shards have one key: by the whole keys where they are listed, or by a column whose values they do not share.

use foldhash::fast::RandomState;
use hashbrown::HashSet;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    base::{
        error::{Error, Result},
        text::{listed, quoted},
    },
    format::key::Method,
    index::Index,
    plan::conjunctive::Var,
    query::key::DeclaredKey,
    table::{
        chunk::{Chunk, Entries},
        spill::{Held, Memory},
    },
};

/// What a hash takes in a set that may have just doubled.
const BYTES_A_HASH: u64 = 48;

/// The shards add to some numbered lists of hashes, and [`verdict_on_key`] asks which lists have one twice.
pub(crate) struct AcrossShards<'a> {
    declared: &'a DeclaredKey,
    memory: &'a Memory,
    lists: Vec<Hashes>,
    names: Vec<String>,
}

/// The list to which a shard that does not list its answers adds one hash twice.
const UNLISTED: usize = 0;
/// The list of the whole keys, from the shards that list their answers.
const WHOLE_KEYS: usize = 1;
/// From here on, each variable of the key has a list of its distinct values in each shard.
const FIRST_VARIABLE: usize = 2;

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
            self.push((start..len.min(start + PIECE_ROWS)).map(hash_of).collect(), memory)?;
        }
        Ok(())
    }

    fn push(&mut self, hashes: Vec<i128>, memory: &Memory) -> Result<()> {
        self.len += hashes.len() as u64;
        self.pieces.push(memory.spill(&Chunk { entries: Entries::Numbers(hashes), ids: Vec::new() })?);
        Ok(())
    }

    fn into_list(self) -> Result<Vec<i128>> {
        let mut all = Vec::new();
        for piece in self.pieces {
            if let Entries::Numbers(hashes) = piece.into_chunk()?.entries {
                all.extend(hashes);
            }
        }
        Ok(all)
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
        Self { declared, memory, lists: Vec::new(), names: Vec::new() }
    }

    /// The key holds within the shard, by this method.
    pub(crate) fn add(&mut self, shard: &Index, method: &Method) -> Result<()> {
        let variables = self.declared.variables(shard)?;
        self.names =
            self.declared.outputs.iter().map(|&output| shard.columns()[output].name.clone()).collect();
        self.lists.resize_with(FIRST_VARIABLE + variables.len(), Hashes::default);
        let mut columns = if let Method::Position(_) = method {
            let columns = shard.answer_codes(&variables, shard.count() as usize)?;
            self.lists[WHOLE_KEYS].add(shard, &variables, &columns, self.memory)?;
            columns
        } else {
            self.lists[UNLISTED].push(vec![0, 0], self.memory)?;
            let layers: Vec<_> = shard.layer_codes()?.into_iter().flatten().collect();
            let all = || layers.iter().flat_map(|layer| layer.variables.iter().zip(&layer.columns));
            let codes_of = |variable: &Var| {
                all().filter(|&(own, _)| own == variable).flat_map(|(_, codes)| codes).copied().collect()
            };
            variables.iter().map(codes_of).collect()
        };
        let by_variable = self.lists[FIRST_VARIABLE..].iter_mut();
        for ((hashes, &variable), codes) in by_variable.zip(&variables).zip(&mut columns) {
            codes.sort_unstable();
            codes.dedup();
            hashes.add(shard, &[variable], std::slice::from_ref(codes), self.memory)?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        verdict_on_key(self.names.iter().map(String::as_str), |list| {
            self.lists.get(list).map(|hashes| Ok(!hashes.are_distinct(self.memory)?)).transpose()
        })
    }

    /// The lists, for shards that are built in other processes.
    pub(crate) fn into_lists(self) -> Result<Vec<Vec<i128>>> {
        self.lists.into_iter().map(Hashes::into_list).collect()
    }
}

/// Fails unless the key of these columns holds across the shards. `has_repeats` is `None` past the last list.
pub(crate) fn verdict_on_key<'a>(
    names: impl Iterator<Item = &'a str>,
    has_repeats: impl Fn(usize) -> Result<Option<bool>>,
) -> Result<()> {
    let names = listed(&names.map(quoted).collect::<Vec<_>>());
    if has_repeats(UNLISTED)? == Some(false) {
        if has_repeats(WHOLE_KEYS)? == Some(false) {
            return Ok(());
        }
        return Err(Error::bad_source(format!(
            "the key {names} does not identify an answer: two of them have the same"
        )));
    }
    for list in FIRST_VARIABLE.. {
        match has_repeats(list)? {
            Some(false) => return Ok(()),
            Some(true) => {}
            None => break,
        }
    }
    Err(Error::refused(format!(
        "the key {names} cannot be checked in shards, for each of its columns has values in several; \
         raise --memory-limit, or on a cluster ask for one shard"
    )))
}
