//! Values as PostgreSQL prints them, with dates in ISO style and in UTC.

use std::fmt::Write;

use bytes::{BufMut, BytesMut};

use super::microseconds;
use crate::{
    database::postgres::decode::MICROSECONDS_A_DAY,
    value::{List, Value, calendar::Day},
    wire::failure::{Failure, Outcome, code},
};

const A_DAY: i128 = MICROSECONDS_A_DAY as i128;

pub(super) fn write(value: Value<'_>, out: &mut BytesMut) -> Outcome<()> {
    match value {
        Value::Integer(integer) => out.put_slice(itoa::Buffer::new().format(integer).as_bytes()),
        Value::Text(text) => out.put_slice(without_nul(text)?.as_bytes()),
        Value::Boolean(boolean) => out.put_u8(if boolean { b't' } else { b'f' }),
        Value::Float(float) => write_float(float, out),
        Value::Date(_) | Value::Timestamp(_) => write_moment(value, out),
        Value::Time(ticks) => write_clock(microseconds(ticks.nanoseconds()), out),
        Value::Duration(ticks) => write_interval(ticks.nanoseconds() / 1000, out),
        Value::Binary(binary) => {
            out.put_slice(b"\\x");
            binary.bytes().iter().for_each(|byte| put(out, format_args!("{byte:02x}")));
        }
        Value::List(list) => write_array(list, out)?,
        Value::Decimal(_) | Value::Null => put(out, format_args!("{value}")),
    }
    Ok(())
}

/// A client in C would take it for the end of the text.
pub(super) fn without_nul(text: &str) -> Outcome<&str> {
    match memchr::memchr(0, text.as_bytes()) {
        Some(_) => Err(Failure::new(
            code::CHARACTER_NOT_IN_REPERTOIRE,
            "a text has the character NUL, which PostgreSQL's text cannot hold",
        )),
        None => Ok(text),
    }
}

fn put(out: &mut BytesMut, text: std::fmt::Arguments<'_>) {
    // Writing to memory cannot fail.
    let _ = out.write_fmt(text);
}

/// The fewest digits that tell it from all others.
fn write_float(float: f64, out: &mut BytesMut) {
    if !float.is_finite() {
        let word = if float.is_nan() {
            "NaN"
        } else if float < 0.0 {
            "-Infinity"
        } else {
            "Infinity"
        };
        out.put_slice(word.as_bytes());
    } else if float == 0.0 || (1e-4..1e15).contains(&float.abs()) {
        out.put_slice(ryu::Buffer::new().format_finite(float).trim_end_matches(".0").as_bytes());
    } else if let Some((digits, exponent)) = format!("{float:e}").split_once('e') {
        put(out, format_args!("{digits}e{:+03}", exponent.parse::<i32>().unwrap_or(0)));
    }
}

fn write_moment(value: Value<'_>, out: &mut BytesMut) {
    if let Some(sign) = value.infinite_sign() {
        return out.put_slice(if sign < 0 { b"-infinity" } else { b"infinity" });
    }
    let time = microseconds(value.as_nanoseconds().unwrap_or(0));
    let Day { year, date } = Day::new(time.div_euclid(A_DAY) as i64);
    // The year before 1 is 1 BC.
    put(
        out,
        format_args!("{:04}-{:02}-{:02}", if year > 0 { year } else { 1 - year }, date.month(), date.day()),
    );
    if let Value::Timestamp(timestamp) = value {
        out.put_u8(b' ');
        write_clock(time.rem_euclid(A_DAY), out);
        out.put_slice(if timestamp.is_utc() { b"+00" } else { b"" });
    }
    out.put_slice(if year > 0 { b"" } else { b" BC" });
}

/// So many microseconds, of at most a day.
fn write_clock(time: i128, out: &mut BytesMut) {
    let (seconds, fraction) = (time as u64 / 1_000_000, time as u64 % 1_000_000);
    put(out, format_args!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    if fraction > 0 {
        put(out, format_args!(".{fraction:06}"));
        while out.ends_with(b"0") {
            out.truncate(out.len() - 1);
        }
    }
}

/// As a difference of timestamps is, in days and what is left.
fn write_interval(length: i128, out: &mut BytesMut) {
    let (days, rest) = (length / A_DAY, length % A_DAY);
    if days != 0 {
        put(
            out,
            format_args!(
                "{days} day{}{}",
                if days == 1 { "" } else { "s" },
                if rest == 0 { "" } else { " " }
            ),
        );
    }
    if days == 0 || rest != 0 {
        out.put_slice(if rest < 0 { b"-" } else { b"" });
        write_clock(rest.abs(), out);
    }
}

fn write_array(list: List<'_>, out: &mut BytesMut) -> Outcome<()> {
    let mut text = BytesMut::new();
    out.put_u8(b'{');
    for (at, item) in list.items().enumerate() {
        out.put_slice(if at > 0 { b"," } else { b"" });
        if item.value().is_null() {
            out.put_slice(b"NULL");
            continue;
        }
        text.clear();
        write(item.value(), &mut text)?;
        let is_special = |byte: &u8| b"{},\"\\\x0b".contains(byte) || byte.is_ascii_whitespace();
        let needs_quotes =
            text.is_empty() || text.eq_ignore_ascii_case(b"null") || text.iter().any(is_special);
        let quote: &[u8] = if needs_quotes { b"\"" } else { b"" };
        out.put_slice(quote);
        for &byte in &text {
            out.put_slice(if b"\"\\".contains(&byte) { b"\\" } else { b"" });
            out.put_u8(byte);
        }
        out.put_slice(quote);
    }
    out.put_u8(b'}');
    Ok(())
}
