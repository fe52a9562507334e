//! Groups whose keys are facets, with the aggregates that positions give: counts, extremes and quantiles.

use smallvec::SmallVec;

use super::{
    filter::{Filter, depth_of},
    narrow::Narrower,
    order::Order,
    reading::Reading,
    runs::{Run, Runs, rows_in},
    scope::Template,
};
use crate::{
    base::error::Result,
    index::{Index, Quantile},
    query::aggregate::{Aggregate, AggregateFunction, Interpolation, Percentile},
    value::{
        Direction, Type,
        expr::{
            Expr, Operation,
            datum::Datum,
            row_set::RowSet,
            subtype::{ColumnType, Subtype},
        },
    },
};

pub(super) struct Grouping {
    keys: Facets,
    measures: Vec<Measure>,
    /// Whether no rows make no group, as under `DISTINCT`.
    needs_rows: bool,
    /// Those of the keys, and then of the measures.
    pub types: Vec<ColumnType>,
}

/// Typed expressions of so many first keys.
struct Facets {
    expressions: Vec<Expr<usize>>,
    depth: usize,
}

/// An aggregate of the rows that pass a filter. That drops those where its argument is NULL.
struct Measure {
    filter: Filter,
    kind: Kind,
}

enum Kind {
    Count,
    CountOfDistinct(Facets),
    Quantile { column: usize, ascending: Order, percentile: Percentile, result: Type },
}

pub(super) type GroupRow = SmallVec<[Datum<'static>; 4]>;
/// The keys of each group, with its runs.
type Groups = SmallVec<[(GroupRow, Runs); 1]>;

impl Grouping {
    /// `columns` are the keys, and then the arguments. `None` if rows would have to be read.
    pub(super) fn new(
        reading: &Reading,
        columns: &[Template],
        keys: usize,
        aggregates: &[Aggregate],
        is_distinct: bool,
    ) -> Result<Option<Self>> {
        let Some(facets) = Facets::new(reading, &columns[..keys])? else { return Ok(None) };
        let of_key = |key: &Expr<usize>| ColumnType::new(key.column_type(), key.subtype, true);
        let mut types: Vec<ColumnType> = facets.expressions.iter().map(of_key).collect();
        let mut measures = Vec::new();
        for aggregate in aggregates {
            let argument = aggregate.argument.map(|column| &columns[column]);
            let Some(measure) = Measure::new(reading, aggregate, argument)? else { return Ok(None) };
            let value_type = if let Kind::Quantile { result, .. } = measure.kind {
                result
            } else {
                reading.index.count_type()
            };
            types.push(ColumnType::new(value_type, Subtype::Plain, true));
            measures.push(measure);
        }
        Ok(Some(Self { keys: facets, measures, needs_rows: is_distinct, types }))
    }

    /// In the order of their first rows. `None` if there are too many facets.
    pub(super) fn rows(
        &self,
        narrower: &Narrower<'_>,
        runs: Runs,
    ) -> Result<Option<SmallVec<[GroupRow; 1]>>> {
        let groups = if self.keys.expressions.is_empty() {
            SmallVec::from_iter((!self.needs_rows || !runs.is_empty()).then_some((GroupRow::new(), runs)))
        } else {
            let Some(groups) = self.keys.groups(narrower, &runs)? else { return Ok(None) };
            groups
        };
        let mut rows = SmallVec::new();
        for (mut row, runs) in groups {
            for measure in &self.measures {
                let Some(value) = measure.of(narrower, &runs)? else { return Ok(None) };
                row.push(value);
            }
            rows.push(row);
        }
        Ok(Some(rows))
    }
}

impl Facets {
    fn new(reading: &Reading, templates: &[Template]) -> Result<Option<Self>> {
        let mut facets = Self { expressions: Vec::new(), depth: 0 };
        for template in templates {
            let Some(depth) = depth_of(&reading.index, template) else { return Ok(None) };
            if template.has_parameters() {
                return Ok(None);
            }
            facets.expressions.push(reading.columns.typed(template, &[])?);
            facets.depth = facets.depth.max(depth);
        }
        Ok(facets.expressions.iter().all(|own| !own.column_type().is_list()).then_some(facets))
    }

    fn groups(&self, narrower: &Narrower<'_>, runs: &[Run]) -> Result<Option<Groups>> {
        let Some(facets) = narrower.splitter.split(runs, self.depth)? else { return Ok(None) };
        let mut seen = RowSet::new(self.expressions.iter().map(Expr::column_type).collect());
        let mut groups = Groups::new();
        for facet in facets {
            let row = narrower.facet_row(&facet, self.depth)?;
            let cells = self.expressions.iter().map(|own| own.cell(&|column| row(column)));
            let cells: Vec<Datum<'_>> =
                cells.collect::<Result<_, _>>().map_err(|failure| failure.located(&narrower.columns.text))?;
            let Some(group) = seen.insert(&Vec::from_iter(cells.iter().map(Datum::value))) else {
                return Ok(None);
            };
            if group == groups.len() {
                groups.push((seen.row(group).into(), Runs::new()));
            }
            groups[group].1.push(facet);
        }
        Ok(Some(groups))
    }
}

impl Measure {
    fn new(reading: &Reading, aggregate: &Aggregate, argument: Option<&Template>) -> Result<Option<Self>> {
        let index = &reading.index;
        let Some(argument) = argument else {
            return Ok(Some(Self { filter: Filter::default(), kind: Kind::Count }));
        };
        // `FILTER` has made the argument a `CASE`.
        let (value, condition) = match (argument.operation(), &argument.arguments[..]) {
            (Some(Operation::Case), [condition, value, otherwise]) if *otherwise == Expr::null() => {
                (value, Some(condition.clone()))
            }
            _ => (argument, None),
        };
        let conditions: Vec<Template> =
            condition.into_iter().chain([value.clone().null_test().negated()]).collect();
        let filter = Filter::new(index, conditions.clone());
        let kind = match (aggregate.function, aggregate.is_distinct) {
            _ if !filter.is_positional() => None,
            (AggregateFunction::Count, false) => Some(Kind::Count),
            (AggregateFunction::Count, true) => {
                Facets::new(reading, std::slice::from_ref(value))?.map(Kind::CountOfDistinct)
            }
            (AggregateFunction::Min | AggregateFunction::Any, _) => {
                Kind::quantile(reading, conditions, value, extreme(false))
            }
            (AggregateFunction::Max, _) => Kind::quantile(reading, conditions, value, extreme(true)),
            (AggregateFunction::Percentile(own), false) => Kind::quantile(reading, conditions, value, own),
            _ => None,
        };
        Ok(kind.map(|kind| Self { filter, kind }))
    }

    fn of(&self, narrower: &Narrower<'_>, runs: &Runs) -> Result<Option<Datum<'static>>> {
        let index: &Index = narrower.splitter.index;
        let (runs, rest) = narrower.narrow(&self.filter, runs.clone())?;
        let count = match &self.kind {
            _ if !rest.is_empty() => None,
            Kind::Count => Some(rows_in(&runs)),
            Kind::CountOfDistinct(facets) => {
                facets.groups(narrower, &runs)?.map(|groups| groups.len() as u128)
            }
            Kind::Quantile { column, ascending, percentile, result } => {
                let Some(rows) = ascending.sequence(narrower.splitter, &runs)? else { return Ok(None) };
                let value =
                    |place: u128| Ok(Datum::owning(index.table_value(*column, rows.position(place)?)?));
                return percentile.of(rows.len(), *result, value).map(Some);
            }
        };
        count.map(|count| index.count_as_value(count).map(Datum::Value)).transpose()
    }
}

fn extreme(is_greatest: bool) -> Percentile {
    Percentile { quantile: Quantile::LEAST, interpolation: Interpolation::Never, descending: is_greatest }
}

impl Kind {
    fn quantile(
        reading: &Reading,
        mut conditions: Vec<Template>,
        value: &Template,
        percentile: Percentile,
    ) -> Option<Self> {
        let (index, column) = (&reading.index, value.as_leaf()?);
        conditions.extend(reading.filter.steps.iter().flat_map(|(_, own)| own.clone()));
        let ascending =
            Order::new(index, &Filter::new(index, conditions), &[(value.clone(), Direction::default())])?;
        let result = percentile.result_type(index.table_type(column), false).ok()?;
        Some(Self::Quantile { column, ascending, percentile, result })
    }
}
