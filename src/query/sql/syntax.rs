//! From text to `sqlparser`'s tree, within the limits, and from its nodes back to the text.

use std::sync::Arc;

use sqlparser::{
    ast::Query,
    dialect::DuckDbDialect,
    keywords::Keyword,
    parser::{Parser, ParserError},
    tokenizer::{Location, Token, TokenWithSpan},
};

use super::{
    respell::{keyword, respell},
    sample_clauses::{SampleClause, take_sample_clauses},
    tokens::tokenize,
};
use crate::{
    base::{
        error::{Error, Result, place::Place},
        text::quoted,
        work::limits,
    },
    value::expr::{Written, dialect::Dialect},
};

/// How far before its first name or number an expression may start, in tokens.
const LONGEST_OPENING: usize = 2 * limits::NESTING.most;

/// The query's tokens, for what the tree does not keep: the places of keywords, and the user's spelling.
pub(super) struct Tokens<'a> {
    tokens: Vec<TokenWithSpan>,
    text: &'a str,
    dialect: Dialect,
    /// For each line, the offset of each character, and of the line's end.
    offsets: Vec<Vec<usize>>,
}

impl<'a> Tokens<'a> {
    fn new(text: &'a str, dialect: Dialect, tokens: Vec<TokenWithSpan>) -> Self {
        let mut offsets = vec![Vec::new()];
        for (offset, character) in text.char_indices().chain([(text.len(), ' ')]) {
            offsets.last_mut().into_iter().for_each(|line| line.push(offset));
            if character == '\n' {
                offsets.push(Vec::new());
            }
        }
        Self { tokens, text, dialect, offsets }
    }

    fn keywords<'k>(&'k self, wanted: &'k [Keyword]) -> impl Iterator<Item = Location> + 'k {
        let is_wanted = |token: &&TokenWithSpan| wanted.contains(&keyword(&token.token));
        self.tokens.iter().filter(is_wanted).map(|token| token.span.start)
    }

    /// The first of these keywords from `start` on, or else the first of all.
    pub(super) fn first(&self, wanted: &[Keyword], start: Location) -> Place {
        let found = self.keywords(wanted).find(|&own| own >= start).or_else(|| self.keywords(wanted).next());
        found.map(Place::from).unwrap_or_default()
    }

    /// How many parameters the query takes.
    pub(super) fn parameter_count(&self) -> usize {
        let number = |token: &TokenWithSpan| match &token.token {
            Token::Placeholder(name) => parameter_number(name),
            _ => None,
        };
        self.tokens.iter().filter_map(number).max().unwrap_or(0)
    }

    pub(super) fn last_before(&self, wanted: &[Keyword], end: Location) -> Place {
        self.keywords(wanted).take_while(|&start| start < end).last().unwrap_or(end).into()
    }

    /// Finds what the user wrote for a node that `sqlparser` prints as `printed` and locates at `inside`.
    pub(super) fn written(&self, printed: String, inside: Location) -> Written {
        let mut wanted =
            Vec::from_iter(tokenize(&printed, self.dialect).into_iter().flatten().map(|token| token.token));
        wanted.retain(|token| !matches!(token, Token::Whitespace(_)));
        let at = self.tokens.partition_point(|token| token.span.start < inside);
        let spelling = |start: usize| {
            let tokens = self.tokens.get(start..start + wanted.len())?;
            if !tokens.iter().zip(&wanted).all(|(own, wanted)| is_alike(&own.token, wanted)) {
                return None;
            }
            let first = tokens.first()?.span.start;
            let text = self.text.get(self.offset(first)?..self.offset(tokens.last()?.span.end)?)?;
            // On several lines, it may hold a comment, and would not fit into a message.
            Some((if text.contains(['\n', '\r']) { printed.as_str() } else { text }, first))
        };
        let found = (at.saturating_sub(LONGEST_OPENING)..=at).rev().find_map(spelling);
        let (text, start) = found.unwrap_or((&printed, inside));
        Written { text: Some(Arc::from(text)), place: start.into() }
    }

    fn offset(&self, location: Location) -> Option<usize> {
        let line = self.offsets.get((location.line as usize).checked_sub(1)?)?;
        line.get((location.column as usize).checked_sub(1)?).copied()
    }
}

fn is_alike(own: &Token, printed: &Token) -> bool {
    match (own, printed) {
        (Token::Word(own), Token::Word(printed)) => own.value.eq_ignore_ascii_case(&printed.value),
        _ => own == printed,
    }
}

pub(super) fn parse(text: &str, dialect: Dialect) -> Result<(Box<Query>, Tokens<'_>, Vec<SampleClause>)> {
    let mut tokens = tokenize(text, dialect)?;
    check_limits(&tokens)?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    number_parameters(&mut tokens);
    let mut respelled = respell(&tokens, dialect);
    let samples = take_sample_clauses(&mut respelled, text)?;
    let mut parser = Parser::new(&DuckDbDialect)
        .with_recursion_limit(4 * limits::NESTING.most)
        .with_tokens_with_locations(respelled);
    let first = parser.peek_token();
    match &first.token {
        Token::EOF => return Err(Error::query("the query is empty")),
        Token::LParen => {}
        word if matches!(
            keyword(word),
            Keyword::SELECT | Keyword::FROM | Keyword::WITH | Keyword::VALUES
        ) => {}
        word if keyword(word) == Keyword::CREATE => {
            let message =
                "CREATE is not supported; a query is one SELECT, and a view goes in its WITH clause";
            return Err(Place::from(first.span.start).error(text, message));
        }
        other => {
            let message = format!(
                "expected SELECT, or a rule such as Q(x, y) :- R(x, y); found {}",
                quoted(&other.to_string())
            );
            return Err(Place::from(first.span.start).error(text, message));
        }
    }
    let tokens = Tokens::new(text, dialect, tokens);
    // DuckDB's spellings of these do not parse here, and would be reported as slips.
    let excludes_from_frame = |pair: &&[TokenWithSpan]| {
        keyword(&pair[0].token) == Keyword::EXCLUDE
            && matches!(
                keyword(&pair[1].token),
                Keyword::CURRENT | Keyword::GROUP | Keyword::TIES | Keyword::NO
            )
    };
    let exclusion = tokens.tokens.windows(2).find(excludes_from_frame).map(|pair| pair[0].span.start.into());
    let unparsed = [
        (exclusion.unwrap_or_default(), "EXCLUDE in a window's frame"),
        (tokens.first(&[Keyword::MATCH_CONDITION], Location::empty()), "MATCH_CONDITION, in place of ON,"),
    ];
    let query = parser.parse_query().map_err(|error| {
        match unparsed.iter().find(|(place, _)| *place != Place::default()) {
            Some((place, name)) => place.error(text, format!("{name} is not supported")),
            None => syntax_error(text, error),
        }
    })?;
    while parser.consume_token(&Token::SemiColon) {}
    let after = parser.peek_token();
    if after.token != Token::EOF {
        let message = format!("expected the end of the query, found {}", quoted(&after.token.to_string()));
        return Err(Place::from(after.span.start).error(text, message));
    }
    Ok((query, tokens, samples))
}

/// Each `?` becomes the parameter after the highest so far.
fn number_parameters(tokens: &mut [TokenWithSpan]) {
    let mut highest = 0usize;
    for token in tokens {
        if let Token::Placeholder(name) = &mut token.token {
            if name == "?" {
                *name = format!("${}", highest.saturating_add(1));
            }
            highest = highest.max(parameter_number(name).unwrap_or(0));
        }
    }
}

/// The 2 of `$2` or `?2`.
pub(super) fn parameter_number(name: &str) -> Option<usize> {
    name.strip_prefix(['$', '?'])?.parse().ok().filter(|&number| number > 0)
}

fn check_limits(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut depth = 0usize;
    let mut operators = 0;
    let mut starts_item = false;
    let mut negations = 0;
    for token in tokens {
        match &token.token {
            Token::Whitespace(_) => continue,
            Token::LParen | Token::LBracket | Token::LBrace => depth += 1,
            Token::RParen | Token::RBracket | Token::RBrace => depth = depth.saturating_sub(1),
            _ => {}
        }
        // The items of a list do not count, nor their parentheses, so that `IN` and `VALUES` may hold many thousands.
        operators += match &token.token {
            _ if starts_item => 0,
            Token::Word(word) => usize::from(word.keyword != Keyword::NoKeyword),
            Token::Comma | Token::RParen | Token::Number(..) | Token::SingleQuotedString(_) => 0,
            _ => 1,
        };
        starts_item = token.token == Token::Comma || (starts_item && token.token == Token::LParen);
        negations = if matches!(&token.token, Token::Word(word) if word.keyword == Keyword::NOT) {
            negations + 1
        } else {
            0
        };
        limits::NESTING.check(depth + negations)?;
    }
    limits::QUERY_OPERATORS.check(operators)
}

fn syntax_error(text: &str, error: ParserError) -> Error {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return limits::NESTING.exceeded();
    };
    // The parser gives the place only as the end of its message.
    let located = message.rsplit_once(" at Line: ").and_then(|(message, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((message, Place { line: line.parse().ok()?, column: column.parse().ok()? }))
    });
    let (message, place) = located.unwrap_or((&message, Place::of_byte(text, text.trim_end().len())));
    let message =
        message.replacen("Expected:", "expected", 1).replacen("found: EOF", "found the end of the query", 1);
    place.error(text, message.replacen("found:", "found", 1))
}
