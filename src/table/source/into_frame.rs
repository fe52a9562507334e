//! Record batches that joindex made itself, as a table.

use std::sync::Arc;

use arrow_array::RecordBatch;

use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    table::{
        frame::{Frame, FrameColumn},
        spill::Memory,
    },
    value::{Column, Type},
};

impl Frame {
    pub(crate) fn of_batches(
        columns: &[Column],
        batches: impl Iterator<Item = Result<RecordBatch>>,
        memory: &Memory,
    ) -> Result<Self> {
        let all: Vec<usize> = (0..columns.len()).collect();
        let mut lens = Vec::new();
        let mut chunks = vec![Vec::new(); columns.len()];
        for batch in batches {
            let batch = super::arrow::batch(&Arc::default(), &batch?, &all, 0)?;
            lens.push(batch.rows);
            for ((chunks, column), (read_as, chunk)) in chunks.iter_mut().zip(columns).zip(batch.columns) {
                // Unsigned integers are decimals only if one is large, which a schema does not tell.
                if column.value_type == Type::Integer && matches!(read_as, Type::Decimal { .. }) {
                    let name = quoted(&column.name);
                    return Err(Error::bad_source(format!(
                        "{name} overflows a 64-bit integer; give it the type decimal(38,0)"
                    )));
                }
                chunks.push(memory.hold(chunk.cast(read_as, column.value_type))?);
            }
        }
        let columns = columns
            .iter()
            .zip(chunks)
            .map(|(column, chunks)| FrameColumn::of_held(column.value_type, chunks));
        Ok(Self { lens, columns: columns.enumerate().collect() })
    }
}
