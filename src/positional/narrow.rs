//! Applying a filter: each test keeps some parts of the runs that the one before has left.
//!
//! Where a test cannot tell, it keeps all, and its condition is left for the rows.

use smallvec::SmallVec;

use super::{
    filter::{Bound, Filter, Test},
    runs::{MOST_FACETS, Run, Runs, Splitter, united},
    scope::{Columns, Template},
    sorted_column::SortedColumn,
};
use crate::{
    base::error::Result,
    index::Sorting,
    value::{
        Type, Value,
        expr::{datum::Datum, dialect::Dialect, subtype::Subtype},
    },
};

/// With the most facets, a list may have so many values.
const SEARCHES_A_FACET: usize = 10;

pub(super) struct Narrower<'a> {
    pub splitter: Splitter<'a>,
    pub columns: &'a Columns,
    pub parameters: &'a [Value<'a>],
}

/// What a test has kept.
struct Kept {
    runs: Runs,
    /// Whether every row of them passes.
    is_exact: bool,
}

type Operands<'a> = SmallVec<[Datum<'a>; 1]>;

impl<'a> Narrower<'a> {
    /// Also returns the conditions that some rows of the runs may still fail.
    pub(super) fn narrow(&self, filter: &'a Filter, mut runs: Runs) -> Result<(Runs, Vec<&'a Template>)> {
        let mut rest = Vec::new();
        for (test, conditions) in &filter.steps {
            let kept = self.apply(test, runs)?;
            runs = kept.runs;
            if !kept.is_exact {
                rest.extend(conditions);
            }
        }
        Ok((runs, rest))
    }

    fn apply(&self, test: &'a Test, runs: Runs) -> Result<Kept> {
        let exact = match test {
            Test::All(filter) => {
                let (runs, rest) = self.narrow(filter, runs)?;
                return Ok(Kept { runs, is_exact: rest.is_empty() });
            }
            Test::Any(choices) => return self.any(choices, &runs),
            Test::Bound(bound) => self.bounded(bound, &runs)?,
            Test::Identity(bounds) => self.identified(bounds, &runs)?,
            Test::Facets { depth, condition } => self.facets(*depth, condition, &runs)?,
            Test::Unknown => None,
        };
        Ok(Kept { is_exact: exact.is_some(), runs: exact.unwrap_or(runs) })
    }

    fn any(&self, choices: &'a [Test], runs: &Runs) -> Result<Kept> {
        let mut all = Kept { runs: Runs::new(), is_exact: true };
        for choice in choices {
            let kept = self.apply(choice, runs.clone())?;
            all.runs.extend(kept.runs);
            all.is_exact &= kept.is_exact;
            if all.runs.len() > 2 * MOST_FACETS {
                all.runs = united(all.runs);
            }
        }
        Ok(Kept { runs: united(all.runs), ..all })
    }

    fn facets(&self, depth: usize, condition: &Template, runs: &[Run]) -> Result<Option<Runs>> {
        let condition = self.columns.typed_condition(condition, self.parameters)?;
        let Some(facets) = self.splitter.split(runs, depth)? else { return Ok(None) };
        let mut kept = Runs::new();
        for facet in facets {
            let row = self.facet_row(&facet, depth)?;
            // Another condition may drop the rows that this one fails on.
            let Ok(holds) = condition.holds(&row) else { return Ok(None) };
            kept.extend(holds.then_some(facet));
        }
        Ok(Some(kept))
    }

    /// The value of each column that is among so many first keys.
    pub(super) fn facet_row(
        &self,
        facet: &Run,
        depth: usize,
    ) -> Result<impl Fn(usize) -> Value<'a> + use<'a>> {
        let index = self.splitter.index;
        let keys = index.first_keys_at(facet.positions.start, depth)?;
        Ok(move |column| match index.sorting_of(column) {
            Some(Sorting::Key(key)) => index.table_type(column).cast(keys[key]),
            _ => Value::Null,
        })
    }

    fn identified(&self, bounds: &'a [Bound], runs: &[Run]) -> Result<Option<Runs>> {
        let index = self.splitter.index;
        let mut choices = SmallVec::<[Operands<'_>; 1]>::new();
        for bound in bounds {
            let Some(operands) = self.operands(bound)? else { return Ok(None) };
            choices.push(operands);
        }
        let keys = choices.iter().fold(1, |keys: usize, own| keys.saturating_mul(own.len()));
        // Two columns of a key may be one, which leaves fewer bounds.
        if keys > self.splitter.most_facets || choices.len() != index.key_columns().len() {
            return Ok(None);
        }
        let mut found = Runs::new();
        for mut number in 0..keys {
            let value = |own: &'_ Operands<'a>| {
                let at = number % own.len();
                number /= own.len();
                at
            };
            let places: SmallVec<[usize; 2]> = choices.iter().map(value).collect();
            let key: SmallVec<[Value<'_>; 2]> =
                choices.iter().zip(places).map(|(own, at)| own[at].value()).collect();
            if let Some(position) = index.find(&key)?
                && runs
                    .get(runs.partition_point(|run| run.positions.end <= position))
                    .is_some_and(|run| run.positions.start <= position)
                && bounds.iter().zip(&key).all(|(bound, value)| !value.is_null() || !bound.rejects_null())
            {
                found.push(Run { positions: position..position + 1, depth: index.keys().len() });
            }
        }
        Ok(Some(united(found)))
    }

    fn bounded(&self, bound: &'a Bound, runs: &[Run]) -> Result<Option<Runs>> {
        let (Some(sorting), Some(depth)) = (bound.sorting, bound.depth()) else { return Ok(None) };
        let index = self.splitter.index;
        let Some(operands) = self.operands(bound)? else {
            let is_key = sorting == Sorting::Key(depth);
            return if is_key { self.facets(depth + 1, &bound.condition, runs) } else { Ok(None) };
        };
        let Some(facets) = self.splitter.split(runs, depth)? else {
            let has_no_nulls =
                bound.is_null_test() && (sorting != Sorting::Key(depth) || !index.may_have_nulls(depth)?);
            return Ok(has_no_nulls.then(|| if bound.is_negated { runs.into() } else { Runs::new() }));
        };
        if facets.len().saturating_mul(operands.len()) > SEARCHES_A_FACET * self.splitter.most_facets {
            return Ok(None);
        }
        let mut kept = Runs::new();
        for facet in facets {
            let sorted = SortedColumn::new(index, bound.column, sorting, &facet)?;
            let fixes_the_key = sorting == Sorting::Key(depth) && bound.lists_values();
            let depth = facet.depth.max(depth + usize::from(fixes_the_key));
            let own = sorted.where_it_holds(bound, &operands)?.into_iter();
            kept.extend(own.filter(|own| !own.is_empty()).map(|positions| Run { positions, depth }));
            self.splitter.observer.keep_going()?;
        }
        Ok(Some(united(kept)))
    }

    /// The values that the column is compared with. `None` if it would first have to be converted itself.
    fn operands(&self, bound: &'a Bound) -> Result<Option<Operands<'a>>> {
        let column_type = self.splitter.index.table_type(bound.column);
        let mut values = Operands::new();
        for operand in &bound.operands {
            let value = match (operand.as_parameter(), operand.as_constant()) {
                (Some(number), _) => Some(Datum::Value(self.parameters[number])),
                (_, Some(constant)) => Some(Datum::Value(constant)),
                _ => {
                    let typed = self.columns.typed(operand, self.parameters)?;
                    typed.as_constant().filter(|_| typed.subtype != Subtype::Single).map(Datum::owning)
                }
            };
            let Some(value) = value.and_then(|value| comparable(value, column_type, self.columns.dialect))
            else {
                return self.columns.typed_condition(&bound.condition, self.parameters).map(|_| None);
            };
            values.push(value);
        }
        Ok(Some(values))
    }
}

fn comparable(datum: Datum<'_>, column_type: Type, dialect: Dialect) -> Option<Datum<'_>> {
    match datum.value() {
        _ if column_type.is_list() => None,
        Value::Text(text) if column_type != Type::Text => dialect.read(text, column_type),
        value if value.value_type().is_none_or(|own| own.common(column_type).is_some()) => Some(datum),
        _ => None,
    }
}
