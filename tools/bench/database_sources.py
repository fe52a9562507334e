"""Board from each database, beside that database's own ways of getting the rows out."""

import os
import shutil
import sqlite3
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import ordinary_workloads
import polars
import servers
from measure import SCRATCH, Run, agree, joindex, rows, run, side_by_side
from ordinary import RELEASE_0_2, command_of
from report import Results, target
from workloads import WORK

TABLES = {
    "players": "id bigint PRIMARY KEY, name text, country text, team bigint, score bigint",
    "teams": "id bigint PRIMARY KEY, title text",
}
MIDDLE = 5_000_000
MEMORY_LIMIT = 400_000_000
ROUNDS = 3


def _csv(table: str) -> Path:
    columns = [column.split()[0] for column in TABLES[table].split(", ")]
    frame = polars.read_parquet(ordinary_workloads.board().folder / f"{table}.parquet", columns=columns)
    frame.select(columns).write_csv(file := SCRATCH / f"{table}.csv", include_header=False)
    return file


def _build(location: object, *options: object) -> Run:
    query = ordinary_workloads.board().query
    return joindex("build", "board", "--replace", query, "--data", location, "--key", "id", *options)


def _check_middle(client: list[str]) -> None:
    query = f"SELECT p.id FROM players p ORDER BY score DESC, p.id LIMIT 1 OFFSET {MIDDLE}"
    agree(
        "the middle of board",
        rows("get", "board", MIDDLE)[0][0],
        int(subprocess.check_output([*client, query])),
    )


def _dump(client: list[str], query: str) -> Run:
    return run(["sh", "-c", '"$@" >/dev/null', "sh", *client, query])


@contextmanager
def board_in_postgres(*settings: str) -> Iterator[str]:
    """The URL of a server that has its tables."""
    with servers.postgres(settings=["shared_buffers=2GB", "max_wal_size=8GB", *settings]) as server:
        url = f"postgresql://postgres@127.0.0.1:{server.port}/postgres?sslmode=disable"
        for table, columns in TABLES.items():
            for statement in (
                f"CREATE TABLE {table} ({columns})",
                f"\\copy {table} FROM '{_csv(table)}' csv",
                f"VACUUM ANALYZE {table}",
            ):
                subprocess.run(["psql", url, "-qAtX", "-c", statement], check=True)
        yield url


def from_postgres() -> Results:
    with board_in_postgres() as url:
        psql, board = ["psql", url, "-qAtX", "-c"], ordinary_workloads.board()
        view = f"""BEGIN; CREATE MATERIALIZED VIEW board AS
                   SELECT row_number() OVER (ORDER BY {board.order}) AS position, {board.select} FROM {board.tables};
                   CREATE UNIQUE INDEX ON board (position); CREATE UNIQUE INDEX ON board (id); ROLLBACK"""
        ours, copy, materialized, limited = side_by_side(
            ROUNDS,
            partial(_build, url),
            partial(_dump, psql, "COPY players TO STDOUT (FORMAT binary)"),
            partial(_dump, psql, view),
            partial(_build, url, "--memory-limit", MEMORY_LIMIT),
        )
        _check_middle(psql)
    what = "build board from PostgreSQL"
    return {
        "targets": [
            target(what, ours.seconds, "a binary `COPY` of the players", copy.seconds, "s", "≤ 2"),
            target("the same", ours.seconds, "its materialized view", materialized.seconds, "s", "≤ 0.25"),
            target(
                "the same under a limit: peak memory",
                limited.peak_bytes,
                "the limit",
                MEMORY_LIMIT,
                "B",
                "≤ 1",
            ),
        ]
    }


def from_mariadb() -> Results:
    with servers.mariadb(["--innodb-buffer-pool-size=2G", "--innodb-log-file-size=1G"]) as server:
        client = [
            "mariadb",
            "--no-defaults",
            "-h127.0.0.1",
            f"-P{server.port}",
            "-uroot",
            "--skip-ssl",
            "--local-infile",
            "-BNq",
        ]
        subprocess.run([*client, "-e", "CREATE DATABASE game"], check=True)
        client += ["game", "-e"]
        for table, columns in TABLES.items():
            load = f"LOAD DATA LOCAL INFILE '{_csv(table)}' INTO TABLE {table} FIELDS TERMINATED BY ','"
            subprocess.run(
                [*client, f"CREATE TABLE {table} ({columns.replace('text', 'varchar(40)')}); {load}"],
                check=True,
            )
        url = f"mysql://root@127.0.0.1:{server.port}/game?ssl-mode=DISABLED"
        ours, dump = side_by_side(
            ROUNDS, partial(_build, url), partial(_dump, client, "SELECT * FROM players")
        )
        _check_middle(client)
    return {
        "targets": [
            target("build board from MariaDB", ours.seconds, "its client's dump", dump.seconds, "s", "≤ 2")
        ]
    }


def from_sqlite() -> Results:
    (file := SCRATCH / "game.db").unlink(missing_ok=True)
    with closing(sqlite3.connect(file)) as connection:
        for table, columns in TABLES.items():
            connection.execute(f"CREATE TABLE {table} ({columns.replace('bigint', 'integer')})")
    client = ["sqlite3", str(file)]
    for table in TABLES:
        subprocess.run([*client, f".import --csv '{_csv(table)}' {table}"], check=True)
    ours, dump = side_by_side(ROUNDS, partial(_build, file), partial(_dump, client, "SELECT * FROM players"))
    _check_middle(client)
    return {
        "targets": [
            target("build board from SQLite", ours.seconds, "its client's dump", dump.seconds, "s", "≤ 2")
        ]
    }


def _cold_build(commit: str) -> tuple[float, int]:
    """The processor's seconds, and the size of the command."""
    shutil.rmtree(WORK / f"source-{commit}", ignore_errors=True)
    before = os.times()
    command = command_of(commit)
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return seconds, command.stat().st_size


def compiling() -> Results:
    """What the drivers, with all else that is new, cost those who build the last commit."""
    (earlier, _), (seconds, size) = _cold_build(RELEASE_0_2), _cold_build("HEAD")
    return {
        "targets": [
            target(
                "a cold release build, in the processor's time", seconds, "joindex 0.2", earlier, "s", "≤ 1.3"
            ),
            target("size of the command", size, "the bound", 45e6, "B", "≤ 1"),
        ]
    }


SECTIONS = {section.__name__: section for section in (from_postgres, from_mariadb, from_sqlite, compiling)}
