"""The size of board, embeddings beside a NumPy matrix, and what a row takes from object storage."""

import os
import time
from collections.abc import Callable
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import joindex
import numpy
import ordinary_workloads
import pyarrow
import pyarrow.fs
import pyarrow.parquet
import workloads
from measure import SCRATCH, agree, build, info
from report import Results, target
from workloads import WORK, Workload

VECTORS = 200_000
DIMENSIONS = 256
BATCH = 4096
BATCHES = 101


def size_of_board() -> Results:
    board = ordinary_workloads.board()
    build(board, "--key", "id")
    return {"targets": [target("size of board", info(board)["bytes"], "the bound", 250e6, "B", "≤ 1")]}


def embeddings() -> Results:
    generator = numpy.random.default_rng(1)
    matrix = generator.standard_normal((VECTORS, DIMENSIONS), numpy.float32)
    workload = Workload("embeddings", "id, vector", "items", "id", WORK / "embeddings")
    workload.folder.mkdir(exist_ok=True)
    vectors = pyarrow.FixedSizeListArray.from_arrays(matrix.ravel(), DIMENSIONS)
    items = pyarrow.table({"id": numpy.arange(VECTORS), "vector": vectors})
    pyarrow.parquet.write_table(items, workload.folder / "items.parquet", row_group_size=10_000)
    build(workload)
    index = joindex.Store(SCRATCH / "store")[workload.name]
    batches = generator.integers(VECTORS, size=(BATCHES, BATCH))
    taken = pyarrow.table(index.take(batches[0]))["vector"].combine_chunks().flatten().to_numpy()
    agree("a batch of embeddings", numpy.array_equal(taken, matrix[batches[0]].ravel()), True)

    def seconds(gather: Callable[[Any], object], positions: object) -> float:
        started = time.perf_counter()
        gather(positions)
        return time.perf_counter() - started

    times = [[seconds(gather, own) for gather in (index.take, matrix.__getitem__)] for own in batches]
    ours, theirs = map(median, zip(*times, strict=True))
    what = f"{VECTORS:,} embeddings of {DIMENSIONS} 32-bit floats"
    return {
        "targets": [
            target(f"size of {what}", info(workload)["bytes"], "their bytes", matrix.nbytes, "B", "≤ 1.2"),
            target(f"a batch of {BATCH:,} of them, from Python", ours, "NumPy's gather", theirs, "s", "≤ 3"),
        ]
    }


class _Counting:
    """A filesystem with one file, which counts what is read as an object store would bill it."""

    def __init__(self, path: str) -> None:
        self.get_file_info = pyarrow.fs.LocalFileSystem().get_file_info
        self._file, self.lengths = pyarrow.OSFile(path), list[int]()

    def open_input_file(self, _: str) -> "_Counting":
        return self

    def read_at(self, length: int, start: int) -> bytes:
        self.lengths.append(length)
        return bytes(self._file.read_at(length, start))


def remote_row() -> Results:
    full = workloads.full()
    build(full)
    path, local = info(full)["file"], joindex.Store(SCRATCH / "store")[full.name]
    filesystem = _Counting(path)
    with TemporaryDirectory(dir=SCRATCH) as cache, patch.dict(os.environ, JOINDEX_CACHE=cache):
        agree("a remote row", joindex.Index.open(path, filesystem=filesystem)[4_000_000], local[4_000_000])
    what = f"fetched to open full and read a row, in {len(filesystem.lengths)} requests"
    return {"targets": [target(what, sum(filesystem.lengths), "the bound", 2e6, "B", "≤ 1")]}


SECTIONS = {section.__name__: section for section in (size_of_board, embeddings, remote_row)}
