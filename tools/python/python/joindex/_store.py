"""A folder of named indexes."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from . import _native
from ._answers import Answers, Prepared
from ._errors import SourceWarning
from ._index import Index, PathLike
from ._options import Options, Tables, changed_rows, native_join


class Store(Mapping[str, Index]):
    """The indexes in a folder, by name. The default folder is `$JOINDEX_STORE`, or else `.joindex`."""

    def __init__(self, path: PathLike | None = None) -> None:
        self._native = _native.Store(
            (os.environ.get("JOINDEX_STORE") or ".joindex") if path is None else path
        )

    @property
    def path(self) -> Path:
        return self._native.path()

    def __getitem__(self, name: str) -> Index:
        return Index(self._native.index(name))

    def __delitem__(self, name: str) -> None:
        self._native.drop(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._native.names())

    def __len__(self) -> int:
        return len(self._native.names())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Store) and self.path == other.path

    def __hash__(self) -> int:
        return hash(self.path)

    def __repr__(self) -> str:
        return f"joindex.Store({str(self.path)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.path,)

    def sql(self, query: str, parameters: Iterable[object] = (), **options: Unpack[Options]) -> Answers:  # type: ignore[misc]
        """The answers of a query whose tables are the indexes as they are now.

        Without options, its plan is kept for the next call.
        """
        if options:
            return Answers(self.prepare(query, **options)._native.run(parameters))
        return Answers(self._native.sql(query, parameters))

    def prepare(self, query: str, **options: Unpack[Options]) -> Prepared:
        """A query on the indexes as they are now, as a function of its parameters."""
        return Prepared(native_join(query, None, options, self._native).prepare())

    def refresh(self, name: str) -> Index:
        """Builds an index again from its recorded query, options and sources, unless they are unchanged."""
        index, messages = self._native.refresh(name)
        for message in messages:
            warnings.warn(message, SourceWarning, stacklevel=2)
        return Index(index)

    def apply(self, name: str, upsert: Tables = None, delete: Tables = None) -> Index:
        """Changes the tables of a live index as one atomic and durable commit, and returns the index as it is then.

        Each maps the names of tables to rows: a path, or a pandas, Polars, PyArrow or DuckDB table. Deletes come first.
        """
        changes = [
            (table, deletes, changed_rows(table, rows))
            for deletes, tables in ((True, delete), (False, upsert))
            for table, rows in (tables or {}).items()
        ]
        return Index(self._native.apply(name, changes))

    def export_index(self, name: str, path: PathLike) -> None:
        """Copies an index to one file."""
        self._native.export_index(name, path)

    def import_index(self, name: str, path: PathLike, *, replace: bool = False) -> Index:
        """Verifies an exported file, and adds a copy of it under `name`."""
        return Index(self._native.import_index(name, path, replace))

    def repair(self) -> list[str]:
        """Rebuilds the catalog from the index files, and returns the names that it then has."""
        return self._native.repair()
