//! New texts under a collation. Each need only be compared with its two neighbours, for the others are in order already.

use std::{
    collections::BTreeSet,
    ops::Bound::{Excluded, Unbounded},
    sync::Arc,
};

use foldhash::HashSet;

use super::{table::Delta, tables::KeptTables};
use crate::{
    base::error::{Error, Result},
    format::rows::Cell,
    index::{Difference, Index, Layout},
    rewrite::collation_keys::KeyedColumn,
    value::{
        TextBuffer, Value,
        expr::collation::{Collation, text_of_key},
    },
};

/// A column that the index sorts by its bytes, which is right for as long as its collation agrees.
pub(super) struct KeylessColumn {
    keyed: KeyedColumn,
    /// Those of the rows before the id `unread`. None is read before a commit has a text that may be new.
    texts: BTreeSet<Box<str>>,
    unread: u32,
}

impl KeylessColumn {
    pub(super) fn new(keyed: KeyedColumn) -> Self {
        Self { keyed, texts: BTreeSet::new(), unread: 0 }
    }

    pub(super) fn stays_in_order(&mut self, kept: &KeptTables, deltas: &[Delta]) -> Result<bool> {
        let KeyedColumn { table: number, column, ref collation } = self.keyed;
        let (table, delta) = (&kept.tables[number], &deltas[number]);
        let Some(slot) = kept.schema.tables[number].slot_of(column) else { return Ok(true) };
        let (reader, buffer) = (table.reader(), TextBuffer::default());
        let text_of = |id: u32| match table.cell(&reader, id, slot, &buffer) {
            Cell::Text(text) => Some(text),
            _ => None,
        };
        let earlier: HashSet<&str> = delta
            .removed
            .iter()
            .filter(|id| !delta.added.contains(id))
            .filter_map(|&id| text_of(id))
            .collect();
        if delta.added.clone().filter_map(text_of).all(|text| earlier.contains(text)) {
            return reader.finish(true);
        }
        let unread: HashSet<&str> = table.all_from(self.unread).filter_map(text_of).collect();
        let new =
            reader.finish(Vec::from_iter(unread.into_iter().filter(|&text| !self.texts.contains(text))))?;
        let mut compared = BTreeSet::from_iter(new.iter().copied());
        for &text in &new {
            let before = self.texts.range::<str, _>((Unbounded, Excluded(text))).next_back();
            let after = self.texts.range::<str, _>((Excluded(text), Unbounded)).next();
            compared.extend(before.into_iter().chain(after).map(|own| &**own));
        }
        // A build will report a text that has no key.
        let is_in_order = collation.ascend(compared.into_iter()).unwrap_or(false);
        if is_in_order {
            self.texts.extend(new.into_iter().map(Box::from));
            self.unread = delta.added.start;
        }
        Ok(is_in_order)
    }
}

/// Notes for their judges the texts between which the new collation keys of an index will lie.
pub(super) fn note_neighbours(
    index: &Index,
    layout: &Layout,
    differences: &[Difference],
    collations: &[Arc<Collation>],
) -> Result<()> {
    let judged = Vec::from_iter(collations.iter().filter(|own| own.judge.is_some()));
    for (row, _) in differences.iter().filter(|(_, copies)| *copies > 0 && !judged.is_empty()) {
        let keys = layout.key_values(row, layout.key_columns.len());
        for depth in (0..keys.len()).filter(|&at| collated_text(keys[at]).is_some()) {
            let place = index.answers_before(&keys[..=depth], false)?;
            for position in place.saturating_sub(1)..index.count().min(place + 1) {
                let neighbour = index.first_keys_at(position, depth + 1)?;
                if let Some(text) = collated_text(neighbour[depth]) {
                    judged.iter().try_for_each(|own| own.key(text).map(drop)).map_err(Error::query)?;
                }
            }
        }
    }
    Ok(())
}

fn collated_text(key: Value<'_>) -> Option<&str> {
    if let Value::Text(key) = key { text_of_key(key) } else { None }
}
