//! Samples: by weight, from each group, with replacement, or of a fraction. A seed gives the same rows in every release,
//! so nothing here may change which numbers it draws, or what it makes of them.
//!
//! | file | does |
//! |---|---|
//! | [`options`] | says what is wanted |
//! | [`scales`] | leads from positions to the line of weights and back, whatever the body. In a uniform sample each answer weighs 1 |
//! | [`line`](mod@line) | is the stretch of that line that is drawn from, less some holes |
//! | [`urn`], [`thinning`] | draw so many answers from it, or keep each by chance |
//! | [`drawer`] | does that for one group after another |

mod drawer;
mod line;
mod options;
mod scales;
mod thinning;
mod urn;

use std::{fmt, ops::Range, sync::Arc};

pub use self::options::{Sampling, Subset};
use self::{drawer::Drawer, options::Size, scales::Scales};
use super::{Bounds, Index, Sample, search::first_where, weights::Weight};
use crate::{
    base::{
        error::{Error, Result},
        text::counted,
    },
    format::amount::{Amount, Wide},
};

type Positions = Box<dyn Iterator<Item = Result<u128>> + Send>;

/// The positions of a sample, which are drawn as they are asked for. See [`Index::sample`].
pub struct Draws(Positions);

impl Index {
    /// Draws from the answers within the bounds. Groups are those of the keys that [`Bounds::equal`] leaves open.
    ///
    /// ```
    /// # let (_folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// # let index = store.index("pairs")?;
    /// let two_of_each = joindex::Sampling::of(2, 7).per(1);
    /// let positions = index.sample(&two_of_each, &Default::default())?.collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(index.take(&positions)?.num_rows(), 2 + 1);
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn sample(&self, sampling: &Sampling, bounds: &Bounds<'_>) -> Result<Draws> {
        let keys = if sampling.keys == 0 { 0 } else { sampling.keys.saturating_add(bounds.equal.len()) };
        self.sample_of(&sampling.clone().per(keys), self.range(bounds)?)
    }

    /// Draws from some positions, such as a range or a split. Groups are those of the first keys of all.
    pub fn sample_of(&self, sampling: &Sampling, subset: impl Subset + 'static) -> Result<Draws> {
        self.check_allows(sampling, &subset.span())?;
        let subset: Arc<dyn Subset> = Arc::new(subset);
        // Groups make no difference to these, and would take time.
        let needs_no_groups = matches!(sampling.size, Size::Answers(0))
            || matches!(sampling.size, Size::Fraction(_) if !sampling.is_weighted);
        let sampling = &sampling.clone().per(if needs_no_groups { 0 } else { sampling.keys });
        if sampling.keys > 0 {
            return self.draws(sampling, subset).map(Draws);
        }
        let places = 0..subset.size();
        if sampling.is_weighted {
            let (span, all) = (subset.span(), self.draws(sampling, subset)?);
            return Ok(Draws(part_of(all, sampling, span, places.end)));
        }
        let all: Positions = match sampling.size {
            Size::Answers(size) if !sampling.has_replacement => Box::new(
                (0..size).zip(Sample::new(places.clone(), sampling.seed)).map(|(_, place)| Ok(place)),
            ),
            _ => self.draws(sampling, Arc::new(places.clone()))?,
        };
        let own = part_of(all, sampling, places.clone(), places.end);
        Ok(Draws(Box::new(own.map(move |place| place.map(|place| subset.position(place))))))
    }

    /// The expression that it was given as its [weight](crate::Join::weight).
    pub fn weight(&self) -> Option<&str> {
        self.file().manifest.weights().map(|weights| weights.expression.as_str())
    }

    fn check_allows(&self, sampling: &Sampling, span: &Range<u128>) -> Result<()> {
        sampling.check()?;
        if span.end > self.count() && !span.is_empty() {
            return Err(Error::past_the_end(span.end - 1, self.count()));
        }
        if sampling.keys > self.keys().len() {
            let has = counted(self.keys().len() as u128, "key");
            return Err(Error::usage(format!(
                "these groups need key {}, but the order has {has}",
                sampling.keys
            )));
        }
        if sampling.is_weighted && self.weight().is_none() {
            return Err(Error::usage("the index has no weights; `build --weight` gives it some"));
        }
        Ok(())
    }

    /// In the narrowest arithmetic that will do.
    fn draws(&self, sampling: &Sampling, subset: Arc<dyn Subset>) -> Result<Positions> {
        fn with<W: Weight>(index: &Index, sampling: &Sampling, subset: Arc<dyn Subset>) -> Result<Positions> {
            Ok(Box::new(Drawer::new(
                Scales::<W>::new(index, sampling.is_weighted),
                sampling.clone(),
                subset,
            )?))
        }
        let bits = match &self.contents.weights {
            Some(weights) if sampling.is_weighted => weights.scale.bits,
            _ => u128::MOST_BITS,
        };
        match bits.max(Wide::of(self.contents.total).bit_width()) {
            bits if bits <= u64::MOST_BITS => with::<u64>(self, sampling, subset),
            bits if bits <= u128::MOST_BITS => with::<u128>(self, sampling, subset),
            _ => with::<Wide>(self, sampling, subset),
        }
    }

    /// Where each answer weighs 0 or 1, the first of these positions that has a 0.
    pub(crate) fn first_unmarked(&self, positions: Range<u128>) -> Result<Option<u128>> {
        let mut scales = Scales::<u128>::new(self, true);
        let includes_one = |last: u128| {
            let span = scales.select(positions.start..last + 1)?;
            Ok(span.end - span.start <= last - positions.start)
        };
        first_where(positions.clone(), includes_one).map(|first| (first < positions.end).then_some(first))
    }
}

/// That of a sample with no groups, which is drawn from so many answers within a span.
fn part_of(all: Positions, sampling: &Sampling, span: Range<u128>, count: u128) -> Positions {
    match sampling.size {
        _ if sampling.parts == 1 => all,
        Size::Answers(size) => {
            let own = sampling.part_of(0..if sampling.has_replacement { size } else { size.min(count) });
            Box::new(
                (0..own.end)
                    .zip(all)
                    .filter(move |(at, drawn)| *at >= own.start || drawn.is_err())
                    .map(|(_, drawn)| drawn),
            )
        }
        Size::Fraction(_) => {
            let Range { start, end } = sampling.part_of(span);
            let rest = all.skip_while(move |drawn| matches!(*drawn, Ok(own) if own < start));
            Box::new(rest.take_while(move |drawn| !matches!(*drawn, Ok(own) if own >= end)))
        }
    }
}

impl Iterator for Draws {
    type Item = Result<u128>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl fmt::Debug for Draws {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Draws").finish_non_exhaustive()
    }
}
