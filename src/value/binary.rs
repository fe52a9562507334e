//! Strings of bytes.

use std::{borrow::Cow, fmt};

/// Any bytes. They print as in DuckDB: `\xHH` stands for each that is not plain ASCII.
#[derive(Clone, Copy)]
pub struct Binary<'a>(Form<'a>);

/// A value borrows from where it came from, so it keeps the form that it had there.
#[derive(Clone, Copy)]
enum Form<'a> {
    Bytes(&'a [u8]),
    /// Each byte as the character of that number. Such text sorts as the bytes do.
    Kept(&'a str),
    Printed(&'a str),
}

impl<'a> Binary<'a> {
    /// These bytes.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(Form::Bytes(bytes))
    }

    pub(super) fn from_kept(text: &'a str) -> Self {
        Self(Form::Kept(text))
    }

    pub(super) fn parse(text: &'a str) -> Option<Self> {
        unescaped(text).map(|_| Self(Form::Printed(text)))
    }

    /// The bytes.
    pub fn bytes(&self) -> Cow<'a, [u8]> {
        match self.0 {
            Form::Bytes(bytes) => bytes.into(),
            Form::Kept(text) if text.is_ascii() => text.as_bytes().into(),
            Form::Kept(text) => text.chars().map(|character| character as u8).collect(),
            Form::Printed(text) => unescaped(text).unwrap_or_default().into(),
        }
    }

    pub(super) fn kept(&self) -> Cow<'a, str> {
        match self.0 {
            Form::Kept(text) => text.into(),
            _ => self.bytes().iter().map(|&byte| char::from(byte)).collect(),
        }
    }
}

fn unescaped(text: &str) -> Option<Vec<u8>> {
    let mut pieces = text.split('\\');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.strip_prefix('x')?.split_at_checked(2)?;
        if digits.starts_with('+') {
            return None;
        }
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(rest.as_bytes());
    }
    Some(bytes)
}

impl PartialEq for Binary<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl fmt::Display for Binary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().iter().try_for_each(|&byte| match byte {
            b' '..=b'~' if !b"\\'\"".contains(&byte) => write!(f, "{}", char::from(byte)),
            _ => write!(f, "\\x{byte:02X}"),
        })
    }
}

impl fmt::Debug for Binary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn debug_shows_the_bytes() {
        let value = crate::value::Type::Binary.parse(r"a\x00").unwrap();
        assert!(format!("{value:?}").contains(r#""a\x00""#), "{value:?}");
    }
}
