//! A mark whose keys are plain columns, and whose members fit in memory as a [`KeySet`].
//!
//! Where those columns are still in their file, so is the mark: it is worked out just for the rows that a scan asks about.

use std::sync::Arc;

use crate::{
    base::error::Result,
    execute::workspace::Workspace,
    plan::node::Mark,
    table::{
        batch::Cells,
        chunk::{Chunk, Entries},
        key_set::{ABSENT, KeySet},
        spill::{Claim, Deferred, Held, Summary},
    },
    value::{
        Type,
        expr::{Expr, subtype::Subtype},
    },
};

/// A set that takes more than this share of the room is used at once, and not kept for later scans.
const KEPT_SHARE: u64 = 16;

/// The marks of one piece.
struct Marks {
    members: Arc<(KeySet, Claim)>,
    keys: Vec<(Type, Held)>,
    len: usize,
}

/// A chunk for each piece of the input. `None` if the mark is not of this kind.
pub(super) fn marks(node: &Mark, workspace: &Workspace<'_>) -> Result<Option<Vec<Held>>> {
    let (input, members) = (&workspace.tables[&node.input], &workspace.tables[&node.lookup.table]);
    let mut keys = Vec::new();
    let mut columns = Vec::new();
    if node.keys.is_empty() {
        return Ok(None);
    }
    for (key, &(column, wide_type, subtype)) in node.keys.iter().zip(&node.lookup.columns) {
        let has_type = |own: Type| own == wide_type && subtype != Subtype::Single;
        match key.as_leaf() {
            Some(leaf)
                if has_type(key.column_type()) && has_type(members.columns[&column].about.value_type) =>
            {
                keys.push(&input.columns[&leaf]);
                columns.push(Expr::leaf(column));
            }
            _ => return Ok(None),
        }
    }
    let columns: Vec<&Expr<usize>> = columns.iter().collect();
    let Some(mut claim) = workspace.claim_for_keys(members, &columns) else { return Ok(None) };
    let set = KeySet::new(&workspace.cells_by_piece(members, &columns)?, &vec![true; columns.len()]);
    claim.shrink_to(set.bytes());
    let may_be_kept = set.bytes() <= workspace.memory.room() / KEPT_SHARE;
    let members = Arc::new((set, claim));
    let chunks = workspace.scan(input, &[]).each_piece(0, |piece, _| {
        let keys: Vec<_> = keys.iter().map(|key| (key.about.value_type, key.chunks[piece].clone())).collect();
        let is_deferred = may_be_kept && keys.iter().all(|(_, chunk)| matches!(chunk, Held::Deferred(_)));
        let marks = Marks { members: members.clone(), keys, len: input.lens[piece] };
        if is_deferred && marks.len > 0 {
            Ok(Held::Deferred(Arc::new(marks)))
        } else {
            workspace.memory.hold(marks.read(None)?)
        }
    });
    chunks.map(Some)
}

impl Deferred for Marks {
    fn read(&self, rows: Option<&[u32]>) -> Result<Chunk> {
        let cells = |(value_type, chunk): &(Type, Held)| match rows {
            Some(rows) => Ok(Cells::new(*value_type, chunk.read_rows(rows)?)),
            None => Ok(Cells::new(*value_type, chunk.clone().into_shared()?)),
        };
        let (set, _) = &*self.members;
        let keys = self.keys.iter().map(cells).collect::<Result<Vec<_>>>()?;
        let numbers = set.find(&keys, rows.map_or(self.len, <[u32]>::len));
        let ids = numbers.into_iter().map(|number| u32::from(number != ABSENT)).collect();
        Ok(Chunk { entries: Entries::Range { min: 0, len: 2 }, ids })
    }

    fn summary(&self) -> Summary {
        Summary { rows: self.len, has_values: true, may_have_nulls: false, bounds: None, entry_bytes: 0 }
    }
}
