"""Samples from an index and from its slices. The distributions are tested in Rust."""

import pickle
import runpy
import uuid

import joindex
import numpy
import polars
import pyarrow
import pytest
from test_docs import ROOT

QUERY = "SELECT u % 2 AS half, u, i FROM range(2000) users(u), range(1000) items(i) ORDER BY half, u, i DESC"


@pytest.fixture
def weighted(store):
    return joindex.build("q", QUERY, store=store, weight="(i % 4 = 0)::INT * i")


def test_all_cores_draw_what_one_does(weighted):
    drawn = list(weighted.sample(3, 7, per=2, weighted=True))
    halves = [row for half in (0, 1) for row in weighted.sample(3, 7, per=1, weighted=True, equal=half)]
    assert drawn == halves and len(drawn) == 6000
    assert all(item % 4 == 0 < item for *_, item in drawn)
    odd = pickle.loads(pickle.dumps(weighted.within(equal=1)[:]))
    assert list(odd.sample(3, 7, per=1, weighted=True)) == drawn[3000:]
    assert weighted.info()["weight"] == "(i % 4 = 0)::INT * i"


@pytest.mark.parametrize(
    "cut",
    [
        lambda index: index[:9000].split([1, 2], seed=1)[0].shuffled(2),
        lambda index: index.shuffled(1)[50:900],
        lambda index: index[9000:10:-7],
        lambda index: index[5:6],
        lambda index: index[5:5],
    ],
)
def test_any_view_is_drawn_from_in_every_way(weighted, cut):
    view = cut(weighted)
    rows = list(view)
    weighing = sorted(row for row in rows if row[2] % 4 == 0 < row[2])
    assert sorted(view.sample(10**40, weighted=True)) == weighing
    assert list(view.sample(fraction=1)) == rows
    assert sorted(row[1] for row in view.sample(1, per=2)) == sorted({row[1] for row in rows})
    again = list(view.sample(50, with_replacement=True))
    assert len(again) == 50 * bool(rows) and set(again) <= set(rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs n"),
        ({"n": 1, "fraction": 0.5}, "needs n"),
        ({"fraction": float("nan")}, "from 0 to 1"),
        ({"n": 1, "per": -1}, "cannot be -1"),
        ({"n": 1, "per": 4}, "need key 4"),
    ],
)
def test_options_that_make_no_sense_are_named(weighted, options, message):
    with pytest.raises(joindex.UsageError, match=message):
        weighted.sample(**options)


def test_bounds_in_the_wrong_order_get_a_hint(weighted):
    with pytest.warns(UserWarning, match="on a DESC key from_ is the larger") as caught:
        assert not weighted.range(equal=(0, 0), from_=100, to=500)
    assert caught[0].filename == __file__


def test_a_range_of_positions_is_a_slice(weighted):
    assert list(weighted[weighted.range(equal=(1, 5))]) == list(weighted.within(equal=(1, 5)))
    assert list(weighted[3:][range(4, -1, -2)]) == [weighted[at] for at in (7, 5, 3)]
    assert not weighted[range(10**9, 0)]
    with pytest.raises(joindex.NoAnswerError):
        weighted[range(-1, 2)]


def test_a_uuid_is_found():
    ids = [uuid.UUID(int=number) for number in (11, 255)]
    table = pyarrow.table({"id": pyarrow.array([own.bytes for own in ids], pyarrow.binary(16))})
    assert joindex.sql("FROM t ORDER BY id", {"t": table}, key="id").find(ids[1]) == 1


def test_a_batch_pickles(pairs):
    for batch in (pairs.sample(70_000, 1), pairs.groups(quantiles=0.5), pairs.take([])):
        copy = pickle.loads(pickle.dumps(batch))
        assert (copy.columns, list(copy)) == (batch.columns, list(batch))


def test_the_starts_of_groups_can_be_added_to(weighted):
    starts, offsets = polars.DataFrame(weighted.groups())["start"], numpy.array([1, 2])
    for positions in (starts.to_numpy() + offsets, starts + polars.Series(offsets)):
        assert list(weighted.take(positions)) == [(0, 0, 998), (1, 1, 997)]
    for inexact in (0.5, 2.0**53):
        with pytest.raises(TypeError, match="no exact positions"):
            weighted.take(numpy.array([inexact]))


def test_an_epoch_of_the_example_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("JOINDEX_STORE", str(tmp_path))
    example = runpy.run_path("examples/training.py")
    flown, unserved = example["indexes"]()
    whole, resumed = (example["Epoch"](flown, unserved, 1, done) for done in (0, 100))
    examples = whole.__getitems__(range(100, 300))
    assert resumed.__getitems__(range(200)) == examples
    routes = set(flown)
    assert all((own[0], own[1]) in routes and (own[0], own[2]) not in routes for own in examples)
    assert len({tuple(own[2:]) for own in examples}) == 200


def test_a_fraction_of_a_slice_has_the_chances_of_its_range_however_sparse_it_is():
    index = joindex.sql("FROM range(200000) t(i) ORDER BY i", weight="1 + i % 2 * 2")
    for step in (2, 64, 66):
        kept = len(index[::step].sample(fraction=0.36, weighted=True, seed=1))
        assert kept / len(index[::step]) == pytest.approx(0.2, abs=0.03)
