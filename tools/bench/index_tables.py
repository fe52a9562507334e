"""SQL on an index: beside the same through slices, beside DuckDB on a table of its rows, and as it grows."""

import random
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import duckdb
import joindex as library
import ordinary_workloads
from measure import SCRATCH, agree, build, joindex, peer, side_by_side
from report import Results, target
from workloads import Workload

BY_SCORE = "ORDER BY score DESC, id"


def _seconds_a_call(arguments: Sequence[Any], *calls: Callable[[Any], object]) -> list[float]:
    """Medians of rounds in which the calls take turns. They must agree."""
    for argument in arguments[:5]:
        for call in calls[1:]:
            agree("a query of an index", calls[0](argument), call(argument))
    return _timed([(call, arguments) for call in calls])


def _timed(tasks: Sequence[tuple[Callable[[Any], object], Sequence[Any]]]) -> list[float]:
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(7):
        for (call, arguments), taken in zip(tasks, times, strict=True):
            started = time.perf_counter()
            for argument in arguments:
                call(argument)
            taken.append((time.perf_counter() - started) / len(arguments))
    return [median(taken) for taken in times]


def _countries(rows: int = 10_000_000, facet: str = "country") -> Workload:
    board = ordinary_workloads.board(rows)
    return replace(
        board,
        name=f"{facet}_{rows}",
        select=f"{board.select}, p.id % 20000 AS club" if facet == "club" else board.select,
        order=f"{facet}, score DESC, p.id",
    )


def prepared() -> Results:
    board, countries = ordinary_workloads.board(), _countries()
    build(replace(board, select=f"{board.select}, rank() OVER (ORDER BY score DESC) AS place"), "--key", "id")
    build(countries, "--key", "id")
    store, dice = library.Store(SCRATCH / "store"), random.Random(1)
    world, by_country = store["board"], store[countries.name]
    page = store.prepare("FROM board LIMIT 20 OFFSET ?")
    own_page = store.prepare(f"FROM {countries.name} WHERE country = ? {BY_SCORE} LIMIT 20 OFFSET ?")
    count = store.prepare(f"SELECT count(*) FROM {countries.name} WHERE country = ? AND score >= ?")
    rank = store.prepare("SELECT place FROM board WHERE id = ?")
    ids = [dice.randrange(world.size) for _ in range(20_000)]
    pairs = [(f"country {dice.randrange(200)}", dice.randrange(40_000)) for _ in ids]
    races = {
        "a page of 20 of board": _seconds_a_call(
            ids, lambda at: list(page(at)), lambda at: list(world[at : at + 20])
        ),
        "a page of 20 of one country": _seconds_a_call(
            pairs,
            lambda pair: list(own_page(*pair)),
            lambda pair: list(by_country.within(equal=pair[0])[pair[1] : pair[1] + 20]),
        ),
        "a count in one country": _seconds_a_call(
            pairs,
            lambda pair: count(*pair)[0][0],
            lambda pair: len(by_country.range(equal=pair[0], to=pair[1])),
        ),
        "a rank by key": _seconds_a_call(
            ids, lambda key: rank(key)[0][0], lambda key: world[world.find(key) or 0][-1]
        ),
    }
    return {
        "targets": [
            target(f"{what}, prepared, from Python", ours, "slices, `range` and `find`", theirs, "s", "≤ 2")
            for what, (ours, theirs) in races.items()
        ]
    }


def facets() -> Results:
    store, dice = library.Store(SCRATCH / "store"), random.Random(1)

    def middle_pages(workload: Workload, pages: int) -> tuple[Callable[[int], object], list[int]]:
        build(workload)
        page, rows = (
            store.prepare(f"FROM {workload.name} {BY_SCORE} LIMIT 20 OFFSET ?"),
            store[workload.name].size,
        )
        return lambda at: list(page(at)), [rows // 2 + dice.randrange(rows // 10) for _ in range(pages)]

    world = middle_pages(_countries(), 300)
    ours, of_clubs, of_fewer = _timed(
        [world, middle_pages(_countries(facet="club"), 5), middle_pages(_countries(1_000_000), 300)]
    )
    connection = duckdb.connect()
    connection.register("answers", store[_countries().name])
    connection.execute(f"CREATE TABLE sorted AS FROM answers {BY_SCORE}")
    page, offsets = world
    _, theirs = _seconds_a_call(
        offsets[:1],
        page,
        lambda at: connection.execute(f"FROM sorted {BY_SCORE} LIMIT 20 OFFSET {at}").fetchall(),
    )
    what = "the middle page of the world, merged from 200 countries"
    return {
        "targets": [
            target(what, ours, "the bound", 1e-3, "s", "≤ 1"),
            target("the same", ours, "DuckDB on a sorted table", theirs, "s", "≤ 0.01"),
            target("the same, from 20,000 clubs", of_clubs, "200 countries", ours, "s", "≤ 150"),
            target("the same, of 10 million rows", ours, "a million", of_fewer, "s", "≤ 1.5"),
        ]
    }


def streams() -> Results:
    linkage = ordinary_workloads.linkage_pairs()
    targets = []
    for workload, select, condition in (
        (ordinary_workloads.board(), "*", "name LIKE '%777%'"),
        (linkage, "a_id, b_id", "jaro_winkler_similarity(a_email, b_email) > 0.97"),
    ):
        build(workload)
        rows = replace(workload, folder=SCRATCH / f"rows of {workload.name}")
        rows.folder.mkdir(exist_ok=True)
        joindex("get", workload.name, "0..", "-o", rows.folder / f"{workload.name}.parquet")
        sql = f"SELECT {select} FROM {workload.name} WHERE {condition}"
        ours, theirs = side_by_side(
            3,
            partial(joindex, "query", sql, "--max-rows", 10**9, "-o", SCRATCH / "answers.parquet"),
            partial(peer, "duckdb_export", rows, sql),
        )
        agree(
            sql,
            *(duckdb.read_parquet(str(SCRATCH / f"{own}.parquet")).shape for own in ("answers", "duckdb")),
        )
        what = f"`{condition}` on {workload.name}"
        targets.append(
            target(what, ours.seconds, "DuckDB on its rows in Parquet", theirs.seconds, "s", "≤ 2")
        )
    return {"targets": targets}


SECTIONS = {section.__name__: section for section in (prepared, facets, streams)}
