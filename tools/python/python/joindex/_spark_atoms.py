"""The atoms of a plan as Spark data frames, and the planner's questions about them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from inspect import signature
from typing import Any

import pyarrow
from pyspark.errors import PySparkTypeError
from pyspark.sql import Column, DataFrame, functions
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type
from pyspark.sql.types import StructType

from . import _native
from ._options import Options, native_join
from ._rows import Batch
from ._spark_tables import FILLER, Tables, pieces


def _with_units(arrow_type: pyarrow.DataType, of_times: str) -> pyarrow.DataType:
    if pyarrow.types.is_timestamp(arrow_type):
        return pyarrow.timestamp("us", arrow_type.tz)
    if pyarrow.types.is_duration(arrow_type):
        return pyarrow.duration("us")
    if pyarrow.types.is_time(arrow_type):
        return pyarrow.time64(of_times)
    if pyarrow.types.is_list(arrow_type):
        return pyarrow.list_(_with_units(arrow_type.value_type, of_times))
    return arrow_type


def _schema_with_units(schema: pyarrow.Schema, of_times: str) -> pyarrow.Schema:
    return pyarrow.schema(column.with_type(_with_units(column.type, of_times)) for column in schema)


def spark_schema(schema: pyarrow.Schema) -> StructType:
    return from_arrow_schema(_schema_with_units(schema, "ns"), prefer_timestamp_ntz=True)


def in_units_of_spark(batch: pyarrow.RecordBatch) -> pyarrow.RecordBatch:
    """Spark keeps microseconds, but takes times of day as nanoseconds. The cast fails rather than drop a digit."""
    return batch.cast(_schema_with_units(batch.schema, "us")).cast(_schema_with_units(batch.schema, "ns"))


def arrow_schema(table: DataFrame) -> pyarrow.Schema:
    """Without the columns that Arrow has no type for."""
    # Older releases of PySpark take no zone, and assume this one.
    zone: dict[str, Any] = {"timezone": "UTC"} if "timezone" in signature(to_arrow_type).parameters else {}
    fields = []
    for column in table.schema:
        with suppress(PySparkTypeError):
            fields.append(pyarrow.field(column.name, to_arrow_type(column.dataType, **zone)))
    return pyarrow.schema(fields)


@dataclass(frozen=True)
class Recipe:
    """All that a process needs in order to work out the plan."""

    query: str
    schemas: Mapping[str, pyarrow.Schema]
    options: Options
    answers: tuple[list[str], ...] = ()

    def blueprint(self) -> _native.Blueprint:
        # No one sees all the bytes of a column, to tell whether they are text.
        binary = {
            f"{name}.{column.name}": "binary"
            for name, schema in self.schemas.items()
            for column in schema
            if pyarrow.types.is_binary(column.type)
        }
        tables = {name: schema.empty_table() for name, schema in self.schemas.items()}
        return native_join(self.query, tables, {**self.options, "types": binary}).blueprint(self.answers)


def agreeing(
    rows: DataFrame, others: DataFrame, on: list[str], how: str, carried: tuple[str, ...] = ()
) -> DataFrame:
    """Joins `rows` with the distinct keys of `others`, and the columns that they carry. NULL agrees with NULL."""
    keys = [functions.col(name).alias(f"other {name}") for name in on]
    others = others.select(functions.lit(0).alias("other"), *keys, *carried).distinct()
    equalities = (functions.col(name).eqNullSafe(functions.col(f"other {name}")) for name in on)
    joined = rows.join(others, reduce(Column.__and__, equalities, functions.lit(True)), how)
    return joined.select(*rows.columns, *carried)


@dataclass
class Atoms:
    """The rows of the atoms of one recipe. Executors compute them; none comes to the driver."""

    recipe: Recipe
    tables: Tables
    blueprint: _native.Blueprint = field(init=False)
    plan: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        self.blueprint = self.recipe.blueprint()
        self.plan = json.loads(self.blueprint.to_json())

    def of_join(self, join: int, is_reduced: bool) -> list[DataFrame]:
        about = self.plan["joins"][join]
        atoms = [self._of_atom(join, atom) for atom in range(len(about["atoms"]))]
        for link in about["semi_joins"] if is_reduced else ():
            atoms[link["atom"]] = agreeing(atoms[link["atom"]], atoms[link["other"]], link["on"], "left_semi")
        return atoms

    def _of_atom(self, join: int, atom: int) -> DataFrame:
        about, recipe = self.plan["joins"][join]["atoms"][atom], self.recipe
        table = self.tables.read(about)

        def converted(blueprint: _native.Blueprint, rows: object) -> Iterator[pyarrow.RecordBatch]:
            for batch in pyarrow.RecordBatchReader.from_stream(Batch(blueprint.rows(join, atom, rows))):
                yield in_units_of_spark(
                    batch.append_column(FILLER, pyarrow.nulls(len(batch), pyarrow.bool_()))
                )

        def on_executor(batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
            blueprint = recipe.blueprint()
            for batch in pieces(about, batches):
                yield from converted(blueprint, batch)

        schema = next(converted(self.blueprint, arrow_schema(table).empty_table())).schema
        return table.mapInArrow(on_executor, spark_schema(schema))

    def answer(self, question: Mapping[str, Any], kept: dict[tuple[int, int], DataFrame]) -> list[str]:
        """`kept` holds the reduced atoms, which several questions are about."""
        join, atom = question["join"], question["atom"]
        if question["reduced"] and (join, atom) not in kept:
            kept[join, atom] = self.tables.persisted(self.of_join(join, is_reduced=True)[atom])
        rows = kept[join, atom] if question["reduced"] else self._of_atom(join, atom)
        if question["ask"] == "determined":
            return _determined(rows, question["from"], question["candidates"])
        if question["ask"] == "rows":
            return [str(rows.count())]
        if question["ask"] == "bounds":
            found = rows.agg(functions.min(question["column"]), functions.max(question["column"]))
        else:
            squares = functions.col("count").cast("decimal(19,0)") * functions.col("count")
            found = (
                rows.groupBy(question["column"])
                .count()
                .agg(functions.coalesce(functions.sum(squares), functions.lit(0)))
            )
        return [str(value) for value in found.collect()[0] if value is not None]


def _determined(rows: DataFrame, keys: list[str], candidates: list[str]) -> list[str]:
    hashes = [functions.xxhash64(name, functions.isnull(name)) for name in candidates]
    varies = [
        (functions.min(own) != functions.max(own)).alias(name)
        for own, name in zip(hashes, candidates, strict=True)
    ]
    anywhere = rows.groupBy(*keys).agg(*varies).agg(*map(functions.max, candidates)).collect()[0]
    return [name for name, has_varied in zip(candidates, anywhere, strict=True) if not has_varied]
