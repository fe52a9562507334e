//! SQL: `sqlparser` reads the text, and this module binds its names and refuses what is not supported.

mod condition;
mod expression;
mod from;
mod syntax;
mod unsupported;

use std::fmt;

use sqlparser::ast::{
    self, Distinct, Expr, Ident, OrderByKind, OrderByOptions, OrderBySort, SelectItem,
    SelectItemQualifiedWildcardKind, Spanned,
};
pub(super) use syntax::identifier;

use super::{
    ColumnRef, Headers, Place,
    dependency::WrittenFd,
    draft::{Draft, DraftOutput, Expression},
};
use crate::{
    Error, Result, limits,
    text::{counted, find_name, quoted},
    value::{Direction, sum::Sum},
};

/// `sqlparser` builds, prints and drops a chain of operators by recursion.
const STACK_BYTES: usize = 256 << 20;

pub(super) fn parse(text: &str, fds: &[WrittenFd], headers: &mut dyn Headers) -> Result<Draft> {
    let work = || {
        let (statement, tokens) = syntax::parse(text)?;
        let mut binder = Binder { text, tokens, headers, draft: Draft::default(), visible: Vec::new() };
        binder.query(&statement)?;
        fds.iter().try_for_each(|fd| binder.bind_fd(fd))?;
        Ok(binder.finish())
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread = thread
            .map_err(|cause| Error::refused(format!("cannot start a thread for the query: {cause}")))?;
        thread.join().unwrap_or_else(|_| Err(Error::query("the SQL parser cannot read this query")))
    })
}

struct Binder<'a> {
    text: &'a str,
    tokens: syntax::Tokens,
    headers: &'a mut dyn Headers,
    draft: Draft,
    /// The columns of `*`, which are also those that a name without a table can mean.
    visible: Vec<ColumnRef>,
}

impl Binder<'_> {
    fn query(&mut self, query: &ast::Query) -> Result<()> {
        let select = self.plain_select(query)?;
        self.draft.distinct = matches!(select.distinct, Some(Distinct::Distinct));
        select.from.iter().try_for_each(|tables| self.joined_tables(tables))?;
        select.projection.iter().try_for_each(|item| self.select_item(item))?;
        if self.draft.outputs.is_empty() {
            return Err(self.error(select, "SELECT needs at least one column"));
        }
        if let Some(condition) = &select.selection {
            self.condition(condition)?;
        }
        match query.order_by.as_ref().map(|order| &order.kind) {
            Some(OrderByKind::Expressions(keys)) => keys.iter().try_for_each(|key| {
                let expression = self.key(&key.expr)?;
                self.order_by(expression, &key.options, place_of(&key.expr))
            }),
            Some(OrderByKind::All(options)) => (0..self.draft.outputs.len()).try_for_each(|at| {
                self.order_by(self.draft.outputs[at].expression.clone(), options, Place::default())
            }),
            None => Ok(()),
        }
    }

    fn select_item(&mut self, item: &SelectItem) -> Result<()> {
        let (expr, alias) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, None),
            SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias.value.clone())),
            SelectItem::Wildcard(options) => {
                self.refuse_wildcard_options(options)?;
                return self.select_columns(self.visible.clone(), place_of(item));
            }
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                self.refuse_wildcard_options(options)?;
                let atom = self.atom_named(self.single_name(table)?)?;
                return self.select_columns(self.columns_of(atom), place_of(item));
            }
            _ => return Err(self.unsupported(item, "this kind of select item")),
        };
        let expression = self.column_or_sum(expr)?;
        self.draft.outputs.push(DraftOutput { alias, expression, place: place_of(expr) });
        limits::QUERY_COLUMNS.check(self.draft.outputs.len())
    }

    fn select_columns(&mut self, columns: Vec<ColumnRef>, place: Place) -> Result<()> {
        let outputs =
            columns.into_iter().map(|column| DraftOutput { alias: None, expression: Sum::of(column), place });
        self.draft.outputs.extend(outputs);
        limits::QUERY_COLUMNS.check(self.draft.outputs.len())
    }

    /// In `ORDER BY`, an ordinal or the name of an output comes before the tables' columns.
    fn key(&self, expr: &Expr) -> Result<Expression> {
        let outputs = &self.draft.outputs;
        match expression::unparenthesized(expr) {
            Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
                let output =
                    digits.parse::<usize>().ok().and_then(|ordinal| outputs.get(ordinal.checked_sub(1)?));
                let problem = || {
                    format!(
                        "there is no column {digits}: the query selects {}",
                        counted(outputs.len() as u128, "column")
                    )
                };
                Ok(output.ok_or_else(|| self.error(expr, problem()))?.expression.clone())
            }
            Expr::Identifier(name) => match self.aliased(name).or_else(|| self.only_output_called(name)) {
                Some(expression) => Ok(expression),
                None => self.column_or_sum(expr),
            },
            _ => self.column_or_sum(expr),
        }
    }

    fn aliased(&self, name: &Ident) -> Option<Expression> {
        let aliases: Vec<&str> =
            self.draft.outputs.iter().map(|output| output.alias.as_deref().unwrap_or("")).collect();
        find_name(&name.value, &aliases).last().map(|&at| self.draft.outputs[at].expression.clone())
    }

    fn only_output_called(&self, name: &Ident) -> Option<Expression> {
        let unaliased = self.draft.outputs.iter().filter(|output| output.alias.is_none());
        let columns: Vec<ColumnRef> =
            unaliased.filter_map(|output| output.expression.lone_operand()).collect();
        let called = self.columns_called(&name.value, &columns);
        called
            .first()
            .filter(|first| called.iter().all(|column| column == *first))
            .map(|&column| Sum::of(column))
    }

    fn order_by(&mut self, key: Expression, options: &OrderByOptions, place: Place) -> Result<()> {
        let descending = match options.sort {
            None | Some(OrderBySort::Asc) => false,
            Some(OrderBySort::Desc) => true,
            Some(OrderBySort::Using(_)) => {
                return Err(place.error(self.text, "ORDER BY … USING is not supported"));
            }
        };
        self.draft.keys.push((
            key,
            Direction { descending, nulls_first: options.nulls_first == Some(true) },
            place,
        ));
        Ok(())
    }

    fn bind_fd(&mut self, fd: &WrittenFd) -> Result<()> {
        let atom = self.find_atom(&fd.table).map_err(|problem| fd.error(problem))?;
        let columns = |names: &[String]| -> Result<Vec<ColumnRef>> {
            names
                .iter()
                .map(|name| {
                    self.find_column(name, &self.columns_of(atom)).map_err(|problem| fd.error(problem))
                })
                .collect()
        };
        let (from, to) = (columns(&fd.from)?, columns(&fd.to)?);
        self.draft.fds.extend(to.into_iter().map(|to| (atom, from.clone(), to)));
        Ok(())
    }

    fn finish(mut self) -> Draft {
        let mut by_name: std::collections::HashMap<String, Vec<ColumnRef>> = Default::default();
        for &column in &self.visible {
            by_name.entry(self.column_name(column).to_lowercase()).or_default().push(column);
        }
        for columns in by_name.into_values() {
            if let [column] = columns[..] {
                self.draft.short_names.insert(column, self.column_name(column).to_owned());
            }
        }
        self.draft
    }

    fn single_name<'n>(&self, name: &'n ast::ObjectName) -> Result<&'n Ident> {
        match &name.0[..] {
            [ast::ObjectNamePart::Identifier(ident)] => Ok(ident),
            _ => Err(self.error(
                name,
                format!(
                    "{} has too many parts; a file's path goes in single quotes",
                    quoted(&name.to_string())
                ),
            )),
        }
    }

    fn error(&self, at: &impl Spanned, message: impl fmt::Display) -> Error {
        place_of(at).error(self.text, message)
    }

    fn error_at_name(&self, name: &Ident, message: impl fmt::Display) -> Error {
        Place::from(name.span.start).error(self.text, message)
    }

    fn unsupported(&self, at: &impl Spanned, construct: &str) -> Error {
        self.error(at, format!("{construct} is not supported"))
    }
}

fn place_of(node: &impl Spanned) -> Place {
    node.span().start.into()
}
