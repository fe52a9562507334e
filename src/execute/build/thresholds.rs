//! A cut by plain comparisons of columns, such as `a.x < b.y`, which accepts one range of codes and evaluates nothing.

use std::ops::Range;

use crate::{
    execute::relation::Domain,
    table::chunk::Entries,
    value::expr::{Comparison, Expr},
};

/// A comparison of the cut's variable with another of the same type.
pub(super) struct Threshold<'a> {
    own: &'a Domain,
    other: &'a Domain,
    /// The other variable's code in each probe.
    codes: &'a [u32],
    /// Whether the accepted values are the ones below the other's, rather than above.
    accepts_less: bool,
    accepts_equal: bool,
    /// For text, [`Self::entries_before`] of each of the other's entries.
    text_borders: Vec<u32>,
}

impl<'a> Threshold<'a> {
    /// Leaf 0 is the cut's variable, and the others number `others` from 1. `None` if the condition is not that plain.
    pub(super) fn new(
        condition: &Expr<usize>,
        own: &'a Domain,
        others: &[(&'a Domain, &'a [u32])],
    ) -> Option<Self> {
        let (left, comparison, right) = condition.as_comparison().filter(|(_, own, _)| own.is_order())?;
        let is_less = matches!(comparison, Comparison::Less | Comparison::LessOrEqual);
        let (slot, accepts_less) = match (left.as_leaf()?, right.as_leaf()?) {
            (0, slot @ 1..) => (slot, is_less),
            (slot @ 1.., 0) => (slot, !is_less),
            _ => return None,
        };
        let (other, codes) = others[slot - 1];
        let accepts_equal = comparison.accepts(std::cmp::Ordering::Equal);
        if own.value_type != other.value_type {
            return None;
        }
        let mut text_borders = Vec::new();
        if let (Entries::Texts(texts), Entries::Texts(others)) = (&own.entries, &other.entries) {
            let mut rest = texts.iter().peekable();
            let mut border = 0;
            for other in others.iter() {
                while rest
                    .next_if(|&own| own < other || (accepts_less == accepts_equal && own == other))
                    .is_some()
                {
                    border += 1;
                }
                text_borders.push(border);
            }
        }
        Some(Self { own, other, codes, accepts_less, accepts_equal, text_borders })
    }

    /// The codes that a probe accepts.
    #[inline]
    pub(super) fn accepted(&self, probe: usize) -> Range<u32> {
        let Some(sought) = self.other.direction.entry(self.codes[probe], self.other.entries.len()) else {
            return 0..0;
        };
        let len = self.own.entries.len();
        let border = self.entries_before(sought);
        let entries = if self.accepts_less { 0..border } else { border..len };
        if entries.is_empty() {
            return 0..0;
        }
        let [first, last] = [entries.start, entries.end - 1].map(|entry| self.own.direction.code(entry, len));
        first.min(last)..first.max(last) + 1
    }

    /// How many of the cut's entries lie below the border that one of the other's draws.
    #[inline]
    fn entries_before(&self, sought: u32) -> u32 {
        let or_equal = self.accepts_less == self.accepts_equal;
        let after = self.other.entries.ordinal(sought).unwrap_or(0) + i128::from(or_equal);
        match &self.own.entries {
            &Entries::Range { min, len } => after.saturating_sub(min).clamp(0, len.into()) as u32,
            Entries::Numbers(ordinals) => ordinals.partition_point(|&own| own < after) as u32,
            Entries::Texts(_) => self.text_borders.get(sought as usize).copied().unwrap_or(0),
        }
    }
}
