//! The atoms of a query as relations of codes.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{Encodings, rider::Rider};
use crate::{
    base::{
        error::{Error, Result},
        text::{printable, quoted},
        work::limits,
    },
    execute::relation::{Domain, Relation},
    plan::{
        conjunctive::{Definition, Fd, Member, Query, Var, VarSet},
        elimination::semi_joins,
    },
    table::{frame::Frame, spill::Held},
    value::{Type, Value, sum::Formula},
};

pub(crate) struct Database {
    /// The rows of each atom.
    pub relations: Vec<Relation>,
    /// One for each variable. One that is no column has one once it is computed.
    pub domains: Vec<Option<Domain>>,
    /// The variables that have no codes, and so no domain.
    pub(super) riders: BTreeMap<Var, Rider>,
    /// The formula of each variable that is a sum.
    pub formulas: Vec<Option<Formula>>,
    /// The type of each output that is a column.
    column_types: Vec<Option<Type>>,
}

impl Database {
    /// Encodes the rows, checks the declared FDs, and drops the rows that a NULL keeps from joining.
    ///
    /// Those variables that `may_ride` become riders if that pays off.
    pub(crate) fn new(
        query: &Query,
        mut atoms: Vec<Frame>,
        may_ride: VarSet,
        encodings: &mut Encodings<'_>,
    ) -> Result<Self> {
        let own_type =
            |member: Member| query.atoms[member.atom].bindings[member.binding].content.column_type();
        atoms.iter().try_for_each(|atom| limits::ROWS.check(atom.rows()))?;
        let relations =
            atoms.iter().map(|atom| Relation { len: atom.rows(), ..Relation::default() }).collect();
        let mut database = Self {
            relations,
            domains: vec![None; query.variables.len()],
            riders: BTreeMap::new(),
            formulas: Vec::new(),
            column_types: query.outputs.iter().map(|output| output.column.map(own_type)).collect(),
        };
        // A variable that an atom has twice: the atom, and the codes that must equal its column's.
        let mut repeats: Vec<(usize, Var, Vec<u32>)> = Vec::new();
        for (variable, about) in query.variables.iter().enumerate() {
            let Definition::Columns { members, .. } = &about.definition else { continue };
            let value_type = about.value_type;
            let widened = members.iter().map(|member| {
                let chunks = atoms[member.atom]
                    .columns
                    .remove(&member.binding)
                    .map(|column| column.chunks)
                    .unwrap_or_default();
                let shown = query
                    .outputs
                    .iter()
                    .find(|output| output.column == Some(*member))
                    .map(|output| output.name.as_str());
                chunks
                    .into_par_iter()
                    .map(|chunk| widen(chunk, own_type(*member), value_type, shown))
                    .collect()
            });
            let columns = widened.collect::<Result<Vec<Vec<Held>>>>()?;
            if may_ride.contains(variable)
                && let Some((rider, rows)) = Rider::new(value_type, about.direction, &columns[0])?
            {
                database.riders.insert(variable, rider);
                database.relations[members[0].atom].push_column(variable, rows);
                continue;
            }
            let (domain, codes) = encodings.encode(value_type, about.direction, columns)?;
            database.domains[variable] = Some(domain);
            for (member, codes) in members.iter().zip(codes) {
                match &mut database.relations[member.atom] {
                    relation if relation.variables.contains(&variable) => {
                        repeats.push((member.atom, variable, codes))
                    }
                    relation => relation.push_column(variable, codes),
                }
            }
        }
        for atom in 0..query.atoms.len() {
            let own: Vec<_> = repeats
                .extract_if(.., |(own, ..)| *own == atom)
                .map(|(_, variable, codes)| (variable, codes))
                .collect();
            if !own.is_empty() {
                let agrees = |relation: &Relation, row: usize| {
                    own.iter().all(|(variable, codes)| relation.column(*variable)[row] == codes[row])
                };
                database.relations[atom].retain(agrees);
            }
            for fd in query.fds[..query.declared_fds].iter().filter(|fd| fd.atom == atom) {
                database.check_fd(query, fd)?;
            }
            database.drop_null_join_keys(query, atom);
        }
        Ok(database)
    }

    /// A database with no rows, for describing an index whose layers were made elsewhere.
    pub(super) fn of_domains(query: &Query, domains: Vec<Option<Domain>>) -> Self {
        Self {
            relations: Vec::new(),
            riders: BTreeMap::new(),
            formulas: vec![None; domains.len()],
            domains,
            column_types: vec![None; query.outputs.len()],
        }
    }

    /// Gives codes to any riders among these variables, while the atoms still have their rows.
    pub(super) fn encode_riders(&mut self, variables: VarSet) -> Result<()> {
        for relation in &mut self.relations {
            for (variable, rows) in relation.variables.iter().zip(&mut relation.columns) {
                if variables.contains(*variable)
                    && let Some(rider) = self.riders.remove(variable)
                {
                    self.domains[*variable] = Some(rider.encode(rows)?);
                }
            }
        }
        Ok(())
    }

    /// As [`Relation::grouped`]. Riders get codes until the variables before the first that is left tell the rows apart.
    pub(super) fn grouped(&mut self, mut rows: Relation, order: &[Var], counting: bool) -> Result<Relation> {
        // Doubling keeps the sorts few where many are needed, as they all are for a row that comes twice.
        let mut at_once = 1;
        loop {
            rows = rows.grouped(order, counting);
            let first = order.iter().position(|variable| self.riders.contains_key(variable));
            if first.is_none_or(|first| !rows.has_ties(first)) {
                return Ok(rows);
            }
            let riders = order.iter().filter_map(|variable| self.riders.remove_entry(variable));
            for (variable, rider) in riders.take(at_once) {
                self.domains[variable] = Some(rider.encode(rows.column_mut(variable))?);
            }
            at_once *= 2;
        }
    }

    pub(crate) fn domain(&self, variable: Var) -> &Domain {
        self.domains[variable].as_ref().expect("a plan computes a variable before it reads it")
    }

    pub(crate) fn formula(&self, sum: Var) -> &Formula {
        self.formulas[sum].as_ref().expect("every sum has a formula")
    }

    /// The type of an output of the query.
    pub(crate) fn output_type(&self, query: &Query, output: usize) -> Type {
        self.column_types[output].unwrap_or_else(|| self.value_type(query, query.outputs[output].variable))
    }

    pub(crate) fn value_type(&self, query: &Query, variable: Var) -> Type {
        self.formulas[variable]
            .as_ref()
            .map_or(query.variables[variable].value_type, |formula| formula.result)
    }

    fn check_fd(&self, query: &Query, fd: &Fd) -> Result<()> {
        let relation = &self.relations[fd.atom];
        let Some(&(_, rows)) = relation.violations(fd.from, VarSet::of(fd.to)).first() else { return Ok(()) };
        let show = |row: usize| {
            let cell = |variable: Var| {
                let value = match self.domain(variable).value(relation.column(variable)[row]) {
                    Value::Text(text) => quoted(text),
                    Value::Null => "NULL".to_owned(),
                    value => value.to_string(),
                };
                format!("{} = {value}", printable(&query.name_in(fd.atom, variable)))
            };
            fd.from.iter().chain([fd.to]).map(cell).collect::<Vec<_>>().join(", ")
        };
        Err(Error::bad_source(format!(
            "the FD {} does not hold; two rows that break it:\n  {}\n  {}",
            query.fd_text(fd),
            show(rows[0]),
            show(rows[1])
        )))
    }

    fn drop_null_join_keys(&mut self, query: &Query, atom: usize) {
        for at in 0..self.relations[atom].variables.len() {
            let variable = self.relations[atom].variables[at];
            if !query.rejects_null(variable) {
                continue;
            }
            let null = self.domain(variable).null_code();
            let relation = &mut self.relations[atom];
            if relation.columns[at].contains(&null) {
                relation.retain(|relation, row| relation.columns[at][row] != null);
            }
        }
    }

    /// Drops rows that join with nothing.
    pub(crate) fn reduce(&mut self) {
        let edges: Vec<VarSet> = self.relations.iter().map(Relation::variable_set).collect();
        for (narrowed, by) in semi_joins(&edges) {
            let mut relation = std::mem::take(&mut self.relations[narrowed]);
            relation.semi_join(&self.relations[by]);
            self.relations[narrowed] = relation;
        }
    }
}

/// A chunk in the type in which its column is compared. A value too large for that can equal nothing.
fn widen(chunk: Held, own_type: Type, wide_type: Type, shown_as: Option<&str>) -> Result<Held> {
    if own_type == wide_type {
        return Ok(chunk);
    }
    let widened = chunk.into_chunk()?.mapped(own_type, wide_type, |value| match (shown_as, wide_type.cast(value)) {
        (Some(name), wide @ Value::Float(_)) if own_type.cast(wide) != value => Err(Error::bad_source(format!(
            "{} is joined with floats, and its value {value} has more digits than a float keeps; give both columns one type with --type",
            quoted(name)
        ))),
        (_, wide) => Ok(wide),
    });
    widened.map(Held::from).map_err(|(_, error)| error)
}
