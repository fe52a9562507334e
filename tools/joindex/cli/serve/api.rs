//! The paths under `/api/`, each of which does what a command does.

use std::hash::{BuildHasher, RandomState};

use hyper::{StatusCode, header};
use joindex::{Bounds, Index, Quantile, Session, Value};
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::{
    answers::{JsonRows, MOST_ROWS, OUTPUT, SMALL_ROWS, answers, check_rows, file, file_format},
    parameters::Parameters,
    reply::{Failure, Reply},
};
use crate::cli::{arguments::SampleArguments, positions::Wanted, written};

const BOUNDS: &[&str] = &["equal", "from", "to", "null_as"];
const DEFAULT_ROWS: u128 = 100;
const DEFAULT_BINS: usize = 20;
const MOST_QUANTILES: usize = 1000;

type Route = fn(&Index, &Parameters) -> Result<Reply, Failure>;

/// By the last part of the path: what answers, and the parameters that it takes besides `id`.
const ROUTES: &[(&str, Route, &[&[&str]])] = &[
    ("", |index, _| Ok(Reply::json(index.info().to_json())), &[]),
    ("inspect", |index, _| Ok(Reply::json(index.inspect()?.to_json())), &[]),
    ("rows", rows, &[&["start", "limit"], BOUNDS, OUTPUT]),
    ("rank", rank, &[&["value", "key", "null_as"]]),
    ("range", range, &[BOUNDS]),
    ("count", range, &[BOUNDS]),
    ("quantile", quantile, &[&["q"], BOUNDS, OUTPUT]),
    ("sample", sample, &[&["n", "fraction", "weighted", "per", "with_replacement", "seed"], BOUNDS, OUTPUT]),
    ("groups", groups, &[&["quantile", "q", "limit", "format", "as_text", "escape_formulas"], BOUNDS]),
    ("histogram", histogram, &[&["bins", "format", "as_text", "escape_formulas"], BOUNDS]),
];

pub(super) struct Call {
    /// The index and the route; `None` for the list.
    target: Option<(String, &'static str, Route)>,
    parameters: Parameters,
}

impl Call {
    pub(super) fn new(path: &str, query: &str) -> Result<Self, Failure> {
        let parameters = Parameters::new(query);
        let (name, last) = match path.split('/').collect::<Vec<_>>()[..] {
            ["indexes"] | ["indexes", ""] => return Ok(Self { target: None, parameters }),
            ["indexes", name] => (name, ""),
            ["indexes", name, last] => (name, last),
            _ => return Err(Failure::no_such_path()),
        };
        let &(last, route, known) =
            ROUTES.iter().find(|(own, ..)| *own == last).ok_or_else(Failure::no_such_path)?;
        parameters.allow_only(&[known, &[&["id"]]].concat())?;
        Ok(Self {
            target: Some((percent_decode_str(name).decode_utf8_lossy().into_owned(), last, route)),
            parameters,
        })
    }

    pub(super) fn is_small(&self) -> bool {
        match self.target {
            Some((_, "rows", _)) => {
                self.parameters.number("limit").is_ok_and(|limit| limit <= Some(SMALL_ROWS))
            }
            Some((_, last, _)) => ["rank", "range", "count"].contains(&last),
            None => false,
        }
    }

    pub(super) fn answer(&self, session: &Session) -> Result<Reply, Failure> {
        let Some((name, _, route)) = &self.target else { return list(session) };
        let index = session.index(name)?;
        let id = format!("{:016x}", index.id());
        if self
            .parameters
            .text("id")
            .is_some_and(|pinned| pinned.trim_start_matches("W/").trim_matches('"') != id)
        {
            return Err(Failure::new(StatusCode::CONFLICT, format!("the index {name:?} has been replaced")));
        }
        Ok(route(&index, &self.parameters)?.with_header(header::ETAG, format!("\"{id}\"")))
    }
}

fn list(session: &Session) -> Result<Reply, Failure> {
    let listings = session.store().list()?.into_iter().map(|own| {
        json!({
            "name": own.name,
            "count": own.count.to_string(),
            "bytes": own.bytes,
            "built_at": own.built_at.to_string(),
            "query": own.query,
        })
    });
    Ok(Reply::json(listings.collect::<serde_json::Value>().to_string()))
}

fn with_bounds<T>(
    index: &Index,
    parameters: &Parameters,
    work: impl FnOnce(&Bounds<'_>) -> joindex::Result<T>,
) -> Result<T, Failure> {
    let [equal, from, to] = ["equal", "from", "to"].map(|name| parameters.all(name));
    Ok(work(&written::bounds(index, [&equal, &from, &to], parameters.null())?)?)
}

fn quantiles(parameters: &Parameters) -> Result<Vec<Quantile>, Failure> {
    let texts = [parameters.all("q"), parameters.all("quantile")].concat();
    if texts.len() > MOST_QUANTILES {
        return Err(Failure::bad_request(format!("there are at most {MOST_QUANTILES} quantiles")));
    }
    Ok(texts.iter().map(|text| text.parse()).collect::<joindex::Result<_>>()?)
}

fn rows(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let limit = parameters.number("limit")?.unwrap_or(DEFAULT_ROWS);
    check_rows("limit", limit)?;
    let start = parameters.text("start").unwrap_or("0");
    let rest = Wanted::parse(&format!("{start}.."))
        .map_err(|_| Failure::bad_request(format!("start takes a position, not {start:?}")))?;
    let within = with_bounds(index, parameters, |bounds| index.range(bounds))?;
    let count = within.end - within.start;
    let rest = rest.resolve(count)?;
    let opening = format!(r#"{{"start":"{}","count":"{count}","rows":"#, rest.start);
    let positions: Vec<u128> = rest.take(limit as usize).map(|place| within.start + place).collect();
    answers(index, &positions, parameters, [&opening, "}"])
}

fn rank(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let position = match (parameters.all("value"), parameters.all("key")) {
        (values, key) if key.is_empty() => written::position(index, &values, parameters.null(), false)?,
        (values, key) if values.is_empty() => written::position(index, &key, parameters.null(), true)?,
        _ => return Err(Failure::bad_request("rank takes value or key, not both")),
    };
    Ok(Reply::json(json!({"position": position.map(|position| position.to_string())}).to_string()))
}

fn range(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let range = with_bounds(index, parameters, |bounds| index.range(bounds))?;
    let [start, end, count] =
        [range.start, range.end, range.end - range.start].map(|number| number.to_string());
    Ok(Reply::json(json!({"start": start, "end": end, "count": count}).to_string()))
}

fn quantile(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let wanted = quantiles(parameters)?;
    if wanted.is_empty() {
        return Err(Failure::bad_request("quantile needs q"));
    }
    let positions = with_bounds(index, parameters, |bounds| {
        wanted
            .iter()
            .map(|&quantile| index.quantile(quantile, bounds)?.ok_or_else(written::no_quantile))
            .collect::<joindex::Result<Vec<_>>>()
    })?;
    answers(index, &positions, parameters, ["", ""])
}

fn sample(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let wanted = SampleArguments {
        n: parameters.number("n")?,
        fraction: parameters.parsed("fraction", "a number")?,
        weighted: parameters.flag("weighted")?,
        per: parameters.number("per")?,
        with_replacement: parameters.flag("with_replacement")?,
        seed: None,
    };
    if wanted.n.is_some() == wanted.fraction.is_some() {
        return Err(Failure::bad_request("sample needs n, or else fraction"));
    }
    check_rows("n", wanted.n.unwrap_or(0))?;
    // A negative seed stands for its bits.
    let seed = parameters
        .number("seed")
        .or_else(|_| parameters.number("seed").map(|seed| seed.map(i64::cast_unsigned)))?;
    let seed = seed.unwrap_or_else(|| RandomState::new().hash_one(0));
    let draws = with_bounds(index, parameters, |bounds| index.sample(&wanted.sampling(seed), bounds))?;
    let positions = draws.take(MOST_ROWS as usize + 1).collect::<joindex::Result<Vec<_>>>()?;
    check_rows("the size of a sample", positions.len() as u128)?;
    let reply = answers(index, &positions, parameters, ["", ""])?;
    Ok(reply.with_header(header::HeaderName::from_static("joindex-seed"), seed.to_string()))
}

/// A quantile costs as much as a group, so both count towards the limit.
fn groups(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let wanted = quantiles(parameters)?;
    let mut groups = with_bounds(index, parameters, |bounds| index.groups(bounds, &wanted))?;
    let most = (MOST_ROWS as usize).min(4 * MOST_ROWS as usize / (1 + wanted.len()));
    let limit: Option<usize> = parameters.number("limit")?;
    let too_many = || {
        Failure::bad_request(format!(
            "there are at most {most} groups in a reply; pass limit, and go on with from"
        ))
    };
    let found = groups
        .clone()
        .take(limit.unwrap_or(usize::MAX).min(most + 1))
        .collect::<joindex::Result<Vec<_>>>()?;
    if found.len() > most {
        return Err(too_many());
    }
    if let Some(format) = file_format(parameters)? {
        let first = groups.next_batch()?;
        let mut left = found.len();
        let batches = [Ok(first.clone())].into_iter().chain(std::iter::repeat_with(|| groups.next_batch()));
        let cut = batches.map_while(|batch| {
            (left > 0).then(|| {
                batch
                    .map(|batch| batch.slice(0, batch.num_rows().min(left)))
                    .inspect(|batch| left -= batch.num_rows())
            })
        });
        return file(format, first.schema(), cut);
    }
    let mut json = JsonRows::new("", groups.names().iter().map(String::as_str), parameters)?;
    for group in found {
        let [start, count] = [group.positions.start, group.positions.end - group.positions.start]
            .map(|number| number.to_string());
        json.push([group.value, Value::Text(&start), Value::Text(&count)].iter().chain(&group.quantiles))?;
    }
    Ok(json.finish(""))
}

fn histogram(index: &Index, parameters: &Parameters) -> Result<Reply, Failure> {
    let bins = parameters.number("bins")?.unwrap_or(DEFAULT_BINS);
    let histogram = with_bounds(index, parameters, |bounds| index.histogram(bounds, bins))?;
    if let Some(format) = file_format(parameters)? {
        let batch = histogram.to_batch()?;
        return file(format, batch.schema(), [Ok::<_, Failure>(batch)].into_iter());
    }
    let mut json = JsonRows::new("", ["from", "to", "count"].into_iter(), parameters)?;
    for bin in histogram.bins() {
        json.push(&[bin.from, bin.to, Value::Text(&bin.count().to_string())])?;
    }
    Ok(json.finish(""))
}
