//! From positions to the line of weights and back, in a tree, in parts and in shards.

use std::ops::Range;

use crate::{
    base::error::{Error, Result},
    index::{
        Index,
        open::{Body, Contents, Local},
        weights::{Entered, Lanes, Spot, WeighedTree, Weight},
    },
};

pub(super) struct Scales<W: Weight> {
    pub index: Index,
    is_weighted: bool,
    /// If all that is selected lies in one file: its number, and in a tree, the layers that need no search.
    selected: Option<(usize, Option<Entered<W>>)>,
    lanes: Lanes<W>,
}

/// The index or one of its shards, and how its own numbers become those of the index.
struct File<'a, W> {
    contents: &'a Contents,
    local: &'a Local,
    trees: &'a [WeighedTree],
    /// It wraps around if the index is a page that starts within the file.
    first_position: u128,
    start: W,
    shift: u32,
}

impl<'a, W: Weight> File<'a, W> {
    fn new(index: &'a Index, number: usize) -> Result<Self> {
        let whole = &*index.contents;
        let (contents, before) = match &whole.body {
            Body::Sharded(shards) => (&*shards.open(index, number)?.contents, shards.starts[number]),
            _ => (whole, 0),
        };
        let (Body::Local(local), Some(own), Some(all)) = (&contents.body, &contents.weights, &whole.weights)
        else {
            return Err(Error::usage("the index has no weights for its latest commit"));
        };
        Ok(Self {
            contents,
            local,
            trees: &own.trees,
            first_position: before.wrapping_sub(whole.offset),
            start: W::of_wide(all.scale.starts[number]),
            shift: all.scale.shifts[number],
        })
    }

    #[inline]
    fn outer(&self, span: Range<W>) -> Range<W> {
        self.start.plus(span.start.doubled(self.shift))..self.start.plus(span.end.doubled(self.shift))
    }

    /// Of some positions of the index that it has.
    fn enter(&self, positions: Range<u128>) -> Result<(Option<Entered<W>>, Range<W>)> {
        let own = positions.start.wrapping_sub(self.first_position)
            ..positions.end.wrapping_sub(self.first_position);
        let reader = self.contents.file.reader();
        let (entered, span) = match self.local {
            Local::Tree(_) => {
                let (entered, span) = self.trees[0].enter(&reader, &own);
                (Some(entered), span)
            }
            Local::Parts(parts) => {
                let [first, last] = [own.start, own.end - 1]
                    .map(|position| parts.span_at::<W>(self.trees, &reader, position));
                (None, first.start..last.end)
            }
        };
        reader.finish((entered, self.outer(span)))
    }

    /// It leaves the points in its own units.
    fn locate(
        &self,
        (entered, lanes): (Option<&Entered<W>>, &mut Lanes<W>),
        points: &mut [W],
        spots: &mut Vec<Spot<W>>,
    ) -> Result<()> {
        let (reader, earlier) = (self.contents.file.batch_reader(points.len()), spots.len());
        points.iter_mut().for_each(|point| *point = point.minus(self.start).halved(self.shift));
        match (self.local, entered) {
            (Local::Parts(parts), _) => {
                spots.extend(points.iter().map(|&point| parts.spot_at(self.trees, &reader, point)))
            }
            (_, Some(entered)) => self.trees[0].locate(&reader, (entered, lanes), points, spots),
            (_, None) => self.trees[0].locate(&reader, (&self.trees[0].root(), lanes), points, spots),
        }
        for spot in &mut spots[earlier..] {
            *spot = Spot {
                position: spot.position.wrapping_add(self.first_position),
                span: self.outer(spot.span.clone()),
            };
        }
        reader.finish(())
    }
}

impl<W: Weight> Scales<W> {
    pub(super) fn new(index: &Index, is_weighted: bool) -> Self {
        Self { index: index.clone(), is_weighted, selected: None, lanes: Lanes::default() }
    }

    /// Where these answers lie on the line. There must be one. Until the next call, all points must lie there too.
    pub(super) fn select(&mut self, positions: Range<u128>) -> Result<Range<W>> {
        let (first, last) = (positions.start, positions.end - 1);
        let number = self.file_of(first);
        if !self.is_weighted || number != self.file_of(last) {
            self.selected = None;
            return Ok(self.span_at(first)?.start..self.span_at(last)?.end);
        }
        let (entered, span) = File::new(&self.index, number)?.enter(positions)?;
        self.selected = Some((number, entered));
        Ok(span)
    }

    pub(super) fn span_at(&self, position: u128) -> Result<Range<W>> {
        if !self.is_weighted {
            return Ok(W::of(position)..W::of(position + 1));
        }
        File::new(&self.index, self.file_of(position))?.enter(position..position + 1).map(|(_, span)| span)
    }

    fn file_of(&self, position: u128) -> usize {
        let contents = &*self.index.contents;
        match &contents.body {
            Body::Sharded(shards) if self.is_weighted => shards.locate(contents.offset + position).0,
            _ => 0,
        }
    }

    /// Appends the answer at each point. The points are spoiled.
    pub(super) fn locate(&mut self, points: &mut [W], spots: &mut Vec<Spot<W>>) -> Result<()> {
        match (&self.selected, &self.index.contents.weights) {
            (Some((number, entered)), _) => {
                File::new(&self.index, *number)?.locate((entered.as_ref(), &mut self.lanes), points, spots)
            }
            (None, Some(weights)) if self.is_weighted => {
                let starts = &weights.scale.starts[1..weights.scale.shifts.len()];
                let file_at = |&point: &W| starts.partition_point(|&start| W::of_wide(start) <= point);
                let mut order = Vec::from_iter(points.iter().map(file_at).zip(0..));
                order.sort_unstable();
                let mut found = Vec::new();
                for same in order.chunk_by(|(a, _), (b, _)| a == b) {
                    let mut own = Vec::from_iter(same.iter().map(|&(_, at): &(usize, usize)| points[at]));
                    File::new(&self.index, same[0].0)?.locate(
                        (None, &mut self.lanes),
                        &mut own,
                        &mut found,
                    )?;
                }
                let earlier = spots.len();
                spots.extend_from_slice(&found);
                order.iter().zip(found).for_each(|(&(_, at), spot)| spots[earlier + at] = spot);
                Ok(())
            }
            _ => {
                spots.extend(
                    points
                        .iter()
                        .map(|&point| Spot { position: point.limb(0), span: point..point.plus(W::of(1)) }),
                );
                Ok(())
            }
        }
    }
}
