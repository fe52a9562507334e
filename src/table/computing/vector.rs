//! The values of an expression in many rows, as a plain array.

use crate::base::work::simd::accelerated;

/// In this order, `AND` is the least of its operands, and `OR` the greatest.
pub(super) const FALSE: u8 = 0;
pub(super) const UNKNOWN: u8 = 1;
pub(super) const TRUE: u8 = 2;

pub(crate) struct Vector<T> {
    /// A row that is NULL has any value.
    pub values: Vec<T>,
    /// Whether each row is NULL, unless none is.
    pub nulls: Option<Vec<bool>>,
}

impl<T: Copy + Default> Vector<T> {
    pub(super) fn of(values: Vec<T>) -> Self {
        Self { values, nulls: None }
    }

    pub(super) fn repeated(value: Option<T>, len: usize) -> Self {
        Self { values: vec![value.unwrap_or_default(); len], nulls: value.is_none().then(|| vec![true; len]) }
    }

    pub(super) fn of_options(values: &[Option<T>]) -> Self {
        let nulls = values.iter().any(Option::is_none).then(|| values.iter().map(Option::is_none).collect());
        Self { values: values.iter().map(|value| value.unwrap_or_default()).collect(), nulls }
    }

    pub(super) fn mapped<U>(self, convert: impl FnMut(T) -> U) -> Vector<U> {
        Vector { values: accelerated(|| self.values.into_iter().map(convert).collect()), nulls: self.nulls }
    }

    /// NULL where either side is.
    pub(super) fn zipped<U>(self, other: Self, mut combine: impl FnMut(T, T) -> U) -> Vector<U> {
        let nulls = match (self.nulls, other.nulls) {
            (Some(own), Some(others)) => Some(own.into_iter().zip(others).map(|(a, b)| a | b).collect()),
            (own, others) => own.or(others),
        };
        let pairs = self.values.into_iter().zip(other.values);
        Vector { values: accelerated(|| pairs.map(|(a, b)| combine(a, b)).collect()), nulls }
    }

    /// The values, with this one for each NULL.
    pub(crate) fn or(mut self, otherwise: T) -> Vec<T> {
        for (value, is_null) in self.values.iter_mut().zip(self.nulls.unwrap_or_default()) {
            *value = if is_null { otherwise } else { *value };
        }
        self.values
    }

    /// Overwrites the rows at some places with those of another vector.
    pub(super) fn set(&mut self, places: &[u32], other: Self) {
        places.iter().zip(other.values).for_each(|(&place, value)| self.values[place as usize] = value);
        if let Some(others) = other.nulls {
            let nulls = self.nulls.get_or_insert_with(|| vec![false; self.values.len()]);
            places.iter().zip(others).for_each(|(&place, is_null)| nulls[place as usize] = is_null);
        }
    }
}

/// The places of the items that pass a test. It has no branch that depends on them.
pub(crate) fn places_of<T: Copy>(items: &[T], passes: impl Fn(T) -> bool) -> Vec<u32> {
    let count = accelerated(|| items.iter().map(|&item| u32::from(passes(item))).sum::<u32>()) as usize;
    if count == items.len() {
        return (0..count as u32).collect();
    }
    let mut places = vec![0; count + 1];
    let mut found = 0;
    for (place, &item) in (0..).zip(items) {
        places[found] = place;
        found += usize::from(passes(item));
    }
    places.truncate(count);
    places
}
