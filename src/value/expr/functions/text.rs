//! Functions of text. Positions count characters, from 1.

use std::ops::Range;

use md5::{Digest, Md5};
use regex::Captures;
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};
use unicode_segmentation::UnicodeSegmentation;

use super::{Call, Outcome, Problem};
use crate::{
    base::work::limits,
    value::{
        Value,
        expr::{cast::spelled, datum::Datum, pattern::Pattern},
    },
};

const TOO_LONG: Problem = Problem::Borrowed("the result overflows the limit of 64 MiB for a text");

fn text(text: impl Into<String>) -> Outcome {
    Ok(Datum::Text(text.into()))
}

/// Nested calls could otherwise double a text at every level.
fn append(whole: &mut String, part: &str) -> Result<(), Problem> {
    if whole.len() + part.len() > limits::RECORD_BYTES.most {
        return Err(TOO_LONG);
    }
    whole.push_str(part);
    Ok(())
}

pub(super) fn concat(call: &Call<'_>) -> Outcome {
    joined(call.arguments, "")
}

pub(super) fn concat_ws(call: &Call<'_>) -> Outcome {
    if call.value(0).is_null() { Ok(Datum::NULL) } else { joined(&call.arguments[1..], call.text(0)) }
}

fn joined(values: &[Value<'_>], separator: &str) -> Outcome {
    let mut whole = String::new();
    for (at, &value) in values.iter().filter(|value| !value.is_null()).enumerate() {
        append(&mut whole, if at > 0 { separator } else { "" })?;
        match value {
            Value::Text(part) => append(&mut whole, part)?,
            value => append(&mut whole, &spelled(value))?,
        }
    }
    text(whole)
}

/// DuckDB maps one character to one, whatever stands around it.
pub(super) fn lower(call: &Call<'_>) -> Outcome {
    text(call.text(0).chars().map(|c| c.to_lowercase().next().unwrap_or(c)).collect::<String>())
}

pub(super) fn upper(call: &Call<'_>) -> Outcome {
    let capital = |c: char| match c {
        'ß' => 'ẞ',
        _ if c.to_uppercase().len() > 1 => c,
        _ => c.to_uppercase().next().unwrap_or(c),
    };
    text(call.text(0).chars().map(capital).collect::<String>())
}

/// The characters of the first argument within a range from 0, which may reach past both ends.
fn characters(call: &Call<'_>, range: Range<i128>) -> Outcome {
    let bound = |at: i128| at.clamp(0, call.text(0).len() as i128) as usize;
    text(call.text(0).chars().take(bound(range.end)).skip(bound(range.start)).collect::<String>())
}

fn length(call: &Call<'_>) -> i128 {
    call.text(0).chars().count() as i128
}

pub(super) fn substr(call: &Call<'_>) -> Outcome {
    let start = i128::from(call.integer(1)?);
    let first = if start < 0 { length(call) + start } else { start - 1 };
    let count = i128::from(if call.arguments.len() > 2 { call.integer(2)? } else { i64::MAX });
    characters(call, if count < 0 { first + count..first } else { first..first + count })
}

pub(super) fn left(call: &Call<'_>) -> Outcome {
    let count = i128::from(call.integer(1)?);
    characters(call, 0..if count < 0 { length(call) + count } else { count })
}

pub(super) fn right(call: &Call<'_>) -> Outcome {
    let count = i128::from(call.integer(1)?);
    characters(call, if count < 0 { -count } else { length(call) - count }..i128::MAX)
}

/// The given characters, or else Unicode's spaces, which a tab is not.
fn is_trimmed<'a>(call: &'a Call<'_>) -> impl Fn(char) -> bool + 'a {
    |c| match call.value(1) {
        Value::Text(characters) => characters.contains(c),
        _ => c.is_whitespace() && !c.is_control() && !matches!(c, '\u{2028}' | '\u{2029}'),
    }
}

pub(super) fn trim(call: &Call<'_>) -> Outcome {
    text(call.text(0).trim_matches(is_trimmed(call)))
}

pub(super) fn ltrim(call: &Call<'_>) -> Outcome {
    text(call.text(0).trim_start_matches(is_trimmed(call)))
}

pub(super) fn rtrim(call: &Call<'_>) -> Outcome {
    text(call.text(0).trim_end_matches(is_trimmed(call)))
}

pub(super) fn replace(call: &Call<'_>) -> Outcome {
    if call.text(1).is_empty() {
        return text(call.text(0));
    }
    let mut whole = String::new();
    for (at, part) in call.text(0).split(call.text(1)).enumerate() {
        append(&mut whole, if at > 0 { call.text(2) } else { "" })?;
        append(&mut whole, part)?;
    }
    text(whole)
}

pub(super) fn strpos(call: &Call<'_>) -> Outcome {
    let whole = call.text(0);
    Ok(whole.find(call.text(1)).map_or(0, |at| whole[..at].chars().count() as i64 + 1).into())
}

pub(super) fn split_part(call: &Call<'_>) -> Outcome {
    let parts: Vec<&str> = match call.text(1) {
        "" => call.text(0).split_inclusive(|_| true).collect(),
        separator => call.text(0).split(separator).collect(),
    };
    let number = call.integer(2)?;
    let at = if number < 0 { parts.len() as i64 + number } else { number - 1 };
    text(usize::try_from(at).ok().and_then(|at| parts.get(at).copied()).unwrap_or(""))
}

pub(super) fn strip_accents(call: &Call<'_>) -> Outcome {
    text(call.text(0).nfd().filter(|&c| !is_combining_mark(c)).nfc().collect::<String>())
}

pub(super) fn reverse(call: &Call<'_>) -> Outcome {
    text(call.text(0).graphemes(true).rev().collect::<String>())
}

pub(super) fn md5(call: &Call<'_>) -> Outcome {
    text(format!("{:x}", Md5::digest(call.text(0))))
}

/// The first argument, cut or padded to a length.
pub(super) fn pad(call: &Call<'_>, is_on_the_left: bool) -> Outcome {
    let wanted = i128::from(call.integer(1)?);
    let Ok(missing @ 1..) = usize::try_from(wanted - length(call)) else {
        return characters(call, 0..wanted);
    };
    let filler = if call.arguments.len() > 2 { call.text(2) } else { " " };
    if filler.is_empty() {
        return Err("there is nothing to pad with".into());
    }
    if missing > limits::RECORD_BYTES.most / char::MAX.len_utf8() {
        return Err(TOO_LONG);
    }
    let padding: String = filler.chars().cycle().take(missing).collect();
    text(if is_on_the_left { padding + call.text(0) } else { call.text(0).to_owned() + &padding })
}

pub(super) fn like(call: &Call<'_>) -> Result<Pattern, String> {
    Pattern::like(call.text(1), call.text(2), false)
}

pub(super) fn ilike(call: &Call<'_>) -> Result<Pattern, String> {
    Pattern::like(call.text(1), call.text(2), true)
}

/// `OPTIONS` is the argument that holds them.
pub(super) fn regex<const OPTIONS: usize>(call: &Call<'_>) -> Result<Pattern, String> {
    Pattern::regex(call.text(1), call.text(OPTIONS), false)
}

pub(super) fn whole_regex(call: &Call<'_>) -> Result<Pattern, String> {
    Pattern::regex(call.text(1), call.text(2), true)
}

pub(super) fn matches(call: &Call<'_>) -> Outcome {
    Ok(call.pattern.is_some_and(|pattern| pattern.matches(call.text(0))).into())
}

fn captures<'a>(call: &'a Call<'_>) -> impl Iterator<Item = Captures<'a>> {
    call.pattern.and_then(Pattern::as_regex).into_iter().flat_map(|regex| regex.captures_iter(call.text(0)))
}

pub(super) fn extract(call: &Call<'_>) -> Outcome {
    let group = usize::try_from(call.integer(2)?).map_err(|_| "a group's number is not negative")?;
    text(captures(call).next().and_then(|found| found.get(group)).map_or("", |group| group.as_str()))
}

pub(super) fn substitute(call: &Call<'_>) -> Outcome {
    let most = if call.text(3).contains('g') { usize::MAX } else { 1 };
    let mut whole = String::new();
    let mut done = 0;
    for found in captures(call).take(most) {
        append(&mut whole, &call.text(0)[done..found.get_match().start()])?;
        expand(call.text(2), &found, &mut whole)?;
        done = found.get_match().end();
    }
    append(&mut whole, &call.text(0)[done..])?;
    text(whole)
}

/// Appends a replacement in which `\0` to `\9` are groups, and `\\` is a backslash.
fn expand(mut replacement: &str, found: &Captures<'_>, whole: &mut String) -> Result<(), Problem> {
    while let Some((plain, escaped)) = replacement.split_once('\\') {
        append(whole, plain)?;
        let group = escaped.chars().next().and_then(|digit| digit.to_digit(10)).map(|group| group as usize);
        match group.filter(|&group| group < found.len()) {
            Some(group) => append(whole, found.get(group).map_or("", |group| group.as_str()))?,
            None if escaped.starts_with('\\') => append(whole, "\\")?,
            None => {
                return Err("in the replacement, a backslash comes before a group's number or another".into());
            }
        }
        replacement = &escaped[1..];
    }
    append(whole, replacement)
}
