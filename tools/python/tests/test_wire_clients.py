"""Real drivers and tools, which must make the same of a served store as of PostgreSQL."""

import asyncio
import datetime
import io
import os
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import django.conf
import psycopg
import servers
import sqlalchemy
from conftest import ROOT

CLIENTS = Path(__file__).with_name("clients")
PAGE = "SELECT * FROM board WHERE country = {} ORDER BY score DESC, id LIMIT {} OFFSET {}"


def output(*words, **environment):
    return subprocess.check_output(words, text=True, env=os.environ | environment, timeout=120)


def test_psql(twins):
    def psql(url, *commands):
        return output(
            servers.postgres_program("psql"),
            url,
            "-X",
            "-v",
            "ON_ERROR_STOP=1",
            *(f"--command={own}" for own in commands),
        )

    commands = [
        r"\d board",
        r"\d oddities",
        r"\dv",
        PAGE.format("'jp'", 3, 500),
        r"\copy (SELECT id FROM oddities ORDER BY 1) TO stdout csv",
    ]
    assert "timestamp with time zone" in twins.agree(lambda url: psql(url, *commands))
    looking_around = psql(twins.ours, r"\d", r"\d+", r"\d+ board", r"\l", r"\dn", r"\du", r"\df", r"\dx")
    assert all(
        words in looking_around for words in ("| board ", " kB", "rank() OVER", " joindex ", " public ")
    )


def test_psycopg(twins):
    def client(url):
        with psycopg.connect(url) as connection:
            pages = [
                connection.execute(
                    PAGE.format("%s", "%s", "%s"), ("jp", 3, 90 * at), binary=at % 2
                ).fetchall()
                for at in range(14)
            ]
            with connection.pipeline():
                counts = [
                    connection.execute("SELECT count(*) FROM board WHERE score > %s", [score])
                    for score in (1, 250)
                ]
            with connection.transaction(), connection.cursor("long") as cursor:
                first = cursor.execute(
                    "SELECT id FROM board WHERE country = %s ORDER BY score DESC, id", ["de"]
                ).fetchmany(5)
            return (
                pages,
                [count.fetchone() for count in counts],
                first,
                list(connection.cursor().stream("SELECT id FROM oddities ORDER BY 1")),
            )

    assert len(twins.agree(client)[0][1]) == 3


def test_asyncpg(twins):
    async def client(url):
        async with asyncpg.create_pool(url, min_size=1) as pool:
            page = await pool.fetch(PAGE.format("$1", "$2", "$3"), "br", 4, 700)
            listed = await pool.fetch(
                "SELECT id FROM board WHERE id = ANY($1) AND born > $2 ORDER BY id",
                [1, 40, 50],
                datetime.date(2020, 2, 1),
            )
            # It sends a float for a `numeric` with all its places.
            dear = [
                await pool.fetchrow("SELECT count(*) FROM board WHERE paid - 2 > $1", own)
                for own in (1.99, -0.1, 1e-9)
            ]
            async with pool.acquire() as connection, connection.transaction():
                rows = [
                    row async for row in connection.cursor("SELECT * FROM oddities ORDER BY id", prefetch=2)
                ]
            return [[dict(row) for row in own] for own in (page, listed, dear, rows)]

    assert twins.agree(lambda url: asyncio.run(client(url)))[1] == [{"id": 40}, {"id": 50}]


def test_sqlalchemy(twins):
    def client(url):
        engine = sqlalchemy.create_engine(
            url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sqlalchemy.NullPool
        )
        board = sqlalchemy.Table("board", sqlalchemy.MetaData(), autoload_with=engine)
        query = (
            sqlalchemy.select(board)
            .where(board.c.country.in_(["de", "jp"]))
            .order_by(board.c.score.desc(), board.c.id)
        )
        with engine.connect() as connection:
            total = connection.scalar(
                sqlalchemy.select(sqlalchemy.func.count()).select_from(query.subquery())
            )
            return (
                total,
                connection.execute(query.limit(5).offset(1500)).all(),
                [repr(column.type) for column in board.columns],
            )

    assert twins.agree(client)[0] == 2000


def test_django(twins):
    def database(url):
        at = urlsplit(url)
        return {
            "ENGINE": "django.db.backends.postgresql",
            "HOST": at.hostname,
            "PORT": at.port,
            "NAME": at.path[1:],
            "USER": at.username,
        }

    django.conf.settings.configure(
        DATABASES={"default": {}} | {url: database(url) for url in (twins.ours, twins.theirs)}, USE_TZ=True
    )
    django.setup()
    from django.core import management, paginator
    from django.db import connections, models, transaction

    class Board(models.Model):
        country, name, score = models.TextField(), models.TextField(), models.BigIntegerField()
        active, seen = models.BooleanField(), models.DateTimeField()

        class Meta:
            app_label, db_table, managed = "game", "board", False

    def client(url):
        board, model = Board.objects.using(url), io.StringIO()
        page = paginator.Paginator(
            board.filter(active=True, country="de").order_by("-score", "id").values(), 20
        ).page(17)
        with transaction.atomic(url), transaction.atomic(url):
            first = list(
                board.order_by("country", "-score", "id").values_list("id")[:7].iterator(chunk_size=3)
            )
        management.call_command("inspectdb", "board", include_views=True, database=url, stdout=model)
        searched = board.filter(
            name__icontains="Zoë 3", seen__gt=datetime.datetime(2024, 3, 2, tzinfo=datetime.UTC)
        )
        groups = list(
            board.values("country").annotate(models.Count("id"), models.Max("score")).order_by("country")
        )
        found = (
            page.paginator.num_pages,
            list(page),
            first,
            board.get(pk=42).score,
            searched.exists(),
            searched.count(),
            groups,
        )
        connections[url].close()
        return model.getvalue().replace("db_collation='C', ", ""), found

    assert "seen = models.DateTimeField" in twins.agree(client)[0]


def test_jdbc(twins):
    def client(url):
        at = urlsplit(url)
        jdbc = f"jdbc:postgresql://{at.hostname}:{at.port}{at.path}?user={at.username}"
        # Another zone than the server's shows whether times are shifted.
        return output(
            "java",
            "-Duser.timezone=Asia/Tokyo",
            "-cp",
            "/usr/share/java/postgresql.jar",
            CLIENTS / "Pages.java",
            jdbc,
        )

    assert twins.agree(client).count("country=jp") == 16


def test_node_postgres(twins):
    modules = ROOT / "target/node"
    output(
        "npm",
        "install",
        "--silent",
        "--no-package-lock",
        "--no-audit",
        "--no-fund",
        "--prefix",
        modules,
        "pg@8",
        "pg-cursor@2",
    )
    printed = twins.agree(
        lambda url: output(
            "node", CLIENTS / "pages.cjs", url, NODE_PATH=str(modules / "node_modules"), TZ="Asia/Tokyo"
        )
    )
    assert "{ count: '2' }" in printed and "42703" in printed


def test_postgres_fdw(twins, postgres):
    def client(url):
        at = urlsplit(url)
        with postgres.connection.transaction(force_rollback=True):
            postgres.script("CREATE EXTENSION postgres_fdw")
            postgres.script(f"""CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw OPTIONS (sslmode 'disable', host '{at.hostname}', port '{at.port}', dbname '{at.path[1:]}');
                CREATE USER MAPPING FOR postgres SERVER far OPTIONS (user 'postgres'); IMPORT FOREIGN SCHEMA public LIMIT TO (board, oddities) FROM SERVER far INTO public;
                ANALYZE board; SAVEPOINT inner_one""")
            queries = [
                PAGE.format("'de'", 4, 333),
                "SELECT * FROM oddities ORDER BY id",
                "SELECT country, count(*), max(score) FROM board WHERE name LIKE 'Zo_ 1' GROUP BY 1 ORDER BY 1",
                "SELECT a.id, b.whole FROM board a JOIN oddities b USING (id) ORDER BY 1",
                "SELECT n, (SELECT place FROM board WHERE id = n) FROM generate_series(1, 3) n",
            ]
            plan = postgres.run(f"EXPLAIN (VERBOSE) {queries[0]}")
            return "LIMIT 4::bigint OFFSET 333::bigint" in str(plan), [
                postgres.run(query) for query in queries
            ]

    is_pushed_down, _ = twins.agree(client)
    assert is_pushed_down
