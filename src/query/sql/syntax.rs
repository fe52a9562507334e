//! From text to `sqlparser`'s tree, within the limits, and from names back to text.

use sqlparser::{
    ast::Query,
    dialect::DuckDbDialect,
    keywords::{Keyword, RESERVED_FOR_COLUMN_ALIAS},
    parser::{Parser, ParserError},
    tokenizer::{Location, Token, TokenWithSpan, Tokenizer, Word},
};

use crate::{Error, Result, limits, query::Place, text::quoted};

/// The query's tokens, for pointing at keywords, which the tree does not locate.
pub(super) struct Tokens(Vec<TokenWithSpan>);

impl Tokens {
    fn keywords<'a>(&'a self, wanted: &'a [Keyword]) -> impl Iterator<Item = Location> + 'a {
        let is_wanted = |token: &&TokenWithSpan| matches!(&token.token, Token::Word(word) if wanted.contains(&word.keyword));
        self.0.iter().filter(is_wanted).map(|token| token.span.start)
    }

    pub(super) fn first(&self, wanted: &[Keyword]) -> Place {
        self.keywords(wanted).next().map(Place::from).unwrap_or_default()
    }

    pub(super) fn last_before(&self, wanted: &[Keyword], end: Location) -> Place {
        self.keywords(wanted).take_while(|&start| start < end).last().unwrap_or(end).into()
    }
}

impl From<Location> for Place {
    fn from(location: Location) -> Self {
        Self { line: location.line as usize, column: location.column as usize }
    }
}

pub(super) fn parse(text: &str) -> Result<(Box<Query>, Tokens)> {
    let tokens = Tokenizer::new(&DuckDbDialect, text).tokenize_with_location();
    let mut tokens =
        tokens.map_err(|error| Place::from(error.location).error(text, lowercase_first(&error.message)))?;
    check_limits(&tokens)?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    supply_select(&mut tokens);
    demote_keywords(&mut tokens);
    let mut parser = Parser::new(&DuckDbDialect)
        .with_recursion_limit(4 * limits::NESTING.most)
        .with_tokens_with_locations(tokens.clone());
    let first = parser.peek_token();
    match &first.token {
        Token::EOF => return Err(Error::query("the query is empty")),
        Token::LParen => {}
        Token::Word(word) if [Keyword::SELECT, Keyword::FROM, Keyword::WITH].contains(&word.keyword) => {}
        other => {
            let message = format!(
                "expected SELECT, or a rule such as Q(x, y) :- R(x, y); found {}",
                quoted(&other.to_string())
            );
            return Err(Place::from(first.span.start).error(text, message));
        }
    }
    let tokens = Tokens(tokens);
    // DuckDB's spellings of these do not parse here, and would be reported as slips.
    let unparsed = [(Keyword::ASOF, "ASOF JOIN"), (Keyword::TABLESAMPLE, "TABLESAMPLE")]
        .map(|(keyword, name)| (tokens.first(&[keyword]), name));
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
    Ok((query, tokens))
}

/// As in DuckDB, a query that starts with `FROM` and has no `SELECT` selects `*`.
fn supply_select(tokens: &mut Vec<TokenWithSpan>) {
    let is =
        |token: &TokenWithSpan, keyword| matches!(&token.token, Token::Word(word) if word.keyword == keyword);
    if tokens.first().is_some_and(|first| is(first, Keyword::FROM))
        && !tokens.iter().any(|token| is(token, Keyword::SELECT))
    {
        tokens.splice(..0, [Token::make_keyword("SELECT"), Token::Mul].map(TokenWithSpan::wrap));
    }
}

/// Lets columns be called `top`, `trim` and `interval`, which the parser would always take for syntax.
fn demote_keywords(tokens: &mut [TokenWithSpan]) {
    let mut has_argument = false;
    for token in tokens.iter_mut().rev().map(|token| &mut token.token) {
        if let Token::Word(word) = token
            && !has_argument
            && [Keyword::TOP, Keyword::TRIM, Keyword::INTERVAL].contains(&word.keyword)
        {
            word.keyword = Keyword::NoKeyword;
        }
        has_argument = matches!(token, Token::LParen | Token::Number(..) | Token::SingleQuotedString(_));
    }
}

fn check_limits(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut depth, mut operators) = (0usize, 0);
    let (mut after_comma, mut negations) = (false, 0);
    for token in tokens {
        match &token.token {
            Token::Whitespace(_) => continue,
            Token::LParen | Token::LBracket | Token::LBrace => depth += 1,
            Token::RParen | Token::RBracket | Token::RBrace => depth = depth.saturating_sub(1),
            _ => {}
        }
        // The items of a list do not count, so that `IN` may hold many thousands.
        operators += match &token.token {
            _ if after_comma => 0,
            Token::Word(word) => usize::from(word.keyword != Keyword::NoKeyword),
            Token::Comma | Token::Number(..) | Token::SingleQuotedString(_) => 0,
            _ => 1,
        };
        after_comma = token.token == Token::Comma;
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

fn lowercase_first(message: &str) -> String {
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_lowercase).chain(characters).collect()
}

/// A name as SQL must spell it: in double quotes unless it is a plain word.
pub(crate) fn identifier(name: &str) -> String {
    // The words that this parser or DuckDB's would not take for a column.
    const RESERVED: &str = "all analyse analyze and anti any array as asc asof asymmetric at authorization between binary both by \
        case cast check collate collation column concurrently constraint create cross current_date current_time \
        current_timestamp default deferrable desc describe distinct do else end exists false for foreign freeze full \
        glob ilike in initially inner is isnull join lambda leading left like localtime localtimestamp natural not \
        notnull null on only or outer overlaps pivot placing positional primary references right semi show similar \
        some summarize symmetric table tablesample then to trailing true unique unpack unpivot using variadic verbose when";
    let is_reserved = |word: &Word| {
        RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword)
            || RESERVED.split(' ').any(|reserved| name.eq_ignore_ascii_case(reserved))
    };
    match &Tokenizer::new(&DuckDbDialect, name).tokenize().unwrap_or_default()[..] {
        [Token::Word(word)] if word.quote_style.is_none() && !is_reserved(word) => name.to_owned(),
        _ => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}
