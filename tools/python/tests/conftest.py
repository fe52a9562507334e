import csv
import datetime
import decimal
import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import joindex
import pytest

# Before any client of S3 starts, here or in an executor, so that none looks for credentials on the network.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

pytest.register_assert_rewrite("twins")

ROOT = Path(__file__).resolve().parents[3]
# The benchmark starts the same servers.
sys.path.append(str(ROOT / "tools/bench"))
COMMAND = os.environ.get("JOINDEX_COMMAND", ROOT / "target/debug/joindex")
PAIRS = """SELECT dest, a.dep_delay AS first, b.dep_delay AS second
           FROM flights a JOIN flights b USING (dest) ORDER BY dest, first DESC"""


@pytest.fixture(autouse=True)
def ctrl_c_is_not_ignored():
    """It is in a background job, where a test that waits for it would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def store(tmp_path):
    return joindex.Store(tmp_path / "store")


@pytest.fixture(scope="session")
def flights_store(tmp_path_factory):
    store = joindex.Store(tmp_path_factory.mktemp("store"))
    joindex.build("pairs", PAIRS, data=ROOT / "examples", store=store)
    return store


@pytest.fixture
def pairs(flights_store):
    return flights_store["pairs"]


@pytest.fixture
def command_rows(flights_store):
    """The rows that the command prints for the index of pairs."""

    def run(verb, *arguments):
        words = [COMMAND, "--store", flights_store.path, verb, "pairs", *map(str, arguments)]
        _, *rows = csv.reader(io.StringIO(subprocess.check_output(words, text=True)))
        return [(dest, *(int(delay) if delay else None for delay in delays)) for dest, *delays in rows]

    return run


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    assert shutil.which("java") or "JAVA_HOME" in os.environ, "Spark needs Java; run tools/setup"
    import pyspark
    from pyspark.sql import SparkSession

    scratch = str(tmp_path_factory.mktemp("spark"))
    environment = {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "localhost",
        "SPARK_HOME": os.path.dirname(pyspark.__file__),
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_LOCAL_DIRS": scratch,
        "PYSPARK_PYTHON": sys.executable,
        "JOINDEX_CACHE": f"{scratch}/cache",
        # These JVMs end too soon for the optimizing compiler to pay.
        "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    }
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": scratch,
        "spark.task.maxFailures": "2",
        "spark.sql.shuffle.partitions": "2",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        session = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture
def shop():
    """Two tables, in which one customer has most of the orders, and a query that needs a found FD."""
    import pyarrow

    customers = {"customer": list(range(60)), "name": [f"name {n * 7 % 60}" for n in range(60)]}
    orders = {
        "id": list(range(900)),
        "customer": [7 if n % 3 else None if n % 33 == 0 else n % 70 for n in range(900)],
        "day": [datetime.date(2020, 1, 1 + n * 11 % 28) for n in range(900)],
        "price": [decimal.Decimal(n * 13 % 50) / 4 for n in range(900)],
    }
    query = "SELECT * FROM customers JOIN orders USING (customer) ORDER BY name, day DESC"
    return query, {"customers": pyarrow.table(customers), "orders": pyarrow.table(orders)}


@pytest.fixture(scope="session")
def postgres_server():
    import servers

    with servers.postgres(
        ["hostssl all secure 127.0.0.1/32 scram-sha-256", "host all reader,sharer 127.0.0.1/32 trust"]
    ) as server:
        yield server


@pytest.fixture(scope="session")
def mariadb_server():
    import servers

    with servers.mariadb() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    from databases import in_postgres

    with in_postgres(postgres_server) as database:
        yield database


@pytest.fixture
def mariadb(mariadb_server):
    from databases import in_mariadb

    with in_mariadb(mariadb_server) as database:
        yield database


@pytest.fixture
def sqlite(tmp_path):
    from databases import in_sqlite

    with in_sqlite(tmp_path) as database:
        yield database


@pytest.fixture(scope="session")
def twins(postgres_server, tmp_path_factory):
    from twins import board_in_both

    with board_in_both(postgres_server, joindex.Store(tmp_path_factory.mktemp("twins"))) as both:
        yield both


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    # Other tests may keep the processor busy.
    expect.set_options(timeout=30_000)
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert program, "the tests of the page need Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program,
            ignore_default_args=["--hide-scrollbars"],
            args=["--disable-smooth-scrolling"],
        )


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        page, problems = context.new_page(), []
        page.on("pageerror", problems.append)
        page.on("dialog", problems.append)
        page.on(
            "console", lambda message: "Content Security Policy" in message.text and problems.append(message)
        )
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("http://127.0.0.1:", "blob:")) or problems.append(request)
            ),
        )
        yield page
        assert problems == []
