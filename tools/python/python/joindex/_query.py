"""The functions that take a query: `sql`, `build`, `select`, `top` and `explain`."""

import json
import operator
import warnings
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeVar, Unpack

from . import _native
from ._errors import SourceWarning, UsageError
from ._index import Index, PathLike
from ._options import Options, Tables, as_list, native_join
from ._rows import Batch
from ._store import Store

T = TypeVar("T")
Fraction = float | str | Decimal


def _run(query: str, tables: Tables, options: Options, work: Callable[[_native.Join], T]) -> T:
    if isinstance(tables, Store):
        join = native_join(query, None, options, tables._native)
    else:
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
    positions = [(k < 0, min(abs(k), 2**128 - 1)) for k in map(operator.index, as_list(at))]
    fractions = [str(q) for q in as_list(quantiles)]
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
