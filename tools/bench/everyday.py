"""Everyday SQL beside the plain query that it adds to."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import workloads
from measure import ROUNDS, agree, build, info, joindex, rows, side_by_side, sources
from report import Results, target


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


SECTIONS: dict[str, Callable[[], Results]] = {section.__name__: section for section in (expressions,)}
