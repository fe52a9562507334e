//! `USING SAMPLE` and `TABLESAMPLE`. The parser does not know DuckDB's spellings, so they are read from the tokens.

use sqlparser::{
    keywords::Keyword as K,
    tokenizer::{Location, Token, TokenWithSpan},
};

use super::respell::keyword;
use crate::{
    base::error::{Result, place::Place},
    query::statement::SampleSize,
};

pub(super) struct SampleClause {
    pub size: SampleSize,
    pub seed: Option<u64>,
    pub place: Place,
    /// Where the `SELECT` of a `USING SAMPLE` starts.
    pub select: Option<Location>,
}

/// Takes the clauses out of the tokens. `TABLESAMPLE (n)` is left, with the number of its clause.
pub(super) fn take_sample_clauses(tokens: &mut Vec<TokenWithSpan>, text: &str) -> Result<Vec<SampleClause>> {
    let mut clauses = Vec::new();
    let mut at = 0;
    while at < tokens.len() {
        let word =
            |offset: usize| tokens.get(at + offset).map_or(K::NoKeyword, |token| keyword(&token.token));
        let (opening, select) = match (word(0), word(1)) {
            (K::USING, K::SAMPLE) => (2, enclosing_select(&tokens[..at])),
            (K::TABLESAMPLE, _) => (1, None),
            _ => {
                at += 1;
                continue;
            }
        };
        let (first, mut reader) = (tokens[at].clone(), Reader(&tokens[at + opening..]));
        let place = Place::from(first.span.start);
        let (size, seed) = reader.clause().filter(|_| opening == 1 || select.is_some()).ok_or_else(|| {
            place.error(
                text,
                "a sample of a SELECT or a table is written as in 100 ROWS, 5% or 5% REPEATABLE (7)",
            )
        })?;
        let end = tokens.len() - reader.0.len();
        let number =
            [first.token, Token::LParen, Token::Number(clauses.len().to_string(), false), Token::RParen];
        let left = if select.is_some() { &[][..] } else { &number };
        tokens.splice(at..end, left.iter().map(|token| TokenWithSpan::new(token.clone(), first.span)));
        at += left.len();
        clauses.push(SampleClause { size, seed, place, select });
    }
    Ok(clauses)
}

fn enclosing_select(before: &[TokenWithSpan]) -> Option<Location> {
    let mut depth = 0usize;
    for token in before.iter().rev() {
        match &token.token {
            Token::RParen => depth += 1,
            Token::LParen => depth = depth.checked_sub(1)?,
            word if depth == 0 && keyword(word) == K::SELECT => return Some(token.span.start),
            _ => {}
        }
    }
    None
}

/// The tokens that are not yet read.
struct Reader<'a>(&'a [TokenWithSpan]);

impl Reader<'_> {
    /// Every method draws the same uniform sample. As in PostgreSQL, these two take a percentage.
    const BY_PERCENT: [&'static str; 2] = ["bernoulli", "system"];

    fn clause(&mut self) -> Option<(SampleSize, Option<u64>)> {
        let is_percent = self.takes(&Self::BY_PERCENT);
        self.takes(&["reservoir"]);
        let is_enclosed = self.takes(&["("]);
        let size = self.size(is_percent)?;
        let mut seed = None;
        if is_enclosed {
            self.needs(")")?;
        } else if self.takes(&["("]) {
            (self.takes(&Self::BY_PERCENT) || self.takes(&["reservoir"])).then_some(())?;
            seed = if self.takes(&[","]) { Some(self.number()?.parse().ok()?) } else { None };
            self.needs(")")?;
        }
        if self.takes(&["repeatable"]) {
            self.needs("(")?;
            seed = Some(self.number()?.parse().ok()?);
            self.needs(")")?;
        }
        Some((size, seed))
    }

    fn size(&mut self, is_percent: bool) -> Option<SampleSize> {
        let number = self.number()?;
        if self.takes(&["rows", "row"]) || !(self.takes(&["%", "percent"]) || is_percent) {
            return number.parse().ok().map(SampleSize::Rows);
        }
        number.parse().ok().filter(|percent| (0.0..=100.0).contains(percent)).map(SampleSize::Percent)
    }

    fn number(&mut self) -> Option<String> {
        let Token::Number(digits, _) = &self.0.split_off_first()?.token else { return None };
        Some(digits.replace('_', ""))
    }

    /// Whether the next token is one of these, in which case it is read.
    fn takes(&mut self, spellings: &[&str]) -> bool {
        let next = self.0.first().map(|token| token.token.to_string().to_lowercase());
        next.is_some_and(|next| spellings.contains(&next.as_str())) && self.0.split_off_first().is_some()
    }

    fn needs(&mut self, spelling: &str) -> Option<()> {
        self.takes(&[spelling]).then_some(())
    }
}
