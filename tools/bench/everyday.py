"""Everyday SQL beside the plain query that it adds to."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import workloads
from beyond_memory import memory
from measure import (
    ROUNDS,
    access,
    access_program,
    agree,
    build,
    info,
    joindex,
    peer,
    rows,
    side_by_side,
    sources,
)
from report import Results, amount, seconds, target
from serving import serving
from workloads import Workload


def expressions() -> Results:
    """An expression as a join key, and a deep page with no store."""
    flights, path = workloads.flights(), workloads.path()
    on_lower = replace(
        flights,
        name="flights-lower",
        select="lower(a.dest) AS dest, a.dep_delay AS first, b.dep_delay AS second",
        tables="flights a JOIN flights b ON lower(a.dest) = lower(b.dest)",
    )
    plain, computed = side_by_side(ROUNDS, partial(build, flights), partial(build, on_lower))
    agree("flights joined on lower(dest)", info(on_lower)["count"], info(flights)["count"])

    page = ["query", f"{path.query} LIMIT 10 OFFSET 5000000000", *sources(path)]
    built, queried = side_by_side(ROUNDS, partial(build, path), partial(joindex, *page))
    agree("a deep page of path", rows(*page), rows("get", path.name, "5000000000..5000000010"))
    return {
        "targets": [
            target(
                "build flights on `lower(dest)`", computed.seconds, "on `dest`", plain.seconds, "s", "≤ 1.3"
            ),
            target(
                "`query` of path, `LIMIT 10 OFFSET 5000000000`",
                queried.seconds,
                "building path",
                built.seconds,
                "s",
                "≤ 1.2",
            ),
        ]
    }


def _beside(
    ours: Workload, plain: Workload, against: str, count: int, bounds: dict[str, str]
) -> list[list[str]]:
    """Builds both with no join, and compares the measures that have a bound."""
    both = (ours, plain)
    builds = side_by_side(ROUNDS, *(partial(build, workload, "--max-rows", 0) for workload in both))
    agree(f"the count of {ours.name}", int(info(ours)["count"]), count)
    program = access_program()
    reads = bounds.keys() - {"build", "size"}
    lookups = [[access(program, workload, *reads) for workload in both] for _ in range(3)]
    figures = {
        "build": ("s", [run.seconds for run in builds]),
        "size": ("B", [float(Path(info(workload)["file"]).stat().st_size) for workload in both]),
    }
    for measure in reads:
        figures[measure] = ("s", [median(pair[side][measure] for pair in lookups) / 1e9 for side in (0, 1)])
    return [
        target(
            f"{ours.name}: {measure}",
            figures[measure][1][0],
            against,
            figures[measure][1][1],
            figures[measure][0],
            bound,
        )
        for measure, bound in bounds.items()
    ]


def pairs() -> Results:
    """Comparisons, blocking rules and non-edges."""
    near = dict.fromkeys(("build", "size", "get", "rank"), "≤ 1.5")
    targets = _beside(*workloads.ordered(), "no comparison", 1_361_239_847, near)
    targets += _beside(*workloads.window(), "no comparison", 729_441_340, near)
    bounds = {"build": "≤ 4", "get": "≤ 10", "range": "≤ 4"}
    targets += _beside(*workloads.blocking(), "first rule", 8_132_968_900, bounds)

    negatives = workloads.negatives()
    cross = replace(negatives, name="cross", tables="part, supplier")
    for workload in (negatives, cross):
        build(workload, "--max-rows", 0)
    agree("the count of negatives", int(info(negatives)["count"]), 1_999_200_000)
    sample = ["-n", 1_000_000, "--seed", 1, "--format", "csv"]
    ours, plain = side_by_side(
        ROUNDS, *(partial(joindex, "sample", w.name, *sample) for w in (negatives, cross))
    )
    targets.append(
        target("a million samples of negatives", ours.seconds, "cross join", plain.seconds, "s", "≤ 3")
    )

    sizes = (2_000_000, 200_000)
    large, small = side_by_side(
        3, *(partial(build, workloads.linkage(rows), "--max-rows", 0) for rows in sizes)
    )
    what = "two blocking rules over 2M rows"
    targets.append(target(f"{what}: build", large.seconds, "200k rows", small.seconds, "s", "≤ 12"))
    targets.append(target(f"{what}: memory", large.peak_bytes, "200k rows", small.peak_bytes, "B", "≤ 12"))
    return {"targets": targets}


def _counting(name: str, workload: Workload, written: str, by_hand: str) -> list[list[str]]:
    """Beside DuckDB with the aggregation pushed down by hand, and with the query as written."""
    query = ["query", written, *sources(workload), "--max-rows", 0]
    ours, pushed = side_by_side(
        ROUNDS, partial(joindex, *query), partial(peer, "duckdb_query", workload, by_hand)
    )
    agree(name, [[int(cell) for cell in row] for row in rows(*query)], pushed.result)
    plain = peer("duckdb_query", workload, written)
    ratio = f"{'' if plain.result else '< '}{ours.seconds / plain.seconds:.2f}"
    return [
        target(name, ours.seconds, "DuckDB, aggregated by hand", pushed.seconds, "s", "≤ 1.25"),
        ["the same", amount(ours.seconds, "s"), f"DuckDB, as written: {seconds(plain)}", ratio, "", ""],
    ]


def aggregates() -> Results:
    """Counts, groups and a median of all pairs."""
    flights, path = workloads.flights(), workloads.path()
    targets = _counting(
        "`count(*)` of flights",
        flights,
        f"SELECT count(*) FROM {flights.tables}",
        "SELECT sum(n * n) FROM (SELECT count(*) AS n FROM flights WHERE dest IS NOT NULL GROUP BY dest)",
    )
    targets += _counting(
        "`count(*)` of path",
        path,
        f"SELECT count(*) FROM {path.tables}",
        """WITH by_c AS (SELECT c, count(*) AS n FROM T GROUP BY c),
                by_b AS (SELECT b, sum(n) AS n FROM S JOIN by_c USING (c) GROUP BY b)
           SELECT sum(n) FROM R JOIN by_b USING (b)""",
    )
    targets += _counting(
        "`count(*), sum(d), max(d)` of path by `a`",
        path,
        f"SELECT a, count(*), sum(d), max(d) FROM {path.tables} GROUP BY a ORDER BY a",
        """WITH by_c AS (SELECT c, count(*) AS n, sum(d) AS s, max(d) AS m FROM T GROUP BY c),
                by_b AS (SELECT b, sum(n) AS n, sum(s) AS s, max(m) AS m FROM S JOIN by_c USING (c) GROUP BY b)
           SELECT a, sum(n), sum(s), max(m) FROM R JOIN by_b USING (b) GROUP BY a ORDER BY a""",
    )
    every = "SELECT median((a.distance + b.distance) / 2) FROM flights a, flights b"
    walsh, crossed = (
        ["query", sql, *sources(flights), "--max-rows", 0]
        for sql in (f"{every} WHERE a.rowid <= b.rowid", every)
    )
    agree("the median of the Walsh averages", rows(*walsh), [[919]])
    ours, plain = side_by_side(ROUNDS, partial(joindex, *walsh), partial(joindex, *crossed))
    what = "the median of `(a.distance + b.distance) / 2` of flights, where `a.rowid <= b.rowid`"
    targets.append(target(what, ours.seconds, "no comparison", plain.seconds, "s", "≤ 15"))
    return {"targets": targets}


SECTIONS: dict[str, Callable[[], Results]] = {
    section.__name__: section for section in (expressions, pairs, aggregates, memory, serving)
}
