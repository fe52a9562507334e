"""The server's large replies: to slow readers, to clients that hang up, and in each format."""

import socket
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from itertools import cycle
from statistics import median
from urllib.parse import urlsplit

from measure import Run, agree, joindex, side_by_side
from report import Results, target
from servers import peak_bytes
from serving import fetch, http_server

READERS = 32
BYTES_A_SECOND = 5e6
PAGES = [f"/api/indexes/long/rows?limit=100000&format={own}" for own in ("json", "csv", "json", "arrow")]
# Each row has about 1,000 bytes, which no other has.
LONG = f"SELECT range AS n, {' || '.join(f'md5((range + {at})::text)' for at in range(31))} AS text FROM range(100000) ORDER BY n"
PAIRS = "SELECT a.range AS a, b.range AS b FROM range(20000) a, range(20000) b"
CANCELLING = f"{PAIRS} EXCEPT {PAIRS} WHERE a.range < b.range OR a.range > b.range"


def _read_slowly(address: str, page: str) -> int:
    connection = HTTPConnection(address)
    connection.request("GET", page)
    response, started, done = connection.getresponse(), time.perf_counter(), 0
    while piece := response.read(1 << 16):
        done += len(piece)
        time.sleep(max(started + done / BYTES_A_SECOND - time.perf_counter(), 0))
    return done


def _all_read_slowly(address: str) -> set[int]:
    with ThreadPoolExecutor(READERS) as pool:
        return set(pool.map(_read_slowly, [address] * READERS, cycle(PAGES)))


def _count_seconds(address: str) -> float:
    """The median over some seconds."""
    connection, times = HTTPConnection(address), []
    for _ in range(2000):
        time.sleep(0.002)
        started = time.perf_counter()
        connection.request("GET", "/api/indexes/long/count")
        connection.getresponse().read()
        times.append(time.perf_counter() - started)
    return median(times)


def _timed(url: str) -> Run:
    started = time.perf_counter()
    body = fetch(url)
    return Run(time.perf_counter() - started, 0, body)


def slow_readers() -> Results:
    joindex("build", "long", "--replace", LONG)
    with http_server() as (url, process), ProcessPoolExecutor(1) as pool:
        address = urlsplit(url).netloc
        idle = _count_seconds(address)
        reading = pool.submit(_all_read_slowly, address)
        loaded = _count_seconds(address)
        agree("the readers are still reading", reading.done(), False)
        sizes = reading.result()
        peak = peak_bytes(process)
        agree("the size of each reply", sizes, {len(fetch(url + page[1:])) for page in PAGES})
    what = f"{READERS} slow readers of {min(sizes) / 1e6:.0f} MB each"
    return {
        "targets": [
            target(f"{what}: peak memory, with the mapped index", peak, "the bound", 300e6, "B", "≤ 1"),
            target("a count meanwhile", loaded, "when idle", idle, "s", "≤ 2"),
        ]
    }


def reply_formats() -> Results:
    joindex("build", "cancelling", "--replace", CANCELLING)
    with http_server() as (url, _):
        index, targets = f"{url}api/indexes/cancelling", []
        for route, ours, theirs in (
            ("sample?n=20000&seed=1", "json", "csv"),
            ("groups?limit=1", "csv", "json"),
        ):
            own, other = side_by_side(
                21, *(partial(_timed, f"{index}/{route}&format={own}") for own in (ours, theirs))
            )
            what = f"`{route}` as {ours.upper()}, of an `EXCEPT` that mostly cancels"
            targets.append(target(what, own.seconds, f"as {theirs.upper()}", other.seconds, "s", "≤ 1.5"))

        sample = "sample?n=100000&with_replacement=true"

        def after_hang_ups() -> Run:
            for _ in range(12):
                with socket.create_connection(("127.0.0.1", urlsplit(url).port or 0)) as client:
                    client.sendall(
                        f"GET /api/indexes/cancelling/{sample} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
                    )
            return _timed(f"{index}/{sample}")

        after, alone = side_by_side(5, after_hang_ups, partial(_timed, f"{index}/{sample}"))
    what = "a large sample, after 12 clients have asked for one and hung up"
    return {"targets": [*targets, target(what, after.seconds, "alone", alone.seconds, "s", "≤ 2")]}


SECTIONS = {section.__name__: section for section in (slow_readers, reply_formats)}
