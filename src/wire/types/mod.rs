//! Our types as PostgreSQL's, and values in its text and binary forms.

mod binary;
pub(super) mod parameters;
mod text;

use bytes::{BufMut, BytesMut};
use pgwire::messages::data::{FieldDescription, RowDescription};
pub(super) use tokio_postgres::types::Type as PgType;

use super::failure::{Failure, Outcome, code};
use crate::{
    base::text::quoted,
    value::{Decimal, Type, Value, expr::datum::shown},
};

/// What is known of one of PostgreSQL's types.
pub(super) struct About {
    pub own: PgType,
    pub array: PgType,
    /// As the standard spells it.
    pub name: &'static str,
    /// The bytes of a value, or -1 if they vary.
    pub size: i16,
    pub category: char,
}

const fn about(own: PgType, array: PgType, name: &'static str, size: i16, category: char) -> About {
    About { own, array, name, size, category }
}

/// Those of results, and the others that a parameter may have.
pub(super) static TYPES: [About; 19] = [
    about(PgType::BOOL, PgType::BOOL_ARRAY, "boolean", 1, 'B'),
    about(PgType::INT8, PgType::INT8_ARRAY, "bigint", 8, 'N'),
    about(PgType::NUMERIC, PgType::NUMERIC_ARRAY, "numeric", -1, 'N'),
    about(PgType::FLOAT8, PgType::FLOAT8_ARRAY, "double precision", 8, 'N'),
    about(PgType::TEXT, PgType::TEXT_ARRAY, "text", -1, 'S'),
    about(PgType::BYTEA, PgType::BYTEA_ARRAY, "bytea", -1, 'U'),
    about(PgType::DATE, PgType::DATE_ARRAY, "date", 4, 'D'),
    about(PgType::TIMESTAMP, PgType::TIMESTAMP_ARRAY, "timestamp without time zone", 8, 'D'),
    about(PgType::TIMESTAMPTZ, PgType::TIMESTAMPTZ_ARRAY, "timestamp with time zone", 8, 'D'),
    about(PgType::TIME, PgType::TIME_ARRAY, "time without time zone", 8, 'D'),
    about(PgType::INTERVAL, PgType::INTERVAL_ARRAY, "interval", 16, 'T'),
    about(PgType::INT2, PgType::INT2_ARRAY, "smallint", 2, 'N'),
    about(PgType::INT4, PgType::INT4_ARRAY, "integer", 4, 'N'),
    about(PgType::OID, PgType::OID_ARRAY, "oid", 4, 'N'),
    about(PgType::FLOAT4, PgType::FLOAT4_ARRAY, "real", 4, 'N'),
    about(PgType::VARCHAR, PgType::VARCHAR_ARRAY, "character varying", -1, 'S'),
    about(PgType::BPCHAR, PgType::BPCHAR_ARRAY, "character", -1, 'S'),
    about(PgType::NAME, PgType::NAME_ARRAY, "name", 64, 'S'),
    about(PgType::UUID, PgType::UUID_ARRAY, "uuid", 16, 'U'),
];

/// That of a list is that of its items.
pub(super) fn about_type(value_type: Type) -> &'static About {
    let [boolean, integer, decimal, float, text, binary, date, local, zoned, time, duration, ..] = &TYPES;
    match value_type {
        Type::Boolean => boolean,
        Type::Integer => integer,
        Type::Decimal { .. } => decimal,
        Type::Float => float,
        Type::Text => text,
        Type::Binary => binary,
        Type::Date => date,
        Type::Timestamp { utc: false, .. } => local,
        Type::Timestamp { utc: true, .. } => zoned,
        Type::Time { .. } => time,
        Type::Duration { .. } => duration,
        Type::List(item_type) => about_type(item_type.get()),
    }
}

pub(super) fn pg_type(value_type: Type) -> &'static PgType {
    let about = about_type(value_type);
    if value_type.is_list() { &about.array } else { &about.own }
}

pub(super) fn size(value_type: Type) -> i16 {
    if value_type.is_list() { -1 } else { about_type(value_type).size }
}

/// That of a `numeric` has its digits and its places, after a header of 4. No other type has one.
pub(super) fn modifier(value_type: Type) -> i32 {
    if let Type::Decimal { scale } = value_type {
        (i32::from(Decimal::MAX_DIGITS) << 16) + i32::from(scale) + 4
    } else {
        -1
    }
}

/// The type of this name in any usual spelling, such as `int8`, `bigint` or `text[]`.
pub(super) fn named(name: &str) -> Option<&'static PgType> {
    let item = name.trim_end_matches("[]");
    let spelled = match item {
        "int" => "integer",
        "float" => "float8",
        "decimal" => "numeric",
        other => other,
    };
    let about = TYPES.iter().find(|about| [about.name, about.own.name()].contains(&spelled))?;
    Some(if item == name { &about.own } else { &about.array })
}

/// A column of a result.
#[derive(Clone, Debug)]
pub(super) struct Field {
    pub name: String,
    pub value_type: Type,
}

/// Which values are binary, as a client says it: none, all alike, or one code for each.
#[derive(Clone, Default)]
pub(super) struct Formats(Vec<i16>);

impl Formats {
    pub(super) fn all(are_binary: bool) -> Self {
        Self(if are_binary { vec![1] } else { Vec::new() })
    }

    pub(super) fn new(codes: Vec<i16>) -> Outcome<Self> {
        let is_known = codes.iter().all(|code| (0..=1).contains(code));
        if is_known {
            Ok(Self(codes))
        } else {
            Err(Failure::violation("a format is 0 for text, or 1 for binary"))
        }
    }

    pub(super) fn check_fits(&self, values: usize) -> Outcome<()> {
        match self.0.len() {
            codes if codes <= 1 || codes == values => Ok(()),
            codes => Err(Failure::violation(format!("there are {codes} formats for {values} values"))),
        }
    }

    pub(super) fn is_binary(&self, at: usize) -> bool {
        self.0.get(at).or(self.0.first()) == Some(&1)
    }
}

pub(super) fn description(fields: &[Field], formats: &Formats) -> RowDescription {
    let described = |(at, field): (usize, &Field)| {
        let (oid, format) = (pg_type(field.value_type).oid(), formats.is_binary(at).into());
        FieldDescription::new(
            field.name.replace('\0', " "),
            0,
            0,
            oid,
            size(field.value_type),
            modifier(field.value_type),
            format,
        )
    };
    RowDescription::new(fields.iter().enumerate().map(described).collect())
}

/// The number of values, and each after its length. A `DataRow` and a binary `COPY` have this form.
pub(super) fn write_row(
    row: &[Value<'_>],
    fields: &[Field],
    formats: &Formats,
    out: &mut BytesMut,
) -> Outcome<()> {
    out.put_i16(fields.len() as i16);
    for (at, (&value, field)) in row.iter().zip(fields).enumerate() {
        let value = as_promised(value, field)?;
        with_length(value, out, if formats.is_binary(at) { binary::write } else { text::write })?;
    }
    Ok(())
}

pub(super) fn write_text(value: Value<'_>, field: &Field, out: &mut BytesMut) -> Outcome<()> {
    text::write(as_promised(value, field)?, out)
}

fn with_length(
    value: Value<'_>,
    out: &mut BytesMut,
    write: fn(Value<'_>, &mut BytesMut) -> Outcome<()>,
) -> Outcome<()> {
    let start = out.len();
    out.put_i32(-1);
    if !value.is_null() {
        write(value, out)?;
        let length = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }
    Ok(())
}

/// A column is described before any row is read, but a count gets a wider type only if it needs one.
#[inline]
fn as_promised<'a>(value: Value<'a>, field: &Field) -> Outcome<Value<'a>> {
    let Some(own) = value
        .value_type()
        .filter(|&own| own != field.value_type && pg_type(own) != pg_type(field.value_type))
    else {
        return Ok(value);
    };
    match field.value_type.cast(value) {
        Value::Null if own == (Type::Decimal { scale: 0 }) && field.value_type.is_numeric() => {
            let (value, name, wanted) =
                (shown(&value), quoted(&field.name), about_type(field.value_type).name);
            let problem = format!(
                "{value} does not fit the type {wanted} that {name} was described with; cast it to numeric"
            );
            Err(Failure::new(code::NUMERIC_VALUE_OUT_OF_RANGE, problem))
        }
        Value::Null => Err(changed_result()),
        converted => Ok(converted),
    }
}

/// Drivers know these words, and prepare the statement again.
pub(super) fn changed_result() -> Failure {
    Failure::new(code::FEATURE_NOT_SUPPORTED, "cached plan must not change result type")
}

fn microseconds(nanoseconds: i128) -> i128 {
    nanoseconds.div_euclid(1000)
}
