"""A folder of named indexes."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from . import _native
from ._index import Index, PathLike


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

    def export_index(self, name: str, path: PathLike) -> None:
        """Copies an index to one file."""
        self._native.export_index(name, path)

    def import_index(self, name: str, path: PathLike, *, replace: bool = False) -> Index:
        """Verifies an exported file, and adds a copy of it under `name`."""
        return Index(self._native.import_index(name, path, replace))

    def repair(self) -> list[str]:
        """Rebuilds the catalog from the index files, and returns the names that it then has."""
        return self._native.repair()
