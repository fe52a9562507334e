//! The commands that take a query: `query`, `build`, `select`, `top` and `explain`.

use std::{fs::File, io::Read, path::Path};

use joindex::{Error, ErrorKind, IfExists, Join, Quantile, Result, Store, Type, with_positions};

use super::{csv_flags::by_table, usage};
use crate::cli::{
    arguments::{AnswerArguments, ExtraArguments, JoinArguments, MemoryArguments, OutputArguments, Report},
    following, memory, note,
    positions::Wanted,
    progress::Progress,
    sink::{RangeSink, print},
    written::no_quantile,
};

/// Well past the library's limit, which then names itself.
const MOST_QUERY_FILE_BYTES: u64 = 16 << 20;

/// How many of the first answers a terminal shows, and how many of the last.
const ENDS_SHOWN: u128 = 20;

/// A query as it was asked, with the store whose indexes are tables too.
pub struct Question {
    pub join: JoinArguments,
    pub store: Option<Store>,
}

pub fn query(join: Question, memory: &MemoryArguments, output: &AnswerArguments) -> Result<()> {
    let is_for_a_person = output.output.is_table_on_terminal()?;
    let (answers, _) = join.run(memory, |join| {
        let answers = join.answers()?;
        if is_for_a_person { answers.counted() } else { Ok(answers) }
    })?;
    let answers = match answers.as_index() {
        Some(index) if output.all_columns => index.with_hidden_columns().into(),
        _ => answers,
    };
    let mut sink = RangeSink::new(&answers, output)?;
    let count = match answers.count() {
        Some(count) if is_for_a_person => count,
        _ => return sink.push_all(&answers).and_then(|()| sink.writer.finish()),
    };
    let is_cut = count > 2 * ENDS_SHOWN;
    if is_cut {
        sink.push(&answers, 0..ENDS_SHOWN)?;
        sink.writer.write_gap();
    }
    sink.push(&answers, if is_cut { count - ENDS_SHOWN } else { 0 }..count)?;
    sink.writer.finish()?;
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    let advice = if is_cut { "; -o FILE or a pipe gets them all" } else { "" };
    print(format_args!("({} {}{advice})\n", groups.join(","), if count == 1 { "row" } else { "rows" }))
}

pub fn build(
    store: &Store,
    name: &str,
    if_exists: IfExists,
    with_options: impl FnOnce(Join) -> Result<Join>,
    join: Question,
    memory: &MemoryArguments,
) -> Result<()> {
    let (built, seconds) =
        join.run(memory, |join| with_options(join.clone())?.build(store, name, if_exists))?;
    following::report(name, &built, seconds);
    Ok(())
}

enum Request {
    At(Wanted),
    Quantile(Quantile),
}

/// Each position and quantile comes with its place on the command line, which is its place in the output.
pub fn select(
    at: impl Iterator<Item = (usize, String)>,
    quantiles: impl Iterator<Item = (usize, String)>,
    shows_positions: bool,
    join: Question,
    memory: &MemoryArguments,
    output: &OutputArguments,
) -> Result<()> {
    let at = at.map(|(place, text)| Ok((place, Request::At(Wanted::parse(&text)?))));
    let mut requests = at
        .chain(quantiles.map(|(place, text)| Ok((place, Request::Quantile(text.parse()?)))))
        .collect::<Result<Vec<_>>>()?;
    requests.sort_by_key(|&(place, _)| place);
    output.resolved_format()?;

    let (selection, _) = join.run(memory, Join::select)?;
    report_fds(selection.found_fds());
    let resolve = |(_, request): (usize, Request)| match request {
        Request::At(wanted) => wanted.resolve(selection.count()),
        Request::Quantile(quantile) => {
            selection.quantile(quantile).map(|position| position..position + 1).ok_or_else(no_quantile)
        }
    };
    let ranges = requests.into_iter().map(resolve).collect::<Result<Vec<_>>>()?;
    let batch = |positions: &[u128]| {
        selection.take(positions).and_then(|batch| {
            if shows_positions { with_positions(&batch, positions, selection.count()) } else { Ok(batch) }
        })
    };
    output.write_all(
        [batch(&[])].into_iter().chain(ranges.into_iter().flatten().map(|position| batch(&[position]))),
    )
}

pub fn top(limit: u128, join: Question, memory: &MemoryArguments, output: &OutputArguments) -> Result<()> {
    output.resolved_format()?;
    let (ranking, _) = join.run(memory, Join::top)?;
    report_fds(ranking.found_fds());
    output.write_all(ranking.batches(limit))
}

pub fn explain(
    join: Question,
    extras: &ExtraArguments,
    memory: &MemoryArguments,
    report: &Report,
) -> Result<()> {
    let (explanation, _) = join.run(memory, |join| extras.given_to(join.clone())?.explain())?;
    report.print(&explanation, || explanation.to_json())
}

fn report_fds(fds: &[String]) {
    fds.iter().for_each(|fd| note(format_args!("found and used the FD {fd}")));
}

impl MemoryArguments {
    /// Does all the work of a command within the limit.
    pub(super) fn guard<T>(&self, work: impl FnOnce() -> T) -> T {
        // The watcher may wake late, and 15% is promised. The default leaves a fifth of the machine over.
        const LEEWAY_PERCENT: u64 = 12;
        const DEFAULT_LEEWAY_PERCENT: u64 = 20;
        match self.memory_limit {
            Some(limit) => memory::within(limit, LEEWAY_PERCENT, work),
            None => memory::within(joindex::default_memory_limit(), DEFAULT_LEEWAY_PERCENT, work),
        }
    }
}

impl Question {
    /// Does the work under a progress bar, and returns its result and its seconds.
    fn run<T>(self, memory: &MemoryArguments, work: impl FnOnce(&Join) -> Result<T>) -> Result<(T, f64)> {
        Progress::run(self.store.iter().fold(self.join.into_join()?, Join::store), memory, work)
    }
}

impl JoinArguments {
    fn into_join(self) -> Result<Join> {
        let query = self.query_file.as_deref().map_or(Ok(self.query.unwrap_or_default()), read_query)?;
        let by_table = by_table(&self.csv, &self.csv_flags, &self.columns)?;
        let mut join = Join::new(query).csv(self.csv.into()).threads(self.threads.unwrap_or(0));
        join = by_table.into_iter().fold(join, |join, (table, options)| join.table_csv(table, options));
        for table in &self.table {
            let parts = table.split_once('=').filter(|(name, path)| !name.is_empty() && !path.is_empty());
            let (name, path) =
                parts.ok_or_else(|| usage(format!("--table takes NAME=PATH, not {table:?}")))?;
            join = join.table(name, path);
        }
        for column_type in &self.types {
            let (column, name) = column_type
                .rsplit_once('=')
                .ok_or_else(|| usage(format!("--type takes TABLE.COLUMN=TYPE, not {column_type:?}")))?;
            join = join.column_type(column, name.parse()?);
        }
        join = self.data.into_iter().fold(join, Join::data);
        for text in &self.param {
            join = join.param(Type::Text.parse(text)?);
        }
        join = self.dialect.into_iter().fold(join, Join::dialect);
        join = self.seed.into_iter().fold(join, Join::seed);
        join = self.fd.into_iter().fold(join, Join::fd);
        Ok(self.max_rows.into_iter().fold(join, Join::max_rows))
    }
}

fn read_query(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let mut read = |source: &mut dyn Read| source.take(MOST_QUERY_FILE_BYTES).read_to_end(&mut bytes);
    let result = if path == Path::new("-") {
        read(&mut std::io::stdin())
    } else {
        File::open(path).and_then(|mut file| read(&mut file))
    };
    result.map_err(|cause| {
        Error::new(ErrorKind::Query, format!("cannot read the query from {}: {cause}", path.display()))
    })?;
    // A byte-order mark, as Windows editors write, overrides UTF-8.
    match encoding_rs::UTF_8.decode(&bytes) {
        (query, _, false) => Ok(query.into_owned()),
        _ => Err(Error::new(
            ErrorKind::Query,
            format!("the query in {} is not UTF-8 or UTF-16 text", path.display()),
        )),
    }
}
