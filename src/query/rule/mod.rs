//! Rules, as in the paper: `Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, z DESC`.

mod tokens;

use std::collections::BTreeMap;

use tokens::{Token, Tokens};

use super::{
    Headers, TableName,
    dependency::WrittenFd,
    names::name_outputs,
    statement::{ColumnRef, Dependency, Expression, Item, Label, Select, SortKey, Source, Statement},
};
use crate::{
    base::{
        error::{Result, place::Place},
        text::{counted, find_name, quoted, same_ignoring_case, suggestion},
        work::limits,
    },
    value::{
        Decimal, Direction, Value,
        expr::{Comparison, Written},
        numeral::{Numeral, parse_boolean},
        sum::Sum,
    },
};

/// Whether the text opens as a rule does, with a name and a parenthesis.
pub(super) fn starts(text: &str) -> bool {
    let mut tokens = Tokens::new(text);
    let is_sql = |word: &str| {
        ["select", "from", "values", "explain"].iter().any(|keyword| word.eq_ignore_ascii_case(keyword))
    };
    matches!(tokens.advance(), Token::Word(word) if !is_sql(word))
        && (tokens.accept("(") || tokens.accept(":-"))
}

pub(super) fn parse(text: &str, fds: &[WrittenFd], headers: Option<&mut dyn Headers>) -> Result<Statement> {
    let mut parser = Parser {
        text,
        tokens: Tokens::new(text),
        headers,
        statement: Statement { text: text.into(), is_rule: true, ..Statement::default() },
        select: Select { is_distinct: true, ..Select::default() },
        occurrences: BTreeMap::new(),
    };
    parser.rule()?;
    for fd in fds {
        parser.bind_fd(fd)?;
    }
    limits::QUERY_COLUMNS.check(parser.select.outputs.len())?;
    name_outputs(&parser.statement, &mut parser.select);
    Ok(Statement { root: parser.select, ..parser.statement })
}

struct Parser<'a, 'h> {
    text: &'a str,
    tokens: Tokens<'a>,
    headers: Option<&'h mut dyn Headers>,
    statement: Statement,
    select: Select,
    occurrences: BTreeMap<&'a str, Vec<ColumnRef>>,
}

fn placed(expression: Expression, place: Place) -> Expression {
    expression.written_as(Written { text: None, place })
}

impl<'a> Parser<'a, '_> {
    fn rule(&mut self) -> Result<()> {
        self.tokens.advance();
        // As in the paper, `Q :- …` selects every variable.
        let head = if self.tokens.accept("(") { Some(self.arguments(Self::variable_name)?) } else { None };
        self.tokens.expect(":-")?;
        self.atom()?;
        while self.tokens.accept(",") {
            self.atom()?;
        }
        let columns = match head {
            Some(head) => head
                .into_iter()
                .map(|(name, place)| Ok((self.column(name, place)?, place)))
                .collect::<Result<Vec<_>>>()?,
            None => self.select.labels.keys().map(|&column| (column, Place::default())).collect(),
        };
        let output = |(column, place)| Item::unnamed(placed(Expression::leaf(column), place));
        self.select.outputs = columns.into_iter().map(output).collect();
        if self.tokens.accept("order") {
            self.tokens.expect("by")?;
            self.key()?;
            while self.tokens.accept(",") {
                self.key()?;
            }
        }
        let place = self.tokens.place();
        if self.tokens.accept("limit") {
            return Err(self.tokens.error(
                place,
                "LIMIT is not supported; `joindex get` reads any page, and `joindex top` the first answers",
            ));
        }
        let _ = self.tokens.accept(".") || self.tokens.accept(";");
        if self.tokens.next == Token::End {
            Ok(())
        } else {
            Err(self.tokens.unexpected("\",\", ORDER BY or the end of the rule"))
        }
    }

    /// What follows an opening parenthesis.
    fn arguments<T>(&mut self, mut argument: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut arguments = Vec::new();
        while !self.tokens.accept(")") {
            if !arguments.is_empty() && !self.tokens.accept(",") {
                return Err(self.tokens.unexpected("\",\" or \")\""));
            }
            arguments.push(argument(self)?);
        }
        Ok(arguments)
    }

    fn variable_name(&mut self) -> Result<(&'a str, Place)> {
        let Token::Word(name) = self.tokens.next else { return Err(self.tokens.unexpected("a variable")) };
        let place = self.tokens.place();
        self.tokens.advance();
        Ok((name, place))
    }

    fn column(&self, name: &str, place: Place) -> Result<ColumnRef> {
        self.occurrences
            .get(name)
            .map(|columns| columns[0])
            .ok_or_else(|| self.tokens.error(place, self.unknown_variable(name)))
    }

    fn unknown_variable(&self, name: &str) -> String {
        let known: Vec<&str> = self.occurrences.keys().copied().collect();
        format!("no atom has a variable {}{}", quoted(name), suggestion(name, &known))
    }

    fn atom(&mut self) -> Result<()> {
        let source = self.select.sources.len();
        limits::ATOMS.check(source + 1)?;
        let place = self.tokens.place();
        let (alias, is_quoted) = match &self.tokens.next {
            Token::Word(name) => ((*name).to_owned(), false),
            Token::Quoted(name) => (name.clone(), true),
            _ => return Err(self.tokens.unexpected("an atom such as R(x, y)")),
        };
        self.tokens.advance();
        self.tokens.expect("(")?;
        let mut arity = 0;
        self.arguments(|parser| {
            parser.argument(ColumnRef { source, column: arity })?;
            arity += 1;
            Ok(())
        })?;
        let (table, columns) = match &mut self.headers {
            Some(headers) => headers
                .table(TableName { schema: None, text: &alias, quoted: is_quoted })
                .map_err(|error| place.locate(self.text, &error))?,
            None => {
                let earlier = self.select.sources.iter().position(|other| {
                    same_ignoring_case(&other.alias, &alias)
                        && self.statement.tables[other.table].columns.len() == arity + 1
                });
                (earlier.unwrap_or(source), vec![String::new(); arity])
            }
        };
        let fewest = self.headers.as_ref().map_or(arity, |headers| headers.struct_fields(table).start);
        if !(fewest..=columns.len()).contains(&arity) {
            let has = counted(columns.len() as u128, "column");
            let names = quoted(&columns.join(", "));
            let message = format!(
                "{} has {has} ({names}), but the atom gives {arity}; write _ for one that does not matter",
                quoted(&alias)
            );
            return Err(self.tokens.error(place, message));
        }
        let index = self.headers.as_ref().and_then(|headers| headers.index(table));
        self.select.sources.push(Source::new(self.statement.add_named(table, columns, index)?, alias));
        Ok(())
    }

    /// Binds a variable to the column, or requires it to equal a constant.
    fn argument(&mut self, column: ColumnRef) -> Result<()> {
        let place = self.tokens.place();
        let token = self.tokens.next.clone();
        let constant = match &token {
            Token::Quoted(text) => Value::Text(text),
            Token::Word(word) if word.eq_ignore_ascii_case("null") => Value::Null,
            Token::Word(word) => match parse_boolean(word) {
                Some(boolean) => Value::Boolean(boolean),
                None => {
                    self.bind_variable(word, column, place);
                    self.tokens.advance();
                    return Ok(());
                }
            },
            _ => {
                let sign = if self.tokens.accept("-") { "-" } else { "" };
                let digits = if let Token::Number(digits) = self.tokens.next { digits } else { "" };
                let number = Numeral::parse(&format!("{sign}{digits}")).map(|numeral| numeral.value());
                number.ok_or_else(|| self.tokens.unexpected("a variable, a constant or _"))?
            }
        };
        self.tokens.advance();
        self.require_equal(column, Expression::constant(constant), place);
        Ok(())
    }

    fn require_equal(&mut self, column: ColumnRef, other: Expression, place: Place) {
        self.select
            .conditions
            .push(placed(Expression::leaf(column).compared(Comparison::Equal, other), place));
    }

    fn bind_variable(&mut self, name: &'a str, column: ColumnRef, place: Place) {
        if name == "_" {
            return;
        }
        let occurrences = self.occurrences.entry(name).or_default();
        occurrences.push(column);
        match occurrences[0] {
            first if first != column => self.require_equal(first, Expression::leaf(column), place),
            _ => {
                self.select
                    .labels
                    .insert(column, Label { table: None, name: name.to_owned(), is_unambiguous: true });
            }
        }
    }

    fn key(&mut self) -> Result<()> {
        let place = self.tokens.place();
        let sum = self.sum(0)?;
        if sum.terms.is_empty() {
            return Err(self.tokens.error(place, "a key needs a variable"));
        }
        let descending = !self.tokens.accept("asc") && self.tokens.accept("desc");
        let mut nulls_first = false;
        if self.tokens.accept("nulls") {
            nulls_first = self.tokens.accept("first");
            if !nulls_first && !self.tokens.accept("last") {
                return Err(self.tokens.unexpected("FIRST or LAST"));
            }
        }
        let expression = placed(Expression::of_sum(&sum), place);
        self.select.keys.push(SortKey { expression, direction: Direction { descending, nulls_first } });
        Ok(())
    }

    fn sum(&mut self, depth: usize) -> Result<Sum<ColumnRef>> {
        limits::NESTING.check(depth)?;
        let mut sum = self.product(depth)?;
        // The sign is read as part of the next product.
        while matches!(self.tokens.next, Token::Symbol("+" | "-")) {
            let place = self.tokens.place();
            sum = sum.plus(self.product(depth)?).map_err(|why| self.tokens.error(place, why))?;
            limits::QUERY_OPERATORS.check(sum.terms.len())?;
        }
        Ok(sum)
    }

    fn product(&mut self, depth: usize) -> Result<Sum<ColumnRef>> {
        let mut product = Sum::constant(Decimal::ONE);
        loop {
            let place = self.tokens.place();
            let sign = if self.tokens.accept("+") {
                Some(Decimal::ONE)
            } else {
                self.tokens.accept("-").then_some(Decimal::MINUS_ONE)
            };
            let factor = match sign {
                Some(sign) => Sum::constant(sign),
                None => self.factor(depth)?,
            };
            product = product.times(factor).map_err(|why| self.tokens.error(place, why))?;
            if sign.is_none() && !self.tokens.accept("*") {
                return Ok(product);
            }
        }
    }

    fn factor(&mut self, depth: usize) -> Result<Sum<ColumnRef>> {
        if self.tokens.accept("(") {
            let inner = self.sum(depth + 1)?;
            return self.tokens.expect(")").map(|()| inner);
        }
        if let Token::Number(digits) = self.tokens.next {
            let number = Numeral::parse(digits).and_then(|numeral| numeral.decimal());
            let number = number.ok_or_else(|| self.tokens.unexpected("a number of at most 38 digits"))?;
            self.tokens.advance();
            return Ok(Sum::constant(number));
        }
        let (name, place) = self.variable_name()?;
        Ok(Sum::of(self.column(name, place)?))
    }

    fn bind_fd(&mut self, fd: &WrittenFd) -> Result<()> {
        let aliases: Vec<&str> = self.select.sources.iter().map(|source| source.alias.as_str()).collect();
        let atoms = find_name(&fd.table, &aliases);
        if atoms.is_empty() {
            return Err(fd.error(format!(
                "the rule has no atom of {}{}",
                quoted(&fd.table),
                suggestion(&fd.table, &aliases)
            )));
        }
        if let Some(unknown) =
            fd.from.iter().chain(&fd.to).find(|name| !self.occurrences.contains_key(name.as_str()))
        {
            return Err(fd.error(self.unknown_variable(unknown)));
        }
        let columns_in = |atom: usize, names: &[String]| -> Option<Vec<usize>> {
            names
                .iter()
                .map(|name| {
                    Some(self.occurrences[name.as_str()].iter().find(|column| column.source == atom)?.column)
                })
                .collect()
        };
        let holder = atoms
            .into_iter()
            .find_map(|atom| Some((atom, columns_in(atom, &fd.from)?, columns_in(atom, &fd.to)?)));
        let (atom, from, to) = holder
            .ok_or_else(|| fd.error(format!("no atom of {} holds all these variables", quoted(&fd.table))))?;
        self.select.sources[atom].fds.extend(to.into_iter().map(|to| Dependency {
            from: from.clone(),
            to,
            types: Vec::new(),
        }));
        Ok(())
    }
}
