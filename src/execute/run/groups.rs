//! The table of a `GROUP BY`: which totals its aggregates need, and the cheapest way to each.

use std::collections::{BTreeMap, btree_map::Entry};

use super::{
    Planned, Run, Tables,
    signed_sums::{push_new, splittings},
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, listed, printable, shortened},
    },
    execute::{
        aggregate::{
            Kind, Measure, Partial, Request, Totals, {self},
        },
        build::{Budget, Prepared},
    },
    plan::{
        elimination::Goal,
        lower::{
            parts::SignedSum,
            variables::{Purpose, conjunctive},
        },
    },
    query::statement::{Aggregate, AggregateFunction, Expression, Groups, Item, Select, SortKey, Source},
    rewrite::merge_subqueries::merge,
    table::frame::{Frame, FrameColumn},
    value::{Direction, Type},
};

/// The parts of a query, planned for its groups.
struct Way {
    request: Request,
    parts: Vec<(bool, Planned)>,
    price: f64,
}

fn expressions(select: &Select) -> impl Iterator<Item = Expression> {
    select.outputs.iter().map(|output| output.expression.clone())
}

impl Aggregate {
    /// Whether it needs to know how often each value occurs in a group.
    fn needs_distribution(&self) -> bool {
        match self.function {
            AggregateFunction::Percentile(_) => true,
            AggregateFunction::Min | AggregateFunction::Max => false,
            _ => self.is_distinct,
        }
    }

    fn kinds(&self) -> &'static [Kind] {
        match self.function {
            _ if self.needs_distribution() => &[],
            AggregateFunction::Min => &[Kind::Least],
            AggregateFunction::Max => &[Kind::Greatest],
            AggregateFunction::Count => &[Kind::Known],
            _ => &[Kind::Known, Kind::Sum],
        }
    }
}

impl Run<'_> {
    pub(super) fn group_rows(&mut self, groups: &Groups) -> Result<Frame> {
        let input = self.input_of(groups)?;
        let mut outputs: Vec<usize> = (0..groups.keys).collect();
        let mut measures = Vec::new();
        let mut places = Vec::new();
        for aggregate in &groups.aggregates {
            let place = aggregate.argument.filter(|_| !aggregate.needs_distribution()).map(|argument| {
                push_new(&mut outputs, [argument]);
                outputs.iter().take_while(|&&own| own != argument).count()
            });
            push_new(
                &mut measures,
                aggregate.kinds().iter().filter_map(|&kind| Some(Measure { kind, output: place? })),
            );
            places.push(place);
        }
        let is_needed = groups.keys > 0 || !groups.aggregates.iter().all(Aggregate::needs_distribution);
        let totals = is_needed.then(|| self.totals(&input, &outputs, groups.keys, &measures)).transpose()?;

        let mut columns: Vec<FrameColumn> = totals.iter().flat_map(Totals::keys).collect();
        let mut distributions = BTreeMap::new();
        for (aggregate, place) in groups.aggregates.iter().zip(places) {
            columns.push(match &totals {
                Some(totals) if !aggregate.needs_distribution() => {
                    totals
                        .column(aggregate.function, place)
                        .map_err(|problem| self.failure_in(aggregate, problem))?
                }
                _ => self.by_distribution(&input, groups.keys, aggregate, &mut distributions)?,
            });
        }
        Ok(Frame {
            lens: vec![totals.map_or(1, |totals| totals.len())],
            columns: columns.into_iter().enumerate().collect(),
        })
    }

    /// The rows that are grouped, with no page. A distinct subquery becomes part of it, and its columns further outputs.
    fn input_of(&mut self, groups: &Groups) -> Result<Select> {
        let Some(mut input) =
            self.statement.select_of(groups.input).filter(|input| input.page.is_all()).cloned()
        else {
            let columns = 0..self.statement.tables[groups.input].columns.len();
            let outputs = columns.map(|column| Item::unnamed(Expression::column(0, column))).collect();
            return Ok(Select { sources: vec![Source::new(groups.input, "")], outputs, ..Select::default() });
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

    pub(super) fn failure_in(&self, aggregate: &Aggregate, problem: impl std::fmt::Display) -> Error {
        let text = shortened(aggregate.written.text.as_deref().unwrap_or("an aggregate"));
        aggregate.written.place.error(&self.statement.text, format!("in {text}: {problem}"))
    }

    /// `distributions` holds, by argument, the groups of the keys and that argument.
    fn by_distribution(
        &mut self,
        input: &Select,
        keys: usize,
        aggregate: &Aggregate,
        distributions: &mut BTreeMap<usize, Totals>,
    ) -> Result<FrameColumn> {
        let argument = aggregate.argument.unwrap_or_default();
        if let AggregateFunction::Percentile(percentile) = aggregate.function
            && (keys == 0 && !aggregate.is_distinct && !input.is_distinct)
            && let Some(column) = self.quantile_of_sum(input, aggregate, percentile)?
        {
            return Ok(column);
        }
        let distribution = match distributions.entry(argument) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(room) => room.insert(self.totals(
                input,
                &(0..keys).chain([argument]).collect::<Vec<_>>(),
                keys + 1,
                &[],
            )?),
        };
        match aggregate.function {
            AggregateFunction::Percentile(percentile) => {
                self.quantiles_of(distribution, aggregate, percentile)
            }
            function => {
                let column = distribution.of_distinct_values().column(function, Some(0));
                column.map_err(|problem| self.failure_in(aggregate, problem))
            }
        }
    }

    /// Groups by the first `keys` of these outputs. The measures count among these outputs too.
    fn totals(
        &mut self,
        input: &Select,
        outputs: &[usize],
        keys: usize,
        measures: &[Measure],
    ) -> Result<Totals> {
        let telling_apart = input.outputs.iter().filter(|_| input.is_distinct);
        let outputs = outputs.iter().map(|&at| &input.outputs[at]).chain(telling_apart).cloned().collect();
        let mut way =
            self.way_to_group(&Select { outputs, keys: Vec::new(), ..input.clone() }, keys, measures)?;
        let mut parts = Vec::new();
        let mut claims = Vec::new();
        // Those in memory go first, which frees it.
        way.parts.sort_by_key(|(_, planned)| planned.is_spilled());
        for (is_negative, planned) in way.parts {
            let is_spilled = planned.is_spilled();
            // The groups of all shards are merged in memory, so they get a share of it.
            let room = self.memory.free() / 2;
            self.for_each_shard(planned, room, |run, planned, shards_left| {
                let part = run.partial(is_negative, planned, &way.request)?;
                let bytes = if is_spilled { part.merge_bytes(&way.request) } else { 0 };
                let why = "the groups are held in memory";
                let claim = run.memory.claim(bytes).filter(|_| shards_left == 1 || run.memory.free() >= room);
                claims.push(claim.ok_or_else(|| run.memory.refusal(2 * bytes * shards_left + room, why))?);
                parts.push(part);
                Ok(())
            })?;
        }
        Totals::of_parts(way.request, parts)
    }

    fn partial(&mut self, is_negative: bool, planned: Planned, request: &Request) -> Result<Partial> {
        let (mut planned, _claim) = planned.prepared(self.observer)?;
        let affordable = self.affordable_rows(&planned);
        let mut budget = Budget::new(affordable);
        let Some(groups) = aggregate::eliminate(&mut planned, request, &mut budget, self.observer)? else {
            self.check_join_fits(&planned, &budget.bags)?;
            return Err(self.groups_refused(&planned, &budget));
        };
        self.ledger.spent += affordable - budget.remaining;
        self.note_fds(&planned);
        Ok(Partial::new(is_negative, groups, planned, request))
    }

    fn way_to_group(&mut self, select: &Select, keys: usize, measures: &[Measure]) -> Result<Way> {
        let mut of_set = None;
        if let Some(spread) = self.spread(select)? {
            let outputs: Vec<Expression> =
                expressions(&spread.select).chain(spread.required_columns()).collect();
            if let Some(sum) = spread.parts(&outputs)? {
                let way = self.cheapest_way(&spread.select, sum, keys, measures)?;
                of_set = way.map(|way| Way { price: way.price + spread.surcharge(), ..way });
            }
        }
        let select = match of_set {
            Some(way) if way.price < 1.0 => return Ok(way),
            way => match (self.attempt(|run| run.typed(select.clone())), way) {
                (Err(error), Some(way)) if error.calls_for_another_plan() => return Ok(way),
                (select, _) => select?,
            },
        };
        let way = self.cheapest_way(&select, SignedSum::of(select.clone()), keys, measures)?;
        Ok(way.expect("a query that is not split can always be planned"))
    }

    fn cheapest_way(
        &mut self,
        whole: &Select,
        sum: SignedSum,
        keys: usize,
        measures: &[Measure],
    ) -> Result<Option<Way>> {
        let types: Vec<Type> = expressions(whole).map(|output| output.column_type()).collect();
        let can_total = |sum: &SignedSum| {
            measures.iter().all(|measure| match measure.kind {
                Kind::Least | Kind::Greatest => sum.has_only_answers,
                // Taking a large float away again loses the small ones, and taking an infinite one away gives NaN.
                Kind::Sum if types[measure.output] == Type::Float => !sum.subtracts(),
                Kind::Sum | Kind::Known => true,
            })
        };
        let mut best: Option<Way> = None;
        for sum in splittings(sum).into_iter().filter(can_total) {
            let most = best.as_ref().map_or(f64::INFINITY, |best| best.price);
            let mut way = Way {
                request: Request {
                    keys,
                    measures: measures.to_vec(),
                    types: types.clone(),
                    subtypes: expressions(whole).map(|output| output.subtype).collect(),
                },
                parts: Vec::new(),
                price: 0.0,
            };
            for mut part in sum.parts {
                if way.price >= most && best.is_some() {
                    break;
                }
                let key = |expression| SortKey { expression, direction: Direction::default() };
                part.select.keys = expressions(&part.select).take(keys).map(key).collect();
                let query = conjunctive(&self.statement, &part.select, Purpose::Groups)?;
                let planned = self.plan(query, Goal::Access, Tables::Keep)?;
                way.price += planned.plan.elimination.price();
                way.parts.push((part.is_negative, planned));
            }
            best = best.filter(|_| most <= way.price).or(Some(way));
        }
        Ok(best)
    }

    fn groups_refused(&self, planned: &Prepared, budget: &Budget) -> Error {
        let rows = budget
            .bags
            .iter()
            .fold(u128::from(self.ledger.spent), |rows, bag| rows.saturating_add(bag.size.rows));
        let variables = budget.bags.last().into_iter().flat_map(|bag| &bag.variables);
        let names: Vec<String> =
            variables.map(|&own| printable(planned.plan.query.name(own)).into_owned()).collect();
        Error::refused(format!(
            "this needs at least {} joined, which is over the budget of {}.\n\
             Why: the aggregates depend on {} together, and no table has them all.\n\
             Ways out:\n  - Group by the columns of one table, and aggregate expressions of one table each.\n  \
             - Pay for it with --max-rows {rows} or more.",
            counted(rows, "row"),
            counted(self.ledger.budget.into(), "row"),
            listed(&names),
        ))
    }
}
