//! SQL: `sqlparser` reads the text, and this module binds its names and refuses what is not supported.

mod aggregate;
mod aggregate_site;
mod arithmetic;
mod arrays;
mod chance;
mod collated_calls;
mod collations;
mod derived_aggregates;
mod dialects;
mod expression;
mod from;
mod function;
mod grouping;
mod grouping_sets;
mod interval;
mod join;
mod operators;
mod order;
mod parameters;
mod precedence;
mod respell;
mod sample_clauses;
mod scope;
mod select;
mod series;
mod sets;
mod subquery;
mod syntax;
mod system;
mod tokens;
mod unsupported;
pub(super) mod weight;
mod window;
mod windowing;

use std::fmt;

use sqlparser::ast::{self, Ident, Spanned};

use self::{sample_clauses::SampleClause, scope::Frame};
use super::{
    Given, Headers,
    dependency::WrittenFd,
    is_default_schema,
    statement::{Statement, TableId},
};
use crate::{
    base::{
        error::{Error, Result, place::Place},
        text::{quoted, suggestion},
    },
    value::expr::dialect::Dialect,
};

/// `sqlparser` builds, prints and drops a chain of operators by recursion.
const STACK_BYTES: usize = 256 << 20;

pub(super) fn parse(
    text: &str,
    fds: &[WrittenFd],
    given: &Given,
    headers: &mut dyn Headers,
) -> Result<Statement> {
    let dialect = headers.dialect()?;
    let work = || {
        let (query, tokens, samples) = syntax::parse(text, dialect)?;
        given.check_has_parameters(tokens.parameter_count())?;
        let open_parameters = if given.parameters.is_none() { tokens.parameter_count() } else { 0 };
        let [with_weight, only_weight] = [weight::after_query, weight::by_itself]
            .map(|spell| given.weight.as_ref().map(|own| spell(text, own)));
        let text = with_weight.as_deref().unwrap_or(text);
        let binder = Binder {
            text,
            weight: only_weight.as_ref().map(|own| weight::parse(own, dialect)).transpose()?,
            dialect,
            tokens,
            samples,
            given,
            headers,
            statement: Statement { text: text.into(), dialect, open_parameters, ..Statement::default() },
            frame: Frame::default(),
            outer_frames: Vec::new(),
            named_queries: Vec::new(),
            fds: fds.iter().map(|fd| (fd, None)).collect(),
            aliases: Vec::new(),
            refusals: Vec::new(),
            recursive_steps: 0,
        };
        binder.statement(&query)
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
    dialect: Dialect,
    tokens: syntax::Tokens<'a>,
    samples: Vec<SampleClause>,
    /// Until it is bound.
    weight: Option<(ast::Expr, syntax::Tokens<'a>)>,
    given: &'a Given,
    headers: &'a mut dyn Headers,
    statement: Statement,
    /// The `SELECT` that is being bound.
    frame: Frame,
    /// Those that it lies within, innermost last.
    outer_frames: Vec<Frame>,
    /// The `WITH` clauses in scope, innermost last.
    named_queries: Vec<(String, TableId)>,
    /// Each declared FD, and how binding it went once its table was met.
    fds: Vec<(&'a WrittenFd, Option<Result<(), String>>)>,
    /// The aliases of all tables so far, for suggestions.
    aliases: Vec<String>,
    /// Binding goes on past what is not supported, so that one error can name it all.
    refusals: Vec<(Place, String)>,
    recursive_steps: usize,
}

impl Binder<'_> {
    fn statement(mut self, query: &ast::Query) -> Result<Statement> {
        let root = self.query(query);
        self.report_refusals()?;
        let root = root?;
        for (fd, outcome) in &self.fds {
            let no_table = || {
                format!(
                    "the query has no table {}{}",
                    quoted(&fd.table),
                    suggestion(&fd.table, &self.aliases)
                )
            };
            outcome.clone().unwrap_or_else(|| Err(no_table())).map_err(|problem| fd.error(problem))?;
        }
        Ok(Statement { root, ..self.statement })
    }

    /// A table's name, which may stand after the one schema that there is.
    fn table_name<'n>(&self, name: &'n ast::ObjectName) -> Result<&'n Ident> {
        match &name.0[..] {
            [ast::ObjectNamePart::Identifier(schema), ast::ObjectNamePart::Identifier(table)]
                if is_schema(schema) =>
            {
                Ok(table)
            }
            _ => self.single_name(name),
        }
    }

    fn single_name<'n>(&self, name: &'n ast::ObjectName) -> Result<&'n Ident> {
        match &name.0[..] {
            [ast::ObjectNamePart::Identifier(ident)] => Ok(ident),
            _ => {
                let name_text = quoted(&name.to_string());
                Err(self.error(
                    name,
                    format!("{name_text} has too many parts; a file's path goes in single quotes"),
                ))
            }
        }
    }

    fn error(&self, at: &impl Spanned, message: impl fmt::Display) -> Error {
        place_of(at).error(self.text, message)
    }

    fn error_at_name(&self, name: &Ident, message: impl fmt::Display) -> Error {
        Place::from(name.span.start).error(self.text, message)
    }
}

fn is_schema(name: &Ident) -> bool {
    is_default_schema(&name.value)
}

fn place_of(node: &impl Spanned) -> Place {
    node.span().start.into()
}
