"""However a command ends, it says why in one line."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator

from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.text import printable

INTERRUPTED = 130  # the shell's exit status for Ctrl-C
_NO_MEMORY = (
    "this machine ran out of memory. Try --workers 1, fewer scenarios (`seqeq wind --keep N`) or a shorter `horizon`."
)


class _CtrlC:
    pressed = False
    patience = 1.3  # seconds in which a search that was interrupted may still make a result of its best

    def __call__(self, *_: object) -> None:
        self.pressed = True
        raise KeyboardInterrupt


@contextlib.contextmanager
def ending_cleanly() -> Iterator[None]:
    ctrl_c, usual = _CtrlC(), signal.getsignal(signal.SIGINT)
    if callable(usual):  # a job in the background is meant to ignore it
        signal.signal(signal.SIGINT, ctrl_c)
    try:
        try:
            yield
        finally:
            for thread in threading.enumerate():
                if isinstance(thread, threading.Timer):  # the patience of a search that has finished in time
                    thread.cancel()
            sys.stdout.flush()  # here, where a full disk can still be told
    except BaseException as error:
        if ctrl_c.pressed and not (isinstance(error, SystemExit) and not error.code):  # a library may have renamed it
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            _say("interrupted.")
            os._exit(INTERRUPTED)  # Python would wait for a solve that is still winding down
        sys.exit(_told(error))
    finally:
        signal.signal(signal.SIGINT, usual)


def _told(error: BaseException) -> int:
    """Say what the user can mend, and return the exit status."""
    if isinstance(error, SeqeqError):
        _say("\n".join([str(error), *getattr(error, "__notes__", ())]))
        return error.exit_status
    if isinstance(error, MemoryError):
        _say(_NO_MEMORY)
        return SeqeqError.exit_status
    if not isinstance(error, OSError):
        raise error
    if not isinstance(error, BrokenPipeError):
        _say(printable(f"{error.filename or 'cannot read or write'}: {error.strerror or error}."))
    try:
        sys.stdout.flush()
    except OSError:  # or Python tries once more on its way out, and complains
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return InputError.exit_status


def _say(reason: str) -> None:
    with contextlib.suppress(OSError):
        print(f"seqeq: {reason}", file=sys.stderr, flush=True)
