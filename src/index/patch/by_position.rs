//! From positions to the answers of a patched index. The ranks are left NULL.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_select::interleave::interleave;
use smallvec::SmallVec;

use super::{
    Patch,
    edits::{Added, Located},
};
use crate::{
    base::error::{Error, Result},
    format::rows::{self, Cell},
    index::{Index, Iter, get::Rows},
    value::{Row, TextBuffer, Value, arrow},
};

/// So many removed answers are read and dropped, for that is faster than a search.
const LONGEST_GAP_READ: u64 = 8;

/// Some positions, sorted out.
#[derive(Default)]
struct Split {
    added: Vec<Added>,
    /// For each position, 0 if it is in the base and else 1, and its place among those.
    places: Vec<(usize, usize)>,
}

impl Patch {
    #[inline]
    fn locate(&self, whole: &Index, position: u128) -> Result<Located> {
        whole.contents.in_layers(position).map(|position| self.edits.locate(position as u64))
    }

    #[inline]
    fn read_added<'a>(&'a self, added: Added, cells: &mut [Value<'a>]) {
        cells
            .iter_mut()
            .zip(rows::values(self.row(added), &self.layout.types))
            .for_each(|(cell, value)| *cell = value);
    }

    #[inline]
    pub(in crate::index) fn read<'a>(
        &'a self,
        whole: &Index,
        position: u128,
        buffer: Option<&'a TextBuffer>,
        row: &mut Row<'a>,
    ) -> Result<()> {
        match self.locate(whole, position)? {
            Located::InBase(place) => self.base_of(whole).read(place.into(), buffer, row).map(drop),
            Located::Added(added) => {
                self.read_added(added, row.resize(whole.width));
                Ok(())
            }
        }
    }

    /// The place of an answer in the base, or else the cells of so many of its first keys.
    #[inline]
    pub(in crate::index) fn place_or_keys(
        &self,
        whole: &Index,
        position: u128,
        keys: usize,
    ) -> Result<Result<u128, SmallVec<[Cell<'_>; 8]>>> {
        Ok(match self.locate(whole, position)? {
            Located::InBase(place) => Ok(place.into()),
            Located::Added(added) => Err(self.layout.key_cells(self.row(added), keys)),
        })
    }

    /// Also returns the places in the base.
    fn split(&self, whole: &Index, positions: &[u128]) -> Result<(Split, Vec<u128>)> {
        let (mut split, mut in_base) = (Split::default(), Vec::with_capacity(positions.len()));
        for &position in positions {
            match self.locate(whole, position)? {
                Located::InBase(place) => {
                    split.places.push((0, in_base.len()));
                    in_base.push(place.into());
                }
                Located::Added(added) => split.push_added(added),
            }
        }
        Ok((split, in_base))
    }

    /// Fills in the values row after row.
    pub(in crate::index) fn get_batch<'a>(
        &'a self,
        whole: &Index,
        positions: &[u128],
        values: &mut [Value<'a>],
    ) -> Result<()> {
        let ((split, in_base), mut found) = (self.split(whole, positions)?, Rows::default());
        self.base_of(whole).get_batch(&in_base, &mut found)?;
        for (cells, &place) in values.chunks_exact_mut(whole.width.max(1)).zip(&split.places) {
            match place {
                (0, at) => cells.copy_from_slice(found.get(at).unwrap_or_default()),
                (_, at) => self.read_added(split.added[at], cells),
            }
        }
        Ok(())
    }

    pub(in crate::index) fn arrays_at(
        &self,
        whole: &Index,
        columns: &[usize],
        positions: &[u128],
    ) -> Result<Vec<ArrayRef>> {
        let (split, in_base) = self.split(whole, positions)?;
        self.interleaved(columns, self.base().arrays_at(columns, &in_base)?, &split)
    }

    /// The same for consecutive positions. The base is read in few stretches, with some answers that are removed.
    pub(in crate::index) fn arrays_in(
        &self,
        columns: &[usize],
        positions: Range<u128>,
    ) -> Result<Vec<ArrayRef>> {
        let (mut split, mut stretches, mut read) = (Split::default(), Vec::<Range<u128>>::new(), 0);
        for (located, len) in self.edits.stretches(positions.start as u64..positions.end as u64) {
            let place = match located {
                Located::InBase(place) => u128::from(place),
                Located::Added(added) => {
                    split.push_added(added);
                    continue;
                }
            };
            match stretches.last_mut().filter(|last| place - last.end <= LONGEST_GAP_READ.into()) {
                Some(last) => {
                    read += (place - std::mem::replace(&mut last.end, place + u128::from(len))) as usize
                }
                None => stretches.push(place..place + u128::from(len)),
            }
            split.places.extend((read..read + len as usize).map(|at| (0, at)));
            read += len as usize;
        }
        let of_base = self.base().table_arrays(columns, &stretches)?;
        if split.added.is_empty() && read == split.places.len() {
            Ok(of_base)
        } else {
            self.interleaved(columns, of_base, &split)
        }
    }

    fn interleaved(&self, columns: &[usize], of_base: Vec<ArrayRef>, split: &Split) -> Result<Vec<ArrayRef>> {
        let types = &self.layout.types;
        let added: Vec<Value<'_>> =
            split.added.iter().flat_map(|&own| rows::values(self.row(own), types)).collect();
        let array = |(&column, of_base): (&usize, ArrayRef)| {
            let of_added = arrow::array_of_values(
                types[column],
                added.chunks_exact(types.len()).map(|row| row[column]),
            )?;
            interleave(&[&*of_base, &*of_added], &split.places)
                .map_err(|cause| Error::refused(format!("{cause}; ask for fewer rows")))
        };
        columns.iter().zip(of_base).map(array).collect()
    }

    pub(in crate::index) fn cursor<'a>(&'a self, whole: &Index, positions: Range<u128>) -> Cursor<'a> {
        let stretches = Box::new(self.edits.stretches(positions.start as u64..positions.end as u64));
        Cursor {
            patch: self,
            base: self.base_of(whole),
            stretches,
            left: (positions.end - positions.start) as u64,
            places: 0..0,
            of_base: None,
        }
    }
}

impl Split {
    fn push_added(&mut self, added: Added) {
        self.places.push((1, self.added.len()));
        self.added.push(added);
    }
}

/// The answers at consecutive positions.
pub(in crate::index) struct Cursor<'a> {
    patch: &'a Patch,
    base: &'a Index,
    stretches: Box<
        dyn Iterator<Item = (Located, u64)>
            + Send
            + Sync
            + std::panic::UnwindSafe
            + std::panic::RefUnwindSafe
            + 'a,
    >,
    left: u64,
    /// What is left of the stretch of the base that it is in.
    places: Range<u64>,
    /// The base's answers from there on, and the place where they end.
    of_base: Option<(Iter<'a>, u64)>,
}

impl<'a> Cursor<'a> {
    pub(in crate::index) fn read<'b>(
        &mut self,
        buffer: Option<&'b TextBuffer>,
        row: &mut Row<'b>,
    ) -> Result<bool>
    where
        'a: 'b,
    {
        if self.places.is_empty() {
            match self.stretches.next() {
                None => {
                    row.clear();
                    return Ok(false);
                }
                Some((Located::InBase(place), len)) => self.go_to(place..place + len)?,
                Some((Located::Added(added), _)) => {
                    self.left -= 1;
                    self.patch.read_added(added, row.resize(self.base.width));
                    return Ok(true);
                }
            }
        }
        (self.places.start, self.left) = (self.places.start + 1, self.left - 1);
        self.of_base.as_mut().map_or(Ok(false), |(answers, _)| answers.read(buffer, row))
    }

    fn go_to(&mut self, places: Range<u64>) -> Result<()> {
        let gap = places.start - self.places.end;
        match &mut self.of_base {
            Some((answers, end)) if gap <= LONGEST_GAP_READ && places.end <= *end => {
                let buffer = TextBuffer::default();
                (0..gap).try_for_each(|_| answers.next_with(&buffer).map(drop))?
            }
            _ => {
                // It goes on for a little longer than is needed if nothing more is removed.
                let end = places.start + self.left + self.left / 8 + LONGEST_GAP_READ;
                self.of_base = Some((self.base.iter(u128::from(places.start)..end.into()), end));
            }
        }
        self.places = places;
        Ok(())
    }
}
