"""One task of one peer, in a process of its own: peers.py TASK FOLDER SCRATCH SQL ARGUMENT.

It prints JSON with the task's result and its seconds, which leave out starting Python and imports.
"""

import json
import os
import random
import re
import resource
import shutil
import sqlite3
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
import polars

LOOKUPS = 300
FOLDER, SCRATCH, SQL = Path(sys.argv[2]), Path(sys.argv[3]), sys.argv[4]
LANCE = SCRATCH / "answers.lance"
ARGUMENT = json.loads(sys.argv[5])
FILES = [file for file in sorted(FOLDER.glob("[!.]*")) if file.stem in re.findall(r"\w+", SQL)]

Timed = tuple[float, Any]


def timed(work: Callable[[], Any]) -> Timed:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def reader(file: Path) -> str:
    return f"read_csv('{file}', nullstr = 'NA')" if file.suffix == ".csv" else f"read_parquet('{file}')"


def connect(database: Path | str = ":memory:") -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(
        database, config={"temp_directory": str(SCRATCH / "spill"), "max_temp_directory_size": "8GB"}
    )
    connection.execute("SET enable_progress_bar = false")
    for file in FILES:
        connection.execute(f"CREATE TEMP VIEW {file.stem} AS FROM {reader(file)}")
    return connection


def duckdb_query() -> Timed:
    connection = connect()
    return timed(lambda: connection.execute(SQL).fetchall())


def duckdb_export() -> Timed:
    connection = connect()
    return timed(lambda: connection.execute(f"COPY ({SQL}) TO '{SCRATCH / 'duckdb.parquet'}'").fetchall())


def duckdb_load() -> Timed:
    connection = duckdb.connect()
    return timed(
        lambda: [
            connection.execute(f"CREATE TABLE {file.stem} AS FROM {reader(file)}").fetchall()
            for file in FILES
        ]
    )


def duckdb_materialize(name: str = "duckdb.db") -> Timed:
    database = SCRATCH / name
    database.unlink(missing_ok=True)
    connection = connect(database)
    seconds, _ = timed(lambda: connection.execute(f"CREATE TABLE answers AS {SQL}").close())
    return seconds, database.stat().st_size


def duckdb_numbered() -> Timed:
    return duckdb_materialize("numbered.db")


def duckdb_copy() -> Timed:
    connection = connect(SCRATCH / "duckdb.db")
    return timed(lambda: connection.execute(f"COPY answers TO '{SCRATCH / 'duckdb.csv'}'").fetchall())


def lookups(row_at: Callable[[int], Any]) -> Timed:
    """Seconds a row, and the rows at the positions in the argument."""
    positions = random.Random(1).sample(range(max(ARGUMENT)), LOOKUPS)
    seconds, _ = timed(lambda: [row_at(position) for position in positions])
    return seconds / LOOKUPS, [row_at(position) for position in ARGUMENT]


def duckdb_lookup() -> Timed:
    connection = connect(SCRATCH / "duckdb.db")
    return lookups(lambda position: connection.execute(f"FROM answers WHERE rowid = {position}").fetchone())


def polars_frame() -> polars.DataFrame:
    def scan(file: Path) -> polars.LazyFrame:
        return polars.scan_csv(file, null_values="NA") if file.suffix == ".csv" else polars.scan_parquet(file)

    return polars.SQLContext({file.stem: scan(file) for file in FILES}).execute(SQL).collect()


def polars_query() -> Timed:
    return timed(lambda: polars_frame().rows())


def polars_materialize() -> Timed:
    return timed(lambda: polars_frame().estimated_size())


def polars_lookup() -> Timed:
    return lookups(polars_frame().row)


def sqlite_materialize() -> Timed:
    """SQLite reads neither Parquet nor CSV, so it is handed the rows sorted, and only storing them is timed."""
    database, frame = SCRATCH / "sqlite.db", polars_frame()
    database.unlink(missing_ok=True)
    connection = sqlite3.connect(database)
    connection.execute(f"CREATE TABLE answers ({', '.join(frame.columns)})")
    insert = f"INSERT INTO answers VALUES ({', '.join('?' * frame.width)})"
    seconds, _ = timed(lambda: connection.executemany(insert, frame.iter_rows()).connection.commit())
    return seconds, database.stat().st_size


def sqlite_lookup() -> Timed:
    connection = sqlite3.connect(SCRATCH / "sqlite.db")
    return lookups(
        lambda position: connection.execute(
            "SELECT * FROM answers WHERE rowid = ?", [position + 1]
        ).fetchone()
    )


def joindex_lookup() -> Timed:
    import joindex

    index = joindex.Index.open(SQL)
    index.verify()
    return lookups(index.__getitem__)


def joindex_batches() -> Timed:
    """The medians of a million rows, taking turns with NumPy on a flat array of 6 million rows of 20 bytes."""
    import joindex
    import numpy

    index, generator = joindex.Index.open(SQL), numpy.random.default_rng(1)
    positions, places = (generator.integers(size, size=1_000_000) for size in (index.size, 6_000_000))
    flat, answers = numpy.ones((6_000_000, 5), numpy.uint32), index.take(positions)
    tasks: dict[str, Callable[[], Any]] = {
        "take": lambda: index.take(positions),
        "rank_array": lambda: index.rank_array(answers),
        "numpy": lambda: flat.take(places, axis=0),
    }
    rounds = [{name: timed(task)[0] for name, task in tasks.items()} for _ in range(9)]
    return 0, {name: sorted(times[name] for times in rounds)[4] for name in tasks}


def lance_materialize() -> Timed:
    """Lance joins nothing, so DuckDB streams the sorted rows to it."""
    import lance

    shutil.rmtree(LANCE, ignore_errors=True)
    connection = connect()
    seconds, _ = timed(lambda: lance.write_dataset(connection.sql(SQL).to_arrow_reader(), LANCE))
    os.sync()
    return seconds, sum(file.stat().st_size for file in LANCE.rglob("*") if file.is_file())


def draws(count: int, rounds: int) -> list[list[int]]:
    """As many positions a round as the argument says. They are sorted, which is how Lance reads best."""
    generator = random.Random(1)
    return [sorted(generator.sample(range(count), ARGUMENT)) for _ in range(rounds)]


def random_rows(count: int, take: Callable[[list[int]], Any], row_at: Callable[[int], Any]) -> Timed:
    """Seconds a call once all that it reads is cached, and the first key of some of the rows."""
    import pyarrow

    rounds = draws(count, 30)
    call = take if ARGUMENT > 1 else lambda positions: row_at(positions[0])
    seconds = min(timed(lambda: [call(positions) for positions in rounds])[0] for _ in range(2))
    return seconds / len(rounds), pyarrow.table(take(rounds[0]))["c_name"].to_pylist()


def joindex_random_rows() -> Timed:
    import joindex

    index = joindex.Index.open(SQL)
    return random_rows(index.size, index.take, index.__getitem__)


def lance_random_rows() -> Timed:
    import lance

    table = lance.dataset(LANCE)
    return random_rows(table.count_rows(), table.take, lambda position: table.take([position]).to_pylist())


def cold(files: list[Path], work: Callable[[], Any]) -> Timed:
    """Seconds and bytes from the disk, with none of the files in the page cache."""
    for file in filter(Path.is_file, files):
        with file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
    seconds, _ = timed(work)
    return seconds, 512 * (resource.getrusage(resource.RUSAGE_SELF).ru_inblock - before)


def joindex_cold() -> Timed:
    import joindex

    [positions] = draws(joindex.Index.open(SQL).size, 1)
    return cold([Path(SQL)], lambda: joindex.Index.open(SQL).take(positions))


def lance_cold() -> Timed:
    import lance

    [positions] = draws(lance.dataset(LANCE).count_rows(), 1)
    return cold(list(LANCE.rglob("*")), lambda: lance.dataset(LANCE).take(positions))


if __name__ == "__main__":
    # If memory runs out, it is this process that the kernel should end.
    Path("/proc/self/oom_score_adj").write_text("1000")
    seconds, result = globals()[sys.argv[1]]()
    print(json.dumps({"seconds": seconds, "result": result}, default=str))
