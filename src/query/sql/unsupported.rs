//! Refusing, by name, every clause that would otherwise be ignored.
//!
//! The structs are taken apart without `..`, so a clause that a later `sqlparser` adds cannot slip by.

use sqlparser::{
    ast::{Distinct, GroupByExpr, OrderByKind, Query, Select, SetExpr, WildcardAdditionalOptions},
    keywords::Keyword as K,
};

use super::Binder;
use crate::Result;

const USE_GET: &str = "; build the index without it, then `joindex get NAME A..B` reads any page (or `joindex top -n N` the first answers)";
const USE_COUNT: &str = "; `joindex count NAME --equal VALUE` counts the answers of one group";

impl Binder<'_> {
    /// The query's one `SELECT`, if neither has a clause beyond the supported ones.
    pub(super) fn plain_select<'q>(&self, query: &'q Query) -> Result<&'q Select> {
        let Query {
            with,
            body,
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
            order.interpolate.is_some() || matches!(&order.kind, OrderByKind::Expressions(keys) if keys.iter().any(|key| key.with_fill.is_some()))
        });
        self.refuse_any(&[
            (with.is_some(), "WITH", &[K::WITH], ""),
            (limit_clause.is_some(), "LIMIT or OFFSET", &[K::LIMIT, K::OFFSET], USE_GET),
            (fetch.is_some(), "FETCH", &[K::FETCH], USE_GET),
            (!locks.is_empty() || for_clause.is_some(), "FOR", &[K::FOR], ""),
            (settings.is_some(), "SETTINGS", &[K::SETTINGS], ""),
            (format_clause.is_some(), "FORMAT", &[K::FORMAT], "; use --format"),
            (!pipe_operators.is_empty(), "a pipe operator", &[], ""),
            (fills, "WITH FILL", &[K::FILL, K::INTERPOLATE], ""),
        ])?;
        match &**body {
            SetExpr::Select(select) => self.refuse_select_clauses(select).map(|()| &**select),
            SetExpr::SetOperation { op, .. } => Err(self
                .tokens
                .first(&[K::UNION, K::EXCEPT, K::INTERSECT])
                .error(self.text, format!("{op} is not supported"))),
            other => Err(self.unsupported(other, "a query in parentheses, or anything but a SELECT,")),
        }
    }

    fn refuse_select_clauses(&self, select: &Select) -> Result<()> {
        let Select {
            select_token: _,
            optimizer_hints: _,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection: _,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection: _,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor: _,
        } = select;
        let groups = !matches!(group_by, GroupByExpr::Expressions(keys, modifiers) if keys.is_empty() && modifiers.is_empty());
        self.refuse_any(&[
            (groups, "GROUP BY", &[K::GROUP], USE_COUNT),
            (having.is_some(), "HAVING", &[K::HAVING], ""),
            (matches!(distinct, Some(Distinct::On(_))), "DISTINCT ON", &[K::DISTINCT], ""),
            (top.is_some(), "TOP", &[K::TOP], USE_GET),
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
            (!named_window.is_empty(), "WINDOW", &[K::WINDOW], ""),
            (qualify.is_some(), "QUALIFY", &[K::QUALIFY], ""),
            (from.is_empty(), "SELECT without FROM", &[K::SELECT], ""),
        ])
    }

    pub(super) fn refuse_wildcard_options(&self, options: &WildcardAdditionalOptions) -> Result<()> {
        let WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        const LIST_THEM: &str = "; list the columns";
        self.refuse_any(&[
            (opt_ilike.is_some(), "* ILIKE", &[K::ILIKE], LIST_THEM),
            (opt_exclude.is_some() || opt_except.is_some(), "* EXCLUDE", &[K::EXCLUDE, K::EXCEPT], LIST_THEM),
            (opt_replace.is_some(), "* REPLACE", &[K::REPLACE], LIST_THEM),
            (opt_rename.is_some() || opt_alias.is_some(), "renaming *", &[K::RENAME, K::AS], LIST_THEM),
        ])
    }

    /// Each clause is: whether it is present, its name, the keywords to point at, and what to do instead.
    fn refuse_any(&self, clauses: &[(bool, &str, &[K], &str)]) -> Result<()> {
        match clauses.iter().find(|clause| clause.0) {
            Some((_, name, keywords, advice)) => {
                Err(self.tokens.first(keywords).error(self.text, format!("{name} is not supported{advice}")))
            }
            None => Ok(()),
        }
    }
}
