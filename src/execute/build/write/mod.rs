//! Packing layers, dictionaries and lookups into the body and manifest of a file.

mod codecs;
mod dictionary;
mod factors;
mod layer;
pub(super) mod parts;
mod riders;
pub(super) mod weights;

use std::collections::BTreeMap;

use rayon::prelude::*;

pub(super) use self::layer::hash_of_row;
use self::{
    factors::Factor,
    weights::{Flaws, Weighed},
};
use super::{Database, Layers, Prepared};
use crate::{
    base::{
        error::Result,
        lists::place_of,
        text::{same_ignoring_case, unused_name},
        work::observer::Observer,
    },
    execute::relation::{Domain, Relation, gather},
    format::{
        Body, Numbers,
        coding::Coding,
        expression::Expression,
        extension::Extension,
        hashing,
        manifest::{self, Manifest, Role, Source},
    },
    plan::{
        conjunctive::{Definition, Key, Query, Var},
        elimination::{Derivation, Layout},
    },
    table::chunk::{Entries, NULL},
    value::{expr::Expr, sum::Formula},
};

/// The rows behind the layout's lookups. They are set aside before the relations are used up.
#[derive(Default)]
pub(crate) struct Lookups(Vec<Relation>);

impl Lookups {
    pub(crate) fn new(layout: &Layout, database: &Database) -> Self {
        let rows = |derivation: &Derivation| {
            let Derivation::Lookup(fd) = derivation else { return Relation::default() };
            let variables: Vec<Var> = fd.from.iter().chain([fd.to]).collect();
            database.relations[fd.atom].projected(variables.iter().copied()).grouped(&variables, false)
        };
        Self(layout.derivations.iter().map(rows).collect())
    }

    /// Drops the rows whose value has no new code.
    fn recode(&mut self, variable: Var, new_codes: &[u32]) {
        for lookup in &mut self.0 {
            if let Some(at) = lookup.variables.iter().position(|&own| own == variable) {
                lookup.columns[at] = gather(new_codes, &lookup.columns[at]);
                lookup.retain(|lookup, row| lookup.columns[at][row] != NULL);
            }
        }
    }
}

/// Returns the manifest, whose tables, label and provenance are left to the caller.
pub(crate) fn pack(
    body: &mut Body<'_>,
    prepared: Prepared,
    layout: &Layout,
    mut layers: Layers,
    mut lookups: Lookups,
    observer: &dyn Observer,
) -> Result<(Manifest, Option<Flaws>)> {
    let Prepared { plan, mut database } = prepared;
    let mut manifest = Manifest {
        count: layers.exact_count()?,
        has_duplicates: layers.has_duplicates(),
        ..Manifest::default()
    };
    let factors = plan.query.factors();
    let tail = layers.layers.iter().filter(|layer| !factors.contains(&layer.rows.variables[0])).count();
    let are_kept = layers.needed_of_tail(tail);
    let tree = Weighed {
        factors: Factor::all(factors, &layers, &database),
        layers: &layers,
        is_negative: false,
        are_kept: are_kept.clone(),
    };
    let weights = weights::pack(body, &plan.query, &[tree])?;
    layers.keep(&are_kept);
    prune_dictionaries(&mut database, &mut layers, &mut lookups);
    let riders = riders::take_out(std::mem::take(&mut database.riders), &mut layers);
    let rider_bytes: usize = riders.values().map(riders::InOrder::likely_bytes).sum();
    body.reserve(likely_bytes(&database, &layers) + rider_bytes);
    let mut number =
        |variable: Var| layout.stored.iter().position(|&own| own == variable).map(|at| at as u32);
    let (mut packed, cuts) = layer::pack_layers(body, layers.layers, true, &mut number, observer)?;
    let tail = packed.split_off(tail);
    (manifest.layers, manifest.has_duplicates) = (packed, manifest.has_duplicates || !tail.is_empty());
    let flaws = weights.and_then(|(mut weights, mut flaws)| {
        flaws.iter_mut().for_each(|own| own.marks.trees[0].tail.clone_from(&tail));
        weights.trees[0].tail = tail;
        manifest.extensions.push(Extension::Weights(weights));
        flaws
    });
    if !cuts.is_empty() {
        manifest.extensions.push(Extension::Cuts(cuts));
    }
    if !riders.is_empty() {
        manifest.extensions.push(Extension::Riders(riders.keys().copied().filter_map(number).collect()));
    }
    let mut variables = pack_dictionaries(body, &plan.query, &database, layout);
    for (variable, rider) in riders {
        observer.keep_going()?;
        variables.insert(variable, rider.pack(body, plan.query.name(variable))?);
    }
    Ok((describe(&plan.query, &database, layout, variables, &lookups, body, manifest), flaws))
}

/// What the layers and dictionaries take before they are packed, which is seldom less than after.
fn likely_bytes(database: &Database, layers: &Layers) -> usize {
    const SLOT_BYTES: usize = 6;
    let codes = layers.layers.iter().map(|layer| layer.rows.len * layer.rows.columns.len());
    let dictionary = |domain: &Domain| match &domain.entries {
        Entries::Range { .. } => 0,
        entries => entries.bytes() as usize + SLOT_BYTES * entries.len() as usize,
    };
    size_of::<u32>() * codes.sum::<usize>() + database.domains.iter().flatten().map(dictionary).sum::<usize>()
}

/// Those of the stored variables that are no riders.
fn pack_dictionaries(
    body: &mut Body<'_>,
    query: &Query,
    database: &Database,
    layout: &Layout,
) -> BTreeMap<Var, (manifest::Variable, Option<Coding>)> {
    let domains = layout.stored.par_iter().filter_map(|&own| Some((own, database.domains[own].as_ref()?)));
    let hashed: Vec<_> = domains.map(|(own, domain)| (own, domain, dictionary::hashed(domain))).collect();
    let pack = |(own, domain, hashed)| (own, dictionary::pack(body, query.name(own), domain, hashed));
    hashed.into_iter().map(pack).collect()
}

/// Adds all that is not layers or values: the columns, the order and the derivations.
fn describe(
    query: &Query,
    database: &Database,
    layout: &Layout,
    mut variables: BTreeMap<Var, (manifest::Variable, Option<Coding>)>,
    lookups: &Lookups,
    body: &mut Body<'_>,
    mut manifest: Manifest,
) -> Manifest {
    let mut numbering = Numbering(layout.stored.clone());
    let (stored, codings): (_, Vec<_>) =
        layout.stored.iter().filter_map(|variable| variables.remove(variable)).unzip();
    let codings = Vec::from_iter((0..).zip(codings).filter_map(|(variable, own)| Some((variable, own?))));
    manifest.variables = stored;
    manifest.extensions.extend((!codings.is_empty()).then_some(Extension::Codecs(codings)));
    manifest.columns = columns(query, database, layout, &mut numbering);
    let key = |key: &Key| manifest::Key {
        variable: numbering.of(key.variable),
        descending: key.direction.descending,
        nulls_first: key.direction.nulls_first,
    };
    manifest.keys = layout.keys.iter().map(key).collect();
    for (derivation, rows) in
        layout.derivations.iter().zip(lookups.0.iter().chain(std::iter::repeat(&Relation::default())))
    {
        manifest.derivations.push(match *derivation {
            Derivation::Computed(variable) => {
                let to = numbering.of(variable);
                match &query.variables[variable].definition {
                    Definition::Expression(expression) => {
                        manifest::Derivation::Expression { to, expression: numbering.expression(expression) }
                    }
                    _ => manifest::Derivation::Sum { to, sum: numbering.sum(database.formula(variable)) },
                }
            }
            Derivation::Lookup(fd) => {
                let keys = &rows.columns[..rows.columns.len() - 1];
                let mut codes =
                    body.table(&rows.columns.iter().map(|column| Numbers::U32(column)).collect::<Vec<_>>());
                let slots =
                    body.slots(hashing::build(&[0, rows.len as u32], |row| layer::hash_of_row(keys, row)));
                let from = fd.from.iter().map(|variable| numbering.of(variable)).collect();
                let results = codes.remove(keys.len());
                manifest::Derivation::Lookup {
                    to: numbering.of(fd.to),
                    from,
                    rows: rows.len as u32,
                    codes,
                    results,
                    slots,
                }
            }
        });
    }
    manifest
}

/// Drops the values that are in no answer, and then the dictionaries that a range can stand for, which spares a lookup.
fn prune_dictionaries(database: &mut Database, layers: &mut Layers, lookups: &mut Lookups) {
    // Dense codes may serve as the pointers to these layers.
    let pointing = layers
        .layers
        .iter()
        .filter(|layer| layer.key.len() == 1 && Numbers::U32(&layer.pointers).linear().is_none());
    let kept_dense: Vec<Var> = pointing.map(|layer| layer.key[0]).collect();
    for rows in layers.layers.iter_mut().map(|layer| &mut layer.rows) {
        for (&variable, codes) in rows.variables.iter().zip(&mut rows.columns) {
            let Some(domain) = &mut database.domains[variable] else { continue };
            if let Some(new_codes) = domain.prune(codes) {
                *codes = gather(&new_codes, codes);
                lookups.recode(variable, &new_codes);
            }
            if !kept_dense.contains(&variable)
                && let Some(new_codes) = domain.widen_to_range(codes.len())
            {
                *codes = gather(&new_codes, codes);
                lookups.recode(variable, &new_codes);
            }
        }
    }
}

/// The file's numbers for the query's variables: the stored ones in order, then any that a lookup passes through.
struct Numbering(Vec<Var>);

impl Numbering {
    fn of(&mut self, variable: Var) -> u32 {
        place_of(&mut self.0, variable) as u32
    }

    fn expression(&mut self, expression: &Expr<Var>) -> Expression {
        Expression::of(expression, &mut |variable| self.of(variable))
    }

    fn sum(&mut self, formula: &Formula) -> manifest::Sum {
        let terms = formula.terms.iter().map(|term| manifest::Term {
            variable: self.of(term.input),
            multiplier: term.multiplier,
            subtotal: term.subtotal as u32,
        });
        manifest::Sum { constant: formula.constant, terms: terms.collect() }
    }
}

fn columns(
    query: &Query,
    database: &Database,
    layout: &Layout,
    numbering: &mut Numbering,
) -> Vec<manifest::Column> {
    let mut columns: Vec<manifest::Column> = Vec::new();
    for (at, output) in query.outputs.iter().enumerate() {
        let source = match &query.variables[output.variable].definition {
            _ if layout.stored.contains(&output.variable) => Source::Variable(numbering.of(output.variable)),
            Definition::Expression(expression) => Source::Expression(numbering.expression(expression)),
            _ => Source::Sum(numbering.sum(database.formula(output.variable))),
        };
        columns.push(manifest::Column {
            name: output.name.clone(),
            value_type: database.output_type(query, at).into(),
            role: Role::Selected,
            source,
        });
    }
    for &(variable, is_needed) in &layout.hidden {
        columns.push(manifest::Column {
            name: unused_name(&query.variables[variable].label, |name| {
                columns.iter().any(|column| same_ignoring_case(&column.name, name))
            }),
            value_type: database.domain(variable).value_type.into(),
            role: if is_needed { Role::Needed } else { Role::Determined },
            source: Source::Variable(numbering.of(variable)),
        });
    }
    columns
}
