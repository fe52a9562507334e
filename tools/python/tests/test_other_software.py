"""Files as pandas and Polars write them, and stores beside forks and signals."""

import fcntl
import multiprocessing
import os
import signal
import threading
import time

import joindex
import pandas
import polars
import pytest


def column(store, source, **options):
    index = joindex.build(
        "q", "SELECT v FROM t ORDER BY v", {"t": source}, store=store, replace=True, **options
    )
    return [value for (value,) in index]


@pytest.mark.parametrize("writer", ["pandas", "polars", "pandas frame", "polars frame"])
def test_ordered_categories_sort_in_their_order_with_the_flag(store, tmp_path, writer):
    values, order, source = ["high", None, "low"], ["low", "middle", "high"], tmp_path / "t.parquet"
    frames = {
        "pandas": pandas.DataFrame({"v": pandas.Categorical(values, order, ordered=True)}),
        "polars": polars.DataFrame({"v": polars.Series(values, dtype=polars.Enum(order))}),
    }
    if writer == "pandas":
        frames[writer].to_parquet(source)
    elif writer == "polars":
        frames[writer].write_parquet(source)
    else:
        source = frames[writer.split()[0]]
    with pytest.warns(match="ordered categories.*--type t.v=integer"):
        assert column(store, source) == ["high", "low", None]
    assert column(store, source, types={"t.v": "integer"}) == [0, 2, None]


@pytest.mark.parametrize(
    "frequency", ["Y", "Y-MAR", "Q", "Q-FEB", "M", "2M", "W", "W-WED", "D", "h", "min", "ms"]
)
def test_periods_are_their_starts_with_the_flag(store, tmp_path, frequency):
    periods = pandas.PeriodIndex(["1965-05-17 10:11", "2024-02-29 23:59"], freq=frequency)
    pandas.DataFrame({"v": periods}).to_parquet(tmp_path / "t.parquet")
    with pytest.warns(match="pandas periods.*--type t.v=timestamp"):
        assert column(store, tmp_path / "t.parquet") == list(periods.asi8)
    assert column(store, tmp_path / "t.parquet", types={"t.v": "timestamp"}) == list(periods.start_time)


def test_128_bit_integers_in_parquet_are_refused_by_name(store, tmp_path):
    polars.DataFrame({"v": polars.Series([256, -1], dtype=polars.Int128)}).write_parquet(
        tmp_path / "t.parquet"
    )
    with pytest.raises(joindex.Error, match="128-bit"):
        column(store, tmp_path / "t.parquet")


@pytest.fixture
def locked(store):
    """A store whose writers' lock is held, and the holder."""
    joindex.build("first", "SELECT 1", store=store)
    with open(store.path / "lock") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        yield store, holder


def test_a_harmless_signal_does_not_end_the_wait_for_the_lock(locked):
    store, holder = locked
    main = threading.get_ident()

    def signal_and_release():
        for _ in range(20):
            time.sleep(0.01)
            signal.pthread_kill(main, signal.SIGUSR1)
        fcntl.flock(holder, fcntl.LOCK_UN)

    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    sender = threading.Thread(target=signal_and_release)
    sender.start()
    try:
        assert list(joindex.build("second", "SELECT 2", store=store)) == [(2,)]
    finally:
        sender.join()
        signal.signal(signal.SIGUSR1, before)


def test_ctrl_c_ends_the_wait_for_the_lock_and_publishes_nothing(locked):
    store, _ = locked
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        joindex.build("second", "SELECT 2", store=store)
    assert list(store) == ["first"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_children_forked_during_builds_hold_no_lock(store):
    def build_many():
        for n in range(30):
            joindex.build("q", f"SELECT {n}", store=store, replace=True)

    builder, children = threading.Thread(target=build_many, daemon=True), []
    builder.start()
    try:
        while builder.is_alive() and len(children) < 60:
            children.append(multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,)))
            children[-1].start()
        builder.join(120)
        assert not builder.is_alive()
        assert list(store["q"]) == [(29,)]
    finally:
        for child in children:
            child.kill()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_after_a_build_builds_and_reads(store):
    """A pool of threads that outlived its call would have no threads in the child."""

    def build_and_read(name):
        table = pandas.DataFrame({"n": [n * n for n in range(100_000)]})
        index = joindex.build(name, "FROM t ORDER BY n DESC", {"t": table}, store=store)
        index.verify()
        assert len(index.take(range(100_000))) == 100_000
        assert index.rank_array(table)[0].as_py() == 99_999

    build_and_read("parent")
    child = multiprocessing.get_context("fork").Process(target=build_and_read, args=("child",))
    child.start()
    try:
        child.join(120)
        assert child.exitcode == 0
    finally:
        child.kill()
    assert list(store) == ["child", "parent"]


def test_the_csv_of_psql_keeps_its_empty_text_with_the_flag(store, tmp_path):
    (tmp_path / "t.csv").write_text('k,v\n1,""\n2,\n')
    assert column(store, tmp_path / "t.csv") == [None, None]
    assert column(store, tmp_path / "t.csv", keep_empty_text=True) == ["", None]
