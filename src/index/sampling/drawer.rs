//! Drawing from one group after another. A sample without groups has one.

use std::{ops::Range, sync::Arc};

use super::{
    line::Line,
    options::{Sampling, Size, Subset},
    scales::Scales,
    thinning::Thinning,
    urn::Urn,
};
use crate::{
    base::error::Result,
    index::{random::Generator, weights::Weight},
};

/// A subset is listed if it has less than such a share of its span, and at most so many positions.
const SPARSE: u128 = 64;
const MOST_LISTED: u128 = 1 << 22;
const DRAWN_AT_ONCE: usize = 1024;

pub(super) struct Drawer<W: Weight> {
    sampling: Sampling,
    span: Range<u128>,
    members: Members,
    /// The groups that start here are still to come.
    rest: Range<u128>,
    line: Line<W>,
    /// While a group is being drawn from.
    generator: Option<Generator>,
    urn: Urn<W>,
    thinning: Option<Thinning<W>>,
    drawn: Vec<u128>,
    given: usize,
}

/// Which positions of the span can be drawn.
enum Members {
    All,
    /// Any other is drawn too, and dropped.
    Tested(Arc<dyn Subset>),
    /// In ascending order. Any other is a hole in the line.
    Listed(Vec<u128>),
}

impl<W: Weight> Drawer<W> {
    pub(super) fn new(scales: Scales<W>, sampling: Sampling, subset: Arc<dyn Subset>) -> Result<Self> {
        let (span, size) = (subset.span(), subset.size());
        let members = if size == span.size() {
            Members::All
        } else if size <= MOST_LISTED.min(span.size() / SPARSE) {
            let mut all =
                Vec::from_iter((0..size).map(|place| subset.position(place)).filter(|&own| span.has(own)));
            all.sort_unstable();
            Members::Listed(all)
        } else {
            Members::Tested(subset)
        };
        let mut rest = if sampling.keys == 0 { span.clone() } else { sampling.part_of(span.clone()) };
        if span.start < rest.start && !rest.is_empty() {
            rest.start = scales.index.end_of_ties(sampling.keys, rest.start - 1)?;
        }
        let (line, urn) = (Line::new(scales), Urn::default());
        Ok(Self {
            sampling,
            span,
            members,
            rest,
            line,
            generator: None,
            urn,
            thinning: None,
            drawn: Vec::new(),
            given: 0,
        })
    }

    fn next_group(&mut self) -> Result<Option<Range<u128>>> {
        let member = match &self.members {
            Members::Listed(all) => all.get(all.partition_point(|&own| own < self.rest.start)).copied(),
            _ => Some(self.rest.start),
        };
        let Some(member) = member.filter(|_| !self.rest.is_empty()) else { return Ok(None) };
        let ties = match self.sampling.keys {
            0 => self.span.clone(),
            keys => self.line.scales.index.ties_of(keys, member)?,
        };
        let group = ties.start.max(self.span.start)..ties.end.min(self.span.end);
        self.rest.start = group.end;
        Ok((group.start < self.rest.end).then_some(group))
    }

    fn start(&mut self, group: Range<u128>) -> Result<Generator> {
        let Sampling { size, seed, has_replacement, keys, .. } = self.sampling;
        self.line.start_over(group.clone())?;
        let mut answers = group.size() as f64;
        if let Members::Listed(all) = &self.members {
            let [first, end] = [group.start, group.end].map(|edge| all.partition_point(|&own| own < edge));
            let whole = self.line.len().approximately();
            self.line.keep(&all[first..end])?;
            // An answer keeps the chances that it has among all of the group.
            answers *= self.line.len().approximately() / whole.max(1.0);
        }
        match size {
            Size::Answers(wanted) => self.urn.start_over(wanted, has_replacement),
            Size::Fraction(chance) => self.thinning = Some(Thinning::new(chance, answers, has_replacement)),
        }
        Ok(if keys == 0 { Generator::new(seed) } else { Generator::of_group(seed, group.start) })
    }

    fn refill(&mut self) -> Result<()> {
        while self.drawn.len() < DRAWN_AT_ONCE {
            let mut generator = match self.generator.take() {
                Some(generator) => generator,
                None => match self.next_group()? {
                    Some(group) => self.start(group)?,
                    None => break,
                },
            };
            let subset = if let Members::Tested(subset) = &self.members { Some(&**subset) } else { None };
            let goes_on = match &mut self.thinning {
                Some(thinning) => thinning.draw(&mut self.line, &mut generator, subset, &mut self.drawn)?,
                None => self.urn.draw(&mut self.line, &mut generator, subset, &mut self.drawn)?,
            };
            self.generator = goes_on.then_some(generator);
        }
        Ok(())
    }
}

impl<W: Weight> Iterator for Drawer<W> {
    type Item = Result<u128>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.given == self.drawn.len() {
            self.drawn.clear();
            self.given = 0;
            if let Err(error) = self.refill() {
                (self.rest, self.drawn) = (0..0, Vec::new());
                return Some(Err(error));
            }
        }
        let position = *self.drawn.get(self.given)?;
        self.given += 1;
        Some(Ok(position))
    }
}
