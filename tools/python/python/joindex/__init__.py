"""A persistent index that makes a sorted join behave like an array on disk.

index = joindex.build("pairs", "SELECT ... ORDER BY ...", {"flights": "flights.csv"})
index = joindex.Store()["pairs"]     # in any later process
index[2_000_000_000], index.index(row), index.sample(1000, seed=7)
"""

from ._answers import Answers, Prepared
from ._errors import (
    DamagedError,
    Error,
    NameTakenError,
    NoAnswerError,
    QueryError,
    RefusedError,
    ReplacedError,
    SourceError,
    SourceWarning,
    StorageError,
    TooNewError,
    UnknownIndexError,
    UsageError,
)
from ._index import Index, View
from ._native import VERSION as __version__
from ._options import Options
from ._query import Explanation, build, explain, select, sql, top
from ._rows import Batch, Column
from ._store import Store

__all__ = [
    "Answers",
    "Batch",
    "Column",
    "DamagedError",
    "Error",
    "Explanation",
    "Index",
    "NameTakenError",
    "NoAnswerError",
    "Options",
    "Prepared",
    "QueryError",
    "RefusedError",
    "ReplacedError",
    "SourceError",
    "SourceWarning",
    "StorageError",
    "Store",
    "TooNewError",
    "UnknownIndexError",
    "UsageError",
    "View",
    "__version__",
    "build",
    "explain",
    "select",
    "sql",
    "top",
]
