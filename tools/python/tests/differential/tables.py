"""Small tables of every type, whose values repeat often enough to join."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from math import inf, nan

import pyarrow as pa

NAMES = ["t0", "t1", "t2"]

# Sums and products of these are exact, so the order in which they are added up does not matter.
FLOATS = [0.5, 1.0, 2.0, -1.5, 3.25, 7.0]
EXTREME_DOUBLES = [2.0, 0.1, 0.0, -0.0, 1e18, 1.7e308, 5e-324, inf, -inf, nan]
EXTREME_SINGLES = [2.0, 0.1, 0.3, 0.0, 16777216.0, 1e18, inf, -inf, nan]
EXTREME_INTEGERS = [0, 1, 2, 16777217, 2**53 + 1, 2**63 - 1, -(2**63) + 1]
MOMENTS = [datetime(1969, 12, 31, 23, 59, 59), datetime(2020, 1, 31), datetime(2020, 2, 29, 12, 30)]
DATES = [date(1969, 12, 31), date(2020, 1, 31), date(2020, 2, 2), date(2020, 2, 29), date(2021, 1, 3)]
TEXTS = ["Ann", "ann", "ANN", " bo ", "Åsa", "åsa", "x-y", "", "12", "2.5"]


def decimals(texts):
    return [Decimal(text) for text in texts.split()]


# The types that a column of each family may have, each with its values.
FAMILIES = {
    "int": [(own, [0, 1, 1, 2, 2, 3, -3, 9]) for own in (pa.int64(), pa.int64(), pa.int32(), pa.int16())],
    "exact": [
        (pa.decimal128(6, 2), decimals("-1.50 0.10 0.25 2.00 3.25")),
        (pa.decimal128(18, 4), decimals("0.1 0.0001 1 2 2.675")),
        (pa.decimal128(9, 0), decimals("1 2 7 -3")),
        (pa.int64(), [0, 1, 2, 7]),
    ],
    "float": [(pa.float64(), FLOATS), (pa.float32(), FLOATS)],
    "text": [
        (pa.string(), TEXTS),
        (pa.large_string(), TEXTS[:4]),
        (pa.dictionary(pa.int8(), pa.string()), TEXTS),
    ],
    "date": [(pa.date32(), DATES)],
    "moment": [
        (pa.date32(), DATES),
        (pa.timestamp("s"), MOMENTS),
        (pa.timestamp("us"), [*MOMENTS, datetime(2020, 1, 31, 0, 0, 0, 250)]),
        (pa.timestamp("us", "UTC"), MOMENTS),
        (pa.timestamp("ns"), MOMENTS),
    ],
    "bool": [(pa.bool_(), [False, True])],
    "time": [(pa.time64("us"), [time(0), time(9, 30), time(10, 15, 0, 500), time(23, 59, 59)])],
    "duration": [(pa.duration("us"), [timedelta(0), timedelta(seconds=-5), timedelta(hours=30)])],
    "blob": [(pa.binary(), [b"\xff", b"\xff\x00", b"\x80a", b"\xfe\xfe"])],
    "list": [(pa.list_(pa.int64()), [[], [1], [2, None]]), (pa.list_(pa.string()), [["a", "b, c"], [""]])],
}
EXTREME_FAMILIES = FAMILIES | {
    "exact": [*FAMILIES["exact"], (pa.int64(), EXTREME_INTEGERS), (pa.uint64(), [1, 2, 2**64 - 1])],
    "float": [(pa.float64(), EXTREME_DOUBLES), (pa.float32(), EXTREME_SINGLES)],
}

# Every table has a column of each family, which its subqueries do not pass on.
PRIVATE_COLUMNS = {f"a_{family}": family for family in FAMILIES} | {"id": "int"}


def random_table(rng, shared_columns, is_extreme):
    rows = rng.choice([0, 1, *range(3, 10), *range(3, 10), *range(3, 10)])
    columns = {}
    for name, family in (shared_columns | PRIVATE_COLUMNS).items():
        arrow_type, values = rng.choice((EXTREME_FAMILIES if is_extreme else FAMILIES)[family])
        nulls = rng.choices([0, 0.25, 1], [10, 10, 1])[0]
        cells = [None if rng.random() < nulls else rng.choice(values) for _ in range(rows)]
        columns[name] = pa.array(cells, arrow_type)
    columns["id"] = pa.array(rng.sample(range(12), rows), pa.int64())
    # Each batch becomes a piece with values of its own.
    return pa.Table.from_batches(pa.table(columns).to_batches(rng.choice([2, 9])), pa.table(columns).schema)
