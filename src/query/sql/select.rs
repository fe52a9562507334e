//! A query: its `WITH` clauses, and a `SELECT` with its outputs.

use sqlparser::ast::{
    self, Distinct, ExcludeSelectItem, ObjectName, SelectItem, SelectItemQualifiedWildcardKind, SetExpr,
    WildcardAdditionalOptions,
};
use sqlparser::keywords::Keyword;

use super::{
    Binder,
    collations::is_loose,
    place_of,
    scope::{Frame, Outlook, Reach},
};
use crate::{
    base::{
        error::Result,
        text::{quoted, same_ignoring_case},
        work::limits,
    },
    query::{
        names::{Names, name_outputs},
        statement::{Expression, Item, Rows, Select, Source, TableId},
    },
    value::expr::{Operation, Written},
};

impl Binder<'_> {
    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Select> {
        Ok(self.in_own_frame(Outlook::Nothing, |this| this.query_in_frame(query))?.select)
    }

    /// The query, and what it reads of the one around it.
    pub(super) fn correlated_query(&mut self, mut query: &ast::Query) -> Result<(Select, Vec<Expression>)> {
        while let (SetExpr::Query(inner), None, None, None, None) =
            (&*query.body, &query.with, &query.order_by, &query.limit_clause, &query.fetch)
        {
            query = inner;
        }
        let frame = self.in_own_frame(Outlook::Parameters(Vec::new()), |this| this.query_in_frame(query))?;
        Ok((frame.select, if let Outlook::Parameters(own) = frame.outlook { own } else { Vec::new() }))
    }

    pub(super) fn in_own_frame(
        &mut self,
        outlook: Outlook,
        bind: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Frame> {
        self.outer_frames.push(std::mem::replace(&mut self.frame, Frame { outlook, ..Frame::default() }));
        let bound = bind(self);
        let frame = std::mem::replace(&mut self.frame, self.outer_frames.pop().unwrap_or_default());
        bound.map(|()| frame)
    }

    /// Binds a query into the current frame, which is empty.
    fn query_in_frame(&mut self, query: &ast::Query) -> Result<()> {
        let (start, in_scope) = (self.progress(), self.named_queries.len());
        self.refuse_query_clauses(query);
        for named in query.with.iter().flat_map(|with| &with.cte_tables) {
            let table = self.named_query(named, query.with.as_ref().is_some_and(|with| with.recursive))?;
            let name = &named.alias.name;
            if self.named_queries[in_scope..].iter().any(|(known, _)| same_ignoring_case(known, &name.value))
            {
                return Err(self.error_at_name(name, format!("WITH defines {} twice", quoted(&name.value))));
            }
            self.named_queries.push((name.value.clone(), table));
        }
        self.body(&query.body)?;
        self.frame.windowing.is_open = true;
        self.frame.windowing.keeps_ties = query.fetch.as_ref().is_some_and(|fetch| fetch.with_ties);
        self.order_by(query.order_by.as_ref())?;
        self.frame.select.page = self.page(query)?;
        self.order_by_groups();
        self.weight()?;
        self.named_queries.truncate(in_scope);
        self.finish_select()?;
        self.excuse_if_empty(query, start)
    }

    fn named_query(&mut self, named: &ast::Cte, is_recursive: bool) -> Result<TableId> {
        if is_recursive {
            if let Some(table) = self.recursion_on_catalog(named)? {
                return Ok(table);
            }
            self.refuse(
                self.tokens.last_before(&[Keyword::RECURSIVE], named.alias.name.span.start),
                "WITH RECURSIVE is not supported",
            );
        }
        let select = self.query(&named.query)?;
        self.table_called(select, &named.alias)
    }

    pub(super) fn table_called(&mut self, select: Select, alias: &ast::TableAlias) -> Result<TableId> {
        let table = self.table_of(select)?;
        let mut columns = std::mem::take(&mut self.statement.tables[table].columns);
        self.rename_columns(alias, &mut columns)?;
        self.statement.tables[table].columns = columns;
        Ok(table)
    }

    pub(super) fn finish_select(&mut self) -> Result<()> {
        self.frame.select.expressions().try_for_each(|expression| expression.check_size())?;
        if self.frame.select.is_distinct {
            self.refuse_collations("under DISTINCT");
        }
        name_outputs(&self.statement, &mut self.frame.select);
        // The root is finished last.
        self.statement.headings = Names { statement: &self.statement, select: &self.frame.select }.headings();
        let outputs: Vec<Expression> = self.frame.select.output_expressions().collect();
        let collations: Vec<_> = outputs.iter().map(|output| self.collation_of(output)).collect();
        // Rows that differ in their bytes may be equal, and then one of them stands for all.
        if self.frame.select.is_distinct && outputs.iter().any(is_loose) {
            self.frame.select.is_distinct = false;
            self.keep_one_of_each(outputs);
        }
        self.apply_grouping()?;
        self.apply_windows()?;
        for (output, collated) in self.frame.select.outputs.iter_mut().zip(collations) {
            output.expression = output.expression.clone().with_collation(collated);
        }
        Ok(())
    }

    /// Of texts that differ only in case, DuckDB would keep any one.
    pub(super) fn refuse_collations(&mut self, place: &str) {
        if let Some(output) = self.frame.select.outputs.iter().find(|output| output.expression.is_nocase()) {
            self.refuse(
                output.expression.written.place,
                format!("COLLATE {place} is not supported; select lower(…)"),
            );
        }
    }

    /// As in DuckDB, names that repeat among a subquery's columns are numbered from 1.
    pub(super) fn table_of(&mut self, select: Select) -> Result<TableId> {
        let mut columns: Vec<String> = Vec::new();
        for output in &select.outputs {
            let name = Names { statement: &self.statement, select: &select }.own_name(output);
            let mut candidates =
                [name.clone()].into_iter().chain((1..).map(|number| format!("{name}_{number}")));
            columns
                .extend(candidates.find(|name| !columns.iter().any(|taken| same_ignoring_case(taken, name))));
        }
        self.statement.add(columns, Rows::Select(select))
    }

    pub(super) fn body(&mut self, body: &SetExpr) -> Result<()> {
        let table = match body {
            SetExpr::Select(select) => return self.select(select),
            SetExpr::Query(query) => {
                let frame = self.in_own_frame(Outlook::Shared, |this| this.query_in_frame(query))?;
                self.table_of(frame.select)?
            }
            SetExpr::SetOperation { .. } => self.set_operation(body)?,
            SetExpr::Values(values) => self.values(values)?,
            other => {
                self.refuse(place_of(other), "a statement other than SELECT is not supported");
                return Ok(());
            }
        };
        self.select_all_of(table)
    }

    /// Binds `SELECT *` of a table into the current frame, which is empty.
    pub(super) fn select_all_of(&mut self, table: TableId) -> Result<()> {
        self.add_source(self.statement.source_of(table), None)?;
        self.frame.label_columns();
        self.select_columns(
            &self.frame.plain_columns(0..self.frame.columns.len()),
            &WildcardAdditionalOptions::default(),
        )
    }

    fn select(&mut self, select: &ast::Select) -> Result<()> {
        self.refuse_select_clauses(select);
        self.frame.select.is_distinct = matches!(select.distinct, Some(Distinct::Distinct));
        select.from.iter().try_for_each(|tables| self.joined_tables(tables))?;
        if select.from.is_empty() {
            let unit = self.statement.add(Vec::new(), Rows::Unit)?;
            self.frame.select.sources.push(Source::new(unit, ""));
        }
        self.using_sample(select)?;
        self.frame.label_columns();
        self.frame.windowing.named.clone_from(&select.named_window);
        self.frame.windowing.is_open = true;
        self.frame.grouping.is_open = true;
        select.projection.iter().try_for_each(|item| self.select_item(item))?;
        self.frame.grouping.is_open = false;
        if self.frame.select.outputs.is_empty() && self.refusals.is_empty() {
            return Err(self.error(select, "SELECT needs at least one column"));
        }
        select.selection.iter().try_for_each(|condition| self.require(condition))?;
        self.group_by(select)?;
        self.qualify_and_distinct_on(select)
    }

    /// Adds a condition of `WHERE` or `ON`.
    pub(super) fn require(&mut self, condition: &ast::Expr) -> Result<()> {
        let condition = self.expression(condition)?;
        self.frame.select.conditions.extend(condition.operands_of(&Operation::And));
        Ok(())
    }

    fn select_item(&mut self, item: &SelectItem) -> Result<()> {
        let (expr, alias) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, self.implied_alias(expr)),
            SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias.value.clone())),
            SelectItem::Wildcard(options) => {
                return self.select_columns(&self.frame.plain_columns(0..self.frame.columns.len()), options);
            }
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                let alias = self.table_name(table)?;
                let table = self
                    .frame
                    .find_table(&alias.value)
                    .map_err(|problem| self.error_at_name(alias, problem))?;
                let mut columns = self.frame.columns_of(table);
                columns.retain(|&at| self.frame.columns[at].reach != Reach::Pseudo);
                return self.select_columns(&columns, options);
            }
            _ => {
                self.refuse(place_of(item), "this kind of select item is not supported");
                return Ok(());
            }
        };
        let expression = self.expression(expr)?;
        self.push_output(Item { alias, ..Item::unnamed(expression) })
    }

    fn push_output(&mut self, output: Item) -> Result<()> {
        self.frame.select.outputs.push(output);
        limits::QUERY_COLUMNS.check(self.frame.select.outputs.len())
    }

    /// `*`, with `EXCLUDE` and `REPLACE`.
    fn select_columns(&mut self, columns: &[usize], options: &WildcardAdditionalOptions) -> Result<()> {
        self.refuse_wildcard_options(options);
        let excluded: &[ObjectName] = match &options.opt_exclude {
            None => &[],
            Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
            Some(ExcludeSelectItem::Multiple(names)) => names,
        };
        let written = Written { text: None, place: options.wildcard_token.0.span.start.into() };
        let output = |at: &usize| {
            Some(Item::unnamed(self.frame.columns[*at].expression.clone().written_as(written.clone())))
        };
        let mut outputs: Vec<Option<Item>> = columns.iter().map(output).collect();
        for replacement in options.opt_replace.iter().flat_map(|replace| &replace.items) {
            let expression = self.expression(&replacement.expr)?;
            for at in self.starred(columns, std::slice::from_ref(&replacement.column_name))? {
                let alias = Some(self.frame.columns[columns[at]].name.clone());
                outputs[at] = Some(Item { alias, ..Item::unnamed(expression.clone()) });
            }
        }
        for name in excluded {
            let parts: Vec<ast::Ident> = name.0.iter().filter_map(|part| part.as_ident().cloned()).collect();
            self.starred(columns, &parts)?.into_iter().for_each(|at| outputs[at] = None);
        }
        outputs.into_iter().flatten().try_for_each(|output| self.push_output(output))
    }

    /// Where the columns of a name, perhaps with its table, are among those of a `*`.
    fn starred(&self, columns: &[usize], name: &[ast::Ident]) -> Result<Vec<usize>> {
        let Some((column, table)) = name.split_last() else { return Ok(Vec::new()) };
        let frame: &Frame = &self.frame;
        let mut among = columns.to_vec();
        if let Some(alias) = table.last() {
            let table =
                frame.find_table(&alias.value).map_err(|problem| self.error_at_name(alias, problem))?;
            among.retain(|&at| frame.columns[at].table == table);
        }
        let called = frame.columns_called(&column.value, &among);
        if called.is_empty() && self.refusals.is_empty() {
            frame
                .find_column(&column.value, &among)
                .map_err(|problem| self.error_at_name(column, problem))?;
        }
        Ok((0..columns.len()).filter(|&at| called.contains(&columns[at])).collect())
    }
}
