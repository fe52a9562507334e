"""Runs joindex beside its peers, checks that their answers agree, and writes the figures."""

import argparse
import filecmp
import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import analytics
import blocking_rules
import compact_values
import database_sources
import everyday
import index_tables
import large_replies
import live_indexes
import ordinary
import report
import samples
import workloads
from measure import (
    ROUNDS,
    SCRATCH,
    TIME_LIMIT,
    Run,
    access,
    access_program,
    agree,
    build,
    evict_store,
    info,
    joindex,
    lines_a_rank,
    peer,
    process_seconds,
    rows,
    side_by_side,
    sources,
)
from report import Results, amount, seconds, target
from wide_rows import wide_rows
from workloads import Workload

import wire

program = cache(access_program)


def materialized() -> Results:
    """tpch, whose join does not grow, so that every peer can hold it."""
    tpch = workloads.tpch()
    numbered = (
        f"SELECT row_number() OVER (ORDER BY {tpch.order}) AS position, * FROM ({tpch.join}) ORDER BY 1"
    )
    ours, duckdb, with_numbers, polars = side_by_side(
        ROUNDS,
        partial(build, tpch),
        partial(peer, "duckdb_materialize", tpch),
        partial(peer, "duckdb_numbered", tpch, numbered),
        partial(peer, "polars_materialize", tpch),
    )
    sqlite, about = peer("sqlite_materialize", tpch), info(tpch)
    positions = [(int(about["count"]) - 1) * step // 50 for step in range(51)]
    lookups = [
        peer(f"{name}_lookup", tpch, about["file"] if name == "joindex" else None, positions)
        for name in ("joindex", "duckdb", "polars", "sqlite")
    ]
    for lookup in lookups:
        agree("rows of tpch", rows("get", tpch.name, *positions), lookup.result)
    to_csv, copy = side_by_side(
        ROUNDS,
        partial(joindex, "get", tpch.name, "0..", "-o", SCRATCH / "joindex.csv"),
        partial(peer, "duckdb_copy", tpch),
    )
    agree(
        "all of tpch as CSV",
        True,
        filecmp.cmp(SCRATCH / "joindex.csv", SCRATCH / "duckdb.csv", shallow=False),
    )
    sizes = [
        amount(about["bytes"], "B"),
        amount(duckdb.result, "B"),
        f"{amount(polars.result, 'B')} in memory",
        amount(sqlite.result or 0, "B"),
    ]
    return {
        "targets": [
            *(
                row
                for name, theirs, memory in (
                    ("DuckDB", duckdb, "≤ 0.6"),
                    ("DuckDB, numbering the rows", with_numbers, "≤ 0.5"),
                )
                for row in (
                    target("build tpch from Parquet", ours.seconds, name, theirs.seconds, "s", "≤ 0.5"),
                    target("peak memory for that", ours.peak_bytes, name, theirs.peak_bytes, "B", memory),
                )
            ),
            target(
                "size of tpch, with all that `rank` needs",
                about["bytes"],
                "DuckDB's file",
                duckdb.result,
                "B",
                "≤ 1",
            ),
            target("all of tpch to CSV", to_csv.seconds, "DuckDB's `COPY`", copy.seconds, "s", "≤ 1"),
        ],
        "peers": [
            [
                "tpch: build or materialize",
                *map(seconds, (ours, duckdb, polars)),
                f"{seconds(sqlite)} to insert sorted rows",
            ],
            [
                "tpch: peak memory for that",
                *(amount(run.peak_bytes, "B") for run in (ours, duckdb, polars)),
                "",
            ],
            ["tpch: size", *sizes],
            ["tpch: one row by position, from Python", *map(seconds, lookups)],
        ],
    }


def check_leading_value(workload: Workload, key: str, value: object) -> None:
    """Answers spread over one value of the first key, their number, and their ranks."""
    start, end = map(int, joindex("range", workload.name, "--equal", value).result.split(".."))
    step = (end - start) // 200 + 1
    numbered = f"SELECT *, row_number() OVER (ORDER BY {workload.order}) - 1 AS k, rank() OVER (ORDER BY {workload.order}) - 1 AS r, count(*) OVER () FROM ({workload.join} WHERE {key} = '{value}')"
    theirs = peer("duckdb_query", workload, f"FROM ({numbered}) WHERE k % {step} = 0 ORDER BY k").result
    joindex("get", workload.name, *range(start, end, step), "-o", SCRATCH / "rows.csv")
    ranks = joindex("rank", workload.name, "--rows", SCRATCH / "rows.csv").result.split()
    ours = zip(
        rows("get", workload.name, *range(start, end, step)), range(0, end - start, step), ranks, strict=True
    )
    agree(workload.name, [[*row, k, int(rank) - start, end - start] for row, k, rank in ours], theirs)


def middle(workload: Workload, position: int, engine: str) -> Run:
    return peer(f"{engine}_query", workload, f"{workload.query} LIMIT 1 OFFSET {position}")


def large_joins() -> Results:
    """Joins that are too large to materialize."""
    path, flights, triangles = workloads.path(), workloads.flights(), workloads.triangles()
    built, loaded = side_by_side(ROUNDS, partial(build, path), partial(peer, "duckdb_load", path))
    for value in (0, 1234, 5000, 9999):
        check_leading_value(path, "a", value)
    half = int(info(path)["count"]) // 2
    peers = [
        [
            "path: from CSV to the middle answer",
            amount(built.seconds + joindex("get", path.name, half).seconds, "s"),
            *(seconds(middle(path, half, engine)) for engine in ("duckdb", "polars")),
            "",
        ]
    ]
    counting = partial(peer, "duckdb_query", triangles, f"SELECT count(*) FROM {triangles.tables}")
    ours, counted = side_by_side(1, partial(build, triangles), counting)
    count = int(info(triangles)["count"])
    agree("the count of triangles", [[count]], counted.result or [[count]])
    peers.append([f"triangles: from CSV to the count of {count:,}", seconds(ours), seconds(counted), "", ""])
    build(flights)
    for airport in ("ABQ", "HNL", "OMA", "XNA"):
        check_leading_value(flights, "dest", airport)

    csv_bytes = sum(file.stat().st_size for file in path.folder.glob("*.csv"))
    few, many = (
        joindex("get", path.name, f"0..{size}", "--format", "csv", "-o", SCRATCH / "out")
        for size in (10**6, 10**8)
    )
    (SCRATCH / "out").unlink()
    return {
        "targets": [
            target(
                "build path from CSV", built.seconds, "DuckDB loading the files", loaded.seconds, "s", "≤ 1.5"
            ),
            target("size of path", info(path)["bytes"], "its CSV files", csv_bytes, "B", "≤ 1"),
        ],
        "peers": peers,
        "figures": [
            ["peak memory building path", amount(built.peak_bytes, "B")],
            [
                "peak memory writing 1 and 100 million answers of path, mapped pages included",
                f"{amount(few.peak_bytes, 'B')} and {amount(many.peak_bytes, 'B')}",
            ],
        ],
    }


def select_median(workload: Workload, query: str) -> Run:
    return joindex("select", query, "--quantile", "0.5", "--format", "json", *sources(workload))


def without_an_index() -> Results:
    """`select`, `top` and a refusal."""
    path, total = workloads.path(), workloads.two_step_sum()
    hard = replace(path, name="hard", order="a, d, b, c")
    top = partial(joindex, "top", "-n", 1000, f"{path.join} ORDER BY a + b + c + d", *sources(path))
    built, *others = side_by_side(
        ROUNDS,
        partial(build, path),
        partial(select_median, path, hard.query),
        partial(build, hard, status=3),
        top,
    )
    ours, theirs = side_by_side(
        5,
        partial(select_median, total, total.query),
        partial(peer, "duckdb_query", total, f"SELECT quantile_disc(total, 0.5) FROM ({total.join})"),
    )
    agree("the median sum", [[json.loads(ours.result)[0]["total"]]], theirs.result)
    names = [
        "`select` the median of path by a, d, b, c",
        "refuse to build that order",
        "`top -n 1000` of path by a + b + c + d",
    ]
    return {
        "targets": [
            target(
                "`select` the median of sum",
                ours.seconds,
                "DuckDB's `quantile_disc`",
                theirs.seconds,
                "s",
                "≤ 0.2",
            ),
            *(
                target(name, run.seconds, "building path", built.seconds, "s", "≤ 3")
                for name, run in zip(names, others, strict=True)
            ),
        ]
    }


def reading() -> Results:
    """The library beside a flat array, Python beside the library, and whole processes."""
    targets, figures = [], []
    for name, workload in {"tpch": workloads.tpch(), "path": workloads.path()}.items():
        build(workload)
        times = {measure: nanoseconds / 1e9 for measure, nanoseconds in access(program(), workload).items()}
        python = peer("joindex_batches", workload, info(workload)["file"]).result
        targets += [
            *(
                target(
                    f"one `{call}` on {name}",
                    times[call],
                    "a dependent read",
                    times["flat_dependent"],
                    "s",
                    "≤ 3",
                )
                for call in ("get", "rank")
            ),
            *(
                target(
                    f"batched `{call}` on {name}, in Arrow",
                    times[measure],
                    "an overlapped read",
                    times["flat_overlapped"],
                    "s",
                    bound,
                )
                for call, measure, bound in (("get", "take_batch", "≤ 4"), ("rank", "rank_arrow", "≤ 7"))
            ),
            target(
                f"`get` on {name}, one thread",
                times["get"],
                "two threads",
                times["get_two_threads"],
                "s",
                "≥ 1.7",
            ),
            target(
                f"a range of {name} into Arrow, a row",
                times["range"],
                "copying its bytes",
                times["copy"],
                "s",
                "≤ 5",
            ),
            target(
                f"Python's `take` on {name}, a row",
                python["take"] / 1e6,
                "Rust's",
                times["take"],
                "s",
                "≤ 1.5",
            ),
            *(
                target(
                    f"Python's `{call}` of a million on {name}",
                    python[call],
                    "NumPy's `take`",
                    python["numpy"],
                    "s",
                    bound,
                )
                for call, bound in {"take": "≤ 1.5", "rank_array": "≤ 2"}.items()
            ),
        ]
    wide, skewed = workloads.wide(), workloads.path(values=1_000_000, skew=4)
    for name, workload in {"wide": wide, "skewed": skewed}.items():
        [built], about, times = (
            side_by_side(3, partial(build, workload)),
            info(workload),
            access(program(), workload),
        )
        latencies = ", ".join(
            f"`{call}` {amount(times[call] / 1e9, 's')}"
            for call in ("get", "rank", "get_batch", "rank_batch")
        )
        figures.append(
            [
                f"{name}: {int(about['count']):,} answers of {len(about['columns'])} columns",
                f"build {seconds(built)}, {amount(about['bytes'], 'B')}; {latencies}",
            ]
        )
    duckdb = peer("duckdb_materialize", wide)
    figures.append(["wide, materialized by DuckDB", f"{seconds(duckdb)}, {amount(duckdb.result, 'B')}"])
    return {"targets": targets, "figures": figures}


def tenfold() -> Results:
    """Ten times the input."""
    targets, figures = [], []
    for name, small, large in (
        ("path", workloads.path(), workloads.path(10**7)),
        ("tpch", workloads.tpch(), workloads.tpch(10)),
    ):
        once, ten = side_by_side(5, partial(build, small), partial(build, large))
        targets += [
            target(f"build {name} × 10", ten.seconds, "× 1", once.seconds, "s", "≤ 12"),
            target(f"peak memory of {name} × 10", ten.peak_bytes, "× 1", once.peak_bytes, "B", "≤ 12"),
        ]
        if (few := lines_a_rank(program(), small)) and (many := lines_a_rank(program(), large)):
            targets.append(target(f"cache lines a `rank` on {name} × 10", many, "× 1", few, "lines", "≤ 1"))
    selections = {
        "sum": [workloads.two_step_sum(size) for size in (10**6, 10**7)],
        "path by a, d, b, c": [replace(workloads.path(size), order="a, d, b, c") for size in (10**6, 10**7)],
    }
    for name, sizes in selections.items():
        once, ten = side_by_side(3, *(partial(select_median, workload, workload.query) for workload in sizes))
        targets.append(
            target(f"`select` the median of {name} × 10", ten.seconds, "× 1", once.seconds, "s", "≤ 15")
        )

    gets = [
        ["--store", SCRATCH / "store", "get", workload.name, 4_000_000]
        for workload in (workloads.tpch(), workloads.tpch(10))
    ]
    version, *whole = process_seconds(["--version"], *gets)
    targets += [
        target(f"a whole `joindex get` on tpch × {scale}", took, "`joindex --version`", version, "s", "≤ 1.5")
        for scale, took in zip((1, 10), whole, strict=True)
    ]

    def cold() -> Run:
        evict_store()
        return joindex(*gets[1][2:])

    figures.append(
        [
            "a whole `joindex get` on tpch × 10, with none of the store in the page cache",
            seconds(side_by_side(ROUNDS, cold)[0]),
        ]
    )
    return {"targets": targets, "figures": figures}


def curves() -> Results:
    """The points of the plot."""
    join: dict[str, list[list[float]]] = {"joindex": [], "DuckDB": [], "Polars": []}
    stopped: dict[str, list[float]] = {}
    for values in (200_000, 60_000, 20_000, 6_000, 2_000):
        path = workloads.path(200_000, values)
        [built], count = side_by_side(3, partial(build, path)), int(info(path)["count"])
        join["joindex"].append([count, built.seconds + joindex("get", path.name, count // 2).seconds])
        for name in sorted({"DuckDB", "Polars"} - stopped.keys()):
            theirs = middle(path, count // 2, name.lower())
            if theirs.result is None:
                stopped[name] = [count, theirs.seconds]
            else:
                agree("the middle answer", rows("get", path.name, count // 2), theirs.result)
                join[name].append([count, theirs.seconds])
    join |= {f"stopped: out of memory, or after {TIME_LIMIT} s": list(stopped.values())} if stopped else {}

    names = {
        "get": "get",
        "rank": "rank",
        "get_batch": "get, batched",
        "flat_dependent": "a read of a flat 120 MB array",
    }
    latency: dict[str, list[list[float]]] = {name: [] for name in names.values()}
    for size in (10**4, 10**5, 10**6, 10**7):
        build(workloads.path(size))
        times = access(program(), workloads.path(size))
        for measure, name in names.items():
            latency[name].append([3 * size, times[measure]])
    return {"curves": [["join", join], ["latency", latency]]}


SECTIONS: dict[str, Callable[[], Results]] = {
    section.__name__: section
    for section in (materialized, large_joins, reading, wide_rows, without_an_index, tenfold, curves)
}


def main() -> None:
    sections = SECTIONS | everyday.SECTIONS | ordinary.SECTIONS | analytics.SECTIONS | index_tables.SECTIONS
    sections |= database_sources.SECTIONS | wire.SECTIONS | live_indexes.SECTIONS | samples.SECTIONS
    sections |= compact_values.SECTIONS | blocking_rules.SECTIONS | large_replies.SECTIONS
    parser = argparse.ArgumentParser(prog="tools/bench/run", description=__doc__)
    parser.add_argument(
        "--only",
        action="append",
        choices=sections,
        help="run this section, and keep the last results of the others",
    )
    saved = workloads.WORK / "results.json"
    only = parser.parse_args().only
    SCRATCH.mkdir(parents=True, exist_ok=True)
    results = json.loads(saved.read_text()) if only and saved.exists() else {}
    for name in only or sections:
        results[name] = sections[name]()
        saved.write_text(json.dumps(results))
    tables: list[tuple[dict[str, Callable[[], Results]], Callable[[Results], None]]] = [
        (SECTIONS, report.write),
        (everyday.SECTIONS, partial(report.write_targets, "everyday SQL")),
        (ordinary.SECTIONS, partial(report.write_targets, "ordinary queries")),
        (analytics.SECTIONS, partial(report.write_targets, "ranks and windows")),
        (index_tables.SECTIONS, partial(report.write_targets, "SQL on an index")),
        (database_sources.SECTIONS, partial(report.write_targets, "databases")),
        (wire.SECTIONS, partial(report.write_targets, "the wire")),
        (live_indexes.SECTIONS, partial(report.write_targets, "live indexes")),
        (samples.SECTIONS, partial(report.write_targets, "samples")),
        (compact_values.SECTIONS, partial(report.write_targets, "compact values")),
        (blocking_rules.SECTIONS, partial(report.write_targets, "rules")),
        (large_replies.SECTIONS, partial(report.write_targets, "large replies")),
    ]
    for own, write in tables:
        if results.keys() >= own.keys():
            write({name: results[name] for name in own})


if __name__ == "__main__":
    main()
