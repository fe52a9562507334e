//! The commands that read answers from an index.

use std::{
    hash::{BuildHasher, RandomState},
    io::{self, BufRead, Read},
    ops::Range,
    path::Path,
};

use joindex::{Bounds, CsvOptions, Error, Format, Index, Quantile, Result, Shuffle, Store};

use super::usage;
use crate::cli::{
    arguments::{AnswerArguments, Bounded, OutputArguments, SampleArguments},
    note,
    positions::Wanted,
    sink::{AnswerSink, print},
    written::{self, no_quantile},
};

/// Far longer than any position, so that a stream with no line breaks is not read whole.
const LONGEST_LINE: u64 = 1024;

pub fn get(index: &Index, wanted: &[String], shuffle: Option<u64>, output: &AnswerArguments) -> Result<()> {
    // All arguments are checked before anything is printed. `None` is standard input.
    let parsed = wanted
        .iter()
        .map(|text| (text != "-").then(|| Wanted::parse(text)).transpose())
        .collect::<Result<Vec<_>>>()?;
    let ranges = parsed
        .into_iter()
        .map(|wanted| wanted.map(|wanted| wanted.resolve(index.count())).transpose())
        .collect::<Result<Vec<_>>>()?;
    let mut sink = AnswerSink::new(index, output)?;
    let shuffle = shuffle.map(|seed| Shuffle::new(index.count(), seed));
    let mut push = |range: Range<u128>| match &shuffle {
        Some(shuffle) => {
            range.filter_map(|k| shuffle.position(k)).try_for_each(|position| sink.push(position))
        }
        None => sink.push_range(range),
    };
    for range in ranges {
        match range {
            Some(range) => push(range)?,
            None => for_each_line(index.count(), &mut push)?,
        }
    }
    sink.finish()
}

fn for_each_line(count: u128, push: &mut dyn FnMut(Range<u128>) -> Result<()>) -> Result<()> {
    let mut input = io::stdin().lock();
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        if input
            .by_ref()
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line)
            .map_err(|cause| usage(format!("cannot read standard input: {cause}")))?
            == 0
        {
            break;
        }
        let text = String::from_utf8_lossy(&line);
        let text = text.trim_start_matches('\u{feff}').trim();
        if !text.is_empty() {
            let range = Wanted::parse(text).and_then(|wanted| wanted.resolve(count));
            push(range.map_err(|error| {
                Error::new(error.kind(), format!("standard input, line {number}: {error}"))
            })?)?;
        }
    }
    Ok(())
}

/// Returns the exit status: 1 if some row is no answer.
pub fn rank(
    index: &Index,
    values: &[String],
    null: &str,
    by_key: bool,
    rows: Option<&Path>,
    options: &CsvOptions,
) -> Result<u8> {
    let mut status = 0;
    let mut report = |positions: &[Option<u128>]| {
        status |= u8::from(positions.contains(&None));
        let mut text = String::new();
        let mut digits = itoa::Buffer::new();
        positions.iter().for_each(|position| {
            text.extend([position.map_or("none", |position| digits.format(position)), "\n"])
        });
        print(text)
    };
    match rows {
        Some(rows) if by_key => index.find_file(rows, options, &mut report)?,
        Some(rows) => index.rank_file(rows, options, &mut report)?,
        None => report(&[written::position(index, values, null, by_key)?])?,
    }
    Ok(status)
}

fn bounds<'a>(index: &Index, arguments: &'a Bounded) -> Result<Bounds<'a>> {
    written::bounds(index, [&arguments.equal, &arguments.from, &arguments.to], &arguments.null_as)
}

/// The index, and the positions within the bounds.
pub fn within(store: &Store, arguments: &Bounded) -> Result<(Index, Range<u128>)> {
    let index = store.index(&arguments.index.name)?;
    let mut bounds = bounds(&index, arguments)?;
    let range = index.range(&bounds)?;
    std::mem::swap(&mut bounds.from, &mut bounds.to);
    if range.is_empty()
        && !bounds.from.is_empty()
        && !bounds.to.is_empty()
        && !index.range(&bounds)?.is_empty()
    {
        note(
            "hint: --from comes after --to. Bounds go in index order, so on a DESC key --from is the larger value",
        );
    }
    Ok((index, range))
}

pub fn quantile(
    store: &Store,
    arguments: &Bounded,
    quantiles: &[String],
    output: &AnswerArguments,
) -> Result<()> {
    let quantiles = quantiles.iter().map(|text| text.parse()).collect::<Result<Vec<Quantile>>>()?;
    let (index, _) = within(store, arguments)?;
    let bounds = bounds(&index, arguments)?;
    let positions = quantiles
        .into_iter()
        .map(|quantile| index.quantile(quantile, &bounds)?.ok_or_else(no_quantile))
        .collect::<Result<Vec<_>>>()?;
    write(&index, positions.into_iter().map(Ok), output)
}

pub fn groups(
    store: &Store,
    arguments: &Bounded,
    quantiles: &[String],
    output: &OutputArguments,
) -> Result<()> {
    let quantiles = quantiles.iter().map(|text| text.parse()).collect::<Result<Vec<Quantile>>>()?;
    let (index, _) = within(store, arguments)?;
    let mut groups = index.groups(&bounds(&index, arguments)?, &quantiles)?;
    let first = groups.next_batch();
    let rest = std::iter::repeat_with(|| groups.next_batch())
        .take_while(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0));
    output.write_all([first].into_iter().chain(rest))
}

pub fn histogram(store: &Store, arguments: &Bounded, bins: usize, output: &OutputArguments) -> Result<()> {
    let (index, _) = within(store, arguments)?;
    let histogram = index.histogram(&bounds(&index, arguments)?, bins)?;
    if output.resolved_format()? == Format::Table && output.output.is_none() {
        return print(histogram);
    }
    output.write_all([histogram.to_batch()])
}

pub fn sample(
    store: &Store,
    arguments: &Bounded,
    wanted: &SampleArguments,
    output: &AnswerArguments,
) -> Result<()> {
    let (index, _) = within(store, arguments)?;
    let seed = wanted.seed.unwrap_or_else(|| RandomState::new().hash_one(0));
    let draws = index.sample(&wanted.sampling(seed), &bounds(&index, arguments)?)?;
    if wanted.seed.is_none() {
        note(format_args!("--seed {seed} repeats this sample"));
    }
    write(&index, draws, output)
}

fn write(
    index: &Index,
    mut positions: impl Iterator<Item = Result<u128>>,
    output: &AnswerArguments,
) -> Result<()> {
    let mut sink = AnswerSink::new(index, output)?;
    positions.try_for_each(|position| sink.push(position?))?;
    sink.finish()
}
