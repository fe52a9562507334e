//! The rows of atoms, on their way from a table to a shard.

use std::{collections::BTreeSet, sync::Arc};

use arrow_array::{ArrayRef, RecordBatch, builder::BinaryBuilder};
use arrow_schema::{Field, Schema};

use super::{
    Blueprint, ShardRows,
    routing::{RoutedPart, Routing, column_name},
    tables::frame_of,
};
use crate::{
    base::error::{Error, Result},
    execute::{
        loading::Shard,
        shard::{Atom, Order},
        workspace::Workspace,
    },
    plan::conjunctive::{self, Query},
    table::frame::{Frame, FrameColumn},
    value::{arrow, sort_key::push_key},
};

const ORDER_COLUMN: &str = "order";

/// The columns of its table that an atom reads.
pub(super) fn columns_read(atom: &conjunctive::Atom) -> BTreeSet<usize> {
    let expressions = atom.filters.iter().chain(atom.bindings.iter().map(|binding| &binding.content));
    expressions.flat_map(|expression| expression.leaves()).collect()
}

impl Blueprint {
    fn atom(&self, join: usize, atom: usize) -> Result<(&Query, &conjunctive::Atom)> {
        let found = self.joins.get(join).and_then(|query| Some((query, query.atoms.get(atom)?)));
        found.ok_or_else(|| Error::usage(format!("the blueprint has no atom {atom} of join {join}")))
    }

    /// The rows that an atom has for some of its table's, which need just the `columns` that it reads.
    ///
    /// They are filtered, and have a column for each of its variables. A `root` has `order` too, whose bytes sort as the answers do.
    pub fn rows(&self, join: usize, atom: usize, table_rows: &RecordBatch) -> Result<RecordBatch> {
        let (query, about) = self.atom(join, atom)?;
        self.with_workspace(0, |workspace| {
            let frame = self.tables[&about.table].read(&columns_read(about), table_rows)?;
            let own = Atom::new(query, atom, workspace.rows_of_atom(about, &frame)?);
            let sound = own.sound_rows(0, query.never_null())?;
            let rows: Vec<u32> =
                (0..).zip(sound).filter(|&(_, mark)| mark != 0).map(|(row, _)| row).collect();
            let mut columns: Vec<(String, ArrayRef)> = Vec::new();
            for variable in about.variables().iter() {
                let chunk = own.values(0, variable)?;
                let value_type = query.variables[variable].value_type;
                let values = rows.iter().map(|&row| chunk.entries.value(chunk.ids[row as usize], value_type));
                columns.push((column_name(variable), arrow::array_of_values(value_type, values)?));
            }
            let mut parts = self.state.routings().into_iter().flat_map(|routing| &routing.parts);
            if let Some(part) = parts.find(|part| part.join == join && part.root == atom) {
                columns.push((ORDER_COLUMN.to_owned(), sort_keys(part, &own, &rows)?));
            }
            let fields: Vec<Field> = columns
                .iter()
                .map(|(name, array)| Field::new(name, array.data_type().clone(), true))
                .collect();
            arrow::batch(
                Arc::new(Schema::new(fields)),
                columns.into_iter().map(|(_, array)| array).collect(),
                rows.len(),
            )
        })
    }

    /// Does some work on one shard in memory, with a budget of its own.
    pub(super) fn with_shard<T: Send>(
        &self,
        routing: &Routing,
        rows: ShardRows,
        work: impl FnOnce(Shard, &mut Workspace<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let plans: Vec<_> = routing.parts.iter().map(|part| part.plan.clone()).collect();
        if !rows.iter().map(Vec::len).eq(plans.iter().map(|plan| plan.written.atoms.len())) {
            return Err(Error::usage("a shard needs a list of batches for each atom of each part"));
        }
        let input_rows = rows.iter().flatten().flatten().map(|batch| batch.num_rows() as u64).sum();
        self.with_workspace(input_rows, |workspace| {
            let mut parts = Vec::new();
            for (plan, atoms) in plans.iter().zip(rows) {
                let atoms = plan.written.atoms.iter().zip(atoms);
                let frames = atoms.map(|(atom, batches)| bindings_of(&plan.written, atom, &batches));
                parts.push(frames.collect::<Result<_>>()?);
            }
            work(Shard::of_reduced(&plans, parts), workspace)
        })
    }
}

fn sort_keys(part: &RoutedPart, atom: &Atom, rows: &[u32]) -> Result<ArrayRef> {
    let order = Order::by(&part.plan, part.keys.clone());
    let keys = (0..part.keys.len()).map(|key| order.values(key, atom, 0, rows));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    let mut all = BinaryBuilder::new();
    let mut bytes = Vec::new();
    for row in 0..rows.len() {
        bytes.clear();
        for (chunk, &(key, value_type)) in keys.iter().zip(&part.keys) {
            push_key(&chunk.value(row, value_type), value_type, key.direction, &mut bytes);
        }
        all.append_value(&bytes);
    }
    Ok(Arc::new(all.finish()))
}

/// From a column for each variable back to one for each binding.
fn bindings_of(query: &Query, atom: &conjunctive::Atom, batches: &[RecordBatch]) -> Result<Frame> {
    let columns = atom
        .bindings
        .iter()
        .map(|binding| (column_name(binding.variable), query.variables[binding.variable].value_type));
    let mut frame = frame_of(columns, batches)?;
    for (column, binding) in frame.columns.values_mut().zip(&atom.bindings) {
        let wide = column.about.value_type;
        let own = binding.content.column_type();
        let chunks =
            std::mem::take(&mut column.chunks).into_iter().map(|held| Ok(held.into_chunk()?.cast(wide, own)));
        *column = FrameColumn::new(own, chunks.collect::<Result<_>>()?);
    }
    Ok(frame)
}
