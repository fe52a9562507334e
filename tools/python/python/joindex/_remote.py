"""Indexes in object storage, through `pyarrow.fs`, and the local cache of their files."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from . import _native
from ._errors import Error, ReplacedError, StorageError, UsageError

MANIFEST = "manifest.joindex"
_DEFAULT_CACHE_LIMIT = "16GB"
_FILES_KEPT_OPEN = 32

# By the local copy of each file that was opened: where it is from, which is what a pickle must refer to.
origins: dict[Path, "Location"] = {}


def local_path(location: str | os.PathLike[str]) -> str | None:
    """None for a URL of another scheme than `file`."""
    text = os.fspath(location)
    if isinstance(location, str) and re.match(r"(?!file:)[a-zA-Z][a-zA-Z0-9+.-]+://", text):
        return None
    path, is_url = re.subn(r"^file:(//(localhost)?)?(?=/)", "", text)
    # Spark passes such URLs on without their escapes, so a path that exists is taken as it stands.
    return unquote(path) if is_url and not os.path.exists(path) else path


@dataclass(frozen=True)
class Location:
    """A file or a folder. Messages show only its path, for a URL may hold a secret."""

    filesystem: Any
    path: str

    @classmethod
    def of(cls, location: str | os.PathLike[str], filesystem: Any = None) -> "Location":
        try:
            from pyarrow import fs
        except ImportError as cause:
            raise UsageError("object storage needs the package pyarrow") from cause
        if filesystem is not None:
            return cls(filesystem, os.fspath(location).rstrip("/"))
        if (path := local_path(location)) is not None:
            return cls(fs.LocalFileSystem(), os.path.abspath(path))
        try:
            filesystem, path = fs.FileSystem.from_uri(location)
        except (OSError, ValueError) as cause:
            message = str(cause).replace(str(location), "…")
            raise UsageError(f"pyarrow.fs cannot use this URL: {message}") from None
        return cls(filesystem, path.rstrip("/"))

    def __truediv__(self, name: str) -> "Location":
        return Location(self.filesystem, f"{self.path}/{name}")

    @contextmanager
    def _trying_to(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as cause:
            raise (
                cause if isinstance(cause, Error) else StorageError(f"cannot {action} {self.path}: {cause}")
            ) from None

    def size(self) -> int | None:
        """None unless it is a file."""
        with self._trying_to("look at"):
            info = self.filesystem.get_file_info(self.path)
        return int(info.size) if info.is_file else None

    def create_folder(self) -> None:
        # Object stores need none.
        if self.filesystem.type_name not in ("s3", "gcs", "abfs"):
            with self._trying_to("create"):
                self.filesystem.create_dir(self.path)

    def write(self, content: bytes) -> None:
        """Under another name first, so that the file is whole or absent."""
        draft = f"{self.path}.{secrets.token_hex(8)}.draft"
        with self._trying_to("write"):
            self._write_to(draft, content)
            try:
                self.filesystem.move(draft, self.path)
            except NotImplementedError:
                # Storage without a move is an object store, where a file appears only once it is whole.
                self._write_to(self.path, content)
                self.filesystem.delete_file(draft)

    def _write_to(self, path: str, content: bytes) -> None:
        with self.filesystem.open_output_stream(path, compression=None) as stream:
            stream.write(content)

    def open(self, file_id: int | None = None) -> _native.Index:
        """An exported file, or the folder of a build on Spark; with an id, that very index."""
        file = self if file_id is not None or self.size() is not None else self / MANIFEST
        limit = os.environ.get("JOINDEX_CACHE_LIMIT") or _DEFAULT_CACHE_LIMIT
        index = _native.open_remote(_Storage(self.filesystem), file.path, file_id, _cache(), limit)
        if index is None:
            raise ReplacedError(f"{file.path} is gone, or was replaced by another index")
        origins[index.path()] = file
        return index


class _Storage:
    """What the native module fetches through."""

    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem
        # Opening a file of an object store takes a request of its own. A forked process must not share its offset.
        self._opened = lru_cache(_FILES_KEPT_OPEN)(lambda path, _process: filesystem.open_input_file(path))

    def size(self, path: str) -> int | None:
        return Location(self._filesystem, path).size()

    def read(self, path: str, start: int, end: int) -> bytes:
        with Location(self._filesystem, path)._trying_to("read"):
            try:
                return bytes(self._opened(path, os.getpid()).read_at(end - start, start))
            except OSError:
                self._opened.cache_clear()
                raise


def _cache() -> Path:
    of_the_user = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "joindex"
    folder = Path(os.environ.get("JOINDEX_CACHE") or of_the_user).absolute()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder
