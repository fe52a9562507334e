//! The node of a `GROUP BY`: which passes its aggregates need, and the cheapest parts for each.

use super::{Chooser, spread::Spread};
use crate::{
    base::{
        error::Result,
        lists::{place_of, push_new},
    },
    plan::{
        conjunctive::Query,
        cost::Cost,
        elimination::Goal,
        lower::{
            parts::SignedSum,
            variables::{Purpose, conjunctive},
        },
        node::{self, GroupColumn, Measure, MeasureKind, Node, Role, TalliedJoin, Tallies},
        signed::Overlap,
    },
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{Expression, Groups, Item, Select, SortKey},
    },
    rewrite::merge_subqueries::merge,
    value::{Type, expr::subtype::Subtype},
};

impl Aggregate {
    /// What must be added up for it, unless it needs a distribution.
    fn measures(&self) -> impl Iterator<Item = Measure> {
        let kinds: &[MeasureKind] = match self.function {
            AggregateFunction::Min | AggregateFunction::Any => &[MeasureKind::Least],
            AggregateFunction::Max => &[MeasureKind::Greatest],
            AggregateFunction::Count => &[MeasureKind::Known],
            AggregateFunction::Only => &[MeasureKind::Known, MeasureKind::Least, MeasureKind::Greatest],
            AggregateFunction::PreciseSum { .. } => &[MeasureKind::ExactFloatSum],
            _ => &[MeasureKind::Known, MeasureKind::Sum],
        };
        kinds.iter().filter_map(|&kind| Some(Measure { kind, output: self.argument? }))
    }
}

/// What one pass over the input of a `GROUP BY` is to find.
struct Pass {
    /// Outputs of the input. The first `keys` of them are grouped by.
    outputs: Vec<usize>,
    keys: usize,
    /// Their outputs count among [`Self::outputs`].
    measures: Vec<Measure>,
}

/// The rows that are grouped.
pub(super) enum Grouped<'a> {
    Untyped(&'a Select),
    Typed(&'a Select),
}

impl Chooser<'_> {
    /// The first outputs of `input` are the keys.
    pub(super) fn groups_of(
        &mut self,
        input: Grouped<'_>,
        keys: usize,
        aggregates: &[Aggregate],
    ) -> Result<node::Groups> {
        // One pass serves all that can be added up. It comes first, and is needed for the keys even if there is nothing.
        let mut plain = Pass { outputs: (0..keys).collect(), keys, measures: Vec::new() };
        let mut columns = Vec::new();
        for aggregate in aggregates {
            let mut aggregate = aggregate.clone();
            if !aggregate.needs_distribution() {
                aggregate.argument =
                    aggregate.argument.map(|argument| place_of(&mut plain.outputs, argument));
                push_new(&mut plain.measures, aggregate.measures());
            }
            columns.push(GroupColumn { aggregate, tallies: 0, interpolates_as_float: false });
        }
        let mut tallies = Vec::new();
        if keys > 0 || !aggregates.iter().all(Aggregate::needs_distribution) || aggregates.is_empty() {
            tallies.push(self.tallies(&input, &plain)?);
        }
        // For each argument, the distribution's place among the tallies.
        let mut distributions: Vec<(usize, usize)> = Vec::new();
        for column in columns.iter_mut().filter(|column| column.aggregate.needs_distribution()) {
            let argument = column.aggregate.argument.unwrap_or_default();
            if let Grouped::Untyped(select) = input
                && let Some(table) = self.quantiles_by_selection(select, keys, &column.aggregate)?
            {
                // Each group has one row there, so the least value is the quantile.
                column.aggregate = Aggregate {
                    function: AggregateFunction::Min,
                    argument: Some(keys),
                    ..column.aggregate.clone()
                };
                let quantiles = Select::of_table(table, (0..=keys).map(|at| self.column(table, 0, at)));
                let pass = Pass {
                    outputs: (0..=keys).collect(),
                    keys,
                    measures: column.aggregate.measures().collect(),
                };
                column.tallies = tallies.len();
                tallies.push(self.tallies(&Grouped::Typed(&quantiles), &pass)?);
                continue;
            }
            column.tallies = match distributions.iter().find(|(own, _)| *own == argument) {
                Some(&(_, known)) => known,
                None => {
                    distributions.push((argument, tallies.len()));
                    tallies.push(self.distribution(&input, keys, argument)?);
                    tallies.len() - 1
                }
            };
            column.aggregate.argument = Some(keys);
            column.interpolates_as_float = self.reads_decimals_from_text();
        }
        Ok(node::Groups { keys, tallies, columns })
    }

    /// The number of answers of a typed `SELECT`.
    pub(super) fn count(&mut self, typed: &Select) -> Result<u128> {
        if let Some(&(_, count)) = self.counts.iter().find(|(known, _)| known == typed) {
            return Ok(count);
        }
        let count = self.probe(Grouped::Typed(typed), &[Aggregate::count_of_rows()])?[0];
        self.counts.push((typed.clone(), count));
        Ok(count)
    }

    /// Some counts over all answers of a `SELECT`, by a stage that is not charged. NULL is 0.
    pub(super) fn probe(&mut self, rows: Grouped<'_>, aggregates: &[Aggregate]) -> Result<Vec<u128>> {
        let groups = self.groups_of(rows, 0, aggregates)?;
        let table = self.run_new(Node::Groups(groups), Role::Probe)?;
        let number = |column: usize| {
            let number = self.scalar(table, column)?;
            Ok(number
                .as_constant()
                .and_then(|own| own.as_decimal())
                .map_or(0, |own| own.units().unsigned_abs()))
        };
        (0..aggregates.len()).map(number).collect()
    }

    /// The rows that are grouped, with no page. A distinct subquery becomes part of it, and its columns further outputs.
    pub(super) fn input_of(&mut self, groups: &Groups) -> Result<Select> {
        let input = self.statement.select_of(groups.input).filter(|input| input.page.is_all());
        let Some(mut input) = input.cloned() else {
            let columns = 0..self.statement.tables[groups.input].columns.len();
            return Ok(Select::of_table(groups.input, columns.map(|column| Expression::column(0, column))));
        };
        if let [source] = &input.sources[..]
            && let Some(inner) = self.statement.select_of(source.table)
            && (inner.is_distinct && inner.page.is_all() && source.fds.is_empty() && !input.is_distinct)
        {
            input
                .outputs
                .extend((0..inner.outputs.len()).map(|column| Item::unnamed(Expression::column(0, column))));
            merge(&mut input, 0, inner)?;
        }
        Ok(input)
    }

    /// The pass that counts each value of an output within each group.
    pub(super) fn distribution(
        &mut self,
        input: &Grouped<'_>,
        keys: usize,
        output: usize,
    ) -> Result<Tallies> {
        self.tallies(
            input,
            &Pass { outputs: (0..keys).chain([output]).collect(), keys: keys + 1, measures: Vec::new() },
        )
    }

    fn tallies(&mut self, input: &Grouped<'_>, pass: &Pass) -> Result<Tallies> {
        let (Grouped::Untyped(all) | Grouped::Typed(all)) = *input;
        let mut select = all.selecting([]);
        select.outputs.extend(pass.outputs.iter().map(|&at| all.outputs[at].clone()));
        if all.is_distinct {
            select.outputs.extend(all.outputs.iter().cloned());
        }
        if let Grouped::Untyped(_) = input {
            let over_parts = |chooser: &mut Self, spread: &Spread| {
                let outputs: Vec<Expression> =
                    spread.select.output_expressions().chain(spread.required_columns()).collect();
                let Some(parts) = chooser.parts_of(spread, &outputs)? else { return Ok(None) };
                let tallies = chooser.cheapest_tallies(&spread.select, parts, pass)?;
                Ok(tallies.map(|tallies| (tallies.clone(), tallies.cost())))
            };
            if let Some((_, tallies)) = self.over_sets(&select, over_parts)? {
                return Ok(tallies);
            }
            select = self.make_inputs_and_type(&select)?;
        }
        let tallies = self.tallies_of_typed(&select, pass)?;
        match self.distinct_by_rules(&select, tallies.cost())? {
            Some(listed) => self.tallies_of_typed(&listed, pass),
            None => Ok(tallies),
        }
    }

    fn tallies_of_typed(&mut self, typed: &Select, pass: &Pass) -> Result<Tallies> {
        // A stream counts every answer, also those that are equal.
        if !typed.is_distinct
            && let Some(stream) = self.place.stream(&self.grouping_query(typed, pass)?)?
        {
            return Ok(pass.tallies(TalliedJoin::Stream(stream), typed));
        }
        let tallies = self.cheapest_tallies(typed, SignedSum::of(typed.clone()), pass)?;
        Ok(tallies.expect("a query that is not split can always be planned"))
    }

    /// `None` if no way to split the sum lets the measures be added up part by part.
    fn cheapest_tallies(&mut self, typed: &Select, sum: SignedSum, pass: &Pass) -> Result<Option<Tallies>> {
        let types = output_types(typed);
        // The measures for parts that overlap so, unless one cannot be added up part by part.
        let measures_for = |overlap: Overlap| {
            let measure = |&measure: &Measure| match (measure.kind, types[measure.output], overlap) {
                (MeasureKind::Least | MeasureKind::Greatest, _, Overlap::Cancelling) => None,
                (MeasureKind::Sum, (Type::Float, _), Overlap::Repeats | Overlap::Cancelling) => {
                    Some(Measure { kind: MeasureKind::ExactFloatSum, ..measure })
                }
                _ => Some(measure),
            };
            pass.measures.iter().map(measure).collect::<Option<Vec<Measure>>>()
        };
        let plan = |chooser: &mut Self, part: &Select| {
            chooser.place.plan(chooser.grouping_query(part, pass)?, Goal::Access)
        };
        let mut best: Option<Tallies> = None;
        for sum in sum.with_negations_spread().splittings() {
            let most = best.as_ref().map_or(Cost::UNLIMITED, Tallies::cost);
            if most > Cost::FREE
                && let Some(measures) = measures_for(sum.overlap())
                && let Some(parts) = self.plan_parts(&sum, most, plan)?
            {
                best = Some(Tallies { measures, ..pass.tallies(TalliedJoin::Parts(parts), typed) });
            }
        }
        Ok(best)
    }

    /// A typed `SELECT` as a join that is sorted by the keys of a pass.
    fn grouping_query(&self, typed: &Select, pass: &Pass) -> Result<Query> {
        let keys = typed.output_expressions().take(pass.keys).map(SortKey::ascending).collect();
        conjunctive(&self.statement, &Select { keys, ..typed.clone() }, Purpose::Groups)
    }
}

impl Pass {
    fn tallies(&self, input: TalliedJoin, typed: &Select) -> Tallies {
        Tallies { input, keys: self.keys, measures: self.measures.clone(), types: output_types(typed) }
    }
}

fn output_types(typed: &Select) -> Vec<(Type, Subtype)> {
    typed.output_expressions().map(|output| (output.column_type(), output.subtype)).collect()
}
