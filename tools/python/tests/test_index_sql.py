"""SQL on indexes, and slices of them."""

import pickle

import joindex
import pyarrow
import pytest


def test_pages_and_counts_come_by_position(flights_store, pairs):
    late = pairs.within(equal="ORD", to=60)
    condition = "dest = $1 AND first >= $2"
    assert flights_store.sql(f"SELECT count(*) FROM pairs WHERE {condition}", ["ORD", 60])[0] == (len(late),)
    page = flights_store.prepare(f"FROM pairs WHERE {condition} LIMIT 20 OFFSET $3", max_rows=0)
    assert list(page("ORD", 60, 10**6)) == list(late[10**6 : 10**6 + 20])
    assert list(joindex.sql("FROM p LIMIT 2 OFFSET 2000000000", {"p": pairs}, max_rows=0)) == list(
        pairs[2 * 10**9 : 2 * 10**9 + 2]
    )
    assert joindex.explain("SELECT count(*) FROM pairs", flights_store)["indexes"][0]["method"] == "position"


def test_answers_are_a_lazy_sequence(flights_store, pairs):
    answers = flights_store.sql("FROM pairs WHERE dest = ANY(?)", [["SEA", "XNA"]])
    seattle = pairs.within(equal="SEA")
    assert len(answers) == len(seattle) + len(pairs.within(equal="XNA"))
    assert (answers[0], answers[-1], answers[3:9:2]) == (seattle[0], pairs[-1], list(seattle[3:9:2]))
    assert next(iter(answers)) == seattle[0] and "dest" in repr(answers)
    with pytest.raises(IndexError):
        answers[len(answers)]


def test_a_stream_is_read_as_it_is_iterated(flights_store, pairs):
    query = "SELECT rowid FROM pairs WHERE rowid < 200000 AND rowid % 50000 = 1"
    wanted = [1, 50001, 100001, 150001]
    assert [position for (position,) in flights_store.sql(query)] == wanted
    assert pyarrow.table(flights_store.sql(query))["rowid"].to_pylist() == wanted
    assert len(flights_store.sql(query)) == 4
    with pytest.raises(joindex.RefusedError, match="200,000 rows"):
        flights_store.sql(query, max_rows=10)


def test_a_store_sees_a_replaced_index_and_a_prepared_query_does_not(store):
    joindex.build("q", "SELECT 1 AS n", store=store)
    prepared = store.prepare("FROM q")
    assert list(store.sql("FROM q")) == [(1,)]
    joindex.build("q", "SELECT n + 1 AS n FROM q", store=store, replace=True)
    assert (list(store.sql("FROM q")), list(prepared())) == ([(2,)], [(1,)])
    assert list(joindex.sql("FROM t", {"t": store["q"]}, types={"t.n": "text"})) == [("2",)]


def test_every_view_is_sampled_shuffled_and_split(store):
    index = joindex.build("q", "FROM range(100) t(n) ORDER BY n", store=store)
    assert list(index.within(from_=10).sample(5, seed=1)) == list(index.sample(5, seed=1, from_=10))
    for view in (index.within(from_=10, to=49), index.shuffled(1)[60:], index[::-2].shuffled(2)[10:]):
        rows, shuffled = list(view), view.shuffled(3)
        assert sorted(shuffled) == sorted(view.sample(99, seed=4)) == sorted(rows) != list(shuffled)
        train, test = view.split([0.9, 0.1], seed=5)
        assert (len(train), len(test)) == (36, 4) and sorted([*train, *test]) == sorted(rows)
        assert list(view.split([9, 1], seed=5)[1]) == list(pickle.loads(pickle.dumps(test))) == list(test)
        assert [test.index(row) for row in test] == [0, 1, 2, 3] and train[0] not in test
    with pytest.raises(joindex.UsageError):
        index.split([0, 0])
