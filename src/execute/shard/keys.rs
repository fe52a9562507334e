//! The keys that a join may be split by, and their values in the rows of an atom.

use std::collections::BTreeMap;

use super::atom::Atom;
use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Definition, Key, Var, VarSet},
        join_plan::JoinPlan,
    },
    table::{chunk::Chunk, computing::Operands},
    value::Type,
};

/// The order of one join's answers. The parts of a signed sum have corresponding keys.
pub(crate) struct Order<'a> {
    pub plan: &'a JoinPlan,
    /// Each with the type in which it sorts.
    pub keys: Vec<(Key, Type)>,
    /// Whether answers that agree on all keys can be parted at will, because each counts by itself.
    pub splits_copies: bool,
}

impl<'a> Order<'a> {
    /// For a join that is no part of a sum. Copies are parted by the variables that are counted away.
    pub(crate) fn of_one(plan: &'a JoinPlan, mut keys: Vec<Key>) -> Self {
        let query = &plan.query;
        let eliminated =
            plan.elimination.steps.iter().rev().flat_map(|step| &step.own).filter(|_| !query.distinct);
        for &variable in eliminated {
            let is_column = matches!(query.variables[variable].definition, Definition::Columns { .. });
            if is_column && keys.iter().all(|key| key.variable != variable) {
                keys.push(Key { variable, direction: query.variables[variable].direction });
            }
        }
        let typed = |key: Key| (key, plan.value_type(key.variable));
        Self { plan, keys: keys.into_iter().map(typed).collect(), splits_copies: !query.distinct }
    }

    fn columns_under(&self, variable: Var) -> VarSet {
        let query = &self.plan.query;
        match query.variables[variable].definition {
            Definition::Columns { .. } => VarSet::of(variable),
            _ => VarSet::union(query.operands(variable).iter().map(|operand| self.columns_under(operand))),
        }
    }

    /// The atoms whose rows say by themselves what a key is.
    pub(crate) fn holders(&self, key: usize) -> Vec<usize> {
        let (Key { variable, .. }, _) = self.keys[key];
        let atoms = &self.plan.query.atoms;
        (0..atoms.len())
            .filter(|&atom| self.columns_under(variable).is_subset(&atoms[atom].variables()))
            .collect()
    }

    /// A key in some rows of one of its holders.
    pub(crate) fn values(&self, key: usize, atom: &Atom, piece: usize, rows: &[u32]) -> Result<Chunk> {
        let (Key { variable, .. }, value_type) = self.keys[key];
        Ok(self.computed(variable, atom, piece, rows)?.cast(self.type_of(variable), value_type))
    }

    fn type_of(&self, variable: Var) -> Type {
        self.plan.value_type(variable)
    }

    /// It is NULL where it fails or overflows. Building that row's shard reports it, unless the row is in no answer.
    fn computed(&self, variable: Var, atom: &Atom, piece: usize, rows: &[u32]) -> Result<Chunk> {
        let query = &self.plan.query;
        let operands = query
            .operands(variable)
            .iter()
            .map(|operand| Ok((operand, self.computed(operand, atom, piece, rows)?)));
        let operands: BTreeMap<Var, Chunk> = operands.collect::<Result<_>>()?;
        match &query.variables[variable].definition {
            Definition::Columns { .. } => Ok(atom.values(piece, variable)?.gathered(rows)),
            Definition::Expression(expression) => {
                let operands =
                    Operands::of_chunks(expression, |operand| (self.type_of(operand), &operands[&operand]));
                Ok(operands.chunk_with_nulls_for_failures(0..rows.len()))
            }
            Definition::Sum(_) | Definition::Share { .. } => {
                let formula = self.plan.formulas[variable].as_ref().expect("every sum has a formula");
                let sum = |row: usize| {
                    formula.value(|term| operands[&term].entries.ordinal(operands[&term].ids[row]))
                };
                Ok(Chunk::of_values(formula.result, (0..rows.len()).map(sum)))
            }
        }
    }
}
