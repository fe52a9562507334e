"""joindex beside DuckDB on ordinary queries, where nothing explodes, and the build of a large board."""

import subprocess
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import ordinary_workloads
from measure import SCRATCH, Run, agree, build, joindex, peer, rows, run, side_by_side, sources
from ordinary_workloads import Query
from report import Results, target
from workloads import ROOT, WORK, Workload

RELEASE_0_2 = "d058289"


def _comparable(answers: list[list[Any]]) -> list[list[str]]:
    """Numbers have nine digits, and the rows are sorted, for ties may come in any order."""

    def cell(value: Any) -> str:
        try:
            return f"{float(value):.9g}"
        except (TypeError, ValueError):
            return str(value)

    return sorted([cell(value) for value in row] for row in answers)


def _race(query: Query) -> list[Run]:
    words = ["query", query.sql, "--data", query.folder]
    tables = Workload(query.name, "", "", "", query.folder)
    ours, theirs = side_by_side(
        5,
        partial(joindex, *words, "-o", SCRATCH / "answers.parquet"),
        partial(peer, "duckdb_query", tables, query.by_hand or query.sql),
    )
    agree(query.name, _comparable(rows(*words)), _comparable(theirs.result))
    return [ours, theirs]


def tpch_queries() -> Results:
    races = {query.name: _race(query) for query in ordinary_workloads.tpch_queries()}
    targets = []
    for name, (ours, theirs) in races.items():
        targets.append(target(name, ours.seconds, "DuckDB", theirs.seconds, "s", "≤ 3"))
        targets.append(
            target(f"{name}: peak memory", ours.peak_bytes, "DuckDB", theirs.peak_bytes, "B", "≤ 2")
        )
    mean, of_duckdb = (geometric_mean(race[side].seconds for race in races.values()) for side in (0, 1))
    return {"targets": [target("TPC-H, geometric mean", mean, "DuckDB", of_duckdb, "s", "≤ 1.5"), *targets]}


def reported_queries() -> Results:
    targets = []
    for query in ordinary_workloads.reported():
        ours, theirs = _race(query)
        targets.append(target(query.name, ours.seconds, "DuckDB", theirs.seconds, "s", "≤ 1.5"))
    ours, theirs = _race(linkage := ordinary_workloads.linkage())
    targets.append(target(linkage.name, ours.seconds, "DuckDB, one join a rule", theirs.seconds, "s", "≤ 1"))
    return {"targets": targets}


def command_of(commit: str) -> Path:
    folder = WORK / f"source-{commit}"
    folder.mkdir(exist_ok=True)
    if not (folder / "Cargo.toml").exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    subprocess.run(
        ["cargo", "build", "--release", "--locked", "--target-dir", "target"], cwd=folder, check=True
    )
    return folder / "target" / "release" / "joindex"


def board() -> Results:
    workload = ordinary_workloads.board()
    # It refuses a store that has a live index.
    earlier = [command_of(RELEASE_0_2), "--store", SCRATCH / "store-0.2", "build", workload.name, "--replace"]
    ours, theirs = side_by_side(
        5,
        partial(build, workload, "--key", "id"),
        partial(run, [*earlier, workload.query, *sources(workload), "--key", "id"]),
    )
    return {
        "targets": [
            target("build board", ours.seconds, "joindex 0.2", theirs.seconds, "s", "≤ 0.5"),
            target(
                "build board: peak memory", ours.peak_bytes, "joindex 0.2", theirs.peak_bytes, "B", "≤ 0.5"
            ),
        ]
    }


SECTIONS = {section.__name__: section for section in (tpch_queries, reported_queries, board)}
