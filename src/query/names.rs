//! What columns and expressions are called: in the output, in `ORDER BY`, and in messages.

use sqlparser::{
    dialect::DuckDbDialect,
    keywords::RESERVED_FOR_COLUMN_ALIAS,
    tokenizer::{Token, Tokenizer, Word},
};

use super::statement::{ColumnRef, Expression, Item, Select, Statement};
use crate::{
    base::text::{same_ignoring_case, unused_name},
    value::{Decimal, sum::Sum},
};

/// Names within one `SELECT`.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    pub statement: &'a Statement,
    pub select: &'a Select,
}

/// How a name is written: as it is, or quoted as SQL needs.
type Spell = fn(&str) -> String;

impl Names<'_> {
    /// As the user would write it in `ORDER BY`.
    pub(crate) fn sql(&self, expression: &Expression) -> String {
        self.text(expression, identifier)
    }

    /// As the name of a column.
    pub(crate) fn plain(&self, expression: &Expression) -> String {
        self.text(expression, str::to_owned)
    }

    fn text(&self, expression: &Expression, spell: Spell) -> String {
        let is_labelled = |column: ColumnRef| self.select.labels.contains_key(&column);
        match (expression.as_sum_of_leaves(), expression.as_leaf()) {
            (Some(sum), _) if sum.operands().all(is_labelled) => self.sum_text(&sum, spell),
            (_, Some(column)) if expression.written.text.is_none() => self.qualified(column, spell),
            _ => expression.text(),
        }
    }

    fn qualified(&self, column: ColumnRef, spell: Spell) -> String {
        let name = spell(self.statement.column_name(self.select, column));
        let table = match self.select.labels.get(&column) {
            Some(label) => label.table.as_deref(),
            None => self.select.sources.get(column.source).map(|source| source.alias.as_str()),
        };
        table
            .filter(|table| !table.is_empty())
            .map_or(name.clone(), |table| format!("{}.{name}", spell(table)))
    }

    /// The shortest name that means this column anywhere in the query.
    fn reference(&self, column: ColumnRef, spell: Spell) -> String {
        let shadows = |name: &str| {
            let others =
                self.select.outputs.iter().filter(|output| output.expression.as_leaf() != Some(column));
            others.filter_map(|output| output.alias.as_deref()).any(|alias| same_ignoring_case(alias, name))
        };
        match self.select.labels.get(&column).filter(|label| label.is_unambiguous) {
            Some(label) if self.statement.is_rule => label.name.clone(),
            Some(label) if !shadows(&label.name) => spell(&label.name),
            _ => self.qualified(column, spell),
        }
    }

    fn sum_text(&self, sum: &Sum<ColumnRef>, spell: Spell) -> String {
        let terms =
            sum.terms.iter().map(|&(coefficient, column)| (coefficient, Some(self.reference(column, spell))));
        let constant = (sum.constant != Decimal::ZERO).then_some((sum.constant, None));
        let mut text = String::new();
        for (number, name) in terms.chain(constant) {
            let signed = number.to_string();
            let magnitude = signed.trim_start_matches('-');
            text += match (text.is_empty(), number.units() < 0) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            text += &match name {
                Some(name) if magnitude == "1" => name,
                Some(name) => format!("{magnitude} * {name}"),
                None => magnitude.to_owned(),
            };
        }
        text
    }

    /// An output's alias, unless another output has it too.
    pub(crate) fn unique_alias<'o>(&self, output: &'o Item) -> Option<&'o str> {
        let aliases = || self.select.outputs.iter().filter_map(|other| other.alias.as_deref());
        let is_unique =
            |alias: &&str| aliases().filter(|other| same_ignoring_case(other, alias)).count() == 1;
        output.alias.as_deref().filter(is_unique)
    }

    /// An output's alias or column name, which others may have too.
    pub(super) fn own_name(&self, output: &Item) -> String {
        self.given_name(output).unwrap_or_else(|| self.plain(&output.expression))
    }

    fn given_name(&self, output: &Item) -> Option<String> {
        let label = output.expression.as_named_column().and_then(|column| self.select.labels.get(&column));
        output.alias.as_ref().or(label.map(|label| &label.name)).cloned()
    }

    /// What PostgreSQL calls the outputs.
    pub(super) fn headings(&self) -> Vec<String> {
        let heading = |output| self.given_name(output).unwrap_or_else(|| "?column?".to_owned());
        self.select.outputs.iter().map(heading).collect()
    }

    /// The outputs' own names, qualified where they collide and numbered where they still do.
    fn output_names(&self) -> Vec<String> {
        let same = if self.statement.is_rule { |a: &str, b: &str| a == b } else { same_ignoring_case };
        let outputs = &self.select.outputs;
        let own_names: Vec<String> = outputs.iter().map(|output| self.own_name(output)).collect();
        let mut names: Vec<String> = Vec::new();
        for (output, name) in outputs.iter().zip(&own_names) {
            let mut others = outputs.iter().zip(&own_names);
            let collides =
                others.any(|(other, its)| same(name, its) && other.expression != output.expression);
            let name = match output
                .expression
                .as_named_column()
                .filter(|column| self.select.labels.contains_key(column))
            {
                Some(column) if collides && output.alias.is_none() => self.qualified(column, str::to_owned),
                _ => name.clone(),
            };
            names.push(unused_name(&name, |name| names.iter().any(|taken| same(taken, name))));
        }
        names
    }
}

pub(super) fn name_outputs(statement: &Statement, select: &mut Select) {
    let names = Names { statement, select }.output_names();
    select.outputs.iter_mut().zip(names).for_each(|(output, name)| output.name = name);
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
