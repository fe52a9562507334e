//! Looking up the names that `FROM` and `SELECT` bring into scope.

use std::collections::HashMap;

use sqlparser::ast::Ident;

use super::{Binder, grouping::Grouping, is_schema, windowing::Windowing};
use crate::{
    base::{
        error::Result,
        text::{find_name, listed, quoted, suggestion},
    },
    query::statement::{Expression, Label, Select},
    value::expr::dialect::Dialect,
};

/// One `SELECT` as far as it is bound, and the names that it can use.
#[derive(Default)]
pub(super) struct Frame {
    pub select: Select,
    pub columns: Vec<Visible>,
    /// The aliases of the tables in `FROM`.
    pub tables: Vec<String>,
    pub outlook: Outlook,
    pub grouping: Grouping,
    pub windowing: Windowing,
}

/// What a `SELECT` may read of the queries around it.
#[derive(Default)]
pub(super) enum Outlook {
    /// That of a `WITH`, which may be read from anywhere.
    #[default]
    Nothing,
    /// It has parameters of its own, which stand for these values.
    Parameters(Vec<Expression>),
    /// It has the parameters of the frame that it lies in, as a branch of a union does.
    Shared,
}

/// A column that has a name.
#[derive(Clone)]
pub(super) struct Visible {
    /// An index into [`Frame::tables`].
    pub table: usize,
    pub name: String,
    pub expression: Expression,
    pub reach: Reach,
}

/// How a column can be named.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// By `*`, and by its name.
    Plain,
    /// Only with its table, for `USING` has merged it with another.
    Qualified,
    /// By `*` and by its name, but not with a table: it is the `USING` column of a right or full join.
    Merged,
    /// Only by its name, as `rowid` is.
    Pseudo,
}

impl Frame {
    pub(super) fn plain_columns(&self, among: std::ops::Range<usize>) -> Vec<usize> {
        among.filter(|&at| matches!(self.columns[at].reach, Reach::Plain | Reach::Merged)).collect()
    }

    fn unqualified(&self) -> Vec<usize> {
        (0..self.columns.len()).filter(|&at| self.columns[at].reach != Reach::Qualified).collect()
    }

    pub(super) fn columns_of(&self, table: usize) -> Vec<usize> {
        (0..self.columns.len())
            .filter(|&at| self.columns[at].table == table && self.columns[at].reach != Reach::Merged)
            .collect()
    }

    /// Letter case tells apart the columns of one table only: across tables, it leaves a name ambiguous.
    pub(super) fn columns_called(&self, name: &str, among: &[usize]) -> Vec<usize> {
        let in_one_table = |columns: &[usize]| -> Vec<usize> {
            let names: Vec<&str> = columns.iter().map(|&at| self.columns[at].name.as_str()).collect();
            find_name(name, &names).into_iter().map(|at| columns[at]).collect()
        };
        let tables = among.chunk_by(|&a, &b| self.columns[a].table == self.columns[b].table);
        let mut called: Vec<usize> = tables.flat_map(in_one_table).collect();
        let is_real = |&at: &usize| self.columns[at].reach != Reach::Pseudo;
        if called.iter().any(is_real) {
            called.retain(is_real);
        }
        called
    }

    pub(super) fn find_column(&self, name: &str, among: &[usize]) -> Result<usize, String> {
        match self.columns_called(name, among)[..] {
            [column] => Ok(column),
            [] => {
                let real =
                    among.iter().map(|&at| &self.columns[at]).filter(|column| column.reach != Reach::Pseudo);
                let mut known: Vec<&str> = real.map(|column| column.name.as_str()).collect();
                known.dedup();
                Err(format!("there is no column {}{}", quoted(name), suggestion(name, &known)))
            }
            ref several => {
                let qualified = |&at: &usize| {
                    format!("{}.{}", self.tables[self.columns[at].table], self.columns[at].name)
                };
                let choices: Vec<String> = several.iter().map(qualified).collect();
                Err(format!("{} is ambiguous between {}", quoted(name), listed(&choices)))
            }
        }
    }

    pub(super) fn find_table(&self, alias: &str) -> Result<usize, String> {
        let problem =
            || format!("the query has no table {}{}", quoted(alias), suggestion(alias, &self.tables));
        find_name(alias, &self.tables).first().copied().ok_or_else(problem)
    }

    /// The last output that has this alias.
    pub(super) fn aliased(&self, name: &str) -> Option<&Expression> {
        let outputs = &self.select.outputs;
        let aliases: Vec<&str> = outputs.iter().map(|output| output.alias.as_deref().unwrap_or("")).collect();
        find_name(name, &aliases).last().map(|&at| &outputs[at].expression)
    }

    pub(super) fn has_column(&self, name: &str) -> bool {
        !self.columns_called(name, &self.unqualified()).is_empty()
    }

    /// Whether a name is this frame's to resolve, rather than an outer one's.
    fn knows(&self, table: Option<&str>, name: &str) -> bool {
        match table {
            Some(alias) => self.find_table(alias).is_ok(),
            None => self.has_column(name) || self.aliased(name).is_some(),
        }
    }

    /// A column, or else the alias of an earlier output.
    fn resolve(&self, table: Option<&str>, name: &str) -> Result<Expression, String> {
        let among = match table {
            Some(alias) => self.columns_of(self.find_table(alias)?),
            None => match self.aliased(name) {
                Some(aliased) if !self.has_column(name) => return Ok(aliased.clone()),
                _ => self.unqualified(),
            },
        };
        self.find_column(name, &among).map(|at| self.columns[at].expression.clone())
    }

    /// Records the names of the columns, once `FROM` is bound.
    pub(super) fn label_columns(&mut self) {
        let mut uses: HashMap<String, usize> = HashMap::new();
        for at in self.unqualified() {
            *uses.entry(self.columns[at].name.to_lowercase()).or_default() += 1;
        }
        for visible in &self.columns {
            let Some(column) = visible.expression.as_named_column() else { continue };
            let is_unambiguous = visible.reach != Reach::Qualified && uses[&visible.name.to_lowercase()] == 1;
            let table = (visible.reach != Reach::Merged).then(|| self.tables[visible.table].clone());
            self.select.labels.entry(column).or_insert(Label {
                table,
                name: visible.name.clone(),
                is_unambiguous,
            });
        }
    }
}

impl Binder<'_> {
    /// A column with its table, or a field of a struct column with or without.
    pub(super) fn dotted_name(&mut self, names: &[Ident]) -> Result<Expression> {
        let joined = |names: &[Ident]| Ident {
            value: names.iter().map(|name| name.value.as_str()).collect::<Vec<_>>().join("."),
            ..names[0].clone()
        };
        let frames = || self.outer_frames.iter().chain([&self.frame]);
        if let [schema, table, _, ..] = names
            && is_schema(schema)
            && frames().all(|frame| frame.find_table(&schema.value).is_err())
        {
            return self.column(Some(table), &joined(&names[2..]));
        }
        let whole = joined(names);
        if frames().all(|frame| frame.find_table(&names[0].value).is_err())
            && frames().any(|frame| frame.has_column(&whole.value))
        {
            return self.column(None, &whole);
        }
        self.column(Some(&names[0]), &joined(&names[1..]))
    }

    pub(super) fn column(&mut self, table: Option<&Ident>, name: &Ident) -> Result<Expression> {
        let alias = table.map(|table| table.value.as_str());
        let levels_out = self.outer_frames.iter().rev().position(|frame| frame.knows(alias, &name.value));
        // In PostgreSQL, an outer query's column comes before an alias.
        let is_own = match alias {
            None if self.dialect == Dialect::Postgres => self.frame.has_column(&name.value),
            _ => self.frame.knows(alias, &name.value),
        };
        if let Some(levels_out) = levels_out
            && !is_own
        {
            let level = self.outer_frames.len() - 1 - levels_out;
            let found = self.outer_frames[level]
                .resolve(alias, &name.value)
                .map_err(|problem| self.error_at_name(name, problem))?;
            let passed_in = self.outer_frames[level + 1..].iter_mut().chain([&mut self.frame]).try_fold(
                found,
                |value, frame| match &mut frame.outlook {
                    Outlook::Nothing => None,
                    Outlook::Parameters(parameters) => Some(Expression::parameter(parameters, value)),
                    Outlook::Shared => Some(value),
                },
            );
            return Ok(passed_in.unwrap_or_else(|| {
                let message =
                    "reading an outer query from within WITH is not supported; put the subquery in FROM";
                self.refuse(table.unwrap_or(name).span.start.into(), message);
                Expression::null()
            }));
        }
        match self.frame.resolve(alias, &name.value) {
            Ok(expression) => expression.check_size().map(|()| expression),
            // The name may belong to something that was refused.
            Err(_) if !self.refusals.is_empty() => Ok(Expression::null()),
            Err(problem) => {
                let may_be_text =
                    table.is_none() && name.quote_style.is_some() && problem.starts_with("there is no");
                let advice = if may_be_text { " (text goes in single quotes)" } else { "" };
                let unknown_table = table.filter(|table| self.frame.find_table(&table.value).is_err());
                Err(self.error_at_name(unknown_table.unwrap_or(name), format!("{problem}{advice}")))
            }
        }
    }
}
