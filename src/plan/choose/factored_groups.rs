//! Making the table of a `GROUP BY`, or leaving it as the join of its [factors](super::factors) if it is too large.

use super::{
    Chooser,
    factors::{Factor, Factoring},
    groups::Grouped,
};
use crate::{
    base::error::Result,
    plan::node::{Node, Role, Tallies},
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{ColumnRef, Dependency, Expression, Groups, Label, Select, Source, TableId},
    },
    value::{
        Type,
        expr::{Comparison, Written, subtype::Subtype},
    },
};

/// What has become of a `GROUP BY`.
pub(super) enum Grouping {
    /// Its table exists.
    Made,
    /// It is too large for a table. A reader can merge this typed `SELECT` of the same rows.
    Factored(Box<Select>),
}

impl Chooser<'_> {
    pub(super) fn make_or_factor(&mut self, table: TableId, groups: &Groups) -> Result<Grouping> {
        if let Some(known) = self.factored.get(&table) {
            return Ok(Grouping::Factored(Box::new(known.clone())));
        }
        let input = self.input_of(groups)?;
        let node = self.groups_of(Grouped::Untyped(&input), groups.keys, &groups.aggregates)?;
        let is_joined =
            node.tallies.iter().any(Tallies::keys_span_tables) && self.sources_to_spread(&input).is_empty();
        let factoring = if is_joined {
            Factoring::of(&self.make_inputs_and_type(&input)?, groups.keys, &groups.aggregates)
        } else {
            None
        };
        let Some(factoring) = factoring else {
            return self.run(table, Node::Groups(node), Role::Needed).map(|()| Grouping::Made);
        };
        // The place keeps the rows that it read for a plan as long as that plan lives.
        drop(node);
        let (select, count) = self.join_of_factors(factoring, &groups.aggregates)?;
        let budget = self.place.budget()?;
        if budget.charge_for(count) > budget.remaining().into() {
            self.factored.insert(table, select.clone());
            return Ok(Grouping::Factored(Box::new(select)));
        }
        // The join of the factors is listed, for as a table, the groups can be sorted and filtered by their aggregates too.
        let node = self.answers(&select, &Vec::from_iter(0..select.outputs.len()))?;
        self.run(table, node, Role::Affordable).map(|()| Grouping::Made)
    }

    /// The groups as a typed `SELECT` over the tables of the factors, and how many there are.
    fn join_of_factors(&mut self, factoring: Factoring, aggregates: &[Aggregate]) -> Result<(Select, u128)> {
        let Factoring { factors, conditions, keys, aggregates: places } = factoring;
        let mut select = Select { conditions, ..Select::default() };
        for factor in &factors {
            self.add_factor(&mut select, factor)?;
        }
        let column = |factor: usize, aggregate: usize| {
            self.column(select.sources[factor].table, factor, factors[factor].keys + aggregate)
        };
        let counts: Vec<Expression> = (0..factors.len()).map(|factor| column(factor, 0)).collect();
        let owns: Vec<(usize, Expression)> = places
            .iter()
            .map(|place| place.unwrap_or((0, 0)))
            .map(|(factor, at)| (factor, column(factor, at)))
            .collect();
        let (count, counts_are_wide) = self.probe_groups(&select.selecting(counts.clone()))?;

        let mut products = Vec::new();
        for (aggregate, (factor, own)) in aggregates.iter().zip(owns) {
            let is_wide = counts_are_wide && aggregate.function == AggregateFunction::Count;
            let mut product = if is_wide { own.cast_to(Type::Decimal { scale: 0 }) } else { own };
            for (_, count) in
                counts.iter().enumerate().filter(|&(other, _)| other != factor && aggregate.scales())
            {
                product = Expression::call("*", vec![product, count.clone()]);
            }
            products.push(product.written_as(aggregate.written.clone()));
        }
        let products =
            self.make_inputs_and_type(&Select { conditions: Vec::new(), ..select.selecting(products) })?;
        let typed_product = |(product, aggregate): (Expression, &Aggregate)| match aggregate.function {
            AggregateFunction::Count => product.with_subtype(Subtype::Plain),
            _ => product,
        };
        let products = products.output_expressions().zip(aggregates).map(typed_product);
        Ok((select.selecting(keys.into_iter().chain(products)), count))
    }

    /// Makes the groups of a factor, and adds them to the sources.
    fn add_factor(&mut self, select: &mut Select, factor: &Factor) -> Result<()> {
        let node = self.groups_of(Grouped::Typed(&factor.input), factor.keys, &factor.aggregates)?;
        let table = self.run_new(Node::Groups(node), Role::Needed)?;
        let source = select.sources.len();
        let alias = factor.input.sources[0].alias.clone();
        let types: Vec<(usize, Type)> =
            self.schemas[&table].columns.iter().map(|(&at, own)| (at, own.value_type)).collect();
        let mut fds = Vec::new();
        for (to, aggregate) in (factor.keys..).zip(&factor.aggregates) {
            // With this FD, `rank` needs only the keys, though the index stores the aggregate too.
            fds.push(Dependency { from: (0..factor.keys).collect(), to, types: types.clone() });
            let name = format!("{} of {alias}", aggregate.written.text.as_deref().unwrap_or("an aggregate"));
            select
                .labels
                .insert(ColumnRef { source, column: to }, Label { table: None, name, is_unambiguous: true });
        }
        if factor.keys == 0 {
            // With no keys there is a group even of no rows.
            let zero = Expression::constant(0.into());
            select.conditions.push(self.column(table, source, 0).compared(Comparison::Greater, zero));
        }
        select.sources.push(Source { fds, ..Source::new(table, alias) });
        Ok(())
    }

    /// How many groups there are, and whether a product of the factors' counts, which it selects, may pass 64 bits.
    fn probe_groups(&mut self, counts: &Select) -> Result<(u128, bool)> {
        let greatest = |output: usize| Aggregate {
            function: AggregateFunction::Max,
            argument: Some(output),
            written: Written::default(),
            ..Aggregate::count_of_rows()
        };
        let aggregates: Vec<Aggregate> =
            [Aggregate::count_of_rows()].into_iter().chain((0..counts.outputs.len()).map(greatest)).collect();
        let numbers = self.probe(Grouped::Typed(counts), &aggregates)?;
        let largest_product = numbers[1..].iter().copied().fold(1, u128::saturating_mul);
        Ok((numbers[0], i64::try_from(largest_product).is_err()))
    }
}
