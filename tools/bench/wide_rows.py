"""full, whose rows are wide: building it, random rows with and without the page cache, and exports."""

from functools import partial
from pathlib import Path

import workloads
from measure import COMMAND, SCRATCH, Run, agree, build, info, peer, run, side_by_side
from report import Results, amount, seconds, target
from workloads import Workload


def _export(file: Path, *words: object) -> Run:
    """The file is new each time. Replacing one would add the time that the system takes to remove it."""
    done = run([*words, "-o", file])
    file.unlink()
    return done


def _exports(workload: Workload, rows: int) -> list[list[str]]:
    targets = []
    for suffix in ("csv", "parquet"):
        words = [COMMAND, "--store", SCRATCH / "store", "get", workload.name, f"0..{rows}"]
        export = partial(_export, SCRATCH / f"export.{suffix}")
        one, every = side_by_side(3, partial(export, "taskset", "-c", 0, *words), partial(export, *words))
        what = f"{rows:,} rows of {workload.name} to .{suffix}, one core"
        targets.append(target(what, one.seconds, "two", every.seconds, "s", "≥ 1.7"))
    return targets


def wide_rows() -> Results:
    full = workloads.full()
    ours, duckdb = side_by_side(3, partial(build, full), partial(peer, "duckdb_materialize", full))
    lance, about = peer("lance_materialize", full), info(full)
    parquet_bytes = sum(file.stat().st_size for file in full.folder.glob("*.parquet"))

    def both(task: str, rows: int) -> list[Run]:
        return side_by_side(
            3, *(partial(peer, f"{name}_{task}", full, about["file"], rows) for name in ("joindex", "lance"))
        )

    cold_row, cold_rows = both("cold", 1), both("cold", 1000)
    row, batch = both("random_rows", 1), both("random_rows", 1000)
    agree("random rows of full", *(own.result for own in batch))
    targets = [
        target("build full", ours.seconds, "DuckDB", duckdb.seconds, "s", "≤ 0.3"),
        target("size of full", about["bytes"], "its Parquet files", parquet_bytes, "B", "≤ 1"),
        target("read for a row of full, nothing cached", cold_row[0].result, "the bound", 2e6, "B", "≤ 1"),
        target("read for 1,000 rows", cold_rows[0].result, "the file", about["bytes"], "B", "≤ 0.25"),
        *_exports(full, 2_000_000),
    ]
    return {
        "targets": targets,
        "lance": [
            ["full: build or materialize", seconds(ours), seconds(lance)],
            ["size", amount(about["bytes"], "B"), amount(lance.result or 0, "B")],
            ["one random row, as Python objects", *map(seconds, row)],
            ["1,000 random rows, as Arrow", *map(seconds, batch)],
            *(
                [what, *(f"{seconds(own)}, reading {amount(own.result, 'B')}" for own in runs)]
                for what, runs in {
                    "open and one row, nothing cached": cold_row,
                    "1,000 rows": cold_rows,
                }.items()
            ),
        ],
    }
