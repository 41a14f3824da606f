"""Clocks, and the row that each benchmark reports."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import NoAnswerError

T = TypeVar("T")
# A process's peak memory starts at its parent's, so a small one stands between. It also adds up that of any workers.
_WATCHER = """
import contextlib, psutil, subprocess, sys, threading, time
def watch():
    global peak
    while not time.sleep(0.5):
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in psutil.Process().children(recursive=True)))
start, peak = time.perf_counter(), 0
threading.Thread(target=watch, daemon=True).start()
status = subprocess.call(sys.argv[1:])
seconds = time.perf_counter() - start
if sys.platform != "win32":
    import resource
    peak = max(peak, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
print(chr(0), seconds, peak)
sys.exit(status)
"""


class Row(NamedTuple):
    work: str
    seconds: float
    sound: bool  # the run is optimal, and any baseline gives the same cost
    megabytes: float | None = None  # the peak of a whole command, with its workers
    baseline: str = ""
    baseline_seconds: float | None = None
    cost: float | None = None
    gap: float | None = None
    relaxed_total: float | None = None  # if a market had to be made physical

    @property
    def compared(self) -> float | None:
        """Exact flow is a local optimum, so only the relaxed total must equal a baseline's."""
        return self.cost if self.relaxed_total is None else self.relaxed_total


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def process(*arguments: str) -> tuple[float, float | None, int, str]:
    """Run the command as a user would: seconds, megabytes, exit status and output."""
    line = [sys.executable, "-c", _WATCHER, sys.executable, "-m", "seqeq", *arguments]
    done = subprocess.run(line, stdout=subprocess.PIPE, encoding="utf-8", check=False)
    output, _, last = done.stdout.rpartition("\0")
    seconds, peak = map(float, last.split())
    return seconds, peak / 2**20 or None, done.returncode, output


def command(work: str, case: Case, verb: str = "run", *flags: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        case.save(path := os.path.join(folder, "case"))
        seconds, megabytes, status, output = process(verb, path, *flags, "--json")
    if not output:
        raise NoAnswerError(f"the benchmark {work!r} gave no answer")
    summary: dict[str, Any] = json.loads(output)
    cost = summary.get("expected_cost", {}).get("total")
    row = Row(work, seconds, status == 0, megabytes, cost=cost, gap=summary.get("gap"))
    return row._replace(relaxed_total=summary.get("relaxed_total"))
