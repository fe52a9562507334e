//! What the processes of a cluster do with rows.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, builder::BinaryBuilder};
use arrow_schema::{Field, Schema};

use super::{Blueprint, BuiltShard, State, columns_read, sort_key::push_key, survey::column_name};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
        work::threads,
    },
    execute::{
        indexing::{Packed, try_expressions},
        loading::{Shard, rows_of_atom},
        shard::{Atom, Order},
        workspace::Workspace,
    },
    index::Index,
    plan::{
        conjunctive::{self, Query},
        place::Budget,
    },
    table::{
        frame::{Frame, FrameColumn},
        spill::Memory,
    },
    value::{Column, Type, arrow},
};

const ORDER_COLUMN: &str = "order";

/// These columns of some batches, found by name and numbered from 0.
fn frame_of(columns: Vec<(String, Type)>, batches: &[RecordBatch]) -> Result<Frame> {
    let columns: Vec<Column> =
        columns.into_iter().map(|(name, value_type)| Column { name, value_type, hidden: false }).collect();
    let picked = |batch: &RecordBatch| {
        let missing = |name: &str| Error::bad_source(format!("a batch has no column {}", quoted(name)));
        let places = columns
            .iter()
            .map(|column| batch.schema_ref().index_of(&column.name).map_err(|_| missing(&column.name)));
        batch.project(&places.collect::<Result<Vec<_>>>()?).map_err(Error::usage)
    };
    Frame::of_batches(&columns, batches.iter().map(picked), &Memory::unlimited())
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
        let table = &self.tables[&about.table];
        let read = columns_read(about);
        let columns = read
            .iter()
            .map(|column| (table.names[*column].clone(), table.frame.columns[column].about.value_type));
        threads::pool(1)?.install(|| {
            let frame = frame_of(columns.collect(), std::slice::from_ref(table_rows))?
                .renumbered(read.iter().copied());
            let own = Atom::new(query, atom, rows_of_atom(about, &frame, &query.text, &Memory::unlimited())?);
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
            if let State::Settled(settled) = &self.state
                && let Some(part) = settled.joins.iter().position(|&own| own == join)
                && settled.roots[part] == atom
            {
                columns.push((
                    ORDER_COLUMN.to_owned(),
                    sort_keys(&Order::of_index(&settled.index.joins)[part], settled.depth, &own, &rows)?,
                ));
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

    /// Builds one shard in memory, from its [`Self::rows`] by part and atom. The same rows, in any order, give the same bytes.
    pub fn shard(&self, rows: Vec<Vec<Vec<RecordBatch>>>) -> Result<BuiltShard> {
        let settled = self.settled()?;
        let parts = settled.index.joins.plans();
        if !rows.iter().map(Vec::len).eq(parts.iter().map(|part| part.written.atoms.len())) {
            return Err(Error::usage("a shard needs a list of batches for each atom of each part"));
        }
        threads::pool(self.options.threads)?.install(|| {
            let frames = parts.iter().zip(rows).map(|(part, atoms)| {
                part.written
                    .atoms
                    .iter()
                    .zip(atoms)
                    .map(|(atom, batches)| bindings_of(&part.written, atom, &batches))
                    .collect()
            });
            let frames: Vec<Vec<Frame>> = frames.collect::<Result<_>>()?;
            let input_rows = frames.iter().flatten().map(|frame| frame.rows() as u64).sum();
            let budget = Budget::new(input_rows, 0, self.options.max_rows);
            let memory = Memory::unlimited();
            let mut workspace = Workspace::new(parts[0].written.text.clone(), budget, &memory, &());
            workspace.is_at_root = true;
            let Packed { body, manifest, .. } =
                workspace.pack(&settled.index.joins, Shard::of_reduced(&parts, frames))?;
            let index = Index::in_memory(&body, manifest)?;
            drop(body);
            if settled.index.page.is_all() {
                try_expressions(&index, 1)?;
            }
            let mut listing = index.as_shard(settled.depth, true)?;
            listing.provenance.joined_rows = workspace.budget.spent;
            let file_name =
                listing.shards().and_then(|shards| shards.shards.first()).map(|shard| shard.file_name());
            Ok(BuiltShard { file_name, bytes: index.file().bytes().to_vec(), listing: listing.encode()? })
        })
    }
}

fn sort_keys(order: &Order<'_>, depth: usize, atom: &Atom, rows: &[u32]) -> Result<ArrayRef> {
    let keys = (0..depth).map(|key| order.values(key, atom, 0, rows)).collect::<Result<Vec<_>>>()?;
    let mut all = BinaryBuilder::new();
    let mut bytes = Vec::new();
    for row in 0..rows.len() {
        bytes.clear();
        for (chunk, &(key, value_type)) in keys.iter().zip(&order.keys) {
            push_key(&chunk.entries.value(chunk.ids[row], value_type), value_type, key.direction, &mut bytes);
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
    let mut frame = frame_of(columns.collect(), batches)?;
    for (column, binding) in frame.columns.values_mut().zip(&atom.bindings) {
        let wide = column.about.value_type;
        let own = binding.content.column_type();
        let chunks =
            std::mem::take(&mut column.chunks).into_iter().map(|held| Ok(held.into_chunk()?.cast(wide, own)));
        *column = FrameColumn::new(own, chunks.collect::<Result<_>>()?);
    }
    Ok(frame)
}
