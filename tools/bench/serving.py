"""The server under load, and finding by key."""

import re
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from statistics import median
from urllib.request import ProxyHandler, build_opener

import workloads
from measure import COMMAND, SCRATCH, access, access_program, build, info
from report import Results, target
from workloads import ROOT

SECONDS = 4
SCRIPT = """
request = function() return wrk.format(nil, {path}) end
"""


@contextmanager
def http_server() -> Iterator[tuple[str, int]]:
    """Its URL and its process."""
    words = [str(COMMAND), "--store", str(SCRATCH / "store"), "serve", "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().strip(), server.pid
        finally:
            server.kill()


def fetch(url: str) -> bytes:
    body: bytes = build_opener(ProxyHandler({})).open(url).read()
    return body


def _requests_a_second(url: str, path: str) -> float:
    """`path` is a Lua expression, so that both sides pay for making their requests."""
    script = SCRATCH / "requests.lua"
    script.write_text(SCRIPT.format(path=path))
    report = subprocess.check_output(
        ["wrk", "-t1", "-c64", f"-d{SECONDS}s", "-s", str(script), url], text=True
    )
    if "Non-2xx" in report or "Socket errors" in report:
        raise AssertionError(f"some requests failed:\n{report}")
    found = re.search(r"Requests/sec:\s*([\d.]+)", report)
    assert found, report
    return float(found[1])


def _pages() -> list[str]:
    path = workloads.path()
    build(path)
    count = int(info(path)["count"])
    pages = f'string.format("/api/indexes/{path.name}/rows?limit=50&start=%.0f", math.floor(math.random() * {count - 50}))'
    with http_server() as (url, _):
        page = fetch(f"{url}api/indexes/{path.name}/rows?limit=50&start={count // 2}")
        constant = min(
            (ROOT / "tools/page").glob("*.js"), key=lambda file: abs(file.stat().st_size - len(page))
        )
        rounds = [[_requests_a_second(url, own) for own in (pages, f'"/{constant.name}"')] for _ in range(5)]

        replacing = threading.Thread(target=lambda: [build(path) for _ in range(3)])
        replacing.start()
        while replacing.is_alive():
            _requests_a_second(url, pages)
    ours, theirs = (median(side) / 1000 for side in zip(*rounds, strict=True))
    what = f"`serve`: 50 rows of path at random ({len(page)} B), 64 connections; none fails during replaces"
    return target(
        what, ours, f"a constant of {constant.stat().st_size} B", theirs, "thousand a second", "≥ 0.5"
    )


def serving() -> Results:
    targets = [_pages()]
    program = access_program()
    for workload, key in (
        (workloads.tpch(), "o_orderkey,l_linenumber"),
        (workloads.flights(), "a.rowid,b.rowid"),
    ):
        keyed = replace(workload, name=f"{workload.name}-keyed")
        build(keyed, "--key", key)
        times = access(program, keyed, "find", "rank")
        targets.append(
            target(
                f"`rank --key {key}` on {workload.name}",
                times["find"] / 1e9,
                "`rank`",
                times["rank"] / 1e9,
                "s",
                "≤ 2",
            )
        )
    return {"targets": targets}
