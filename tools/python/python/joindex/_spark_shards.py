"""Moving the rows of a join to its shards, and working on each shard."""

import bisect
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pyarrow
from pyspark.sql import DataFrame, SparkSession, functions
from pyspark.sql.types import IntegerType, StructField, StructType

from . import _native
from ._spark_atoms import Atoms, Recipe, agreeing, spark_schema

_ROWS_A_SHARD = 10_000_000
_SAMPLE_ROWS_A_SHARD = 100

Row = dict[str, Any]
# Arrow streams, by part and atom.
ShardTables = list[list[list[object]]]


def shards_for(rows: int, asked: int | None) -> int:
    return asked or rows // _ROWS_A_SHARD + 1


def for_each_partition(
    spark: SparkSession,
    recipe: Recipe,
    inputs: Iterable[DataFrame],
    partitions: int,
    work: Callable[[_native.Blueprint, int, list[Row]], Iterable[pyarrow.RecordBatch]],
    schema: pyarrow.Schema,
) -> DataFrame:
    """Hands `work` the rows of each `partition` that has any. Partition 0 is worked on even if it has none."""

    def on_executor(batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
        blueprint = recipe.blueprint()
        rows = (row for batch in batches for row in batch.to_pylist())
        for partition, own in itertools.groupby(rows, lambda row: row["partition"]):
            yield from work(blueprint, partition, [row for row in own if not row["is_seed"]])

    every = spark.range(1, numPartitions=1).selectExpr("id AS partition", "true AS is_seed")
    for rows in inputs:
        every = every.unionByName(rows, allowMissingColumns=True)
    shuffled = every.repartition(partitions, "partition").sortWithinPartitions("partition")
    return shuffled.mapInArrow(on_executor, spark_schema(schema))


@dataclass
class Shards:
    """The rows of some joins, each once for every `shard` that needs it."""

    atoms: Atoms
    # By part and atom.
    rows: list[list[DataFrame]]
    count: int

    @classmethod
    def of(cls, atoms: Atoms, parts: Sequence[Mapping[str, Any]], asked: int | None) -> "Shards":
        sources = [source for part in parts for source in atoms.plan["joins"][part["join"]]["atoms"]]
        sizes = {(source.get("table"), source.get("stage")): atoms.tables.rows(source) for source in sources}
        by_part = [atoms.of_join(part["join"], part["reduced"]) for part in parts]
        roots = [rows[part["root"]].select("order") for part, rows in zip(parts, by_part, strict=True)]
        borders = _borders(reduce(DataFrame.union, roots), shards_for(sum(sizes.values()), asked))
        for part, rows in zip(parts, by_part, strict=True):
            rows[part["root"]] = _ranged(rows[part["root"]], borders)
            for link in part["routes"]:
                rows[link["atom"]] = agreeing(
                    rows[link["atom"]], rows[link["other"]], link["on"], "inner", ("shard",)
                )
        return cls(atoms, by_part, len(borders) + 1)

    def for_each(
        self,
        work: Callable[[_native.Blueprint, int, ShardTables], Iterable[pyarrow.RecordBatch]],
        schema: pyarrow.Schema,
    ) -> DataFrame:
        """Hands `work` the number and the tables of each shard. There is at least one."""
        widths = [len(part) for part in self.rows]

        def on_shard(
            blueprint: _native.Blueprint, shard: int, streams: list[Row]
        ) -> Iterable[pyarrow.RecordBatch]:
            tables: ShardTables = [[[] for _ in range(width)] for width in widths]
            for stream in streams:
                tables[stream["part"]][stream["atom"]].append(pyarrow.ipc.open_stream(stream["rows"]))
            return work(blueprint, shard, tables)

        streams = (
            _streams(rows, part, atom)
            for part, atoms in enumerate(self.rows)
            for atom, rows in enumerate(atoms)
        )
        spark = self.atoms.tables.spark
        return for_each_partition(spark, self.atoms.recipe, streams, self.count, on_shard, schema)


def _borders(keys: DataFrame, shards: int) -> list[bytes]:
    """They are fixed once, so a task that runs again sends its rows to the same shards."""
    if shards == 1:
        return []
    sample = keys.orderBy(functions.rand(0)).limit(shards * _SAMPLE_ROWS_A_SHARD).collect()
    ordered = sorted(bytes(key) for (key,) in sample)
    borders = {ordered[len(ordered) * shard // shards] for shard in range(1, shards) if ordered}
    # Work that cannot be split has equal keys, and must be all in shard 0.
    return sorted(borders - set(ordered[:1]))


def _ranged(root: DataFrame, borders: list[bytes]) -> DataFrame:
    def with_shards(batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
        for batch in batches:
            shards = [bisect.bisect_right(borders, key) for key in batch["order"].to_pylist()]
            yield batch.drop_columns("order").append_column("shard", pyarrow.array(shards, pyarrow.int32()))

    return root.mapInArrow(
        with_shards, StructType([*root.drop("order").schema, StructField("shard", IntegerType())])
    )


def _streams(rows: DataFrame, part: int, atom: int) -> DataFrame:
    """The rows of each shard as Arrow streams, so that all atoms have one schema."""

    def packed(batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
        for batch in batches:
            start = 0
            for run in batch["shard"].value_counts().to_pylist():
                stream = pyarrow.BufferOutputStream()
                with pyarrow.ipc.new_stream(stream, batch.schema) as writer:
                    writer.write_batch(batch.slice(start, run["counts"]))
                start += run["counts"]
                row = {
                    "partition": run["values"],
                    "part": part,
                    "atom": atom,
                    "rows": stream.getvalue().to_pybytes(),
                }
                yield pyarrow.RecordBatch.from_pylist([row])

    return rows.sortWithinPartitions("shard").mapInArrow(
        packed, "partition long, part long, atom long, rows binary"
    )
