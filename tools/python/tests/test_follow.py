"""A live index follows each commit of PostgreSQL, whatever happens to the tables and to the server."""

import contextlib
import random
import re
import subprocess
import threading
import time

import joindex
import psycopg
import pyarrow as pa
import pytest
import servers
from conftest import COMMAND
from databases import eventually, in_postgres
from differential.portable import MOODS, TABLES, VALUES, fill, random_query
from playwright.sync_api import expect
from serving import serving
from test_databases_at_random import comparable
from test_postgres import TYPES

BOARD = "SELECT id, score, rank() OVER (ORDER BY score DESC) FROM players ORDER BY score DESC, id"
SLOTS = "SELECT active_pid FROM pg_replication_slots"


@pytest.fixture(scope="module")
def server():
    rules = ["hostssl all secure 127.0.0.1/32 scram-sha-256", "host all plain,hashed 127.0.0.1/32 md5"]
    with servers.postgres(rules, ["wal_level=logical", "wal_sender_timeout=3s"]) as server:
        yield server


@pytest.fixture
def game(server):
    with in_postgres(server) as database:
        database.script("""CREATE TABLE players (id int PRIMARY KEY, score numeric, note text);
                           INSERT INTO players VALUES (1, 5, 'a'), (2, 9, 'b'), (3, 5, 'c');
                           CREATE PUBLICATION everything FOR ALL TABLES""")
        yield database


class Follower:
    def __init__(self, database, store, process):
        self.database, self.store, self.notes = database, store, []
        self.unread = 0
        threading.Thread(target=lambda: self.notes.extend(process.stderr), daemon=True).start()

    def says(self, text):
        """Waits for a later note than the last that was waited for."""
        lines = lambda: [at for at in range(self.unread, len(self.notes)) if text in self.notes[at]]
        try:
            self.unread = eventually(lines)[0] + 1
        except AssertionError:
            pytest.fail(f"{text!r} is not in\n{''.join(self.notes)}")

    def catch_up(self, name="q"):
        since = time.time()
        lag = lambda: self.store[name].info()["lag_seconds"]
        eventually(lambda: (now := time.time()) and (own := lag()) is not None and now - own > since)

    def agrees_after(self, statements, name="q"):
        self.database.script(statements)
        self.catch_up(name)
        index = self.store[name]
        assert list(index) == self.database.run(index.info()["query"]), statements

    def builds(self):
        return sum(note.startswith("built") for note in self.notes)


@contextlib.contextmanager
def started(database, store, *words):
    with subprocess.Popen(
        [COMMAND, "--store", store.path, *words], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield Follower(database, store, process)
        finally:
            process.kill()


@contextlib.contextmanager
def following(database, store, query=BOARD, flags=(), first_note="each commit", **options):
    options = {"data": database.location, "live": True, "replace": True} | options
    joindex.build("q", query, store=store, **options)
    with started(database, store, "follow", "q", *flags) as follower:
        follower.says(first_note)
        yield follower


def test_commits_are_patches_and_nothing_outlives_the_follower(game, store):
    with following(game, store) as follower:
        for statements in [
            "INSERT INTO players VALUES (4, 7), (5, NULL)",
            "UPDATE players SET id = id + 10, score = 9 WHERE id < 3",
            "BEGIN; DELETE FROM players; ROLLBACK",
            "BEGIN; DELETE FROM players WHERE id = 3; SAVEPOINT s; DELETE FROM players; ROLLBACK TO s; COMMIT",
            "BEGIN; INSERT INTO players VALUES (6, 1); UPDATE players SET score = 2 WHERE id = 6; COMMIT",
        ]:
            follower.agrees_after(statements)
        unchanged = store["q"].info()["id"]
        with pytest.raises(joindex.UsageError, match="follows its database"):
            store.apply("q", delete={"players": pa.table({"id": [4]})})
        follower.agrees_after("UPDATE players SET note = 'unused'; ANALYZE players")
        follower.agrees_after("CREATE TYPE other AS ENUM ('a'); CREATE PUBLICATION other")
        assert (follower.builds(), store["q"].info()["id"]) == (1, unchanged)
    eventually(lambda: not game.run(SLOTS))
    eventually(lambda: store["q"].info()["lag_seconds"] > 1)
    assert store.refresh("q").info()["lag_seconds"] is None


def test_readers_see_whole_transactions_in_order_from_the_snapshot_on(game, store):
    """Points only move between players, and a counter counts the moves. No change can be made twice or left out."""
    game.script("CREATE TABLE moves (id serial PRIMARY KEY); INSERT INTO moves DEFAULT VALUES")
    query = "SELECT (SELECT sum(score) FROM players), count(*), max(id), (SELECT score FROM players WHERE id = 1) FROM moves"
    stop = threading.Event()

    def move():
        with psycopg.connect(game.location, autocommit=True) as own:
            while not stop.wait(0.002):
                own.execute("""UPDATE players SET score = score + 1 WHERE id = 1; INSERT INTO moves DEFAULT VALUES;
                               UPDATE players SET score = score - 1 WHERE id = 2""")

    (mover := threading.Thread(target=move)).start()
    try:
        for name in "qr":
            joindex.build(name, query, data=game.location, store=store, live=True)
        with started(game, store, "serve", "--port", "0", "--follow") as follower:
            seen = {"q": [0], "r": [0]}
            while min(len(set(counts)) for counts in seen.values()) < 20:
                for name, counts in seen.items():
                    [(total, count, last, first)] = store[name]
                    assert (total, last, first) == (19, count, count + 4) and count >= counts[-1]
                    counts.append(count)
            assert (follower.builds(), len(game.run(SLOTS))) == (2, 1)
    finally:
        stop.set()
        mover.join()


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("BEGIN; TRUNCATE players; INSERT INTO players VALUES (7, 1); COMMIT", "the table players"),
        (
            "ALTER TABLE players ALTER score TYPE numeric USING -score",
            "the table players was truncated or altered",
        ),
        (
            """BEGIN; ALTER TABLE players REPLICA IDENTITY FULL; DELETE FROM players WHERE id = 1;
               ALTER TABLE players REPLICA IDENTITY DEFAULT; COMMIT""",
            "the table players",
        ),
        (
            "CREATE SCHEMA postgres; CREATE TABLE players (id int PRIMARY KEY, score numeric); INSERT INTO players VALUES (2, 8)",
            "altered",
        ),
        ("UPDATE players SET score = 0.125 WHERE id = 1", "its type does not hold"),
        (
            "INSERT INTO players SELECT g, g % 7, repeat('x', 1000) FROM generate_series(4, 9000) g",
            "more has changed",
        ),
        (
            "DROP PUBLICATION everything; DELETE FROM players WHERE id = 1; CREATE PUBLICATION p FOR TABLE players",
            "",
        ),
    ],
)
def test_what_no_patch_can_take_comes_by_a_new_snapshot(game, store, statements, reason):
    with following(game, store, flags=["--memory-limit", "100MB"]) as follower:
        follower.agrees_after(statements)
        follower.says(reason)
        follower.says("each commit")
        follower.agrees_after("UPDATE players SET score = 3 WHERE id IN (2, 7)")


def test_a_changed_schema_is_reported_until_it_is_mended(game, store):
    with following(game, store) as follower:
        before = list(store["q"])
        game.script("ALTER TABLE players ALTER score TYPE text; DELETE FROM players WHERE id = 1")
        follower.says("the schema has changed")
        assert list(store["q"]) == before
        joindex.build("q", BOARD, data=game.location, store=store, live=True, replace=True)
        follower.agrees_after("INSERT INTO players VALUES (8, 'ten')")
        joindex.build(
            "q",
            "SELECT note FROM players ORDER BY 1",
            data=game.location,
            store=store,
            live=True,
            replace=True,
        )
        follower.agrees_after("UPDATE players SET note = 'z' WHERE id = 2")


def test_it_outlives_its_connection_and_its_server(game, store, server):
    with following(game, store, flags=["--every", "1h"]) as follower:
        follower.agrees_after(
            f"SELECT pg_terminate_backend(active_pid) FROM ({SLOTS}) own; UPDATE players SET score = 1"
        )
        for mode in ["fast", "immediate"]:
            servers.restart_postgres(server, mode)
            game.connection = psycopg.connect(game.location, autocommit=True)
            follower.agrees_after("UPDATE players SET score = score + id")


def test_it_waits_for_a_long_transaction_without_a_slot_and_says_so(game, store):
    with psycopg.connect(game.location) as writer:
        writer.execute("INSERT INTO players VALUES (4, 1)")
        with following(game, store, first_note=f"of process {writer.info.backend_pid} has ended") as follower:
            eventually(lambda: not game.run(SLOTS))
            writer.commit()
            follower.agrees_after("DELETE FROM players WHERE id = 1")


def test_it_does_not_stand_in_for_a_synchronous_standby(game, store):
    with following(game, store) as follower:
        try:
            game.run("ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (other, *)'")
            game.run("SELECT pg_reload_conf()")
            follower.says("would make the follower a standby")
            eventually(lambda: not game.run(SLOTS))
        finally:
            game.run("ALTER SYSTEM RESET synchronous_standby_names")
            game.run("SELECT pg_reload_conf()")
        follower.agrees_after("DELETE FROM players WHERE id = 1")


def test_a_renamed_label_of_an_enum_is_noticed(game, store):
    game.script("""CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN own AS mood;
                   CREATE TABLE t (id int PRIMARY KEY, mood own); INSERT INTO t VALUES (1, 'sad')""")
    with following(game, store, "SELECT id, mood FROM t ORDER BY id") as follower:
        follower.agrees_after("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'")
        follower.says("the type mood was altered")


def test_a_second_follower_waits_for_the_first(game, store):
    with contextlib.ExitStack() as first:
        first.enter_context(following(game, store))
        with started(game, store, "follow", "q") as second:
            second.says("another follower")
            first.close()
            second.agrees_after("DELETE FROM players WHERE id = 2")


def test_each_type_arrives_as_a_build_has_it(game, store):
    types = [(declared, written) for declared, written, _ in TYPES if declared != "money"]
    game.script("CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN price AS numeric(6,2)")
    game.run(
        f"CREATE TABLE t (id int PRIMARY KEY, {', '.join(f'c{at} {own}' for at, (own, _) in enumerate(types))})"
    )
    values = ", ".join(written for _, written in types)
    game.run(f"INSERT INTO t VALUES (1, {values})")
    with following(game, store, "SELECT * FROM t ORDER BY id", types={"t.c7": "float"}) as follower:
        game.script(f"INSERT INTO t VALUES (2, {values}); INSERT INTO t VALUES (3)")
        follower.catch_up()
        built, followed, empty = store["q"]
        assert (followed[1:], set(empty[1:]), follower.builds()) == (built[1:], {None}, 1)


@pytest.mark.parametrize(
    "definition",
    [
        "CREATE TABLE t (id int PRIMARY KEY, x int, long text)",
        "CREATE TABLE t (id int, x int, long text); ALTER TABLE t REPLICA IDENTITY FULL",
        "CREATE TABLE t (id int PRIMARY KEY DEFERRABLE, x int, long text); ALTER TABLE t REPLICA IDENTITY FULL",
        """CREATE TABLE t (id int PRIMARY KEY, x int, long text) PARTITION BY RANGE (id);
           CREATE TABLE high (long text, x int, id int NOT NULL); ALTER TABLE t ATTACH PARTITION high DEFAULT;
           CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (3)""",
    ],
    ids=["key", "no key", "deferred key", "partitions"],
)
def test_a_row_is_found_by_its_identity_and_keeps_a_large_value_that_is_not_sent(game, store, definition):
    long = "(SELECT string_agg(md5(g::text), '') FROM generate_series(1, 500) g)"
    game.script(f"{definition}; INSERT INTO t VALUES (1, 1, {long}), (2, 1, 'short'), (4, 1, 'x' || {long})")
    step = 1 if "FULL" in definition else 10
    with following(game, store, "SELECT x, long, id FROM t ORDER BY id") as follower:
        follower.agrees_after(
            f"BEGIN; UPDATE t SET x = 2; UPDATE t SET id = id + {step}; UPDATE t SET x = id; COMMIT"
        )
        follower.agrees_after("DELETE FROM t WHERE long = 'short'")
        assert follower.builds() == 1
        if "PARTITION" in definition:
            follower.agrees_after("ALTER TABLE t DETACH PARTITION high")


def test_it_says_what_to_run_and_refreshes_meanwhile(postgres, store):
    postgres.script("""CREATE TABLE "Odd name" (id int PRIMARY KEY); INSERT INTO "Odd name" VALUES (1)""")
    query = 'SELECT id FROM "Odd name" ORDER BY id'
    with following(postgres, store, query, ["--every", "100ms"], "wal_level = logical") as follower:
        follower.says('CREATE PUBLICATION joindex FOR TABLE "Odd name";')
        postgres.run('INSERT INTO "Odd name" VALUES (2)')
        eventually(lambda: len(store["q"]) == 2)


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("CREATE TABLE t AS SELECT 1 AS x; DROP PUBLICATION everything", "t needs a primary key"),
        ("CREATE VIEW t AS SELECT id AS x FROM players", "is a view"),
        ("CREATE TABLE t (x int PRIMARY KEY) PARTITION BY RANGE (x)", "has no partitions"),
        (
            "CREATE TABLE t (x int PRIMARY KEY); DROP PUBLICATION everything; CREATE PUBLICATION p FOR TABLE t, players (id)",
            "FOR TABLE t;",
        ),
        ("CREATE UNLOGGED TABLE t (x int PRIMARY KEY)", "is not logged"),
        ("CREATE TABLE t (x int PRIMARY KEY); CREATE TABLE child () INHERITS (t)", "is inherited from"),
        ("CREATE TABLE t (id int PRIMARY KEY, x int GENERATED ALWAYS AS (id) STORED)", '"t.x" is generated'),
        (
            "CREATE TABLE t (x int PRIMARY KEY); DROP PUBLICATION everything; CREATE PUBLICATION joindex FOR TABLE t WHERE (x > 0)",
            "CREATE PUBLICATION joindex_2 FOR TABLE t;",
        ),
        (
            "CREATE TABLE t (x int PRIMARY KEY); ALTER PUBLICATION everything SET (publish = 'insert')",
            "FOR TABLE t;",
        ),
    ],
)
def test_a_table_whose_changes_would_not_all_come_is_named(game, store, statements, reason):
    game.script(statements)
    with following(game, store, "SELECT x FROM t", first_note=reason):
        assert store["q"].info()["lag_seconds"] is None


@pytest.mark.parametrize(
    ("role", "encryption", "parameters"),
    [
        ("secure", "scram-sha-256", "channel_binding=require"),
        ("plain", "scram-sha-256", "sslmode=disable"),
        ("hashed", "md5", ""),
    ],
)
def test_a_role_is_told_what_it_lacks_and_logs_in_as_psql_would(
    game, store, monkeypatch, role, encryption, parameters
):
    game.script(
        f"SET password_encryption = '{encryption}'; CREATE ROLE {role} LOGIN PASSWORD 'secret'; GRANT SELECT ON players TO {role}"
    )
    monkeypatch.setenv("PGPASSWORD", "secret")
    url = f"{game.location.replace('postgres@', f'{role}@')}?{parameters}"
    with following(game, store, first_note=f"ALTER ROLE {role} REPLICATION;", data=url) as follower:
        follower.agrees_after(f"ALTER ROLE {role} REPLICATION")
        follower.agrees_after("DELETE FROM players WHERE id = 1")


def test_a_file_beside_the_database_is_read_again_when_it_changes(game, store, tmp_path):
    (file := tmp_path / "names.csv").write_text("id,name\n1,Ann\n2,Bo\n")
    query = "SELECT name, score FROM names JOIN players USING (id) ORDER BY score"
    with following(game, store, query, ["--every", "100ms"], tables={"names": file}) as follower:
        game.run("UPDATE players SET score = 1 WHERE id = 2")
        follower.catch_up()
        assert list(store["q"]) == [("Bo", 1), ("Ann", 5)]
        (new := tmp_path / "new.csv").write_text("id,name\n3,Cy\n")
        new.replace(file)
        eventually(lambda: list(store["q"]) == [("Cy", 5)])


def test_a_live_index_beside_the_database_is_read_again(game, store):
    names = {"t": pa.table({"id": [1], "name": ["Ann"]})}
    joindex.build("names", "SELECT * FROM t ORDER BY id", tables=names, store=store, live=True)
    query = "SELECT name, score FROM names JOIN players USING (id) ORDER BY score"
    with following(game, store, query, ["--every", "100ms"]):
        store.apply("names", upsert={"t": pa.table({"id": [2], "name": ["Bo"]})})
        eventually(lambda: list(store["q"]) == [("Ann", 5), ("Bo", 9)])


def test_new_texts_that_the_database_sorts_otherwise_are_reported(server, store):
    with in_postgres(server, f"LOCALE '{servers.LOCALE}'") as database:
        database.script("""CREATE TABLE t (s text PRIMARY KEY); INSERT INTO t VALUES ('b'), ('C');
                           CREATE PUBLICATION everything FOR ALL TABLES""")
        with following(database, store, "SELECT s FROM t ORDER BY s") as follower:
            follower.agrees_after("INSERT INTO t VALUES ('A')")
            database.run("INSERT INTO t SELECT chr(g) FROM generate_series(200, 12000) g")
            follower.says("is not supported for these rows")
            assert list(store["q"]) == [("A",), ("b",), ("C",)]


def change_at_random(rng, database):
    with database.connection.transaction():
        for table in rng.choices(TABLES, k=4):
            row = [
                rng.randrange(30),
                *(None if rng.random() < 0.12 else rng.choice(own) for own in VALUES.values()),
            ]
            database.run(f"DELETE FROM {table} WHERE id IN (?, ?)", [row[0], rng.randrange(30)])
            database.run(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
            database.run(f"UPDATE {table} SET k = 1 + k * 2 / 3, s = c WHERE id = ?", [rng.randrange(30)])


def test_random_queries_under_a_collation_keep_the_answers_of_the_database(game, store):
    rng, queries = random.Random(1), {}
    game.run(f"CREATE TYPE mood AS ENUM ({', '.join(map(repr, MOODS))})")
    fill(rng, game, 'text COLLATE "en-x-icu"', "mood")
    for _ in range(8):
        change_at_random(rng, game)
    while len(queries) < 25:
        with contextlib.suppress(psycopg.Error, joindex.Error):
            game.run(query := random_query(rng))
            joindex.build(name := f"q{len(queries)}", query, data=game.location, store=store, live=True)
            queries[name] = query
    with started(game, store, "follow", *queries) as follower:
        for _ in range(5):
            change_at_random(rng, game)
            for name, query in queries.items():
                follower.catch_up(name)
                ours, theirs = (
                    [[comparable(own, False) for own in row] for row in rows]
                    for rows in (store[name], game.run(query))
                )
                assert ours == theirs, query


def test_the_page_follows_and_shows_how_far_behind_it_is(game, store, page):
    with serving(store) as server:
        with following(game, store):
            page.goto(server.url)
            game.script("UPDATE players SET score = 11 WHERE id = 3")
            expect(page.locator("tbody td").first).to_have_text("3")
            expect(page.locator("main > header")).to_contain_text("s behind its database")
        expect(page.locator("main > header")).to_contain_text(re.compile(r"at most [2-9]\.\d s behind"))
