//! A window over more rows than fit: a range of partitions at a time, with the results put back in the table's order.

use rayon::prelude::*;

use crate::{
    base::error::Result,
    execute::workspace::Workspace,
    plan::node::Window,
    table::{
        chunk::{Chunk, Entries},
        frame::{Frame, FrameColumn},
        ranges::Ranging,
        spill::Held,
    },
    value::Type,
};

/// A column that says where each row came from. Its ids are the rows, and its least entry is the number of the piece.
const ORIGIN: usize = usize::MAX / 2;

type Compute = fn(&Window, &Frame, &mut Workspace<'_>) -> Result<Vec<FrameColumn>>;

/// What `compute` would give for the whole table. `bytes_of` is the memory that it takes.
pub(super) fn in_ranges(
    node: &Window,
    table: Frame,
    bytes_of: fn(&Frame) -> u64,
    compute: Compute,
    workspace: &mut Workspace<'_>,
) -> Result<Vec<FrameColumn>> {
    let Workspace { memory, observer, .. } = *workspace;
    let (_, call) = &node.calls[0];
    if call.partition.is_empty() || table.rows() == 0 {
        return compute(node, &table, workspace);
    }
    let origin = |(piece, &len): (usize, &usize)| {
        let entries = Entries::Range { min: piece as i128, len: len as u32 };
        memory.spill(&Chunk { entries, ids: (0..len as u32).collect() })
    };
    let origins = table.lens.iter().enumerate().map(origin).collect::<Result<_>>()?;
    let mut marked = table.clone();
    marked.columns.insert(ORIGIN, FrameColumn::of_held(Type::Integer, origins));
    // Ranges are of neighbouring columns, so those of the partition come once more.
    let keys = ORIGIN + 1..ORIGIN + 1 + call.partition.len();
    marked.columns.extend(keys.clone().zip(call.partition.iter().map(|key| table.columns[key].clone())));
    let ranging = Ranging { columns: keys, bytes_of, room: memory.free() / 2, memory, observer };

    let mut all = Frame::default();
    for mut range in ranging.split(vec![marked])?.into_iter().flatten() {
        let origins = range.columns.split_off(&ORIGIN).into_iter().take(1);
        let results = compute(node, &range, workspace)?.into_iter().enumerate();
        all.append(Frame { columns: results.chain(origins).collect(), lens: range.lens });
    }
    let mut parts_of_pieces = vec![Vec::new(); table.lens.len()];
    for (part, origin) in all.columns[&ORIGIN].chunks.iter().enumerate() {
        let (piece, _) = origin.read()?.entries.range().unwrap_or_default();
        parts_of_pieces[piece as usize].push(part);
    }
    let column = |at: usize| {
        let chunks = parts_of_pieces.par_iter().map(|parts| memory.hold(reunited(&all, at, parts)?));
        Ok(FrameColumn { about: all.columns[&at].about, chunks: chunks.collect::<Result<Vec<Held>>>()? })
    };
    (0..node.calls.len()).map(column).collect()
}

/// One chunk of a column, from the pieces that its rows were dealt to.
fn reunited(all: &Frame, column: usize, parts: &[usize]) -> Result<Chunk> {
    let mut places = vec![0; parts.iter().map(|&part| all.lens[part]).sum()];
    let mut next = 0..;
    let mut chunks = Vec::new();
    for &part in parts {
        let origin = all.columns[&ORIGIN].chunks[part].read()?;
        origin.ids.iter().zip(&mut next).for_each(|(&row, place)| places[row as usize] = place);
        chunks.push(all.columns[&column].chunks[part].read()?.into_owned());
    }
    Ok(Chunk::concatenated(chunks).picked(places))
}
