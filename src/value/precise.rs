//! Numbers of twice a float's precision, as the sum of two floats (Dekker, 1971).

use std::ops::{Add, Mul};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Precise {
    pub rounded: f64,
    pub remainder: f64,
}

impl Precise {
    fn sum(a: f64, b: f64) -> Self {
        let rounded = a + b;
        let of_b = rounded - a;
        Self { rounded, remainder: (a - (rounded - of_b)) + (b - of_b) }
    }

    pub(crate) fn product(a: f64, b: f64) -> Self {
        let rounded = a * b;
        Self { rounded, remainder: a.mul_add(b, -rounded) }
    }
}

impl From<f64> for Precise {
    fn from(rounded: f64) -> Self {
        Self { rounded, remainder: 0.0 }
    }
}

impl Add for Precise {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let sum = Self::sum(self.rounded, other.rounded);
        Self::sum(sum.rounded, sum.remainder + self.remainder + other.remainder)
    }
}

impl Mul for Precise {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let product = Self::product(self.rounded, other.rounded);
        let crossed = self.rounded * other.remainder + self.remainder * other.rounded;
        Self::sum(product.rounded, product.remainder + crossed)
    }
}
