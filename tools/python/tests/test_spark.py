"""The data source on real Spark, with two executor processes on the loopback interface."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import joindex
import pyarrow
import pyspark
import pytest
from pyspark.sql import functions


def read(spark, store, index, **options):
    return spark.read.format("joindex").options(index=index, **options).load(str(store.path))


def test_the_rows_are_those_of_the_command(spark, flights_store, command_rows):
    page = "2000000000..2000030000"
    assert [
        tuple(row) for row in read(spark, flights_store, "pairs", range=page, partitions=4).collect()
    ] == command_rows("get", page)
    shuffled = read(spark, flights_store, "pairs", range="-5000..", shuffle=7, partitions=3)
    assert [tuple(row) for row in shuffled.collect()] == command_rows("get", "-5000..", "--shuffle", 7)
    # The driver, and two executors.
    assert spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() == 3


def test_a_skewed_join_splits_evenly_and_keeps_its_types(spark, store):
    values = {
        "price": Decimal("1.50"),
        "day": date(2020, 1, 2),
        "at": datetime(2020, 1, 2, 3, tzinfo=UTC),
        "local": datetime(2020, 1, 2),
    }
    table = pyarrow.table(
        {"k": [0] * 100 + [1, 2, 3]} | {name: [value] * 103 for name, value in values.items()}
    )
    joindex.build("skewed", "SELECT a.* FROM t a JOIN t b USING (k)", {"t": table}, store=store)
    frame = read(spark, store, "skewed", partitions=4)
    sizes = frame.groupBy(functions.spark_partition_id()).count().collect()
    assert sorted(row["count"] for row in sizes) == [2500, 2501, 2501, 2501]
    assert frame.limit(1).toArrow().to_pylist() == [{"k": 0} | values]


def test_times_of_any_unit_become_those_of_spark(spark, store):
    moment = datetime(2020, 1, 2, 3)
    columns = {
        "took": pyarrow.array([timedelta(hours=30)], pyarrow.duration("ns")),
        "moments": pyarrow.array([[moment]], pyarrow.list_(pyarrow.timestamp("ms"))),
    }
    if hasattr(pyspark.sql.types, "TimeType"):
        columns["at"] = pyarrow.array([time(9, 30)], pyarrow.time64("us"))
        columns["second"] = pyarrow.array([time(9, 31)], pyarrow.time32("s"))
    table = pyarrow.table(columns)
    joindex.build("times", "FROM t", {"t": table}, store=store)
    assert read(spark, store, "times").toArrow().to_pylist() == table.to_pylist()


def test_a_replace_during_the_job_cannot_mix_two_indexes(spark, store):
    joindex.build("q", "FROM t", {"t": pyarrow.table({"version": [1] * 10})}, store=store)
    frame = read(spark, store, "q", partitions=2)
    rows = frame.toLocalIterator()
    assert next(rows).version == 1
    joindex.build("q", "FROM t", {"t": pyarrow.table({"version": [2] * 10})}, store=store, replace=True)
    with pytest.raises(Exception, match="replaced or dropped"):
        for row in rows:
            assert row.version == 1
    assert {row.version for row in read(spark, store, "q").collect()} == {2}


@pytest.mark.parametrize("scheme", ["", "file:", "file://", "file://localhost"])
def test_the_store_may_be_a_file_url(tmp_path, scheme):
    from joindex.spark import JoindexDataSource

    joindex.build("one", "SELECT 1 AS n", store=tmp_path)
    assert JoindexDataSource({"path": f"{scheme}{tmp_path}", "index": "one"}).schema().names == ["n"]


def test_a_file_url_may_have_escapes(tmp_path):
    joindex.build("one", "SELECT 1 AS n", store=tmp_path / "a store")
    (path,) = (tmp_path / "a store").glob("*.joindex")
    assert "%20" in path.as_uri() and list(joindex.Index.open(path.as_uri())) == [(1,)]


def test_an_index_with_no_columns_has_its_rows(spark, store):
    joindex.build("yes", "Q() :- t(k)", {"t": pyarrow.table({"k": [1]})}, store=store)
    assert read(spark, store, "yes").count() == 1


def test_a_table_of_the_catalog_reads_the_index(spark, store):
    joindex.build("q", "FROM t ORDER BY n", {"t": pyarrow.table({"n": [3, 1, 2]})}, store=store)
    spark.sql(f"CREATE TABLE later USING joindex OPTIONS (path '{store.path}', index 'q', range '1..')")
    assert [row.n for row in spark.sql("FROM later SELECT n").collect()] == [2, 3]
    spark.sql("DROP TABLE later")
    assert store["q"].size == 3


def test_a_sample_is_the_same_in_any_partitions(spark, store):
    query = "FROM range(50) a(x), range(90) b(y) ORDER BY x, y"
    index = joindex.build("q", query, store=store, weight="y")
    for size, options in [
        ({"sample": 4}, {"n": 4, "per": 1, "weighted": True}),
        ({}, {"fraction": 0.1, "with_replacement": True}),
    ]:
        given = size | {name: value for name, value in options.items() if name != "n"}
        rows = read(spark, store, "q", seed=7, partitions=3, **given).collect()
        assert [tuple(row) for row in rows] == list(index.sample(seed=7, **options))
    assert len(set(read(spark, store, "q", sample=4500, partitions=2).collect())) == 4500
