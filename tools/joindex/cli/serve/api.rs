//! The paths under `/api/`, each of which does what a command does.

use std::hash::{BuildHasher, RandomState};

use hyper::header;
use joindex::{Bounds, Index, Quantile, Session};
use percent_encoding::percent_decode_str;
use serde_json::json;
use tokio::sync::Semaphore;

use super::{
    capacity::{TURNS_OF_DESCRIPTIONS, TURNS_OF_ROWS},
    failure::{Failure, Outcome},
    outlet::Outlet,
    output::{MOST_ROWS, OUTPUT, Output, SMALL_ROWS, check_rows},
    parameters::Parameters,
    rows::{COLUMNS, GroupRows, IndexRows, Positions},
    shared::Server,
    versions::id_of,
};
use crate::cli::{arguments::SampleArguments, written};

const BOUNDS: &[&str] = &["equal", "from", "to", "null_as"];
const DEFAULT_BINS: usize = 20;
const MOST_QUANTILES: usize = 1000;

type Route = fn(&Index, &Parameters, &mut Output<'_>) -> Outcome;

/// By the last part of the path: what answers, and the parameters that it takes besides `id` and `keep`.
const ROUTES: &[(&str, Route, &[&[&str]])] = &[
    ("", |index, _, output| output.write_object(index.info().to_json()), &[]),
    ("inspect", |index, _, output| output.write_object(index.inspect()?.to_json()), &[]),
    ("rows", rows, &[&["start", "limit"], BOUNDS, COLUMNS, OUTPUT]),
    ("rank", rank, &[&["value", "key", "null_as"]]),
    ("range", range, &[BOUNDS]),
    ("count", range, &[BOUNDS]),
    ("quantile", quantile, &[&["q"], BOUNDS, COLUMNS, OUTPUT]),
    (
        "sample",
        sample,
        &[&["n", "fraction", "weighted", "per", "with_replacement", "seed"], BOUNDS, COLUMNS, OUTPUT],
    ),
    ("groups", groups, &[&["quantile", "q", "limit"], BOUNDS, OUTPUT]),
    ("histogram", histogram, &[&["bins"], BOUNDS, OUTPUT]),
];

pub(super) struct Call {
    target: Target,
    parameters: Parameters,
}

enum Target {
    Store,
    List,
    /// Its name, and a route with the last part of its path.
    Index(String, &'static str, Route),
}

impl Call {
    pub(super) fn new(path: &str, query: &str) -> Outcome<Self> {
        let parameters = Parameters::new(query);
        let (name, last) = match path.split('/').collect::<Vec<_>>()[..] {
            ["store"] => return Ok(Self { target: Target::Store, parameters }),
            ["indexes"] | ["indexes", ""] => return Ok(Self { target: Target::List, parameters }),
            ["indexes", name] => (name, ""),
            ["indexes", name, last] => (name, last),
            _ => return Err(Failure::no_such_path()),
        };
        let &(last, route, known) =
            ROUTES.iter().find(|(own, ..)| *own == last).ok_or_else(Failure::no_such_path)?;
        parameters.allow_only(&[known, &[&["id", "keep"]]].concat())?;
        Ok(Self {
            target: Target::Index(percent_decode_str(name).decode_utf8_lossy().into_owned(), last, route),
            parameters,
        })
    }

    pub(super) fn looks_quick(&self) -> bool {
        match self.target {
            Target::Index(_, "rows", _) => self.parameters.limit().is_ok_and(|limit| limit <= SMALL_ROWS),
            Target::Index(_, last, _) => ["rank", "range", "count"].contains(&last),
            Target::Store | Target::List => false,
        }
    }

    pub(super) fn turns(&self) -> &'static Semaphore {
        match self.target {
            Target::Store | Target::List | Target::Index(_, "", _) => &TURNS_OF_DESCRIPTIONS,
            Target::Index(..) => &TURNS_OF_ROWS,
        }
    }

    pub(super) fn answer(&self, server: &Server, outlet: &mut Outlet) -> Outcome {
        let (name, route) = match &self.target {
            Target::Store => return store(&server.session, outlet),
            Target::List => return list(&server.session, outlet),
            Target::Index(name, _, route) => (name, route),
        };
        let index = server.versions.find(&server.session, name, self.parameters.text("id"))?;
        if self.parameters.flag("keep")? {
            server.versions.keep_if_live(name, &index);
        }
        outlet.headers.push((header::ETAG, format!("\"{}\"", id_of(&index))));
        route(&index, &self.parameters, &mut Output::new(&self.parameters, outlet)?)
    }
}

fn store(session: &Session, outlet: &mut Outlet) -> Outcome {
    let path = std::path::absolute(session.store().path()).map_err(joindex::Error::from)?;
    outlet.write(&json!({"path": path.to_string_lossy()}).to_string());
    Ok(())
}

fn list(session: &Session, outlet: &mut Outlet) -> Outcome {
    let listings = session.store().list()?.into_iter().map(|own| {
        json!({
            "name": own.name,
            "count": own.count.to_string(),
            "bytes": own.bytes,
            "built_at": own.built_at.to_string(),
            "query": own.query,
        })
    });
    outlet.write(&listings.collect::<serde_json::Value>().to_string());
    Ok(())
}

fn with_bounds<T>(
    index: &Index,
    parameters: &Parameters,
    work: impl FnOnce(&Bounds<'_>) -> joindex::Result<T>,
) -> Outcome<T> {
    let [equal, from, to] = ["equal", "from", "to"].map(|name| parameters.all(name));
    Ok(work(&written::bounds(index, [&equal, &from, &to], parameters.null())?)?)
}

fn quantiles(parameters: &Parameters) -> Outcome<Vec<Quantile>> {
    let texts = [parameters.all("q"), parameters.all("quantile")].concat();
    if texts.len() > MOST_QUANTILES {
        return Err(Failure::bad_request(format!("there are at most {MOST_QUANTILES} quantiles")));
    }
    Ok(texts.iter().map(|text| text.parse()).collect::<joindex::Result<_>>()?)
}

fn rows(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
    let within = with_bounds(index, parameters, |bounds| index.range(bounds))?;
    let count = within.end - within.start;
    let page = parameters.page(count)?;
    let positions = Positions::Range(within.start + page.start..within.start + page.end);
    let opening = format!(r#"{{"start":"{}","count":"{count}""#, page.start);
    output.write_page(&opening, &mut IndexRows::new(index, positions, parameters)?)
}

fn rank(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
    let position = match (parameters.all("value"), parameters.all("key")) {
        (values, key) if key.is_empty() => written::position(index, &values, parameters.null(), false)?,
        (values, key) if values.is_empty() => written::position(index, &key, parameters.null(), true)?,
        _ => return Err(Failure::bad_request("rank takes value or key, not both")),
    };
    output.write_object(json!({"position": position.map(|position| position.to_string())}))
}

fn range(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
    let range = with_bounds(index, parameters, |bounds| index.range(bounds))?;
    let [start, end, count] =
        [range.start, range.end, range.end - range.start].map(|number| number.to_string());
    output.write_object(json!({"start": start, "end": end, "count": count}))
}

fn quantile(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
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
    output.write(&mut IndexRows::new(index, Positions::List(positions), parameters)?)
}

fn sample(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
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
    output.outlet.headers.push((header::HeaderName::from_static("joindex-seed"), seed.to_string()));
    let mut positions = Vec::with_capacity(wanted.n.unwrap_or(0) as usize);
    for drawn in draws {
        output.outlet.keep_going()?;
        positions.push(drawn?);
        check_rows("the size of a sample", positions.len() as u128)?;
    }
    output.write(&mut IndexRows::new(index, Positions::List(positions), parameters)?)
}

/// A quantile costs as much as a group, so both count towards the limit.
fn groups(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
    let wanted = quantiles(parameters)?;
    let groups = with_bounds(index, parameters, |bounds| index.groups(bounds, &wanted))?;
    let most = (MOST_ROWS as usize).min(4 * MOST_ROWS as usize / (1 + wanted.len()));
    let limit = parameters.number("limit")?.unwrap_or(usize::MAX);
    if limit > most {
        for (at, group) in with_bounds(index, parameters, |bounds| index.groups(bounds, &[]))?.enumerate() {
            group?;
            output.outlet.keep_going()?;
            if at == most {
                let advice = "pass limit, and go on with from";
                return Err(Failure::bad_request(format!(
                    "there are at most {most} groups in a reply; {advice}"
                )));
            }
        }
    }
    output.write(&mut GroupRows::new(groups, limit))
}

fn histogram(index: &Index, parameters: &Parameters, output: &mut Output<'_>) -> Outcome {
    let bins = parameters.number("bins")?.unwrap_or(DEFAULT_BINS);
    output.write(&mut with_bounds(index, parameters, |bounds| index.histogram(bounds, bins))?)
}
