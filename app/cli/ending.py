"""However a command ends, it says why in one line."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator

from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.faults import printable

INTERRUPTED = 130  # the shell's exit status for Ctrl-C
_NO_MEMORY = "this machine ran out of memory. Try --workers 1, fewer scenarios (`seqeq wind --keep N`) or fewer hours."


class _CtrlC:
    pressed = False
    patience = 1.3  # seconds in which a search that was interrupted may still make a result of its best

    def __call__(self, *_: object) -> None:
        self.pressed = True
        raise KeyboardInterrupt


@contextlib.contextmanager
def ending_cleanly() -> Iterator[None]:
    ctrl_c = _CtrlC()
    if callable(signal.getsignal(signal.SIGINT)):  # a job in the background is meant to ignore it
        signal.signal(signal.SIGINT, ctrl_c)
    try:
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            sys.stdout.flush()  # here, where a full disk can still be told
    except BaseException as error:
        if ctrl_c.pressed and not (isinstance(error, SystemExit) and not error.code):  # a library may have renamed it
            _end("interrupted.", INTERRUPTED)
        if isinstance(error, SeqeqError):
            print(f"seqeq: {error}", file=sys.stderr)
            sys.exit(error.exit_status)
        if isinstance(error, MemoryError):
            _end(_NO_MEMORY, SeqeqError.exit_status)
        if isinstance(error, OSError):
            _end(f"{error.filename or 'cannot read or write'}: {error.strerror or error}.", InputError.exit_status)
        raise


def _end(reason: str, status: int) -> None:
    """At once: Python would wait for a solve that is still winding down, and try a full disk again."""
    with contextlib.suppress(OSError):
        print(printable(f"seqeq: {reason}"), file=sys.stderr, flush=True)
    os._exit(status)
