//! Packing a signed sum of parts, whose layers are given codes in common.

use super::{
    Lookups, describe,
    factors::Factor,
    layer::pack_layers,
    pack_dictionaries,
    weights::{self, Flaws, Weighed},
};
use crate::{
    base::{
        error::{Error, Result},
        work::observer::Observer,
    },
    execute::{
        build::{Database, Layers},
        relation::Domain,
    },
    format::{
        Body, Numbers,
        extension::{self, Extension},
        manifest::Manifest,
    },
    plan::{
        conjunctive::{Query, Var},
        elimination::Layout,
        signed::{Part, Signed},
    },
    table::chunk::Chunk,
    value::Type,
};

pub(crate) struct PartLayers {
    pub layers: Layers,
    pub database: Database,
    /// For each variable of the whole, the part's own.
    pub variables: Vec<Var>,
}

/// `query` is what the user sees: its keys are the full order, and its variables are what `layout` stores.
pub(crate) fn pack_parts(
    body: &mut Body<'_>,
    query: &Query,
    layout: &Layout,
    sum: Signed<PartLayers>,
    observer: &dyn Observer,
) -> Result<(Manifest, Option<Flaws>)> {
    let mut parts = sum.parts;
    parts.retain(|part| part.value.layers.count > 0);
    let count = signed_count(&parts)?;
    let (weights, flaws) =
        weights::pack(body, query, &Vec::from_iter(parts.iter().map(|part| weighed(part, query))))?.unzip();
    let mut domains = vec![None; query.variables.len()];
    let mut columns: Vec<Vec<Vec<u32>>> = parts.iter().map(|_| Vec::new()).collect();
    for (at, &variable) in layout.stored.iter().enumerate() {
        let about = &query.variables[variable];
        let chunks =
            parts.iter().map(|part| vec![part.value.chunk(part.value.variables[at], about.value_type)]);
        let (domain, codes) = Domain::encode(about.value_type, about.direction, chunks.collect())?;
        domains[variable] = Some(domain);
        columns.iter_mut().zip(codes).for_each(|(columns, codes)| columns.push(codes));
    }
    let database = Database::of_domains(query, domains);

    let mut manifest = Manifest { count, has_duplicates: count > 1, ..Manifest::default() };
    if let Some(&first) = layout.stored.first() {
        let mut starts = vec![0u128; database.domain(first).codes() + 1];
        let mut packed = Vec::new();
        for (mut part, columns) in parts.into_iter().zip(columns) {
            part.value.add_weights(part.is_negative, &columns[0], &mut starts[1..]);
            let places = part.value.take_codes(columns);
            let has_duplicates = part.value.layers.has_duplicates();
            let (layers, cuts) = pack_layers(body, part.value.layers.layers, false, &mut |_| None, observer)?;
            packed.push(extension::Part {
                is_negative: part.is_negative,
                count: part.value.layers.count,
                has_duplicates,
                layers,
                cuts,
                places,
            });
        }
        (1..starts.len()).for_each(|code| starts[code] = starts[code].wrapping_add(starts[code - 1]));
        manifest
            .extensions
            .push(Extension::Parts { directory: body.list(Numbers::U128(&starts)), parts: packed });
    }
    manifest.extensions.extend(weights.map(Extension::Weights));
    let variables = pack_dictionaries(body, query, &database, layout);
    Ok((describe(query, &database, layout, variables, &Lookups::default(), body, manifest), flaws.flatten()))
}

fn weighed<'a>(part: &'a Part<PartLayers>, whole: &Query) -> Weighed<'a> {
    let PartLayers { layers, database, variables } = &part.value;
    let factors = Factor::all(&variables[variables.len() - whole.factors().len()..], layers, database);
    Weighed { layers, factors, is_negative: part.is_negative, are_kept: vec![true; layers.layers.len()] }
}

fn signed_count(parts: &[Part<PartLayers>]) -> Result<u128> {
    let sum = |is_negative: bool| {
        let mut counts =
            parts.iter().filter(|part| part.is_negative == is_negative).map(|part| part.value.layers.count);
        counts.try_fold(0u128, u128::checked_add).filter(|&sum| sum < u128::MAX)
    };
    sum(false)
        .zip(sum(true))
        .and_then(|(added, taken)| added.checked_sub(taken))
        .ok_or_else(Error::too_many_answers)
}

impl PartLayers {
    /// The values of a variable in the rows of its layer.
    fn chunk(&self, variable: Var, value_type: Type) -> Chunk {
        let (layer, column) = self.layers.place_of(variable);
        self.database.domain(variable).chunk(&self.layers.layers[layer].rows.columns[column], value_type)
    }

    /// Adds its answers for each code of the first variable, whose layer has one bucket: all before it are constant.
    fn add_weights(&self, is_negative: bool, codes: &[u32], by_code: &mut [u128]) {
        let (layer, _) = self.layers.place_of(self.variables[0]);
        let layer = &self.layers.layers[layer];
        let factor = self.layers.count / layer.weights.total(0..layer.rows.len);
        for (row, &code) in codes.iter().enumerate() {
            let answers = layer.weights.get(row) * factor;
            by_code[code as usize] = by_code[code as usize].wrapping_add(if is_negative {
                answers.wrapping_neg()
            } else {
                answers
            });
        }
    }

    /// Puts the common codes in place of its own, and returns where each is. One variable may serve for several.
    fn take_codes(&mut self, columns: Vec<Vec<u32>>) -> Vec<extension::Place> {
        let mut places = Vec::new();
        for (at, codes) in columns.into_iter().enumerate() {
            let variable = self.variables[at];
            let (layer, mut column) = self.layers.place_of(variable);
            let rows = &mut self.layers.layers[layer].rows;
            if self.variables[..at].contains(&variable) {
                column = rows.columns.len();
                rows.push_column(variable, codes);
            } else {
                rows.columns[column] = codes;
            }
            places.push(extension::Place { layer: layer as u32, column: column as u32 });
        }
        places
    }
}
