//! Adding to a packed index what the reader computes ranks from.

use super::packed::Packed;
use crate::{
    base::{error::Result, text::unused_name},
    format::{
        BLOCK_BYTES,
        expression::Expression,
        extension::Extension,
        manifest::{Column, Manifest, Role, Source, Table},
        ranks::Window,
    },
    index::Index,
    plan::node::Ranks,
};

/// Every shard has the columns, though only the whole index can compute them.
pub(super) fn add_columns(manifest: &mut Manifest, ranks: &Ranks) {
    for own in &ranks.columns {
        // A hidden column may have the name.
        if let Some(at) = manifest.columns.iter().position(|other| other.name.eq_ignore_ascii_case(&own.name))
        {
            let taken = manifest
                .columns
                .iter()
                .map(|other| &other.name)
                .chain(ranks.columns.iter().map(|own| &own.name));
            manifest.columns[at].name =
                unused_name(&own.name, |name| taken.clone().any(|other| other.eq_ignore_ascii_case(name)));
        }
        let source = Source::Ranks(Expression::of(&own.expression, &mut |window| window as u32));
        let value_type = own.expression.column_type().into();
        manifest
            .columns
            .insert(own.place, Column { name: own.name.clone(), value_type, role: Role::Selected, source });
    }
}

impl Packed {
    /// `distinct` has an index for each window that asks for one.
    pub(super) fn add_windows(&mut self, ranks: &Ranks, distinct: Vec<Index>) -> Result<()> {
        let mut distinct = distinct.into_iter();
        let mut windows = Vec::new();
        for window in &ranks.windows {
            let index = window.distinct.as_ref().and_then(|_| distinct.next());
            windows.push(Window {
                function: window.ranking.into(),
                partition_keys: window.partition_keys as u32,
                peer_keys: window.peer_keys as u32,
                distinct: index.map(|index| self.add_bytes(index.file().bytes())).transpose()?,
            });
        }
        self.manifest.extensions.push(Extension::Ranks(windows));
        Ok(())
    }

    /// Returns the number of their table.
    fn add_bytes(&mut self, bytes: &[u8]) -> Result<u32> {
        self.manifest.tables.push(Table {
            offset: self.body_bytes() as u64,
            records: bytes.len() as u64,
            record_bits: 8,
        });
        let (blocks, rest) = bytes.split_at(bytes.len() - bytes.len() % BLOCK_BYTES);
        let mut last = rest.to_vec();
        last.resize(BLOCK_BYTES, 0);
        self.add_blocks(blocks)?;
        self.add_blocks(&last)?;
        Ok(self.manifest.tables.len() as u32 - 1)
    }
}
