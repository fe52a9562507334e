//! All that planning asks about the rows, wherever they are. So every place gives the same plan.

use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Atom, Query, Var, VarSet},
        elimination::{Statistics, is_acyclic},
    },
};

pub(crate) trait Facts {
    /// From now on, leaves out the rows that [`semi_joins`](crate::plan::elimination::semi_joins) drop.
    fn reduce(&mut self) -> Result<()>;

    /// The candidates that `from` determines in the atom.
    fn determined(&mut self, atom: usize, from: VarSet, candidates: VarSet) -> Result<VarSet>;

    /// The least and the greatest ordinal.
    fn bounds(&mut self, atom: usize, variable: Var) -> Result<Option<(i128, i128)>>;

    fn rows(&mut self, atom: usize) -> Result<f64>;

    /// The ordered pairs of rows that agree on the variable.
    fn collisions(&mut self, atom: usize, variable: Var) -> Result<f64>;
}

/// Whether a place may drop any rows that join with nothing before it is asked, and still get the same plan and errors.
///
/// A declared FD is checked on all rows, and a sum is typed by all. In a cyclic query, [`Facts::reduce`] leaves some.
pub(crate) fn ignore_rows_without_partners(query: &Query) -> bool {
    let edges: Vec<VarSet> = query.atoms.iter().map(Atom::variables).collect();
    query.declared_fds == 0 && !query.computed().any(|variable| query.is_sum(variable)) && is_acyclic(&edges)
}

pub(super) fn statistics(query: &Query, facts: &mut dyn Facts) -> Result<Statistics> {
    let rows = (0..query.atoms.len()).map(|atom| facts.rows(atom)).collect::<Result<Vec<f64>>>()?;
    let mut distinct_values: Vec<Option<f64>> = vec![None; query.variables.len()];
    for (at, atom) in query.atoms.iter().enumerate() {
        for variable in atom.variables().iter() {
            let values = rows[at].powi(2) / facts.collisions(at, variable)?.max(1.0);
            distinct_values[variable] =
                Some(distinct_values[variable].map_or(values, |other| other.max(values)));
        }
    }
    // A sum's values are not known yet, and may all differ.
    Ok(Statistics {
        rows,
        distinct_values: distinct_values.into_iter().map(|values| values.unwrap_or(1e9)).collect(),
    })
}
