"""What must hold for one case: in memory, from Parquet, with a key, with weights, in shards, on a cluster, and with no index."""

import contextlib
import math
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import joindex
import pyarrow.parquet

from .answers import Unsettled, comparable, difference, of_duckdb, rows_of
from .cluster import Cluster, TooManyQuestions

# The manual names each of these. A refusal is no fault, but a wrong row or any other error is.
DOCUMENTED_ERRORS = re.compile(
    "overflows|spans tables, and has a term that is NaN|COLLATE .* is not supported"
    "|is computed from several tables, and so cannot be in the key"
)
MOST_ROWS = 20_000
ALIKE = {"threads": 1, "seed": 0}


class Fault(Exception):
    """`kind` tells whether a simpler case still shows the same fault."""

    def __init__(self, kind, details):
        super().__init__(f"{kind}: {details}")
        self.kind = kind


def expect(holds, kind, details=""):
    if not holds:
        raise Fault(kind, details)


def same(rows, others):
    return difference(rows, others, range(len(rows[0]) if rows else 0)) is None


def check(case):
    """Returns the names of the checks that the case got to, or raises a Fault."""
    query = str(case.query)
    try:
        wanted = of_duckdb(query, case.tables)
    except Unsettled:
        return ["failed in DuckDB"]
    if len(wanted) > MOST_ROWS:
        return ["too large"]
    try:
        return check_answers(case, query, wanted)
    except Fault as fault:
        if fault.kind.startswith(("wrong", "error")) and not is_settled(case, query, wanted):
            return ["unsettled in DuckDB"]
        raise


def is_settled(case, query, wanted):
    """DuckDB's optimizer has faults of its own, and skips rows on which an expression would fail."""
    try:
        return not difference(of_duckdb(query, case.tables, False), wanted, case.sorted_columns)
    except Unsettled:
        return False


def attempt(work):
    """The result, or None for a refusal."""
    try:
        return work()
    except joindex.RefusedError:
        return None
    except joindex.Error as error:
        if isinstance(error, joindex.QueryError) and DOCUMENTED_ERRORS.search(str(error)):
            return None
        raise Fault(f"error {type(error).__name__}", error) from None
    except BaseException as error:
        expect(type(error).__name__ != "PanicException", "panic", error)
        raise


def check_answers(case, query, wanted):
    index = attempt(lambda: joindex.sql(query, case.tables, **ALIKE))
    rows = None if index is None else attempt(lambda: rows_of(index))
    if rows is None:
        return ["refused"]
    problem = difference(rows, wanted, case.sorted_columns)
    expect(not problem, "wrong rows", problem)
    check_lookups(index)
    reached = ["answered", *["has rows"] * bool(rows)]
    checks = {
        "from Parquet": check_parquet,
        "keyed": check_key,
        "in shards": check_shards,
        "on a cluster": check_cluster,
        "top": check_top,
        "weighted": check_weights,
    }
    for name, further in checks.items():
        if attempt(lambda further=further: further(case, query, index, rows)):
            reached.append(name)
    return reached


def check_lookups(index):
    whole = index.with_hidden_columns()
    whole.verify()
    rows = [tuple(map(comparable, row)) for row in rows_of(whole)]
    positions = list(range(len(rows)))[:: -1 - len(rows) // 20]
    taken = whole.take(positions)
    expect([tuple(map(comparable, row)) for row in rows_of(taken)] == [rows[at] for at in positions], "take")
    for at, rank in zip(positions, whole.rank(taken), strict=True):
        expect(rank is not None and rank <= at and rows[rank] == rows[at], "rank", f"{rank} for row {at}")


def check_parquet(case, query, _, rows):
    """Columns stay in such files until they are needed, and their statistics rule row groups out."""
    with TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.parquet") for name in case.tables}
        for name, table in case.tables.items():
            pyarrow.parquet.write_table(
                table, paths[name], row_group_size=4, use_dictionary=len(query) % 2 == 0
            )
        found = rows_of(joindex.sql(query, paths, **ALIKE))
    expect(same(found, rows), "wrong rows from Parquet", found[:9])
    return True


def check_key(case, query, _, rows, **options):
    """A key that repeats is an error. Any other changes no row, and finds each."""
    names = [f"c{at}" for at in case.key]
    keys = [tuple(comparable(row[at]) for at in case.key) for row in rows]
    try:
        keyed = joindex.sql(query, case.tables, key=names, **ALIKE, **options)
    except (joindex.QueryError, joindex.SourceError) as error:
        # The key must hold beyond a page too.
        may_repeat = len(set(keys)) < len(keys) or "LIMIT" in query
        expect(may_repeat or DOCUMENTED_ERRORS.search(str(error)), "a key is rejected", error)
        return False
    expect(len(set(keys)) == len(keys), "a key that repeats is accepted")
    problem = difference(rows_of(keyed), rows, case.sorted_columns)
    expect(not problem, "wrong rows with a key", problem)
    for position, row in enumerate(keyed):
        found = keyed.find(tuple(row[at] for at in case.key))
        expect(found == position, "find", f"{found} for row {position}")
    return True


def under_least_limit(case, query, **options):
    """The index and the least limit that is not refused, if there is one."""
    for limit in (2000 << doublings for doublings in range(12)):
        try:
            return joindex.sql(query, case.tables, memory_limit=limit, **ALIKE, **options), limit
        except joindex.RefusedError as error:
            expect("--memory-limit" in str(error), "refused only under a limit", error)
    return None, None


def check_weights(case, query, index, rows):
    """The weights lie so far apart that a sample of all must come in their order."""
    heavy, columns = 2.0 ** (46 + 30 * (len(query) % 2)), [0, len(index.columns) - 1]
    is_integer = [index.columns[at].type == "integer" for at in columns]
    factors = [
        f"CASE WHEN c{at} > 1 THEN {heavy:.17e} WHEN c{at} > -2 THEN 1 END"
        if compares
        else f"CASE WHEN c{at} IS NULL THEN 1 ELSE {heavy:.17e} END"
        for at, compares in zip(columns, is_integer, strict=True)
    ]

    def weight(row):
        of_integer = lambda value: 0 if value is None or value <= -2 else heavy if value > 1 else 1
        of_other = lambda value: 1 if value is None else heavy
        return math.prod(
            (of_integer if own else of_other)(row[at]) for at, own in zip(columns, is_integer, strict=True)
        )

    def check(weighted):
        own, drawn = rows_of(weighted), rows_of(weighted.sample(len(rows), 1, weighted=True))
        problem = difference(own, rows, case.sorted_columns)
        expect(not problem, "wrong rows with weights", problem)
        problem = difference(drawn, [row for row in own if weight(row)], [])
        expect(not problem, "wrong rows in a weighted sample", problem)
        weights = [weight(row) for row in drawn]
        expect(weights == sorted(weights, reverse=True), "wrong order of a weighted sample", drawn[:9])
        check_lookups(weighted)

    options = {"weight": " * ".join(factors)}
    check(joindex.sql(query, case.tables, **options, **ALIKE))
    if len(query) % 3 == 0 and (sharded := under_least_limit(case, query, **options)[0]) is not None:
        check(sharded)
    if len(query) % 3 == 1:
        with contextlib.suppress(TooManyQuestions), TemporaryDirectory() as folder:
            check(Cluster(query, case.tables, **options, **ALIKE).build(Path(folder)))
    return True


def check_shards(case, query, index, rows):
    """The positions are the same."""
    sharded, limit = under_least_limit(case, query)
    if sharded is None:
        return False
    expect(same(rows_of(sharded), rows), "wrong rows in shards", rows_of(sharded)[:9])
    check_lookups(sharded)
    attempt(lambda: check_key(case, query, index, rows, memory_limit=limit))
    return sharded.info()["shards"] > 1


def check_cluster(case, query, _, rows):
    try:
        cluster = Cluster(query, case.tables, **ALIKE)
    except TooManyQuestions:
        return False
    with TemporaryDirectory() as folder:
        index = cluster.build(Path(folder))
        problem = difference(rows_of(index), rows, case.sorted_columns)
        expect(not problem, "wrong rows on a cluster", problem)
        check_lookups(index)
    return True


def check_top(case, query, _, rows):
    if not re.search(r"ORDER BY c0[^)]*$", query) or not rows:
        return False
    problem = difference(
        rows_of(joindex.top(query, case.tables, n=len(rows) + 1, **ALIKE)), rows, case.sorted_columns
    )
    expect(not problem, "wrong rows from top", problem)
    middle = rows_of(joindex.select(query, case.tables, at=len(rows) // 2, **ALIKE))
    got, wanted = ([row[: len(case.sorted_columns)]] for row in (middle[0], rows[len(rows) // 2]))
    expect(same(got, wanted), "wrong row from select", f"{got}, and not {wanted}")
    return True
