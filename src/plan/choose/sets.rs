//! Set operations: as parts that are never computed, or else as tables.

use std::collections::BTreeSet;

use super::{
    Chooser,
    spread::{Branches, Spread, SpreadSet},
};
use crate::{
    base::{
        error::{Error, Result},
        lists::place_of,
        text::quoted,
    },
    plan::{
        cost::Cost,
        lower::parts::SignedSum,
        node::{Concatenate, Lookup, Node, Project, Role},
    },
    query::statement::{ColumnRef, Expression, Rows, Select, SetOperator, TableId},
    value::expr::{
        Operation,
        subtype::{ColumnType, united},
    },
};

impl Chooser<'_> {
    /// Decides between the parts of the set operations that an untyped `SELECT` reads, and their tables.
    ///
    /// `choose` says what it would do with the parts, and at what cost. `None` leaves it to the tables, which serve in
    /// any order. Otherwise the result is the typed `SELECT`, and what was chosen.
    pub(super) fn over_sets<T>(
        &mut self,
        select: &Select,
        choose: impl Fn(&mut Self, &Spread) -> Result<Option<(T, Cost)>>,
    ) -> Result<Option<(Select, T)>> {
        for sources in self.sources_to_spread(select) {
            let Some(spread) = self.spread(select, &sources)? else { continue };
            let Some((chosen, cost)) = choose(self, &spread)? else { continue };
            let are_cheap_and_safe =
                !spread.may_fail_on_other_rows() && !self.tables_join_less(&spread, cost)?;
            // Tables that are over the budget are sure to be refused. Parts that join or may fail at least have a chance,
            // and a failure is an error, never a wrong row.
            if are_cheap_and_safe || !self.can_afford_tables(&spread)? {
                return Ok(Some((spread.select, chosen)));
            }
        }
        Ok(None)
    }

    /// The parts of a spread query that select these outputs, ready to be planned.
    pub(super) fn parts_of(&mut self, spread: &Spread, outputs: &[Expression]) -> Result<Option<SignedSum>> {
        let Some(parts) = spread.parts(outputs)? else { return Ok(None) };
        parts.try_map(|part| self.without_lookups(part.clone())).map(Some)
    }

    /// Whether the tables would save a join. Branches that join by themselves do so in a table too, and are then listed.
    fn tables_join_less(&mut self, spread: &Spread, parts: Cost) -> Result<bool> {
        if !parts.joins_rows() {
            return Ok(false);
        }
        let branches = spread.sets.iter().flat_map(|set| &set.branches.selects);
        let tables: Cost = branches.map(|branch| Ok(self.joins(branch)?.cost())).sum::<Result<_>>()?;
        if !tables.joins_rows() {
            return Ok(true);
        }
        let surplus = parts.joined_rows - tables.joined_rows;
        Ok(surplus > 0.0 && surplus > self.charge_for_tables(&spread.sets)? as f64)
    }

    fn can_afford_tables(&mut self, spread: &Spread) -> Result<bool> {
        let remaining = self.place.budget()?.remaining();
        Ok(self.charge_for_tables(&spread.sets)? <= remaining.into())
    }

    /// What the branches of some sets would take of the budget, with each set operation that their rows pass through.
    fn charge_for_tables(&mut self, sets: &[SpreadSet]) -> Result<u128> {
        let budget = self.place.budget()?;
        let mut charges = 0u128;
        for SpreadSet { branches, .. } in sets {
            let mut total = 0u128;
            for select in &branches.selects {
                let rows = self.count(select)?;
                total = total.saturating_add(rows);
                charges = charges.saturating_add(budget.charge_for(rows));
            }
            charges = charges.saturating_add(budget.charge_for(total).saturating_mul(branches.depth as u128));
        }
        Ok(charges)
    }

    /// The choices of sources to spread over, best first: all that are worth it, or just the first of them.
    pub(super) fn sources_to_spread(&self, select: &Select) -> Vec<Vec<usize>> {
        let is_worth_it = |&at: &usize| {
            let source = &select.sources[at];
            source.fds.is_empty() && self.is_set_of_joins(source.table, &mut BTreeSet::new())
        };
        let all: Vec<usize> = (0..select.sources.len()).filter(is_worth_it).collect();
        let mut choices: Vec<Vec<usize>> =
            all.first().into_iter().flat_map(|&first| [all.clone(), vec![first]]).collect();
        choices.dedup();
        choices
    }

    /// Whether a table is a set operation that does not exist yet, and that making would take a join.
    ///
    /// `seen` keeps a subquery that is read many times from being searched as often.
    fn is_set_of_joins(&self, table: TableId, seen: &mut BTreeSet<TableId>) -> bool {
        let Rows::Set { operator, branches } = &self.statement.tables[table].rows else { return false };
        let is_of_a_rewrite = matches!(operator, SetOperator::Padding | SetOperator::Interleaving { .. });
        if is_of_a_rewrite || self.schemas.contains_key(&table) || !seen.insert(table) {
            return false;
        }
        branches.iter().filter_map(|&branch| self.statement.select_of(branch)).any(|select| {
            select.page.is_all()
                && (select.sources.len() > 1 || self.is_set_of_joins(select.sources[0].table, seen))
        })
    }

    /// `None` if one of these sources has no parts, or too many, or is better made as a table.
    fn spread(&mut self, select: &Select, sources: &[usize]) -> Result<Option<Spread>> {
        let mut sets = Vec::new();
        for &source in sources {
            let Some(set) = self.spread_set(source, select.sources[source].table)? else { return Ok(None) };
            sets.push(set);
        }
        // Each further set multiplies the parts, which is not worth it for one that is no larger than the input.
        if sets.len() > 1 && self.charge_for_tables(&sets[1..])? == 0 {
            return Ok(None);
        }
        let given = sets.iter().map(|set| (set.source, set.types.clone())).collect();
        let typed = self.typed_with_lookups(select, &given)?;
        Ok(Some(Spread { select: self.without_lookups_in_columns(typed)?, sets }))
    }

    fn spread_set(&mut self, source: usize, table: TableId) -> Result<Option<SpreadSet>> {
        let Rows::Set { operator, branches: tables } = self.statement.tables[table].rows.clone() else {
            return Ok(None);
        };
        if self.unspreadable.contains(&table) {
            return Ok(None);
        }
        // It stays in the list unless all goes well, so that no reader of it searches it again in vain.
        self.unspreadable.insert(table);
        let mut sums = Vec::new();
        let mut branches = Branches::default();
        for branch in tables {
            let Some((sum, own)) = self.parts_of_branch(branch)? else { return Ok(None) };
            sums.push(sum);
            branches.selects.extend(own.selects);
            branches.depth = branches.depth.max(own.depth + 1);
        }
        let parts = || sums.iter().flat_map(SignedSum::values);
        let width = self.statement.tables[table].columns.len();
        let type_of = |column: usize| {
            united(parts().map(|part| self.type_of(part, &part.outputs[column].expression)).collect())
        };
        let types: Vec<ColumnType> = (0..width).map(type_of).collect();
        for part in sums.iter_mut().flat_map(|sum| &mut sum.parts) {
            part.value.outputs.truncate(width);
            for (output, column) in part.value.outputs.iter_mut().zip(&types) {
                output.expression = output.expression.clone().converted_to(*column);
            }
        }
        let combine = match operator {
            SetOperator::UnionAll | SetOperator::Padding | SetOperator::Interleaving { .. } => {
                SignedSum::union_all
            }
            SetOperator::Union => SignedSum::union,
            SetOperator::Intersect => SignedSum::intersect,
            SetOperator::Except => SignedSum::except,
        };
        let Some(parts) = sums.into_iter().map(Some).reduce(|all, next| combine(all?, next?)).flatten()
        else {
            return Ok(None);
        };
        self.unspreadable.remove(&table);
        Ok(Some(SpreadSet { source, parts, types, branches }))
    }

    fn parts_of_branch(&mut self, branch: TableId) -> Result<Option<(SignedSum, Branches)>> {
        let select = self.statement.select_of(branch).filter(|select| select.page.is_all());
        let Some(select) = select.cloned() else { return Ok(None) };
        for sources in self.sources_to_spread(&select) {
            let Some(spread) = self.spread(&select, &sources)? else { continue };
            let outputs: Vec<Expression> = spread.select.output_expressions().collect();
            let keeps_rows_distinct = spread.required_columns().iter().all(|column| outputs.contains(column));
            if spread.may_fail_on_other_rows() || !keeps_rows_distinct {
                return Ok(None);
            }
            // A column without values must not impose its type on the other branches.
            let is_untyped = |column: ColumnRef| {
                spread
                    .sets
                    .iter()
                    .any(|set| set.source == column.source && !set.types[column.column].has_values)
            };
            let untyped = |output: Expression| {
                if output.as_leaf().is_some_and(is_untyped) { Expression::null() } else { output }
            };
            let parts = self.parts_of(&spread, &outputs.into_iter().map(untyped).collect::<Vec<_>>())?;
            let below = || spread.sets.iter().map(|set| &set.branches);
            let branches = Branches {
                selects: below().flat_map(|own| own.selects.clone()).collect(),
                depth: below().map(|own| own.depth).max().unwrap_or(0),
            };
            return Ok(parts.map(|parts| (parts, branches)));
        }
        let typed = self.make_inputs_and_type(&select)?;
        Ok(Some((SignedSum::of(typed.clone()), Branches { selects: vec![typed], depth: 0 })))
    }

    /// A union would make text of what has no type in common.
    fn check_comparable(&self, branches: &[TableId], column: usize) -> Result<()> {
        let [a, b] = [0, 1].map(|at| self.schemas[&branches[at]].columns[&column]);
        if a.has_values && b.has_values && a.value_type.common(b.value_type).is_none() {
            let name = &self.statement.tables[branches[0]].columns[column];
            let (own, other) = (a.value_type.in_words(), b.value_type.in_words());
            return Err(Error::query(format!(
                "{} is {own}, and cannot be compared with {other}",
                quoted(name)
            )));
        }
        Ok(())
    }

    /// The node that makes the wanted columns of a set operation from the tables of its branches.
    pub(super) fn set_operation(
        &mut self,
        operator: SetOperator,
        branches: &[TableId],
        wanted: &[usize],
    ) -> Result<Node> {
        branches.iter().try_for_each(|&branch| self.make(branch))?;
        if let SetOperator::Interleaving { .. } = operator {
            wanted.iter().try_for_each(|&column| self.check_comparable(branches, column))?;
        }
        let type_of = |column: &usize| {
            united(branches.iter().map(|branch| self.schemas[branch].columns[column]).collect())
        };
        let types: Vec<ColumnType> = wanted.iter().map(type_of).collect();
        let converted = |&input: &TableId| {
            let column = |(&column, &to): (&usize, &ColumnType)| {
                (column, self.column(input, 0, column).converted_to(to).within_table())
            };
            Project { input, filters: Vec::new(), columns: wanted.iter().zip(&types).map(column).collect() }
        };
        let mut branches: Vec<Project> = branches.iter().map(converted).collect();
        let other = branches.pop_if(|_| matches!(operator, SetOperator::Intersect | SetOperator::Except));
        let is_charged = matches!(operator, SetOperator::UnionAll | SetOperator::Union);
        let all = Node::Concatenate(Concatenate { branches, is_charged });
        if operator.is_union_all() {
            return Ok(all);
        }
        let all = self.run_new(all, Role::Needed)?;
        let columns: Vec<Expression> = wanted.iter().map(|&column| self.column(all, 0, column)).collect();
        let mut distinct = Select { is_distinct: true, ..Select::of_table(all, columns.clone()) };
        if let Some(other) = other {
            let compared =
                wanted.iter().zip(&types).map(|(&column, own)| (column, own.value_type, own.subtype));
            let table = self.run_new(Node::Project(other), Role::Needed)?;
            let number = place_of(&mut self.lookups, Lookup { table, columns: compared.collect() });
            let is_there = Expression::new(Operation::Lookup(number), columns);
            distinct.conditions.push(is_there.negated_if(operator == SetOperator::Except));
        }
        let distinct = self.without_lookups(distinct)?;
        self.answers(&distinct, wanted)
    }
}
