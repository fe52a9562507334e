"""Builds on real Spark, with two executor processes on the loopback interface."""

import json
import os
import subprocess
from datetime import UTC, datetime

import joindex
import joindex.spark
import pyarrow.fs
import pytest
from conftest import COMMAND


@pytest.fixture
def frames(spark, shop):
    return {name: spark.createDataFrame(table).repartition(2) for name, table in shop[1].items()}


def assert_is_as_built_locally(index, query, tables):
    local = joindex.sql(query, tables).with_hidden_columns()
    index = index.with_hidden_columns()
    index.verify()
    assert (index.columns, index.order_by) == (local.columns, local.order_by)
    assert list(index) == list(local)
    assert index.rank(list(local)) == local.rank(list(local))


def test_weights_draw_as_in_a_local_build(shop, frames, tmp_path):
    query, tables = shop
    built = joindex.spark.build(query, frames, tmp_path / "index", shards=3, weight="price * customer")
    local = joindex.sql(query, tables, weight="price * customer")
    assert list(built.sample(99, 1, weighted=True)) == list(local.sample(99, 1, weighted=True))


def test_a_task_that_fails_halfway_leaves_one_whole_index(spark, shop, frames, tmp_path):
    marker, driver = tmp_path / "has failed", os.getpid()

    class Flaky:
        """The first attempt at a shard dies with half of its file written."""

        def __getattr__(self, name):
            return getattr(pyarrow.fs.LocalFileSystem(), name)

        def move(self, draft, path):
            assert path.endswith(".shard") == (os.getpid() != driver)
            if not marker.exists():
                marker.touch()
                os.truncate(draft, 100)
                raise OSError("the disk is gone")
            os.replace(draft, path)

        def __reduce__(self):
            return type(self), ()

    query, tables = shop
    folder = tmp_path / "index"
    joindex.spark.build(query, frames, folder, shards=4, filesystem=Flaky())
    assert marker.exists()
    index = joindex.Index.open(folder)
    assert index.info()["shards"] == 4 and index.info()["found_fds"] == ["customers: name -> customer"]
    assert_is_as_built_locally(index, query, tables)
    assert [tuple(row) for row in spark.read.format("joindex").load(str(folder)).collect()] == list(index)

    store = ["--store", tmp_path / "store"]
    subprocess.run([COMMAND, *store, "import", "q", folder], check=True)
    assert json.loads(subprocess.check_output([COMMAND, *store, "verify", "--format", "json"]))[0]["ok"]
    assert list(joindex.Store(tmp_path / "store")["q"]) == list(index)
    with pytest.raises(joindex.NameTakenError):
        joindex.spark.build(query, frames, folder)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT customer, price * 2 + id AS total FROM orders ORDER BY 1 DESC NULLS FIRST, 2 LIMIT 800 OFFSET 5",
        """SELECT a.id, b.id FROM orders a JOIN orders b ON (a.day = b.day OR a.price = b.price) AND a.id < b.id
           WHERE a.id < 99 ORDER BY 1, 2""",
        "SELECT name FROM customers, orders WHERE id < 0",
    ],
)
def test_sums_cuts_parts_and_no_answers(shop, frames, tmp_path, query):
    assert_is_as_built_locally(joindex.spark.build(query, frames, tmp_path, shards=3), query, shop[1])


def test_a_grouped_outer_join_with_a_key(shop, frames, tmp_path):
    query = """SELECT name, count(id) AS orders, sum(price) AS spent, median(price) AS usual
               FROM customers LEFT JOIN (FROM orders WHERE id < 99) USING (customer)
               GROUP BY name ORDER BY spent DESC, name"""
    index = joindex.spark.build(query, frames, tmp_path, shards=3, key="name")
    assert index.info()["shards"] > 1 and index[-1][1:] == (0, None, None)
    assert_is_as_built_locally(index, query, shop[1])
    assert index.find(index[20][0]) == 20


def test_a_key_is_checked_across_the_shards(frames, tmp_path):
    with pytest.raises(joindex.SourceError, match="does not identify an answer"):
        joindex.spark.build(
            "SELECT id, id % 899 AS k FROM orders ORDER BY id", frames, tmp_path, shards=3, key="k"
        )
    assert not (tmp_path / "manifest.joindex").exists()


def test_sets_and_pages_of_subqueries(shop, frames, tmp_path):
    query = """SELECT id, price FROM (FROM orders ORDER BY price, id LIMIT 400 OFFSET 250)
               WHERE id % 7 IN (SELECT customer FROM customers WHERE customer < 4) ORDER BY id"""
    assert_is_as_built_locally(joindex.spark.build(query, frames, tmp_path, shards=3), query, shop[1])


def test_ranks_span_the_shards_and_a_window_is_a_stage(shop, frames, tmp_path):
    query = """SELECT day, id, before, rank() OVER (ORDER BY day) AS place
               FROM (SELECT day, id, lag(price) OVER (PARTITION BY customer ORDER BY id) AS before FROM orders)
               WHERE id > $1 ORDER BY day, id"""
    index = joindex.spark.build(query, frames, tmp_path, shards=3, parameters=[10])
    assert index.info()["shards"] == 3
    assert_is_as_built_locally(index, query.replace("$1", "10"), shop[1])


def test_a_sample_draws_distinct_rows(shop, frames, tmp_path):
    query = "SELECT id FROM (FROM orders USING SAMPLE 40 ROWS) ORDER BY id"
    ids = [row[0] for row in joindex.spark.build(query, frames, tmp_path, shards=2, seed=3)]
    assert len(set(ids)) == 40 and set(ids) <= set(shop[1]["orders"]["id"].to_pylist())


def test_what_needs_the_whole_data_is_refused_by_name(frames, tmp_path):
    with pytest.raises(joindex.RefusedError, match="rowid needs the whole data in one place"):
        joindex.spark.build("SELECT rowid FROM orders", frames, tmp_path / "index")
    assert not (tmp_path / "index").exists()


def test_timestamps_on_storage_that_cannot_move(spark, tmp_path):
    class WithoutMove:
        def __getattr__(self, name):
            return getattr(pyarrow.fs.LocalFileSystem(), name)

        def move(self, draft, path):
            raise pyarrow.ArrowNotImplementedError("Move is not implemented")

        def __reduce__(self):
            return type(self), ()

    events = spark.sql(
        "SELECT TIMESTAMP '2020-01-02 03:00:00Z' + make_interval(0, 0, 0, id::INT) AS t FROM range(3)"
    )
    index = joindex.spark.build("FROM e ORDER BY t DESC", {"e": events}, tmp_path, filesystem=WithoutMove())
    assert list(index) == [(datetime(2020, 1, day, 3, tzinfo=UTC),) for day in (4, 3, 2)]
    assert not list(tmp_path.glob("*.draft"))
