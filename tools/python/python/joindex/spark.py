"""An index as a Spark data source: `spark.read.format("joindex").option("index", NAME).load(STORE)`.

Partitions are equal ranges of positions, so however skewed the join is, it splits evenly with no shuffle.
"""

import pickle
import re
from collections.abc import Iterator, Sequence

import pyarrow
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from ._errors import UsageError
from ._index import View
from ._store import Store

_OPTIONS = ("path", "index", "range", "shuffle", "partitions", "all_columns")
_ROWS_A_PARTITION = 10_000_000
_MOST_DEFAULT_PARTITIONS = 10_000


class JoindexDataSource(DataSource):
    """Reads one index. Spark finds this class by itself wherever the package is installed.

    Options: `index`, its name; `range`, as `A..B`; `shuffle`, a seed; `partitions`, their number; and
    `all_columns`, `true` to add the hidden ones.
    """

    @classmethod
    def name(cls) -> str:
        return "joindex"

    def __init__(self, options: dict[str, str]) -> None:
        super().__init__(options)
        if unknown := sorted(set(options) - set(_OPTIONS)):
            raise UsageError(f"unknown option {unknown[0]!r}; the options are {', '.join(_OPTIONS)}")
        if "path" not in options or "index" not in options:
            raise UsageError('name the index and its store: .option("index", NAME).load(STORE)')
        index = Store(re.sub(r"^file:(//(localhost)?(?=/))?", "", options["path"]))[options["index"]]
        if options.get("all_columns", "false").lower() == "true":
            index = index.with_hidden_columns()
        view = index.shuffled(_integer(options, "shuffle")) if "shuffle" in options else index
        view = view[_slice(options.get("range", ".."))]
        default = min(max(-(-view.size // _ROWS_A_PARTITION), 1), _MOST_DEFAULT_PARTITIONS)
        self._partitions = _integer(options, "partitions") if "partitions" in options else default
        if self._partitions < 1:
            raise UsageError("there must be at least one partition")
        self._schema = from_arrow_schema(
            pyarrow.RecordBatchReader.from_stream(view).schema, prefer_timestamp_ntz=True
        )
        # The name is looked up here and never again: every task reads this very file, or fails.
        self._pinned = pickle.dumps(view)

    def schema(self) -> StructType:
        return self._schema

    def reader(self, schema: StructType) -> DataSourceReader:
        if schema != self._schema:
            raise UsageError("an index has its own schema; select and cast its columns after reading it")
        return _Reader(self._pinned, self._partitions)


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
        # Spark's timestamps are in microseconds. The cast fails rather than drop nanoseconds.
        batches = pyarrow.RecordBatchReader.from_stream(self._view()[partition.value])
        schema = pyarrow.schema(_in_microseconds(field) for field in batches.schema)
        for batch in batches:
            # A cast of no columns would have no rows.
            yield batch.cast(schema) if batch.num_columns else batch


def _in_microseconds(field: pyarrow.Field) -> pyarrow.Field:
    is_timestamp = pyarrow.types.is_timestamp(field.type)
    return field.with_type(pyarrow.timestamp("us", field.type.tz)) if is_timestamp else field


def _integer(options: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"-?[0-9]+", options[name]):
        raise UsageError(f"the option {name} takes an integer, not {options[name]!r}")
    return int(options[name])


def _slice(text: str) -> slice:
    ends = re.fullmatch(r"(-?[0-9]+)?\.\.(-?[0-9]+)?", text)
    if not ends:
        raise UsageError(f"the option range takes A..B, A.. or ..B, not {text!r}")
    return slice(*(None if end is None else int(end) for end in ends.groups()))
