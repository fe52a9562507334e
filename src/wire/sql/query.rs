//! A query, and its *shape*: the same with parameters in place of the constants that change from page to page.
//!
//! ```text
//! SELECT * FROM board WHERE country = 'jp' LIMIT 20 OFFSET 4000
//! SELECT * FROM board WHERE country = $1 LIMIT $2 OFFSET $3
//! ```
//!
//! Parsing and planning take far longer than a page, and a shape needs them only once.

use super::lexer::{Kind, Token};
use crate::value::{Type, Value, expr::datum::Datum};

#[derive(Clone, Debug, PartialEq)]
pub(in crate::wire) struct Query {
    pub text: String,
    /// The characters before it in the client's text, unless it was put together here.
    pub start: Option<usize>,
    pub parameters: usize,
    /// The parameters that are cast at once, as in `$1::oid[]` or `CAST($1 AS uuid)`, each with the name of the type.
    pub casts: Vec<(usize, String)>,
    pub shape: Option<Shape>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::wire) struct Shape {
    pub text: String,
    /// They come after the query's own parameters.
    pub constants: Vec<Datum<'static>>,
}

const BEFORE_A_CONSTANT: [&str; 10] = ["=", "<", ">", "<=", ">=", "<>", "!=", "limit", "offset", "between"];
/// A longer list is seldom sent twice with as many items.
const MOST_CONSTANTS: usize = 128;

impl Query {
    /// The tokens are some of `source`, and at least one.
    pub(super) fn new(source: &str, tokens: &[Token<'_>]) -> Self {
        let (first, end) = (tokens[0], tokens[tokens.len() - 1].end());
        let parameters = parameter_count(tokens);
        Self {
            text: source[first.start..end].to_owned(),
            start: Some(first.characters_before),
            parameters,
            casts: casts(tokens),
            shape: Shape::new(source, tokens, parameters),
        }
    }

    pub(super) fn composed(text: String, parameters: usize) -> Self {
        Self { text, start: None, parameters, casts: Vec::new(), shape: None }
    }
}

pub(super) fn parameter_count(tokens: &[Token<'_>]) -> usize {
    let parameters = tokens.iter().filter(|token| token.kind == Kind::Parameter);
    parameters.map(|token| token.text[1..].parse().unwrap_or(usize::MAX)).max().unwrap_or(0)
}

/// A type of several words is left out.
fn casts(tokens: &[Token<'_>]) -> Vec<(usize, String)> {
    let cast = |at: usize| match &tokens[at..] {
        [parameter, link, name, rest @ ..]
            if parameter.kind == Kind::Parameter
                && (link.is("::") || (link.is("as") && at > 1 && tokens[at - 2].is("cast"))) =>
        {
            let brackets = match rest.first() {
                Some(next) if next.is_any(&["with", "varying", "precision"]) => return None,
                Some(next) if next.is("[") => "[]",
                _ => "",
            };
            Some((parameter.text[1..].parse::<usize>().ok()?.checked_sub(1)?, name.value() + brackets))
        }
        _ => None,
    };
    (0..tokens.len()).filter_map(cast).collect()
}

impl Shape {
    fn new(source: &str, tokens: &[Token<'_>], parameters: usize) -> Option<Self> {
        let mut shape = Self { text: String::with_capacity(source.len().min(1024)), constants: Vec::new() };
        let (mut copied, mut is_in_list) = (tokens[0].start, false);
        for at in 1..tokens.len() {
            let (before, token) = (tokens[at - 1], tokens[at]);
            // The engine would take it for a parameter.
            if token.kind == Kind::Symbol && token.text.contains('?') {
                return None;
            }
            if before.is_any(&["(", ")"]) {
                is_in_list = before.is("(") && at > 1 && tokens[at - 2].is("in");
            }
            is_in_list &= token.kind != Kind::Word;
            let is_compared = || {
                before.is_any(&BEFORE_A_CONSTANT)
                    || (is_in_list && before.is_any(&["(", ","]))
                    || (before.is("and") && at > 2 && tokens[at - 3].is("between"))
            };
            if (matches!(token.kind, Kind::Text | Kind::Number) || token.is("-"))
                && is_compared()
                && let Some((constant, end)) = lone_constant(&tokens[at..])
            {
                shape.constants.push(constant);
                let number = parameters.checked_add(shape.constants.len())?;
                shape.text.extend([
                    &source[copied..token.start],
                    " $",
                    itoa::Buffer::new().format(number),
                    " ",
                ]);
                copied = end;
            }
        }
        shape.text += &source[copied..tokens[tokens.len() - 1].end()];
        (1..=MOST_CONSTANTS).contains(&shape.constants.len()).then_some(shape)
    }
}

/// The constant that the tokens start with and its end, if no operator follows to which its spelling could matter.
fn lone_constant(tokens: &[Token<'_>]) -> Option<(Datum<'static>, usize)> {
    let is_negative = tokens[0].is("-");
    let (token, rest) = tokens[usize::from(is_negative)..].split_first()?;
    let is_whole = token.text.bytes().all(|byte| byte.is_ascii_digit());
    let value = match token.kind {
        Kind::Text if !is_negative => Datum::Text(token.value()),
        Kind::Number if is_whole => {
            token.text.parse::<i64>().ok().map(|own| if is_negative { -own } else { own })?.into()
        }
        Kind::Number
            if !is_negative && token.text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') =>
        {
            Datum::owning(Type::Integer.read(token.text).filter(|own| !matches!(own, Value::Float(_)))?)
        }
        _ => return None,
    };
    let may_be_cast = token.kind == Kind::Text || (is_whole && !is_negative);
    let ends_here = |next: &Token<'_>| {
        next.kind == Kind::Word || next.is_any(&[")", ","]) || (may_be_cast && next.is("::"))
    };
    rest.first().is_none_or(ends_here).then_some((value, token.end()))
}
