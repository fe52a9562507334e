"""SQL over HTTP."""

import json
import socket
import time
from urllib.parse import urlencode

import joindex
import pyarrow
import pytest
from serving import printed, serving

ENDLESS = "SELECT count(*) FROM pairs WHERE md5(rowid::text) = ''"


@pytest.fixture(scope="module")
def server(flights_store):
    with serving(flights_store) as running:
        yield running


def ask(server, sql, *parameters, status=200, **options):
    words = urlencode({"sql": sql, "param": parameters, **options}, doseq=True)
    found, body, _ = server.request(f"/api/query?{words}")
    assert found == status, body
    return body if "format" in options else json.loads(body)


def test_a_query_says_what_the_command_does(server, flights_store):
    for sql in (
        "FROM pairs WHERE dest = $1 AND first < $2 LIMIT 700 OFFSET 5",
        "SELECT first, count(*) FROM pairs WHERE dest = $1 AND first > $2 GROUP BY 1 ORDER BY 2 DESC, 1",
        "SELECT sum(second) FROM (FROM pairs WHERE dest = $1 LIMIT $2)",
    ):
        wanted = json.loads(
            printed(flights_store, "query", sql, "--param=ORD", "--param=30", "--format=json")
        )
        assert ask(server, sql, "ORD", 30) == wanted
        assert pyarrow.ipc.open_file(ask(server, sql, "ORD", 30, format="arrow")).read_all().num_rows == len(
            wanted
        )
        body = json.dumps({"sql": sql, "param": ["ORD", 30]})
        assert json.loads(server.request("/api/query", "POST", body)[1]) == wanted
    body = json.dumps(
        {"sql": "SELECT ? AS a, ? AS b, 2 = ANY(?) AS c", "param": [None, 1.5, [1, 2]], "as_text": True}
    )
    assert json.loads(server.request("/api/query", "POST", body)[1]) == [{"a": None, "b": "1.5", "c": "true"}]


def test_rows_take_bounds(server, pairs):
    page = server.get("/pairs/rows?equal=ORD&to=60&start=-2&positions=true")
    within = pairs.range(equal="ORD", to=60)
    assert (page["start"], page["count"]) == (str(len(within) - 2), str(len(within)))
    assert [int(row["position"]) for row in page["rows"]] == list(within[-2:])


def test_it_reads_nothing_but_the_store(server, tmp_path, pairs):
    (tmp_path / "t.csv").write_text("secret\n1\n")
    for table in (
        f"'{tmp_path}/t.csv'",
        f"read_csv('{tmp_path}/t.csv')",
        f"'{tmp_path}/*'",
        f"'{pairs.info()['file']}'",
        "'-'",
    ):
        assert "there is no table" in ask(server, f"FROM {table}", status=400)["error"]
    assert "there is no table" in ask(server, "FROM read_csv(?)", tmp_path / "t.csv", status=400)["error"]
    assert "there is no table" in ask(server, f'Q(x) :- "{tmp_path}/t.csv"(x)', status=400)["error"]


def test_bad_requests_are_named(server):
    for sql, words in (
        ("FROM pairs", "add a LIMIT"),
        (ENDLESS, "over the budget"),
        ("SELECT nothing FROM pairs", "nothing"),
        ("SELECT count(*) FROM range(4000000000)", "over the budget"),
        ("", "needs sql"),
    ):
        assert words in ask(server, sql, status=400)["error"]
    assert (
        server.request("/api/query", "POST", "[1]")[0]
        == server.request("/api/indexes", "POST", "{}")[0]
        == 400
    )


def test_a_query_stops_at_its_timeout(flights_store):
    with serving(flights_store, "--max-rows", "9999999999", "--timeout", "300ms") as server:
        assert "--timeout" in ask(server, ENDLESS, status=503)["error"]


def test_a_query_stops_when_its_client_goes_and_holds_no_small_one_up(flights_store):
    with serving(flights_store, "--max-rows", "9999999999", "--timeout", "1h") as server:
        clients = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(4)]
        for client in clients:
            client.sendall(
                f"GET /api/query?{urlencode({'sql': ENDLESS})} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
            )
        time.sleep(0.3)
        assert ask(server, "SELECT count(*) AS n FROM pairs") == [{"n": 2970896868}]
        long = "FROM pairs -- " + "-" * 5000
        assert page_of(server, long, by_position=True, limit=0)["count"] == "2970896868"
        for client in clients:
            client.close()
        # This one needs a thread that those four had.
        assert ask(server, "SELECT sum(1) AS n FROM (FROM pairs LIMIT 3)") == [{"n": 3}]


def page_of(server, sql, status=200, **options):
    found, body, _ = server.request("/api/query/rows", "POST", json.dumps({"sql": sql, **options}))
    assert found == status, body
    return json.loads(body)


@pytest.mark.parametrize(
    "sql",
    [
        "FROM pairs WHERE dest IN ('ABQ', 'ANC') AND first > 0",
        "FROM pairs WHERE dest IN ('ABQ', 'SBN', 'MVY', 'ACK') AND (first + second) % 50 = 0",
        "SELECT dest, first, count(*) AS n FROM pairs GROUP BY ALL ORDER BY n DESC, dest, first",
        "FROM pairs USING SAMPLE 900",
    ],
)
def test_the_pages_of_a_query_are_those_of_one_result(server, flights_store, pairs, sql):
    whole = json.loads(printed(flights_store, "query", sql, "--seed=0", "--format=json"))
    for start in (0, 601, -7):
        page = page_of(server, sql, start=start, limit=200)
        assert (page["count"], page["rows"]) == (str(len(whole)), whole[start:][:200])
    assert page["columns"][0] == {"name": "dest", "type": "text"}
    assert page["indexes"] == {"pairs": pairs.info()["id"]}


def test_pages_have_a_seed_and_can_refuse_to_read_rows(server):
    draws = [page_of(server, "FROM pairs USING SAMPLE 9", seed=seed)["rows"] for seed in (1, 2, 1)]
    assert draws[0] == draws[2] != draws[1]
    assert page_of(server, "FROM pairs", by_position=True, limit=0)["count"] == "2970896868"
    tested = "FROM pairs WHERE dest = 'ANC' AND first < rowid"
    assert "budget" in page_of(server, tested, 400, by_position=True)["error"]


def test_pages_stay_with_their_versions(store):
    for name in ("live", "plain"):
        joindex.build(name, "FROM t", {"t": pyarrow.table({"n": [1]})}, store=store, live=name == "live")
    sql = "FROM live UNION ALL FROM plain"
    with serving(store) as server:
        ids = list(page_of(server, sql)["indexes"].values())
        store.apply("live", upsert={"t": pyarrow.table({"n": [2]})})
        assert [page_of(server, sql, id=own)["count"] for own in (ids, [])] == ["2", "3"]
        joindex.build("plain", "SELECT 5 AS n", store=store, replace=True)
        assert "replaced" in page_of(server, sql, 409, id=ids)["error"]
        del store["live"]
        page_of(server, sql, 404, id=ids)
