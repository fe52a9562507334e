//! The groups of all parts of a query together, and the columns that are read off them.

use std::{collections::BTreeMap, ops::Range};

use super::{
    Kind, Measure, Request,
    fold::Grouped,
    tallied::Tallied,
    tally::{OVERFLOWED, Tally, extreme_code},
};
use crate::{
    base::{error::Result, work::limits},
    execute::{
        build::Prepared,
        relation::{Domain, Relation},
    },
    query::statement::AggregateFunction,
    table::{chunk::Chunk, frame::FrameColumn},
    value::{
        Direction, Type, Value,
        expr::{subtype::Subtype, typing::LISTS_ONLY_RIDE_ALONG},
    },
};

/// The groups of one part of a signed sum, in the part's own codes.
pub(crate) struct Partial {
    is_negative: bool,
    groups: Tallied,
    prepared: Prepared,
}

/// Groups that are sorted by their keys, which are the variables 0, 1, and so on. With no key, there is always one.
pub(crate) struct Totals {
    request: Request,
    groups: Tallied,
    /// By key.
    domains: Vec<Domain>,
    /// By measure, for the extremes.
    extremes: BTreeMap<usize, Domain>,
}

impl Request {
    /// The outputs whose values are read off the groups: the keys and the extremes.
    fn decoded_outputs(&self) -> impl Iterator<Item = usize> {
        let extremes =
            self.measures.iter().filter(|measure| matches!(measure.kind, Kind::Least | Kind::Greatest));
        (0..self.keys).chain(extremes.map(|measure| measure.output))
    }
}

impl Partial {
    pub(crate) fn new(is_negative: bool, groups: Tallied, mut prepared: Prepared, request: &Request) -> Self {
        let decoded: Vec<_> =
            request.decoded_outputs().map(|output| prepared.plan.query.outputs[output].variable).collect();
        prepared.database.keep_only(&decoded);
        Self { is_negative, groups, prepared }
    }

    /// About the memory that it takes until it is merged with the others.
    pub(crate) fn merge_bytes(&self, request: &Request) -> u64 {
        let group_bytes = (request.keys + 1 + request.measures.len()) * size_of::<i128>();
        let entry_bytes: u64 =
            request.decoded_outputs().map(|output| self.domain(output).entries.bytes()).sum();
        3 * ((self.groups.rows.len * group_bytes) as u64 + entry_bytes)
    }

    fn domain(&self, output: usize) -> &Domain {
        self.prepared.database.domain(self.prepared.plan.query.outputs[output].variable)
    }

    fn key(&self, output: usize, value_type: Type) -> Chunk {
        self.domain(output)
            .chunk(self.groups.rows.column(self.prepared.plan.query.outputs[output].variable), value_type)
    }

    fn extremes(&self, at: usize, measure: Measure, value_type: Type) -> Chunk {
        let domain = self.domain(measure.output);
        domain.chunk(&extreme_codes(&self.groups.tallies[&at], measure.kind, domain), value_type)
    }
}

fn extreme_codes(tally: &Tally, kind: Kind, domain: &Domain) -> Vec<u32> {
    let Tally::Extreme(cells) = tally else { unreachable!("the measure is an extreme") };
    cells.iter().map(|&cell| extreme_code(kind, domain, cell)).collect()
}

/// One domain for a column of all parts, and its codes.
fn united(value_type: Type, chunks: impl Iterator<Item = Chunk>) -> Result<(Domain, Vec<u32>)> {
    let (domain, codes) = Domain::encode(value_type, Direction::default(), vec![chunks.collect()])?;
    Ok((domain, codes.concat()))
}

impl Totals {
    pub(crate) fn of_parts(request: Request, mut parts: Vec<Partial>) -> Result<Self> {
        let mut all = Tallied::default();
        let mut domains = Vec::new();
        for (key, &value_type) in request.types[..request.keys].iter().enumerate() {
            let (domain, codes) = united(value_type, parts.iter().map(|part| part.key(key, value_type)))?;
            all.rows.push_column(key, codes);
            domains.push(domain);
        }
        let mut extremes = BTreeMap::new();
        for (at, &measure) in request.measures.iter().enumerate() {
            let value_type = request.types[measure.output];
            if matches!(measure.kind, Kind::Least | Kind::Greatest) {
                let (domain, codes) =
                    united(value_type, parts.iter().map(|part| part.extremes(at, measure, value_type)))?;
                all.tallies.insert(at, Tally::of_codes(measure.kind, &domain, value_type, &codes));
                extremes.insert(at, domain);
                continue;
            }
            let signed = parts.iter_mut().filter_map(|part| {
                let mut tally = part.groups.tallies.remove(&at)?;
                tally.scale(|_| if part.is_negative { -1 } else { 1 });
                Some(tally)
            });
            let joined = signed.reduce(|mut all, tally| {
                all.append(tally);
                all
            });
            all.tallies.extend(joined.map(|tally| (at, tally)));
        }
        for part in &parts {
            let signed = |&count: &i128| if part.is_negative { count.wrapping_neg() } else { count };
            all.counts.extend(part.groups.counts.iter().map(signed));
        }
        all.rows.len = all.counts.len();
        limits::ROWS.check(all.rows.len)?;
        let mut groups = all.sorted(&all.rows.variables);
        let counts = groups.counts.clone();
        groups.retain(|row| counts[row] != 0);
        Ok(Self { request, groups, domains, extremes }.with_lone_group())
    }

    fn with_lone_group(mut self) -> Self {
        if self.request.keys == 0 && self.groups.rows.len == 0 {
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
        columns.zip(&self.request.subtypes).map(|((domain, codes), &subtype)| decoded(domain, codes, subtype))
    }

    /// The groups of all keys but the last, measured over the distinct values of that one, which is then output 0.
    pub(crate) fn of_distinct_values(&self) -> Self {
        let last = self.request.keys - 1;
        let domain = &self.domains[last];
        let rows = &self.groups.rows;
        let measures = [Kind::Known, Kind::Sum].map(|kind| Measure { kind, output: 0 });
        let mut values = Tallied::of(rows.clone());
        for (at, measure) in measures.iter().enumerate() {
            values
                .add_measure(at, Tally::of_codes(measure.kind, domain, domain.value_type, rows.column(last)));
        }
        let request = Request {
            keys: last,
            measures: measures.into(),
            types: vec![domain.value_type],
            subtypes: vec![self.request.subtypes[last]],
        };
        let groups = values.sorted(&rows.variables[..last]);
        Self { request, groups, domains: Vec::new(), extremes: BTreeMap::new() }.with_lone_group()
    }

    /// For each group of all keys but the last, the rows that have a value for that one. They ascend by it.
    pub(crate) fn distributions(&self) -> Vec<Range<usize>> {
        let last = self.request.keys - 1;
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
        let last = self.request.keys - 1;
        (self.request.types[last], self.request.subtypes[last])
    }

    pub(crate) fn last_key(&self, row: usize) -> Value<'_> {
        let last = self.request.keys - 1;
        self.domains[last].value(self.groups.rows.columns[last][row])
    }

    pub(crate) fn counts(&self) -> Result<&[i128], &'static str> {
        checked(&self.groups.counts)
    }

    fn find(&self, kind: Kind, output: usize) -> usize {
        self.request.measures.iter().take_while(|&&own| own != Measure { kind, output }).count()
    }

    fn known(&self, output: usize) -> Result<&[i128], &'static str> {
        let Tally::Exact(counts) = &self.groups.tallies[&self.find(Kind::Known, output)] else {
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
            AggregateFunction::Min => Kind::Least,
            AggregateFunction::Max => Kind::Greatest,
            AggregateFunction::Count => return Ok(count_column(self.known(output)?)),
            _ => return self.sum_column(output, function == AggregateFunction::Average),
        };
        let at = self.find(kind, output);
        let domain = &self.extremes[&at];
        if domain.value_type.is_list() {
            return Err(LISTS_ONLY_RIDE_ALONG.to_owned());
        }
        let codes = extreme_codes(&self.groups.tallies[&at], kind, domain);
        Ok(decoded(domain, &codes, self.request.subtypes[output]))
    }

    fn sum_column(&self, output: usize, is_averaged: bool) -> Result<FrameColumn, String> {
        let own = self.request.types[output];
        let known = self.known(output)?;
        if !own.is_numeric() && own != Type::Boolean && known.iter().any(|&count| count > 0) {
            return Err(format!("only numbers can be added up, but this is {}", own.in_words()));
        }
        let exact = Type::Decimal { scale: own.scale() };
        let value_type = if is_averaged || own == Type::Float { Type::Float } else { exact };
        let tally = &self.groups.tallies[&self.find(Kind::Sum, output)];
        if let Tally::Exact(sums) = tally {
            checked(sums)?;
        }
        let value = |(row, &count): (usize, &i128)| match tally {
            Tally::Exact(sums) if count > 0 && is_averaged => {
                Value::Float(sums[row] as f64 / (count as f64 * 10f64.powi(own.scale().into())))
            }
            Tally::Exact(sums) if count > 0 => exact.value(sums[row]),
            Tally::Float(sums) if count > 0 => {
                Value::Float(if is_averaged { sums[row] / count as f64 } else { sums[row] })
            }
            _ => Value::Null,
        };
        // 32-bit floats are added up as 64-bit ones.
        let subtype = if value_type == Type::Float { Subtype::Plain } else { self.request.subtypes[output] };
        let sums = Chunk::of_values(value_type, known.iter().enumerate().map(value));
        Ok(FrameColumn::new(value_type, vec![sums]).with_subtype(subtype))
    }
}

fn decoded(domain: &Domain, codes: &[u32], subtype: Subtype) -> FrameColumn {
    FrameColumn::new(domain.value_type, vec![domain.chunk(codes, domain.value_type)]).with_subtype(subtype)
}

fn checked(numbers: &[i128]) -> Result<&[i128], &'static str> {
    let fits = |&number: &i128| number != OVERFLOWED && Type::Decimal { scale: 0 }.has_ordinal(number);
    if numbers.iter().all(fits) { Ok(numbers) } else { Err("the result overflows 38 digits") }
}

fn count_column(counts: &[i128]) -> FrameColumn {
    let fits = counts.iter().all(|&count| Type::Integer.has_ordinal(count));
    let value_type = if fits { Type::Integer } else { Type::Decimal { scale: 0 } };
    FrameColumn::new(
        value_type,
        vec![Chunk::of_ordinals(&counts.iter().copied().map(Some).collect::<Vec<_>>())],
    )
}
