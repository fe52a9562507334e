"""Board as a live index, beside the static one and beside Redis, and while it follows PostgreSQL."""

import re
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import database_sources
import joindex
import measure
import numpy
import ordinary_workloads
import polars
import psycopg
import servers
from measure import COMMAND, SCRATCH, access, access_program, agree, build, info, side_by_side
from report import Results, amount, target
from workloads import Workload

STORE = SCRATCH / "store"
ROWS = 10_000_000
LIVE = ["--key", "id", "--live", "--primary-key", "players=id", "--primary-key", "teams=id"]
POINTS = 100
ROWS_A_COMMIT = 10_000
COMPACTIONS = 2
FOLLOWED_ROWS_A_SECOND = 5_000
ROWS_A_TRANSACTION = 50


class Scoring:
    """Gives random players some points, and times only the commits."""

    def __init__(self, board: Workload) -> None:
        self.name, self.store = board.name, joindex.Store(STORE)
        self.players = polars.read_parquet(board.folder / "players.parquet").rechunk()
        self.scores = self.players["score"].to_numpy().copy()
        self.generator = numpy.random.default_rng(1)

    def commit(self, count: int) -> float:
        rows = self.generator.choice(len(self.scores), count, replace=False)
        self.scores[rows] += POINTS
        changed = self.players[rows].with_columns(score=self.scores[rows]).to_arrow()
        started = time.perf_counter()
        self.store.apply(self.name, upsert={"players": changed})
        return time.perf_counter() - started

    def check(self) -> None:
        position = len(self.scores) // 3
        ids = self.players["id"].to_numpy()
        agree(
            "a changed board",
            self.store[self.name][position][0],
            ids[numpy.lexsort((ids, -self.scores))[position]],
        )


def _bytes(board: Workload) -> int:
    file = Path(info(board)["file"])
    return sum(own.stat().st_size for own in file.parent.glob(f"{file.stem}.*"))


def _generation(name: str) -> str:
    return str(info(replace(ordinary_workloads.board(), name=name))["file"])


def _redis_seconds_a_change(scores: list[int]) -> float:
    with servers.redis() as server:
        address = ["-h", "127.0.0.1", "-p", str(server.port)]
        members = "".join(f"ZADD board {score} {member:012}\r\n" for member, score in enumerate(scores))
        subprocess.run(
            ["redis-cli", *address, "--pipe"], input=members, text=True, capture_output=True, check=True
        )
        load = ["-q", "-c", "1", "-P", "1000", "-n", "2000000", "-r", str(len(scores))]
        increment = ["ZINCRBY", "board", str(POINTS), "__rand_int__"]
        printed = subprocess.check_output(["redis-benchmark", *address, *load, *increment], text=True)
    return 1 / float(re.findall(r"([\d.]+) requests per second", printed)[-1])


def _sustained_seconds_a_change(scoring: Scoring) -> float:
    """Until the index has been compacted so often. Any pause between the commits counts too."""
    files, commits, started = {_generation(scoring.name)}, 0, time.perf_counter()
    while len(files) <= COMPACTIONS:
        scoring.commit(ROWS_A_COMMIT)
        commits += 1
        if not any(Path(file).exists() for file in files):
            files.add(_generation(scoring.name))
    return (time.perf_counter() - started) / (commits * ROWS_A_COMMIT)


def live_commits() -> Results:
    static = ordinary_workloads.board()
    live, small = replace(static, name="live"), replace(ordinary_workloads.board(ROWS // 10), name="small")
    plain_build, live_build = side_by_side(
        measure.ROUNDS, partial(build, static, "--key", "id"), partial(build, live, *LIVE)
    )
    build(small, *LIVE)
    rows = [
        target("build board with `--live`", live_build.seconds, "without", plain_build.seconds, "s", "≤ 1.5"),
        target("its size", _bytes(live), "without", _bytes(static), "B", "≤ 2"),
    ]

    scoring, small_scoring = Scoring(live), Scoring(small)
    commits = [(scoring.commit(1), small_scoring.commit(1)) for _ in range(500)]
    one, one_of_small = map(median, zip(*commits, strict=True))
    rows += [
        target("300 durable commits of one row", 300 * one, "a build", plain_build.seconds, "s", "≤ 1"),
        target("one of them", one, "with a tenth of the rows", one_of_small, "s", "≤ 1.5"),
    ]

    for _ in range(ROWS // 100 // ROWS_A_COMMIT):
        scoring.commit(ROWS_A_COMMIT)
    program, reads = access_program(), {"get": "`get`", "rank": "`rank`", "page": "a page of 20"}
    ours, theirs = (access(program, board, *reads) for board in (live, static))
    for read, what in reads.items():
        what += ", with 1% of the rows changed"
        rows.append(target(what, ours[read] / 1e9, "the static index", theirs[read] / 1e9, "s", "≤ 2"))

    sustained = _sustained_seconds_a_change(scoring)
    scoring.check()
    redis = _redis_seconds_a_change(scoring.scores.tolist())
    what = "a change in commits of 10,000, through compactions"
    return {"targets": [*rows, target(what, sustained, "Redis's pipelined `ZINCRBY`", redis, "s", "≤ 2")]}


@contextmanager
def _follower() -> Iterator[None]:
    words = [str(COMMAND), "--store", str(STORE), "follow", "live"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("each commit" in line for line in process.stderr or ()), "it does not follow"
            yield
        finally:
            process.kill()


def _write(url: str, committed: list[float], stop: threading.Event) -> None:
    """Player 0 has the number of the last transaction as its score."""
    generator = numpy.random.default_rng(1)
    update = (
        f"UPDATE players SET score = CASE id WHEN 0 THEN %s ELSE score + {POINTS} END WHERE id = ANY (%s)"
    )
    with psycopg.connect(url, autocommit=True) as connection:
        started = time.perf_counter()
        while not stop.is_set():
            ids = [0, *generator.integers(1, ROWS, ROWS_A_TRANSACTION - 1).tolist()]
            connection.execute(update, [-1 - len(committed), ids])
            committed.append(now := time.perf_counter())
            time.sleep(max(0, started + len(committed) * ROWS_A_TRANSACTION / FOLLOWED_ROWS_A_SECOND - now))


def live_following() -> Results:
    """From when each commit returns until a reader in another process sees it, for as long as it takes to be compacted."""
    store, stop = joindex.Store(STORE), threading.Event()
    committed: list[float] = []
    seen: list[float] = []
    with database_sources.board_in_postgres("wal_level=logical") as url:
        subprocess.run(["psql", url, "-qc", "CREATE PUBLICATION board FOR TABLE players, teams"], check=True)
        measure.joindex("build", "live", "--replace", ordinary_workloads.board().query, "--data", url, *LIVE)
        with _follower():
            first_file, compacted = Path(_generation("live")), None
            (writer := threading.Thread(target=_write, args=(url, committed, stop))).start()
            while writer.is_alive() or len(seen) < len(committed):
                [(score,)] = store.sql("SELECT score FROM live WHERE id = 0")
                seen += [time.perf_counter()] * (-score - len(seen))
                if compacted is None and not first_file.exists():
                    (compacted := threading.Timer(5, stop.set)).start()
                time.sleep(0.002)
    delays = numpy.array(seen) - committed
    rate = len(committed) * ROWS_A_TRANSACTION / (committed[-1] - committed[0])
    what = f"from PostgreSQL's commit to a reader, at {rate:,.0f} rows a second for {committed[-1] - committed[0]:.0f} s"
    others = f" (the median is {amount(numpy.median(delays), 's')}, the longest {amount(delays.max(), 's')})"
    slow = float(numpy.quantile(delays, 0.99))
    return {"targets": [target(f"{what}: the 99th percentile{others}", slow, "the bound", 0.25, "s", "≤ 1")]}


SECTIONS = {section.__name__: section for section in (live_commits, live_following)}
