//! Refusing, by name, every clause that would otherwise be ignored.
//!
//! The structs are taken apart without `..`, so a clause that a later `sqlparser` adds cannot slip by.

use sqlparser::{
    ast::{
        Expr, GroupByExpr, LimitClause, OrderByKind, Query, Select, Spanned, TableFactor,
        WildcardAdditionalOptions,
    },
    keywords::Keyword as K,
    tokenizer::Location,
};

use super::Binder;
use crate::{
    base::error::{Error, Result, place::Place},
    query::statement::Expression,
};

const MOST_SHOWN: usize = 20;

impl Binder<'_> {
    pub(super) fn refuse(&mut self, place: Place, message: impl Into<String>) {
        let message = message.into();
        if self.refusals.len() < MOST_SHOWN && self.refusals.iter().all(|(_, known)| *known != message) {
            self.refusals.push((place, message));
        }
    }

    /// Returns something for binding to go on with.
    pub(super) fn refuse_expression(&mut self, expr: &Expr, message: String) -> Expression {
        self.refuse(self.written(expr).place, message);
        Expression::null()
    }

    /// One error for all that was refused, in the order of the text.
    pub(super) fn report_refusals(&mut self) -> Result<()> {
        self.refusals.sort_by_key(|(place, _)| (place.line, place.column));
        let errors = self.refusals.iter().map(|(place, message)| place.error(self.text, message).to_string());
        match &errors.collect::<Vec<_>>()[..] {
            [] => Ok(()),
            [only] => Err(Error::query(only)),
            several => Err(Error::query(format!(
                "{} things are not supported:\n- {}",
                several.len(),
                several.join("\n- ")
            ))),
        }
    }

    pub(super) fn refuse_query_clauses(&mut self, query: &Query) {
        let Query {
            with: _,
            body: _,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let fills = order_by.as_ref().is_some_and(|order| {
            order.interpolate.is_some()
                || matches!(
                    &order.kind,
                    OrderByKind::Expressions(keys) if keys.iter().any(|key| key.with_fill.is_some())
                )
        });
        let has_limit_by =
            matches!(limit_clause, Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty());
        self.refuse_any(
            Location::empty(),
            &[
                (has_limit_by, "LIMIT BY", &[K::LIMIT], ""),
                (
                    fetch.as_ref().is_some_and(|fetch| fetch.percent),
                    "FETCH PERCENT",
                    &[K::PERCENT],
                    "; use `joindex quantile`",
                ),
                (!locks.is_empty() || for_clause.is_some(), "FOR", &[K::FOR], ""),
                (settings.is_some(), "SETTINGS", &[K::SETTINGS], ""),
                (format_clause.is_some(), "FORMAT", &[K::FORMAT], "; use --format"),
                (!pipe_operators.is_empty(), "a pipe operator", &[], ""),
                (fills, "WITH FILL", &[K::FILL, K::INTERPOLATE], ""),
            ],
        );
    }

    pub(super) fn refuse_select_clauses(&mut self, select: &Select) {
        let Select {
            select_token,
            optimizer_hints: _,
            distinct: _,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection: _,
            exclude,
            into,
            from: _,
            lateral_views,
            prewhere,
            selection: _,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having: _,
            named_window: _,
            qualify: _,
            window_before_qualify: _,
            value_table_mode,
            flavor: _,
        } = select;
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = group_by;
        self.refuse_any(
            select_token.0.span.start,
            &[
                (
                    !modifiers.is_empty(),
                    "a modifier after GROUP BY",
                    &[K::GROUP],
                    "; write GROUP BY ROLLUP (…)",
                ),
                (top.is_some(), "TOP", &[K::TOP], "; use LIMIT"),
                (
                    select_modifiers.is_some() || value_table_mode.is_some(),
                    "a modifier of SELECT",
                    &[K::SELECT],
                    "",
                ),
                (exclude.is_some(), "EXCLUDE", &[K::EXCLUDE], ""),
                (into.is_some(), "INTO", &[K::INTO], ""),
                (!lateral_views.is_empty(), "LATERAL VIEW", &[K::LATERAL], ""),
                (prewhere.is_some(), "PREWHERE", &[K::PREWHERE], "; use WHERE"),
                (!connect_by.is_empty(), "CONNECT BY", &[K::CONNECT, K::START], ""),
                (!cluster_by.is_empty(), "CLUSTER BY", &[K::CLUSTER], ""),
                (!distribute_by.is_empty(), "DISTRIBUTE BY", &[K::DISTRIBUTE], ""),
                (!sort_by.is_empty(), "SORT BY", &[K::SORT], "; use ORDER BY"),
            ],
        );
    }

    /// Returns whether nothing of the table is left to bind.
    pub(super) fn refuse_table_clauses(&mut self, factor: &TableFactor) -> bool {
        let message = match factor {
            TableFactor::Table {
                name: _,
                alias: _,
                args: _,
                with_hints,
                version: None,
                with_ordinality: false,
                partitions,
                json_path: None,
                sample: _,
                index_directives,
                inheritance: None,
            } if with_hints.is_empty() && partitions.is_empty() && index_directives.is_empty() => {
                return false;
            }
            TableFactor::Table { .. } => {
                "a hint, version, partition or ordinality on a table is not supported"
            }
            TableFactor::Derived { lateral: _, subquery: _, alias: _, sample: _ }
            | TableFactor::NestedJoin { table_with_joins: _, alias: None } => return false,
            TableFactor::NestedJoin { .. } => "an alias for a join in parentheses is not supported",
            TableFactor::Pivot { .. } | TableFactor::Unpivot { .. } => "PIVOT or UNPIVOT is not supported",
            TableFactor::UNNEST { .. } => "UNNEST is not supported",
            _ => "this kind of table is not supported",
        };
        self.refuse(factor.span().start.into(), message);
        true
    }

    pub(super) fn refuse_wildcard_options(&mut self, options: &WildcardAdditionalOptions) {
        let WildcardAdditionalOptions {
            wildcard_token,
            opt_ilike,
            opt_exclude: _,
            opt_except,
            opt_replace: _,
            opt_rename,
            opt_alias,
        } = options;
        self.refuse_any(
            wildcard_token.0.span.start,
            &[
                (opt_ilike.is_some(), "* ILIKE", &[K::ILIKE], "; list the columns"),
                (opt_except.is_some(), "* EXCEPT", &[K::EXCEPT], "; use * EXCLUDE"),
                (opt_rename.is_some() || opt_alias.is_some(), "renaming *", &[K::AS], "; list the columns"),
            ],
        );
    }

    /// Each clause is: whether it is present, its name, the keywords to point at, and what to do instead.
    fn refuse_any(&mut self, start: Location, clauses: &[(bool, &str, &[K], &str)]) {
        for (_, name, keywords, advice) in clauses.iter().filter(|(is_present, ..)| *is_present) {
            self.refuse(self.tokens.first(keywords, start), format!("{name} is not supported{advice}"));
        }
    }
}
