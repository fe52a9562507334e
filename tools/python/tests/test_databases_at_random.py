"""Random queries, against the answers of the database that has their tables.

DATABASE_SEED=7 draws others.
"""

import datetime
import decimal
import os
import random
import sqlite3
import unicodedata

import joindex
import psycopg
import pymysql
import pytest
import servers
from databases import in_mariadb, in_postgres
from differential.portable import MOODS, fill, random_query

QUERIES_A_FILL = 10
LABELS = ", ".join(f"'{mood}'" for mood in MOODS)


def comparable(value, is_loose):
    """Of texts that a collation takes for equal, a database may give any."""
    if isinstance(value, int | float | decimal.Decimal):
        return float(f"{float(value):.12g}")
    if isinstance(value, str) and is_loose:
        return unicodedata.normalize("NFD", value).encode("ascii", "ignore").lower().rstrip()
    return str(value) if isinstance(value, datetime.date) else value


def compare(database, cases, text_type, enum_type, is_loose):
    rng = random.Random(f"{database.system} {text_type} {os.environ.get('DATABASE_SEED')}")
    answered, with_rows, refused, faults = 0, 0, [], []
    while answered < cases and len(refused) <= cases // 10:
        fill(rng, database, text_type, enum_type)
        for query in [random_query(rng) for _ in range(QUERIES_A_FILL)]:
            try:
                theirs = database.run(query)
                ours = database.sql(query)
            except (sqlite3.Error, psycopg.Error, pymysql.Error):
                continue
            except joindex.Error as error:
                is_by_name = "not supported" in str(error) or "multiply by 1.0" in str(error)
                (refused if is_by_name else faults).append(f"{query}\n  {error}")
                answered += not is_by_name
                continue
            theirs, ours = (
                [[comparable(own, is_loose) for own in row] for row in rows] for rows in (theirs, ours)
            )
            answered, with_rows = answered + 1, with_rows + bool(theirs)
            if ours != theirs:
                faults.append(f"{query}\n  ours:   {ours}\n  theirs: {theirs}")
    assert not faults, f"{len(faults)} faults\n" + "\n".join(sorted(faults, key=len)[:4])
    assert answered >= cases and with_rows > cases // 2, "\n".join(refused[:10])


@pytest.mark.parametrize(
    ("options", "text_type"),
    [("", "text"), (f"LOCALE '{servers.LOCALE}'", "varchar(9)"), ("", 'text COLLATE "en-x-icu"')],
    ids=["C", "glibc", "ICU"],
)
def test_postgres(postgres_server, options, text_type):
    with in_postgres(postgres_server, options) as database:
        database.run(f"CREATE TYPE mood AS ENUM ({LABELS})")
        compare(database, 100, text_type, "mood", is_loose=False)


@pytest.mark.parametrize(("collation", "cases"), [("general_ci", 300), ("unicode_ci", 100), ("bin", 100)])
def test_mariadb(mariadb_server, collation, cases):
    with in_mariadb(mariadb_server, f"COLLATE utf8mb4_{collation}") as database:
        compare(database, cases, f"varchar(9) COLLATE utf8mb4_{collation}", f"enum({LABELS})", is_loose=True)


@pytest.mark.parametrize("collation", ["BINARY", "NOCASE", "RTRIM"])
def test_sqlite(sqlite, collation):
    compare(sqlite, 40, f"text COLLATE {collation}", "text", is_loose=collation != "BINARY")
