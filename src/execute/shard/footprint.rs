//! About the most memory that some rows of an atom take while a shard is worked on.

use std::collections::BTreeMap;

use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Definition, Query},
        join_plan::JoinPlan,
    },
    table::{chunk::Chunk, computing::Operands, frame::Frame},
};

// What a build takes at its peak. Measured on the benchmark's workloads, and rounded up.
const BYTES_A_ROW: u64 = 44;
const BYTES_A_CELL: u64 = 8;
const BYTES_A_BYTE_OF_ENTRIES: u64 = 3;
const BYTES_A_BYTE_OF_COMPUTED_TEXT: u64 = 4;

/// The length of computed text is judged by so many rows from each of so many pieces.
const SAMPLE_ROWS: usize = 64;
const SAMPLE_PIECES: usize = 4;

pub(crate) fn row_bytes(columns: usize) -> u64 {
    BYTES_A_ROW + BYTES_A_CELL * columns as u64
}

#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    pub rows: u64,
    /// What the entries of all its rows take.
    entry_bytes: u64,
    /// What each row takes once, for the text that is computed from it.
    text_bytes: u64,
    /// What each copy of a row takes.
    row_bytes: u64,
    /// Each copies the rows.
    halvings: usize,
}

impl Footprint {
    /// The footprint of an atom with these rows, which have a column for each binding.
    pub(crate) fn new(query: &Query, atom: usize, frame: &Frame) -> Result<Self> {
        let text_bytes = BYTES_A_BYTE_OF_COMPUTED_TEXT * computed_text_bytes(query, atom, frame)?;
        let row_bytes = row_bytes(frame.columns.len());
        Ok(Self { rows: 0, entry_bytes: 0, text_bytes, row_bytes, halvings: 0 }.with_rows(frame))
    }

    /// The same atom with other rows.
    pub(super) fn with_rows(self, frame: &Frame) -> Self {
        Self { rows: frame.rows() as u64, entry_bytes: frame.entry_bytes(), ..self }
    }

    /// Under a plan, for work that takes `further_bytes` more for each row than an index does.
    pub(crate) fn under(self, plan: &JoinPlan, atom: usize, further_bytes: u64) -> Self {
        let halvings =
            plan.elimination.halvings.iter().filter(|own| own.holder == atom || own.prober == atom);
        Self { row_bytes: self.row_bytes + further_bytes, halvings: halvings.count(), ..self }
    }

    pub(crate) fn bytes(self) -> u64 {
        self.bytes_of(self.rows)
    }

    /// The memory that some of its rows need.
    pub(super) fn bytes_of(self, rows: u64) -> u64 {
        let levels = u64::from(rows.max(1).ilog2()) + 1;
        // The ranges that the first halving leaves are small, so on average the second has half as many levels.
        let copies: u64 = [levels, levels.div_ceil(2)].into_iter().take(self.halvings).product();
        let entry_bytes = u128::from(self.entry_bytes) * u128::from(rows) / u128::from(self.rows.max(1));
        rows.saturating_mul(copies * self.row_bytes + self.text_bytes)
            .saturating_add(BYTES_A_BYTE_OF_ENTRIES * entry_bytes as u64)
    }
}

/// For a row of an atom, on average.
fn computed_text_bytes(query: &Query, atom: usize, frame: &Frame) -> Result<u64> {
    let atom = &query.atoms[atom];
    let mut bytes = 0;
    for variable in &query.variables {
        let Definition::Expression(expression) = &variable.definition else { continue };
        if !variable.value_type.is_kept_as_text() || !expression.variables().is_subset(&atom.variables()) {
            continue;
        }
        let (mut sampled_rows, mut sampled_bytes) = (0, 0);
        for (piece, &len) in frame.lens.iter().enumerate().step_by(frame.lens.len() / SAMPLE_PIECES + 1) {
            let rows: Vec<u32> = (0..len as u32).step_by(len / SAMPLE_ROWS + 1).collect();
            let mut operands: BTreeMap<usize, Chunk> = BTreeMap::new();
            for (binding, column) in atom.bindings.iter().zip(frame.columns.values()) {
                if expression.variables().contains(binding.variable) {
                    let chunk = column.chunks[piece].read()?.gathered(&rows);
                    let wide_type = query.variables[binding.variable].value_type;
                    operands.insert(binding.variable, chunk.cast(binding.content.column_type(), wide_type));
                }
            }
            let operands = Operands::of_chunks(expression, rows.len(), |own| {
                (query.variables[own].value_type, &operands[&own])
            });
            sampled_bytes += operands.chunk_with_nulls_for_failures().entries.bytes();
            sampled_rows += rows.len() as u64;
        }
        bytes += sampled_bytes / sampled_rows.max(1);
    }
    Ok(bytes)
}
