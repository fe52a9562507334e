//! Set operations: as parts that are never computed, or else as tables in memory.

use super::{
    Run,
    subqueries::{member, set_bytes},
};
use crate::{
    base::error::Result,
    plan::lower::parts::SignedSum,
    query::statement::{ColumnRef, Expression, Item, Page, Rows, Select, SetOperator, Source, TableId},
    rewrite::merge_subqueries::merge,
    table::frame::{Frame, FrameColumn},
    value::{
        Type,
        expr::{Expr, subtype::Subtype, typing::ColumnType},
    },
};

/// A typed `SELECT`, and the parts of one of its sources, which is a set operation.
pub(super) struct Spread {
    pub select: Select,
    pub source: usize,
    pub inner: SignedSum,
    /// Of the set operation's columns.
    types: Vec<ColumnType>,
}

/// What the values of several columns become when they are one. As in DuckDB, text holds anything.
fn united(columns: impl Iterator<Item = ColumnType> + Clone) -> ColumnType {
    let has_values = columns.clone().any(|column| column.has_values);
    let telling = columns.clone().filter(|column| column.has_values || !has_values);
    let unite = |wide: Type, own: Type| match (wide, own) {
        (Type::Boolean, number) | (number, Type::Boolean) if number.is_numeric() => number,
        _ => wide.common(own).unwrap_or(if has_values { Type::Text } else { wide }),
    };
    let needed = telling.map(|column| column.value_type).reduce(unite).unwrap_or(Type::Integer);
    // A column without values widens the type too where it can, so that the type does not depend on the rows.
    let value_type =
        columns.clone().fold(needed, |wide, column| wide.common(column.value_type).unwrap_or(wide));
    let subtype = Subtype::of_result(value_type, columns.map(|column| (column.value_type, column.subtype)));
    ColumnType::new(value_type, subtype, has_values)
}

impl Spread {
    /// Whether the query selects every column of the set operation, and reads nothing else.
    fn passes_all_on(&self) -> bool {
        let width = self.inner.parts[0].select.outputs.len();
        self.select.sources.len() == 1
            && (0..width).all(|column| self.select.output_of(&Expression::column(0, column)).is_some())
    }

    /// What its parts cost beyond their plans. If an expression could fail on a row that `EXCEPT` takes away, they
    /// cost as much as a join, so that they serve only where the set operation is too large for a table.
    pub(super) fn surcharge(&self) -> f64 {
        let may_fail = |node: &Expression| node.may_fail() && node.sources().contains(&self.source);
        let is_risky = !self.inner.has_only_answers
            && self.select.expressions().flat_map(Expression::nodes).any(may_fail);
        if is_risky { 1.0 } else { 0.0 }
    }

    /// The columns that must be selected too, so that what is distinct in the set operation stays so.
    pub(super) fn required_columns(&self) -> Vec<Expression> {
        let distinct = self.inner.parts.iter().find(|part| part.select.is_distinct);
        let outputs = distinct.into_iter().flat_map(|part| part.select.outputs.iter().enumerate());
        outputs
            .map(|(column, output)| {
                Expression::column(self.source, column).with_type(output.expression.value_type)
            })
            .collect()
    }

    /// The parts of the query, with these outputs in place of its own, and no order or page.
    pub(super) fn parts(&self, outputs: &[Expression]) -> Result<Option<SignedSum>> {
        let outputs = outputs.iter().cloned().map(Item::unnamed).collect();
        let outer = Select {
            outputs,
            keys: Vec::new(),
            page: Page::default(),
            is_distinct: false,
            ..self.select.clone()
        };
        let mut sum = SignedSum { is_set: self.inner.is_set && self.passes_all_on(), ..self.inner.clone() };
        if sum.parts.iter().any(|part| part.select.is_distinct)
            && (outer.sources.len() > 1 || self.select.is_distinct && !self.passes_all_on())
        {
            return Ok(None);
        }
        for part in &mut sum.parts {
            let inner = std::mem::replace(&mut part.select, outer.clone());
            merge(&mut part.select, self.source, &inner)?;
        }
        Ok(if self.select.is_distinct { sum.distinct() } else { Some(sum) })
    }
}

impl Run<'_> {
    /// Whether a table is a set operation that is not in memory, and that computing would take a join.
    fn is_worth_spreading(&self, table: TableId) -> bool {
        let Rows::Set { operator, branches } = &self.statement.tables[table].rows else { return false };
        let joins = |select: &Select| {
            select.page.is_all()
                && (select.sources.len() > 1 || self.is_worth_spreading(select.sources[0].table))
        };
        *operator != SetOperator::Padding
            && !self.frames.contains_key(&table)
            && branches.iter().filter_map(|&branch| self.statement.select_of(branch)).any(joins)
    }

    /// `None` if the query reads no such set operation, or that has too many parts.
    pub(super) fn spread(&mut self, select: &Select) -> Result<Option<Spread>> {
        let is_spread = |source: &Source| source.fds.is_empty() && self.is_worth_spreading(source.table);
        let Some(source) = select.sources.iter().position(is_spread) else { return Ok(None) };
        let Rows::Set { operator, branches } =
            self.statement.tables[select.sources[source].table].rows.clone()
        else {
            return Ok(None);
        };
        let mut sums = Vec::new();
        for branch in branches {
            let Some(sum) = self.parts_of_branch(branch)? else { return Ok(None) };
            sums.push(sum);
        }
        let parts = || sums.iter().flat_map(|sum| &sum.parts).map(|part| &part.select);
        let width = self.statement.tables[select.sources[source].table].columns.len();
        let type_of =
            |column: usize| united(parts().map(|part| self.type_of(part, &part.outputs[column].expression)));
        let types: Vec<ColumnType> = (0..width).map(type_of).collect();
        for part in sums.iter_mut().flat_map(|sum| &mut sum.parts) {
            part.select.outputs.truncate(width);
            for (output, column) in part.select.outputs.iter_mut().zip(&types) {
                output.expression = output.expression.clone().converted_to(*column);
            }
        }
        let combine = match operator {
            SetOperator::UnionAll | SetOperator::Padding => SignedSum::union_all,
            SetOperator::Union => SignedSum::union,
            SetOperator::Intersect => SignedSum::intersect,
            SetOperator::Except => SignedSum::except,
        };
        let Some(inner) = sums.into_iter().map(Some).reduce(|all, next| combine(all?, next?)).flatten()
        else {
            return Ok(None);
        };
        Ok(Some(Spread { select: self.typed_over(select, Some((source, &types)))?, source, inner, types }))
    }

    fn parts_of_branch(&mut self, branch: TableId) -> Result<Option<SignedSum>> {
        let Some(select) = self.statement.select_of(branch).filter(|select| select.page.is_all()).cloned()
        else {
            return Ok(None);
        };
        let Some(spread) = self.spread(&select)? else { return Ok(Some(SignedSum::of(self.typed(select)?))) };
        let outputs: Vec<Expression> =
            spread.select.outputs.iter().map(|output| output.expression.clone()).collect();
        if spread.surcharge() > 0.0
            || !spread.required_columns().iter().all(|column| outputs.contains(column))
        {
            return Ok(None);
        }
        // A column without values must not impose its type on the other branches.
        let is_untyped =
            |column: ColumnRef| column.source == spread.source && !spread.types[column.column].has_values;
        let untyped = |output: Expression| {
            if output.as_leaf().is_some_and(is_untyped) { Expression::null() } else { output }
        };
        spread.parts(&outputs.into_iter().map(untyped).collect::<Vec<_>>())
    }

    /// The rows of a set operation, with the columns that are wanted of it.
    pub(super) fn set_rows(
        &mut self,
        operator: SetOperator,
        branches: &[TableId],
        wanted: &[usize],
    ) -> Result<Frame> {
        branches.iter().try_for_each(|&branch| self.materialize(branch))?;
        let type_of =
            |column: &usize| united(branches.iter().map(|branch| self.frames[branch].columns[column].about));
        let types: Vec<ColumnType> = wanted.iter().map(type_of).collect();
        if operator != SetOperator::Padding {
            self.charge(branches.iter().map(|branch| self.frames[branch].rows() as u128).sum())?;
        }
        let mut frames = Vec::new();
        for branch in branches {
            let frame = &self.frames[branch];
            let cast = |(&column, &to): (&usize, &ColumnType)| {
                let own = frame.columns[&column].about;
                Expr::leaf(column).with_type(Some(own.value_type)).with_subtype(own.subtype).converted_to(to)
            };
            let contents: Vec<Expr<usize>> = wanted.iter().zip(&types).map(cast).collect();
            frames.push(frame.derived(&[], &Vec::from_iter(&contents), &self.statement.text, self.memory)?);
        }
        let columns: Vec<Expression> =
            (0..wanted.len()).map(|column| Expression::column(0, column)).collect();
        let other =
            matches!(operator, SetOperator::Intersect | SetOperator::Except).then(|| frames.pop()).flatten();
        let mut conditions = Vec::new();
        if let Some(other) = other {
            let claim = self
                .claim(set_bytes(&other), "the rows that INTERSECT or EXCEPT looks up are held in memory")?;
            self.claims.push(claim);
            let is_there = member(&other, (0..wanted.len()).collect(), types.clone(), columns.clone())?;
            conditions.push(is_there.negated_if(operator == SetOperator::Except));
        }
        let all = concatenated(frames, &types);
        if matches!(operator, SetOperator::UnionAll | SetOperator::Padding) {
            return Ok(all);
        }
        let sources = vec![Source::new(self.add_frame(all)?, "")];
        let outputs = columns.into_iter().map(Item::unnamed).collect();
        self.rows_of(Select { sources, conditions, outputs, is_distinct: true, ..Select::default() })
    }
}

fn concatenated(frames: Vec<Frame>, types: &[ColumnType]) -> Frame {
    let mut lens = Vec::new();
    let mut chunks = vec![Vec::new(); types.len()];
    for frame in frames {
        lens.extend(frame.lens);
        chunks
            .iter_mut()
            .zip(frame.columns.into_values())
            .for_each(|(chunks, column)| chunks.extend(column.chunks));
    }
    let columns = types
        .iter()
        .zip(chunks)
        .map(|(own, chunks)| FrameColumn::of_held(own.value_type, chunks).with_subtype(own.subtype));
    Frame { lens, columns: columns.enumerate().collect() }
}
