//! Spellings that `sqlparser` would not read, put into words that it does.

use sqlparser::{
    keywords::Keyword as K,
    tokenizer::{Token, TokenWithSpan},
};

use crate::value::expr::dialect::Dialect;

pub(super) fn respell(tokens: &[TokenWithSpan], dialect: Dialect) -> Vec<TokenWithSpan> {
    let mut tokens = with_selects(tokens);
    match dialect {
        Dialect::Postgres => {
            lowercase_names(&mut tokens);
            tokens = without_system_schema(tokens);
            tokens = with_outputs_in_exists(tokens);
        }
        Dialect::MySql => respell_mysql(&mut tokens),
        Dialect::DuckDb | Dialect::Sqlite => {}
    }
    demote_keywords(&mut tokens);
    demote_names_after_commas(&mut tokens);
    spell_out_offsets(&mut tokens);
    limit_computed_fetches(&mut tokens);
    make_units_singular(&mut tokens);
    move_null_treatments(&mut tokens);
    mark_as_of_joins(&mut tokens);
    drop_found_rows(&mut tokens);
    complete_filters(&mut tokens);
    keep_equalities_in_arguments(&mut tokens);
    unescape_texts(&mut tokens);
    with_null_tests(tokens)
}

/// A query that starts with `FROM` and has no `SELECT` selects `*`.
fn with_selects(tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
    let mut respelled: Vec<TokenWithSpan> = Vec::new();
    // For each open parenthesis: whether `WITH` has begun a query there whose body is still to come.
    let mut awaits_body = vec![false];
    for (at, token) in tokens.iter().enumerate() {
        let is_first = at == 0 || tokens[at - 1].token == Token::LParen;
        let follows_set_operator =
            at > 0 && matches!(keyword(&tokens[at - 1].token), K::UNION | K::INTERSECT | K::EXCEPT | K::ALL);
        let level = awaits_body.len() - 1;
        match (&token.token, keyword(&token.token)) {
            (Token::LParen, _) => awaits_body.push(false),
            (Token::RParen, _) => awaits_body.truncate(level.max(1)),
            (_, K::WITH) if is_first => awaits_body[level] = true,
            (_, K::SELECT) => awaits_body[level] = false,
            (_, K::FROM) => {
                let starts_a_query =
                    std::mem::take(&mut awaits_body[level]) || is_first || follows_set_operator;
                if starts_a_query && !has_select(&tokens[at..]) {
                    let words = [Token::make_keyword("SELECT"), Token::Mul];
                    respelled.extend(words.map(|word| TokenWithSpan::new(word, token.span)));
                }
            }
            _ => {}
        }
        respelled.push(token.clone());
    }
    respelled
}

/// Whether the query that starts here has a `SELECT` of its own.
fn has_select(tokens: &[TokenWithSpan]) -> bool {
    let mut depth = 0;
    for token in tokens {
        match (&token.token, keyword(&token.token), depth) {
            (Token::RParen, _, 0) | (_, K::UNION | K::INTERSECT | K::EXCEPT, 0) => return false,
            (_, K::SELECT, 0) => return true,
            (Token::LParen, ..) => depth += 1,
            (Token::RParen, ..) => depth -= 1,
            _ => {}
        }
    }
    false
}

/// In PostgreSQL, `Name` means the column `name`, even if there is one `"Name"` too.
fn lowercase_names(tokens: &mut [TokenWithSpan]) {
    for TokenWithSpan { token, .. } in tokens {
        if let Token::Word(word) = token
            && word.quote_style.is_none()
        {
            word.value.make_ascii_lowercase();
        }
    }
}

/// Tools write `pg_catalog.lower(x)`, `OPERATOR(pg_catalog.~)` and `COLLATE pg_catalog.default`, so that no user's object stands in.
fn without_system_schema(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let is =
        |token: &TokenWithSpan, name: &str| matches!(&token.token, Token::Word(word) if word.value == name);
    let mut kept: Vec<TokenWithSpan> = Vec::new();
    for token in tokens {
        let len = kept.len();
        match (&kept[..], &token.token) {
            ([.., schema], Token::Period) if is(schema, "pg_catalog") => kept.truncate(len - 1),
            ([.., collate], _) if keyword(&collate.token) == K::COLLATE && is(&token, "default") => {
                kept.truncate(len - 1)
            }
            ([.., word, opening, operator], Token::RParen)
                if keyword(&word.token) == K::OPERATOR
                    && opening.token == Token::LParen
                    && !matches!(operator.token, Token::Word(_)) =>
            {
                kept.drain(len - 3..len - 1);
            }
            _ => kept.push(token),
        }
    }
    kept
}

/// In `EXISTS (SELECT FROM …)`, a query needs no output.
fn with_outputs_in_exists(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut kept: Vec<TokenWithSpan> = Vec::new();
    for token in tokens {
        if let [.., exists, _, select] = &kept[..]
            && [exists, select, &token].map(|own| keyword(&own.token)) == [K::EXISTS, K::SELECT, K::FROM]
        {
            kept.push(TokenWithSpan::new(Token::Number("1".to_owned(), false), token.span));
        }
        kept.push(token);
    }
    kept
}

/// Double quotes hold text there, and two operators are words.
fn respell_mysql(tokens: &mut [TokenWithSpan]) {
    for at in 1..tokens.len() {
        let follows_operand = match &tokens[at - 1].token {
            Token::Word(word) => !matches!(
                word.keyword,
                K::SELECT
                    | K::DISTINCT
                    | K::WHERE
                    | K::HAVING
                    | K::ON
                    | K::BY
                    | K::AS
                    | K::AND
                    | K::OR
                    | K::NOT
                    | K::CASE
                    | K::WHEN
                    | K::THEN
                    | K::ELSE
                    | K::BETWEEN
            ),
            other => matches!(other, Token::Number(..) | Token::RParen | Token::Placeholder(_)),
        };
        let token = &mut tokens[at].token;
        match (keyword(token), &mut *token) {
            (_, Token::DoubleQuotedString(text)) => *token = Token::SingleQuotedString(std::mem::take(text)),
            (K::DIV, _) if follows_operand => *token = Token::DuckIntDiv,
            (K::MOD, _) if follows_operand => *token = Token::Mod,
            _ => {}
        }
    }
}

/// Lets columns be called `top`, `trim` and `interval`, which the parser would always take for syntax.
fn demote_keywords(tokens: &mut [TokenWithSpan]) {
    for at in 0..tokens.len() {
        let next = tokens.get(at + 1).map(|next| &next.token);
        let has_argument =
            matches!(next, Some(Token::LParen | Token::Number(..) | Token::SingleQuotedString(_)));
        let may_be_a_type =
            at > 0 && (tokens[at - 1].token == Token::DoubleColon || keyword(&tokens[at - 1].token) == K::AS);
        if let Token::Word(word) = &mut tokens[at].token
            && !has_argument
            && !may_be_a_type
            && [K::TOP, K::TRIM, K::INTERVAL].contains(&word.keyword)
        {
            word.keyword = K::NoKeyword;
        }
    }
}

/// After a comma, the parser takes any word that may start a clause in some dialect for the end of the list.
fn demote_names_after_commas(tokens: &mut [TokenWithSpan]) {
    const NAMES_IN_DUCKDB: [K; 9] =
        [K::CLUSTER, K::VIEW, K::SORT, K::DISTRIBUTE, K::EXPLAIN, K::EXCLUDE, K::MINUS, K::SET, K::VALUES];
    for at in 1..tokens.len() {
        let is_listed = tokens[at - 1].token == Token::Comma;
        if let Token::Word(word) = &mut tokens[at].token
            && is_listed
            && NAMES_IN_DUCKDB.contains(&word.keyword)
        {
            word.keyword = K::NoKeyword;
        }
    }
}

/// `x ISNULL` is `x IS NULL`, and not `x` under an alias.
fn with_null_tests(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut respelled: Vec<TokenWithSpan> = Vec::new();
    for token in tokens {
        let is_a_name =
            respelled.last().is_none_or(|last| last.token == Token::Period || keyword(&last.token) == K::AS);
        match &token.token {
            Token::Word(word)
                if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("isnull") && !is_a_name =>
            {
                respelled.extend(
                    ["IS", "NULL"].map(|word| TokenWithSpan::new(Token::make_keyword(word), token.span)),
                );
            }
            _ => respelled.push(token),
        }
    }
    respelled
}

/// `LIMIT a, b` is `LIMIT b OFFSET a`.
fn spell_out_offsets(tokens: &mut [TokenWithSpan]) {
    for at in 0..tokens.len() {
        if let [limit, first, comma, second, ..] = &mut tokens[at..]
            && keyword(&limit.token) == K::LIMIT
            && comma.token == Token::Comma
            && matches!((&first.token, &second.token), (Token::Number(..), Token::Number(..)))
        {
            std::mem::swap(first, second);
            comma.token = Token::make_keyword("OFFSET");
        }
    }
}

/// `FETCH FIRST (n) ROWS ONLY` is `LIMIT (n)`.
fn limit_computed_fetches(tokens: &mut Vec<TokenWithSpan>) {
    for at in (0..tokens.len()).rev() {
        let [fetch, first, rest @ ..] = &tokens[at..] else { continue };
        if keyword(&fetch.token) != K::FETCH || !matches!(keyword(&first.token), K::FIRST | K::NEXT) {
            continue;
        }
        let is_ending = |pair: &[TokenWithSpan]| matches!(keyword(&pair[0].token), K::ROW | K::ROWS);
        if let Some(length) = rest.windows(2).position(is_ending)
            && rest[0].token == Token::LParen
            && keyword(&rest[length + 1].token) == K::ONLY
        {
            tokens.drain(at + 2 + length..at + 4 + length);
            tokens.remove(at + 1);
            tokens[at].token = Token::make_keyword("LIMIT");
        }
    }
}

/// The parser knows no plural of these units, and would take the `quarters` of `INTERVAL 1 quarters` for an alias.
fn make_units_singular(tokens: &mut [TokenWithSpan]) {
    const UNITS: [(&str, &str); 4] = [
        ("quarters", "QUARTER"),
        ("decades", "DECADE"),
        ("centuries", "CENTURY"),
        ("millennia", "MILLENNIUM"),
    ];
    for at in 0..tokens.len() {
        if keyword(&tokens[at].token) != K::INTERVAL {
            continue;
        }
        let mut depth = 0;
        let ends_the_amount = |token: &TokenWithSpan| {
            depth += i32::from(token.token == Token::LParen) - i32::from(token.token == Token::RParen);
            depth == 0 && token.token != Token::Minus
        };
        if let Some(last) = tokens[at + 1..].iter().position(ends_the_amount)
            && let Some(TokenWithSpan { token, .. }) = tokens.get_mut(at + last + 2)
            && let Some((_, unit)) =
                UNITS.iter().find(|(plural, _)| token.to_string().eq_ignore_ascii_case(plural))
        {
            *token = Token::make_keyword(unit);
        }
    }
}

/// `lag(x IGNORE NULLS)` is `lag(x) IGNORE NULLS`.
fn move_null_treatments(tokens: &mut [TokenWithSpan]) {
    for at in 0..tokens.len() {
        if let [treatment, nulls, end, ..] = &tokens[at..]
            && matches!(keyword(&treatment.token), K::IGNORE | K::RESPECT)
            && (keyword(&nulls.token), &end.token) == (K::NULLS, &Token::RParen)
        {
            tokens[at..at + 3].rotate_right(1);
        }
    }
}

/// The parser knows only another dialect's `ASOF JOIN`. It does note `GLOBAL` before any join, which here means nothing else.
fn mark_as_of_joins(tokens: &mut Vec<TokenWithSpan>) {
    let starts_join = |token: &TokenWithSpan| {
        matches!(
            keyword(&token.token),
            K::JOIN | K::INNER | K::LEFT | K::RIGHT | K::FULL | K::CROSS | K::SEMI | K::ANTI
        )
    };
    for at in (1..tokens.len().saturating_sub(1)).rev() {
        let is_a_name = tokens[at - 1].token == Token::Period
            || matches!(keyword(&tokens[at - 1].token), K::AS | K::FROM | K::JOIN);
        match keyword(&tokens[at].token) {
            _ if is_a_name || !tokens.get(at + 1).is_some_and(starts_join) => {}
            K::ASOF => tokens[at].token = Token::make_keyword("GLOBAL"),
            K::GLOBAL => drop(tokens.remove(at)),
            _ => {}
        }
    }
}

/// MySQL's `SQL_CALC_FOUND_ROWS` asks for a count beside the page, which an index has anyway.
fn drop_found_rows(tokens: &mut Vec<TokenWithSpan>) {
    tokens.dedup_by(|word, before| {
        matches!(keyword(&before.token), K::SELECT | K::DISTINCT | K::ALL)
            && word.token.to_string().eq_ignore_ascii_case("SQL_CALC_FOUND_ROWS")
    });
}

/// `FILTER (x)` is `FILTER (WHERE x)`.
fn complete_filters(tokens: &mut Vec<TokenWithSpan>) {
    for at in (0..tokens.len()).rev() {
        if let [end_of_call, filter, opening, first, ..] = &tokens[at..]
            && (&end_of_call.token, keyword(&filter.token), &opening.token)
                == (&Token::RParen, K::FILTER, &Token::LParen)
            && keyword(&first.token) != K::WHERE
        {
            tokens.insert(at + 3, TokenWithSpan::new(Token::make_keyword("WHERE"), opening.span));
        }
    }
}

/// The parser would take `if(x = 1, …)` for an argument that is named `x`. It reads `==` only as a comparison.
fn keep_equalities_in_arguments(tokens: &mut [TokenWithSpan]) {
    for at in 2..tokens.len() {
        if tokens[at].token == Token::Eq && matches!(tokens[at - 2].token, Token::LParen | Token::Comma) {
            tokens[at].token = Token::DoubleEq;
        }
    }
}

/// The tokenizer has already read the escapes of `E'…'`.
fn unescape_texts(tokens: &mut [TokenWithSpan]) {
    for TokenWithSpan { token, .. } in tokens {
        if let Token::EscapedStringLiteral(text) = token {
            *token = Token::SingleQuotedString(std::mem::take(text));
        }
    }
}

pub(super) fn keyword(token: &Token) -> K {
    if let Token::Word(word) = token { word.keyword } else { K::NoKeyword }
}
