//! Giving codes to the same columns only once: within a self-join, and across the parts of a signed sum.

use crate::{
    base::{error::Result, lists::place_of},
    execute::relation::Domain,
    table::spill::{Claim, Held, Memory},
    value::{Direction, Type},
};

/// The dictionaries of text that earlier parts have made. The default remembers none.
#[derive(Default)]
pub(crate) struct Encodings<'a> {
    /// What they are claimed of.
    memory: Option<&'a Memory>,
    known: Vec<Encoding>,
}

struct Encoding {
    columns: Vec<Vec<Held>>,
    domain: Domain,
    codes: Vec<Vec<u32>>,
    _claim: Claim,
}

impl<'a> Encodings<'a> {
    /// For so many parts. It remembers only while most of the memory is free.
    pub(crate) fn for_parts(parts: usize, memory: &'a Memory) -> Self {
        Self { memory: (parts > 1).then_some(memory), known: Vec::new() }
    }

    /// As [`Domain::encode`].
    pub(super) fn encode(
        &mut self,
        value_type: Type,
        direction: Direction,
        columns: Vec<Vec<Held>>,
    ) -> Result<(Domain, Vec<Vec<u32>>)> {
        let mut distinct = Vec::new();
        let places: Vec<usize> = columns.into_iter().map(|column| place_of(&mut distinct, column)).collect();
        let (domain, mut codes) = self.encode_distinct(value_type, direction, distinct)?;
        let codes_of = |(at, &place): (usize, &usize)| {
            if places[at + 1..].contains(&place) {
                codes[place].clone()
            } else {
                std::mem::take(&mut codes[place])
            }
        };
        Ok((domain, places.iter().enumerate().map(codes_of).collect()))
    }

    fn encode_distinct(
        &mut self,
        value_type: Type,
        direction: Direction,
        columns: Vec<Vec<Held>>,
    ) -> Result<(Domain, Vec<Vec<u32>>)> {
        let Some(memory) = self.memory.filter(|_| value_type.is_kept_as_text()) else {
            return Domain::encode(value_type, direction, columns);
        };
        if let Some(same) =
            self.known.iter().find(|own| own.columns == columns && own.domain.direction == direction)
        {
            return Ok((same.domain.clone(), same.codes.clone()));
        }
        let (domain, codes) = Domain::encode(value_type, direction, columns.clone())?;
        let code_bytes: usize = codes.iter().map(|own| size_of_val(&own[..])).sum();
        let chunk_bytes: u64 = columns.iter().flatten().map(Held::entry_bytes).sum();
        if let Some(claim) = memory.claim_spare(domain.entries.bytes() + code_bytes as u64 + chunk_bytes) {
            self.known.push(Encoding {
                columns,
                domain: domain.clone(),
                codes: codes.clone(),
                _claim: claim,
            });
        }
        Ok((domain, codes))
    }
}
