//! A value packed into one text behind its sort keys, so that `min` finds the value that has the least keys.
//!
//! `arg_min(name, score)` is `UNPACK(any_value(name), min(PACK(SORT KEY(score), name)))`.

use super::{Call, Outcome};
use crate::value::{Direction, Value, expr::datum::Datum, sort_key::push_key};

/// Each byte of a key becomes the character of that number, so this is in none.
const END_OF_KEYS: char = '\u{100}';

/// What a packed text holds after its keys.
pub(crate) fn packed_value(packed: &str) -> &str {
    packed.split_once(END_OF_KEYS).map_or("", |(_, value)| value)
}

/// The arguments are a value, whether it descends, and whether NULL comes first.
pub(super) fn sort_key(call: &Call<'_>) -> Outcome {
    let [descending, nulls_first] = [1, 2].map(|at| call.value(at) == Value::Boolean(true));
    let (value, mut bytes) = (call.value(0), Vec::new());
    push_key(
        &value,
        value.value_type().unwrap_or(call.result),
        Direction { descending, nulls_first },
        &mut bytes,
    );
    Ok(Datum::Text(bytes.into_iter().map(char::from).collect()))
}

pub(super) fn pack(call: &Call<'_>) -> Outcome {
    let (keys, value) = (call.text(0), call.value(1));
    Ok(Datum::Text(match value.kept() {
        Some(text) => format!("{keys}{END_OF_KEYS}{text}"),
        None => {
            let ordinal = value.value_type().and_then(|own| own.ordinal(&value));
            format!("{keys}{END_OF_KEYS}{}", ordinal.unwrap_or(0))
        }
    }))
}

/// The first argument only gives the type.
pub(super) fn unpack(call: &Call<'_>) -> Outcome {
    let value = packed_value(call.text(1));
    if call.result.is_kept_as_text() {
        return Ok(Datum::owning(call.result.value_kept_as(value)));
    }
    call.checked(value.parse().ok())
}
