//! From the ids of chunks to the codes of a domain, in place, so that a column is never held twice.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use rayon::prelude::*;

use super::sort_texts;
use crate::{
    base::{error::Result, work::limits},
    table::{
        chunk::{Chunk, Entries, NULL},
        spill::Held,
    },
    value::Direction,
};

/// One chunk, whose ids lie where its codes will.
pub(super) struct Piece<'a> {
    /// It has the entries. Unless its table still holds it, it has lost its ids.
    pub chunk: Arc<Chunk>,
    pub ids: &'a mut [u32],
}

impl<'a> Piece<'a> {
    /// The chunks of all columns. Each column has room for its rows in `codes`.
    pub(super) fn all(columns: Vec<Vec<Held>>, codes: &'a mut [Vec<u32>]) -> Result<Vec<Self>> {
        let mut places = Vec::new();
        for (chunks, codes) in columns.into_iter().zip(codes) {
            let mut rest = &mut codes[..];
            places.extend(
                chunks.into_iter().map(|held| (rest.split_off_mut(..held.len()).unwrap_or_default(), held)),
            );
        }
        let piece = |(ids, held): (&'a mut [u32], Held)| {
            let mut chunk = held.into_shared()?;
            ids.copy_from_slice(&chunk.ids);
            if let Some(own) = Arc::get_mut(&mut chunk) {
                own.ids = Vec::new();
            }
            Ok(Self { chunk, ids })
        };
        places.into_par_iter().map(piece).collect::<Vec<_>>().into_iter().collect()
    }

    pub(super) fn entries(&self) -> &Entries {
        &self.chunk.entries
    }

    /// Lists its entries, and drops those that no row uses.
    fn compact(&mut self) {
        if self.entries().is_compact_for(self.ids) {
            return;
        }
        let Chunk { entries, ids } = self.entries().compacted_for(&*self.ids);
        self.ids.copy_from_slice(&ids);
        self.chunk = Arc::new(Chunk { entries, ids: Vec::new() });
    }
}

/// Makes each id the code of its offset from `min`.
pub(super) fn as_range(pieces: Vec<Piece<'_>>, direction: Direction, min: i128, len: u32) -> Entries {
    let null = direction.null_code(len);
    pieces.into_par_iter().for_each(|Piece { chunk, ids }| match &chunk.entries {
        Entries::Range { min: own_min, .. } => {
            let shift = own_min.wrapping_sub(min) as u32;
            let code = |id: u32| if id == NULL { null } else { direction.code(id.wrapping_add(shift), len) };
            ids.iter_mut().for_each(|id| *id = code(*id));
        }
        entries => {
            let code = |ordinal: i128| direction.code((ordinal - min) as u32, len);
            ids.iter_mut().for_each(|id| *id = entries.ordinal(*id).map_or(null, code));
        }
    });
    Entries::Range { min, len }
}

/// Does what [`as_dictionary`] does with no sort: a value's rank is the number of bits before its own in a bitmap.
///
/// No ordinal is more than `span` above `min`.
pub(super) fn as_bitmap_ranks(pieces: Vec<Piece<'_>>, direction: Direction, min: i128, span: u32) -> Entries {
    let bitmap: Vec<AtomicU64> = (0..=span / 64).map(|_| AtomicU64::new(0)).collect();
    let offset = |entries: &Entries, id: u32| entries.ordinal(id).map(|ordinal| (ordinal - min) as usize);
    pieces.par_iter().for_each(|piece| {
        for offset in piece.ids.iter().filter_map(|&id| offset(piece.entries(), id)) {
            let (word, bit) = (&bitmap[offset / 64], 1 << (offset % 64));
            if word.load(Relaxed) & bit == 0 {
                word.fetch_or(bit, Relaxed);
            }
        }
    });
    let bitmap: Vec<u64> = bitmap.into_iter().map(AtomicU64::into_inner).collect();
    let mut distinct = Vec::with_capacity(bitmap.iter().map(|word| word.count_ones() as usize).sum());
    let mut ranks = Vec::with_capacity(bitmap.len());
    for (first, mut word) in (0..).step_by(64).zip(bitmap.iter().copied()) {
        ranks.push(distinct.len() as u32);
        while word != 0 {
            distinct.push(min + (first + i128::from(word.trailing_zeros())));
            word &= word - 1;
        }
    }
    let len = distinct.len() as u32;
    let code = |offset: usize| {
        let earlier = bitmap[offset / 64] & ((1 << (offset % 64)) - 1);
        direction.code(ranks[offset / 64] + earlier.count_ones(), len)
    };
    pieces.into_par_iter().for_each(|Piece { chunk, ids }| {
        ids.iter_mut()
            .for_each(|id| *id = offset(&chunk.entries, *id).map_or(direction.null_code(len), code));
    });
    Entries::Numbers(distinct)
}

/// Makes each id the code of its value among the distinct ones, which it returns in order.
pub(super) fn as_dictionary(
    mut pieces: Vec<Piece<'_>>,
    direction: Direction,
    is_text: bool,
) -> Result<Entries> {
    pieces.par_iter_mut().for_each(Piece::compact);
    let listed = || pieces.iter().map(Piece::entries);
    let (entries, ranks) = if is_text {
        let lists =
            listed().filter_map(|own| if let Entries::Texts(texts) = own { Some(texts) } else { None });
        let (distinct, ranks) = sort_texts::ranked(&lists.collect::<Vec<_>>())?;
        (Entries::Texts(distinct), ranks)
    } else {
        let (distinct, ranks) =
            ranked(listed().flat_map(|own| (0..own.len()).filter_map(|id| own.ordinal(id))))?;
        (Entries::Numbers(distinct), ranks)
    };
    let mut rest = &ranks[..];
    let own_ranks: Vec<&[u32]> =
        listed().map(|own| rest.split_off(..own.len() as usize).unwrap_or_default()).collect();
    let len = entries.len();
    pieces.into_par_iter().zip(own_ranks).for_each(|(piece, ranks)| {
        let code = |id: u32| {
            ranks.get(id as usize).map_or(direction.null_code(len), |&rank| direction.code(rank, len))
        };
        piece.ids.iter_mut().for_each(|id| *id = code(*id));
    });
    Ok(entries)
}

/// The distinct items in order, and where each item is among them.
fn ranked<T: Copy + Ord + Send>(items: impl Iterator<Item = T>) -> Result<(Vec<T>, Vec<u32>)> {
    let mut numbered: Vec<(T, usize)> = items.zip(0..).collect();
    numbered.par_sort_unstable_by_key(|&(item, _)| item);
    let mut distinct = Vec::new();
    let mut ranks = vec![0; numbered.len()];
    for (item, at) in numbered {
        if distinct.last() != Some(&item) {
            distinct.push(item);
        }
        ranks[at] = (distinct.len() - 1) as u32;
    }
    limits::ROWS.check(distinct.len())?;
    Ok((distinct, ranks))
}
