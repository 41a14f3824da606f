"""Clocks, and the row that each benchmark reports."""

import json
import math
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


class Row(NamedTuple):
    work: str
    seconds: float
    sound: bool  # the run is optimal, and any baseline gives the same cost
    megabytes: float | None = None  # of a whole process, at most
    baseline: str = ""
    baseline_seconds: float | None = None
    cost: float | None = None
    gap: float | None = None


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def agree(ours: float, theirs: float, tolerance: float = 1e-6) -> bool:
    return math.isclose(ours, theirs, rel_tol=tolerance)


def process(*arguments: str) -> tuple[float, float | None, int, str]:
    """Run the command as a user would: seconds, megabytes, exit status and output."""
    start, megabytes = time.perf_counter(), None
    with subprocess.Popen(
        [sys.executable, "-m", "seqeq", *arguments], stdout=subprocess.PIPE, encoding="utf-8"
    ) as child:
        assert child.stdout
        output = child.stdout.read()
        if hasattr(os, "wait4"):
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
            megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - start, megabytes, child.returncode, output


def command(work: str, case: Case, verb: str = "run", *flags: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        case.save(path := os.path.join(folder, "case"))
        seconds, megabytes, status, output = process(verb, path, *flags, "--json")
    if not output:
        raise NoAnswerError(f"the benchmark {work!r} gave no answer")
    summary: dict[str, Any] = json.loads(output)
    cost = summary.get("expected_cost", {}).get("total")
    return Row(work, seconds, status == 0, megabytes, cost=cost, gap=summary.get("gap"))
