"""Building an index on Spark with `build`, and reading one with `spark.read.format("joindex").load(LOCATION)`.

Partitions are equal ranges of positions, so however skewed the join is, it splits evenly with no shuffle.
"""

import os
import pickle
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow
import pyspark
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition
from pyspark.sql.types import BooleanType, StructField, StructType

from ._errors import UsageError
from ._index import Index, View
from ._remote import local_path
from ._sampling import Sampling, seed_or_random
from ._spark_atoms import in_units_of_spark, spark_schema
from ._spark_build import build
from ._store import Store

__all__ = ["JoindexDataSource", "build"]

_SAMPLE_OPTIONS = ("sample", "fraction", "weighted", "per", "with_replacement", "seed")
_OPTIONS = ("path", "index", "range", "shuffle", "partitions", "all_columns", *_SAMPLE_OPTIONS)
_CATALOG_PROPERTIES = (
    "location",
    "provider",
    "owner",
    "external",
    "comment",
    "is_managed_location",
    "table_type",
)
# It loses the rows of a batch that has no columns, so there an answer of no columns is one NULL.
_NEEDS_A_COLUMN = pyspark.__version__.startswith("4.0.")
_ROWS_A_PARTITION = 10_000_000
_MOST_DEFAULT_PARTITIONS = 10_000


class JoindexDataSource(DataSource):
    """Reads one index. Spark finds this class by itself wherever the package is installed.

    Options: `index`, its name if the path is a store; `range`, as `A..B`; `shuffle`, a seed; `partitions`, their number; and
    `all_columns`, `true` to add the hidden ones. `sample`, a size, or `fraction` reads a sample, with `weighted`, `per`,
    `with_replacement` and `seed` as in `Index.sample`.
    """

    @classmethod
    def name(cls) -> str:
        return "joindex"

    def __init__(self, options: dict[str, str]) -> None:
        super().__init__(options)
        self._is_for_catalog = "location" in options
        self._seed = str(seed_or_random(None))
        # Spark passes no options when it reads a table of its catalog; they are then in the schema.
        self._pinned = _Pinned(self._own_options()) if options else None

    def _own_options(self) -> dict[str, str]:
        options = {name.removeprefix("option."): value for name, value in self.options.items()}
        if options.keys() & {"sample", "fraction"}:
            options.setdefault("seed", self._seed)
        if self._is_for_catalog:
            options["path"] = options["location"]
            return {name: value for name, value in options.items() if name not in _CATALOG_PROPERTIES}
        return options

    def schema(self) -> StructType:
        schema = (self._pinned or _Pinned({})).schema
        if not self._is_for_catalog:
            return schema
        metadata = {"joindex": self._own_options()}
        return StructType([StructField(field.name, field.dataType, metadata=metadata) for field in schema])

    def reader(self, schema: StructType) -> DataSourceReader:
        remembered = (field.metadata["joindex"] for field in schema if "joindex" in field.metadata)
        pinned = self._pinned or _Pinned(next(remembered, {}))
        if schema.simpleString() != pinned.schema.simpleString():
            raise UsageError("an index has its own schema; select and cast its columns after reading it")
        return _Reader(pinned.view, pinned.partitions, pinned.sampling)


class _Pinned:
    """What the options name. It is looked up here and never again: every task reads this very file, or fails."""

    def __init__(self, options: dict[str, str]) -> None:
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise UsageError(f"unknown option {unknown[0]!r}; the options are {', '.join(_OPTIONS)}")
        index = _open(options)
        if _is_true(options, "all_columns"):
            index = index.with_hidden_columns()
        view = index.shuffled(_integer(options, "shuffle")) if "shuffle" in options else index
        view = view[_slice(options.get("range", ".."))]
        self.sampling = _sampling(options, view) if options.keys() & _SAMPLE_OPTIONS else None
        rows = view.size if self.sampling is None else _likely_rows(self.sampling, view)
        default = min(max(-(-rows // _ROWS_A_PARTITION), 1), _MOST_DEFAULT_PARTITIONS)
        self.partitions = _integer(options, "partitions") if "partitions" in options else default
        if self.partitions < 1:
            raise UsageError("there must be at least one partition")
        self.schema = spark_schema(pyarrow.RecordBatchReader.from_stream(view).schema)
        if _NEEDS_A_COLUMN and not view.columns:
            self.schema = StructType([StructField("answer", BooleanType())])
        self.view = pickle.dumps(view)


class _Reader(DataSourceReader):
    def __init__(self, pinned: bytes, partitions: int, sampling: Sampling | None) -> None:
        self._pinned, self._partitions, self._sampling = pinned, partitions, sampling

    def _view(self) -> View:
        view: View = pickle.loads(self._pinned)
        return view

    def partitions(self) -> Sequence[InputPartition]:
        return [InputPartition(part) for part in range(self._partitions)]

    def _rows(self, part: int) -> object:
        view, parts = self._view(), self._partitions
        if self._sampling is not None:
            return _PartOfSample(view, self._sampling, part, parts)
        return view[view.size * part // parts : view.size * (part + 1) // parts]

    def read(self, partition: InputPartition) -> Iterator[pyarrow.RecordBatch]:
        for batch in pyarrow.RecordBatchReader.from_stream(self._rows(partition.value)):
            if batch.num_columns:
                yield in_units_of_spark(batch)
            elif _NEEDS_A_COLUMN:
                yield pyarrow.record_batch({"answer": pyarrow.nulls(batch.num_rows, pyarrow.bool_())})
            else:
                yield batch


class _PartOfSample(NamedTuple):
    view: View
    sampling: Sampling
    part: int
    parts: int

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.view._window.stream_sample(self.sampling, self.part, self.parts)


def _sampling(options: dict[str, str], view: View) -> Sampling:
    if ("sample" in options) == ("fraction" in options):
        raise UsageError("a sample needs the option sample, which is its size, or else fraction")
    try:
        fraction = float(options["fraction"]) if "fraction" in options else None
    except ValueError:
        raise UsageError(f"the option fraction takes a number, not {options['fraction']!r}") from None
    sampling = Sampling(
        n=_integer(options, "sample") if "sample" in options else None,
        fraction=fraction,
        seed=seed_or_random(_integer(options, "seed")),
        weighted=_is_true(options, "weighted"),
        per=_integer(options, "per") if "per" in options else 0,
        with_replacement=_is_true(options, "with_replacement"),
    ).checked()
    # Starting it shows what is wrong with it, before any task does.
    _PartOfSample(view, sampling, 0, 1).__arrow_c_stream__()
    return sampling


def _likely_rows(sampling: Sampling, view: View) -> int:
    """Groups are taken to be no more than the rows of the tables."""
    if sampling.n is None:
        return int(view.size * (sampling.fraction or 0))
    rows: int = sampling.n * (Index(view._native).info()["input_rows"] if sampling.per else 1)
    return rows if sampling.with_replacement else min(rows, view.size)


def _is_true(options: dict[str, str], name: str) -> bool:
    return options.get(name, "false").lower() == "true"


def _open(options: dict[str, str]) -> Index:
    path = local_path(options.get("path", ""))
    if "index" in options and path is None:
        raise UsageError(
            "a store must be a mounted path; from a URL, load an exported file or a build on Spark"
        )
    if "index" in options and path:
        return Store(path)[options["index"]]
    if "path" not in options or path and os.path.exists(os.path.join(path, "catalog.redb")):
        raise UsageError('name the index and its store: .option("index", NAME).load(STORE)')
    return Index.open(options["path"])


def _integer(options: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"-?[0-9]+", options[name]):
        raise UsageError(f"the option {name} takes an integer, not {options[name]!r}")
    return int(options[name])


def _slice(text: str) -> slice:
    ends = re.fullmatch(r"(-?[0-9]+)?\.\.(-?[0-9]+)?", text)
    if not ends:
        raise UsageError(f"the option range takes A..B, A.. or ..B, not {text!r}")
    return slice(*(None if end is None else int(end) for end in ends.groups()))
