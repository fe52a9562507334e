"""Building an index on Spark, which moves the rows to the executors that build the shards."""

import dataclasses
import secrets
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow
from pyspark.sql import DataFrame, functions

from . import _native, _spark_stages
from ._errors import NameTakenError, StorageError, UsageError
from ._index import Index, PathLike
from ._options import Options
from ._remote import MANIFEST, Location
from ._spark_atoms import Atoms, Recipe, arrow_schema
from ._spark_shards import Shards, ShardTables
from ._spark_tables import Tables

# A shard gives one row with the first five columns, and for a key, many with the last two.
_RESULTS = pyarrow.schema(
    {
        "shard": pyarrow.int64(),
        "name": pyarrow.string(),
        "bytes": pyarrow.int64(),
        "listing": pyarrow.binary(),
        "lists": pyarrow.int64(),
        "list": pyarrow.int64(),
        "hash": pyarrow.binary(),
    }
)
_HASH = pyarrow.binary(16)


def build(
    query: str,
    tables: Mapping[str, DataFrame],
    location: PathLike,
    *,
    shards: int | None = None,
    replace: bool = False,
    filesystem: Any = None,
    fds: str | Iterable[str] = (),
    key: str | Iterable[str] = (),
    weight: str | None = None,
    parameters: Iterable[object] = (),
    seed: int | None = None,
    max_rows: int | None = None,
) -> Index:
    """Builds an index in a folder that the driver and all executors can write to, and opens it.

    `location` is a path, or a URL that `pyarrow.fs` reads, or a path within `filesystem`. There are at most
    `shards` shards; by default, one for each 10 million input rows. `max_rows` is the budget of each.
    """
    if shards is not None and shards < 1:
        raise UsageError("there must be at least one shard")
    if wrong := [name for name, table in tables.items() if not hasattr(table, "mapInArrow")]:
        raise TypeError(f"the table {wrong[0]!r} is no Spark DataFrame")
    folder = Location.of(location, filesystem)
    _check_is_free(folder, replace)
    options: Options = {
        "fds": [fds] if isinstance(fds, str) else list(fds),
        "key": [key] if isinstance(key, str) else list(key),
        "weight": weight,
        "parameters": list(parameters),
        "seed": secrets.randbits(64) if seed is None else seed,
        "max_rows": max_rows,
        "threads": 1,
    }
    recipe = Recipe(query, {name: arrow_schema(table) for name, table in tables.items()}, options)
    all_tables = Tables(tables)
    try:
        atoms = _settled(recipe, all_tables, shards)
        routed = Shards.of(atoms, atoms.plan["parts"], shards)
        folder.create_folder()
        listings, have_repeats = _build_shards(routed, folder)
    finally:
        all_tables.release()
    manifest = atoms.blueprint.manifest(listings, all_tables.counted_input_rows(), have_repeats)
    _check_is_free(folder, replace)
    (folder / MANIFEST).write(manifest)
    return Index.open(location, filesystem=filesystem)


def _check_is_free(folder: Location, may_replace: bool) -> None:
    if not may_replace and (folder / MANIFEST).size() is not None:
        raise NameTakenError(f"there is already an index in {folder.path}; replace=True replaces it")


def _settled(recipe: Recipe, tables: Tables, shards: int | None) -> Atoms:
    """Answers the questions of the plan, until it has none."""
    reduced_atoms: dict[tuple[int, int], DataFrame] = {}
    while question := (atoms := Atoms(recipe, tables)).plan.get("question"):
        if "feeds" in question:
            answer = _spark_stages.answer(atoms, question, shards)
        elif question["ask"] == "table_rows":
            answer = [str(tables.rows(question))]
        else:
            answer = atoms.answer(question, reduced_atoms)
        recipe = dataclasses.replace(recipe, answers=(*recipe.answers, answer))
    return atoms


def _build_shards(shards: Shards, folder: Location) -> tuple[list[bytes], list[bool]]:
    """Their listings in order, and for each list of the key's hashes, whether one is in it twice.

    A file's name follows from its content, so attempts at one shard cannot clash.
    """

    def built(blueprint: _native.Blueprint, shard: int, tables: ShardTables) -> Iterator[pyarrow.RecordBatch]:
        name, content, listing, key_hashes = blueprint.shard(tables)
        if name:
            (folder / name).write(content)
        row = {
            "shard": shard,
            "name": name,
            "bytes": len(content),
            "listing": listing,
            "lists": len(key_hashes),
        }
        yield pyarrow.RecordBatch.from_pylist([row], _RESULTS)
        yield from (_hash_rows(number, hashes) for number, hashes in enumerate(key_hashes))

    results = shards.atoms.tables.persisted(shards.for_each(built, _RESULTS))
    files = sorted(results.where("shard IS NOT NULL").collect(), key=lambda file: file.shard)
    for file in files:
        if file.name and (folder / file.name).size() != file.bytes:
            raise StorageError(
                f"the driver does not see the shard {file.name} in {folder.path}; all machines must share that folder"
            )
    lists = range(files[0].lists)
    with_repeats = _lists_with_repeats(results.where("shard IS NULL")) if lists else set()
    return [bytes(file.listing) for file in files], [number in with_repeats for number in lists]


def _hash_rows(number: int, hashes: bytes) -> pyarrow.RecordBatch:
    rows = len(hashes) // _HASH.byte_width
    columns = {column.name: pyarrow.nulls(rows, column.type) for column in _RESULTS}
    columns["list"] = pyarrow.repeat(number, rows)
    columns["hash"] = pyarrow.Array.from_buffers(_HASH, rows, [None, pyarrow.py_buffer(hashes)])
    return pyarrow.record_batch(columns).cast(_RESULTS)


def _lists_with_repeats(hashes: DataFrame) -> set[int]:
    repeated = hashes.groupBy("list", "hash").count().where(functions.col("count") > 1)
    return {number for (number,) in repeated.select("list").distinct().collect()}
