"""The HTTP API."""

import json
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import joindex
import psycopg
import pyarrow
import pytest
from conftest import COMMAND
from databases import eventually
from serving import printed, serving


@pytest.fixture(scope="module")
def server(flights_store):
    with serving(flights_store) as running:
        yield running


def test_every_route_says_what_its_command_does(server, flights_store):
    def command(*words):
        return json.loads(printed(flights_store, *words, "--format", "json"))

    def with_counts_as_text(rows):
        return [
            {name: str(v) if name in ("start", "count") else v for name, v in row.items()} for row in rows
        ]

    assert server.get("") == command("list")
    assert server.get("/pairs") == command("info", "pairs")
    page = command("get", "pairs", "2000000000..2000000900")
    assert server.get("/pairs/rows?start=2000000000&limit=900") == {
        "start": "2000000000",
        "count": "2970896868",
        "rows": page,
    }
    assert server.get("/pairs/rows?start=-1&positions=true")["rows"][0]["position"] == "2970896867"
    assert server.get("/pairs/rows?start=9999999999")["rows"] == []
    assert server.get("/pairs/rank?value=ORD&value=30&value=5") == {"position": "2217241759"}
    assert server.get("/pairs/rank?value=XYZ&value=%5CN&value=5") == {"position": None}
    found = server.get("/pairs/range?equal=ORD&from=60&to=30")
    assert f"{found['start']}..{found['end']}\n" == printed(
        flights_store, "range", "pairs", "--equal=ORD", "--from=60", "--to=30"
    )
    assert server.get("/pairs/quantile?q=0.5&q=1&equal=ORD") == command(
        "quantile", "pairs", 0.5, 1, "--equal=ORD"
    )
    assert server.get("/pairs/sample?n=9&seed=-7&from=M") == command(
        "sample", "pairs", "-n9", "--seed=-7", "--from=M"
    )
    assert server.get("/pairs/sample?n=2&per=1&with_replacement=true&seed=1") == command(
        "sample", "pairs", "-n2", "--per=1", "--with-replacement", "--seed=1"
    )
    assert server.get("/pairs/sample?fraction=1e-8&seed=1") == command(
        "sample", "pairs", "--fraction=1e-8", "--seed=1"
    )
    assert server.get("/pairs/groups?quantile=0.5") == with_counts_as_text(
        command("groups", "pairs", "--quantile=0.5")
    )
    assert server.get("/pairs/histogram?bins=7&equal=ORD") == with_counts_as_text(
        command("histogram", "pairs", "--bins=7", "--equal=ORD")
    )

    assert server.request("/api/indexes/pairs/rows?start=5&limit=3&format=csv")[1].decode() == printed(
        flights_store, "get", "pairs", "5..8"
    )
    assert (
        server.request("/api/indexes/pairs/groups?limit=2&format=csv")[1].decode().splitlines()
        == printed(flights_store, "groups", "pairs").splitlines()[:3]
    )
    assert server.request("/api/indexes/pairs/histogram?format=csv&escape_formulas=true")[1].decode() == (
        printed(flights_store, "histogram", "pairs", "--escape-formulas")
    )
    arrow = server.request("/api/indexes/pairs/rows?start=2000000000&limit=900&format=arrow")[1]
    assert pyarrow.ipc.open_file(arrow).read_all().to_pylist() == page


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("/pairs/rows?limit=100001", 400, "at most 100000"),
        ("/pairs/sample?n=100001", 400, "at most 100000"),
        ("/pairs/sample?fraction=0.5", 400, "at most 100000"),
        ("/pairs/sample?n=1&weighted=true", 400, "has no weights"),
        ("/pairs/histogram?bins=99999999", 400, "bins"),
        ("/pairs/rows?start=1..2", 400, "start takes a position"),
        ("/pairs/range?equals=ORD", 400, "no parameter"),
        ("/pairs/range?equal=ORD&from=x", 400, "not a number"),
        ("/pairs/rank?key=1", 400, "has no key"),
        ("/pairs/quantile?q=0.5&equal=XYZ", 404, "no answer"),
        ("/pears/rows", 404, "pairs"),
        ("/pairs/drop", 404, "no such path"),
        ("/..%2Fcatalog.redb", 404, "no index"),
    ],
)
def test_an_error_names_its_cause(server, path, status, message):
    assert message in server.get(path, status)["error"]


def test_it_only_reads_and_only_for_this_machine(server):
    assert server.request("/api/indexes/pairs", "DELETE")[0] == 400
    for host in ("localhost", f"localhost:{server.port}", "[::1]:80"):
        assert server.get("", Host=host)
    for host in ("other.invalid", "localhost.other.invalid", "other.invalid@localhost", ""):
        assert "Host" in server.get("", 400, Host=host)["error"]
    assert "default-src 'none'" in server.request("/")[2]["Content-Security-Policy"]


def test_another_address_needs_a_token(flights_store, tmp_path):
    refused = subprocess.run(
        [COMMAND, "serve", "--host", "0.0.0.0", "--port", "0"],
        check=False,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (refused.returncode, "--token-file" in refused.stderr) == (2, True)
    (tmp_path / "token").write_text("s3cret\n")
    with serving(flights_store, "--token-file", tmp_path / "token") as server:
        server.get("/pairs/rows", 401)
        server.get("/pairs/rows", 401, Authorization="Bearer s3cre")
        assert server.get("/pairs/rows", Authorization="Bearer s3cret")["rows"]


def test_a_proxy_may_forward_its_host_and_weaken_the_etag(flights_store, tmp_path):
    (tmp_path / "token").write_text("s3cret")
    forwarded = {"Host": "indexes.invalid", "Authorization": "Bearer s3cret"}
    with serving(flights_store, "--token-file", tmp_path / "token") as server:
        server.get("/pairs/rows", 401, Host="indexes.invalid")
        etag = server.request("/api/indexes/pairs", **forwarded)[2]["ETag"]
        assert server.get(f"/pairs/rows?{urlencode({'id': f'W/{etag}'})}", **forwarded)["rows"]


def test_slow_clients_keep_no_one_waiting(server):
    stalled = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(100)]
    for connection in stalled[:90]:
        connection.sendall(b"GET /api/indexes HTTP/1.1\r\nHost: loc")
    for connection in stalled[90:]:
        connection.sendall(
            b"GET /api/indexes/pairs/rows?limit=100000 HTTP/1.1\r\nHost: localhost\r\n\r\n" * 3
        )
    assert len(server.get("/pairs/rows?limit=5")["rows"]) == 5
    assert server.get("")[0]["name"] == "pairs"
    for connection in stalled:
        connection.close()


def test_it_sees_builds_replaces_drops_and_damage(store):
    with serving(store) as server:
        assert server.get("") == []
        assert json.loads(server.request("/api/store")[1]) == {"path": str(store.path)}
        joindex.build("a/b", "SELECT 1 AS n", store=store, key="n")
        assert server.get("/a%2Fb/rank?key=1") == {"position": "0"}
        pinned = server.request("/api/indexes/a%2Fb/rows")[2]["ETag"].strip('"')
        assert server.get(f"/a%2Fb/rows?id={pinned}")["rows"] == [{"n": 1}]

        index = joindex.build("a/b", "SELECT 2 AS n", store=store, replace=True)
        assert "replaced" in server.get(f"/a%2Fb/rows?id={pinned}", 409)["error"]
        assert server.get("/a%2Fb/rows")["rows"] == [{"n": 2}]
        del store["a/b"]
        server.get("/a%2Fb/rows", 404)

        index = joindex.build("c", "SELECT 'text' AS n", store=store)
        with open(index.info()["file"], "r+b") as file:
            file.seek(4096)
            file.write(b"\xff\xff")
        assert "is damaged" in server.get("/c/rows", 500)["error"]
        assert server.get("")[0]["name"] == "c"


def test_an_idle_server_lets_go_of_a_dropped_index(store):
    file = joindex.build("t", "SELECT 1 AS n", store=store).info()["file"]
    with (
        serving(store, "--sql-port", "0") as server,
        psycopg.connect(server.sql_url, autocommit=True) as wire,
    ):
        assert server.get("/t/rows")["rows"] == [{"n": 1}]
        assert server.request("/api/query?sql=FROM+t")[0] == 200
        assert wire.execute("SELECT n FROM t", prepare=True).fetchall() == [(1,)]
        maps = Path(f"/proc/{server.process.pid}/maps")
        assert file in maps.read_text()
        del store["t"]
        eventually(lambda: file not in maps.read_text())


def test_null_can_be_written_so_that_any_text_can(store):
    table = pyarrow.table({"text": ["\\N", None, None]})
    joindex.build("t", "FROM t ORDER BY text", {"t": table}, store=store)
    assert printed(store, "range", "t", "--equal", "\\N") == "1..3\n"
    assert printed(store, "range", "t", "--equal", "\\N", "--null-as", "nil") == "0..1\n"
    assert printed(store, "rank", "t", "nil", "--null-as", "nil") == "1\n"
    with serving(store) as server:
        assert server.get("/t/range?equal=nil&null_as=nil")["count"] == "2"
        assert server.get("/t/rank?value=%5CN&null_as=nil") == {"position": "0"}


def test_each_key_names_its_column(server):
    assert [key["column"] for key in server.get("/pairs")["keys"]] == ["dest", "first", "second"]


def test_rows_can_have_their_key_and_short_values(store):
    table = pyarrow.table({"id": [7], "rank": [1], "text": ["ああああ"]})
    joindex.build("t", "SELECT text FROM t ORDER BY rank", {"t": table}, store=store, key="id")
    with serving(store) as server:
        assert server.get("/t/rows?with_key=true&as_text=true&cut=3")["rows"] == [
            {"text": "あああ", "id": "7"}
        ]
        assert (
            server.request("/api/indexes/t/rows?with_key=true&format=csv")[1].decode()
            == "text,id\nああああ,7\n"
        )
        assert "as_text" in server.get("/t/rows?cut=3", 400)["error"]


def test_a_version_of_a_live_index_is_kept_on_request(store):
    def numbers(*values):
        return {"t": pyarrow.table({"n": values})}

    joindex.build("q", "FROM t", numbers(1), store=store, live=True)
    with serving(store) as server:
        kept = server.get("/q?keep=true")["id"]
        store.apply("q", upsert=numbers(2))
        passed = server.get("/q")["id"]
        store.apply("q", upsert=numbers(3))
        assert server.get(f"/q/rows?id={kept}")["rows"] == [{"n": 1}]
        assert server.get("/q/count")["count"] == "3"
        server.get(f"/q/rows?id={passed}", 409)
        del store["q"]
        server.get(f"/q/rows?id={kept}", 404)
