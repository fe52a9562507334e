//! Evaluating an expression on many rows.
//!
//! The usual operators run as plain loops over whole columns, in [`kernels`]. Where one of those meets an overflow or a
//! failure, the scalar evaluator does the rows again, one by one. So it alone defines what fails, and with what words.

mod kernels;
mod operand;
#[cfg(test)]
mod tests;
mod vector;

use std::{convert::Infallible, ops::Range, sync::Arc};

use self::{
    kernels::Kernels,
    operand::{Rows, once_an_entry},
    vector::TRUE,
};
pub(crate) use self::{
    operand::Operand,
    vector::{Vector, places_of},
};
use crate::{
    base::lists::place_of,
    table::chunk::{Chunk, NULL},
    value::{
        Direction, Type,
        expr::{Expr, datum::Datum, evaluate::Failure},
        float_ordinal,
    },
};

/// An expression with the columns that it reads, which all have the same rows.
pub(crate) struct Operands<'a> {
    /// Its leaves number the operands.
    expression: Arc<Expr<usize>>,
    operands: Vec<Operand<'a>>,
    len: usize,
}

impl<'a> Operands<'a> {
    pub(crate) fn new<L: Copy + Ord>(
        expression: &Expr<L>,
        len: usize,
        operand: impl Fn(L) -> Operand<'a>,
    ) -> Self {
        let mut leaves = Vec::new();
        let mut expression = expression.renamed(|leaf| place_of(&mut leaves, leaf));
        expression.search_long_cases();
        Self { expression: Arc::new(expression), operands: leaves.into_iter().map(operand).collect(), len }
    }

    pub(crate) fn of_chunks(
        expression: &Expr<usize>,
        len: usize,
        chunk: impl Fn(usize) -> (Type, &'a Chunk),
    ) -> Self {
        Self::new(expression, len, |leaf| {
            let (value_type, chunk) = chunk(leaf);
            Operand { value_type, entries: &chunk.entries, direction: Direction::default(), ids: &chunk.ids }
        })
    }

    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let sliced = |operand: &Operand<'a>| Operand { ids: &operand.ids[rows.clone()], ..*operand };
        Self {
            expression: self.expression.clone(),
            operands: self.operands.iter().map(sliced).collect(),
            len: rows.len(),
        }
    }

    /// The rows for which the expression is true.
    pub(crate) fn passing(&self) -> Result<Vec<u32>, Failure> {
        match Kernels(&self.operands).truths(&self.expression, self.rows()) {
            Some(truths) => Ok(places_of(&truths.values, |truth| truth == TRUE)),
            None => self.passing_row_by_row(),
        }
    }

    /// The expression's ordinals, unless one needs more than 64 bits or a row fails.
    pub(crate) fn exact(&self) -> Option<Vector<i64>> {
        Kernels(&self.operands).exact(&self.expression, self.expression.column_type(), self.rows())
    }

    /// The expression's numbers as floats, unless a row fails.
    pub(crate) fn floats(&self) -> Option<Vector<f64>> {
        Kernels(&self.operands).floats(&self.expression, self.rows())
    }

    /// The expression's values.
    pub(crate) fn chunk(&self) -> Result<Chunk, Failure> {
        self.chunk_by_kernels().map_or_else(|| self.chunk_row_by_row(Err), Ok)
    }

    pub(crate) fn chunk_with_nulls_for_failures(&self) -> Chunk {
        let Ok(chunk) =
            self.chunk_by_kernels().map_or_else(|| self.chunk_row_by_row::<Infallible>(|_| Ok(())), Ok);
        chunk
    }

    pub(crate) fn fails_on(&self, row: usize) -> bool {
        self.expression.cell(&|slot| self.operands[slot].value(row)).is_err()
    }

    fn rows(&self) -> Rows<'_> {
        Rows::All(self.len)
    }

    fn chunk_by_kernels(&self) -> Option<Chunk> {
        let Vector { mut values, nulls } = match self.expression.column_type() {
            Type::Float => self.floats()?.mapped(|float| float_ordinal(float) as i64),
            own if own.is_kept_as_text() => return None,
            _ => self.exact()?,
        };
        let Some(nulls) = nulls else { return Some(Chunk::of_integers(&values)) };
        let Some(known) = nulls.iter().position(|&is_null| !is_null) else {
            return Some(Chunk::nulls(self.len));
        };
        // What stands in for a NULL must not widen the range.
        let known = values[known];
        values
            .iter_mut()
            .zip(&nulls)
            .for_each(|(value, &is_null)| *value = if is_null { known } else { *value });
        let mut chunk = Chunk::of_integers(&values);
        chunk.ids.iter_mut().zip(nulls).for_each(|(id, is_null)| *id = if is_null { NULL } else { *id });
        Some(chunk)
    }

    fn passing_row_by_row(&self) -> Result<Vec<u32>, Failure> {
        let test = |row: usize| self.expression.holds(&|slot| self.operands[slot].value(row));
        Ok(places_of(&once_an_entry(&self.operands, self.rows(), test)?, |holds| holds))
    }

    fn chunk_row_by_row<E>(&self, on_failure: impl Fn(Failure) -> Result<(), E>) -> Result<Chunk, E> {
        let mut cells: Vec<Datum<'_>> = Vec::new();
        let places = once_an_entry(&self.operands, self.rows(), |row| {
            let cell = self.expression.cell(&|slot| self.operands[slot].value(row));
            cells.push(cell.or_else(|failure| on_failure(failure).map(|()| Datum::NULL))?);
            Ok(cells.len() as u32 - 1)
        })?;
        Ok(Chunk::of_values(self.expression.column_type(), cells.iter().map(Datum::value)).picked(places))
    }
}
