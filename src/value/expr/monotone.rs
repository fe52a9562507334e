//! Conditions that confine a variable to a few ranges of its values, once the other variables are fixed.
//!
//! Such a condition can change its truth only at certain *turns*, each of which a search can find. NULL, NaN and
//! the infinities do not follow the trend of the other values, and are left to the caller to test by themselves.

use super::{Expr, Operation, subtype::TO_SINGLE};
use crate::value::{Type, Value};

/// How an expression moves as one leaf rises.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trend {
    Flat,
    Rising,
    Falling,
}

/// Where a condition may change its truth.
pub(crate) enum Turn<L> {
    /// Where `left` reaches `right`, and where it passes it. Their order changes in one direction only.
    Crossing { left: Expr<L>, right: Expr<L> },
    /// At each value that completes a row of the set of `member`, as its argument `at`.
    Members { member: Expr<L>, at: usize },
}

impl Trend {
    fn reversed_if(self, is_reversed: bool) -> Self {
        match self {
            Self::Rising if is_reversed => Self::Falling,
            Self::Falling if is_reversed => Self::Rising,
            trend => trend,
        }
    }

    fn plus(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Flat, trend) | (trend, Self::Flat) => Some(trend),
            _ => (self == other).then_some(self),
        }
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.plus(other.reversed_if(true))
    }
}

impl<L: Copy + Ord> Expr<L> {
    /// `None` if the condition does not confine the leaf to ranges.
    pub(crate) fn turns(&self, leaf: L) -> Option<Vec<Turn<L>>> {
        let mut turns = Vec::new();
        self.add_turns(leaf, &mut turns).map(|()| turns)
    }

    /// Whether it follows a leaf closely enough to be part of a condition that confines it.
    pub(crate) fn follows(&self, leaf: L) -> bool {
        self.trend(leaf).is_some() || (self.value_type == Some(Type::Boolean) && self.turns(leaf).is_some())
    }

    fn reads(&self, leaf: L) -> bool {
        self.nodes().any(|node| node.as_leaf() == Some(leaf))
    }

    fn add_turns(&self, leaf: L, turns: &mut Vec<Turn<L>>) -> Option<()> {
        use Operation::{And, Case, Cast, Coalesce, Compare, IsNull, Member, Not, Or};
        if !self.reads(leaf) {
            return Some(());
        }
        let in_arguments =
            |turns: &mut Vec<_>| self.arguments.iter().try_for_each(|inner| inner.add_turns(leaf, turns));
        match (self.operation(), &self.arguments[..]) {
            (None, _) if self.value_type == Some(Type::Boolean) => {
                turns.push(Turn::Crossing { left: self.clone(), right: Self::constant(true.into()) });
            }
            (Some(And | Or | Not | Case | Coalesce), _) => in_arguments(turns)?,
            (Some(Cast(_)), [inner]) if inner.value_type == Some(Type::Boolean) => in_arguments(turns)?,
            (Some(IsNull), [inner]) => inner.trend(leaf).map(drop).or_else(|| in_arguments(turns))?,
            (Some(Compare(_)), [left, right]) => {
                match left.crossings(right, leaf).or_else(|| right.crossings(left, leaf)) {
                    Some(crossings) => turns.extend(crossings),
                    None => in_arguments(turns)?,
                }
            }
            (Some(Member(_)), arguments) => {
                let at = arguments.iter().position(|argument| argument.as_leaf() == Some(leaf))?;
                if arguments.iter().filter(|argument| argument.reads(leaf)).count() != 1 {
                    return None;
                }
                turns.push(Turn::Members { member: self.clone(), at });
            }
            _ => return None,
        }
        Some(())
    }

    /// Where its order with `other` changes.
    fn crossings(&self, other: &Self, leaf: L) -> Option<Vec<Turn<L>>> {
        let crossing = |left: &Self, right: Self| Turn::Crossing { left: left.clone(), right };
        match self.as_call() {
            Some(("abs", [inner])) if inner.trend(leaf).is_some() && !other.reads(leaf) => {
                let opposite = Self::call("-", vec![other.clone()]).overloaded(other.value_type);
                Some(vec![crossing(inner, other.clone()), crossing(inner, opposite)])
            }
            _ => self.trend(leaf)?.minus(other.trend(leaf)?).map(|_| vec![crossing(self, other.clone())]),
        }
    }

    fn trend(&self, leaf: L) -> Option<Trend> {
        if !self.reads(leaf) {
            return Some(Trend::Flat);
        }
        let Some(operation) = self.operation() else { return Some(Trend::Rising) };
        if let (Operation::Cast(cast), [inner]) = (operation, &self.arguments[..]) {
            let keeps_order = |own: Type| own.is_numeric() || own.is_temporal();
            let is_monotone = !cast.or_null && keeps_order(cast.to) && keeps_order(inner.column_type());
            return if is_monotone { inner.trend(leaf) } else { None };
        }
        let is_negative = |factor: &Self| {
            factor.as_constant()?.as_float().filter(|own| own.is_normal()).map(|own| own < 0.0)
        };
        let is_fixed = |others: &[Self]| others.iter().all(|other| !other.reads(leaf));
        match self.as_call()? {
            ("+" | "floor" | "ceil" | "trunc" | "round" | TO_SINGLE, [only]) => only.trend(leaf),
            ("-", [only]) => Trend::Flat.minus(only.trend(leaf)?),
            ("+", [left, right]) => left.trend(leaf)?.plus(right.trend(leaf)?),
            ("-", [left, right]) => left.trend(leaf)?.minus(right.trend(leaf)?),
            ("*", [factor, scaled]) if factor.as_constant().is_some() => {
                Some(scaled.trend(leaf)?.reversed_if(is_negative(factor)?))
            }
            ("*" | "/" | "//", [scaled, factor]) => {
                Some(scaled.trend(leaf)?.reversed_if(is_negative(factor)?))
            }
            // A month later, a late hour of January 30 passes an early one of January 31.
            ("+ INTERVAL", [moment, amounts @ ..]) if is_fixed(amounts) => {
                let keeps_order = moment.value_type == Some(Type::Date)
                    || amounts[0].as_constant() == Some(Value::Integer(0));
                if keeps_order { moment.trend(leaf) } else { None }
            }
            ("date_diff", [unit, start, end]) if !unit.reads(leaf) => {
                end.trend(leaf)?.minus(start.trend(leaf)?)
            }
            ("date_trunc", [unit, moment]) if !unit.reads(leaf) => moment.trend(leaf),
            ("date_part", [unit, moment])
                if matches!(unit.as_constant(), Some(Value::Text("epoch" | "year"))) =>
            {
                moment.trend(leaf)
            }
            _ => None,
        }
    }
}
