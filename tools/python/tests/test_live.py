"""Live indexes, from Python and from each database."""

import pickle

import joindex
import pyarrow
import pytest


def test_a_commit_gives_a_new_snapshot_and_each_pickles(store, tmp_path):
    scores = pyarrow.table({"id": [1, 2], "score": [5, 9]})
    query = "SELECT id, rank() OVER (ORDER BY score DESC) AS place FROM t ORDER BY score DESC, id"
    first = joindex.build("board", query, {"t": scores}, store=store, live=True, primary_keys={"t": "id"})
    assert list(store.sql("SELECT count(*) FROM board")) == [(2,)]
    second = store.apply("board", upsert={"t": pyarrow.table({"id": [3], "score": [9]})})
    (gone := tmp_path / "gone.csv").write_text("id\n2\n")
    store.apply("board", delete={"t": gone})
    versions = [list(pickle.loads(pickle.dumps(own))) for own in (first, second, store["board"])]
    assert versions == [[(2, 1), (1, 2)], [(2, 1), (3, 1), (1, 3)], [(3, 1), (1, 2)]]
    assert list(store.sql("SELECT min(id) FROM board WHERE place = 1")) == [(3,)]
    with pytest.raises(TypeError, match="neither a path nor Arrow"):
        store.apply("board", upsert={"t": [(1, 2)]})
    with pytest.raises(joindex.UsageError, match="live=True"):
        joindex.build("other", query, {"t": scores}, store=store, primary_keys={"t": "id"})


@pytest.mark.parametrize("system", ["postgres", "mariadb", "sqlite"])
def test_a_database_gives_its_primary_keys_and_all_its_rows(request, system, store):
    database = request.getfixturevalue(system)
    database.script("""CREATE TABLE t (a int, b int, x int, PRIMARY KEY (a, b));
                       INSERT INTO t VALUES (1, 1, 7), (1, 2, 8), (2, 1, NULL)""")
    query = "SELECT b / 2, x FROM t WHERE x > 7 OR x IS NULL ORDER BY x DESC"
    joindex.build("q", query, data=database.location, store=store, live=True)
    database.script("UPDATE t SET x = 9 WHERE a = 1 AND b = 1; DELETE FROM t WHERE b = 2")
    upsert, delete = pyarrow.table({"a": [1], "b": [1], "x": [9]}), pyarrow.table({"a": [1], "b": [2]})
    assert list(store.apply("q", {"t": upsert}, {"t": delete})) == database.run(query)


def test_a_collation_outlasts_its_database(postgres, mariadb, store):
    postgres.script("""CREATE TABLE t (s text COLLATE "en-x-icu"); INSERT INTO t VALUES ('a'), ('c')""")
    joindex.build("q", "SELECT s FROM t ORDER BY s", data=postgres.location, store=store, live=True)
    assert list(store.apply("q", {"t": pyarrow.table({"s": ["B"]})})) == [("a",), ("B",), ("c",)]
    mariadb.run("CREATE TABLE t (s text)")
    with pytest.raises(joindex.Error, match="without its database"):
        joindex.build("m", "SELECT s FROM t ORDER BY s", data=mariadb.location, store=store, live=True)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM t ORDER BY s DESC, id",
        "SELECT s, count(*), min(s || 'X') FROM t WHERE s < 'y' GROUP BY s ORDER BY s",
        "SELECT id, rank() OVER (PARTITION BY s ORDER BY id) FROM t ORDER BY s, id",
    ],
)
def test_a_collation_is_patched_and_gets_keys_when_it_first_needs_them(postgres, store, query):
    postgres.script(
        """CREATE TABLE t (id int PRIMARY KEY, s text COLLATE "en-x-icu"); INSERT INTO t VALUES (1, 'a'), (2, 'f')"""
    )
    joindex.build("q", query, data=postgres.location, store=store, live=True)
    files = []
    for number, text in enumerate(["c", "f", "D", "B", "e", "É"], 3):
        postgres.run("INSERT INTO t VALUES (?, ?)", [number, text])
        index = store.apply("q", {"t": pyarrow.table({"id": [number], "s": [text]})})
        assert list(index) == postgres.run(query)
        files.append(index.info()["file"])
    assert files == [files[0]] * 2 + [files[2]] * 4 and files[0] != files[2]
