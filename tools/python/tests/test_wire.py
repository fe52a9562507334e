"""PostgreSQL's protocol, statement by statement, beside a real PostgreSQL."""

import datetime
import decimal
import random
import uuid

import joindex
import psycopg
import pytest
from serving import serving

IN_ORDER = "SELECT id FROM board ORDER BY country, score DESC, id"


def outcome(connection, statement, parameters=None, **options):
    """The rows, their names and the tag, or else the error's code; and then the state of the transaction."""
    try:
        cursor = connection.execute(statement, parameters, **options)
        rows = cursor.description and (cursor.fetchall(), [column.name for column in cursor.description])
        result = rows, cursor.statusmessage
    except psycopg.Error as error:
        result = error.sqlstate
    return statement, result, connection.info.transaction_status


def agree_on(twins, statements, **options):
    def client(url):
        with psycopg.connect(
            url, autocommit=True, options="-c default_transaction_read_only=on"
        ) as connection:
            return [
                outcome(connection, *([own] if isinstance(own, str) else own), **options)
                for own in statements
            ]

    for ours, theirs in zip(client(twins.ours), client(twins.theirs), strict=True):
        assert ours == theirs


@pytest.mark.parametrize("binary", [0, 1])
def test_every_type_has_postgres_bytes(twins, binary):
    def client(url):
        with psycopg.connect(url) as connection:
            result = connection.pgconn.exec_params(
                b"SELECT * FROM oddities ORDER BY id", [], result_format=binary
            )
            columns = range(result.nfields)
            return [
                (result.ftype(at), [result.get_value(row, at) for row in range(result.ntuples)])
                for at in columns
            ]

    assert len(twins.agree(client)) == 14


def test_the_ends_of_time_print_as_in_postgres(twins, postgres, store):
    postgres.script(
        "CREATE TABLE t (d date, t timestamptz); INSERT INTO t VALUES ('infinity', '-infinity'), ('0044-03-15 BC', '0001-01-01 BC')"
    )
    joindex.build("t", "SELECT * FROM t", data=postgres.location, store=store)
    with serving(store, "--sql-port", "0") as server, psycopg.connect(server.sql_url) as ours:
        for binary in (0, 1):
            results = [
                own.pgconn.exec_params(b"SELECT * FROM t ORDER BY d", [], result_format=binary)
                for own in (ours, postgres.connection)
            ]
            mine, theirs = ([own.get_value(row, at) for row in (0, 1) for at in (0, 1)] for own in results)
            assert mine == theirs


@pytest.mark.parametrize("mark", ["%t", "%b"])
def test_a_parameter_of_every_type_finds_its_row(twins, mark):
    with psycopg.connect(twins.theirs) as connection:
        cursor = connection.execute("SELECT * FROM oddities")
        cells = [
            (column.name, value)
            for row in cursor
            for column, value in zip(cursor.description, row, strict=True)
        ]
    statements = [
        (f"SELECT id FROM oddities WHERE {name} = {mark} ORDER BY id", [value])
        for name, value in cells
        if name not in ("numbers", "texts")
    ]
    lists = [
        ("id", [2, None, 4]),
        ("words", ["", "\\.", "NULL"]),
        ("day", [datetime.date(2024, 2, 29)]),
        ("exact", [decimal.Decimal(0)]),
    ]
    agree_on(
        twins,
        statements
        + [(f"SELECT id FROM oddities WHERE {name} = ANY({mark}) ORDER BY id", [own]) for name, own in lists],
    )


@pytest.mark.parametrize("mark", ["%t", "%b"])
def test_the_items_of_a_list_keep_their_type(twins, mark):
    key, noon = uuid.UUID(int=0xABC), datetime.datetime(2020, 1, 5, 12)
    zoned = datetime.datetime(2024, 2, 29, 3, 2, 3, 40000, datetime.timezone(datetime.timedelta(hours=2)))
    agree_on(
        twins,
        [
            (f"SELECT '{key}' = ANY({mark}), '{key}' <> ALL({mark}::uuid[])", [[key], [key]]),
            (f"SELECT id FROM board WHERE born = ANY({mark})", [[noon, datetime.datetime(2020, 1, 9)]]),
            (f"SELECT id FROM oddities WHERE moment = ANY({mark})", [[zoned]]),
            (f"SELECT {mark} AS a, {mark} AS b", [[1, None], [noon]]),
            "SELECT id FROM board WHERE id = ANY(ARRAY[1.5, NULL]::int[])",
            "SELECT id FROM board WHERE paid = ANY('{0.51}'::numeric(5, 1)[])",
            "SELECT id FROM oddities WHERE moment = ANY(ARRAY['1970-01-01 07:00']::date[])",
        ],
    )


def test_spellings_that_drivers_send(twins):
    agree_on(
        twins,
        [
            (f"{IN_ORDER} OFFSET (%s::int) ROWS FETCH FIRST (%s::int) ROWS ONLY", [4, 2]),
            "SELECT EXISTS (SELECT FROM board WHERE id = 7)",
            "SELECT id, extract(hour FROM clock)::int FROM oddities WHERE clock > '03:00:00+02' ORDER BY id",
            "SELECT count(*) FROM board WHERE born < 'infinity' AND seen > '-infinity'",
            "SELECT count(*) FROM generate_series(date '2024-01-01', date '2024-01-09', '2 days')",
            "SELECT timestamp '2024-01-01' - 0.25 * interval '1 day', 1.5 * interval '1 hour'",
            "SELECT 'board'::regclass::text a, to_regclass('board')::text, 'int8'::regtype::text b",
            "SELECT quote_ident('order'), quote_ident('orders'), has_table_privilege('board', 'select')",
            "SELECT has_table_privilege('nothing', 'select')",
            "SELECT set_config('application_name', 'never', false) WHERE false",
            "SHOW application_name",
        ],
    )


def test_outputs_have_postgres_names(twins):
    agree_on(
        twins,
        [
            "SELECT count(*), max(score), min(score)::text, 1 + 1, (SELECT max(id) FROM board) FROM board",
            "SELECT a.id, b.id, lower(a.name), a.score AS points FROM board a JOIN board b USING (score) ORDER BY 1, 2 LIMIT 2",
            "SELECT current_user, current_schema(), pg_catalog.current_setting('standard_conforming_strings')",
            "TABLE oddities ORDER BY id LIMIT 0",
            "",
            "SELECT 1 AS a; -- a comment; and\n /* another /* ; */ */ SELECT ';' AS \";\", $x$;$x$, E'\\';';",
        ],
    )


def test_errors_have_postgres_codes_and_the_connection_lives_on(twins):
    faults = [
        "SELECT nothing FROM board",
        "SELECT * FROM nothing",
        "SELECT * FROM elsewhere.board",
        "SELECT nothing(id) FROM board",
        "SELECT id FROM board a, board b",
        "SELECT 1 FROM board, board",
        "SELECT 1 / (id - id) FROM board",
        "SELECT id FROM board WHERE id = 'seven'",
        "SELECT name::bigint FROM board",
        "SELECT id FROM board WHERE name > id",
        "SELECT (SELECT id FROM board)",
        "SELECT 9223372036854775807 + id FROM board",
        "SELECT id FROM board LIMIT -1",
        "SELECT id FROM board WHERE",
        "SELECT 'open",
        "SELECT $1",
        "SELEC 1",
        "SET nothing = 1",
        "SHOW nothing",
        "SET server_version = '9'",
        "SET statement_timeout = 'soon'",
        "FETCH nothing",
        "EXECUTE nothing",
        "SAVEPOINT outside",
        "DECLARE outside CURSOR FOR SELECT 1",
        "CREATE TABLE t (x int)",
        "DROP VIEW board",
        "SELECT 1 AS x INTO t",
    ]
    agree_on(twins, [*faults, "SELECT count(*) FROM board"])
    with psycopg.connect(twins.ours, autocommit=True) as connection:
        writes = [
            "INSERT INTO board VALUES (1)",
            "UPDATE board SET id = 1",
            "DELETE FROM board",
            "SELECT id FROM board FOR UPDATE",
        ]
        for write in [
            *writes,
            "COPY board FROM STDIN",
            "WITH gone AS (DELETE FROM board RETURNING id) SELECT * FROM gone",
        ]:
            assert outcome(connection, write)[1] == "25006"
        for unsupported in [
            "LISTEN news",
            "SET TIME ZONE 'Asia/Tokyo'",
            "SET client_encoding = 'latin1'",
            "SELECT ARRAY[id] FROM board",
        ]:
            assert outcome(connection, unsupported)[1] == "0A000"
        connection.pgconn.prepare(b"", b"SELECT ? - 7")
        assert b"? is not supported" in connection.pgconn.describe_prepared(b"").error_message
        with pytest.raises(psycopg.errors.UndefinedColumn, match='did you mean "score"') as caught:
            connection.execute("SELECT 'é';\nSELECT id,\n  scor FROM board WHERE id = 1")
        assert caught.value.diag.statement_position == "26"


def test_it_reads_and_writes_no_file(twins, tmp_path):
    (file := tmp_path / "t.csv").write_text("secret\n1\n")
    with psycopg.connect(twins.ours, autocommit=True) as connection:
        for table in (f"'{file}'", f'"{file}"', f"read_csv('{file}')"):
            assert outcome(connection, f"SELECT * FROM {table}")[1] == "42P01"
        assert outcome(connection, f"COPY board TO '{file}'")[1] == "42501"
    assert file.read_text() == "secret\n1\n"


def test_transactions_savepoints_and_settings_at_random(twins):
    dice = random.Random(1)
    statements = [
        *[
            "BEGIN",
            "START TRANSACTION READ ONLY",
            "COMMIT",
            "END",
            "ROLLBACK",
            "COMMIT AND CHAIN",
            "SELECT nothing",
            "RESET ALL",
        ],
        *[f"{verb} {name}" for verb in ("SAVEPOINT", "RELEASE", "ROLLBACK TO SAVEPOINT") for name in "ab"],
        *[f"SET {scope} application_name = 'n{number}'" for scope in ("", "LOCAL") for number in range(3)],
        *[
            "SELECT set_config('application_name', 'called', false)",
            "SET application_name TO 'lost'; SELECT nothing",
        ],
        *["RESET application_name", *["SHOW application_name"] * 6],
    ]
    agree_on(twins, dice.choices(statements, k=600), prepare=False)


@pytest.mark.parametrize(
    "query",
    [f"{IN_ORDER} LIMIT 7", "SELECT id FROM board WHERE id % 500 = 0 ORDER BY ratio", "SELECT 1 WHERE false"],
)
def test_a_cursor_moves_at_random(twins, query):
    dice = random.Random(2)
    counted = [
        f"{word} {count}"
        for word in ("", "FORWARD", "BACKWARD", "ABSOLUTE", "RELATIVE")
        for count in (-9, -2, -1, 0, 1, 3, 9)
    ]
    directions = [
        *counted,
        "",
        "NEXT",
        "PRIOR",
        "FIRST",
        "LAST",
        "ALL",
        "FORWARD ALL",
        "BACKWARD ALL",
        "FORWARD",
        "BACKWARD",
    ]
    moves = [
        f"{dice.choice(['FETCH', 'FETCH', 'MOVE'])} {dice.choice(directions)} FROM c" for _ in range(300)
    ]
    agree_on(
        twins, [f"DECLARE c SCROLL CURSOR WITH HOLD FOR {query}", *moves, "CLOSE c", "FETCH c"], prepare=False
    )


def test_a_cursor_reads_a_stream_in_any_direction(flights_store, pairs):
    query = "SELECT rowid FROM pairs WHERE rowid < 600000 AND (rowid + second) % 3 = 0"
    wanted = [
        (at,)
        for at, (_, _, second) in enumerate(pairs[:600_000])
        if second is not None and (at + second) % 3 == 0
    ]
    with serving(flights_store, "--sql-port", "0") as server, psycopg.connect(server.sql_url) as connection:
        with connection.cursor("stream", scrollable=True) as cursor:
            assert cursor.execute(query).fetchmany(3) == wanted[:3]
            for place in (150_000, 5, len(wanted) - 2):
                cursor.scroll(place, "absolute")
                assert cursor.fetchmany(4) == wanted[place : place + 4]
        assert connection.execute(query).fetchall() == wanted


def test_cursors_and_prepared_statements_end_when_in_postgres(twins):
    statements = f"""BEGIN; DECLARE a CURSOR FOR {IN_ORDER}; DECLARE b BINARY CURSOR WITH HOLD FOR {IN_ORDER}; FETCH 2 a; FETCH b; COMMIT; FETCH a;
        FETCH b; CLOSE ALL; FETCH b; PREPARE p (bigint, text) AS SELECT id FROM board WHERE id < $1 AND country = $2 ORDER BY id;
        EXECUTE p (5 + 4, 'de'); EXECUTE p (1); PREPARE p AS SELECT 1; PREPARE q AS SELECT nothing; DEALLOCATE p; EXECUTE p (1, 'de');
        PREPARE p AS SELECT 'x' AS x; EXECUTE p; UNLISTEN *; DISCARD ALL; EXECUTE p"""
    agree_on(twins, statements.split(";"), prepare=False)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "CSV HEADER",
        "(FORMAT binary)",
        "(HEADER, DELIMITER '|', NULL 'none')",
        r"WITH (FORMAT csv, QUOTE '''', ESCAPE '\', FORCE_QUOTE (id))",
    ],
)
def test_copy_gives_postgres_bytes(twins, options):
    def client(url):
        copied = []
        with psycopg.connect(url) as connection:
            for query in (
                "* FROM oddities ORDER BY id",
                "words AS id FROM oddities ORDER BY oddities.id",
                "id FROM board LIMIT 0",
            ):
                with connection.cursor().copy(f"COPY (SELECT {query}) TO STDOUT {options}") as copy:
                    copied.append([bytes(message) for message in copy])
        return copied

    assert len(twins.agree(client)[0]) >= 5


def test_pages_with_constants_are_those_of_postgres(twins):
    dice = random.Random(3)
    tests = [
        lambda: f"country = '{dice.choice(['de', 'jp', 'xx'])}'{dice.choice(['', '::text'])}",
        lambda: f"country {dice.choice(['IN', 'NOT IN'])} ('br', '{dice.choice(['de', 'jp'])}')",
        lambda: (
            f"score{dice.choice(['<', '>=', '<>', '='])}{dice.choice(['', ' -'])}{dice.randrange(500)}{dice.choice(['', '.5', ' / 2', '::int'])}"
        ),
        lambda: (
            f"score BETWEEN {dice.randrange(200)} AND {dice.randrange(200, 500)}{dice.choice(['', ' - 100'])}"
        ),
        lambda: f"id IN ({dice.randrange(3000)}, -1, {dice.randrange(3000)} + 1)",
        lambda: f"born > '2022-0{dice.randrange(1, 10)}-01'{dice.choice(['', '::date'])}",
        lambda: f"name <> 'Zoë {dice.randrange(9)}' /* = 1 */",
    ]

    def query():
        where = " AND ".join(dice.choice(tests)() for _ in range(dice.randrange(1, 3)))
        order = dice.choice(["country, score DESC, id", "score DESC, id", "1"])
        page = f"ORDER BY {order} LIMIT {dice.randrange(4)} OFFSET {dice.randrange(30)}"
        return dice.choice(
            [
                f"SELECT id, score > {dice.randrange(500)} FROM board WHERE {where} {page}",
                f"SELECT count(*) FROM board WHERE {where}",
            ]
        )

    agree_on(twins, [query() for _ in range(250)])


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM board WHERE country = $1 AND score > $2 AND $3 < paid AND born BETWEEN $4 AND $5 AND $6 LIMIT $7 OFFSET $8",
        "SELECT count(*), sum(score), max(seen), min(ratio) FROM board WHERE id = ANY($1) AND country IN ($2, $3) AND name LIKE $4",
        "SELECT count(*) / count(name), country FROM (SELECT * FROM board LIMIT $1) t GROUP BY country HAVING max(score) > $2",
        "SELECT a.id, b.seen, rank() OVER (ORDER BY a.ratio) FROM board a LEFT JOIN board b ON a.id = b.id + $1 WHERE a.seen > $2",
        "SELECT id FROM board a WHERE EXISTS (SELECT 1 FROM board b WHERE b.score = a.id AND b.ratio < $1) UNION SELECT paid FROM board",
        "SELECT $1::int::text AS t, $2::oid = ANY($3::oid[]), coalesce(name, $4), CASE WHEN active THEN ratio ELSE $5 END AS c, name || $6 FROM board",
        "SELECT (SELECT max(b.born) FROM board b WHERE b.id < a.id), lag(paid) OVER (), seen - $1::interval FROM board a",
        "SELECT sqrt($1), abs($2), power(ratio, $3), seen - $4 * interval '1 day' AS t FROM board WHERE id IN ($5, 7.5)",
        "SELECT $1 IN (SELECT id FROM board), now() - ($2 || ' days')::interval, CAST($3 AS uuid) IS NULL",
        "SELECT $1 AS a, $2 AS b UNION ALL SELECT id, born FROM board UNION ALL VALUES ($3::int8, current_date), ($4, $5)",
        "SELECT percentile_disc($1) WITHIN GROUP (ORDER BY score), string_agg(name, $2), percentile_cont(0.5) WITHIN GROUP (ORDER BY id) FROM board",
    ],
)
def test_types_are_known_before_any_value_is(twins, query):
    def client(url):
        with psycopg.connect(url) as connection:
            connection.pgconn.prepare(b"", query.encode())
            result = connection.pgconn.describe_prepared(b"")
            assert not result.error_message
            return [result.param_type(at) for at in range(result.nparams)], [
                (result.fname(at), result.ftype(at)) for at in range(result.nfields)
            ]

    twins.agree(client)


def test_the_catalog_describes_a_view_as_postgres_does(twins):
    columns = "column_name, ordinal_position, data_type, udt_name, is_nullable, numeric_precision, numeric_scale, datetime_precision"
    agree_on(
        twins,
        [
            f"SELECT {columns} FROM information_schema.columns WHERE table_name = 'oddities' ORDER BY 2",
            "SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = 'public' AND table_type = 'VIEW' ORDER BY 1",
            """SELECT attname, format_type(atttypid, atttypmod), typname, typlen FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
               WHERE attrelid = 'public.board'::regclass AND attnum > 0 ORDER BY attnum""",
            "SELECT to_regclass('nothing') IS NULL, 'nothing'::regclass",
            "SELECT relname, unnest(conkey) FROM pg_constraint JOIN pg_class c ON c.oid = conrelid WHERE relname = 'board'",
        ],
    )


def test_what_the_catalog_cannot_answer_is_refused_if_a_row_reaches_it(twins):
    with psycopg.connect(twins.ours, autocommit=True) as connection:
        case = "SELECT (CASE WHEN relkind = '{}' THEN json_build_object('a', oid) END)::text FROM pg_class"
        assert connection.execute(case.format("r")).fetchall() == [(None,), (None,)]
        endless = "WITH RECURSIVE t (n) AS (SELECT oid FROM pg_namespace UNION ALL SELECT n + 1 FROM t) SELECT count(*) FROM t"
        for query in (
            case.format("v"),
            endless,
            "SELECT array_agg(oid) FROM pg_enum",
            "SELECT array_to_string(relname, ',') FROM pg_class",
        ):
            with pytest.raises(psycopg.Error, match="not supported"):
                connection.execute(query)


def test_a_count_past_64_bits_is_numeric(store):
    tables = ", ".join(f"range(10000) t{at} (x{at})" for at in range(5))
    joindex.build("vast", f"SELECT * FROM {tables} ORDER BY ALL", store=store)
    with serving(store, "--sql-port", "0") as server, psycopg.connect(server.sql_url) as connection:
        for binary in (False, True):
            assert connection.execute("SELECT count(*) FROM vast", binary=binary).fetchone() == (
                decimal.Decimal(10**20),
            )
            last = connection.execute(
                "SELECT rowid, x0 FROM vast OFFSET %s", [10**20 - 1], binary=binary
            ).fetchall()
            assert last == [(10**20 - 1, 9999)]
        connection.pgconn.prepare(b"", b"SELECT count(*) FROM vast")
        assert connection.pgconn.describe_prepared(b"").ftype(0) == psycopg.postgres.types["numeric"].oid


def test_explain_prints_our_plan(twins):
    with psycopg.connect(twins.ours) as connection:
        plan = connection.execute(
            "EXPLAIN (ANALYZE, COSTS off) SELECT count(*) FROM board WHERE country = %s", ["de"]
        ).fetchall()
    assert "by position" in plan[0][0]


def test_a_transaction_sees_one_version_of_an_index(store):
    def build(query):
        joindex.build("numbers", query, store=store, replace=True)

    build("SELECT * FROM range(10) t (n)")
    with (
        serving(store, "--sql-port", "0") as server,
        psycopg.connect(server.sql_url) as reader,
        psycopg.connect(server.sql_url, autocommit=True) as other,
    ):
        queries = [
            "SELECT count(*) FROM numbers WHERE n >= 0",
            "SELECT count(*) FROM numbers a JOIN numbers b USING (n)",
        ]
        assert reader.execute(queries[0]).fetchone() == (10,)
        build("SELECT * FROM range(20) t (n)")
        for query in queries * 2:
            assert [own.execute(query).fetchone() for own in (reader, other)] == [(10,), (20,)]
        reader.commit()
        assert reader.execute(queries[0]).fetchone() == (20,)

        assert other.execute("SELECT * FROM numbers LIMIT 1", prepare=True).fetchall() == [(0,)]
        build("SELECT n AS m, n FROM range(20) t (n)")
        assert outcome(other, "SELECT * FROM numbers LIMIT 1", prepare=True)[1] == "0A000"
