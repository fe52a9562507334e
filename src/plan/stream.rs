//! A join that does not grow, as a *stream*: the rows of its largest table look their partners up in the others.
//!
//! ```text
//! lineitem ─▶ orders ─▶ customer ─▶ nation      each row has at most one partner in each
//! ```
//!
//! Most joins in practice follow foreign keys. Their answers are no more than the rows of one table, so listing them
//! is faster than eliminating variables: nothing is sorted, no value gets a code, and that table is never held. Whether
//! a join is of that kind follows from the smaller tables alone, before the largest is read.

use super::{
    conjunctive::{Atom, Definition, Query, Var, VarSet},
    lower::implied_filters::implied_filters,
};
use crate::{
    base::error::Result,
    query::statement::{ColumnRef, Expression, TableId},
    value::expr::Expr,
};

/// Past so many answers for a row, eliminating variables is faster than listing the answers.
const MOST_ANSWERS_A_ROW: u64 = 16;

/// The leaves of its expressions are columns of the atoms' tables, with the number of the atom as their source.
#[derive(Debug)]
pub(crate) struct Stream {
    /// Its atoms also have the filters that its conditions imply.
    pub query: Query,
    /// The atom whose rows flow through the probes.
    pub driver: usize,
    pub probes: Vec<Probe>,
    /// So many probes come before the driver's own filters, for they drop most rows.
    pub early_probes: usize,
    /// The conditions across atoms. Each is tested once all its atoms are joined.
    pub conditions: Vec<Expression>,
    /// The most answers that one row of the driver can have.
    pub answers_a_row: usize,
}

/// Looking up the partners of each row in one atom.
#[derive(Debug)]
pub(crate) struct Probe {
    pub atom: usize,
    /// The variables that it shares with the atoms before it.
    pub variables: Vec<Var>,
    /// Their values there.
    pub keys: Vec<Expression>,
}

/// What planning a stream asks about the rows. `None` says that there is no room for them.
pub(crate) trait Partners {
    /// How many rows the table of an atom has.
    fn table_rows(&self, table: TableId) -> u64;

    /// Filters all atoms but the driver, also by each other, and says how many rows each has left.
    fn narrow(&mut self, query: &Query, driver: usize) -> Result<Vec<u64>>;

    /// The most rows of a narrowed atom that agree on these variables.
    fn most_alike(&mut self, query: &Query, atom: usize, variables: &[Var]) -> Result<Option<u64>>;
}

impl Stream {
    /// `None` if a row may have many answers, or all together more than `most_answers` where a row has several.
    pub(crate) fn new(query: &Query, most_answers: u64, partners: &mut dyn Partners) -> Result<Option<Self>> {
        let table_rows: Vec<u64> = query.atoms.iter().map(|atom| partners.table_rows(atom.table)).collect();
        let driver = (0..table_rows.len()).rev().max_by_key(|&atom| table_rows[atom]).unwrap_or(0);
        let Some(mut stream) = Self::without_probes(query, driver) else { return Ok(None) };
        let rows = partners.narrow(&stream.query, driver)?;
        let share = |atom: usize| rows[atom] as f64 / table_rows[atom].max(1) as f64;
        let mut open: Vec<usize> = (0..rows.len()).filter(|&atom| atom != driver).collect();
        // The atom that keeps the fewest of its rows is likely to drop the most.
        open.sort_by(|&a, &b| share(a).total_cmp(&share(b)));
        let most_a_row = (most_answers / table_rows[driver].max(1)).clamp(1, MOST_ANSWERS_A_ROW);
        let mut answers_a_row = 1u64;
        while !open.is_empty() {
            let mut best: Option<(u64, Probe)> = None;
            for &atom in &open {
                let probe = stream.probe_of(atom);
                let alike = match probe.variables[..] {
                    [] => Some(rows[atom]),
                    _ => partners.most_alike(&stream.query, atom, &probe.variables)?,
                };
                let Some(alike) = alike else { return Ok(None) };
                if best.as_ref().is_none_or(|&(fewest, _)| alike < fewest) {
                    best = Some((alike, probe));
                }
                if alike <= 1 {
                    break;
                }
            }
            let Some((alike, probe)) = best else { break };
            answers_a_row = answers_a_row.saturating_mul(alike.max(1));
            if answers_a_row > most_a_row {
                return Ok(None);
            }
            open.retain(|&atom| atom != probe.atom);
            stream.probes.push(probe);
        }
        stream.answers_a_row = answers_a_row as usize;
        // A key that is computed may fail on a row that a filter drops.
        let is_early =
            |probe: &&Probe| share(probe.atom) < 0.25 && probe.keys.iter().all(|key| key.as_leaf().is_some());
        stream.early_probes = stream.probes.iter().take_while(is_early).count();
        Ok(Some(stream))
    }

    /// What a variable is computed from. `None` for a sum, whose type follows from all rows.
    pub(crate) fn expression_of(&self, variable: Var) -> Option<Expression> {
        match &self.query.variables[variable].definition {
            Definition::Columns { .. } => self.joined().find_map(|atom| in_atom(&self.query, atom, variable)),
            Definition::Expression(expression) => inlined(expression, |operand| self.expression_of(operand)),
            Definition::Sum(_) | Definition::Share { .. } => None,
        }
    }

    /// `None` if it needs what only codes give: a declared FD checked, or columns of different types joined.
    fn without_probes(query: &Query, driver: usize) -> Option<Self> {
        let is_plain = |atom: &Atom| {
            let has_own_types = atom
                .bindings
                .iter()
                .all(|own| own.content.column_type() == query.variables[own.variable].value_type);
            has_own_types && atom.variables().len() == atom.bindings.len()
        };
        if query.declared_fds > 0 || !query.atoms.iter().all(is_plain) {
            return None;
        }
        let conditions =
            query.conditions.iter().map(|condition| inlined(condition, |own| anywhere(query, own)));
        let conditions: Vec<Expression> = conditions.collect::<Option<_>>()?;
        let mut query = query.clone();
        for (atom, filter) in conditions.iter().flat_map(implied_filters) {
            query.atoms[atom].filters.push(filter.within_table());
        }
        Some(Self { query, driver, probes: Vec::new(), early_probes: 0, conditions, answers_a_row: 1 })
    }

    /// The atoms so far, in the order in which they are joined.
    fn joined(&self) -> impl Iterator<Item = usize> {
        [self.driver].into_iter().chain(self.probes.iter().map(|probe| probe.atom))
    }

    fn probe_of(&self, atom: usize) -> Probe {
        let known = VarSet::union(self.joined().map(|own| self.query.atoms[own].variables()));
        let variables: Vec<Var> = (self.query.atoms[atom].variables() & known).iter().collect();
        Probe { atom, keys: variables.iter().filter_map(|&own| self.expression_of(own)).collect(), variables }
    }
}

fn in_atom(query: &Query, atom: usize, variable: Var) -> Option<Expression> {
    Some(query.atoms[atom].content_of(variable)?.renamed(|column| ColumnRef { source: atom, column }))
}

/// As [`Stream::expression_of`], from whichever atoms come first.
fn anywhere(query: &Query, variable: Var) -> Option<Expression> {
    match &query.variables[variable].definition {
        Definition::Expression(expression) => inlined(expression, |operand| anywhere(query, operand)),
        _ => (0..query.atoms.len()).find_map(|atom| in_atom(query, atom, variable)),
    }
}

fn inlined(expression: &Expr<Var>, of: impl Fn(Var) -> Option<Expression>) -> Option<Expression> {
    expression.rebuilt(&mut |part| part.as_leaf().map(|variable| of(variable).ok_or(())).transpose()).ok()
}
