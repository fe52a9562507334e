"""Random SQL against DuckDB.

By default it runs some fixed cases. For a longer search, in which case N is the same everywhere:

    DIFFERENTIAL_SECONDS=3600 DIFFERENTIAL_FIRST=1000000 pytest -s tools/python/tests/test_differential.py
"""

import itertools
import os
import random
import time
from collections import Counter

import pytest
from differential import checks, shrinking
from differential.checks import Fault, check
from differential.queries import random_case

FIXED_CASES = 200
# So many of a hundred cases must get this far, or the test would pass without looking.
LEAST_SHARES = {
    "answered": 90,
    "has rows": 60,
    "from Parquet": 90,
    "keyed": 50,
    "in shards": 10,
    "on a cluster": 60,
    "top": 40,
    "weighted": 70,
}


def case_numbers():
    first = int(os.environ.get("DIFFERENTIAL_FIRST", "0"))
    if "DIFFERENTIAL_SECONDS" not in os.environ:
        return range(first, first + FIXED_CASES)
    end = time.monotonic() + float(os.environ["DIFFERENTIAL_SECONDS"])
    return itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first))


def test_random_queries_have_the_answers_of_duckdb():
    reached, failures = Counter(), []
    for number in case_numbers():
        case = random_case(random.Random(number))
        try:
            reached.update(["cases", *check(case)])
        except Fault as fault:
            failures.append(number)
            print(f"\ncase {number}: {shrinking.report(*shrinking.shrunk(case, fault))}", flush=True)
    print(dict(reached))
    assert not failures
    for name, share in LEAST_SHARES.items():
        assert 100 * reached[name] >= share * reached["cases"], name


def test_a_wrong_row_is_found_and_shrunk(monkeypatch):
    right = checks.joindex.sql

    def forgetful(query, tables, **options):
        return right(query.replace("LEFT JOIN", "JOIN"), tables, **options)

    monkeypatch.setattr(checks.joindex, "sql", forgetful)
    with pytest.raises(Fault, match="wrong rows") as raised:
        for number in range(FIXED_CASES):
            check(case := random_case(random.Random(number)))
    small, fault = shrinking.shrunk(case, raised.value)
    assert fault.kind == raised.value.kind and "LEFT JOIN" in str(small.query)
    assert len(str(small.query)) < len(str(case.query)) and sum(map(len, small.tables.values())) <= 3
