"""SQL on indexes: a prepared query, and its answers."""

import operator
from collections.abc import Iterator
from typing import SupportsIndex, overload

from . import _native
from ._errors import NoAnswerError
from ._rows import ROWS_AT_ONCE, Column, Row, Rows


class Answers(Rows):
    """The result of SQL on indexes. Its rows are read only when they are asked for.

    Where rows must be tested, iterating and Arrow stream them, but a length or an index first tests them all.
    """

    def __init__(self, native: _native.Answers) -> None:
        self._native = native

    @property
    def size(self) -> int:
        while (size := self._native.size()) is None:
            self._native = self._native.counted()
        return size

    @property
    def columns(self) -> list[Column]:
        return [Column(*column) for column in self._native.columns()]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._native.stream()

    def _row(self, at: int) -> Row:
        place = at + self.size if at < 0 else at
        if 0 <= place < 2**127 and (rows := self._native.rows(place, place + 1)):
            return rows[0]
        raise NoAnswerError(f"position {at} is out of range: the count is {self.size}")

    @overload
    def __getitem__(self, key: SupportsIndex) -> Row: ...
    @overload
    def __getitem__(self, key: slice) -> list[Row]: ...
    def __getitem__(self, key: SupportsIndex | slice) -> Row | list[Row]:
        if not isinstance(key, slice):
            return self._row(operator.index(key))
        places = range(self.size)[key]
        return self._native.rows(places.start, places.stop) if places.step == 1 else [*map(self._row, places)]

    def __iter__(self) -> Iterator[Row]:
        size = self._native.size()
        is_small = size is not None and size <= ROWS_AT_ONCE
        return iter(self._native.rows(0, ROWS_AT_ONCE)) if is_small else self._streamed()

    def _streamed(self) -> Iterator[Row]:
        pieces = self._native.pieces()
        while piece := pieces.next():
            for start in range(0, piece.size() or 0, ROWS_AT_ONCE):
                yield from piece.rows(start, start + ROWS_AT_ONCE)


class Prepared:
    """A query that is parsed and planned once. It reads the versions of its indexes that there were then."""

    def __init__(self, native: _native.Prepared) -> None:
        self._native = native

    def __call__(self, *parameters: object) -> Answers:
        return Answers(self._native.run(parameters))
