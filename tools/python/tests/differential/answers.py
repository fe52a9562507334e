"""DuckDB's answers, and whether others are the same."""

from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal

import duckdb
import pyarrow as pa

# DuckDB takes a tenth of a second to start, so all cases share one.
DATABASE = duckdb.connect(config={"threads": 1})
DATABASE.execute("SET TimeZone = 'UTC'")


class Unsettled(Exception):
    """DuckDB gives no answer to judge by."""


def of_duckdb(query, tables, is_optimized=True):
    try:
        for name, rows in tables.items():
            DATABASE.register("given", rows)
            DATABASE.execute(f"CREATE OR REPLACE TABLE {name} AS FROM given")
        DATABASE.execute("PRAGMA enable_optimizer" if is_optimized else "PRAGMA disable_optimizer")
        return rows_of(DATABASE.sql(query))
    except duckdb.Error as error:
        raise Unsettled(str(error)) from None


def rows_of(answers):
    return list(zip(*(column.to_pylist() for column in pa.table(answers).columns), strict=True))


def comparable(value):
    if isinstance(value, float):
        return ("float", f"{value + 0.0:.11g}")
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, pa.MonthDayNano):
        return timedelta(days=value.days, microseconds=value.nanoseconds // 1000)
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        return ("exact", Decimal(value))
    return tuple(value) if isinstance(value, list) else value


def difference(got, wanted, sorted_columns):
    """In words, or None."""
    got, wanted = ([tuple(map(comparable, row)) for row in rows] for rows in (got, wanted))
    extra, missing = Counter(got) - Counter(wanted), Counter(wanted) - Counter(got)
    if extra or missing:
        return f"extra rows {list(extra.elements())[:5]}, missing rows {list(missing.elements())[:5]}"
    got, wanted = ([[row[at] for at in sorted_columns] for row in rows] for rows in (got, wanted))
    return None if got == wanted else f"the order is {got[:9]}, and not {wanted[:9]}"
