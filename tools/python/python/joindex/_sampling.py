"""The options of a sample, as the native module takes them."""

import operator
import secrets
from typing import NamedTuple

from ._errors import UsageError


class Sampling(NamedTuple):
    n: int | None
    fraction: float | None
    seed: int
    weighted: bool
    per: int
    with_replacement: bool

    def checked(self, fixed_keys: int = 0) -> "Sampling":
        """Its groups then count from the first key, of which so many are not open."""
        if (self.n is None) == (self.fraction is None):
            raise UsageError("a sample needs n, or else fraction")
        if self.n is not None and self.n < 0:
            raise UsageError("a sample cannot have a negative size")
        if not {self.weighted, self.with_replacement} <= {False, True}:
            raise UsageError(
                "weighted and with_replacement are True or False; the weight itself is given to the build"
            )
        if not isinstance(self.per, int) or not 0 <= self.per < 2**32:
            raise UsageError(f"per counts the keys that make a group, and cannot be {self.per!r}")
        size = None if self.n is None else min(operator.index(self.n), 2**128 - 1)
        return self._replace(n=size, per=self.per and self.per + fixed_keys)


def seed_or_random(seed: int | None) -> int:
    return secrets.randbits(64) if seed is None else operator.index(seed) % 2**64
