//! The outputs of a query, from the columns of an index or of its groups.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use smallvec::SmallVec;

use super::scope::{Columns, Template};
use crate::{
    base::error::{Error, Result},
    index::sequence::Sequence,
    table::{computing::Operands, source::chunk_of},
    value::{
        Column, TextBuffer, Value, arrow,
        expr::{Expr, datum::Datum},
    },
};

/// The outputs before their parameters have values.
pub(super) enum Outputs {
    Typed(Arc<Projection>),
    Open(Vec<(String, Template)>),
}

pub(super) struct Projection {
    pub columns: Vec<Column>,
    pub schema: SchemaRef,
    expressions: Vec<Expr<usize>>,
    /// The columns that they read, in ascending order.
    read: Vec<usize>,
    text: Arc<str>,
}

impl Outputs {
    pub(super) fn new(items: Vec<(String, Template)>, scope: &Columns) -> Result<Self> {
        let is_open = items.iter().any(|(_, template)| template.has_parameters());
        let open = Self::Open(items);
        if is_open { Ok(open) } else { open.typed(scope, &[]).map(Self::Typed) }
    }

    pub(super) fn typed(&self, scope: &Columns, parameters: &[Value<'_>]) -> Result<Arc<Projection>> {
        let items = match self {
            Self::Typed(projection) => return Ok(projection.clone()),
            Self::Open(items) => items,
        };
        let expressions =
            items.iter().map(|(_, own)| scope.typed(own, parameters)).collect::<Result<Vec<_>>>()?;
        let column = |((name, _), typed): (&(String, _), &Expr<usize>)| Column {
            name: name.clone(),
            value_type: typed.column_type(),
            hidden: false,
        };
        let columns: Vec<Column> = items.iter().zip(&expressions).map(column).collect();
        let mut read: Vec<usize> = expressions.iter().flat_map(Expr::leaves).collect();
        read.sort_unstable();
        read.dedup();
        Ok(Arc::new(Projection {
            schema: arrow::schema(&columns),
            columns,
            expressions,
            read,
            text: scope.text.clone(),
        }))
    }
}

impl Projection {
    /// The outputs of the row whose columns `cell` gives.
    pub(super) fn of_row<'a>(
        &'a self,
        cell: &dyn Fn(usize) -> Value<'a>,
    ) -> impl Iterator<Item = Result<Datum<'a>>> {
        self.expressions.iter().map(move |expression| {
            let datum = expression.cell(cell).map_err(|failure| failure.located(&self.text))?;
            Ok(if let Datum::Value(value) = datum {
                Datum::Value(expression.column_type().cast(value))
            } else {
                datum
            })
        })
    }

    pub(super) fn for_each<E: From<Error>>(
        &self,
        rows: &Sequence,
        places: Range<u128>,
        visit: &mut dyn FnMut(&[Value<'_>]) -> Result<(), E>,
    ) -> Result<(), E> {
        let position_column = rows.index.position_column();
        let with_hidden = self
            .read
            .iter()
            .any(|own| rows.index.hidden_columns().contains(own))
            .then(|| rows.index.with_hidden_columns());
        let index = with_hidden.as_ref().unwrap_or(&rows.index);
        let are_all_columns =
            self.expressions.iter().map(Expr::as_leaf).eq((0..index.columns().len()).map(Some));
        let mut buffer = TextBuffer::default();
        for stretch in rows.stretches(places)? {
            let mut cursor = (stretch.end - stretch.start > 1).then(|| index.iter(stretch.clone()));
            for position in stretch {
                buffer.clear();
                let row = match &mut cursor {
                    _ if self.read.iter().all(|&own| own == position_column) => None,
                    Some(cursor) => cursor.next_with(&buffer)?,
                    None => index.get_with(position, &buffer)?,
                };
                let row = row.as_deref().unwrap_or_default();
                if are_all_columns {
                    visit(row)?;
                    continue;
                }
                let position = index.count_as_value(position)?;
                let cell = |column: usize| row.get(column).copied().unwrap_or(position);
                let cells = self.of_row(&cell).collect::<Result<SmallVec<[Datum<'_>; 8]>>>()?;
                visit(&cells.iter().map(Datum::value).collect::<SmallVec<[Value<'_>; 8]>>())?;
            }
        }
        Ok(())
    }

    pub(super) fn batch(&self, rows: &Sequence, places: Range<u128>) -> Result<RecordBatch> {
        let (index, len) = (&rows.index, (places.end - places.start) as usize);
        let read = index.table_arrays(&self.read, &rows.stretches(places)?)?;
        let array_of = |column: usize| &read[self.read.partition_point(|&own| own < column)];
        let array = |expression: &Expr<usize>| -> Result<ArrayRef> {
            if let Some(column) = expression.as_leaf() {
                return Ok(array_of(column).clone());
            }
            let chunk = |own: usize| Ok((own, chunk_of(array_of(own), index.table_type(own))?));
            let chunks: BTreeMap<_, _> = expression.leaves().into_iter().map(chunk).collect::<Result<_>>()?;
            let operands = Operands::of_chunks(expression, len, |own| (index.table_type(own), &chunks[&own]));
            let (cells, value_type) =
                (operands.chunk().map_err(|failure| failure.located(&self.text))?, expression.column_type());
            arrow::array_of_values(value_type, (0..len).map(|row| cells.value(row, value_type)))
        };
        arrow::batch(self.schema.clone(), self.expressions.iter().map(array).collect::<Result<_>>()?, len)
    }
}
