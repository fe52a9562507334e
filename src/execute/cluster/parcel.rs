//! Pieces of a table as bytes, which the other system moves and keeps without looking inside.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    base::error::{Error, Result},
    format::{codec, manifest},
    plan::place::Schema,
    query::statement::TableId,
    table::{
        chunk::Chunk,
        frame::{Frame, FrameColumn},
    },
    value::expr::subtype::{ColumnType, Subtype},
};

/// Some rows that a stage of a [`Blueprint`](super::Blueprint) has made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parcel {
    /// Where it must go, if the stage gathers its feeds.
    pub partition: u64,
    /// How many rows it holds.
    pub rows: u64,
    /// Describes its columns. The parcels of one table have few different descriptions.
    pub description: String,
    /// The content.
    pub bytes: Vec<u8>,
}

/// What a parcel is part of. It seeds the checksum, so a parcel that is misplaced fails as a damaged one does.
#[derive(Clone, Copy)]
pub(super) struct Label(u64);

#[derive(Serialize, Deserialize)]
struct Content {
    rows: usize,
    columns: BTreeMap<usize, (Description, Chunk)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Description {
    value_type: manifest::Type,
    subtype: Subtype,
    has_values: bool,
    is_inferred: bool,
    has_nulls: bool,
}

impl Description {
    fn new(about: ColumnType, has_nulls: bool) -> Self {
        let ColumnType { value_type, subtype, has_values, is_inferred } = about;
        Self { value_type: value_type.into(), subtype, has_values, is_inferred, has_nulls }
    }

    fn column_type(self) -> Option<ColumnType> {
        let Self { value_type, subtype, has_values, is_inferred, .. } = self;
        Some(ColumnType { value_type: value_type.checked()?, subtype, has_values, is_inferred })
    }
}

impl Label {
    pub(super) fn of_table(query: &str, table: TableId) -> Self {
        Self(xxh3_64_with_seed(query.as_bytes(), table as u64))
    }

    /// The label of what one feed sends to the partitions of this table's stage.
    pub(super) fn of_feed(self, feed: usize) -> Self {
        Self(xxh3_64_with_seed(&(feed as u64).to_le_bytes(), self.0))
    }

    /// A parcel for each piece of the frame.
    pub(super) fn pack(self, frame: &Frame, partition: u64) -> Result<Vec<Parcel>> {
        let parcel = |(piece, &rows): (usize, &usize)| {
            let mut columns = BTreeMap::new();
            for (&number, FrameColumn { about, chunks }) in &frame.columns {
                let description = Description::new(*about, chunks[piece].may_have_nulls());
                columns.insert(number, (description, chunks[piece].read()?.into_owned()));
            }
            let descriptions: BTreeMap<usize, Description> =
                columns.iter().map(|(&number, &(description, _))| (number, description)).collect();
            let description = serde_json::to_string(&descriptions).map_err(Error::usage)?;
            let mut bytes = codec::encode_any_size(&Content { rows, columns })?;
            bytes.extend(xxh3_64_with_seed(&bytes, self.0).to_le_bytes());
            Ok(Parcel { partition, rows: rows as u64, description, bytes })
        };
        frame.lens.iter().enumerate().map(parcel).collect()
    }

    /// Adds the rows of some parcels to a frame.
    pub(super) fn unpack(
        self,
        parcels: impl IntoIterator<Item = impl AsRef<[u8]>>,
        mut frame: Frame,
    ) -> Result<Frame> {
        for bytes in parcels {
            let misplaced = || Error::usage("a parcel is damaged, or belongs to another table or feed");
            frame.append(self.piece(bytes.as_ref()).ok_or_else(misplaced)?);
        }
        Ok(frame)
    }

    fn piece(self, bytes: &[u8]) -> Option<Frame> {
        let (content, &checksum) = bytes.split_last_chunk()?;
        if xxh3_64_with_seed(content, self.0) != u64::from_le_bytes(checksum) {
            return None;
        }
        let Content { rows, columns } = codec::decode_any_size(content)?;
        let column = |(number, (description, chunk)): (usize, (Description, Chunk))| {
            Some((number, FrameColumn { about: description.column_type()?, chunks: vec![chunk.into()] }))
        };
        Some(Frame { lens: vec![rows], columns: columns.into_iter().map(column).collect::<Option<_>>()? })
    }
}

/// The schema of a table, from the descriptions of its parcels. `None` if they are no such descriptions.
pub(super) fn schema_of(descriptions: &[String]) -> Option<Schema> {
    let mut schema = Schema::default();
    for (at, text) in descriptions.iter().enumerate() {
        for (number, description) in serde_json::from_str::<BTreeMap<usize, Description>>(text).ok()? {
            let about = description.column_type()?;
            schema.columns.entry(number).or_insert(about).widen(about);
            if description.has_nulls {
                schema.without_nulls.remove(&number);
            } else if at == 0 {
                schema.without_nulls.insert(number);
            }
        }
    }
    (!descriptions.is_empty()).then_some(schema)
}
