"""MariaDB as a source: its types, and connecting to it."""

import datetime
import decimal

import joindex
import pytest


@pytest.mark.parametrize(
    ("declared", "written", "expected"),
    [
        ("boolean", "true", 1),
        ("int unsigned", "4294967295", 2**32 - 1),
        ("bigint unsigned", "7", 7),
        ("bigint unsigned", "18446744073709551615", decimal.Decimal(2**64 - 1)),
        ("bit(9)", "b'100000001'", 257),
        ("year", "2024", 2024),
        ("float", "0.5", 0.5),
        ("decimal(7,2)", "-12345.6", decimal.Decimal("-12345.60")),
        ("text CHARACTER SET latin1", "'é'", "é"),
        ("varchar(3)", "''", ""),
        ("set('a', 'b')", "'b,a'", "a,b"),
        ("json", """'{"a": 1}'""", '{"a": 1}'),
        ("uuid", "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
        ("blob", "'abc'", b"abc"),
        ("date", "'1969-12-31'", datetime.date(1969, 12, 31)),
        ("datetime(3)", "'2020-01-02 03:04:05.678'", datetime.datetime(2020, 1, 2, 3, 4, 5, 678000)),
        ("time", "'-47:00:01'", -datetime.timedelta(hours=47, seconds=1)),
    ],
)
def test_each_type_arrives_as_its_own(mariadb, declared, written, expected):
    mariadb.script(f"CREATE TABLE t (id int, x {declared}); INSERT INTO t VALUES (1, {written}), (2, NULL)")
    (found,), (missing,) = mariadb.sql("SELECT x FROM t ORDER BY id")
    assert (found, type(found), missing) == (expected, type(expected), None)


def test_a_zero_date_is_an_error_that_names_its_column(mariadb):
    mariadb.script("CREATE TABLE t (x date); INSERT INTO t VALUES ('2020-01-01'), ('0000-00-00')")
    with pytest.raises(joindex.SourceError, match=r"t\.x, in row 2.*0000-00-00"):
        mariadb.sql("FROM t")
    assert mariadb.sql("SELECT min(x) FROM t", types={"t.x": "text"}) == [("0000-00-00",)]


def test_names_and_labels_may_have_quotes(mariadb):
    mariadb.script(r"""CREATE TABLE `a``b` (`c d` enum('z''s', 'y,\\', 'x'), s varchar(9));
                       INSERT INTO `a``b` VALUES ('x', 'It''s'), ('z''s', '😀'), ('y,\\', 'a\t')""")
    mariadb.agrees("SELECT * FROM `a``b` ORDER BY `c d`")
    mariadb.agrees("""SELECT * FROM `a``b` WHERE s = "it's " OR s < 'a' OR s > 'z' ORDER BY s""")


def test_groups_unions_and_casts_sort_and_compare_as_they_do_there(mariadb):
    mariadb.script("""CREATE TABLE t (s varchar(9), exact varchar(9) COLLATE utf8mb4_bin, e enum('low', 'high'), span time);
                      INSERT INTO t VALUES ('Zoe', 'ann', 'low', '25:00'), ('bob', 'Ann', 'high', NULL), (NULL, '', NULL, NULL)""")
    mariadb.agrees("SELECT s, count(*) FROM t GROUP BY s LIMIT 2")
    mariadb.agrees("SELECT e FROM t UNION SELECT e FROM t ORDER BY 1")
    mariadb.agrees("SELECT s FROM t WHERE CAST(exact AS char) = 'ANN' ORDER BY s")
    for item in ["hour(span)", "CAST(span AS time)"]:
        with pytest.raises(joindex.QueryError, match="is not supported as MySQL means it"):
            mariadb.sql(f"SELECT {item} FROM t")


def test_a_table_without_snapshots_is_warned_of(mariadb):
    mariadb.run("CREATE TABLE t (x int) ENGINE MyISAM")
    with pytest.warns(joindex.SourceWarning, match="MyISAM is not read in the snapshot"):
        assert mariadb.sql("FROM t") == []


def test_passwords_and_tls(mariadb, mariadb_server, store, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    mariadb.script("""CREATE TABLE t AS SELECT 1 AS x; CREATE TABLE hidden (x int);
                      CREATE OR REPLACE USER secure@localhost IDENTIFIED BY 'p#word' REQUIRE SSL; GRANT SELECT ON t TO secure@localhost""")
    url = mariadb.location.replace("root@", "secure:p#word@")
    assert list(joindex.build("q", "FROM t", data=url, store=store)) == [(1,)]
    assert not any(b"p#word" in file.read_bytes() for file in store.path.iterdir())
    for parameters, cause in [
        ("ssl-mode=DISABLED", "Access denied"),
        ("ssl-mode=VERIFY_IDENTITY", "certificate"),
    ]:
        with pytest.raises(joindex.SourceError, match=cause):
            joindex.sql("FROM t", data=f"{url}?{parameters}")
    with pytest.raises(joindex.QueryError, match="there is no table"):
        joindex.sql("FROM hidden", data=url)
    with pytest.raises(joindex.SourceError, match="joindex stores none"):
        store.refresh("q")
    (tmp_path / ".my.cnf").write_text('[mysqld]\npassword = no\n[client]\npassword = "p#word"\n')
    assert list(store.refresh("q")) == [(1,)]
