//! Keys as bytes that sort as the keys do, for a program that knows nothing of our types and orders.

use super::{Direction, Type, Value};

pub(crate) fn push_key(value: &Value<'_>, value_type: Type, direction: Direction, out: &mut Vec<u8>) {
    out.push(u8::from(value.is_null() != direction.nulls_first));
    let start = out.len();
    if let Some(text) = value.kept() {
        // UTF-8 has no byte 255, so 0 is free to end the text.
        out.extend(text.bytes().map(|byte| byte + 1).chain([0]));
    } else if let Some(ordinal) = value_type.ordinal(value) {
        out.extend((ordinal ^ i128::MIN).to_be_bytes());
    }
    if direction.descending {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_sort_as_the_values_do() {
        let texts = [Value::Null, "".into(), "\0".into(), "a".into(), "ab".into(), "é".into()];
        let floats = [Value::Null, (-1.5).into(), 0.0.into(), 2.0.into(), f64::NAN.into()];
        for (descending, nulls_first) in [(false, false), (false, true), (true, false), (true, true)] {
            let direction = Direction { descending, nulls_first };
            for (values, value_type) in [(&texts[..], Type::Text), (&floats[..], Type::Float)] {
                let bytes = |value: &Value<'_>| {
                    let mut out = Vec::new();
                    push_key(value, value_type, direction, &mut out);
                    out
                };
                for (a, b) in values.iter().flat_map(|a| values.iter().map(move |b| (a, b))) {
                    assert_eq!(bytes(a).cmp(&bytes(b)), direction.compare(a, b), "{a} and {b}");
                }
            }
        }
    }
}
