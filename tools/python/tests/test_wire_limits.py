"""What bounds a client of PostgreSQL's protocol: the password, the timeouts, and the stated limits."""

import contextlib
import socket
import struct
import threading
import time

import psycopg
import pytest
from databases import eventually
from serving import serving

ENDLESS = "SELECT count(*) FROM pairs WHERE md5(rowid::text) = ''"
ENDLESS_STREAM = "SELECT * FROM pairs WHERE md5(rowid::text) = ''"


@pytest.fixture(scope="module")
def server(flights_store):
    with serving(
        flights_store, "--sql-port", "0", "--max-rows", str(10**10), "--timeout", "10min"
    ) as running:
        yield running


def message(kind, body):
    return kind + struct.pack("!I", len(body) + 4) + body


def startup(version=3 << 16):
    return message(b"", struct.pack("!I", version) + b"user\0me\0\0")


def replies(server, sent):
    """All that the server sends until it closes the connection."""
    with socket.create_connection(("127.0.0.1", server.sql_port), timeout=60) as client:
        client.sendall(sent)
        return b"".join(iter(lambda: client.recv(1 << 16), b""))


def code_of(connection, statement):
    with pytest.raises(psycopg.Error) as caught:
        connection.execute(statement)
    return caught.value.sqlstate


def test_the_token_is_the_password(flights_store, tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    with serving(flights_store, "--sql-port", "0", "--token-file", tmp_path / "token") as server:
        with psycopg.connect(server.sql_url, password="s3cret", require_auth="scram-sha-256") as connection:
            assert connection.execute("SELECT dest FROM pairs LIMIT 1").fetchone() == ("ABQ",)
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(server.sql_url, password="guess")
        answer = replies(server, startup() + message(b"Q", b"SELECT dest FROM pairs LIMIT 1\0"))
        assert b"C08P01" in answer and b"ABQ" not in answer


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", b"54000"),
        (struct.pack("!II", 3, 0), b"08P01"),
        (startup(2 << 16), b"08P01"),
        (startup() + b"Q" + struct.pack("!I", 1 << 30), b"54000"),
        (startup() + b"Q" + struct.pack("!I", 0), b"08P01"),
        (startup() + message(b"?", b""), b"08P01"),
        (startup() + message(b"B", b"\0\0\xff\xff"), b"08P01"),
        (startup() + message(b"Q", b"SELECT '\xff'\0"), b"22021"),
    ],
)
def test_a_malformed_message_ends_only_its_connection(server, sent, code):
    assert b"FATAL\0C" + code in replies(server, sent)
    with psycopg.connect(server.sql_url) as connection:
        assert connection.execute("SELECT 1").fetchone() == (1,)


def test_a_later_protocol_is_talked_down(server):
    assert replies(server, startup(3 << 16 | 2) + message(b"X", b"")).startswith(
        message(b"v", struct.pack("!II", 3 << 16, 0))
    )


def test_after_an_error_all_up_to_the_sync_is_dropped(server):
    def asked(text):
        return message(b"P", b"\0" + text + b"\0\0\0") + message(b"B", bytes(8)) + message(b"E", bytes(5))

    sent = (
        asked(b"SELECT nothing")
        + asked(b"SELECT 'dropped'")
        + message(b"S", b"")
        + asked(b"SELECT 'answered'")
    )
    answer = replies(server, startup() + sent + message(b"S", b"") + message(b"X", b""))
    assert b"42703" in answer and b"dropped" not in answer and b"answered" in answer


def test_connections_are_limited(flights_store):
    with serving(flights_store, "--sql-port", "0") as server, contextlib.ExitStack() as stack:
        connections = [stack.enter_context(psycopg.connect(server.sql_url)) for _ in range(256)]
        assert b"C53300" in replies(server, startup())
        connections[0].close()
        eventually(lambda: b"C53300" not in replies(server, startup() + message(b"X", b"")))


def test_what_a_connection_holds_is_limited(server):
    with psycopg.connect(server.sql_url, autocommit=True) as connection:
        for most, statement in [
            (64, "DECLARE c{} CURSOR WITH HOLD FOR SELECT * FROM pairs"),
            (1000, "SAVEPOINT s{}"),
        ]:
            connection.execute(";".join(["BEGIN", *map(statement.format, range(most))]))
            assert code_of(connection, statement.format(most)) == "54000"
            connection.execute("ROLLBACK")
        assert code_of(connection, f"SET my.setting = '{'x' * 9000}'") == "54000"
        assert code_of(connection, "SELECT $70000") == "54000"
        assert code_of(connection, "SELECT 1" + ",1" * 200_000) == "54000"


def test_unread_results_are_limited(flights_store):
    declare = f"DECLARE c{{}} CURSOR WITH HOLD FOR SELECT md5(n::text) || '{'x' * 2000}' AS t FROM generate_series(1, 5000) n ORDER BY t".format
    with (
        serving(flights_store, "--sql-port", "0", "--memory-limit", "800MB") as server,
        psycopg.connect(server.sql_url, autocommit=True) as connection,
    ):
        with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="have not read"):
            for number in range(64):
                connection.execute(declare(number))
        connection.execute(f"CLOSE ALL; {declare(0)}")


@pytest.mark.parametrize(
    ("begin", "setting", "code"),
    [("", "idle_session", b"57P05"), ("BEGIN;", "idle_in_transaction_session", b"25P03")],
)
def test_an_idle_client_is_dropped(server, begin, setting, code):
    assert b"FATAL\0C" + code in replies(
        server, startup() + message(b"Q", f"{begin} SET {setting}_timeout = 50\0".encode())
    )


def test_a_statement_has_its_time_and_its_budget(flights_store, server):
    with (
        serving(flights_store, "--sql-port", "0", "--timeout", "200ms") as hurried,
        psycopg.connect(hurried.sql_url, autocommit=True) as connection,
    ):
        connection.execute("SET statement_timeout = '1h'")
        assert [code_of(connection, query) for query in ("TABLE pairs", ENDLESS)] == ["57014", "54000"]
    with (
        psycopg.connect(server.sql_url, autocommit=True, options="-c statement_timeout=100") as connection,
        pytest.raises(psycopg.errors.QueryCanceled, match="statement timeout"),
    ):
        connection.execute(ENDLESS_STREAM)


def test_long_queries_hold_up_no_cheap_one_and_can_be_cancelled(server):
    connections, codes = [psycopg.connect(server.sql_url, autocommit=True) for _ in range(5)], []
    queries = [ENDLESS] * 4 + [ENDLESS_STREAM]
    threads = [
        threading.Thread(target=lambda *own: codes.append(code_of(*own)), args=pair)
        for pair in zip(connections, queries, strict=True)
    ]
    for thread in threads:
        thread.start()
    time.sleep(0.5)
    with psycopg.connect(server.sql_url) as cheap:
        page = "(SELECT * FROM pairs LIMIT 1)"
        for tables in ("", "FROM pg_class", f"FROM {page} a JOIN {page} b USING (dest)"):
            assert cheap.execute(f"SELECT count(*) {tables}").fetchone() == (1,)
    assert codes == []
    for connection, thread in zip(connections, threads, strict=True):
        eventually(lambda own=connection, its=thread: own.cancel_safe() or not its.is_alive())
        assert connection.execute("SELECT 1").fetchone() == (1,)
        connection.close()
    assert codes == ["57014"] * 5


def test_a_client_that_hangs_up_stops_its_query(server):
    with socket.create_connection(("127.0.0.1", server.sql_port), timeout=60) as client:
        client.sendall(startup() + message(b"Q", ENDLESS_STREAM.encode() + b"\0"))
        client.shutdown(socket.SHUT_WR)
        assert b"SELECT" not in b"".join(iter(lambda: client.recv(1 << 16), b""))
