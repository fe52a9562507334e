//! The tables of the `FROM` clause.

use std::path::Path;

use sqlparser::ast::{Expr, Ident, ObjectNamePart::Identifier, TableAlias, TableFactor, TableFunctionArgs};

use super::{
    Binder,
    expression::unnamed,
    scope::{Reach, Visible},
};
use crate::{
    base::{
        error::{Error, Result, place::Place},
        text::{quoted, same_ignoring_case, shortened, unused_name},
        work::limits,
    },
    query::{
        TableName,
        statement::{Dependency, Expression, Rows, Source},
    },
    value::expr::dialect::Dialect,
};

const READERS: [&str; 8] = [
    "parquet_scan",
    "read_csv",
    "read_csv_auto",
    "read_json",
    "read_json_auto",
    "read_ndjson",
    "read_parquet",
    "read_xlsx",
];

impl Binder<'_> {
    pub(super) fn table_factor(&mut self, factor: &TableFactor) -> Result<()> {
        if self.add_unnested_null(factor)? || self.refuse_table_clauses(factor) {
            return Ok(());
        }
        match factor {
            TableFactor::Table { name, alias, args: Some(arguments), .. } => {
                self.table_function(self.single_name(name)?, arguments, alias.as_ref())
            }
            TableFactor::Table { name, alias, .. } => match &name.0[..] {
                [Identifier(schema), Identifier(table)] => {
                    self.named_table(Some(&schema.value), table, false, alias.as_ref())
                }
                _ => self.named_table(None, self.single_name(name)?, true, alias.as_ref()),
            },
            TableFactor::NestedJoin { table_with_joins, .. } => self.joined_tables(table_with_joins),
            TableFactor::Derived { subquery, alias, .. } => {
                // As in DuckDB, it is `LATERAL` whether or not that is written.
                let (select, arguments) = self.correlated_query(subquery)?;
                let table = self.table_of(select)?;
                self.add_source(Source { arguments, ..Source::new(table, "") }, alias.as_ref())
            }
            _ => Ok(()),
        }
    }

    fn table_function(
        &mut self,
        function: &Ident,
        call: &TableFunctionArgs,
        alias: Option<&TableAlias>,
    ) -> Result<()> {
        let name = function.value.to_lowercase();
        let arguments = unnamed(&call.args).filter(|_| call.settings.is_none());
        let problem = match (name.as_str(), arguments.as_deref()) {
            ("range" | "generate_series", arguments) => {
                match self.series(&name, arguments.unwrap_or_default())? {
                    Some(table) => {
                        // In PostgreSQL, the alias of a function names its column too.
                        if let (Dialect::Postgres, Some(alias)) = (self.dialect, alias) {
                            self.statement.tables[table].columns = vec![alias.name.value.clone()];
                        }
                        return self.add_source(Source::new(table, self.unused_alias(&name)), alias);
                    }
                    None => format!(
                        "{name}() is not supported with these arguments; it takes a start, an end and a step"
                    ),
                }
            }
            (_, arguments) if READERS.contains(&name.as_str()) => match self.path_among(arguments)? {
                // A file's format is told from its bytes, whichever function names it.
                Some(path) => {
                    return self.named_table(
                        None,
                        &Ident::with_quote_and_span('\'', function.span, path),
                        false,
                        alias,
                    );
                }
                None => format!(
                    "{name}() is not supported with more than one path or glob; flags say how a file is read"
                ),
            },
            _ => format!("the table function {}() is not supported", shortened(&name)),
        };
        self.refuse(function.span.start.into(), problem);
        Ok(())
    }

    fn path_among(&mut self, arguments: Option<&[&Expr]>) -> Result<Option<String>> {
        Ok(match arguments {
            Some([Expr::Identifier(path)]) if path.quote_style.is_some() => Some(path.value.clone()),
            Some([Expr::Array(_)]) => None,
            Some([path]) => self.constant(path, "".into())?.map(|path| path.value().to_string()),
            _ => None,
        })
    }

    fn unused_alias(&self, wanted: &str) -> String {
        unused_name(wanted, |alias| self.frame.tables.iter().any(|taken| same_ignoring_case(taken, alias)))
    }

    fn named_table(
        &mut self,
        schema: Option<&str>,
        name: &Ident,
        may_be_of_with: bool,
        alias: Option<&TableAlias>,
    ) -> Result<()> {
        let named_query =
            self.named_queries.iter().rfind(|(known, _)| same_ignoring_case(known, &name.value));
        let table = match named_query {
            Some(&(_, table)) if may_be_of_with => table,
            _ => {
                match self.headers.table(TableName {
                    schema,
                    text: &name.value,
                    quoted: name.quote_style.is_some(),
                }) {
                    Ok((number, columns)) => {
                        self.statement.add_named(number, columns, self.headers.index(number))?
                    }
                    Err(_) if !self.refusals.is_empty() => return Ok(()),
                    Err(error) => return Err(Place::from(name.span.start).locate(self.text, &error)),
                }
            }
        };
        let own_name = if name.value.contains(['/', '.']) {
            self.unused_alias(stem(&name.value))
        } else {
            name.value.clone()
        };
        if alias.is_none() && self.unused_alias(&own_name) != own_name {
            return Err(self.used_twice(name));
        }
        self.add_source(Source::new(table, own_name), alias)
    }

    fn used_twice(&self, name: &Ident) -> Error {
        self.error_at_name(
            name,
            format!("{} is used twice; give each use an alias of its own", quoted(&name.value)),
        )
    }

    /// Brings a table into scope, under its alias or else its own name.
    pub(super) fn add_source(&mut self, source: Source, alias: Option<&TableAlias>) -> Result<()> {
        let Source { table, alias: own_name, arguments, .. } = source;
        let source = self.frame.select.sources.len();
        limits::ATOMS.check(source + 1)?;
        let mut columns = self.statement.tables[table].columns.clone();
        let has_rowid = !columns.is_empty() && self.statement.is_rowid(table, columns.len() - 1);
        let real_columns = columns.len() - usize::from(has_rowid);
        if let Some(alias) = alias {
            self.rename_columns(alias, &mut columns[..real_columns])?;
            if self.frame.find_table(&alias.name.value).is_ok() {
                return Err(self.used_twice(&alias.name));
            }
        }
        let name = alias.map_or(own_name, |alias| alias.name.value.clone());
        let fields = match self.statement.tables[table].rows {
            Rows::Stored(number) => self.headers.struct_fields(number),
            _ => 0..0,
        };
        let visible = columns.into_iter().enumerate().map(|(column, name)| Visible {
            table: self.frame.tables.len(),
            name,
            expression: Expression::column(source, column)
                .with_collation(self.collation_of_column(table, column))
                .nocase_if(self.statement.is_nocase(table, column)),
            reach: if column < real_columns && !fields.contains(&column) {
                Reach::Plain
            } else {
                Reach::Pseudo
            },
        });
        self.frame.columns.extend(visible.collect::<Vec<_>>());
        self.frame.tables.push(name.clone());
        self.aliases.push(name.clone());
        let fds = self.declared_fds(self.frame.tables.len() - 1);
        self.frame.select.sources.push(Source { table, alias: name, fds, arguments });
        Ok(())
    }

    /// An FD holds for every table of its alias that has its columns, in whichever subquery.
    fn declared_fds(&mut self, table: usize) -> Vec<Dependency> {
        let mut dependencies = Vec::new();
        for (fd, outcome) in &mut self.fds {
            if !same_ignoring_case(&fd.table, &self.frame.tables[table]) {
                continue;
            }
            let own = self.frame.columns_of(table);
            let find = |names: &[String]| -> Result<Vec<usize>, String> {
                names.iter().map(|name| Ok(self.frame.find_column(name, &own)? - own[0])).collect()
            };
            let bound = find(&fd.from).and_then(|from| {
                dependencies.extend(find(&fd.to)?.into_iter().map(|to| Dependency {
                    from: from.clone(),
                    to,
                    types: Vec::new(),
                }));
                Ok(())
            });
            if *outcome != Some(Ok(())) {
                *outcome = Some(bound);
            }
        }
        dependencies
    }

    pub(super) fn rename_columns(&mut self, alias: &TableAlias, columns: &mut [String]) -> Result<()> {
        // The parser reads the first word of a join that it does not know as an alias.
        if !alias.explicit
            && alias.name.quote_style.is_none()
            && alias.name.value.eq_ignore_ascii_case("positional")
        {
            self.refuse(alias.name.span.start.into(), "POSITIONAL JOIN is not supported");
        }
        let has_types = alias.columns.iter().any(|column| column.data_type.is_some());
        if self.refusals.is_empty()
            && (alias.at.is_some() || alias.columns.len() > columns.len() || has_types)
        {
            return Err(
                self.error(alias, "an alias may list only new names, for at most all the table's columns")
            );
        }
        for (column, renamed) in columns.iter_mut().zip(&alias.columns) {
            column.clone_from(&renamed.name.value);
        }
        Ok(())
    }
}

/// A path's file name up to its first dot.
fn stem(path: &str) -> &str {
    let name = Path::new(path).file_name().and_then(|name| name.to_str()).unwrap_or(path);
    name.split('.').find(|part| !part.is_empty()).unwrap_or(name)
}
