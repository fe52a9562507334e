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
from differential.portable import MOODS, TABLES, fill, random_query
from serving import serving

QUERIES_A_FILL = 10
LABELS = ", ".join(f"'{mood}'" for mood in MOODS)


def comparable(value, is_loose):
    """Of texts that a collation takes for equal, a database may give any."""
    if isinstance(value, int | float | decimal.Decimal):
        return float(f"{float(value):.12g}")
    if isinstance(value, str) and is_loose:
        return unicodedata.normalize("NFD", value).encode("ascii", "ignore").lower().rstrip()
    return str(value) if isinstance(value, datetime.date) else value


def compare(database, cases, text_type, enum_type, is_loose, reader=None):
    rng = random.Random(f"{database.system} {text_type} {os.environ.get('DATABASE_SEED')}")
    answered, with_rows, refused, faults = 0, 0, [], []
    while answered < cases and len(refused) <= cases // 10:
        fill(rng, database, text_type, enum_type)
        ask = reader(database) if reader else database.sql
        for query in [random_query(rng) for _ in range(QUERIES_A_FILL)]:
            try:
                theirs = database.run(query)
                ours = ask(query)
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


def test_indexes_of_postgres_over_the_wire(postgres_server, store):
    """Each query is described first, so its rows must have the types that were promised with no row read."""

    def ask(query):
        connection.pgconn.prepare(b"", query.encode())
        result = connection.pgconn.describe_prepared(b"")
        if not result.error_message:
            result = connection.pgconn.exec_prepared(b"", [], result_format=1)
        if result.error_message:
            raise joindex.Error(result.error_message.decode())
        (loader := psycopg.adapt.Transformer(connection)).set_pgresult(result)
        return loader.load_rows(0, result.ntuples, tuple)

    def reader(database):
        for table in TABLES:
            database.run(
                f"ALTER TABLE {table} {', '.join(f'ALTER {name} TYPE bigint' for name in ('id', 'k', 'n'))}"
            )
            joindex.build(
                table,
                f"SELECT * FROM {table} ORDER BY k, s",
                data=database.location,
                store=store,
                replace=True,
            )
        return ask

    with (
        in_postgres(postgres_server, "LC_CTYPE 'C.UTF-8'") as database,
        serving(store, "--sql-port", "0") as server,
        psycopg.connect(server.sql_url) as connection,
    ):
        compare(database, 200, "text", "text", is_loose=False, reader=reader)


@pytest.mark.parametrize(("collation", "cases"), [("general_ci", 300), ("unicode_ci", 100), ("bin", 100)])
def test_mariadb(mariadb_server, collation, cases):
    with in_mariadb(mariadb_server, f"COLLATE utf8mb4_{collation}") as database:
        compare(database, cases, f"varchar(9) COLLATE utf8mb4_{collation}", f"enum({LABELS})", is_loose=True)


@pytest.mark.parametrize("collation", ["BINARY", "NOCASE", "RTRIM"])
def test_sqlite(sqlite, collation):
    compare(sqlite, 40, f"text COLLATE {collation}", "text", is_loose=collation != "BINARY")
