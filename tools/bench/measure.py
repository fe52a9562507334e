"""Running and timing joindex and its peers."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

from workloads import ROOT, WORK, Workload

COMMAND = ROOT / "target" / "release" / "joindex"
SCRATCH = WORK / "scratch"
TIME_LIMIT = 30
ROUNDS = 7


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: float
    result: Any
    """Standard output, or what a peer returned. None if the process was stopped or ran out of room."""


def agree(what: str, ours: object, theirs: object) -> None:
    if ours != theirs:
        raise AssertionError(f"{what}: joindex says {str(ours)[:300]}, but a peer says {str(theirs)[:300]}")


def run(words: Sequence[object], status: int = 0, is_peer: bool = False) -> Run:
    """A child of this process would count its memory too, so a bare interpreter starts and measures it."""
    launcher = (
        "import os, sys, time; started = time.perf_counter()\n"
        "_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)\n"
        "print(time.perf_counter() - started, usage.ru_maxrss, os.waitstatus_to_exitcode(status), file=open(sys.argv[1], 'w'))"
    )
    with tempfile.NamedTemporaryFile("r") as report:
        command = [sys.executable, "-S", "-c", launcher, report.name, *map(str, words)]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0
        )
        timer = threading.Timer(TIME_LIMIT if is_peer else 20 * TIME_LIMIT, os.killpg, [process.pid, 9])
        timer.start()
        output, errors = process.communicate()
        timer.cancel()
        seconds, kilobytes, found = map(float, (report.read() or f"{TIME_LIMIT} 0 -9").split())
    if is_peer and (found < 0 or "Out of Memory" in errors):
        return Run(seconds, 0, None)
    if found != status:
        raise RuntimeError(f"{words} ended with {found}:\n{errors}")
    return Run(seconds, kilobytes * 1024, output)


def side_by_side(rounds: int, *tasks: Callable[[], Run]) -> list[Run]:
    """Medians of tasks that take turns, so that a noisy spell hits them all. A stopped one is not run again."""
    runs: list[list[Run]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, done in zip(tasks, runs, strict=True):
            if not done or done[-1].result is not None:
                done.append(task())
    return [
        replace(
            done[-1], seconds=median(r.seconds for r in done), peak_bytes=median(r.peak_bytes for r in done)
        )
        for done in runs
    ]


def joindex(*arguments: object, status: int = 0) -> Run:
    return run([COMMAND, "--store", SCRATCH / "store", *arguments], status)


def sources(workload: Workload) -> list[object]:
    return ["--data", workload.folder, *(["--null", "NA"] if workload.folder.name == "flights" else [])]


def build(workload: Workload, *options: object, status: int = 0) -> Run:
    return joindex(
        "build", workload.name, "--replace", workload.query, *sources(workload), *options, status=status
    )


def info(workload: Workload) -> dict[str, Any]:
    described: dict[str, Any] = json.loads(joindex("info", workload.name, "--format", "json").result)
    return described


def rows(*arguments: object) -> list[list[Any]]:
    return [list(row.values()) for row in json.loads(joindex(*arguments, "--format", "json").result)]


def peer(task: str, workload: Workload, sql: str | None = None, argument: object = None) -> Run:
    words = [
        sys.executable,
        Path(__file__).with_name("peers.py"),
        task,
        workload.folder,
        SCRATCH,
        sql or workload.query,
    ]
    done = run([*words, json.dumps(argument)], is_peer=True)
    shutil.rmtree(SCRATCH / "spill", ignore_errors=True)
    return done if done.result is None else replace(done, **json.loads(done.result))


def access_program() -> str:
    words = ["cargo", "build", "--release", "--locked", "--bench", "access", "--message-format", "json"]
    messages = map(json.loads, subprocess.check_output(words, cwd=ROOT, text=True).splitlines())
    return next(
        str(message["executable"])
        for message in messages
        if message.get("target", {}).get("name") == "access"
    )


def access(program: str, workload: Workload, *only: str) -> dict[str, float]:
    """Nanoseconds an answer through the library, and those of the flat array in the same process."""
    times: dict[str, float] = json.loads(run([program, info(workload)["file"], *only]).result)
    return times


def lines_a_rank(program: str, workload: Workload) -> float | None:
    """The mean number of the index's 64-byte lines that a rank reads, from a trace. None without valgrind."""
    if not shutil.which("valgrind"):
        return None
    file, ranks = info(workload)["file"], 500
    words = ["valgrind", "--tool=lackey", "--trace-mem=yes", program, file, str(ranks)]
    with tempfile.TemporaryFile("w+", dir=SCRATCH) as trace:
        subprocess.run(words, stderr=trace, check=True)
        trace.seek(0)
        mapping = next(line for line in trace if Path(file).name in line and " r--" in line)
        mapped = range(*(int(address, 16) for address in mapping.split()[0].split("-")))
        touched: set[tuple[int, int]] = set()
        rank = 0
        for line in trace:
            rank += line.startswith("ranked")
            if line.startswith(" L "):
                address, size = line[3:].split(",")
                if (first := int(address, 16)) in mapped:
                    touched |= {(rank, first // 64), (rank, (first + int(size) - 1) // 64)}
    assert rank == ranks, "the trace is incomplete"
    return len(touched) / ranks


def process_seconds(*commands: Sequence[object]) -> list[float]:
    """Medians of very short processes, which take turns."""
    times: list[list[float]] = [[] for _ in commands]
    for _ in range(300):
        for words, taken in zip(commands, times, strict=True):
            started = time.perf_counter()
            subprocess.run([str(word) for word in (COMMAND, *words)], stdout=subprocess.DEVNULL, check=True)
            taken.append(time.perf_counter() - started)
    return [median(taken) for taken in times]


def evict_store() -> None:
    for file in (SCRATCH / "store").iterdir():
        with file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
