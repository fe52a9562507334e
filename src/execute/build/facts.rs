//! The planner's questions, answered from relations in memory.

use super::Database;
use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Var, VarSet},
        facts::Facts,
    },
};

impl Facts for Database {
    fn reduce(&mut self) -> Result<()> {
        Database::reduce(self);
        Ok(())
    }

    fn determined(&mut self, atom: usize, from: VarSet, candidates: VarSet) -> Result<VarSet> {
        self.encode_riders(from | candidates)?;
        let violations = self.relations[atom].violations(from, candidates);
        Ok(candidates - violations.into_iter().map(|(variable, _)| variable).collect())
    }

    fn bounds(&mut self, atom: usize, variable: Var) -> Result<Option<(i128, i128)>> {
        let domain = self.domain(variable);
        let null = domain.null_code();
        let codes = self.relations[atom].column(variable).iter().filter(|&&code| code != null);
        let (first, last) =
            codes.fold((u32::MAX, 0), |(first, last), &code| (first.min(code), last.max(code)));
        Ok(domain.ordinal(first).zip(domain.ordinal(last)).map(|(a, b)| (a.min(b), a.max(b))))
    }

    fn rows(&mut self, atom: usize) -> Result<f64> {
        Ok(self.relations[atom].len as f64)
    }

    fn collisions(&mut self, atom: usize, variable: Var) -> Result<f64> {
        self.encode_riders(VarSet::of(variable))?;
        let mut frequencies = vec![0u32; self.domain(variable).codes()];
        self.relations[atom].column(variable).iter().for_each(|&code| frequencies[code as usize] += 1);
        Ok(frequencies.iter().map(|&frequency| u64::from(frequency).pow(2)).sum::<u64>() as f64)
    }
}
