"""Show on standard error how a long run is going. A quick one shows nothing."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from seqeq.scenarios.text import printable

_QUIET_SECONDS = 1.0


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """One line that a terminal rewrites; in a log, a new line every few seconds.

    A thread writes it, so that its clock also runs through a long solve.
    """
    terminal, started, done = sys.stderr.isatty(), time.monotonic(), threading.Event()
    width, latest, shown = shutil.get_terminal_size().columns - 1, "starting", False

    def say(text: str) -> None:
        nonlocal latest
        latest = text

    def show() -> None:
        nonlocal shown
        while not done.wait(_QUIET_SECONDS if not shown else 0.2 if terminal else 5):
            shown, line = True, f"{time.monotonic() - started:4.0f} s  {printable(latest)}"
            print(f"\r{line[:width]:<{width}}" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    writer = threading.Thread(target=show, daemon=True)
    writer.start()
    said = ""
    try:
        yield say
    except KeyboardInterrupt as stop:
        said = " ".join(stop.args)
        raise
    finally:
        done.set()
        writer.join()
        if terminal and shown:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
        if said:
            print(printable(said), file=sys.stderr, flush=True)
