"""Board under pgbench, beside PostgreSQL's lookups in a numbered and indexed materialized view of it."""

import contextlib
import re
import subprocess
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import database_sources
import ordinary_workloads
import servers
from measure import COMMAND, SCRATCH, agree, build
from report import Results, target

ROWS = 10_000_000
SECONDS = 2
ROUNDS = 3
COLUMNS = "id, name, country, title, score, place"
# Each as it is asked of joindex and of PostgreSQL, which counts by looking up the last row that passes.
QUERIES = {
    "a page of 20": (
        f"SELECT {COLUMNS} FROM board ORDER BY score DESC, id LIMIT 20 OFFSET :row",
        f"SELECT {COLUMNS} FROM board WHERE position >= :row ORDER BY position LIMIT 20",
    ),
    "a count": (
        "SELECT count(*) FROM board WHERE score >= :score",
        "SELECT position + 1 FROM board WHERE score >= :score ORDER BY score, position DESC LIMIT 1",
    ),
    "a rank by key": ("SELECT place FROM board WHERE id = :row",) * 2,
}


def _ask(url: str, query: str) -> str:
    return subprocess.check_output(["psql", url, "-qAtX", "-c", query], text=True)


def _pgbench(url: str, query: str, mode: str, connections: int, seconds: int = SECONDS) -> float:
    """Seconds for each query, of all connections together. It fails if any query does."""
    script = f"\\set row random(0, {ROWS - 21})\n\\set score random(0, 999000)\n{query};"
    options = [
        "--no-vacuum",
        "--file=-",
        f"--protocol={mode}",
        f"--client={connections}",
        f"--time={seconds}",
    ]
    printed = subprocess.check_output(
        [servers.postgres_program("pgbench"), *options, url], input=script, text=True
    )
    return 1 / float(re.findall(r"tps = ([\d.]+)", printed)[0])


@contextlib.contextmanager
def _serving() -> Iterator[str]:
    words = [
        str(word) for word in (COMMAND, "--store", SCRATCH / "store", "serve", "--port", 0, "--sql-port", 0)
    ]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            assert process.stdout
            process.stdout.readline()
            yield process.stdout.readline().strip()
        finally:
            process.kill()


def under_pgbench() -> Results:
    board = ordinary_workloads.board(ROWS)
    board = replace(board, select=f"{board.select}, rank() OVER (ORDER BY score DESC) AS place")
    build(board, "--key", "id")
    targets = []
    with database_sources.board_in_postgres() as postgres, _serving() as joindex:
        numbered = f"SELECT row_number() OVER (ORDER BY {board.order}) - 1 AS position, {board.select} FROM {board.tables} ORDER BY 1"
        indexes = [
            f"CREATE UNIQUE INDEX ON board ({key})" for key in ("position", "id", "score, position DESC")
        ]
        for statement in (
            f"CREATE MATERIALIZED VIEW board AS {numbered}",
            *indexes,
            "VACUUM ANALYZE board",
            "CHECKPOINT",
        ):
            _ask(postgres, statement)
        for what, queries in QUERIES.items():
            sides = list(zip((joindex, postgres), queries, strict=True))
            agree(what, *(_ask(url, re.sub(":row|:score", "654321", query)) for url, query in sides))
            for url, query in sides:
                _pgbench(url, query, "prepared", 4, seconds=5 * SECONDS)
            for mode in ("prepared", "simple"):
                for connections in (1, 64):
                    rounds = [[_pgbench(*side, mode, connections) for side in sides] for _ in range(ROUNDS)]
                    ours, theirs = map(median, zip(*rounds, strict=True))
                    clients = "one connection" if connections == 1 else f"{connections} connections"
                    targets.append(
                        target(f"{what}, {mode}, {clients}", ours, "a lookup in the view", theirs, "s", "≤ 1")
                    )

        page = QUERIES["a page of 20"][0]
        middle, started = page.replace(":row", str(ROWS // 2)), time.perf_counter()
        rows = _ask(postgres, middle.replace("score DESC, id", "position"))
        theirs = time.perf_counter() - started
        agree("the middle page", _ask(joindex, middle), rows)
        ours = _pgbench(joindex, middle, "simple", 1)
        targets.append(target("the middle page", ours, "`OFFSET` in the view", theirs, "s", "≤ 0.001"))

        replacing = threading.Thread(target=lambda: [build(board, "--key", "id") for _ in range(2)])
        replacing.start()
        while replacing.is_alive():
            _pgbench(joindex, page, "prepared", 8, seconds=5 * SECONDS)
    return {"targets": targets}


SECTIONS = {section.__name__: section for section in (under_pgbench,)}
