//! Evaluating an expression on many rows. One that reads a single column is evaluated once for each entry.

use std::convert::Infallible;

use crate::{
    base::lists::place_of,
    table::chunk::{Chunk, Entries, NULL},
    value::{
        Direction, Type, Value,
        expr::{Expr, datum::Datum, evaluate::Failure},
    },
};

/// A column that an expression reads: ids of a chunk, or codes of a domain.
#[derive(Clone, Copy)]
pub(crate) struct Operand<'a> {
    pub value_type: Type,
    pub entries: &'a Entries,
    /// How ids stand for entries.
    pub direction: Direction,
    pub ids: &'a [u32],
}

/// An expression whose leaves number its operands.
pub(crate) struct Operands<'a> {
    expression: Expr<usize>,
    operands: Vec<Operand<'a>>,
}

impl<'a> Operand<'a> {
    #[inline]
    fn entry(&self, row: usize) -> u32 {
        self.direction.entry(self.ids[row], self.entries.len()).unwrap_or(NULL)
    }

    #[inline]
    fn value(&self, row: usize) -> Value<'a> {
        self.entries.value(self.entry(row), self.value_type)
    }
}

impl<'a> Operands<'a> {
    pub(crate) fn new(expression: &Expr<usize>, operand: impl Fn(usize) -> Operand<'a>) -> Self {
        let mut leaves = Vec::new();
        let mut expression = expression.renamed(|leaf| place_of(&mut leaves, leaf));
        expression.search_long_cases();
        Self { expression, operands: leaves.into_iter().map(operand).collect() }
    }

    pub(crate) fn of_chunks(expression: &Expr<usize>, chunk: impl Fn(usize) -> (Type, &'a Chunk)) -> Self {
        Self::new(expression, |leaf| {
            let (value_type, chunk) = chunk(leaf);
            Operand { value_type, entries: &chunk.entries, direction: Direction::default(), ids: &chunk.ids }
        })
    }

    /// Those of the rows for which the expression is true.
    pub(crate) fn passing(&self, rows: &[u32]) -> Result<Vec<u32>, Failure> {
        let test = |row: usize| self.expression.holds(&|slot| self.operands[slot].value(row)).map(u32::from);
        let outcomes = self.once_an_entry(rows.iter().map(|&row| row as usize), test)?;
        Ok(rows.iter().zip(outcomes).filter(|&(_, outcome)| outcome == 1).map(|(&row, _)| row).collect())
    }

    /// The expression's values in these rows.
    pub(crate) fn chunk(&self, rows: impl ExactSizeIterator<Item = usize>) -> Result<Chunk, Failure> {
        self.chunk_with(rows, Err)
    }

    pub(crate) fn fails_on(&self, row: usize) -> bool {
        self.expression.cell(&|slot| self.operands[slot].value(row)).is_err()
    }

    pub(crate) fn chunk_with_nulls_for_failures(&self, rows: impl ExactSizeIterator<Item = usize>) -> Chunk {
        let Ok(chunk) = self.chunk_with::<Infallible>(rows, |_| Ok(()));
        chunk
    }

    fn chunk_with<E>(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        on_failure: impl Fn(Failure) -> Result<(), E>,
    ) -> Result<Chunk, E> {
        let mut cells: Vec<Datum<'_>> = Vec::new();
        let places = self.once_an_entry(rows, |row| {
            let cell = self.expression.cell(&|slot| self.operands[slot].value(row));
            cells.push(cell.or_else(|failure| on_failure(failure).map(|()| Datum::NULL))?);
            Ok(cells.len() as u32 - 1)
        })?;
        Ok(Chunk::of_values(self.expression.column_type(), cells.iter().map(Datum::value)).picked(places))
    }

    /// `work` for each row, or for the first row of each entry if there is only one operand, with few entries.
    fn once_an_entry<E>(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        mut work: impl FnMut(usize) -> Result<u32, E>,
    ) -> Result<Vec<u32>, E> {
        let entries = match &self.operands[..] {
            [] => 0,
            [only] if only.entries.len() as usize <= 4 * rows.len() => only.entries.len(),
            _ => return rows.map(work).collect(),
        };
        let mut known = vec![NULL; entries as usize + 1];
        let mut outcomes = Vec::with_capacity(rows.len());
        for row in rows {
            let known =
                &mut known[self.operands.first().map_or(0, |only| only.entry(row).min(entries)) as usize];
            if *known == NULL {
                *known = work(row)?;
            }
            outcomes.push(*known);
        }
        Ok(outcomes)
    }
}
