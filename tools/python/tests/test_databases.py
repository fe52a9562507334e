"""What holds for every database: failures leave an index as it was, and its tables work with all else."""

import signal
import socket
import subprocess

import joindex
import pyarrow
import pytest
from conftest import COMMAND
from databases import eventually

# A view that sends some rows and then waits, how its query is found on the server, and how its connection is ended.
STALLING = {
    "postgres": (
        "SELECT g AS x FROM generate_series(1, 99999) g WHERE g < 99999 OR pg_sleep(600) IS NULL",
        "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
        "SELECT pg_terminate_backend({})",
    ),
    "mariadb": (
        "SELECT seq AS x FROM seq_1_to_99999 WHERE seq < 99999 OR sleep(600)",
        "SELECT id FROM information_schema.processlist WHERE state = 'User sleep'",
        "KILL {}",
    ),
}
on_servers = pytest.mark.parametrize("database", list(STALLING), indirect=True)


@pytest.fixture(params=["postgres", "mariadb", "sqlite"])
def database(request):
    return request.getfixturevalue(request.param)


def start(store, *words):
    return subprocess.Popen([COMMAND, "--store", store.path, *words], stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("DROP TABLE t", 'there is no table "t"'),
        ("ALTER TABLE t RENAME COLUMN x TO z", 'there is no column "x"'),
        ("ALTER TABLE t ADD COLUMN z int", "the schema has changed: the columns were"),
        (
            "DROP TABLE t; CREATE TABLE t (x int, y text)",
            "the schema has changed: t.y was integer, and is now text",
        ),
    ],
)
def test_a_changed_schema_leaves_the_index_as_it_was(database, store, change, cause):
    database.script("CREATE TABLE t (x int, y int); INSERT INTO t VALUES (1, 2)")
    joindex.build("q", "SELECT * FROM t ORDER BY x", data=database.location, store=store)
    database.run("UPDATE t SET y = 3")
    assert list(store.refresh("q")) == [(1, 3)]
    database.script(change)
    with pytest.raises(joindex.Error, match=cause):
        store.refresh("q")
    assert list(store["q"]) == [(1, 3)]


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
def test_an_unreachable_server_is_named_without_the_password(scheme):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}/game"
        with pytest.raises(joindex.SourceError, match=f"cannot connect to {scheme}://app@{place}: .*refused"):
            joindex.sql("FROM t", data=f"{scheme}://app:secret@{place}")


def test_no_other_url_is_shown():
    with pytest.raises(joindex.UsageError, match="malformed") as failure:
        joindex.sql("FROM t", data="host=localhost password=secret")
    assert "secret" not in str(failure.value)
    for options in [
        {"data": "redis://:secret@localhost"},
        {"tables": {"t": "postgresql://app:secret@localhost"}},
    ]:
        with pytest.raises(joindex.Error, match="--data takes") as failure:
            joindex.sql("FROM t", **options)
        assert "secret" not in str(failure.value)


@on_servers
def test_a_follower_outlives_a_connection_that_drops_halfway(database, store):
    stalling, find, end = STALLING[database.system]
    database.run(f"CREATE VIEW v AS {stalling.replace('600', '0')}")
    before = len(joindex.build("q", "FROM v", data=database.location, store=store))
    database.run(f"CREATE OR REPLACE VIEW v AS {stalling}")
    with start(store, "follow", "q", "--every", "300ms") as follower:
        try:
            database.run(end.format(eventually(lambda: database.run(find))[0][0]))
            assert any('"q" stays as it was' in line and "cannot read" in line for line in follower.stderr)
            follower.send_signal(signal.SIGSTOP)
            assert len(store["q"]) == before
            for (again,) in database.run(find):
                database.run(end.format(again))
            database.run(f"CREATE OR REPLACE VIEW v AS {stalling.replace('99999', '9').replace('600', '0')}")
            follower.send_signal(signal.SIGCONT)
            eventually(lambda: len(store["q"]) == 8)
        finally:
            follower.kill()


@on_servers
def test_ctrl_c_ends_the_query_on_the_server(database, store):
    stalling, find, _ = STALLING[database.system]
    database.run(f"CREATE VIEW v AS {stalling}")
    with start(store, "build", "q", "FROM v", "--data", database.location) as build:
        eventually(lambda: database.run(find))
        build.send_signal(signal.SIGINT)
        assert (build.wait(), build.stderr.read()) == (130, "")
    eventually(lambda: not database.run(find))
    assert "q" not in store


def test_its_tables_join_with_others_in_shards_and_under_a_key(database, store):
    text = {"postgres": 'text COLLATE "en-x-icu"', "mariadb": "varchar(20)", "sqlite": "text COLLATE NOCASE"}
    database.script(
        f"CREATE TABLE digits (d int); CREATE TABLE t (id int, k int, name {text[database.system]})"
    )
    database.run(f"INSERT INTO digits VALUES {', '.join(f'({digit})' for digit in range(40))}")
    name = "concat(a.d, substr('aBcD', b.d % 4 + 1, 1), c.d)"
    name = "a.d || substr('aBcD', b.d % 4 + 1, 1) || c.d" if database.system == "sqlite" else name
    database.run(
        f"INSERT INTO t SELECT a.d * 1600 + b.d * 40 + c.d, c.d, {name} FROM digits a, digits b, digits c"
    )
    query = "SELECT name, id FROM t JOIN digits ON d = k ORDER BY name DESC, id"
    tables = {"digits": pyarrow.table({"d": range(40)})}
    index = joindex.build(
        "q", query, tables, data=database.location, store=store, key="id", memory_limit="3MB"
    )
    expected = database.run(query)
    assert index.info()["shards"] > 1
    assert list(index) == expected and index.find(expected[777][1]) == 777


def test_a_dialect_can_be_chosen(database):
    assert database.sql("SELECT 7 / 2", dialect="duckdb") == [(3.5,)]
    database.agrees("SELECT 7 / 2")
