//! The keys that a join may be split by, and their values in the rows of an atom.

use std::collections::BTreeMap;

use super::{atom::Atom, footprint::Footprint};
use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Definition, Key, Var, VarSet},
        join_plan::JoinPlan,
        node::Joins,
    },
    table::{chunk::Chunk, computing::Operands},
    value::{Direction, Type},
};
use std::cmp::Reverse;

/// The order of one join's answers. The parts of a signed sum have corresponding keys.
pub(crate) struct Order<'a> {
    pub plan: &'a JoinPlan,
    /// Each with the type in which it sorts.
    pub keys: Vec<(Key, Type)>,
    /// Whether answers that agree on all keys can be parted at will, because each counts by itself.
    pub splits_copies: bool,
    /// Whether the shards must follow each other as their answers do.
    pub is_of_an_index: bool,
    /// One for each atom, once the rows are known.
    pub footprints: Vec<Footprint>,
}

impl<'a> Order<'a> {
    /// Just these keys, of shards that need not follow each other.
    pub(crate) fn by(plan: &'a JoinPlan, keys: Vec<(Key, Type)>) -> Self {
        let splits_copies = !plan.written.distinct;
        Self { plan, keys, splits_copies, is_of_an_index: false, footprints: Vec::new() }
    }

    /// For each part, the order of an index.
    pub(crate) fn of_index(joins: &'a Joins) -> Vec<Self> {
        match joins {
            Joins::One(plan) => vec![Self::of_one(plan)],
            Joins::Signed { query, parts } => {
                let types = || query.keys.iter().map(|key| query.variables[key.variable].value_type);
                let order = |plan: &'a JoinPlan| Self {
                    plan,
                    keys: plan.written.keys.iter().copied().zip(types()).collect(),
                    splits_copies: false,
                    is_of_an_index: true,
                    footprints: Vec::new(),
                };
                parts.values().map(|plan| order(plan)).collect()
            }
        }
    }

    /// For a join that is no part of a sum. Copies are parted by the variables that are counted away.
    fn of_one(plan: &'a JoinPlan) -> Self {
        let query = &plan.query;
        let mut keys = plan.layout().keys;
        for &variable in plan.elimination.steps.iter().rev().flat_map(|step| &step.own) {
            if !query.distinct && query.is_column(variable) && keys.iter().all(|key| key.variable != variable)
            {
                keys.push(Key { variable, direction: query.variables[variable].direction });
            }
        }
        let keys = keys.into_iter().map(|key| (key, plan.value_type(key.variable))).collect();
        Self { plan, keys, splits_copies: !query.distinct, is_of_an_index: true, footprints: Vec::new() }
    }

    /// For work that only needs each answer to be in one shard, such as adding up.
    ///
    /// The variables that the most rows have come first, for a row that has the variable goes to one shard only.
    pub(crate) fn of_any_split(plan: &'a JoinPlan, rows_of: impl Fn(usize) -> u64) -> Self {
        let query = &plan.written;
        let splits_answers = |&variable: &Var| {
            if query.distinct { query.selected().contains(variable) } else { query.is_column(variable) }
        };
        let keys = (0..query.variables.len()).filter(splits_answers);
        let keys = keys
            .map(|variable| (Key { variable, direction: Direction::default() }, plan.value_type(variable)));
        let mut order = Self::by(plan, Vec::new());
        let mut keys: Vec<(Key, Type)> =
            keys.filter(|(key, _)| !order.holders_of(key.variable).is_empty()).collect();
        keys.sort_by_key(|(key, _)| {
            Reverse(order.holders_of(key.variable).into_iter().map(&rows_of).sum::<u64>())
        });
        order.keys = keys;
        order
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
        self.holders_of(variable)
    }

    fn holders_of(&self, variable: Var) -> Vec<usize> {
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
                let operands = Operands::of_chunks(expression, rows.len(), |operand| {
                    (self.type_of(operand), &operands[&operand])
                });
                Ok(operands.chunk_with_nulls_for_failures())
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
