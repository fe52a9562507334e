//! How alike two texts are. DuckDB compares bytes where these compare characters.

use std::collections::BTreeSet;

use super::{Call, Outcome};

/// The table of a transposing distance has a cell for each pair of characters.
const MOST_CELLS: usize = 1 << 24;

pub(super) fn levenshtein(call: &Call<'_>) -> Outcome {
    Ok((strsim::levenshtein(call.text(0), call.text(1)) as i64).into())
}

pub(super) fn damerau_levenshtein(call: &Call<'_>) -> Outcome {
    if call.text(0).len().saturating_mul(call.text(1).len()) > MOST_CELLS {
        return Err("the texts are too long for this distance".into());
    }
    Ok((strsim::damerau_levenshtein(call.text(0), call.text(1)) as i64).into())
}

/// DuckDB finds no likeness between two empty texts.
pub(super) fn similarity(call: &Call<'_>, measure: fn(&str, &str) -> f64) -> Outcome {
    Ok(if call.text(0).is_empty() { 0.0 } else { measure(call.text(0), call.text(1)) }.into())
}

/// The share of all their characters that both have.
pub(super) fn jaccard(a: &str, b: &str) -> f64 {
    let [a, b] = [a, b].map(|text| BTreeSet::from_iter(text.chars()));
    a.intersection(&b).count() as f64 / a.union(&b).count() as f64
}
