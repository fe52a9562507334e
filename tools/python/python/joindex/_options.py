"""The tables and options of a query, as the native module takes them."""

import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypedDict

from . import _native
from ._errors import UsageError
from ._index import Index, PathLike

Tables = Mapping[str, object] | None

# Our copy of SQLite would drop the locks that Python's has on the same file, so a child process reads it.
_PACKAGES = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_CHILD = (
    "import sys; sys.path.insert(0, sys.argv.pop(1)); from joindex.__main__ import main; sys.exit(main())"
)
_native.read_sqlite_through([sys.executable or "python3", "-I", "-c", _CHILD, _PACKAGES, "serve-sqlite"])


class Options(TypedDict, total=False):
    """The command's options, under the same names."""

    data: PathLike | Iterable[PathLike]
    dialect: Literal["duckdb", "postgres", "mysql", "sqlite"] | None
    fds: str | Iterable[str]
    key: str | Iterable[str]
    weight: str | None
    live: bool
    primary_keys: Mapping[str, str | Iterable[str]]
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
    "live": False,
    "primary_keys": {},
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


def as_list(one_or_many: Any) -> list[Any]:
    is_one = isinstance(one_or_many, str) or not isinstance(one_or_many, Iterable)
    return [one_or_many] if is_one else list(one_or_many)


def _columns(key: str | Iterable[str]) -> list[str]:
    return [name.strip() for name in key.split(",")] if isinstance(key, str) else list(key)


def changed_rows(table: str, rows: object) -> object:
    """A path, or Arrow data."""
    if not isinstance(rows, str | os.PathLike) and not hasattr(rows, "__arrow_c_stream__"):
        raise TypeError(f"the rows for {table!r} are a {type(rows).__name__}, neither a path nor Arrow data")
    return _exportable(rows)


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
    own["null"] = given["null"] + as_list(own.get("null", ()))
    own["columns"] = as_list(given["columns"][table]) if table in given["columns"] else None
    return given | own


def _restarts(table: object) -> bool:
    """A stream of DuckDB ends when its connection starts another, but a relation can run again."""
    return type(table).__name__ == "DuckDBPyRelation"


def native_join(
    query: str, tables: Tables, options: Options, store: _native.Store | None = None
) -> _native.Join:
    if unknown := options.keys() - _DEFAULTS.keys():
        raise TypeError(f"unknown option {min(unknown)!r}; the options are {', '.join(_DEFAULTS)}")
    given: dict[str, Any] = {**_DEFAULTS, **options}
    given |= {name: as_list(given[name]) for name in ("data", "fds", "null")} | {
        "types": dict(given["types"])
    }
    given["key"] = _columns(given["key"] or ())
    given["primary_keys"] = sorted((table, _columns(key)) for table, key in given["primary_keys"].items())
    if given["primary_keys"] and not given["live"]:
        raise UsageError("primary_keys are for an index that is built with live=True")
    given["seed"] = None if given["seed"] is None else given["seed"] % 2**64
    given["memory_limit"] = None if given["memory_limit"] is None else str(given["memory_limit"])
    files: list[tuple[str, Any]] = []
    in_memory: list[tuple[str, object, bool]] = []
    # An index cannot change its types, but its rows can.
    retyped = {column.lower().partition(".")[0] for column in given["types"]}
    for name, table in (tables or {}).items():
        if isinstance(table, str | os.PathLike):
            files.append((name, table))
        elif isinstance(table, Index) and name.lower() not in retyped:
            in_memory.append((name, table._native, False))
        elif hasattr(table, "__arrow_c_stream__"):
            in_memory.append((name, _exportable(table), _restarts(table)))
        else:
            raise TypeError(f"the table {name!r} is a {type(table).__name__}, neither a path nor Arrow data")
    by_table = [(table, _of_table(given, table)) for table in sorted({*given["csv"], *given["columns"]})]
    return _native.Join(
        query, files, in_memory, given | {"columns": None}, by_table, given["parameters"], store
    )
