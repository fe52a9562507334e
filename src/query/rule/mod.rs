//! Rules, as in the paper: `Q(x, y, z) :- R(x, y), S(y, z) ORDER BY x, z DESC`.

mod tokens;

use std::collections::BTreeMap;

use tokens::{Token, Tokens};

use super::{
    Atom, ColumnRef, Headers, Place, TableName,
    dependency::WrittenFd,
    draft::{Draft, DraftOutput, Expression},
    filter::{Comparison, Filter, Literal, Operand, Predicate},
};
use crate::{
    Result, limits,
    text::{counted, find_name, quoted, same_ignoring_case, suggestion},
    value::{
        Decimal, Direction, Value,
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

pub(super) fn parse(text: &str, fds: &[WrittenFd], headers: Option<&mut dyn Headers>) -> Result<Draft> {
    let draft = Draft { is_rule: true, distinct: true, ..Draft::default() };
    let mut parser = Parser { text, tokens: Tokens::new(text), headers, draft, occurrences: BTreeMap::new() };
    parser.rule()?;
    for fd in fds {
        parser.bind_fd(fd)?;
    }
    Ok(parser.draft)
}

struct Parser<'a, 'h> {
    text: &'a str,
    tokens: Tokens<'a>,
    headers: Option<&'h mut dyn Headers>,
    draft: Draft,
    occurrences: BTreeMap<&'a str, Vec<ColumnRef>>,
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
            None => self.draft.short_names.keys().map(|&column| (column, Place::default())).collect(),
        };
        let outputs = columns.into_iter().map(|(column, place)| DraftOutput {
            alias: None,
            expression: Sum::of(column),
            place,
        });
        self.draft.outputs = outputs.collect();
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
        let atom = self.draft.atoms.len();
        limits::ATOMS.check(atom + 1)?;
        let place = self.tokens.place();
        let (alias, is_quoted) = match &self.tokens.next {
            Token::Word(name) => ((*name).to_owned(), false),
            Token::Quoted(name) => (name.clone(), true),
            _ => return Err(self.tokens.unexpected("an atom such as R(x, y)")),
        };
        self.tokens.advance();
        self.tokens.expect("(")?;
        let (mut arity, mut filters) = (0, Vec::new());
        self.arguments(|parser| {
            filters.extend(parser.argument(ColumnRef { atom, column: arity })?);
            arity += 1;
            Ok(())
        })?;
        let (table, columns) = match &mut self.headers {
            Some(headers) => headers
                .table(TableName { text: &alias, quoted: is_quoted })
                .map_err(|error| place.locate(self.text, &error))?,
            None => {
                let earlier =
                    self.draft.atoms.iter().position(|other| same_ignoring_case(&other.alias, &alias));
                (earlier.unwrap_or(atom), vec![String::new(); arity])
            }
        };
        if columns.len() != arity {
            let (has, names) = (counted(columns.len() as u128, "column"), quoted(&columns.join(", ")));
            let message = format!(
                "{} has {has} ({names}), but the atom gives {arity}; write _ for one that does not matter",
                quoted(&alias)
            );
            return Err(self.tokens.error(place, message));
        }
        self.draft.atoms.push(Atom { table, alias, columns, bindings: Vec::new(), filters });
        Ok(())
    }

    /// Binds a variable to the column, or returns the filter that a constant stands for.
    fn argument(&mut self, column: ColumnRef) -> Result<Option<Filter>> {
        let place = self.tokens.place();
        let literal = match self.tokens.next.clone() {
            Token::Quoted(text) => Literal::Text(text),
            Token::Word(word) if word.eq_ignore_ascii_case("null") => Literal::Typed(Value::Null),
            Token::Word(word) => match parse_boolean(word) {
                Some(boolean) => Literal::Typed(Value::Boolean(boolean)),
                None => {
                    self.bind_variable(word, column);
                    self.tokens.advance();
                    return Ok(None);
                }
            },
            _ => {
                let sign = if self.tokens.accept("-") { "-" } else { "" };
                let digits = if let Token::Number(digits) = self.tokens.next { digits } else { "" };
                let number = Numeral::parse(&format!("{sign}{digits}")).map(|numeral| numeral.value());
                Literal::Typed(number.ok_or_else(|| self.tokens.unexpected("a variable, a constant or _"))?)
            }
        };
        self.tokens.advance();
        let predicate =
            Predicate::Compare(Operand::Column(column.column), Comparison::Equal, Operand::Literal(literal));
        Ok(Some(Filter { predicate, place }))
    }

    fn bind_variable(&mut self, name: &'a str, column: ColumnRef) {
        if name == "_" {
            return;
        }
        let occurrences = self.occurrences.entry(name).or_default();
        match occurrences.first() {
            Some(&first) => self.draft.equalities.push((first, column)),
            None => drop(self.draft.short_names.insert(column, name.to_owned())),
        }
        occurrences.push(column);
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
        self.draft.keys.push((sum, Direction { descending, nulls_first }, place));
        Ok(())
    }

    fn sum(&mut self, depth: usize) -> Result<Expression> {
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

    fn product(&mut self, depth: usize) -> Result<Expression> {
        let mut product = Sum::constant(Decimal::ONE);
        loop {
            let place = self.tokens.place();
            let (factor, is_sign) = match () {
                () if self.tokens.accept("+") => (Sum::constant(Decimal::ONE), true),
                () if self.tokens.accept("-") => (Sum::constant(Decimal::MINUS_ONE), true),
                () => (self.factor(depth)?, false),
            };
            product = product.times(factor).map_err(|why| self.tokens.error(place, why))?;
            if !is_sign && !self.tokens.accept("*") {
                return Ok(product);
            }
        }
    }

    fn factor(&mut self, depth: usize) -> Result<Expression> {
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
        let aliases: Vec<&str> = self.draft.atoms.iter().map(|atom| atom.alias.as_str()).collect();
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
        let columns_in = |atom: usize, names: &[String]| -> Option<Vec<ColumnRef>> {
            names
                .iter()
                .map(|name| {
                    self.occurrences[name.as_str()].iter().copied().find(|column| column.atom == atom)
                })
                .collect()
        };
        let holder = atoms
            .into_iter()
            .find_map(|atom| Some((atom, columns_in(atom, &fd.from)?, columns_in(atom, &fd.to)?)));
        let (atom, from, to) = holder
            .ok_or_else(|| fd.error(format!("no atom of {} holds all these variables", quoted(&fd.table))))?;
        self.draft.fds.extend(to.into_iter().map(|to| (atom, from.clone(), to)));
        Ok(())
    }
}
