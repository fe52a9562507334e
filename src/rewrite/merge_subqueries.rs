//! A subquery in `FROM` becomes part of its parent, so that it is never computed.
//!
//! ```sql
//! SELECT q.y FROM (SELECT x + 1 AS y FROM a JOIN b USING (k) WHERE x > 0) q JOIN c ON c.y = q.y
//! SELECT x + 1 FROM a JOIN b USING (k) JOIN c ON c.y = x + 1 WHERE x > 0
//! ```
//!
//! One that cannot be merged stays a table of its own. So does a page that is read in several places, because each copy
//! could break the ties of its order in another way.

use crate::{
    base::{error::Result, work::limits},
    query::statement::{ColumnRef, Expression, Label, OUTER, Rows, Select, SortKey, Statement},
};

pub(crate) fn merge_subqueries(statement: &mut Statement, select: &mut Select) -> Result<()> {
    for at in (0..select.sources.len()).rev() {
        let table = select.sources[at].table;
        if let Some(inner) = statement.select_of(table)
            && (inner.page.is_all() || !statement.tables[table].is_shared)
            && can_merge(select, at, inner)
        {
            merge(select, at, inner)?;
            if statement.tables[table].is_shared {
                for input in statement.inputs_of(table) {
                    let input = &mut statement.tables[input];
                    input.is_shared |= matches!(input.rows, Rows::Windows(_));
                }
            }
        }
    }
    Ok(())
}

/// Marks the tables that are named twice, and the sides of outer joins, which their rewrite reads several times.
pub(super) fn mark_shared_tables(statement: &mut Statement) {
    let mut uses = statement.uses();
    for table in &statement.tables {
        if let Rows::Outer(join) = &table.rows {
            join.sides.iter().for_each(|&side| uses[side] += 1);
        }
    }
    statement.tables.iter_mut().zip(uses).for_each(|(table, uses)| table.is_shared = uses > 1);
}

fn can_merge(outer: &Select, at: usize, inner: &Select) -> bool {
    let is_alone = outer.sources.len() == 1;
    let selects_all =
        || (0..inner.outputs.len()).all(|column| outer.output_of(&Expression::column(at, column)).is_some());
    let keeps_the_order = || {
        let key = |key: &SortKey| {
            let leaf = key.expression.as_leaf().filter(|leaf| leaf.source == at)?;
            let expression = inner.outputs[leaf.column].expression.clone();
            Some(SortKey { expression, direction: key.direction })
        };
        outer.keys.iter().map(key).eq(inner.keys.iter().cloned().map(Some))
    };
    let keeps_duplicates =
        !inner.is_distinct || (outer.is_distinct && inner.page.is_all()) || (is_alone && selects_all());
    let keeps_the_page = inner.page.is_all()
        || (is_alone && outer.conditions.is_empty() && !outer.is_distinct && keeps_the_order());
    keeps_duplicates && keeps_the_page && outer.sources[at].fds.is_empty()
}

/// Puts the sources of `inner` in place of source `at`.
pub(crate) fn merge(outer: &mut Select, at: usize, inner: &Select) -> Result<()> {
    limits::ATOMS.check(outer.sources.len() + inner.sources.len() - 1)?;
    let inside = |column: ColumnRef| column.moved(|source| source + at);
    let outside = |column: ColumnRef| {
        column.moved(|source| if source > at { source + inner.sources.len() - 1 } else { source })
    };
    let arguments = std::mem::take(&mut outer.sources[at].arguments);
    let mut moved = Select { labels: Default::default(), ..inner.clone() };
    for expression in moved.expressions_mut() {
        *expression = expression.substituted(|column, old| match column.source {
            OUTER => arguments[column.column].renamed(outside),
            _ => old.renamed(inside),
        });
        expression.check_size()?;
    }
    let contents: Vec<Expression> = moved.output_expressions().collect();

    for output in &mut outer.outputs {
        let is_computed =
            |column: &ColumnRef| column.source == at && contents[column.column].as_leaf().is_none();
        if output.expression.as_leaf().filter(is_computed).is_some() {
            output.alias.get_or_insert_with(|| output.name.clone());
        }
    }
    for expression in outer.expressions_mut() {
        let sizes = expression.nodes().filter_map(Expression::as_leaf).filter(|column| column.source == at);
        limits::EXPRESSION_NODES.check(sizes.map(|column| contents[column.column].size()).sum())?;
        *expression = expression.substituted(|column, old| match column.source == at {
            true if contents[column.column].as_leaf().is_none() => contents[column.column].clone(),
            true => contents[column.column].clone().written_as(old.written.clone()),
            false => old.renamed(outside),
        });
        expression.check_size()?;
    }
    outer.conditions.splice(..0, moved.conditions);
    limits::EXPRESSION_NODES.check(outer.conditions.iter().map(Expression::size).sum())?;

    let outer_labels = std::mem::take(&mut outer.labels);
    for (&column, label) in &inner.labels {
        outer.labels.insert(inside(column), Label { is_unambiguous: false, ..label.clone() });
    }
    for (column, label) in outer_labels.into_iter().rev() {
        let column =
            if column.source == at { contents[column.column].as_leaf() } else { Some(outside(column)) };
        outer.labels.extend(column.map(|column| (column, label)));
    }
    outer.is_distinct |= inner.is_distinct;
    outer.page = inner.page.then(outer.page);
    outer.sources.splice(at..=at, moved.sources);
    Ok(())
}
