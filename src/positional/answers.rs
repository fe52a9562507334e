//! The result of a query, whose rows are read only when they are asked for.

use std::{
    fmt,
    ops::{Range, RangeBounds},
    sync::Arc,
};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use smallvec::SmallVec;

use super::{projection::Projection, stream::Stream};
use crate::{
    base::error::{Error, Result},
    index::{Index, sequence::Sequence, within},
    query::statement::Page,
    value::{Column, TextBuffer, Value, arrow, expr::datum::Datum},
};

/// A page of a stream up to so many rows is found at once, so that it has a count, and fails before any row is seen.
const MOST_GATHERED_ROWS: u128 = 100_000;
/// A merge is searched anew for each block, so a block has at least so many rows for each run.
const BLOCK_ROWS_A_RUN: u128 = 16;
const BATCH_ROWS: u128 = 8192;

/// The result of a query. See [`Join::answers`](crate::Join::answers) and [`Prepared`](crate::Prepared).
///
/// Where an index gives the answers by position, this holds only their ranges, however many they are.
#[derive(Clone)]
pub struct Answers(Body);

#[derive(Clone)]
enum Body {
    Computed(Index),
    Positions(Arc<Projection>, Sequence),
    Stream(Arc<Projection>, Box<Stream>),
    /// So many rows, one after another.
    Values(Arc<Projection>, u128, Arc<[Datum<'static>]>),
}

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl From<Index> for Answers {
    fn from(index: Index) -> Self {
        Self(Body::Computed(index))
    }
}

impl Answers {
    pub(super) fn at_positions(projection: Arc<Projection>, rows: Sequence) -> Self {
        Self(Body::Positions(projection, rows))
    }

    pub(super) fn of_values(projection: Arc<Projection>, rows: usize, cells: Arc<[Datum<'static>]>) -> Self {
        Self(Body::Values(projection, rows as u128, cells))
    }

    pub(super) fn of_stream(projection: Arc<Projection>, mut stream: Stream) -> Result<Self> {
        stream.check_budget()?;
        Ok(if stream.page.limit.unwrap_or(u128::MAX).min(stream.rows.len()) <= MOST_GATHERED_ROWS {
            Self::at_positions(projection, stream.gathered()?)
        } else {
            Self(Body::Stream(projection, Box::new(stream)))
        })
    }

    /// The columns of a row.
    pub fn columns(&self) -> &[Column] {
        match &self.0 {
            Body::Computed(index) => index.columns(),
            Body::Positions(projection, _) | Body::Stream(projection, _) | Body::Values(projection, ..) => {
                &projection.columns
            }
        }
    }

    /// The columns as an Arrow schema.
    pub fn schema(&self) -> SchemaRef {
        match &self.0 {
            Body::Computed(index) => index.schema(),
            Body::Positions(projection, _) | Body::Stream(projection, _) | Body::Values(projection, ..) => {
                projection.schema.clone()
            }
        }
    }

    /// The number of answers. `None` for a stream, whose rows are tested as they are read.
    pub fn count(&self) -> Option<u128> {
        match &self.0 {
            Body::Computed(index) => Some(index.count()),
            Body::Positions(_, rows) => Some(rows.len()),
            Body::Stream(..) => None,
            &Body::Values(_, rows, _) => Some(rows),
        }
    }

    /// The temporary index that holds them, if the query had to be computed.
    pub fn as_index(&self) -> Option<&Index> {
        if let Body::Computed(index) = &self.0 { Some(index) } else { None }
    }

    /// The same answers in consecutive pieces that each have a [count](Self::count). Only a stream has several.
    pub fn pieces(&self) -> impl Iterator<Item = Result<Self>> + Send + use<> {
        let (stream, whole) = match &self.0 {
            Body::Stream(projection, stream) => (Some((projection.clone(), (**stream).clone())), None),
            _ => (None, Some(Ok(self.clone()))),
        };
        let pieces = |(projection, stream): (Arc<Projection>, Stream)| {
            stream.map(move |rows| Ok(Self::at_positions(projection.clone(), rows?)))
        };
        stream.into_iter().flat_map(pieces).chain(whole)
    }

    /// The same answers with a count. A stream is read to its end, and the positions of its answers are kept.
    pub fn counted(&self) -> Result<Self> {
        match &self.0 {
            Body::Stream(projection, stream) => {
                Ok(Self::at_positions(projection.clone(), stream.clone().gathered()?))
            }
            _ => Ok(self.clone()),
        }
    }

    /// As [`Self::counted`], but `None` for a stream of more than so many answers, which is read no further.
    pub fn counted_up_to(&self, most: u128) -> Result<Option<Self>> {
        let first = self.narrowed_stream(0..most.saturating_add(1)).counted()?;
        Ok((self.count().is_some() || first.count() <= Some(most)).then_some(first))
    }

    /// About how much memory it holds, beyond the indexes that it reads.
    pub fn bytes(&self) -> u64 {
        match &self.0 {
            Body::Computed(index) => index.info().bytes(),
            Body::Positions(_, rows) => rows.bytes(),
            Body::Stream(_, stream) => stream.rows.bytes(),
            Body::Values(_, _, cells) => size_of_val(&**cells) as u64,
        }
    }

    /// The answers in a range, which is cut to the count, in batches of bounded size.
    pub fn batches(
        &self,
        places: impl RangeBounds<u128>,
    ) -> Box<dyn Iterator<Item = Result<RecordBatch>> + Send> {
        let places = within(places, self.count().unwrap_or(u128::MAX));
        match self.0.clone() {
            Body::Computed(index) => Box::new(index.batches(places)),
            Body::Positions(projection, rows) if rows.is_merged() => {
                let blocks = steps(places, BATCH_ROWS.max(BLOCK_ROWS_A_RUN * rows.run_count() as u128));
                batches_of(
                    blocks
                        .map(move |block| Ok(Self::at_positions(projection.clone(), rows.resolved(block)?))),
                )
            }
            Body::Positions(projection, rows) => Box::new(
                steps(places, rows.index.batch_rows() as u128).map(move |own| projection.batch(&rows, own)),
            ),
            Body::Stream(..) => batches_of(self.narrowed_stream(places).pieces()),
            Body::Values(projection, _, cells) => Box::new(steps(places, BATCH_ROWS).map(move |own| {
                let (rows, width) = (own.start as usize..own.end as usize, projection.columns.len());
                let array = |(at, column): (usize, &Column)| {
                    arrow::array_of_values(
                        column.value_type,
                        rows.clone().map(|row| cells[row * width + at].value()),
                    )
                };
                let arrays = projection.columns.iter().enumerate().map(array).collect::<Result<_>>()?;
                arrow::batch(projection.schema.clone(), arrays, rows.len())
            })),
        }
    }

    /// Calls `visit` with each answer in a range, which is cut to the count. For a few rows, this is faster than a batch.
    pub fn for_each<E: From<Error>>(
        &self,
        places: impl RangeBounds<u128>,
        mut visit: impl FnMut(&[Value<'_>]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.visit_range(within(places, self.count().unwrap_or(u128::MAX)), &mut visit)
    }

    fn visit_range<E: From<Error>>(
        &self,
        places: Range<u128>,
        visit: &mut dyn FnMut(&[Value<'_>]) -> Result<(), E>,
    ) -> Result<(), E> {
        match &self.0 {
            Body::Computed(index) => {
                let (mut cursor, mut buffer) = (index.iter(places), TextBuffer::default());
                while cursor.next_with(&buffer)?.map(|row| visit(&row)).transpose()?.is_some() {
                    buffer.clear();
                }
                Ok(())
            }
            Body::Positions(projection, rows) => {
                let blocks = steps(places, BATCH_ROWS.max(BLOCK_ROWS_A_RUN * rows.run_count() as u128));
                blocks.into_iter().try_for_each(|block| projection.for_each(rows, block, visit))
            }
            Body::Stream(..) => self.narrowed_stream(places).pieces().try_for_each(|piece| {
                let piece = piece?;
                piece.visit_range(0..piece.count().unwrap_or(0), visit)
            }),
            Body::Values(projection, _, cells) => places.into_iter().try_for_each(|row| {
                let width = projection.columns.len();
                let own = cells[row as usize * width..][..width].iter().map(Datum::value);
                visit(&own.collect::<SmallVec<[Value<'_>; 8]>>())
            }),
        }
    }

    fn narrowed_stream(&self, places: Range<u128>) -> Self {
        let mut narrowed = self.clone();
        if let Body::Stream(_, stream) = &mut narrowed.0 {
            stream.page =
                stream.page.then(Page { offset: places.start, limit: Some(places.end - places.start) });
        }
        narrowed
    }
}

fn steps(places: Range<u128>, step: u128) -> impl Iterator<Item = Range<u128>> {
    let mut start = places.start;
    std::iter::from_fn(move || {
        let own = start..places.end.min(start.saturating_add(step));
        start = own.end;
        (!own.is_empty()).then_some(own)
    })
}

fn batches_of(pieces: impl Iterator<Item = Result<Answers>> + Send + 'static) -> Batches {
    Box::new(pieces.flat_map(|piece| match piece {
        Ok(piece) => piece.batches(..),
        Err(error) => Box::new([Err(error)].into_iter()),
    }))
}

impl fmt::Debug for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answers").field("count", &self.count()).finish_non_exhaustive()
    }
}
