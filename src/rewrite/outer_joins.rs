//! An outer join becomes an inner one, once the other side has a row of NULLs for each key that it lacks.
//!
//! ```sql
//! FROM a LEFT JOIN b ON a.k = b.k
//! FROM a JOIN (SELECT *, k AS key FROM b WHERE k IS NOT NULL
//!              UNION ALL SELECT NULL, …, k FROM (SELECT DISTINCT k FROM a WHERE k is no key of b)) b
//!     ON a.k IS NOT DISTINCT FROM key
//! ```
//!
//! A full join pads both sides. Where that would compute a join, or the condition is no equality, the outer join is
//! the inner one and the rows without a partner, as a `UNION ALL`.

use super::{add_rewritten, rewritten};
use crate::{
    base::error::Result,
    query::statement::{
        ColumnRef, Expression, Item, JoinKind, OuterJoin, Rows, Select, SetOperator, Source, Statement,
        Subquery, SubqueryKind,
    },
    value::expr::{Comparison, Operation},
};

/// One side of an outer join, and its share of the condition, over source 0.
struct Side {
    source: Source,
    width: usize,
    keys: Vec<Expression>,
    /// A row without all of these has no partner.
    requirements: Vec<Expression>,
}

pub(super) fn remove_outer_join(statement: &mut Statement, rows: &mut Rows) -> Result<()> {
    let Rows::Outer(join) = rows else { return Ok(()) };
    let padded = match split(statement, join) {
        Some([kept, other]) if join.kind == JoinKind::Full => full(statement, &kept, &other, join.merged)?,
        Some([kept, other]) => left(statement, kept, &other)?,
        None => None,
    };
    *rows = Rows::Select(padded.map_or_else(|| as_union(statement, join), Ok)?);
    Ok(())
}

/// An expression of one source, where that is the only one.
fn alone(expression: &Expression) -> Expression {
    expression.renamed(|column| column.moved(|_| 0))
}

fn source_of(join: &OuterJoin, side: usize) -> Source {
    Source::new(join.sides[side], join.aliases[side].clone())
}

/// `None` if some condition reads both sides and is no equality.
fn split(statement: &Statement, join: &OuterJoin) -> Option<[Side; 2]> {
    let width = |side: usize| statement.tables[join.sides[side]].columns.len();
    let mut sides = [0, 1].map(|side| Side {
        source: source_of(join, side),
        width: width(side),
        keys: Vec::new(),
        requirements: Vec::new(),
    });
    for condition in &join.on {
        if let [] | [_] = condition.sources()[..] {
            sides[condition.only_source().unwrap_or(1)].requirements.push(alone(condition));
            continue;
        }
        let (left, comparison @ (Comparison::Equal | Comparison::Same), right) = condition.as_comparison()?
        else {
            return None;
        };
        let is_nocase = left.is_nocase() || right.is_nocase();
        for key in [left, right] {
            let side = &mut sides[key.only_source()?];
            side.keys.push(if is_nocase { alone(key).lowercased() } else { alone(key) });
            if comparison == Comparison::Equal {
                side.requirements.push(alone(key).null_test().negated());
            }
        }
    }
    Some(sides)
}

impl Side {
    fn columns(&self, source: usize) -> impl Iterator<Item = Expression> + use<> {
        (0..self.width).map(move |column| Expression::column(source, column))
    }

    fn select(&self, outputs: impl IntoIterator<Item = Expression>, conditions: Vec<Expression>) -> Select {
        let outputs = outputs.into_iter().map(Item::unnamed).collect();
        Select { sources: vec![self.source.clone()], outputs, conditions, ..Select::default() }
    }

    fn is_one_table(&self, statement: &Statement) -> bool {
        statement.select_of(self.source.table).is_none_or(|select| select.sources.len() == 1)
    }
}

fn left(statement: &mut Statement, mut kept: Side, other: &Side) -> Result<Option<Select>> {
    // A NULL key finds no row anyway. Any other requirement becomes one more key, which is NULL where it fails.
    let is_of_a_key = |requirement: &Expression| {
        kept.keys.iter().any(|key| *requirement == key.clone().null_test().negated())
    };
    let requirements: Vec<Expression> =
        kept.requirements.iter().filter(|own| !is_of_a_key(own)).cloned().collect();
    let mut other_keys = other.keys.clone();
    if !requirements.is_empty() {
        kept.keys.push(
            Expression::constant(true.into()).only_where(Expression::new(Operation::And, requirements)),
        );
        other_keys.push(Expression::constant(true.into()));
    }
    if !other.is_one_table(statement) {
        return Ok(None);
    }
    let Some(wanted) = keys_of_one_table(statement, &kept)? else { return Ok(None) };
    let present = other.select(other.columns(0).chain(other_keys), other.requirements.clone());
    let padded = padded(statement, other, present, wanted)?;
    let same = |(at, key): (usize, &Expression)| {
        key.clone().compared(Comparison::Same, Expression::column(1, other.width + at))
    };
    let mut select = kept
        .select(kept.columns(0).chain(other.columns(1)), kept.keys.iter().enumerate().map(same).collect());
    select.sources.push(padded);
    Ok(Some(select))
}

/// At least the keys that a side has, if they all come from one of its tables.
fn keys_of_one_table(statement: &mut Statement, side: &Side) -> Result<Option<Select>> {
    let select = rewritten(statement, side.select(side.keys.clone(), Vec::new()))?;
    let mut read: Vec<usize> = select.outputs.iter().flat_map(|output| output.expression.sources()).collect();
    read.dedup();
    let source = match read[..] {
        [] => 0,
        [source] => source,
        _ => return Ok(None),
    };
    let filters = select.conditions.iter().filter(|condition| condition.sources() == [source]);
    Ok(Some(Select {
        sources: vec![select.sources[source].clone()],
        conditions: filters.map(alone).collect(),
        outputs: select.outputs.iter().map(|output| Item::unnamed(alone(&output.expression))).collect(),
        ..Select::default()
    }))
}

fn full(statement: &mut Statement, kept: &Side, other: &Side, merged: usize) -> Result<Option<Select>> {
    if !kept.is_one_table(statement) || !other.is_one_table(statement) {
        return Ok(None);
    }
    // Rows that can have no partner get a tag that the other side's real rows lack.
    let keys = |side: &Side, tag: i64| {
        let [matching, lone] = [0, tag].map(|tag| Expression::constant(tag.into()));
        let tag = Expression::new(
            Operation::Case,
            vec![Expression::new(Operation::And, side.requirements.clone()), matching, lone],
        );
        side.keys.iter().cloned().chain([tag]).collect::<Vec<_>>()
    };
    let mut sources = Vec::new();
    for (side, own_tag, opposite) in [(kept, 1, other), (other, 2, kept)] {
        let present = side.select(side.columns(0).chain(keys(side, own_tag)), Vec::new());
        sources.push(padded(
            statement,
            side,
            present,
            opposite.select(keys(opposite, 3 - own_tag), Vec::new()),
        )?);
    }
    let key = |at: usize| Expression::column(0, kept.width + at);
    let same = |at: usize| key(at).compared(Comparison::Same, Expression::column(1, other.width + at));
    let outputs = kept.columns(0).chain(other.columns(1)).chain((0..merged).map(key));
    Ok(Some(Select { sources, ..kept.select(outputs, (0..=kept.keys.len()).map(same).collect()) }))
}

/// The rows of `present`, which selects a side's columns and then its keys, and NULLs for the `wanted` keys that it lacks.
fn padded(statement: &mut Statement, side: &Side, present: Select, mut wanted: Select) -> Result<Source> {
    let mut columns = statement.tables[side.source.table].columns.clone();
    columns.extend(present.outputs[side.width..].iter().map(|key| key.name.clone()));
    let key_columns = (side.width..present.outputs.len()).map(|column| Expression::column(0, column));
    let present = add_rewritten(statement, present)?;
    // Its keys are read off its table, so that its filters run once.
    let present_keys = statement.add_select(Select::of_table(present, key_columns))?;
    let keys: Vec<Expression> = wanted.outputs.iter().map(|output| output.expression.clone()).collect();
    wanted.conditions.push(statement.lookup(present_keys, keys).negated());
    wanted.is_distinct = true;
    let lacking = add_rewritten(statement, wanted)?;
    let nulls = std::iter::repeat_n(Expression::null(), side.width);
    let outputs = nulls.chain((0..columns.len() - side.width).map(|key| Expression::column(0, key)));
    let padding = Select {
        sources: vec![Source::new(lacking, "")],
        outputs: outputs.map(Item::unnamed).collect(),
        ..Select::default()
    };
    let branches = vec![present, statement.add_select(padding)?];
    Ok(Source::new(
        statement.add(columns, Rows::Set { operator: SetOperator::Padding, branches })?,
        side.source.alias.clone(),
    ))
}

fn as_union(statement: &mut Statement, join: &OuterJoin) -> Result<Select> {
    let widths = join.sides.map(|side| statement.tables[side].columns.len());
    // `source` says which source each side is, if the branch has it.
    let outputs = |source: &dyn Fn(usize) -> Option<usize>| {
        let value = |column: ColumnRef| {
            source(column.source)
                .map_or(Expression::null(), |source| Expression::column(source, column.column))
        };
        let columns =
            (0..2).flat_map(|source| (0..widths[source]).map(move |column| ColumnRef { source, column }));
        let merged = join.on[..join.merged].iter().map(|equality| {
            let present = equality.leaves().into_iter().find(|column| source(column.source).is_some());
            present.map_or(Expression::null(), value)
        });
        columns.map(value).chain(merged).map(Item::unnamed).collect::<Vec<_>>()
    };
    let sources = vec![source_of(join, 0), source_of(join, 1)];
    let inner = Select { sources, conditions: join.on.clone(), outputs: outputs(&Some), ..Select::default() };
    let mut branches = vec![add_rewritten(statement, inner)?];
    for side in 0..=usize::from(join.kind == JoinKind::Full) {
        let mut parameters = Vec::new();
        let from_inside = |condition: &Expression| {
            condition.substituted(|column, old| {
                let alone = old.renamed(|_| column.moved(|_| 0));
                if column.source == side { Expression::parameter(&mut parameters, alone) } else { alone }
            })
        };
        let conditions = join.on.iter().map(from_inside).collect();
        let partners = add_rewritten(
            statement,
            Select { sources: vec![source_of(join, 1 - side)], conditions, ..Select::default() },
        )?;
        let partners = Subquery { kind: SubqueryKind::Exists, table: partners, is_closed: false };
        let lone = Select {
            sources: vec![source_of(join, side)],
            conditions: vec![statement.add_subquery(partners, parameters).negated()],
            outputs: outputs(&|own| (own == side).then_some(0)),
            ..Select::default()
        };
        branches.push(add_rewritten(statement, lone)?);
    }
    let width = widths[0] + widths[1] + join.merged;
    let union =
        statement.add(vec![String::new(); width], Rows::Set { operator: SetOperator::UnionAll, branches })?;
    let outputs = (0..width).map(|column| Item::unnamed(Expression::column(0, column))).collect();
    Ok(Select { sources: vec![Source::new(union, "")], outputs, ..Select::default() })
}
