"""When to stop searching: at a time limit, or when the user presses Ctrl-C."""

import _thread
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

GRACE = 3.0  # seconds that a step gets even when time is up, so that a small case always has a whole result


class Deadline:
    interrupted = False

    def __init__(self, seconds: float | None = None) -> None:
        self.end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def left(self) -> float:
        return max(self.end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return self.left == 0

    def with_grace(self) -> "Deadline":
        """For a step that begins now."""
        return Deadline(max(self.left, GRACE))

    def expire(self) -> None:
        self.end = -math.inf

    def set_aside(self, seconds: float) -> None:
        """End earlier, to leave time for what must follow; but keep half of what is left."""
        self.end -= min(seconds, self.left / 2)

    @contextmanager
    def keeping(self, share: float) -> Iterator[None]:
        """Meanwhile this share of the time is kept back for what follows."""
        kept = share * self.left if self.end < math.inf else 0
        self.end -= kept
        try:
            yield
        finally:
            self.end += kept

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """Meanwhile the first Ctrl-C ends the time, and a second one interrupts as usual.

        If the usual handler has a `patience`, the second is taken for granted after so many seconds.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def end_now(*_: object) -> None:
            self.expire()
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)
            if (patience := getattr(usual, "patience", None)) is not None:
                timer = threading.Timer(patience, _thread.interrupt_main)
                timer.daemon = True
                timer.start()

        usual = signal.signal(signal.SIGINT, end_now)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
