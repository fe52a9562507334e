//! Packing the values of riders in the order of their layers' rows.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::codecs;
use crate::{
    base::error::Result,
    execute::{
        build::{Layers, rider::Rider},
        relation::{Numbering, Texts, gather},
    },
    format::{
        Body, Numbers,
        coding::Coding,
        manifest::{Values, Variable},
    },
    plan::conjunctive::Var,
    table::{
        chunk::{Entries, Strings},
        spill::Held,
    },
    value::Type,
};

/// A rider, and for each row of its layer, the row of its value.
pub(super) struct InOrder {
    rider: Rider,
    rows: Vec<u32>,
}

/// Leaves in the layers only the code that a file has for a rider: 1 for NULL, and else 0.
pub(super) fn take_out(mut riders: BTreeMap<Var, Rider>, layers: &mut Layers) -> BTreeMap<Var, InOrder> {
    let mut taken = BTreeMap::new();
    for layer in layers.layers.iter_mut().map(|layer| &mut layer.rows) {
        for (variable, column) in layer.variables.iter().zip(&mut layer.columns) {
            let Some(rider) = riders.remove(variable) else { continue };
            let is_null = column.par_iter().map(|&row| u32::from(row == rider.null)).collect();
            taken.insert(*variable, InOrder { rider, rows: std::mem::replace(column, is_null) });
        }
    }
    taken
}

impl InOrder {
    pub(super) fn likely_bytes(&self) -> usize {
        let entry_bytes: u64 = self.rider.chunks.iter().map(Held::entry_bytes).sum();
        size_of_val(&self.rows[..]) + entry_bytes as usize / self.rider.null as usize * self.rows.len()
    }

    pub(super) fn pack(self, body: &mut Body<'_>, name: &str) -> Result<(Variable, Option<Coding>)> {
        let Self { rider, rows } = self;
        let len = rows.len() as u32;
        let (values, coding) = match rider.min {
            Some(min) => (pack_numbers(body, rider.chunks, &rows, min)?, None),
            None => pack_texts(body, rider.value_type, rider.chunks, rows)?,
        };
        let value_type = rider.value_type.into();
        Ok((
            Variable {
                name: name.to_owned(),
                value_type,
                descending: false,
                nulls_first: false,
                len,
                values,
            },
            coding,
        ))
    }
}

/// NULL is written as the least.
fn pack_numbers(body: &mut Body<'_>, chunks: Vec<Held>, rows: &[u32], min: i128) -> Result<Values> {
    let offsets_of = |held: Held| {
        let chunk = held.read()?;
        let offset = |&id: &u32| chunk.entries.ordinal(id).map_or(0, |ordinal| ordinal.abs_diff(min) as u64);
        Ok(chunk.ids.iter().map(offset).collect())
    };
    let offsets = chunks.into_par_iter().map(offsets_of).collect::<Result<Vec<Vec<u64>>>>()?.concat();
    Ok(Values::Numbers { min, offsets: body.list(Numbers::U64(&gather(&offsets, rows))), slots: None })
}

/// NULL is written as the empty text.
fn pack_texts(
    body: &mut Body<'_>,
    value_type: Type,
    chunks: Vec<Held>,
    mut rows: Vec<u32>,
) -> Result<(Values, Option<Coding>)> {
    // Each chunk is put in order while it is in the cache. What is left is a merge, and no read at random.
    let wanted = Numbering::new(chunks.iter().map(Held::len)).deal(&mut rows);
    let texts_of = |(held, mut wanted): (Held, Vec<u32>)| {
        let chunk = if wanted.is_empty() { return Ok(Strings::default()) } else { held.read()? };
        let Entries::Texts(texts) = &chunk.entries else { return Ok(wanted.iter().map(|_| "").collect()) };
        wanted.iter_mut().for_each(|row| *row = chunk.ids[*row as usize]);
        Ok(texts.select(&wanted))
    };
    let lists =
        chunks.into_par_iter().zip(wanted).with_max_len(1).map(texts_of).collect::<Result<Vec<Strings>>>()?;
    if let Some(encoded) =
        (codecs::Entries { value_type, lists: &lists, ids: &rows, is_of_a_rider: true }).encode(body)
    {
        drop((lists, rows));
        return Ok(encoded.pack(body, None));
    }
    let texts = Texts::new(&lists);
    let (task_bytes, starts) = texts.measure(&rows);
    let longest = starts.par_windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0) as u32;
    let offsets = body.list(Numbers::U64(&starts));
    drop(starts);
    let bytes = body.bytes_from(&task_bytes, |task, room| texts.copy(&rows, task, room));
    Ok((Values::Texts { offsets, bytes, longest, slots: None }, None))
}
