//! Values as they are written on the command line or in a URL, read in the types of an index.

use joindex::{Bounds, Error, ErrorKind, Index, Result, Type, Value};

/// How NULL is written, unless the user needs this very text.
pub const NULL: &str = "\\N";

/// Values beyond the columns are passed on as text, for the library to refuse in its own words.
fn parse_values<'a, 'c>(
    texts: &'a [String],
    null: &str,
    mut columns: impl Iterator<Item = (&'c String, Type)>,
) -> Result<Vec<Value<'a>>> {
    let parse = |text: &'a String| match columns.next() {
        Some(_) if text == null => Ok(Value::Null),
        Some((_, Type::Text)) | None => Ok(Value::Text(text)),
        Some((name, value_type)) => value_type.parse(text).map_err(|error| {
            let hint = if null == NULL { "; \\N is NULL" } else { "" };
            Error::new(ErrorKind::Usage, format!("{error}, as {name:?} needs{hint}"))
        }),
    };
    texts.iter().map(parse).collect()
}

pub fn bounds<'a>(index: &Index, [equal, from, to]: [&'a [String]; 3], null: &str) -> Result<Bounds<'a>> {
    let keys = |skipped: usize| index.keys().iter().skip(skipped).map(|key| (&key.name, key.value_type));
    let mut bounds = Bounds::default();
    bounds.equal = parse_values(equal, null, keys(0))?;
    bounds.from = parse_values(from, null, keys(equal.len()))?;
    bounds.to = parse_values(to, null, keys(equal.len()))?;
    Ok(bounds)
}

/// Of the answer with these values, or with this key.
pub fn position(index: &Index, texts: &[String], null: &str, by_key: bool) -> Result<Option<u128>> {
    let all = index.with_hidden_columns();
    let of_a_row =
        [all.columns(), index.rank_columns()].into_iter().find(|columns| columns.len() == texts.len());
    let columns = if by_key { index.key_columns() } else { of_a_row.unwrap_or_default() };
    let values = parse_values(texts, null, columns.iter().map(|column| (&column.name, column.value_type)))?;
    if by_key { index.find(&values) } else { index.rank(&values) }
}

pub fn no_quantile() -> Error {
    Error::new(
        ErrorKind::NoAnswer,
        "there is no answer to take a quantile of, other than with NULL for its key",
    )
}
