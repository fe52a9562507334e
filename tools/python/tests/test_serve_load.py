"""Large replies, and clients that are slow or go away."""

import csv
import http.client
import io
import json
import socket
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import quote

import joindex
import pyarrow
import pytest
from databases import eventually
from servers import peak_bytes
from serving import printed, serving

MEGABYTE = 1 << 20
WIDE = "SELECT n, text FROM (SELECT range AS n FROM range({rows})), t ORDER BY n"


@pytest.fixture(scope="module")
def indexes(tmp_path_factory):
    store = joindex.Store(tmp_path_factory.mktemp("store"))
    for name, rows, width in (("wide", 100_000, 1000), ("huge", 200, 770_000)):
        joindex.build(
            name, WIDE.format(rows=rows), {"t": pyarrow.table({"text": ["x" * width]})}, store=store
        )
    all_pairs = "SELECT a.range AS a, b.range AS b FROM range(2000) a, range(2000) b"
    joindex.build(
        "few", f"{all_pairs} EXCEPT {all_pairs} WHERE a.range < b.range OR a.range > b.range", store=store
    )
    return store


@pytest.fixture
def server(indexes):
    with serving(indexes) as running:
        yield running


def sent(server, path, version="1.1"):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=60)
    connection.sendall(f"GET /api/{path} HTTP/{version}\r\nHost: localhost\r\n\r\n".encode())
    return connection


def response_on(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return response


def busy_ticks(server):
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[11]) + int(fields[12])


@pytest.mark.parametrize(
    ("path", "command"),
    [
        ("indexes/wide/rows?start=7&limit=2000&positions=true", ["get", "wide", "7..2007", "--positions"]),
        ("indexes/wide/sample?n=2000&seed=1", ["sample", "wide", "-n2000", "--seed=1"]),
        ("indexes/wide/groups?quantile=0.5&limit=2000", ["groups", "wide", "--quantile=0.5", "--to=1999"]),
        ("indexes/wide/histogram?bins=10000", ["histogram", "wide", "--bins=10000"]),
        ("query?sql=FROM+wide+WHERE+(n%2Browid)%25100=0", ["query", "FROM wide WHERE (n + rowid) % 100 = 0"]),
    ],
)
def test_a_reply_in_pieces_has_every_row_once(server, indexes, path, command):
    expected = printed(indexes, *command)
    _, body, headers = server.request(f"/api/{path}&format=csv")
    assert (body.decode(), headers["Transfer-Encoding"]) == (expected, "chunked")
    found = json.loads(server.request(f"/api/{path}")[1])
    arrow = pyarrow.ipc.open_file(server.request(f"/api/{path}&format=arrow")[1]).read_all().to_pylist()
    for rows in (found["rows"] if "rows?" in path else found, arrow):
        as_text = [{name: str(value) for name, value in row.items()} for row in rows]
        assert as_text == list(csv.DictReader(io.StringIO(expected)))


def test_slow_readers_take_bounded_memory_and_each_gets_its_turn(server):
    with ExitStack() as stack:
        paths = ["indexes/wide/rows?limit=100000", "indexes/huge/rows?limit=200&format=csv"] * 32
        readers = [stack.enter_context(closing(sent(server, path))) for path in paths]
        for reader in readers:
            assert reader.recv(12) == b"HTTP/1.1 200"
        # All seats are taken, so this one waits, and small replies do not.
        last = stack.enter_context(closing(sent(server, "indexes/wide/rows?limit=3000")))
        assert server.get("/wide")["count"] == server.get("/wide/count")["count"] == "100000"
        assert len(server.get("/wide/histogram")) == 20
        maps = Path(f"/proc/{server.process.pid}/maps").read_text().splitlines()
        file = server.get("/wide")["file"]
        assert [line.split()[2] for line in maps if file in line].count("00000000") == 1
        assert peak_bytes(server.process.pid) < 600 * MEGABYTE
        for reader in readers:
            reader.close()
        assert len(json.load(response_on(last))["rows"]) == 3000


def test_a_reply_has_no_largest_size(server):
    body = server.request("/api/indexes/huge/rows?limit=200&format=arrow")[1]
    assert len(body) > 128 * MEGABYTE
    assert pyarrow.ipc.open_file(body).read_all()["n"].to_pylist() == list(range(200))


def test_work_stops_for_those_who_hang_up(server):
    path = "indexes/few/sample?n=100000&with_replacement=true&format=csv"
    before = busy_ticks(server)
    assert server.request(f"/api/{path}")[0] == 200
    whole = busy_ticks(server) - before
    for _ in range(40):
        sent(server, path).close()
    assert len(server.get("/few/groups?limit=1")) == 1
    ticks = [0] * 10

    def is_idle():
        ticks.append(busy_ticks(server))
        return ticks[-1] == ticks[-10]

    eventually(is_idle)
    assert ticks[-1] - before < 10 * whole


def test_a_client_that_only_stops_sending_gets_its_reply(server, indexes):
    with closing(
        sent(server, "indexes/few/sample?n=20000&with_replacement=true&seed=1&format=csv")
    ) as client:
        client.shutdown(socket.SHUT_WR)
        body = response_on(client).read().decode()
    assert body == printed(indexes, "sample", "few", "-n20000", "--with-replacement", "--seed=1")


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_a_reply_that_fails_halfway_never_looks_whole(server, version):
    sql = "SELECT+text,CASE+WHEN+n=1500+THEN+text::int+END+FROM+wide+LIMIT+2000"
    with (
        closing(sent(server, f"query?sql={sql}&format=csv", version)) as client,
        pytest.raises((http.client.IncompleteRead, ConnectionResetError)),
    ):
        response_on(client).read()
    assert server.request(f"/api/query?sql={sql.replace('1500', '15')}")[0] == 400


def test_slow_readers_of_large_results_hold_up_no_query(server):
    sql = quote("SELECT DISTINCT md5(n::text) || md5((-n)::text), text FROM wide WHERE n < 40000")
    with ExitStack() as stack:
        readers = [stack.enter_context(closing(sent(server, f"query?sql={sql}"))) for _ in range(4)]
        responses = [response_on(reader) for reader in readers]
        assert server.request("/api/query?sql=SELECT+sum(n)+AS+n+FROM+wide")[1] == b'[{"n":4999950000}]'
        # Had it waited for them to be dropped, they would be cut short.
        assert len(json.load(responses[0])) == 40000
