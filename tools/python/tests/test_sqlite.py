"""SQLite as a source: its loose types, and its locks."""

import subprocess
import sys

import joindex
import pytest


def test_the_values_settle_a_columns_type(sqlite):
    sqlite.script("""CREATE TABLE t (a, price DECIMAL(6,2), day DATE, picture BLOB, nothing_yet INT);
                     INSERT INTO t VALUES (1, 2.00, '2020-01-02', x'00ff', NULL), (2, 0.25, NULL, x'61', NULL)""")
    index = joindex.sql("FROM t ORDER BY a", data=sqlite.location)
    assert list(index) == [(1, 2.0, "2020-01-02", b"\0\xff", None), (2, 0.25, None, b"a", None)]
    sqlite.agrees("SELECT price * 1.0 / 4, price / 4.0 FROM t ORDER BY a")
    with pytest.raises(joindex.QueryError, match=r"multiply by 1\.0"):
        sqlite.sql("SELECT price / 4 FROM t")


@pytest.mark.parametrize("rows_before", [1, 70_000])
def test_text_among_numbers_is_an_error_until_an_option_says_what_it_is(sqlite, rows_before):
    sqlite.run(f"""CREATE TABLE t AS WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM n LIMIT {rows_before})
                   SELECT x FROM n UNION ALL SELECT 'none'""")
    with pytest.raises(joindex.SourceError, match=f't.x, in row {rows_before + 1} .*"none" is text'):
        sqlite.sql("FROM t")
    assert sqlite.sql("SELECT max(x), count(*) FROM t", null="none") == [(rows_before, rows_before + 1)]
    assert sqlite.sql("SELECT min(x), max(x) FROM t", types={"t.x": "text"}) == [("1", "none")]


def test_an_integer_is_never_rounded_to_a_float(sqlite):
    sqlite.script("CREATE TABLE t (x); INSERT INTO t VALUES (9007199254740993), (0.5)")
    with pytest.raises(joindex.SourceError, match="integers that no float can hold"):
        sqlite.sql("FROM t")


def test_rowids_views_and_collations_are_the_databases(sqlite):
    sqlite.connection.create_collation("backwards", lambda a, b: (a < b) - (a > b))
    sqlite.script("""CREATE TABLE t (s TEXT COLLATE NOCASE, odd TEXT COLLATE backwards); CREATE VIEW v AS SELECT s AS name FROM t;
                     INSERT INTO t (rowid, s, odd) VALUES (7, 'B', 'x'), (9, 'a', 'y')""")
    sqlite.agrees("SELECT rowid, odd FROM t ORDER BY s")
    sqlite.agrees("SELECT name FROM v ORDER BY name")
    sqlite.agrees("SELECT name FROM v ORDER BY name COLLATE BINARY")
    with pytest.raises(joindex.QueryError, match="backwards, is not supported"):
        sqlite.sql("FROM t ORDER BY odd")


def test_what_goes_by_the_type_of_each_value_agrees_or_is_refused(sqlite):
    sqlite.run("CREATE TABLE t (n INT, day DATE, s TEXT COLLATE NOCASE)")
    sqlite.run("INSERT INTO t VALUES (3, '2023-05-01', 'Ann'), (NULL, '2024-01-01', '1e2')")
    sqlite.agrees(
        "SELECT n FROM t WHERE CAST(s AS text) = 'ann' AND day < '2024-01' AND substr(day, 1, 4) = '2023'"
    )
    sqlite.agrees("SELECT CAST(s AS integer) FROM t WHERE n IS NULL")
    for rest in [
        "WHERE day > '2024'",
        "WHERE coalesce(n, 0.0) / 2 = 1",
        "WHERE n = 1 < 3",
        ", t u RIGHT JOIN t v ON u.n = v.n",
    ]:
        with pytest.raises(joindex.QueryError, match=r"is not supported|multiply by 1\.0"):
            sqlite.sql(f"SELECT count(*) FROM t {rest}")


def test_the_locks_of_pythons_own_connection_stay(sqlite, store):
    sqlite.script("CREATE TABLE t AS SELECT 1 AS x; BEGIN IMMEDIATE; UPDATE t SET x = 2")
    assert (
        list(joindex.build("q", "FROM t", data=sqlite.location, store=store))
        == list(store.refresh("q"))
        == [(1,)]
    )
    writer = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"
    assert (
        "locked"
        in subprocess.run(
            [sys.executable, "-c", writer, sqlite.location], capture_output=True, text=True, check=False
        ).stderr
    )


def test_a_refresh_sees_what_is_only_in_the_log(sqlite, store):
    sqlite.script("PRAGMA journal_mode = WAL; CREATE TABLE t AS SELECT 1 AS x")
    joindex.build("q", "FROM t", data=sqlite.location, store=store)
    sqlite.run("UPDATE t SET x = 2")
    assert list(store.refresh("q")) == [(2,)]


def test_another_file_is_no_database(tmp_path):
    (file := tmp_path / "t.csv").write_text("x\n1\n")
    with pytest.raises(joindex.SourceError, match="no SQLite database; --table"):
        joindex.sql("FROM t", data=file)
