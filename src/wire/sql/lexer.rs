//! PostgreSQL's tokens. Every query passes through here, so they only borrow from the text.

use crate::wire::failure::{Failure, Outcome, code};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    QuotedName,
    /// In single quotes, with no escapes but a doubled quote.
    Text,
    /// `E'…'` or `$$…$$`.
    OtherText,
    Number,
    Parameter,
    /// An operator or a mark.
    Symbol,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    /// In bytes and in characters.
    pub start: usize,
    pub characters_before: usize,
}

const OPERATOR_BYTES: &[u8] = b"+-*/<>=~!@#%^&|`?";

impl Token<'_> {
    /// Whether it is this word in any case, or this symbol.
    pub(super) fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub(super) fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub(super) fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// What it stands for: a word in lower case, and a name or a text without its quotes.
    pub(super) fn value(&self) -> String {
        let inner = |opening: usize, closing: usize| &self.text[opening..self.text.len() - closing];
        match (self.kind, self.text.strip_prefix('$')) {
            (Kind::Word, _) => self.text.to_ascii_lowercase(),
            (Kind::QuotedName, _) => inner(1, 1).replace("\"\"", "\""),
            (Kind::Text, _) => inner(1, 1).replace("''", "'"),
            (Kind::OtherText, Some(rest)) => {
                let tag = rest.find('$').unwrap_or(0) + 2;
                inner(tag, tag).to_owned()
            }
            (Kind::OtherText, None) => unescaped(inner(2, 1)),
            _ => self.text.to_owned(),
        }
    }
}

pub(super) fn tokens(text: &str) -> impl Iterator<Item = Outcome<Token<'_>>> {
    let (mut start, mut characters_before) = (0, 0);
    std::iter::from_fn(move || {
        while start < text.len() {
            let Some((kind, length)) = first_piece(&text[start..]) else {
                start = text.len();
                let failure =
                    Failure::new(code::SYNTAX_ERROR, "a text, a quoted name or a comment has no end");
                return Some(Err(Failure { position: Some(characters_before + 1), ..failure }));
            };
            let piece = &text[start..start + length];
            let token = kind.map(|kind| Token { kind, text: piece, start, characters_before });
            start += length;
            characters_before += piece.chars().count();
            if token.is_some() {
                return token.map(Ok);
            }
        }
        None
    })
}

/// Its kind, unless it is blank or a comment, and its length. `None` if it has no end.
fn first_piece(text: &str) -> Option<(Option<Kind>, usize)> {
    let bytes = text.as_bytes();
    let run = |from: usize, belongs: fn(u8) -> bool| {
        from + bytes[from..].iter().take_while(|&&byte| belongs(byte)).count()
    };
    let (kind, length) = match bytes {
        [first, ..] if first.is_ascii_whitespace() => {
            return Some((None, run(0, |byte| byte.is_ascii_whitespace())));
        }
        [b'-', b'-', ..] => return Some((None, run(0, |byte| byte != b'\n' && byte != b'\r'))),
        [b'/', b'*', ..] => return Some((None, comment_length(bytes)?)),
        [b'\'', ..] => (Kind::Text, quoted_length(bytes, false)?),
        [b'"', ..] => (Kind::QuotedName, quoted_length(bytes, false)?),
        [b'e' | b'E', b'\'', ..] => (Kind::OtherText, 1 + quoted_length(&bytes[1..], true)?),
        [b'$', b'0'..=b'9', ..] => (Kind::Parameter, run(1, |byte| byte.is_ascii_digit())),
        [b'$', ..]
            if let Some(tag) =
                text.get(..=run(1, is_of_a_word)).filter(|tag| tag.len() > 1 && tag.ends_with('$')) =>
        {
            (Kind::OtherText, text[tag.len()..].find(tag)? + 2 * tag.len())
        }
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            (Kind::Number, run(0, |byte| is_of_a_word(byte) || byte == b'.'))
        }
        &[first, ..] if is_of_a_word(first) => {
            (Kind::Word, run(0, |byte| is_of_a_word(byte) || byte == b'$'))
        }
        [b':', b':', ..] => (Kind::Symbol, 2),
        _ => (Kind::Symbol, operator_length(bytes)),
    };
    Some((Some(kind), length))
}

fn is_of_a_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// A sign is taken for the start of what follows, as in `x=-1`, and so is a comment.
fn operator_length(bytes: &[u8]) -> usize {
    let goes_on = |rest: &[u8]| {
        matches!(rest, [first, ..] if OPERATOR_BYTES[2..].contains(first)) && !rest.starts_with(b"/*")
    };
    let is_operator = OPERATOR_BYTES.contains(&bytes[0]);
    (1..).find(|&at| !is_operator || !goes_on(&bytes[at..])).unwrap_or(1)
}

fn quoted_length(bytes: &[u8], has_escapes: bool) -> Option<usize> {
    let (quote, mut at) = (bytes[0], 1);
    loop {
        at += match *bytes.get(at)? {
            b'\\' if has_escapes => 2,
            own if own != quote => 1,
            _ if bytes.get(at + 1) == Some(&quote) => 2,
            _ => return Some(at + 1),
        };
    }
}

/// Comments nest.
fn comment_length(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 {
        (depth, at) = match bytes.get(at..at + 2)? {
            b"/*" => (depth + 1, at + 2),
            b"*/" => (depth - 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    Some(at)
}

/// The escapes by a letter, which are all that the options of a statement need.
fn unescaped(text: &str) -> String {
    let mut characters = text.chars();
    let mut next = || match characters.next()? {
        '\\' => characters
            .next()
            .map(|letter| "btnfr".find(letter).map_or(letter, |at| b"\x08\t\n\x0c\r"[at].into())),
        '\'' => characters.next(),
        other => Some(other),
    };
    std::iter::from_fn(&mut next).collect()
}
