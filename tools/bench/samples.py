"""Weighted draws beside uniform ones, and negatives by popularity beside rejection sampling in NumPy."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import median

import joindex
import measure
import numpy
import polars
import workloads
from measure import SCRATCH, agree, build, info
from numpy.typing import NDArray
from report import Results, amount, target
from workloads import WORK, Workload

Integers = NDArray[numpy.int64]

STORE = SCRATCH / "store"
DRAWS = 1_000_000
USERS = 1_000_000
NEGATIVES = 5
UNSEEN = "users u, items i WHERE NOT EXISTS (FROM seen WHERE seen.who = u.id AND seen.item = i.id)"


def _medians(*works: Callable[[], object]) -> list[float]:
    def seconds(work: Callable[[], object]) -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return [
        median(own)
        for own in zip(*([seconds(work) for work in works] for _ in range(measure.ROUNDS)), strict=True)
    ]


def weighted_draws() -> Results:
    plain, store, rows = workloads.path(), joindex.Store(STORE), []
    build(plain)
    weights = {
        "integers from two tables": "(a % 10) * (d % 10)",
        "floats from two tables": "sqrt(a) * sqrt(d)",
    }
    for kind, weight in weights.items():
        weighted = replace(plain, name="weighted")
        build(weighted, "--weight", weight)
        draws = (
            partial(store[weighted.name].sample, DRAWS, 1, weighted=True),
            partial(store[plain.name].sample, DRAWS, 1),
        )
        ours, uniform = (seconds / DRAWS for seconds in _medians(*draws))
        words = ["sample", weighted.name, "-n", DRAWS, "--weighted", "-o", SCRATCH / "sample.parquet"]
        rows += [
            target(f"a draw from path, weighted by {kind}", ours, "a uniform one", uniform, "s", "≤ 2"),
            target(
                "the index", info(weighted)["bytes"], "without weights", info(plain)["bytes"], "B", "≤ 1.5"
            ),
            target(
                "the memory of the command for a million",
                measure.joindex(*words).peak_bytes,
                "the bound",
                200e6,
                "B",
                "≤ 1",
            ),
        ]
    return {"targets": rows}


def _by_rejection(ends: NDArray[numpy.float64], seen: Integers) -> Integers:
    """`ends` are the summed chances of the items, and `seen` has each pair as one number, in order."""
    generator, items = numpy.random.default_rng(1), len(ends)
    drawn = numpy.empty((NEGATIVES, USERS), numpy.int64)
    for nth in range(NEGATIVES):
        users = numpy.arange(USERS)
        while len(users):
            drawn[nth, users] = tried = numpy.searchsorted(ends, generator.random(len(users)), "right")
            pairs = users * items + tried
            is_seen = seen[numpy.minimum(numpy.searchsorted(seen, pairs), len(seen) - 1)] == pairs
            users = users[is_seen | (drawn[:nth, users] == tried).any(axis=0)]
    return drawn


def _negatives(name: str, fans: Integers, seen: Integers) -> tuple[Callable[[], object], float, float, float]:
    """Our draw. Then its seconds and NumPy's, each after its own preparation, and those of the build."""
    workload = Workload(name, "u.id AS who, i.id AS item", UNSEEN, "u.id, i.id", WORK / name)
    workload.folder.mkdir(exist_ok=True)
    tables = {
        "users": {"id": numpy.arange(USERS)},
        "items": {"id": numpy.arange(len(fans)), "fans": fans},
        "seen": {"who": seen // len(fans), "item": seen % len(fans)},
    }
    for table, columns in tables.items():
        polars.DataFrame(columns).write_parquet(workload.folder / f"{table}.parquet")
    built = build(workload, "--weight", "fans")
    ours = partial(joindex.Store(STORE)[name].sample, NEGATIVES, 1, per=1, weighted=True)
    theirs = partial(_by_rejection, numpy.cumsum(fans) / fans.sum(), seen)
    drawn, started = polars.DataFrame(ours()), time.perf_counter()
    expected, seconds = theirs(), time.perf_counter() - started
    pairs = (drawn["who"] * len(fans) + drawn["item"]).to_numpy()
    are_seen = seen[numpy.minimum(numpy.searchsorted(seen, pairs), len(seen) - 1)] == pairs
    agree("the negatives", (polars.Series(pairs).n_unique(), are_seen.any()), (NEGATIVES * USERS, False))
    agree(
        "their popularity",
        abs(fans[drawn["item"].to_numpy()].mean() / fans[expected].mean() - 1) < 0.01,
        True,
    )
    if seconds > measure.TIME_LIMIT:
        return ours, _medians(ours)[0], seconds, built.seconds
    own, seconds = _medians(ours, theirs)
    return ours, own, seconds, built.seconds


def negatives() -> Results:
    generator, items, few_items = numpy.random.default_rng(1), 100_000, 60
    fans = generator.permutation(items // numpy.arange(1, items + 1))
    seen = numpy.unique(
        numpy.repeat(numpy.arange(USERS), 10) * items
        + generator.choice(items, 10 * USERS, p=fans / fans.sum())
    )
    draw, ours, theirs, built = _negatives("negatives", fans, seen)
    is_seen = generator.permuted(numpy.tile(numpy.arange(few_items) < 0.9 * few_items, (USERS, 1)), axis=1)
    dense_draw, dense, dense_theirs, dense_built = _negatives(
        "dense", fans[:few_items], numpy.flatnonzero(is_seen)
    )
    with_many, with_few = _medians(dense_draw, draw)
    what = f"five negatives by popularity for each of a million users, who have seen 10 of {items:,} items"
    dense_what = (
        f"the same where they have seen 90% of {few_items} items (the build takes {amount(dense_built, 's')})"
    )
    return {
        "targets": [
            target(f"{what} (the build takes {amount(built, 's')})", ours, "NumPy", theirs, "s", "≤ 1"),
            target(dense_what, dense, "NumPy", dense_theirs, "s", "≤ 1"),
            target("that", with_many, "with few seen", with_few, "s", "≤ 1"),
        ]
    }


SECTIONS = {section.__name__: section for section in (weighted_draws, negatives)}
