import csv
import io
import os
import subprocess
from pathlib import Path

import joindex
import pytest

ROOT = Path(__file__).resolve().parents[3]
COMMAND = os.environ.get("JOINDEX_COMMAND", ROOT / "target/debug/joindex")
PAIRS = """SELECT dest, a.dep_delay AS first, b.dep_delay AS second
           FROM flights a JOIN flights b USING (dest) ORDER BY dest, first DESC"""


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
