//! Partial groups merged into whole ones, and the columns that are read off them.

use std::{collections::BTreeMap, ops::Range};

use super::{
    exact_floats,
    fold::Grouped,
    partial,
    sum_type::{OVERFLOWS, SumType},
    tallied::Tallied,
    tally::{OVERFLOWED, Tally, extreme_codes},
};
use crate::{
    base::{error::Result, work::limits},
    execute::relation::{Domain, Relation},
    plan::node::{Measure, MeasureKind, Tallies},
    query::aggregate::{AggregateFunction, UNGROUPED},
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
    },
    value::{
        Direction, Type, Value,
        expr::{datum::shown, subtype::Subtype, typing::LISTS_ONLY_RIDE_ALONG},
    },
};

/// Groups that are sorted by their keys, which are the variables 0, 1, and so on. With no key, there is always one.
pub(crate) struct Totals {
    keys: usize,
    measures: Vec<Measure>,
    /// The type of each output.
    types: Vec<(Type, Subtype)>,
    groups: Tallied,
    /// The values of each key.
    domains: Vec<Domain>,
    /// The values of each measure that is an extreme.
    extremes: BTreeMap<usize, Domain>,
}

impl Totals {
    /// About the memory that merging these partial groups takes.
    pub(crate) fn bytes_for(partial: &Frame) -> u64 {
        const BYTES_A_ROW: u64 = 64;
        const BYTES_A_CELL: u64 = 48;
        const BYTES_A_BYTE_OF_ENTRIES: u64 = 3;
        partial.rows() as u64 * (BYTES_A_ROW + BYTES_A_CELL * partial.columns.len() as u64)
            + BYTES_A_BYTE_OF_ENTRIES * partial.entry_bytes()
    }

    pub(crate) fn new(tallies: &Tallies, mut partial: Frame) -> Result<Self> {
        let Tallies { keys, measures, types, .. } = tallies.clone();
        limits::ROWS.check(partial.rows())?;
        let mut all = Tallied::default();
        all.rows.len = partial.rows();
        let mut domains = Vec::new();
        for (key, &(value_type, _)) in types[..keys].iter().enumerate() {
            let (domain, codes) = partial::take_encoded(&mut partial, key, value_type)?;
            all.rows.push_column(key, codes);
            domains.push(domain);
        }
        all.counts = partial::take_numbers(&mut partial, partial::count_column(tallies))?;
        let mut extremes = BTreeMap::new();
        for (at, measure) in measures.iter().enumerate() {
            let (value_type, _) = types[measure.output];
            if let MeasureKind::Least | MeasureKind::Greatest = measure.kind {
                let (domain, codes) =
                    partial::take_encoded(&mut partial, partial::measure_column(tallies, at), value_type)?;
                all.tallies.insert(at, Tally::of_codes(measure.kind, &domain, value_type, &codes));
                extremes.insert(at, domain);
            } else {
                all.tallies.insert(at, partial::take_tally(&mut partial, tallies, at)?);
            }
        }
        let mut groups = all.sorted(&all.rows.variables);
        let counts = groups.counts.clone();
        groups.retain(|row| counts[row] != 0);
        Ok(Self { keys, measures, types, groups, domains, extremes }.with_lone_group())
    }

    /// Adds other answers of the same group. Both have that group or none, and no extreme.
    pub(crate) fn add_to_only_group(&mut self, other: Self) {
        self.groups.counts.extend(other.groups.counts);
        self.groups
            .tallies
            .values_mut()
            .zip(other.groups.tallies.into_values())
            .for_each(|(own, more)| own.append(more));
        let groups = &vec![0; self.groups.counts.len()];
        let len = groups.len().min(1);
        self.groups = self.groups.folded(Relation { len, ..Relation::default() }, &Grouped { groups, len });
    }

    fn with_lone_group(mut self) -> Self {
        if self.keys == 0 && self.groups.rows.len == 0 {
            let one = Relation { len: 1, ..Relation::default() };
            self.groups = self.groups.folded(one, &Grouped { groups: &[], len: 1 });
        }
        self
    }

    pub(crate) fn len(&self) -> usize {
        self.groups.rows.len
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = FrameColumn> {
        let columns = self.domains.iter().zip(&self.groups.rows.columns);
        columns.zip(&self.types).map(|((domain, codes), &(_, subtype))| decoded(domain, codes, subtype))
    }

    /// The groups of all keys but the last, measured over the distinct values of that one, which is then output 0.
    pub(crate) fn of_distinct_values(&self) -> Self {
        let last = self.keys - 1;
        let domain = &self.domains[last];
        let rows = &self.groups.rows;
        let measures = [MeasureKind::Known, MeasureKind::Sum].map(|kind| Measure { kind, output: 0 });
        let mut values = Tallied::of(rows.clone());
        for (at, measure) in measures.iter().enumerate() {
            values
                .add_measure(at, Tally::of_codes(measure.kind, domain, domain.value_type, rows.column(last)));
        }
        let groups = values.sorted(&rows.variables[..last]);
        Self {
            keys: last,
            measures: measures.into(),
            types: vec![self.types[last]],
            groups,
            domains: Vec::new(),
            extremes: BTreeMap::new(),
        }
        .with_lone_group()
    }

    /// For each group of all keys but the last, the rows that have a value for that one. They ascend by it.
    pub(crate) fn distributions(&self) -> Vec<Range<usize>> {
        let last = self.keys - 1;
        let rows = &self.groups.rows;
        let null = self.domains[last].null_code();
        let starts = if last == 0 { vec![0, rows.len as u32] } else { rows.run_starts(last) };
        let known = |run: &[u32]| {
            let start = run[0] as usize;
            let end = run[1] as usize;
            start..start + rows.columns[last][start..end].partition_point(|&code| code != null)
        };
        starts.windows(2).map(known).collect()
    }

    pub(crate) fn last_key_type(&self) -> (Type, Subtype) {
        let last = self.keys - 1;
        self.types[last]
    }

    pub(crate) fn last_key(&self, row: usize) -> Value<'_> {
        let last = self.keys - 1;
        self.domains[last].value(self.groups.rows.columns[last][row])
    }

    pub(crate) fn counts(&self) -> Result<&[i128], &'static str> {
        checked(&self.groups.counts)
    }

    /// The place of a measure, where an exact sum of floats is a sum too.
    fn find(&self, kind: MeasureKind, output: usize) -> usize {
        let is_wanted = |own: &Measure| {
            own.output == output
                && (own.kind == kind || (kind, own.kind) == (MeasureKind::Sum, MeasureKind::ExactFloatSum))
        };
        self.measures.iter().position(is_wanted).expect("the plan has the measures of its aggregates")
    }

    fn known(&self, output: usize) -> Result<&[i128], &'static str> {
        let Tally::Exact(counts) = &self.groups.tallies[&self.find(MeasureKind::Known, output)] else {
            unreachable!("counts are exact")
        };
        checked(counts)
    }

    /// An aggregate that is no quantile, of an output that has the measures for it.
    pub(crate) fn column(
        &self,
        function: AggregateFunction,
        output: Option<usize>,
    ) -> Result<FrameColumn, String> {
        let Some(output) = output else { return Ok(count_column(self.counts()?)) };
        let kind = match function {
            AggregateFunction::Min | AggregateFunction::Any => MeasureKind::Least,
            AggregateFunction::Max => MeasureKind::Greatest,
            AggregateFunction::Count => return Ok(count_column(self.known(output)?)),
            AggregateFunction::Only => self.check_has_one_value(output).map(|()| MeasureKind::Least)?,
            AggregateFunction::PreciseSum { is_remainder } => return self.precise_sums(output, is_remainder),
            _ => return self.sum_column(output, function == AggregateFunction::Average),
        };
        let (domain, codes) = self.extremes(kind, output);
        if domain.value_type.is_list() && matches!(function, AggregateFunction::Min | AggregateFunction::Max)
        {
            return Err(LISTS_ONLY_RIDE_ALONG.to_owned());
        }
        let (_, subtype) = self.types[output];
        Ok(decoded(domain, &codes, subtype))
    }

    /// The code of each group's least or greatest value.
    fn extremes(&self, kind: MeasureKind, output: usize) -> (&Domain, Vec<u32>) {
        let at = self.find(kind, output);
        let Tally::Extreme(cells) = &self.groups.tallies[&at] else {
            unreachable!("the measure is an extreme")
        };
        (&self.extremes[&at], extreme_codes(cells, kind, &self.extremes[&at]))
    }

    fn check_has_one_value(&self, output: usize) -> Result<(), String> {
        let [least, greatest] =
            [MeasureKind::Least, MeasureKind::Greatest].map(|kind| self.extremes(kind, output));
        for (row, (known, count)) in self.known(output)?.iter().zip(self.counts()?).enumerate() {
            let [least, mut other] = [&least, &greatest].map(|(domain, codes)| domain.value(codes[row]));
            if known < count {
                other = Value::Null;
            }
            if Direction::default().compare(&least, &other).is_ne() {
                let keys = self.domains.iter().zip(&self.groups.rows.columns);
                let keys: String =
                    keys.map(|(domain, codes)| shown(&domain.value(codes[row])) + ", ").collect();
                let (least, other) = (shown(&least), shown(&other));
                return Err(format!(
                    "it {UNGROUPED}, for two rows with the same keys differ in it: ({keys}{least}) and ({keys}{other})"
                ));
            }
        }
        Ok(())
    }

    fn precise_sums(&self, output: usize, is_remainder: bool) -> Result<FrameColumn, String> {
        let Tally::ExactFloat(limbs) = &self.groups.tallies[&self.find(MeasureKind::ExactFloatSum, output)]
        else {
            unreachable!("the measure is an exact sum of floats")
        };
        limbs.values().try_for_each(|sums| checked(sums).map(drop))?;
        let part = if is_remainder { exact_floats::remainder } else { exact_floats::rounded };
        let sums = Chunk::of_values(Type::Float, (0..self.len()).map(|row| part(limbs, row).into()));
        Ok(FrameColumn::new(Type::Float, vec![sums]))
    }

    fn sum_column(&self, output: usize, is_averaged: bool) -> Result<FrameColumn, String> {
        let known = self.known(output)?;
        let sum_type = SumType::new(self.types[output], is_averaged, known.iter().any(|&count| count > 0))?;
        let tally = &self.groups.tallies[&self.find(MeasureKind::Sum, output)];
        match tally {
            Tally::Exact(sums) => {
                if sums
                    .iter()
                    .zip(known)
                    .any(|(&sum, &count)| count > 0 && sum_type.of_exact(sum, count).is_none())
                {
                    return Err(sum_type.overflow().to_owned());
                }
            }
            Tally::ExactFloat(limbs) => limbs.values().try_for_each(|sums| checked(sums).map(drop))?,
            Tally::Float(_) | Tally::Extreme(_) => {}
        }
        let SumType { value_type, subtype, .. } = sum_type;
        let value = |(row, &count): (usize, &i128)| match tally {
            Tally::Exact(sums) if count > 0 => {
                value_type.value(sum_type.of_exact(sums[row], count).unwrap_or(0))
            }
            Tally::Float(sums) if count > 0 => sum_type.of_floats(sums[row], count).into(),
            Tally::ExactFloat(limbs) if count > 0 => {
                sum_type.of_floats(exact_floats::rounded(limbs, row), count).into()
            }
            _ => Value::Null,
        };
        let sums = Chunk::of_values(value_type, known.iter().enumerate().map(value));
        Ok(FrameColumn::new(value_type, vec![sums]).with_subtype(subtype))
    }
}

fn decoded(domain: &Domain, codes: &[u32], subtype: Subtype) -> FrameColumn {
    FrameColumn::new(domain.value_type, vec![domain.chunk(codes, domain.value_type)]).with_subtype(subtype)
}

fn checked(numbers: &[i128]) -> Result<&[i128], &'static str> {
    let fits = |&number: &i128| number != OVERFLOWED && Type::Decimal { scale: 0 }.has_ordinal(number);
    if numbers.iter().all(fits) { Ok(numbers) } else { Err(OVERFLOWS) }
}

fn count_column(counts: &[i128]) -> FrameColumn {
    let fits = counts.iter().all(|&count| Type::Integer.has_ordinal(count));
    let value_type = if fits { Type::Integer } else { Type::Decimal { scale: 0 } };
    FrameColumn::new(
        value_type,
        vec![Chunk::of_ordinals(&counts.iter().copied().map(Some).collect::<Vec<_>>())],
    )
}
