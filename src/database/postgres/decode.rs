//! PostgreSQL's binary `COPY`, and the binary forms of its types.

use tokio_postgres::types::{Kind, Type as PgType};

use crate::{
    database::{
        cells::{Cells, Filling, TOO_MANY_DIGITS},
        driver::Outcome,
    },
    value::{Binary, Decimal, ItemType, TimeUnit, Type, Value, expr::datum::Datum, print},
};

/// Its dates and timestamps count from 2000.
pub(crate) const DAYS_BEFORE_2000: i32 = 10_957;
pub(crate) const MICROSECONDS_A_DAY: i64 = 86_400_000_000;
const MICROSECONDS: TimeUnit = TimeUnit::Microsecond;
const MALFORMED: &str = "the bytes of the value are malformed";

#[derive(Clone, Debug)]
pub(crate) enum Codec {
    Boolean,
    Integer,
    Oid,
    Float,
    Numeric,
    Text,
    /// `character(n)`, whose spaces at the end mean nothing.
    Padded,
    Jsonb,
    Uuid,
    Bytes,
    Date,
    Timestamp {
        utc: bool,
    },
    Time,
    Interval,
    Array(Box<Codec>),
}

pub(super) fn without_domains(mut own: &PgType) -> &PgType {
    while let Kind::Domain(base) = own.kind() {
        own = base;
    }
    own
}

impl Codec {
    pub(crate) fn of(own: &PgType) -> Option<Self> {
        let own = without_domains(own);
        Some(match (own.kind(), own.name()) {
            (Kind::Array(item), _) => Self::Array(Box::new(Self::of(item)?)),
            (Kind::Enum(_), _) | (Kind::Simple, "citext") => Self::Text,
            _ if own.schema() != "pg_catalog" => return None,
            (_, "bool") => Self::Boolean,
            (_, "int2" | "int4" | "int8") => Self::Integer,
            (_, "oid") => Self::Oid,
            (_, "float4" | "float8") => Self::Float,
            (_, "numeric") => Self::Numeric,
            (_, "text" | "varchar" | "name" | "json" | "xml") => Self::Text,
            (_, "bpchar") => Self::Padded,
            (_, "jsonb") => Self::Jsonb,
            (_, "uuid") => Self::Uuid,
            (_, "bytea") => Self::Bytes,
            (_, "date") => Self::Date,
            (_, name @ ("timestamp" | "timestamptz")) => Self::Timestamp { utc: name.ends_with("tz") },
            (_, "time") => Self::Time,
            (_, "interval") => Self::Interval,
            _ => return None,
        })
    }

    /// The `modifier` of a column has the scale of a `numeric`. Without one, its values decide.
    pub(crate) fn value_type(&self, modifier: i32) -> Option<Type> {
        Some(match self {
            Self::Boolean => Type::Boolean,
            Self::Integer | Self::Oid => Type::Integer,
            Self::Float => Type::Float,
            Self::Numeric => {
                // After a header of 4, the low 11 bits are the scale, which may be negative.
                let scale = if modifier < 4 { 0 } else { ((modifier - 4) << 21) >> 21 };
                Type::Decimal { scale: scale.clamp(0, Decimal::MAX_DIGITS.into()) as u8 }
            }
            Self::Text | Self::Padded | Self::Jsonb | Self::Uuid => Type::Text,
            Self::Bytes => Type::Binary,
            Self::Date => Type::Date,
            &Self::Timestamp { utc } => Type::Timestamp { unit: MICROSECONDS, utc },
            Self::Time => Type::Time { unit: MICROSECONDS },
            Self::Interval => Type::Duration { unit: MICROSECONDS },
            Self::Array(item) => Type::List(ItemType::new(item.value_type(modifier)?)?),
        })
    }

    #[inline]
    fn push(&self, bytes: &[u8], cells: &mut Cells) -> Result<(), &'static str> {
        match self {
            Self::Integer => cells.push_ordinal(integer(bytes)?),
            Self::Text => cells.push_utf8(bytes)?,
            Self::Array(item) => cells.push_list(&item.items(bytes)?)?,
            _ => cells.push(self.value(bytes)?.value())?,
        }
        Ok(())
    }

    pub(crate) fn value<'a>(&self, bytes: &'a [u8]) -> Result<Datum<'a>, &'static str> {
        let text = |bytes: &'a [u8]| str::from_utf8(bytes).map_err(|_| "the text is not UTF-8");
        let in_own_type = |ordinal: Option<i64>| {
            let own =
                self.value_type(0).zip(ordinal).filter(|&(own, ordinal)| own.has_ordinal(ordinal.into()));
            own.map(|(own, ordinal)| own.value(ordinal.into())).ok_or("the value is out of range")
        };
        Ok(Datum::Value(match self {
            Self::Boolean => Value::Boolean(bytes != [0]),
            Self::Integer => Value::Integer(integer(bytes)?),
            Self::Oid => Value::Integer(u32::from_be_bytes(whole(bytes)?).into()),
            Self::Float if bytes.len() == 4 => Value::Float(f32::from_be_bytes(whole(bytes)?).into()),
            Self::Float => Value::Float(f64::from_be_bytes(whole(bytes)?)),
            Self::Numeric => Value::Decimal(numeric(bytes)?),
            Self::Text => Value::Text(text(bytes)?),
            Self::Padded => Value::Text(text(bytes)?.trim_end_matches(' ')),
            Self::Jsonb => Value::Text(text(bytes.strip_prefix(&[1]).ok_or(MALFORMED)?)?),
            Self::Uuid => return Ok(Datum::Text(print::uuid(&whole::<16>(bytes)?))),
            Self::Bytes => Value::Binary(Binary::new(bytes)),
            Self::Date => in_own_type(since_1970(integer(bytes)?, i32::MAX.into(), DAYS_BEFORE_2000.into()))?,
            Self::Timestamp { .. } => in_own_type(since_1970(
                integer(bytes)?,
                i64::MAX,
                i64::from(DAYS_BEFORE_2000) * MICROSECONDS_A_DAY,
            ))?,
            Self::Time => in_own_type(Some(integer(bytes)?))?,
            Self::Interval => {
                let mut rest = bytes;
                let (microseconds, days) =
                    (i64::from_be_bytes(next(&mut rest)?), i32::from_be_bytes(next(&mut rest)?));
                if integer(rest)? != 0 {
                    return Err("the interval has months, which have no one length");
                }
                in_own_type(
                    i64::from(days)
                        .checked_mul(MICROSECONDS_A_DAY)
                        .and_then(|own| own.checked_add(microseconds)),
                )?
            }
            Self::Array(_) => return Err("an array of arrays is not supported"),
        }))
    }

    pub(crate) fn items<'a>(&self, mut bytes: &'a [u8]) -> Result<Vec<Datum<'a>>, &'static str> {
        // The number of dimensions, a flag and the items' type come first, and then the length and the start of each dimension.
        let dimensions = i32::from_be_bytes(next(&mut bytes)?);
        if !(0..=1).contains(&dimensions) {
            return Err("an array of several dimensions is not supported");
        }
        bytes = bytes.get(8 + 8 * dimensions as usize..).ok_or(MALFORMED)?;
        let mut items = Vec::new();
        while !bytes.is_empty() {
            items.push(field(&mut bytes)?.map_or(Ok(Datum::NULL), |item| self.value(item))?);
        }
        Ok(items)
    }
}

#[inline]
fn whole<const N: usize>(bytes: &[u8]) -> Result<[u8; N], &'static str> {
    bytes.try_into().map_err(|_| MALFORMED)
}

#[inline]
fn next<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], &'static str> {
    whole(bytes.split_off(..N).ok_or(MALFORMED)?)
}

/// A value after its length, which is -1 for NULL.
#[inline]
fn field<'a>(bytes: &mut &'a [u8]) -> Result<Option<&'a [u8]>, &'static str> {
    let len = usize::try_from(i32::from_be_bytes(next(bytes)?)).ok();
    len.map(|len| bytes.split_off(..len).ok_or(MALFORMED)).transpose()
}

#[inline]
fn integer(bytes: &[u8]) -> Result<i64, &'static str> {
    Ok(match bytes.len() {
        2 => i16::from_be_bytes(whole(bytes)?).into(),
        4 => i32::from_be_bytes(whole(bytes)?).into(),
        _ => i64::from_be_bytes(whole(bytes)?),
    })
}

/// The farthest values are infinite, for both systems.
fn since_1970(since_2000: i64, infinity: i64, difference: i64) -> Option<i64> {
    match since_2000 {
        _ if since_2000 >= infinity => Some(infinity),
        _ if since_2000 <= -infinity => Some(-infinity),
        _ => since_2000.checked_add(difference).filter(|&own| own < infinity),
    }
}

/// Its digits are of base 10,000, and the first has the `weight` as its exponent.
fn numeric(mut bytes: &[u8]) -> Result<Decimal, &'static str> {
    let mut word = || next(&mut bytes).map(i16::from_be_bytes);
    let (digits, weight, sign, places) = (word()?, word()?, word()?, word()?);
    let is_negative = match sign {
        0 => false,
        0x4000 => true,
        _ => return Err("a decimal cannot be NaN or infinite"),
    };
    let scale = places.clamp(0, Decimal::MAX_DIGITS.into());
    let mut units = 0i128;
    for at in 0..digits {
        let (digit, exponent) =
            (i128::from(word()?), 4 * (i32::from(weight) - i32::from(at)) + i32::from(scale));
        let power = 10i128.checked_pow(exponent.unsigned_abs());
        let worth = match power {
            _ if digit == 0 => Some(0),
            Some(power) if exponent < 0 => (digit % power == 0).then(|| digit / power),
            power => power.and_then(|power| digit.checked_mul(power)),
        };
        units = worth.and_then(|worth| units.checked_add(worth)).ok_or(TOO_MANY_DIGITS)?;
    }
    Decimal::new(if is_negative { -units } else { units }, scale as u8).ok_or(TOO_MANY_DIGITS)
}

/// The server sends a message for each row. The first has a header too, and the last ends the rows.
pub(super) struct CopyReader {
    codecs: Vec<Codec>,
    has_started: bool,
    has_ended: bool,
}

impl CopyReader {
    pub(super) fn new(codecs: Vec<Codec>) -> Self {
        Self { codecs, has_started: false, has_ended: false }
    }

    /// Returns whether the batch is full.
    #[inline]
    pub(super) fn read(&mut self, message: &[u8], batch: &mut Filling<'_>) -> Outcome<bool> {
        /// A signature and flags, before an extension with its length.
        const HEADER_BYTES: usize = 15;
        let mut bytes = message;
        if !std::mem::replace(&mut self.has_started, true) {
            next::<HEADER_BYTES>(&mut bytes).and_then(|_| field(&mut bytes))?;
        }
        let mut is_full = false;
        while !bytes.is_empty() && !self.has_ended {
            let before = bytes.len();
            if i16::from_be_bytes(next(&mut bytes)?) < 0 {
                self.has_ended = true;
                break;
            }
            for (slot, codec) in self.codecs.iter().enumerate() {
                let Some(value) = field(&mut bytes)? else {
                    batch.columns[slot].push_null();
                    continue;
                };
                let pushed = codec.push(value, &mut batch.columns[slot]);
                batch.checked(slot, pushed)?;
            }
            // A scan of no columns selects one NULL.
            if self.codecs.is_empty() {
                field(&mut bytes)?;
            }
            is_full = batch.end_row(before - bytes.len());
        }
        Ok(is_full)
    }

    pub(super) fn check_is_at_end(&self) -> Outcome<()> {
        if self.has_ended { Ok(()) } else { Err("the rows ended too early".into()) }
    }
}
