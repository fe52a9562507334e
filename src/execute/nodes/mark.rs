//! Looking the keys of each row up in another table.
//!
//! Most marks are [plain](super::plain_mark). For the others, the fingerprints of that table go into a hash set. If they do not
//! fit, each of several passes takes a share of them.

use std::convert::Infallible;

use foldhash::fast::RandomState;
use hashbrown::HashSet;
use rayon::prelude::*;

use super::plain_mark;
use crate::{
    base::error::Result,
    execute::workspace::Workspace,
    plan::node::{Lookup, Mark},
    table::{
        chunk::{Chunk, Entries, NULL},
        computing::Operands,
        fingerprints::{fingerprints, share_of},
        frame::{Frame, FrameColumn},
        spill::Held,
    },
    value::{
        Type,
        expr::{Expr, subtype::Subtype},
    },
};

/// A fingerprint and its control byte, in a table that may be only seven sixteenths full.
const BYTES_A_MEMBER: u64 = 40;
/// However little memory there is, a pass takes about so many rows, or else the passes would take for ever.
const FEWEST_ROWS_A_PASS: u64 = 1 << 16;

const FOUND: u32 = 1;

pub(super) fn mark(node: &Mark, workspace: &mut Workspace<'_>) -> Result<Frame> {
    if let Some(marks) = plain_mark::marks(node, workspace)? {
        return Ok(with_marks(node, &workspace.tables[&node.input], marks));
    }
    workspace.make_room(workspace.tables[&node.lookup.table].rows() as u64 * BYTES_A_MEMBER)?;
    marked(node, &workspace.tables[&node.input], &workspace.tables[&node.lookup.table], workspace)
}

/// `members` has at least the rows of the looked-up table that `input` could find.
pub(in crate::execute) fn marked(
    node: &Mark,
    input: &Frame,
    members: &Frame,
    workspace: &Workspace<'_>,
) -> Result<Frame> {
    let Workspace { memory, observer, .. } = *workspace;
    let rows = members.rows() as u64;
    let rows_a_pass = (memory.free() / 4 * 3 / BYTES_A_MEMBER).max(FEWEST_ROWS_A_PASS);
    let passes = rows.div_ceil(rows_a_pass).max(1);
    let mut marks: Vec<Held> = Vec::new();
    for pass in 0..passes {
        let is_in_pass = |&fingerprint: &u128| share_of(fingerprint, passes) == pass;
        let mut set = HashSet::with_capacity_and_hasher((rows / passes) as usize, RandomState::default());
        for pieces in Vec::from_iter(0..members.lens.len()).chunks(rayon::current_num_threads()) {
            observer.keep_going()?;
            let keys = pieces.par_iter().map(|&piece| Keys::of_members(&node.lookup, members, piece));
            for keys in keys.collect::<Result<Vec<_>>>()? {
                set.extend(keys.comparable().map(|(_, fingerprint)| fingerprint).filter(is_in_pass));
            }
        }
        let mark_piece = |piece: usize| {
            observer.keep_going()?;
            let keys = Keys::of_input(node, input, piece)?;
            let mut ids = match marks.get(piece) {
                Some(earlier) => earlier.read()?.into_owned().ids,
                None => {
                    keys.states.iter().map(|&state| if state == State::Failed { NULL } else { 0 }).collect()
                }
            };
            for (row, _) in keys.comparable().filter(|(_, own)| is_in_pass(own) && set.contains(own)) {
                ids[row] = FOUND;
            }
            memory.hold(Chunk { entries: Entries::Range { min: 0, len: FOUND + 1 }, ids })
        };
        marks = (0..input.lens.len()).into_par_iter().map(mark_piece).collect::<Result<_>>()?;
    }
    Ok(with_marks(node, input, marks))
}

fn with_marks(node: &Mark, input: &Frame, marks: Vec<Held>) -> Frame {
    let mut marked = input.clone();
    marked.columns.insert(node.column, FrameColumn::of_held(Type::Boolean, marks));
    marked
}

/// The keys of one piece, in the types in which they are compared.
pub(in crate::execute) struct Keys {
    /// One for each row.
    pub fingerprints: Vec<u128>,
    states: Vec<State>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Comparable,
    /// A value is too large for the type in which it is compared, and so equals nothing.
    Unequal,
    Failed,
}

impl Keys {
    pub(in crate::execute) fn of_members(lookup: &Lookup, members: &Frame, piece: usize) -> Result<Self> {
        let mut states = vec![State::Comparable; members.lens[piece]];
        let mut chunks = Vec::new();
        for &(column, wide_type, subtype) in &lookup.columns {
            let column = &members.columns[&column];
            let chunk = column.chunks[piece].read()?.into_owned();
            chunks.push(converted(chunk, column.about.value_type, (wide_type, subtype), &mut states));
        }
        Ok(Self { fingerprints: fingerprints(states.len(), &chunks), states })
    }

    pub(in crate::execute) fn of_input(node: &Mark, input: &Frame, piece: usize) -> Result<Self> {
        let mut states = vec![State::Comparable; input.lens[piece]];
        let mut chunks = Vec::new();
        for (key, &(_, wide_type, _)) in node.keys.iter().zip(&node.lookup.columns) {
            let chunk = computed(key, input, piece, &mut states)?;
            chunks.push(converted(chunk, key.column_type(), (wide_type, Subtype::Plain), &mut states));
        }
        Ok(Self { fingerprints: fingerprints(states.len(), &chunks), states })
    }

    /// The rows that may equal some other, with their fingerprints.
    fn comparable(&self) -> impl Iterator<Item = (usize, u128)> {
        self.fingerprints
            .iter()
            .copied()
            .enumerate()
            .filter(|&(row, _)| self.states[row] == State::Comparable)
    }
}

/// The values of a key in one piece. A row on which it fails is noted, for a filter may yet drop that row.
fn computed(key: &Expr<usize>, input: &Frame, piece: usize, states: &mut [State]) -> Result<Chunk> {
    if let Some(column) = key.as_leaf() {
        return Ok(input.columns[&column].chunks[piece].read()?.into_owned());
    }
    let read = input.read_piece(piece, key.leaves())?;
    let operands = Operands::of_chunks(key, states.len(), |column| {
        (input.columns[&column].about.value_type, &*read[&column])
    });
    Ok(operands.chunk().unwrap_or_else(|_| {
        for (row, state) in states.iter_mut().enumerate() {
            if operands.fails_on(row) {
                *state = State::Failed;
            }
        }
        operands.chunk_with_nulls_for_failures()
    }))
}

fn converted(
    chunk: Chunk,
    own_type: Type,
    (wide_type, subtype): (Type, Subtype),
    states: &mut [State],
) -> Chunk {
    if own_type == wide_type && subtype != Subtype::Single {
        return chunk;
    }
    let had_values: Vec<bool> = chunk.ids.iter().map(|&id| id != NULL).collect();
    let Ok(wide) =
        chunk.mapped::<Infallible>(own_type, wide_type, |value| Ok(wide_type.cast(subtype.rounded(value))));
    for ((state, had_value), &id) in states.iter_mut().zip(had_values).zip(&wide.ids) {
        if had_value && id == NULL && *state == State::Comparable {
            *state = State::Unequal;
        }
    }
    wide
}
