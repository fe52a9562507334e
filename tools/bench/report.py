"""The tables of results.md, and the headlines, peers and plot of docs/performance.md."""

import platform
import re
from importlib.metadata import version
from os import cpu_count
from pathlib import Path
from sqlite3 import sqlite_version
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from measure import TIME_LIMIT, Run
from workloads import ROOT

Results = dict[str, Any]
"""By section: its `targets`, its other `figures`, and its `curves`."""

RESULTS = Path(__file__).with_name("results.md")
MANUAL = ROOT / "docs" / "performance.md"
HEADLINES = [
    "build path from CSV",
    "build tpch from Parquet",
    "build full",
    "size of path",
    "size of full",
    "one `get` on path",
    "one `rank` on path",
    "batched `get` on path, in Arrow",
    "Python's `take` of a million on path",
    "all of tpch to CSV",
    "`select` the median of sum",
]
TARGET_COLUMNS = ["what", "joindex", "against", "ratio", "target", "met"]


def amount(number: float, unit: str) -> str:
    """Three digits, under a fitting prefix."""
    steps = {
        "s": [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")],
        "B": [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")],
    }
    fitting = steps.get(unit, [(1, unit)])
    size, name = next((step for step in fitting if number >= 0.9995 * step[0]), fitting[-1])
    return f"{number / size:.3g} {name}"


def seconds(run: Run) -> str:
    if run.result is not None:
        return amount(run.seconds, "s")
    return (
        f"stopped after {TIME_LIMIT} s"
        if run.seconds >= TIME_LIMIT
        else f"out of room after {run.seconds:.0f} s"
    )


def target(what: str, ours: float, against: str, theirs: float, unit: str, bound: str) -> list[str]:
    ratio, limit = ours / theirs, float(bound[2:])
    is_met = ratio <= limit if bound.startswith("≤") else ratio >= limit
    row = [
        what,
        amount(ours, unit),
        f"{against}: {amount(theirs, unit)}",
        f"{ratio:.2f}",
        bound,
        "yes" if is_met else "**no**",
    ]
    print(" | ".join(row), flush=True)
    return row


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    peers = f"DuckDB {version('duckdb')}, Polars {version('polars')}, SQLite {sqlite_version}"
    return f"Measured on {cpu_count()} cores of {model[1] if model else platform.machine()}, under {platform.system()}, with {peers}."


def _plot(curves: dict[str, dict[str, list[list[float]]]]) -> None:
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "joindex"})
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    labels = {
        "join": ("From CSV to the middle answer (3 × 200,000 rows in)", "answers of the join", "seconds"),
        "latency": ("One random lookup in path", "input rows", "nanoseconds"),
    }
    for axes, (name, (title, across, up)) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for label, points in curves[name].items():
            is_stopped = label.startswith("stopped")
            axes.loglog(*zip(*points, strict=True), "kx" if is_stopped else "o-", label=label)
        axes.set(title=title, xlabel=across, ylabel=up)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
    figure.savefig(MANUAL.with_suffix(".svg"), metadata={"Date": None, "Creator": None})


def write(results: Results) -> None:
    def gathered(kind: str) -> list[Any]:
        return [row for section in results.values() for row in section.get(kind, [])]

    _plot(dict(gathered("curves")))
    targets = gathered("targets")
    headlines = [next(row for row in targets if row[0] == what) for what in HEADLINES]
    ratios = [[what, ratio, against.rsplit(":", 1)[0]] for what, _, against, ratio, *_ in headlines]
    start = "<!-- tools/bench/run writes from here -->"
    _rewrite(
        MANUAL,
        start,
        [
            _machine(),
            "![Time against join size, and latency against input size](performance.svg)",
            _table(["what", "ratio", "against"], ratios),
            "## Beside the peers",
            _table(["what", "joindex", "DuckDB", "Polars", "SQLite"], gathered("peers")),
            _table(["what", "joindex", f"Lance {version('pylance')}"], gathered("lance")),
        ],
    )
    figures = _table(["what", "result"], gathered("figures"))
    _rewrite(RESULTS, start, [_machine(), _table(TARGET_COLUMNS, targets), figures])


def write_targets(table: str, results: Results) -> None:
    targets = [row for section in results.values() for row in section["targets"]]
    _rewrite(
        RESULTS,
        f"<!-- tools/bench/run writes {table} from here -->",
        [_machine(), _table(TARGET_COLUMNS, targets)],
    )


def _rewrite(page: Path, start: str, parts: list[str]) -> None:
    end = "<!-- to here -->"
    before, rest = page.read_text().split(start)
    page.write_text("\n\n".join([before + start, *parts, end + rest.split(end, 1)[1]]))
