"""Solves on other threads: side by side, and so that Ctrl-C is heard while HiGHS works.

Python handles a signal only on the main thread and between two of its own steps. So that thread just waits, and when
it is interrupted it tells the solves under way to stop.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_POLL = 0.1  # seconds; on Windows a longer wait cannot be interrupted
_own = threading.local()


class _Workers:
    """The threads that work for one caller."""

    def __init__(self) -> None:
        self.dismissed, self.stops = False, set[Callable[[], None]]()

    def join(self) -> None:
        _own.workers = self

    def check(self) -> None:
        if self.dismissed:
            raise KeyboardInterrupt  # nobody waits for this thread's answer any more

    def stop(self) -> None:
        for stop in self.stops.copy():
            stop()


def in_parallel(work: Callable[[Item], Answer], items: Iterable[Item], threads: int) -> list[Answer]:
    """Threads are enough: HiGHS releases the interpreter's lock, and Pyomo is not involved by now."""
    return list(map(work, items)) if threads == 1 else on_threads(work, items, threads)


def on_threads(
    work: Callable[[Item], Answer], items: Iterable[Item], threads: int = 1, enough: Callable[[], bool] = bool
) -> list[Answer]:
    """Work on other threads, and wait. Once `enough` is true, their solves are cut short."""
    workers = _Workers()
    pool = ThreadPoolExecutor(threads, initializer=workers.join)
    try:
        try:
            futures = [pool.submit(work, item) for item in items]
        except RuntimeError as error:  # no room for another thread's stack
            raise MemoryError from error
        for future in futures:  # in order, so that the error raised does not depend on timing
            while wait([future], _POLL).not_done:
                if enough():
                    workers.stop()
            future.result()
        return [future.result() for future in futures]
    finally:
        workers.dismissed = True
        workers.stop()
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def stoppable(stop: Callable[[], None]) -> Iterator[None]:
    """Around a solve, which `stop` ends from another thread."""
    if (workers := getattr(_own, "workers", None)) is None:
        yield
        return
    workers.stops.add(stop)
    try:
        workers.check()
        yield
        workers.check()
    finally:
        workers.stops.discard(stop)
