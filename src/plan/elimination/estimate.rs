//! Guessing the size of a join, to choose among plans. The budget never relies on a guess.

use crate::plan::conjunctive::{Var, VarSet};

/// What is known of the rows. It must not depend on their order, for it decides the tie-breakers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Statistics {
    /// The rows of each atom.
    pub rows: Vec<f64>,
    /// For each variable: how many equally frequent values would collide as often as its values do.
    /// Skew lowers it, which raises the estimate of a join on the variable.
    pub distinct_values: Vec<f64>,
}

impl Statistics {
    pub(super) fn rows_of(&self, atom: usize) -> f64 {
        self.rows.get(atom).map_or(1e6, |rows| rows.max(1.0))
    }

    fn distinct_values_of(&self, variable: Var) -> f64 {
        self.distinct_values.get(variable).map_or(1e3, |values| values.max(1.0))
    }

    /// The distinct rows of a relation, once projected on some of its variables.
    pub(super) fn projected(&self, rows: f64, variables: VarSet) -> f64 {
        variables.iter().map(|variable| self.distinct_values_of(variable)).product::<f64>().min(rows)
    }

    /// The rows of a join of relations, each given by its variables and rows, if values are independent.
    pub(super) fn joined(&self, relations: &[(VarSet, f64)]) -> f64 {
        let mut seen = VarSet::EMPTY;
        let mut logarithm = 0.0;
        for &(variables, rows) in relations {
            logarithm += rows.ln() - self.projected(rows, variables & seen).ln();
            seen |= variables;
        }
        // Well short of infinity, so that sums of estimates still compare.
        logarithm.clamp(0.0, 600.0).exp()
    }
}
