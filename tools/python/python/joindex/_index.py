"""An index, and lazy slices and shuffles of it."""

import builtins
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, SupportsIndex, overload

from . import _native
from ._errors import NoAnswerError, ReplacedError, UsageError
from ._remote import Location, local_path, origins
from ._rows import ROWS_AT_ONCE, Batch, Column, Row, Rows
from ._sampling import Sampling, seed_or_random

PathLike = str | os.PathLike[str]


class View(Rows):
    """A read-only sequence of answers that are read only when asked for.

    It pickles as a reference to the very file that it was opened from.
    """

    def __init__(
        self,
        native: _native.Index,
        places: range,
        seed: int | None = None,
        inner: "View | None" = None,
        fixed_keys: int = 0,
    ) -> None:
        """These places of the `inner` view, or else of the index, after any shuffle of it. `equal` has fixed so many keys."""
        self._fixed_keys = fixed_keys
        self._native, self._places, self._seed, self._inner = native, places, seed, inner
        # `len` of a range stops at 2**63.
        self._size = (places[-1] - places[0]) // places.step + 1 if places else 0
        start = places.start if places else 0
        self._window: _native.Window = _native.Window(
            native, start, places.step % 2**128, self._size, seed, None if inner is None else inner._window
        )

    @property
    def size(self) -> int:
        return self._size

    @property
    def columns(self) -> list[Column]:
        return [Column(*column) for column in self._native.columns()]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._window.stream()

    def _row(self, at: SupportsIndex) -> Row:
        return self._window.row(at)

    @overload
    def __getitem__(self, key: SupportsIndex) -> Row: ...
    @overload
    def __getitem__(self, key: slice | range) -> "View": ...
    def __getitem__(self, key: SupportsIndex | slice | range) -> "Row | View":
        if isinstance(key, range):
            if key and not all(0 <= end < self.size for end in (key[0], key[-1])):
                raise NoAnswerError(f"{key} is out of range: the count is {self.size}")
            key = slice(key.start, key.stop if key.stop >= 0 else None, key.step) if key else slice(0)
        if isinstance(key, slice):
            return View(self._native, self._places[key], self._seed, self._inner, self._fixed_keys)
        return self._window.row(key)

    def __getitems__(self, positions: Iterable[SupportsIndex]) -> list[Row]:
        """The batched lookup of PyTorch's data loader."""
        return list(self.take(positions))

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, self.size, ROWS_AT_ONCE):
            yield from Batch(self[start : start + ROWS_AT_ONCE]._window.collect())

    def __reversed__(self) -> Iterator[Row]:
        return iter(self[::-1])

    def take(self, positions: Iterable[SupportsIndex]) -> Batch:
        """The answers at many positions at once. A NumPy array of int64 is the fastest to pass."""
        return Batch(self._window.take(_as_integers(positions)))

    def shuffled(self, seed: int) -> "View":
        """The same answers in a fixed pseudo-random order. Workers can each take a slice of it."""
        inner = None if self._is_whole() else self
        return View(self._native, range(self.size), seed % 2**64, inner, self._fixed_keys)

    def sample(
        self,
        n: int | None = None,
        seed: int | None = None,
        *,
        fraction: float | None = None,
        weighted: bool = False,
        per: int = 0,
        with_replacement: bool = False,
    ) -> Batch:
        """`n` answers (all, if there are fewer) at distinct places, exactly uniform, in random order.

        `fraction`, in place of `n`, keeps each answer with that chance. `weighted` draws by the `weight` of the build, and
        `per` draws independently from each group of so many open keys.
        """
        options = Sampling(n, fraction, seed_or_random(seed), weighted, per, with_replacement)
        return Batch(self._window.sample(options.checked(self._fixed_keys)))

    def split(self, shares: Iterable[float | Decimal], seed: int | None = None) -> list["View"]:
        """Random views that have each answer once between them, with sizes in proportion to the shares."""
        weights = [Fraction(str(share)) for share in shares]
        if not any(weights) or min(weights) < 0:
            raise UsageError("the shares of a split are not negative, and not all 0")
        ends = [self.size * weight // sum(weights) for weight in accumulate(weights)]
        shuffled = self.shuffled(seed_or_random(seed))
        return [shuffled[start:end] for start, end in pairwise([0, *ends])]

    def _is_whole(self) -> bool:
        return self._seed is None and self._places == range(self._native.size())

    def __contains__(self, row: object) -> bool:
        if not isinstance(row, tuple | list):
            return False
        is_whole = self.size == self._native.size()
        return self._native.rank(row) is not None if is_whole else self._find(row) is not None

    def index(self, row: Iterable[object]) -> int:
        """Where an answer first occurs. It needs the values of `Index.rank_columns`, or of all columns."""
        found = self._find(row)
        if found is None:
            raise ValueError(f"{row!r} is not among the answers")
        return found

    def _find(self, row: Iterable[object]) -> int | None:
        first = self._native.rank(row)
        if first is None or self._is_whole():
            return first
        copies = _copies(self._native, first)
        if self._seed is None:
            # The first of this view's places that has reached the copies.
            edge = copies.start if self._places.step > 0 else copies.stop - 1
            at = max(0, -((self._places.start - edge) // self._places.step))
            return at if at < self.size and self._places[at] in copies else None
        return min(self._window.places_of(copies), default=None)

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._native.path().name:
            raise TypeError(
                "an index from joindex.sql lives in this process alone; joindex.build makes one that pickles"
            )
        state = {"_fixed_keys": self._fixed_keys}
        if self._inner is not None:
            return _within, (self._inner, self._places, self._seed), state
        places = None if isinstance(self, Index) else self._places
        shows_hidden = any(column.hidden for column in self.columns)
        path = self._native.path()
        return _reopen, (origins.get(path, path), self._native.id(), shows_hidden, places, self._seed), state


def _as_integers(positions: Any) -> Any:
    """An int64 plus a uint64, such as the `start` of a group, is a float in NumPy, and has 128 bits in Polars."""
    if str(getattr(positions, "dtype", "")).endswith("Int128"):
        return positions.to_list()
    if hasattr(positions, "__array__") and not hasattr(positions, "__array_interface__"):
        positions = positions.__array__()
    if getattr(positions, "dtype", None) != "float64":
        return positions
    if not (abs(positions) < 2**53).all() or (positions % 1).any():
        raise TypeError(
            "these floats are no exact positions; convert each term with astype('int64') before adding"
        )
    return positions.astype("int64")


def _within(inner: View, places: range, seed: int | None) -> View:
    return View(inner._native, places, seed, inner)


def _copies(native: _native.Index, first: int) -> range:
    """The positions of the answer that first occurs at `first`."""
    whole = Index(native.with_hidden_columns())
    low, high = first + 1, whole.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if whole.index(whole[middle]) == first else (low, middle)
    return range(first, low)


def _reopen(
    path: Path | Location, file_id: int, shows_hidden: bool, places: range | None, seed: int | None
) -> View:
    if isinstance(path, Location):
        native: _native.Index | None = path.open(file_id)
    else:
        native = _native.Index.version(path, file_id) if path.exists() else None
    if native is None or native.id() != file_id:
        raise ReplacedError(f"{path} is gone: its index was replaced or dropped, or is not on a shared path")
    native = native.with_hidden_columns() if shows_hidden else native
    return Index(native) if places is None else View(native, places, seed)


class Index(View):
    """All answers of a query, in order. `Store.__getitem__`, `build` and `Index.open` give one.

    The bounds `equal`, `from_` and `to` follow the full order, as in the command. Each is one value or a
    tuple of them, and `None` is NULL. On a `DESC` key, `from_` is therefore the larger value.
    """

    def __init__(self, native: _native.Index) -> None:
        super().__init__(native, range(native.size()))

    @classmethod
    def open(cls, path: PathLike, *, filesystem: Any = None) -> "Index":
        """Opens an exported index file, or the folder of a build on Spark.

        From a URL, or a `pyarrow.fs` filesystem, the blocks that are touched are fetched into `$JOINDEX_CACHE`.
        """
        if filesystem is None and (local := local_path(path)) is not None:
            return cls(_native.Index(local))
        return cls(Location.of(path, filesystem).open())

    def _title(self) -> str:
        name = self._native.name()
        return f"{super()._title()} of {name!r}" if name else super()._title()

    @property
    def order_by(self) -> str:
        """The full order, as an ORDER BY clause that pins it."""
        return self._native.order_by()

    @property
    def rank_columns(self) -> list[Column]:
        """What `rank`, `index` and `in` need: the selected columns, and hidden ones that those leave open."""
        return [Column(*column) for column in self._native.rank_columns()]

    def with_hidden_columns(self) -> "Index":
        """The same index, with the hidden columns after the selected ones in every row."""
        return Index(self._native.with_hidden_columns())

    def info(self) -> dict[str, Any]:
        """What `joindex info --format json` prints."""
        info: dict[str, Any] = json.loads(self._native.info())
        return info

    def verify(self) -> None:
        """Checks every checksum and the structure, and raises `DamagedError` if anything is wrong."""
        self._native.verify()

    def rank(self, rows: Any) -> list[int | None]:
        """The first position of each row, or None. Takes tuples, or a table whose columns match by name."""
        if hasattr(rows, "__arrow_c_stream__"):
            return self._native.rank_table(rows)
        return self._native.rank_rows(rows)

    def rank_array(self, table: Any) -> Any:
        """As `rank` of a table, but as a PyArrow array, with null for a row that is no answer."""
        import pyarrow

        return pyarrow.table(Batch(self._native.rank_array(table))).column(0).combine_chunks()

    @property
    def key_columns(self) -> list[Column]:
        """What `find` needs: the columns that `key=` declared to identify an answer."""
        return [Column(*column) for column in self._native.key_columns()]

    def find(self, *key: object) -> int | None:
        """The position of the answer with this key, or None. Several values may also come as one tuple."""
        return self._native.find(key[0] if len(key) == 1 and isinstance(key[0], tuple) else key)

    def groups(
        self,
        *,
        quantiles: float | str | Decimal | Iterable[float | str | Decimal] = (),
        equal: object = (),
        from_: object = (),
        to: object = (),
    ) -> Batch:
        """For each value of the first open key: the value, `start`, `count`, and quantiles of the next key.

        Quantiles go in index order too, so on a `DESC` key 0.9 is the 10th percentile of its values.
        """
        wanted = [quantiles] if isinstance(quantiles, int | float | str | Decimal) else quantiles
        return Batch(self._native.groups([str(q) for q in wanted], self._bounds(equal, from_, to)))

    def histogram(self, bins: int = 20, *, equal: object = (), from_: object = (), to: object = ()) -> Batch:
        """Exact counts over the first open key, as rows of `from`, `to` and `count`."""
        return Batch(self._native.histogram(max(bins, 0), self._bounds(equal, from_, to)))

    def within(self, *, equal: object = (), from_: object = (), to: object = ()) -> View:
        """The answers within the bounds, as a slice."""
        return self._within(self._bounds(equal, from_, to))

    def _within(self, bounds: list[Sequence[object]]) -> View:
        return View(self._native, range(*self._native.range(bounds)), fixed_keys=len(bounds[0]))

    def _bounds(self, *given: object) -> list[Sequence[object]]:
        """A bound is one value, or a tuple of values for consecutive keys."""
        equal, from_, to = (bound if isinstance(bound, tuple | list) else (bound,) for bound in given)
        if from_ and to and not self._within([equal, from_, to]) and self._within([equal, to, from_]):
            hint = (
                "from_ comes after to. Bounds go in index order, so on a DESC key from_ is the larger value"
            )
            warnings.warn(hint, stacklevel=3)
        return [equal, from_, to]

    def quantile(
        self, q: float | str | Decimal, *, equal: object = (), from_: object = (), to: object = ()
    ) -> Row:
        """The answer at an exact quantile of the first key that `equal` leaves open, ignoring its NULLs.

        It goes in index order, so on a `DESC` key 0.9 is the 10th percentile of its values.
        """
        position = self._native.quantile(str(q), self._bounds(equal, from_, to))
        if position is None:
            raise NoAnswerError("there is no answer to take a quantile of, other than with NULL for its key")
        return self[position]

    def sample(
        self,
        n: int | None = None,
        seed: int | None = None,
        *,
        fraction: float | None = None,
        weighted: bool = False,
        per: int = 0,
        with_replacement: bool = False,
        equal: object = (),
        from_: object = (),
        to: object = (),
    ) -> Batch:
        """As `View.sample`, of the answers within the bounds.

        One seed draws the same places in any bounds. So do not call it with `equal` for each user, but once with `per=1`.
        """
        within = self._within(self._bounds(equal, from_, to))
        return within.sample(
            n, seed, fraction=fraction, weighted=weighted, per=per, with_replacement=with_replacement
        )

    def range(self, *, equal: object = (), from_: object = (), to: object = ()) -> builtins.range:
        """The positions within the bounds."""
        return range(*self._native.range(self._bounds(equal, from_, to)))
