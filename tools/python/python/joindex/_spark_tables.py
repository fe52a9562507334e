"""The tables of a build on Spark: those that the user gave, and those that stages have made."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow
from pyspark.sql import Column, DataFrame, SparkSession, functions

# Spark loses the rows of a batch that has no columns, so each has this one.
FILLER = "filler of joindex"

# A blueprint's words for a table: its name as `table`, or else its `stage`, and the `columns` to read.
Source = Mapping[str, Any]


@dataclass
class Tables:
    given: Mapping[str, DataFrame]
    _staged: dict[int, DataFrame] = field(default_factory=dict)
    _rows: dict[str | int, int] = field(default_factory=dict)
    _persisted: list[DataFrame] = field(default_factory=list)

    @property
    def spark(self) -> SparkSession:
        return next(iter(self.given.values())).sparkSession if self.given else SparkSession.active()

    def read(self, source: Source) -> DataFrame:
        table = self._table(source)
        columns = [_quoted(table, name).alias(name) for name in source["columns"]]
        return table.select(*columns, functions.lit(0).alias(FILLER))

    def rows(self, source: Source) -> int:
        key = source["stage"] if "stage" in source else source["table"]
        if key not in self._rows:
            self._rows[key] = self._table(source).count()
        return self._rows[key]

    def counted_input_rows(self) -> int:
        return sum(rows for key, rows in self._rows.items() if isinstance(key, str))

    def add_stage(self, stage: int, parcels: DataFrame, rows: int) -> None:
        self._staged[stage], self._rows[stage] = parcels, rows

    def persisted(self, frame: DataFrame) -> DataFrame:
        """Spark keeps it until `release`."""
        self._persisted.append(frame.persist())
        return frame

    def release(self) -> None:
        # Spark computes again what depends on a frame that it drops, so the later ones go first.
        while self._persisted:
            self._persisted.pop().unpersist()

    def _table(self, source: Source) -> DataFrame:
        return self._staged[source["stage"]] if "stage" in source else self.given[source["table"]]


def pieces(source: Source, batches: Iterator[pyarrow.RecordBatch]) -> Iterator[pyarrow.RecordBatch]:
    """A row of a stage is a parcel of many rows, so those are taken one at a time."""
    if "stage" not in source:
        return batches
    return (batch.slice(row, 1) for batch in batches for row in range(len(batch)))


def _quoted(table: DataFrame, name: str) -> Column:
    """A name that is no column is the field of a struct."""
    steps = [name] if name in table.columns else name.split(".")
    return functions.col(".".join(f"`{step.replace('`', '``')}`" for step in steps))
