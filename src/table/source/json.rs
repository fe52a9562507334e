//! JSON objects as rows, one after another or in an array.

use std::{collections::HashMap, fmt, sync::LazyLock};

use regex::{Captures, Regex};
use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{
    CsvOptions,
    cells::{Cell, CellTable},
    stream::decoding,
};
use crate::{
    base::{
        error::{Error, Result},
        work::observer::Observer,
    },
    value::{Value, expr::datum::Datum, numeral::Numeral},
};

fn without_byte_order_mark(content: &[u8]) -> &[u8] {
    content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content)
}

/// `start` is the first bytes. The name decides only where they leave it open: in an empty file, and under a line of other text.
pub(super) fn is_json(label: &str, start: &[u8]) -> bool {
    let start = without_byte_order_mark(start).trim_ascii();
    let marks: Vec<u8> = start.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(3).collect();
    let mut lines = start.split(|&byte| byte == b'\n');
    let extensions = label.rsplit(['/', '\\']).take(1).flat_map(|name| name.split('.').skip(1));
    let is_named_so =
        extensions.map(str::to_lowercase).any(|own| ["json", "jsonl", "ndjson"].contains(&&own[..]));
    match marks[..] {
        [b'{', b'"' | b'}', ..] | [b'[', b'{', b'"'] | [b'[', b'[', ..] => true,
        [b'[', ..] => {
            is_named_so || lines.next().is_some_and(|line| serde_json::from_slice::<IgnoredAny>(line).is_ok())
        }
        [] => is_named_so,
        _ => is_named_so && lines.any(|line| line.starts_with(b"{\"")),
    }
}

pub(super) fn read(
    label: &str,
    content: &[u8],
    options: &CsvOptions,
    observer: &dyn Observer,
) -> Result<CellTable> {
    let mut table = CellTable::new(label, options);
    let mut columns: HashMap<String, usize> = HashMap::new();
    for value in
        serde_json::Deserializer::from_slice(without_byte_order_mark(content)).into_iter::<&RawValue>()
    {
        let value = decoding(label, "JSON", || value)?;
        let is_array = value.get().starts_with('[');
        let objects = if is_array {
            decoding(label, "JSON", || serde_json::from_str(value.get()))?
        } else {
            vec![value]
        };
        for object in objects {
            observer.keep_going()?;
            let number = table.rows() as u64 + 1;
            let failed =
                |problem: &dyn fmt::Display| Error::bad_source(format!("{label}, row {number}: {problem}"));
            if !object.get().starts_with('{') {
                return Err(failed(&"a row of JSON must be an object"));
            }
            let Fields(fields) = serde_json::from_str(object.get()).map_err(|cause| failed(&cause))?;
            let mut cells = Vec::with_capacity(fields.len());
            for (name, value) in fields {
                if !columns.contains_key(&name) {
                    columns.insert(name.clone(), table.add_column(name.clone())?);
                }
                cells.push((columns[&name], cell(value.get()).map_err(|cause| failed(&cause))?));
            }
            table.add_row(number, cells)?;
        }
    }
    Ok(table)
}

/// A nested value becomes its text.
fn cell(json: &str) -> serde_json::Result<Cell> {
    Ok(match json.as_bytes() {
        b"null" => Cell::NULL,
        b"true" => true.into(),
        b"false" => false.into(),
        [b'"', ..] => Datum::Text(serde_json::from_str(json)?),
        [b'[' | b'{', ..] => Datum::Text(compact(json)),
        _ if is_integer(json) => match Numeral::parse(json).and_then(|numeral| numeral.decimal()) {
            Some(integer) => Datum::Value(Value::exact(integer)),
            None => Datum::Text(json.to_owned()),
        },
        _ => serde_json::from_str::<f64>(json)?.into(),
    })
}

fn is_integer(json: &str) -> bool {
    json.bytes().all(|byte| byte == b'-' || byte.is_ascii_digit())
}

/// Without spaces, and with strings and floats in one spelling, so that equal values are equal texts.
fn compact(json: &str) -> String {
    static TOKENS: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#""(?:[^"\\]|\\.)*"|-?[0-9][-+.0-9eE]*|\s+"#).expect("the pattern is valid")
    });
    let respelled = |found: &Captures<'_>| match found[0].trim() {
        token if is_integer(token) => token.to_owned(),
        token => serde_json::from_str::<serde_json::Value>(token)
            .map_or(token.to_owned(), |value| value.to_string()),
    };
    TOKENS.replace_all(json, respelled).into_owned()
}

/// An object's fields in order, with each value as it is written. A parsed one would have lost the digits of a long integer.
struct Fields<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Fields<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut object: M) -> Result<Self, M::Error> {
        while let Some(field) = object.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}
