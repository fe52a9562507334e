"""PostgreSQL as a source: its types, its snapshot, and connecting to it."""

import contextlib
import datetime
import decimal
import subprocess
import threading

import joindex
import psycopg
import pytest
import servers
from conftest import COMMAND
from databases import eventually, in_postgres

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
TYPES = [
    ("boolean", "true", True),
    ("smallint", "-32768", -32768),
    ("bigint", "9223372036854775807", 2**63 - 1),
    ("real", "0.5", 0.5),
    ("double precision", "'-infinity'", float("-inf")),
    ("numeric(7,2)", "-12345.6", decimal.Decimal("-12345.60")),
    ("numeric(5,-2)", "12345", decimal.Decimal(12300)),
    ("numeric", "0.00000012345", decimal.Decimal("0.00000012345")),
    ("numeric", "1e30", decimal.Decimal(10**30)),
    ("money", "1.5", decimal.Decimal("1.50")),
    ("text", "''", ""),
    ("char(4)", "'ab'", "ab"),
    ("uuid", f"'{UUID.upper()}'", UUID),
    ("jsonb", """'{"a":1}'""", '{"a": 1}'),
    ("bytea", "'abc'", b"abc"),
    ("date", "'1969-12-31'", datetime.date(1969, 12, 31)),
    ("timestamp", "'2020-01-02 03:04:05.678'", datetime.datetime(2020, 1, 2, 3, 4, 5, 678000)),
    ("timestamptz", "'2020-01-02 03:00+01'", datetime.datetime(2020, 1, 2, 2, tzinfo=datetime.UTC)),
    ("time", "'23:59:01'", datetime.time(23, 59, 1)),
    ("interval", "'2 days -1 hour'", datetime.timedelta(hours=47)),
    ("int[]", "'{1,NULL,3}'", [1, None, 3]),
    ("text[]", """'{"a,b",""}'""", ["a,b", ""]),
    ("numeric[]", "'{1,2.25}'", [decimal.Decimal(1), decimal.Decimal("2.25")]),
    ("mood[]", "'{sad}'", ["sad"]),
    ("price", "3", decimal.Decimal("3.00")),
]


@pytest.mark.parametrize(("declared", "written", "expected"), TYPES)
def test_each_type_arrives_as_its_own(postgres, declared, written, expected):
    postgres.script("CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN price AS numeric(6,2)")
    postgres.script(f"CREATE TABLE t (id int, x {declared}); INSERT INTO t VALUES (1, {written}), (2, NULL)")
    (found,), (missing,) = postgres.sql("SELECT x FROM t ORDER BY id")
    assert (found, type(found), missing) == (expected, type(expected), None)


def test_numerics_with_no_scale_get_one_that_holds_all_batches(postgres):
    postgres.run(
        "CREATE TABLE t AS SELECT g::numeric AS x FROM generate_series(1, 70000) g UNION ALL SELECT 0.125"
    )
    postgres.agrees("SELECT min(x), sum(x) FROM t")


@pytest.mark.parametrize(
    ("value", "cause", "as_text"),
    [
        ("point(1, 2)", "the type point", "(1,2)"),
        ("'NaN'::numeric", "NaN", "NaN"),
        ("1e40", "38 digits", "1" + "0" * 40),
        ("interval '1 month'", "months", "1 mon"),
        ("'{{1},{2}}'::int[]", "dimensions", "{{1},{2}}"),
    ],
)
def test_what_joindex_cannot_hold_is_an_error_only_if_it_is_used(postgres, value, cause, as_text):
    postgres.run(f"CREATE TABLE t AS SELECT 1 AS id, {value} AS x")
    assert postgres.sql("SELECT id FROM t") == [(1,)]
    with pytest.raises(joindex.SourceError, match=f"t.x.*{cause}"):
        postgres.sql("SELECT * FROM t")
    assert postgres.sql("SELECT x FROM public.t", types={"t.x": "text"}) == [(as_text,)]


def test_types_compare_as_they_do_there(postgres):
    postgres.script(f"""
        CREATE EXTENSION citext; CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE t (id int, u uuid, mail citext, name text COLLATE loose, j jsonb);
        INSERT INTO t VALUES (1, '{UUID}', 'B@x', 'ann', '1'), (2, NULL, 'a@x', 'Bo', '2'), (3, NULL, 'b@X', 'ANN', '3')""")
    for rest in [
        f"u = '{UUID.upper()}'",
        f"u IN ('{UUID.upper()}'::uuid)",
        "mail = 'b@x'",
        "mail LIKE 'b%'",
        "name = 'Ann'",
    ]:
        postgres.agrees(f"SELECT id FROM t WHERE {rest} ORDER BY id")
    postgres.agrees("SELECT id FROM t ORDER BY mail DESC, name, id")
    with pytest.raises(joindex.QueryError, match="jsonb, is not supported"):
        postgres.sql("SELECT id FROM t ORDER BY j")


@pytest.mark.parametrize(
    "condition",
    [
        "mail = name", "mail NOT IN (SELECT name FROM t)", "mail = 'ann'::text", "mail = ANY (ARRAY['ann'])",
        "day >= '2024-01-31T10:00'", "at = '2023-01-01 00:00+02'", "r = '0.1'", "r = 0.1", "r > 0.1", "r IN (0.1, 2.5)", "r * 10 = 1",
        "code = 'ab  '", "code LIKE 'ab'", "code LIKE 'ab %'", "concat(code, 'x') = 'ab  x'", "code || 'x' = 'abx'", "code < 'ab '",
        "n / 2. = 3.5", "n / 1e2 > 0", "sign(n) / 2 > 0", "nullif(n, 1.0) / 2 = 3.5",
        "round(price / 2, 2) = 0.58", "(price / 2)::numeric(5,2) = 0.58", "floor((price - 0.85) / 0.1) = 3", "(price - 0.85) / 0.1 = 3",
        "round((SELECT avg(price) FROM t), 2) = 0.58",
    ],
)  # fmt: skip
def test_constants_and_other_types_meet_a_column_as_they_do_there(postgres, condition):
    postgres.script("""
        CREATE EXTENSION citext;
        CREATE TABLE t (n int, mail citext, name text, day date, at timestamp, r real, code char(4), price numeric(5,2));
        INSERT INTO t VALUES (7, 'Ann', 'ann', '2024-01-31', '2023-01-01', 0.1, 'ab', 1.15), (0, 'ann', 'ann', NULL, NULL, 2.5, 'b', 0)""")
    postgres.agrees(f"SELECT n FROM t WHERE {condition} ORDER BY n")


def test_what_would_differ_for_a_type_is_refused(postgres):
    postgres.script("CREATE EXTENSION citext; CREATE TABLE t (mail citext, length interval)")
    postgres.run("INSERT INTO t VALUES ('Ann', '25 hours')")
    for item in ["mail ~ '^a'", "replace(mail, 'a', 'b')", "extract(hour FROM length)"]:
        with pytest.raises(joindex.QueryError, match="is not supported"):
            postgres.sql(f"SELECT {item} FROM t")


def test_an_order_that_is_not_the_databases_is_refused_by_name(postgres_server):
    with in_postgres(postgres_server, f"LOCALE '{servers.LOCALE}'") as database:
        database.run("CREATE TABLE t AS SELECT chr(g) AS s FROM generate_series(33, 12000) g")
        with pytest.raises(
            joindex.QueryError, match=f"the collation {servers.LOCALE} is not supported for these rows"
        ):
            database.sql("SELECT s FROM t ORDER BY s")
        database.agrees('SELECT s FROM t ORDER BY s COLLATE "C" LIMIT 9 OFFSET 5000')


def test_bounds_work_on_a_key_that_sorts_as_its_bytes_and_are_refused_on_another(postgres, store):
    postgres.script("""CREATE TABLE t (code text COLLATE "en-x-icu", name text COLLATE "en-x-icu", n int);
                       INSERT INTO t VALUES ('de', 'b', 1), ('de', 'C', 2), ('fr', 'a', 3)""")
    query = "SELECT code, name, rank() OVER (PARTITION BY code ORDER BY name) FROM t ORDER BY code, name"
    index = joindex.build("q", query, data=postgres.location, store=store, max_rows=0)
    assert list(index.within(equal=["de"])) == [("de", "b", 1), ("de", "C", 2)]
    with pytest.raises(joindex.UsageError, match="a bound on collation_key"):
        index.within(equal=["de", "b"])


def test_names_are_quoted_and_schemas_are_found(postgres):
    postgres.script(r"""CREATE SCHEMA "a b"; CREATE TABLE "a b"."x""y" ("Name" text, name text, "1) --" int);
                        INSERT INTO "a b"."x""y" VALUES ('it''s \', 'lower', 7); CREATE VIEW v AS SELECT 1 AS one""")
    postgres.agrees(
        r"""SELECT "Name", Name, "1) --", one FROM "a b"."x""y", public.v WHERE "Name" = 'it''s \' """
    )


def test_only_the_used_columns_and_the_rows_that_pass_are_read(postgres):
    postgres.run("CREATE VIEW v AS SELECT g AS id, 1 / (g - 5) AS fails FROM generate_series(1, 9) g")
    assert postgres.sql("SELECT count(id) FROM v") == [(9,)]
    postgres.agrees(
        "SELECT a.fails, b.fails FROM v a, v b WHERE a.id IN (4, 6) AND NOT b.id < 9 AND abs(b.id) > 0 ORDER BY 1"
    )
    with pytest.raises(joindex.SourceError, match="division by zero"):
        postgres.sql("SELECT fails FROM v WHERE abs(id) = 4")


def test_all_tables_are_read_in_one_snapshot(postgres):
    postgres.script("""CREATE TABLE b AS SELECT 1 AS n; SELECT pg_advisory_lock(7);
                       CREATE VIEW a AS SELECT pg_advisory_xact_lock_shared(7) IS NULL AS waited""")
    found = []
    reader = threading.Thread(target=lambda: found.extend(postgres.sql("SELECT waited, n FROM a, b")))
    reader.start()
    eventually(lambda: postgres.run("SELECT pid FROM pg_stat_activity WHERE wait_event = 'advisory'"))
    postgres.script("UPDATE b SET n = 2; SELECT pg_advisory_unlock(7)")
    reader.join()
    assert found == [(False, 1)]


@pytest.mark.parametrize("connections", [-1, 1], ids=["shared", "with no connection to spare"])
def test_a_large_table_is_read_in_parts_in_its_order_and_in_the_snapshot(postgres, connections):
    postgres.script(f"""DROP ROLE IF EXISTS sharer; CREATE ROLE sharer LOGIN CONNECTION LIMIT {connections};
        CREATE TABLE b WITH (fillfactor = 10) AS SELECT g AS n, repeat('x', 500) FROM generate_series(1, 6500) g;
        CREATE VIEW a AS SELECT pg_advisory_xact_lock_shared(7) IS NULL AS waited; SELECT pg_advisory_lock(7);
        GRANT SELECT ON a, b TO sharer""")
    url, found = postgres.location.replace("postgres@", "sharer@"), []
    query = "SELECT n, waited FROM a, b ORDER BY b.rowid"
    reader = threading.Thread(target=lambda: found.extend(joindex.sql(query, data=url, threads=3)))
    reader.start()
    eventually(lambda: postgres.run("SELECT pid FROM pg_stat_activity WHERE wait_event = 'advisory'"))
    postgres.script("UPDATE b SET n = 0; SELECT pg_advisory_unlock(7)")
    reader.join()
    postgres.run("DROP OWNED BY sharer")
    assert found == [(n, False) for n in range(1, 6501)]


def test_a_refresh_builds_only_if_some_transaction_has_ended(postgres, store):
    postgres.run("CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT 1 AS x")
    joindex.build("q", "FROM t", data=postgres.location, store=store)

    def refresh():
        return subprocess.run(
            [COMMAND, "--store", store.path, "refresh", "q"], capture_output=True, text=True, check=True
        ).stderr

    # A vacuum elsewhere in the server counts as a change.
    assert any("up to date" in refresh() for _ in range(5))
    postgres.run("UPDATE t SET x = 2")
    assert "built" in refresh() and list(store["q"]) == [(2,)]


@pytest.fixture
def secure(postgres, monkeypatch, tmp_path):
    """The end of a URL for a role that needs TLS and SCRAM."""
    monkeypatch.setenv("HOME", str(tmp_path))
    with contextlib.suppress(psycopg.errors.DuplicateObject):
        postgres.run("CREATE ROLE secure LOGIN PASSWORD 'p@ss:word'")
    postgres.script("CREATE TABLE t AS SELECT 1 AS x; GRANT SELECT ON t TO secure")
    return postgres.location.split("@")[1]


def test_tls_follows_sslmode(secure, postgres_server):
    def read(parameters, place=secure):
        return list(joindex.sql("FROM t", data=f"postgresql://secure:p%40ss:word@{place}?{parameters}"))

    root = f"sslrootcert={postgres_server.certificate}"
    for parameters in [
        "",
        "sslmode=allow",
        "sslmode=require&channel_binding=require",
        f"sslmode=verify-ca&{root}",
    ]:
        assert read(parameters) == [(1,)]
    assert read(f"sslmode=verify-full&{root}", secure.replace("127.0.0.1", "localhost")) == [(1,)]
    with servers.prepared() as stranger:
        for parameters, cause in [
            ("sslmode=disable", "no encryption"),
            (f"sslmode=verify-full&{root}", "not valid for name"),
            (f"sslmode=require&sslrootcert={stranger.certificate}", "invalid peer certificate"),
            ("sslmode=verify-ca", "needs sslrootcert"),
            ("ssl=true", "the parameter ssl is not supported"),
        ]:
            with pytest.raises(joindex.SourceError, match=cause):
                read(parameters)


def test_a_password_is_neither_stored_nor_shown(secure, store, tmp_path, monkeypatch):
    with pytest.raises(joindex.SourceError, match="password authentication failed") as failure:
        joindex.sql("FROM t", data=f"postgresql://secure:mistaken@{secure}")
    assert "mistaken" not in str(failure.value)
    joindex.build("q", "FROM t", data=f"postgresql://secure:p@ss:word@{secure}", store=store)
    assert not any(b"ss:word" in file.read_bytes() for file in store.path.iterdir())
    with pytest.raises(joindex.SourceError, match="it wants a password"):
        store.refresh("q")
    (file := tmp_path / ".pgpass").write_text("# comment\nother:*:*:*:no\n127.0.0.1:*:*:secure:p@ss\\:word\n")
    file.chmod(0o600)
    assert list(store.refresh("q")) == [(1,)]
    file.unlink()
    monkeypatch.setenv("PGPASSWORD", "p@ss:word")
    assert list(store.refresh("q")) == [(1,)]


def test_a_right_to_some_columns_is_enough_for_those(postgres):
    postgres.script("DROP ROLE IF EXISTS reader; CREATE ROLE reader LOGIN")
    postgres.script("CREATE TABLE t AS SELECT 1 AS x, 2 AS y; GRANT SELECT (x) ON t TO reader")
    url = postgres.location.replace("postgres@", "reader@")
    assert list(joindex.sql("SELECT x FROM t", data=url)) == [(1,)]
    with pytest.raises(joindex.SourceError, match="permission denied for table t"):
        joindex.sql("SELECT y FROM t", data=url)
