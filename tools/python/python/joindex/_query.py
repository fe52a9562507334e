"""The functions that take a query: `sql`, `build`, `select`, `top` and `explain`."""

import json
import operator
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal, TypedDict, TypeVar, Unpack

from . import _native
from ._errors import SourceWarning, UsageError
from ._index import Index, PathLike
from ._rows import Batch
from ._store import Store

T = TypeVar("T")
Tables = Mapping[str, object] | None
Fraction = float | str | Decimal


class Options(TypedDict, total=False):
    """The command's options, under the same names."""

    data: PathLike | Iterable[PathLike]
    fds: str | Iterable[str]
    key: str | Iterable[str]
    types: Mapping[str, str]
    parameters: Iterable[object]
    seed: int | None
    max_rows: int | None
    threads: int | None
    memory_limit: int | str | None
    temp_dir: PathLike | None
    null: str | Iterable[str]
    delimiter: str | None
    no_header: bool
    skip_rows: int | None
    encoding: str | None
    date_format: str | None
    decimal_separator: Literal[".", ","] | None
    no_quotes: bool
    keep_empty_text: bool
    ragged: Literal["error", "pad", "skip"]
    columns: Mapping[str, Iterable[str]]
    csv: Mapping[str, Mapping[str, Any]]


_DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {
    "data": (),
    "fds": (),
    "key": (),
    "parameters": (),
    "types": {},
    "null": (),
    "no_header": False,
    "no_quotes": False,
    "keep_empty_text": False,
    "ragged": "error",
    "columns": {},
    "csv": {},
}
_CSV_OPTIONS = {
    "null",
    "delimiter",
    "no_header",
    "skip_rows",
    "encoding",
    "date_format",
    "decimal_separator",
    "no_quotes",
    "keep_empty_text",
    "ragged",
}


def _as_list(one_or_many: Any) -> list[Any]:
    is_one = isinstance(one_or_many, str) or not isinstance(one_or_many, Iterable)
    return [one_or_many] if is_one else list(one_or_many)


def _exportable(table: Any) -> Any:
    """Polars exports its Null and 128-bit columns in ways of its own, which fail the whole table."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(table, polars.DataFrame):
        return table
    for column in table.get_columns():
        if str(column.dtype) == "Null":
            table = table.with_columns(column.cast(polars.String))
        elif str(column.dtype) in ("Int128", "UInt128"):
            fits = max(abs(column.min() or 0), column.max() or 0) < 10**38
            table = table.with_columns(column.cast(polars.Decimal(38, 0) if fits else polars.String))
    return table


def _of_table(given: dict[str, Any], table: str) -> dict[str, Any]:
    own = dict(given["csv"].get(table, {}))
    if unknown := own.keys() - _CSV_OPTIONS:
        raise TypeError(
            f"unknown CSV option {min(unknown)!r}; the options are {', '.join(sorted(_CSV_OPTIONS))}"
        )
    own["null"] = given["null"] + _as_list(own.get("null", ()))
    own["columns"] = _as_list(given["columns"][table]) if table in given["columns"] else None
    return given | own


def _restarts(table: object) -> bool:
    """A stream of DuckDB ends when its connection starts another, but a relation can run again."""
    return type(table).__name__ == "DuckDBPyRelation"


def native_join(query: str, tables: Tables, options: Options) -> _native.Join:
    if unknown := options.keys() - _DEFAULTS.keys():
        raise TypeError(f"unknown option {min(unknown)!r}; the options are {', '.join(_DEFAULTS)}")
    given: dict[str, Any] = {**_DEFAULTS, **options}
    given |= {name: _as_list(given[name]) for name in ("data", "fds", "null")} | {
        "types": dict(given["types"])
    }
    key = given["key"] or ()
    given["key"] = [name.strip() for name in key.split(",")] if isinstance(key, str) else list(key)
    given["seed"] = None if given["seed"] is None else given["seed"] % 2**64
    given["memory_limit"] = None if given["memory_limit"] is None else str(given["memory_limit"])
    files, in_memory = [], []
    for name, table in (tables or {}).items():
        if isinstance(table, str | os.PathLike):
            files.append((name, table))
        elif hasattr(table, "__arrow_c_stream__"):
            in_memory.append((name, _exportable(table), _restarts(table)))
        else:
            raise TypeError(f"the table {name!r} is a {type(table).__name__}, neither a path nor Arrow data")
    by_table = [(table, _of_table(given, table)) for table in sorted({*given["csv"], *given["columns"]})]
    return _native.Join(query, files, in_memory, given | {"columns": None}, by_table, given["parameters"])


def _run(query: str, tables: Tables, options: Options, work: Callable[[_native.Join], T]) -> T:
    join = native_join(query, tables, options)
    try:
        return work(join)
    finally:
        for message in join.warnings():
            warnings.warn(message, SourceWarning, stacklevel=3)


def sql(query: str, tables: Tables = None, **options: Unpack[Options]) -> Index:
    """The answers of a query, as an index that lives in memory and needs no store.

    With a `LIMIT` in an order that no index supports, the rows are found by ranked enumeration or selection.
    """
    return Index(_run(query, tables, options, _native.Join.query))


def build(
    name: str,
    query: str,
    tables: Tables = None,
    *,
    store: Store | PathLike | None = None,
    replace: bool = False,
    if_stale: bool = False,
    **options: Unpack[Options],
) -> Index:
    """Builds an index and publishes it atomically.

    `tables` maps names to paths, or to pandas, Polars, PyArrow or DuckDB tables, which stream in. With `if_stale`, an
    index whose query, options and source files are unchanged is kept.
    """
    native = (store if isinstance(store, Store) else Store(store))._native
    return Index(_run(query, tables, options, lambda join: join.build(native, name, replace, if_stale)))


def select(
    query: str,
    tables: Tables = None,
    *,
    at: int | Iterable[int] = (),
    quantiles: Fraction | Iterable[Fraction] = (),
    **options: Unpack[Options],
) -> Batch:
    """The answers at some positions, and then at some quantiles, computed with no index."""
    positions = [(k < 0, min(abs(k), 2**128 - 1)) for k in map(operator.index, _as_list(at))]
    fractions = [str(q) for q in _as_list(quantiles)]
    if not positions and not fractions:
        raise UsageError("select needs `at` or `quantiles`")
    return Batch(_run(query, tables, options, lambda join: join.select(positions, fractions)))


def top(query: str, tables: Tables = None, *, n: int, **options: Unpack[Options]) -> Batch:
    """The first `n` answers, whatever tables a sum in the order spans, computed with no index."""
    if n < 0:
        raise UsageError("top cannot list a negative number of answers")
    return Batch(_run(query, tables, options, lambda join: join.top(min(n, 2**128 - 1))))


class Explanation(dict[str, Any]):
    """What `joindex explain --format json` prints. It shows as the command's text."""

    text: str = ""

    def __repr__(self) -> str:
        return self.text


def explain(query: str, tables: Tables = None, **options: Unpack[Options]) -> Explanation:
    """What is tractable about a query, and why. A rule needs no tables."""
    text, as_json = _run(query, tables, options, _native.Join.explain)
    explanation = Explanation(json.loads(as_json))
    explanation.text = text
    return explanation
