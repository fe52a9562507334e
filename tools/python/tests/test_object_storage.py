"""Indexes on an S3 server that the tests start on the loopback interface."""

import pickle

import joindex
import joindex.spark
import pyarrow.fs
import pytest
from moto.server import ThreadedMotoServer
from test_spark_build import assert_is_as_built_locally


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JOINDEX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def url():
    """From a key to its URL."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = f"endpoint_override=127.0.0.1:{server.get_host_and_port()[1]}&scheme=http&region=us-east-1"
    filesystem, _ = pyarrow.fs.FileSystem.from_uri(
        f"s3://dummy:secret@bucket?{options}&allow_bucket_creation=true"
    )
    filesystem.create_dir("bucket")
    yield lambda key: f"s3://dummy:secret@bucket/{key}?{options}"
    server.stop()


def test_a_build_is_written_there_and_read_shard_by_shard(spark, shop, url, cache, tmp_path):
    query, tables = shop
    frames = {name: spark.createDataFrame(table) for name, table in tables.items()}
    marker = tmp_path / "has failed"

    def failing_once(batches):
        if not marker.exists():
            marker.touch()
            raise RuntimeError("the first attempt fails")
        yield from batches

    frames["orders"] = frames["orders"].mapInArrow(failing_once, frames["orders"].schema)
    joindex.spark.build(query, frames, url("shop"), shards=4)
    index = joindex.Index.open(url("shop"))
    assert marker.exists() and len(list(cache.iterdir())) == 1
    last = index[-1]
    assert index.index(last) == index.size - 1 and len(list(cache.iterdir())) == 2
    assert_is_as_built_locally(index, query, tables)
    rows = list(index)
    assert [
        tuple(row) for row in spark.read.format("joindex").option("partitions", 2).load(url("shop")).collect()
    ] == rows

    # A damaged copy is fetched again, and a damaged original is an error.
    pickled = pickle.dumps(index[5:])
    for copy in list(cache.iterdir()):
        content = bytearray(copy.read_bytes())
        content[4096] ^= 1
        copy.unlink()
        copy.write_bytes(content)
    assert list(pickle.loads(pickled)) == rows[5:]
    filesystem, folder = pyarrow.fs.FileSystem.from_uri(url("shop"))
    shard = min(
        info.path
        for info in filesystem.get_file_info(pyarrow.fs.FileSelector(folder))
        if info.extension == "shard"
    )
    with filesystem.open_output_stream(shard) as stream:
        stream.write(b"nonsense")
    for copy in list(cache.iterdir()):
        copy.unlink()
    with pytest.raises(joindex.DamagedError, match=f"{shard} is damaged"):
        list(joindex.Index.open(url("shop")))


def test_an_exported_file_opens_from_a_url(store, url, cache, tmp_path):
    joindex.build("q", "SELECT 7 AS n", store=store)
    store.export_index("q", tmp_path / "q.index")
    filesystem, path = pyarrow.fs.FileSystem.from_uri(url("q.index"))
    with filesystem.open_output_stream(path) as stream:
        stream.write((tmp_path / "q.index").read_bytes())
    assert (
        list(joindex.Index.open(url("q.index")))
        == list(joindex.Index.open(path, filesystem=filesystem))
        == [(7,)]
    )
    with pytest.raises(joindex.StorageError, match="bucket/nothing") as raised:
        joindex.Index.open(url("nothing"))
    assert "secret" not in str(raised.value)


def test_one_row_fetches_a_few_ranges_of_its_file(store, url, cache, tmp_path):
    joindex.build("q", "SELECT i, md5(i::VARCHAR) FROM range(100000) t(i) ORDER BY i", store=store)
    store.export_index("q", tmp_path / "q.index")
    filesystem, path = pyarrow.fs.FileSystem.from_uri(url("large.index"))
    with filesystem.open_output_stream(path) as stream:
        stream.write((tmp_path / "q.index").read_bytes())
    index = joindex.Index.open(url("large.index"))
    assert index[77_777] == store["q"][77_777]
    [copy] = cache.iterdir()
    assert len(copy.read_bytes().replace(b"\0", b"")) < copy.stat().st_size / 10
    filesystem.delete_file(path)
    assert pickle.loads(pickle.dumps(index))[77_777] == index[77_777]
    with pytest.raises(joindex.StorageError, match="cannot read bucket/large"):
        index[5]


def test_ctrl_c_during_a_fetch_is_no_storage_error(cache, tmp_path):
    class Interrupted:
        get_file_info = pyarrow.fs.LocalFileSystem().get_file_info

        def open_input_file(self, path):
            raise KeyboardInterrupt

    (tmp_path / "q.index").touch()
    with pytest.raises(KeyboardInterrupt):
        joindex.Index.open(tmp_path / "q.index", filesystem=Interrupted())
