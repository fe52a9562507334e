import os
import pickle
import signal
import threading
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import joindex
import numpy
import pandas
import polars
import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pytest

R = {"x": [1, 1, 6], "y": [5, 2, 2]}
S = {"y": [5, 5, 5, 2], "z": [3, 4, 6, 5]}
TWO_PATH = "Q(x, y, z) :- R(x, y), S(y, z)"
TABLES = {"R": pyarrow.table(R), "S": pyarrow.table(S)}
ANSWERS = [(1, 2, 5), (1, 5, 3), (1, 5, 4), (1, 5, 6), (6, 2, 5)]


@pytest.mark.parametrize(
    "make",
    [
        pandas.DataFrame,
        polars.DataFrame,
        pyarrow.table,
        lambda columns: duckdb.from_arrow(pyarrow.table(columns)),
    ],
)
def test_tables_come_from_any_library(store, make):
    assert list(joindex.build("q", TWO_PATH, {"R": make(R), "S": make(S)}, store=store)) == ANSWERS


def test_categories_are_text(store):
    for frame in (
        pandas.DataFrame({"c": pandas.Categorical(["b", None, "a"])}),
        polars.DataFrame({"c": ["b", None, "a"]}, {"c": polars.Categorical}),
    ):
        assert list(joindex.build("q", "FROM t", {"t": frame}, store=store, replace=True)) == [
            ("a",),
            ("b",),
            (None,),
        ]


def test_select_top_and_explain():
    by_sum = f"{TWO_PATH} ORDER BY x + y + z"
    assert list(joindex.select(by_sum, TABLES, at=[-1, 0], quantiles=0.5)) == [
        ANSWERS[4],
        ANSWERS[0],
        ANSWERS[2],
    ]
    assert joindex.top(by_sum, TABLES, n=2)[:] == ANSWERS[:2]
    explanation = joindex.explain(f"{TWO_PATH} ORDER BY x, z, y")
    assert explanation["direct_access"]["witness"] == ["x", "z", "y"] and "disruptive trio" in repr(
        explanation
    )
    assert joindex.explain(f"{TWO_PATH} ORDER BY x, z, y", fds="R: x -> y")["direct_access"]["tractable"]


def test_every_type_comes_back_and_ranks(store):
    row = (
        True,
        -1,
        Decimal("1.50"),
        0.5,
        "é",
        date(1969, 1, 2),
        datetime(2020, 1, 1, 0, 0, 0, 7),
        datetime(2020, 1, 1, tzinfo=UTC),
        None,
    )
    table = pyarrow.table({f"c{at}": [value] for at, value in enumerate(row)})
    index = joindex.build("q", "FROM t", {"t": table}, store=store)
    assert index[0] == index.take([0])[0] == row
    elsewhere = datetime(2020, 1, 1, 9, tzinfo=timezone(timedelta(hours=9)))
    assert (
        index.index(
            (
                numpy.True_,
                numpy.int8(-1),
                1.5,
                numpy.float32(0.5),
                *row[4:6],
                numpy.datetime64(row[6]),
                elsewhere,
                pandas.NA,
            )
        )
        == 0
    )

    precise = joindex.build(
        "ns", "FROM t", {"t": pyarrow.table({"at": pyarrow.array([1, 2], "timestamp[ns]")})}, store=store
    )
    assert precise.rank([pickle.loads(pickle.dumps(precise[1])), (pandas.Timestamp(1),)]) == [1, 0]


def test_files_take_the_options_of_the_command_and_warn(store, tmp_path):
    (tmp_path / "t.csv").write_text("n;day\n1;01/02/2020\n2;-\nthree;-\n")
    options = {"data": tmp_path, "null": "-", "date_format": "%d/%m/%Y", "store": store, "if_stale": True}
    with pytest.warns(joindex.SourceWarning, match="line 4.*three"):
        first = joindex.build("q", "FROM t", **options)
    assert first[0] == ("1", date(2020, 2, 1))
    assert joindex.build("q", "FROM t", **options).info()["file"] == first.info()["file"]


def test_files_that_other_libraries_write(store, tmp_path):
    table = pyarrow.table({"at": [datetime(1500, 1, 1), datetime(9999, 12, 31)]})
    pyarrow.parquet.write_table(
        table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    pyarrow.feather.write_feather(table, tmp_path / "b.feather")
    polars.DataFrame(table).with_columns(unused=polars.lit(1, polars.Int128)).write_parquet(
        tmp_path / "c.parquet"
    )
    for name in "abc":
        assert (
            pyarrow.table(joindex.build(name, f'SELECT "at" FROM {name}', data=tmp_path, store=store))
            == table
        )


def test_errors_are_specific(store):
    joindex.build("q", TWO_PATH, TABLES, store=store)
    cases = [
        (
            joindex.NameTakenError,
            "already an index",
            lambda: joindex.build("q", TWO_PATH, TABLES, store=store),
        ),
        (joindex.UnknownIndexError, '^the store .* did you mean "q"', lambda: store["qq"]),
        (joindex.QueryError, "ORDER BY", lambda: joindex.top("FROM R, S LIMIT 1", TABLES, n=1)),
        (joindex.SourceError, "missing.csv", lambda: joindex.select("FROM t", {"t": "missing.csv"}, at=0)),
        (joindex.NoAnswerError, "past the end", lambda: joindex.select(TWO_PATH, TABLES, at=5)),
        (joindex.RefusedError, "1,024 threads", lambda: joindex.select(TWO_PATH, TABLES, at=0, threads=9999)),
        (joindex.DamagedError, "not an index file", lambda: joindex.Index.open(__file__)),
        (TypeError, "unknown option 'fd'", lambda: joindex.explain(TWO_PATH, fd="R: x -> y")),
        (TypeError, "neither a path nor Arrow", lambda: joindex.explain(TWO_PATH, {"R": R})),
    ]
    for error, message, call in cases:
        with pytest.raises(error, match=message):
            call()


def test_a_store_is_a_mapping(store, tmp_path):
    joindex.build("q", TWO_PATH, TABLES, store=store)
    store.export_index("q", tmp_path / "q.joindex")
    assert list(store.import_index("copy", tmp_path / "q.joindex")) == ANSWERS
    del store["q"]
    assert (list(store), "q" in store, store.repair(), pickle.loads(pickle.dumps(store))) == (
        ["copy"],
        False,
        ["copy"],
        store,
    )


def test_ctrl_c_stops_a_build_while_other_threads_run(store, tmp_path):
    """The table never ends, and the thread that feeds it can only run if the build has let go of the GIL."""
    pipe = tmp_path / "endless.csv"
    os.mkfifo(pipe)

    def feed():
        with pytest.raises(BrokenPipeError), open(pipe, "wb", buffering=0) as out:
            out.write(b"n\n" + b"1\n" * 2**20)
            os.kill(os.getpid(), signal.SIGINT)
            out.writelines(b"1\n" * 2**19 for _ in range(1000))

    feeder = threading.Thread(target=feed)
    feeder.start()
    with pytest.raises(KeyboardInterrupt):
        joindex.build("q", "FROM t", {"t": pipe}, store=store)
    feeder.join()
    assert not store.path.exists()


def test_ctrl_c_stops_a_join_on_a_regular_expression():
    """Each pair has a pattern to compile, so the join would take many minutes."""
    texts = pyarrow.table({"s": [f"text {n}" for n in range(3000)]})
    query = "SELECT count(*) FROM t a JOIN t b ON regexp_matches(a.s, a.s || '|' || b.s)"
    timer = threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        joindex.sql(query, {"t": texts})
    timer.join()


def test_sql_returns_an_index_that_needs_no_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = pyarrow.table({"word": ["b", "A", "c"], "n": [1, 2, 3]})
    query = "SELECT upper(a.word) AS w, a.n * b.n AS product FROM t a, t b ORDER BY a.n + b.n DESC, w LIMIT 2"
    index = joindex.sql(query, {"t": words}, max_rows=0)
    assert list(index) == [("C", 9), ("A", 6)]
    assert not list(tmp_path.iterdir())
    with pytest.raises(TypeError, match="joindex.build"):
        pickle.dumps(index)


def test_options_for_one_table(tmp_path):
    (tmp_path / "t.csv").write_text("0~~north\n")
    (tmp_path / "u.csv").write_text("k,v\n0,7\n")
    options = {"columns": {"t": ["k", "n"]}, "csv": {"t": {"delimiter": "~~"}}}
    assert list(joindex.sql("SELECT n, v FROM t JOIN u USING (k)", data=tmp_path, **options)) == [
        ("north", 7)
    ]


def test_a_stream_is_read_once_within_the_memory_limit(store, tmp_path):
    alive = []

    def batches():
        for start in range(0, 40_000, 1000):
            alive.append(pyarrow.total_allocated_bytes())
            yield pyarrow.record_batch({"n": range(start, start + 1000), "unused": ["x" * 1000] * 1000})

    schema = pyarrow.schema({"n": pyarrow.int64(), "unused": pyarrow.string()})
    tables = {"t": pyarrow.RecordBatchReader.from_batches(schema, batches())}
    index = joindex.build(
        "q", "SELECT n FROM t ORDER BY n DESC", tables, store=store, memory_limit="2MB", temp_dir=tmp_path
    )
    assert (index.size, index[0], index.index((5,))) == (40_000, (39_999,), 39_994)
    assert index.info()["shards"] > 1
    # Each batch has a megabyte.
    assert max(alive) - alive[0] < 3_000_000


def test_two_relations_of_one_connection_stream_in_whole():
    import duckdb

    connection = duckdb.connect()
    tables = {name: connection.sql("SELECT range AS n FROM range(1200000)") for name in "ab"}
    assert list(joindex.sql("SELECT count(*) FROM a JOIN b USING (n)", tables)) == [(1_200_000,)]


@pytest.mark.parametrize(
    "value",
    [7, -1.5, "it's; --", None, True, Decimal("2.50"), date(2024, 2, 29), datetime(2024, 2, 29, 1, 2, 3)],
)
def test_a_parameter_is_a_value(value):
    assert list(joindex.sql("SELECT ?", parameters=[value])) == [(value,)]


def test_parameters_filter_and_page():
    query = "FROM R JOIN S USING (y) WHERE z > $2 ORDER BY x, y, z LIMIT $1"
    assert list(joindex.sql(query, TABLES, parameters=[2, 4])) == [(1, 2, 5), (1, 5, 6)]
    with pytest.raises(joindex.Error, match="takes 2 parameters, but was given 1"):
        joindex.sql(query, TABLES, parameters=[2])


def test_a_seed_fixes_a_sample():
    def drawn(seed):
        return sorted(joindex.sql("FROM range(10000) USING SAMPLE 5 ROWS", seed=seed))

    assert drawn(1) == drawn(1) != drawn(2) and len(set(drawn(None))) == 5


def test_a_rank_has_ties_in_rows_and_in_batches():
    query = "SELECT x, y, z, rank() OVER (ORDER BY x, y) FROM R JOIN S USING (y) ORDER BY x, y, z"
    index = joindex.sql(query, TABLES, max_rows=0)
    assert [row[3] for row in index] == pyarrow.table(index).column(3).to_pylist() == [1, 2, 2, 2, 5]
    assert index.index((1, 5, 4, 2)) == 2 and (1, 5, 4, 3) not in index


def test_a_refresh_reads_files_again_but_no_table_in_memory(store, tmp_path):
    (file := tmp_path / "t.csv").write_text("x\n1\n")
    joindex.build("q", "FROM t", {"t": file}, store=store)
    file.write_text("x\n2\n")
    assert list(store.refresh("q")) == list(store["q"]) == [(2,)]
    joindex.build("q", TWO_PATH, TABLES, store=store, replace=True)
    with pytest.raises(joindex.UsageError, match="cannot be refreshed"):
        store.refresh("q")
