"""Building an index on Spark with `build`, and reading one with `spark.read.format("joindex").load(LOCATION)`.

Partitions are equal ranges of positions, so however skewed the join is, it splits evenly with no shuffle.
"""

import os
import pickle
import re
from collections.abc import Iterator, Sequence

import pyarrow
import pyspark
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition
from pyspark.sql.types import BooleanType, StructField, StructType

from ._errors import UsageError
from ._index import Index, View
from ._remote import local_path
from ._spark_atoms import in_units_of_spark, spark_schema
from ._spark_build import build
from ._store import Store

__all__ = ["JoindexDataSource", "build"]

_OPTIONS = ("path", "index", "range", "shuffle", "partitions", "all_columns")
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
    `all_columns`, `true` to add the hidden ones.
    """

    @classmethod
    def name(cls) -> str:
        return "joindex"

    def __init__(self, options: dict[str, str]) -> None:
        super().__init__(options)
        self._is_for_catalog = "location" in options
        # Spark passes no options when it reads a table of its catalog; they are then in the schema.
        self._pinned = _Pinned(self._own_options()) if options else None

    def _own_options(self) -> dict[str, str]:
        options = {name.removeprefix("option."): value for name, value in self.options.items()}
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
        return _Reader(pinned.view, pinned.partitions)


class _Pinned:
    """What the options name. It is looked up here and never again: every task reads this very file, or fails."""

    def __init__(self, options: dict[str, str]) -> None:
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise UsageError(f"unknown option {unknown[0]!r}; the options are {', '.join(_OPTIONS)}")
        index = _open(options)
        if options.get("all_columns", "false").lower() == "true":
            index = index.with_hidden_columns()
        view = index.shuffled(_integer(options, "shuffle")) if "shuffle" in options else index
        view = view[_slice(options.get("range", ".."))]
        default = min(max(-(-view.size // _ROWS_A_PARTITION), 1), _MOST_DEFAULT_PARTITIONS)
        self.partitions = _integer(options, "partitions") if "partitions" in options else default
        if self.partitions < 1:
            raise UsageError("there must be at least one partition")
        self.schema = spark_schema(pyarrow.RecordBatchReader.from_stream(view).schema)
        if _NEEDS_A_COLUMN and not view.columns:
            self.schema = StructType([StructField("answer", BooleanType())])
        self.view = pickle.dumps(view)


class _Reader(DataSourceReader):
    def __init__(self, pinned: bytes, partitions: int) -> None:
        self._pinned, self._partitions = pinned, partitions

    def _view(self) -> View:
        view: View = pickle.loads(self._pinned)
        return view

    def partitions(self) -> Sequence[InputPartition]:
        size, parts = self._view().size, self._partitions
        return [
            InputPartition(slice(size * part // parts, size * (part + 1) // parts)) for part in range(parts)
        ]

    def read(self, partition: InputPartition) -> Iterator[pyarrow.RecordBatch]:
        for batch in pyarrow.RecordBatchReader.from_stream(self._view()[partition.value]):
            if batch.num_columns:
                yield in_units_of_spark(batch)
            elif _NEEDS_A_COLUMN:
                yield pyarrow.record_batch({"answer": pyarrow.nulls(batch.num_rows, pyarrow.bool_())})
            else:
                yield batch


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
