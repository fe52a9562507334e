"""What all sequences of answers share, and answers in memory."""

import html
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, SupportsIndex, overload

from . import _native
from ._errors import NoAnswerError

Row = tuple[Any, ...]

ROWS_AT_ONCE = 4096
_SHOWN_AT_EACH_END = 5


class Column(NamedTuple):
    name: str
    type: str
    hidden: bool


class Rows(ABC):
    """Answers that can be counted, shown, and handed to any library that reads Arrow.

    Not a `collections.abc.Sequence`, which Polars would read tuple by tuple and without column names.
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of answers, even where that is too large for `len`."""

    @property
    @abstractmethod
    def columns(self) -> list[Column]:
        """The columns of a row."""

    @abstractmethod
    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...

    @abstractmethod
    def _row(self, at: int) -> Row: ...

    def __len__(self) -> int:
        return self.size

    def __bool__(self) -> bool:
        return self.size > 0

    def _title(self) -> str:
        return f"joindex.{type(self).__name__}: {self.size:,} answer{'' if self.size == 1 else 's'}"

    def _preview(self) -> list[list[str]]:
        """The header, and the first and last rows."""
        is_cut = self.size > 2 * _SHOWN_AT_EACH_END
        first = range(_SHOWN_AT_EACH_END if is_cut else self.size)
        last = range(self.size - _SHOWN_AT_EACH_END, self.size) if is_cut else range(0)

        def lines(places: range) -> list[list[str]]:
            return [[str(at), *map(_printable, self._row(at))] for at in places]

        header = ["", *(_printable(column.name) for column in self.columns)]
        return [header, *lines(first), *[["…"] * len(header)] * is_cut, *lines(last)]

    def __repr__(self) -> str:
        lines = self._preview()
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        return "\n".join([self._title(), *("  ".join(map(str.rjust, line, widths)) for line in lines)])

    def _repr_html_(self) -> str:
        header, *lines = ([html.escape(cell) for cell in line] for line in self._preview())
        head = "".join(f"<th>{name}</th>" for name in header)
        body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in line) + "</tr>" for line in lines)
        caption = html.escape(self._title())
        return (
            f"<table><caption>{caption}</caption><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def _printable(value: object) -> str:
    text = str(value)
    text = text if len(text) <= 60 else text[:59] + "…"
    return text if text.isprintable() else repr(text)[1:-1]


class Batch(Rows):
    """Answers in memory: a read-only sequence of tuples, and an Arrow table."""

    def __init__(self, table: _native.Table) -> None:
        self._table = table

    @property
    def size(self) -> int:
        return self._table.size()

    @property
    def columns(self) -> list[Column]:
        return [Column(*column) for column in self._table.columns()]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table.stream()

    def _row(self, at: int) -> Row:
        if not -self.size <= at < self.size:
            raise NoAnswerError(f"position {at} is out of range: the count is {self.size}")
        return self._table.rows(at % self.size, at % self.size + 1)[0]

    @overload
    def __getitem__(self, key: SupportsIndex) -> Row: ...
    @overload
    def __getitem__(self, key: slice) -> list[Row]: ...
    def __getitem__(self, key: SupportsIndex | slice) -> Row | list[Row]:
        if isinstance(key, slice):
            return [self._row(at) for at in range(self.size)[key]]
        return self._row(operator.index(key))

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, self.size, ROWS_AT_ONCE):
            yield from self._table.rows(start, start + ROWS_AT_ONCE)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._table.columns(), self._table.bytes())


def _unpickled(columns: list[tuple[str, str, bool]], arrow: bytes) -> Batch:
    return Batch(_native.Table.unpickled(columns, arrow))
