//! The `FROM` clause, and looking up the names that it brings into scope.

use std::path::Path;

use sqlparser::{
    ast::{Ident, Join, JoinConstraint, JoinOperator, Spanned, TableAlias, TableFactor, TableWithJoins},
    keywords::Keyword as K,
};

use super::{Binder, place_of};
use crate::{
    Result, limits,
    query::{Atom, ColumnRef, TableName},
    text::{find_name, listed, quoted, same_ignoring_case, suggestion, unused_name},
};

impl Binder<'_> {
    pub(super) fn joined_tables(&mut self, tables: &TableWithJoins) -> Result<()> {
        let start = self.visible.len();
        self.table_factor(&tables.relation)?;
        for join in &tables.joins {
            let constraint = self.inner_join_constraint(join)?;
            let middle = self.visible.len();
            self.table_factor(&join.relation)?;
            let (left, right) = (self.visible[start..middle].to_vec(), self.visible[middle..].to_vec());
            match constraint {
                JoinConstraint::On(condition) => self.condition(condition)?,
                JoinConstraint::Using(names) => {
                    for name in names {
                        let name = self.single_name(name)?;
                        self.merge(&name.value, &left, &right)
                            .map_err(|problem| self.error_at_name(name, problem))?;
                    }
                }
                JoinConstraint::Natural => {
                    self.natural_join(&left, &right).map_err(|problem| self.error(&join.relation, problem))?
                }
                JoinConstraint::None if matches!(join.join_operator, JoinOperator::CrossJoin(_)) => {}
                JoinConstraint::None => {
                    return Err(self.error(
                        &join.relation,
                        "this JOIN needs ON or USING; for all pairs, write CROSS JOIN",
                    ));
                }
                JoinConstraint::UsingAlias(..) => {
                    return Err(self.unsupported(&join.relation, "an alias for USING"));
                }
            }
        }
        Ok(())
    }

    fn inner_join_constraint<'j>(&self, join: &'j Join) -> Result<&'j JoinConstraint> {
        use JoinOperator::*;
        let (name, keywords): (&str, &[K]) = match &join.join_operator {
            Join(constraint) | Inner(constraint) | CrossJoin(constraint) => return Ok(constraint),
            Left(_) | LeftOuter(_) => ("an outer join (LEFT JOIN)", &[K::LEFT]),
            Right(_) | RightOuter(_) => ("an outer join (RIGHT JOIN)", &[K::RIGHT]),
            FullOuter(_) => ("an outer join (FULL JOIN)", &[K::FULL]),
            Semi(_) | LeftSemi(_) | RightSemi(_) => ("SEMI JOIN", &[K::SEMI]),
            Anti(_) | LeftAnti(_) | RightAnti(_) => ("ANTI JOIN", &[K::ANTI]),
            AsOf { .. } => ("ASOF JOIN", &[K::ASOF]),
            _ => ("this kind of join", &[K::JOIN, K::APPLY]),
        };
        let place = self.tokens.last_before(keywords, join.relation.span().start);
        Err(place.error(self.text, format!("{name} is not supported; only inner and cross joins are")))
    }

    fn natural_join(&mut self, left: &[ColumnRef], right: &[ColumnRef]) -> Result<(), String> {
        let names = right.iter().map(|&column| self.column_name(column).to_owned());
        let shared: Vec<String> = names.filter(|name| !self.columns_called(name, left).is_empty()).collect();
        if shared.is_empty() {
            return Err(
                "NATURAL JOIN finds no column name in common; for all pairs, write CROSS JOIN".to_owned()
            );
        }
        shared.iter().try_for_each(|name| self.merge(name, left, right))
    }

    /// Joins on a column of both sides, which from then on is one column.
    fn merge(&mut self, name: &str, left: &[ColumnRef], right: &[ColumnRef]) -> Result<(), String> {
        let (kept, merged) = (self.find_column(name, left)?, self.find_column(name, right)?);
        self.draft.equalities.push((kept, merged));
        self.visible.retain(|&column| column != merged);
        Ok(())
    }

    fn table_factor(&mut self, factor: &TableFactor) -> Result<()> {
        match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                if args.is_some() {
                    return Err(self.error(
                        factor,
                        "a table function is not supported; a file's path in single quotes is a table",
                    ));
                }
                if sample.is_some() {
                    return Err(self.error(
                        factor,
                        "TABLESAMPLE is not supported; `joindex sample` draws from the built index",
                    ));
                }
                let has_lists =
                    !(with_hints.is_empty() && partitions.is_empty() && index_directives.is_empty());
                if has_lists
                    || *with_ordinality
                    || version.is_some()
                    || json_path.is_some()
                    || inheritance.is_some()
                {
                    return Err(
                        self.unsupported(factor, "a hint, version, partition or ordinality on a table")
                    );
                }
                self.table(self.single_name(name)?, alias.as_ref())
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => self.joined_tables(table_with_joins),
            TableFactor::Derived { .. } => Err(self.unsupported(factor, "a subquery")),
            _ => Err(self.unsupported(factor, "this kind of table")),
        }
    }

    fn table(&mut self, name: &Ident, alias: Option<&TableAlias>) -> Result<()> {
        let atom = self.draft.atoms.len();
        limits::ATOMS.check(atom + 1)?;
        let table_name = TableName { text: &name.value, quoted: name.quote_style.is_some() };
        let located = |error| crate::query::Place::from(name.span.start).locate(self.text, &error);
        let (table, mut columns) = self.headers.table(table_name).map_err(located)?;
        let is_taken =
            |alias: &str| self.draft.atoms.iter().any(|atom| same_ignoring_case(&atom.alias, alias));
        let alias = match alias {
            Some(alias) => {
                self.rename_columns(alias, &mut columns)?;
                alias.name.value.clone()
            }
            None if name.value.contains(['/', '.']) => unused_name(stem(&name.value), is_taken),
            None => name.value.clone(),
        };
        if is_taken(&alias) {
            return Err(self.error_at_name(
                name,
                format!("{} is used twice; give each use an alias of its own", quoted(&alias)),
            ));
        }
        self.draft.atoms.push(Atom { table, alias, columns, bindings: Vec::new(), filters: Vec::new() });
        self.visible.extend(self.columns_of(atom));
        Ok(())
    }

    fn rename_columns(&self, alias: &TableAlias, columns: &mut [String]) -> Result<()> {
        // The parser reads the first word of a join that it does not know as an alias.
        if !alias.explicit
            && alias.name.quote_style.is_none()
            && ["positional", "asof"].iter().any(|word| alias.name.value.eq_ignore_ascii_case(word))
        {
            return Err(self.error_at_name(
                &alias.name,
                format!("{} JOIN is not supported", alias.name.value.to_uppercase()),
            ));
        }
        if alias.at.is_some()
            || alias.columns.len() > columns.len()
            || alias.columns.iter().any(|column| column.data_type.is_some())
        {
            return Err(place_of(alias)
                .error(self.text, "an alias may list only new names, for at most all the table's columns"));
        }
        for (column, renamed) in columns.iter_mut().zip(&alias.columns) {
            column.clone_from(&renamed.name.value);
        }
        Ok(())
    }

    pub(super) fn columns_of(&self, atom: usize) -> Vec<ColumnRef> {
        (0..self.draft.atoms[atom].columns.len()).map(|column| ColumnRef { atom, column }).collect()
    }

    pub(super) fn column_name(&self, column: ColumnRef) -> &str {
        &self.draft.atoms[column.atom].columns[column.column]
    }

    /// Letter case tells apart the columns of one table only: across tables, it leaves a name ambiguous.
    pub(super) fn columns_called(&self, name: &str, among: &[ColumnRef]) -> Vec<ColumnRef> {
        let in_one_table = |columns: &[ColumnRef]| -> Vec<ColumnRef> {
            let names: Vec<&str> = columns.iter().map(|&column| self.column_name(column)).collect();
            find_name(name, &names).into_iter().map(|at| columns[at]).collect()
        };
        among.chunk_by(|a, b| a.atom == b.atom).flat_map(in_one_table).collect()
    }

    pub(super) fn find_column(&self, name: &str, among: &[ColumnRef]) -> Result<ColumnRef, String> {
        match self.columns_called(name, among)[..] {
            [column] => Ok(column),
            [] => {
                let mut known: Vec<&str> = among.iter().map(|&column| self.column_name(column)).collect();
                known.dedup();
                Err(format!("there is no column {}{}", quoted(name), suggestion(name, &known)))
            }
            ref several => {
                let qualified = |column: &ColumnRef| {
                    format!("{}.{}", self.draft.atoms[column.atom].alias, self.column_name(*column))
                };
                Err(format!(
                    "{} is ambiguous between {}",
                    quoted(name),
                    listed(&several.iter().map(qualified).collect::<Vec<_>>())
                ))
            }
        }
    }

    pub(super) fn find_atom(&self, alias: &str) -> Result<usize, String> {
        let aliases: Vec<&str> = self.draft.atoms.iter().map(|atom| atom.alias.as_str()).collect();
        let problem = || format!("the query has no table {}{}", quoted(alias), suggestion(alias, &aliases));
        find_name(alias, &aliases).first().copied().ok_or_else(problem)
    }

    pub(super) fn atom_named(&self, alias: &Ident) -> Result<usize> {
        self.find_atom(&alias.value).map_err(|problem| self.error_at_name(alias, problem))
    }
}

/// A path's file name up to its first dot.
fn stem(path: &str) -> &str {
    let name = Path::new(path).file_name().and_then(|name| name.to_str()).unwrap_or(path);
    name.split('.').find(|part| !part.is_empty()).unwrap_or(name)
}
