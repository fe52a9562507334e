//! Adding a key to a finished index.
//!
//! Where the answers are about as few as the rows, a table leads from each key to its position. Otherwise the key's
//! columns must determine the rest layer by layer, as two ids do their two rows, and only those dependencies are stored.

mod across_shards;
mod dependencies;

pub(crate) use across_shards::{AcrossShards, verdict_on_key};

use super::write::hash_of_row;
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, listed, quoted},
        work::{limits, threads::filled},
    },
    execute::relation::{Relation, largest, scatter},
    format::{
        Body, Numbers,
        extension::Extension,
        hashing,
        key::{Key, Lookup, Method},
        manifest::{Manifest, Role},
    },
    index::Index,
    plan::conjunctive::{Var, VarSet},
    query::key::DeclaredKey,
    value::expr::datum::shown,
};

/// Up to this many answers for each row of the layers get a table of positions.
const ANSWERS_A_ROW: u128 = 2;
/// So many answers are searched for two with one key, where there are too many to search all.
const ANSWERS_SEARCHED: u128 = 1 << 20;
/// A lookup by one code is a plain list if at least one in so many codes occurs.
const CODES_A_ROW: usize = 4;

pub(crate) struct KeyRequest<'a> {
    pub declared: &'a DeclaredKey,
    /// Whether one answer may come from several parts, and count in each.
    pub parts_may_overlap: bool,
    /// How many answers may be listed where nothing else shows that the key holds.
    pub budget: u64,
}

impl DeclaredKey {
    pub(crate) fn hide_added_columns(&self, manifest: &mut Manifest) {
        let added =
            manifest.columns.iter_mut().skip(self.selected).filter(|column| column.role == Role::Selected);
        added.for_each(|column| column.role = Role::Needed);
    }

    pub(crate) fn extension(&self, method: Method) -> Extension {
        Extension::Key(Key { columns: self.outputs.iter().map(|&output| output as u32).collect(), method })
    }

    /// Without repeats.
    fn variables(&self, index: &Index) -> Result<Vec<Var>> {
        let variable = |&output: &usize| {
            let column = &index.columns()[output];
            let what = if column.value_type.is_list() { "a list" } else { "computed from several tables" };
            match index.variable_of(output) {
                Some(variable) if !column.value_type.is_list() => Ok(variable),
                _ => Err(Error::query(format!(
                    "{} is {what}, and so cannot be in the key",
                    quoted(&column.name)
                ))),
            }
        };
        Ok(self.outputs.iter().map(variable).collect::<Result<VarSet>>()?.iter().collect())
    }

    fn names(&self, index: &Index) -> String {
        listed(&self.outputs.iter().map(|&output| quoted(&index.columns()[output].name)).collect::<Vec<_>>())
    }
}

/// Checks the key on `index`, whose columns are not yet hidden, and packs its lookups.
pub(crate) fn pack_key(index: &Index, request: &KeyRequest<'_>, body: &mut Body<'_>) -> Result<Method> {
    let variables = request.declared.variables(index)?;
    let is_small = index.count() <= ANSWERS_A_ROW * u128::from(index.rows_in_layers().max(1));
    if !is_small {
        let obstacle = match dependencies::from_key(index, &variables, request.parts_may_overlap)? {
            Ok(steps) => {
                return Ok(Method::Codes(
                    steps.iter().map(|(from, rows)| pack_lookup(body, rows, *from, true)).collect(),
                ));
            }
            Err(obstacle) => obstacle,
        };
        if index.count() > request.budget.min(limits::ROWS.most as u64).into() {
            listed_answers(index, request.declared, &variables, ANSWERS_SEARCHED.min(index.count()))?;
            return Err(Error::bad_source(format!(
                "the key {} does not identify an answer by the rows of its tables: {obstacle}.\n\
                 If it does by chance, a --max-rows that covers all {} lists them to find out.",
                request.declared.names(index),
                counted(index.count(), "answer"),
            )));
        }
    }
    limits::ROWS.check(index.count() as usize)?;
    let mut rows = listed_answers(index, request.declared, &variables, index.count())?;
    rows.columns.push((1..=rows.len as u32).collect());
    Ok(Method::Position(pack_lookup(body, &rows, variables.len(), false)))
}

/// The keys of the first `len` answers, unless two are the same.
fn listed_answers(index: &Index, declared: &DeclaredKey, variables: &[Var], len: u128) -> Result<Relation> {
    let rows = Relation {
        variables: variables.to_vec(),
        columns: index.answer_codes(variables, len as usize)?,
        len: len as usize,
        ..Relation::default()
    };
    if let Some([first, second]) = rows.first_repeat() {
        let values: Vec<String> = variables
            .iter()
            .map(|&variable| shown(&index.value_of(variable, rows.column(variable)[first])))
            .collect();
        return Err(Error::bad_source(format!(
            "the key {} does not identify an answer: those at positions {first} and {second} both have {}",
            declared.names(index),
            values.join(", ")
        )));
    }
    Ok(rows)
}

/// From the first `keys` columns to the others. Those are variables if `names_results`.
fn pack_lookup(body: &mut Body<'_>, rows: &Relation, keys: usize, names_results: bool) -> Lookup {
    let numbers = |variables: &[Var]| variables.iter().map(|&variable| variable as u32).collect();
    let from = numbers(&rows.variables[..keys]);
    let to = if names_results { numbers(&rows.variables[keys..]) } else { Vec::new() };
    let (key_columns, results) = rows.columns.split_at(keys);
    let mut table = |columns: &[Vec<u32>]| {
        body.table(&columns.iter().map(|column| Numbers::U32(column)).collect::<Vec<_>>())
    };
    if let [codes] = key_columns
        && let len = largest(codes) as usize + 1
        && len <= CODES_A_ROW * rows.len
    {
        let by_code = |results: &Vec<u32>| {
            let mut by_code = filled(0, len);
            scatter(results, codes, &mut by_code);
            by_code
        };
        let results = table(&results.iter().map(by_code).collect::<Vec<_>>());
        return Lookup { from, to, rows: len as u32, codes: Vec::new(), slots: None, results };
    }
    let mut codes = table(&rows.columns);
    let results = codes.split_off(keys);
    let slots = body.slots(hashing::build(&[0, rows.len as u32], |row| hash_of_row(key_columns, row)));
    Lookup { from, to, rows: rows.len as u32, codes, slots, results }
}
