"""Ranks that are computed on reading, beside an index without them, and windows beside DuckDB."""

from dataclasses import replace
from functools import partial

import duckdb
import ordinary_workloads
import workloads
from measure import SCRATCH, access, access_program, agree, build, joindex, peer, side_by_side
from report import Results, target
from workloads import Workload

READS = {"get": "one `get`", "take_batch": "batched `get`", "range": "a range", "rank": "one `rank`"}


def _with_rank(workload: Workload, window: str) -> Workload:
    return replace(
        workload, name=f"ranked-{workload.name}", select=f"{workload.select}, rank() OVER ({window}) AS place"
    )


def ranks() -> Results:
    program, targets = access_program(), []
    for plain, window in (
        (ordinary_workloads.board(), "ORDER BY score DESC"),
        (workloads.path(), "PARTITION BY a ORDER BY b"),
    ):
        ranked = _with_rank(plain, window)
        ours, theirs = side_by_side(7, partial(build, ranked), partial(build, plain))
        targets.append(
            target(f"build {plain.name} with a rank", ours.seconds, "without", theirs.seconds, "s", "≤ 1.1")
        )
        times, without = (access(program, own, *READS) for own in (ranked, plain))
        targets += [
            target(
                f"{name} on {plain.name} with a rank",
                times[read] / 1e9,
                "without",
                without[read] / 1e9,
                "s",
                "≤ 2",
            )
            for read, name in READS.items()
        ]
    return {"targets": targets}


def _digest(file: str) -> list[tuple[object, ...]]:
    """The count, and a sum of hashes of the rows. Numbers have nine digits."""
    rows = duckdb.read_parquet(str(SCRATCH / file))
    cells = (
        f'coalesce(printf(\'%.9g\', TRY_CAST("{own}" AS DOUBLE)), "{own}"::VARCHAR)' for own in rows.columns
    )
    return rows.aggregate(f"count(*), sum(hash({', '.join(cells)}))").fetchall()


def windows() -> Results:
    targets = []
    for query in ordinary_workloads.windows():
        ours, theirs = side_by_side(
            5,
            partial(joindex, "query", query.sql, "--data", query.folder, "-o", SCRATCH / "answers.parquet"),
            partial(peer, "duckdb_export", Workload(query.name, "", "", "", query.folder), query.sql),
        )
        agree(query.name, _digest("answers.parquet"), _digest("duckdb.parquet"))
        targets.append(target(query.name, ours.seconds, "DuckDB", theirs.seconds, "s", "≤ 1.5"))
    return {"targets": targets}


SECTIONS = {section.__name__: section for section in (ranks, windows)}
