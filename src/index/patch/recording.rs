//! From the answers that a commit adds and removes to their edits. Where anything is amiss, it declines, and the index is built again.

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::{Layout, edits::Located, kind};
use crate::{
    base::error::Result,
    format::rows::{self, push_bytes, push_number},
    index::Index,
    value::{TextBuffer, Value},
};

/// Fewer are not worth another thread.
const ANSWERS_A_TASK: usize = 256;

/// An answer as its [`Layout`] spells it, and how many copies of it are added, or if that is negative, removed.
pub(crate) type Difference = (Box<[u8]>, i64);

impl Index {
    /// `None` if it cannot be patched.
    pub(crate) fn layout(&self) -> Option<Layout> {
        Layout::of(&self.base().contents)
    }

    /// Each index of distinct peers that it holds for a dense rank, with how many keys those have.
    pub(super) fn distinct_peers(&self) -> impl Iterator<Item = (usize, &Self)> {
        self.contents.ranks.iter().flat_map(|ranks| {
            ranks
                .windows
                .iter()
                .filter_map(|window| Some((ranks.depths[window.peers].keys, window.distinct.as_ref()?)))
        })
    }

    /// What the log is to say of the answers. No answer comes twice among the differences.
    pub(crate) fn edits_for(&self, layout: &Layout, differences: &[Difference]) -> Result<Option<Vec<u8>>> {
        let whole = self.with_hidden_columns();
        let Some(mut edits) = whole
            .keeps_its_key(layout, differences)?
            .then(|| whole.own_edits(layout, differences))
            .transpose()?
            .flatten()
        else {
            return Ok(None);
        };
        for (keys, distinct) in self.distinct_peers() {
            let (distinct, Some(own_layout)) = (distinct.with_hidden_columns(), distinct.layout()) else {
                return Ok(None);
            };
            let Some(own) = self.differences_of_peers(layout, differences, keys, &own_layout)? else {
                return Ok(None);
            };
            let Some(own) = distinct.own_edits(&own_layout, &own)? else { return Ok(None) };
            edits.extend(own);
        }
        Ok(Some(edits))
    }

    fn own_edits(&self, layout: &Layout, differences: &[Difference]) -> Result<Option<Vec<u8>>> {
        let spell = |some: &[Difference]| {
            let mut edits = Vec::new();
            for (row, copies) in some {
                if !self.push_edits(layout, row, *copies, &mut edits)? {
                    return Ok(None);
                }
            }
            Ok(Some(edits))
        };
        let pieces: Option<Vec<Vec<u8>>> =
            differences.par_chunks(ANSWERS_A_TASK).map(spell).collect::<Result<_>>()?;
        let mut count = Vec::new();
        push_number(&mut count, differences.iter().map(|(_, copies)| copies.unsigned_abs()).sum::<u64>());
        Ok(pieces.map(|pieces| [count, pieces.concat()].concat()))
    }

    /// A copy is added after those that there are, and the last are removed first. So the base's first copy is the last to go.
    fn push_edits(&self, layout: &Layout, row: &[u8], copies: i64, edits: &mut Vec<u8>) -> Result<bool> {
        let keys = layout.key_values(row, layout.keys.len());
        let place = self.base().answers_before(&keys, true)? as u64;
        if copies > 0 {
            for _ in 0..copies {
                [kind::ADD, place].into_iter().for_each(|number| push_number(edits, number));
                push_bytes(edits, row);
            }
            return Ok(true);
        }
        let end = self.patch().map_or(place, |patch| patch.answers_before_place(place, &keys, true));
        let Some(start) = end.checked_add_signed(copies) else { return Ok(false) };
        let (mut buffer, mut found) = (TextBuffer::default(), Vec::new());
        for position in start..end {
            let (is_that_row, edit) = match self.patch().map(|patch| (patch, patch.edits.locate(position))) {
                Some((patch, Located::Added(added))) => {
                    (patch.row(added) == row, [kind::REMOVE_ADDED, added.get()])
                }
                located => {
                    let (base, place) = if let Some((patch, Located::InBase(place))) = located {
                        (patch.base(), place)
                    } else {
                        (self, position)
                    };
                    buffer.clear();
                    let is_read = base
                        .get_with(place.into(), &buffer)?
                        .is_some_and(|values| layout.encode(values.iter().copied(), &mut found));
                    (is_read && found == row, [kind::REMOVE_FROM_BASE, place])
                }
            };
            if !is_that_row {
                return Ok(false);
            }
            edit.into_iter().for_each(|number| push_number(edits, number));
        }
        Ok(true)
    }

    /// Whether no two answers would have one value of the declared key.
    fn keeps_its_key(&self, layout: &Layout, differences: &[Difference]) -> Result<bool> {
        if layout.identifying.is_empty() {
            return Ok(true);
        }
        let key_of = |row: &[u8]| {
            let mut key = Vec::new();
            rows::project(row, &layout.types, &layout.identifying, &mut key);
            key
        };
        let freed: HashSet<Vec<u8>> =
            differences.iter().filter(|(_, copies)| *copies < 0).map(|(row, _)| key_of(row)).collect();
        let (mut taken, declared) = (HashSet::default(), self.identifying_columns());
        for (row, copies) in differences.iter().filter(|(_, copies)| *copies > 0) {
            let key = key_of(row);
            let is_in_use = !freed.contains(&key) && {
                let values: Vec<Value<'_>> = rows::values(row, &layout.types).collect();
                self.find(&Vec::from_iter(declared.iter().map(|&column| values[column])))?.is_some()
            };
            if *copies > 1 || is_in_use || !taken.insert(key) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The values of so many first keys that no answer had before, or that none has afterwards.
    fn differences_of_peers(
        &self,
        layout: &Layout,
        differences: &[Difference],
        keys: usize,
        peers: &Layout,
    ) -> Result<Option<Vec<Difference>>> {
        let key_of =
            |column: usize| peers.key_columns.iter().position(|&own| own == column).filter(|&key| key < keys);
        let Some(keys_of_columns) = (0..peers.types.len()).map(key_of).collect::<Option<Vec<usize>>>() else {
            return Ok(None);
        };
        let mut changes: HashMap<Vec<u8>, (&[u8], i64)> = HashMap::default();
        for (row, copies) in differences {
            let (prefix, mut own) = (layout.key_values(row, keys), Vec::new());
            if !peers.encode(keys_of_columns.iter().map(|&key| prefix[key]), &mut own) {
                return Ok(None);
            }
            changes.entry(own).or_insert((row, 0)).1 += copies;
        }
        let mut differences = Vec::new();
        for (own, (row, change)) in changes.into_iter().filter(|(_, (_, change))| *change != 0) {
            let prefix = layout.key_values(row, keys);
            let before = self.answers_before(&prefix, true)? - self.answers_before(&prefix, false)?;
            if before == 0 || before.checked_add_signed(change.into()) == Some(0) {
                differences.push((own.into(), change.signum()));
            }
        }
        Ok(Some(differences))
    }
}
