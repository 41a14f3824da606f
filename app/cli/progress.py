"""Show on standard error how a long run is going. A quick one shows nothing."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from seqeq.scenarios.faults import printable

_QUIET_SECONDS = 1.5


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """One line that a terminal rewrites; in a log, a new line every few seconds."""
    terminal, started = sys.stderr.isatty(), time.monotonic()
    due, width = started + _QUIET_SECONDS, shutil.get_terminal_size().columns - 1

    def say(text: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due, line = now + (0.1 if terminal else 5), f"{now - started:4.0f} s  {printable(text)}"
            print(f"\r{line[:width]:<{width}}" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    try:
        yield say
    finally:
        if terminal and due > started + _QUIET_SECONDS:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
