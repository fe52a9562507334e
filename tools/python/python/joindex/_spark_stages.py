"""Running a stage of a plan on Spark. Its table is a data frame of parcels, which only joindex looks inside."""

import base64
import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

import pyarrow
from pyspark.sql import DataFrame, functions

from . import _native
from ._spark_atoms import Atoms, arrow_schema, spark_schema
from ._spark_shards import Row, Shards, ShardTables, for_each_partition, shards_for
from ._spark_tables import Source, pieces

_PARCELS = pyarrow.schema(
    {
        "partition": pyarrow.int64(),
        "rows": pyarrow.int64(),
        "description": pyarrow.string(),
        "parcel": pyarrow.binary(),
    }
)
# A count may not fit in 64 bits.
_COUNTS = pyarrow.schema({"shard": pyarrow.int64(), "answers": pyarrow.string()})


def answer(atoms: Atoms, question: Mapping[str, Any], shards: int | None) -> list[str]:
    """Runs the stage of a question, in at most so many shards."""
    parcels = _parcels(atoms, question, shards)
    if question["ask"] == "parcels":
        return [base64.b64encode(row.parcel).decode() for row in parcels.select("parcel").collect()]
    parcels = atoms.tables.persisted(parcels)
    totals = parcels.groupBy("description").agg(functions.sum("rows")).collect()
    rows = sum(rows for _, rows in totals)
    atoms.tables.add_stage(question["stage"], parcels, rows)
    descriptions = {description for description, _ in totals} | _descriptions_of_no_rows(atoms, question)
    return [str(rows), *sorted(descriptions)]


def _descriptions_of_no_rows(atoms: Atoms, question: Mapping[str, Any]) -> set[str]:
    """Spark runs nothing on a table that has no rows, but the stage still has columns."""
    if question["gathers"]:
        return set()
    return {
        description
        for number, feed in enumerate(question["feeds"])
        if "parts" not in feed
        for _, _, description, _ in atoms.blueprint.feed_rows(
            number, arrow_schema(atoms.tables.read(feed)).empty_table(), 1
        )
    }


def _parcels(atoms: Atoms, question: Mapping[str, Any], shards: int | None) -> DataFrame:
    feeds = question["feeds"]
    partitions = shards_for(sum(map(atoms.tables.rows, _sources(atoms, feeds))), shards)
    by_feed = [
        _of_shards(Shards.of(atoms, feed["parts"], shards), number, partitions, question["counts"])
        if "parts" in feed
        else _of_table(atoms, feed, number, partitions)
        for number, feed in enumerate(feeds)
    ]
    if not question["gathers"]:
        return reduce(DataFrame.union, by_feed)

    def gathered(blueprint: _native.Blueprint, _: int, rows: list[Row]) -> Iterator[pyarrow.RecordBatch]:
        received: list[list[bytes]] = [[] for _ in feeds]
        for row in rows:
            received[row["feed"]].append(row["parcel"])
        return _batches(blueprint.gather(received))

    sent = [
        parcels.select("partition", "parcel", functions.lit(number).alias("feed"))
        for number, parcels in enumerate(by_feed)
    ]
    return for_each_partition(atoms.tables.spark, atoms.recipe, sent, partitions, gathered, _PARCELS)


def _sources(atoms: Atoms, feeds: Iterable[Mapping[str, Any]]) -> Iterator[Source]:
    for feed in feeds:
        if "parts" not in feed:
            yield feed
        for part in feed.get("parts", ()):
            yield from atoms.plan["joins"][part["join"]]["atoms"]


def _of_table(atoms: Atoms, source: Source, feed: int, partitions: int) -> DataFrame:
    recipe = atoms.recipe

    def on_executor(batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
        blueprint = recipe.blueprint()
        for batch in pieces(source, batches):
            yield from _batches(blueprint.feed_rows(feed, batch, partitions))

    return atoms.tables.read(source).mapInArrow(on_executor, spark_schema(_PARCELS))


def _of_shards(shards: Shards, feed: int, partitions: int, is_counted: bool) -> DataFrame:
    before = _answers_before(shards) if is_counted else {}

    def fed(blueprint: _native.Blueprint, shard: int, tables: ShardTables) -> Iterator[pyarrow.RecordBatch]:
        return _batches(blueprint.feed_shard(feed, tables, before.get(shard, 0), partitions))

    return shards.for_each(fed, _PARCELS)


def _answers_before(shards: Shards) -> dict[int, int]:
    """By shard, the answers of all earlier ones."""

    def counted(blueprint: _native.Blueprint, shard: int, tables: ShardTables) -> list[pyarrow.RecordBatch]:
        return [pyarrow.record_batch([[shard], [str(blueprint.count(tables))]], schema=_COUNTS)]

    counts = sorted(shards.for_each(counted, _COUNTS).collect())
    starts = itertools.accumulate((int(row.answers) for row in counts), initial=0)
    return {row.shard: start for row, start in zip(counts, starts, strict=False)}


def _batches(parcels: Iterable[tuple[int, int, str, bytes]]) -> Iterator[pyarrow.RecordBatch]:
    for parcel in parcels:
        yield pyarrow.record_batch([[cell] for cell in parcel], schema=_PARCELS)
