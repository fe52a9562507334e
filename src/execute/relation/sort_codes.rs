//! Codes that only sort. Nothing reads their values back, so numbers need no dictionary.

use rayon::prelude::*;

use super::{Domain, encode::Piece};
use crate::{
    base::error::Result,
    table::{chunk::widest, frame::FrameColumn},
    value::Direction,
};

/// One or two lists of codes, by which the rows sort as by the column.
pub(crate) fn sort_codes(column: &FrameColumn, direction: Direction) -> Result<Vec<Vec<u32>>> {
    let by_dictionary = || {
        let (_, codes) = Domain::encode(column.about.value_type, direction, vec![column.chunks.clone()])?;
        Ok(codes)
    };
    if column.about.value_type.is_kept_as_text() {
        return by_dictionary();
    }
    let rows = column.chunks.iter().map(|chunk| chunk.len()).sum();
    let mut low = [vec![0; rows]];
    let pieces = Piece::all(vec![column.chunks.clone()], &mut low)?;
    let bounds =
        pieces.par_iter().filter_map(|piece| piece.entries().bounds_of(piece.ids)).reduce_with(widest);
    let (min, max) = bounds.unwrap_or_default();
    // One more code is NULL's.
    let Some(last) = u64::try_from(max.abs_diff(min)).ok().and_then(|span| span.checked_add(1)) else {
        return by_dictionary();
    };
    let code = |ordinal: Option<i128>| match ordinal {
        Some(own) => {
            (if direction.descending { max - own } else { own - min }) as u64
                + u64::from(direction.nulls_first)
        }
        None if direction.nulls_first => 0,
        None => last,
    };
    let has_high = last > u32::MAX.into();
    let split = |piece: Piece<'_>| {
        let Piece { chunk, ids } = piece;
        let mut high = Vec::with_capacity(if has_high { ids.len() } else { 0 });
        for id in ids {
            let code = code(chunk.entries.ordinal(*id));
            *id = code as u32;
            if has_high {
                high.push((code >> u32::BITS) as u32);
            }
        }
        high
    };
    let high: Vec<Vec<u32>> = pieces.into_par_iter().map(split).collect();
    Ok(has_high.then(|| high.concat()).into_iter().chain(low).collect())
}
