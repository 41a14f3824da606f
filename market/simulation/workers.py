"""Do independent tasks on this machine's cores or on a Dask cluster, and hand each back as it ends."""

import contextlib
import gc
import logging
import multiprocessing
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import cache, partial
from importlib.metadata import version
from itertools import islice
from typing import Any, TypeVar

from seqeq.scenarios.errors import InputError, NoAnswerError

Key = TypeVar("Key")
Task = TypeVar("Task")
Answer = TypeVar("Answer")
ONE_AT_A_TIME = threading.RLock()  # a Dask worker may have several threads, and Pyomo hangs if two use it at once
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED = 2  # tasks for each of a cluster's threads, so that none waits and few are held in memory


class LostClusterError(NoAnswerError):
    """The scheduler stopped answering while there was work to do."""


@cache
def versions() -> dict[str, str]:
    return {package: version(package) for package in ("seqeq", "highspy")}


def require_versions(wanted: dict[str, str]) -> None:
    if wanted != versions():
        raise InputError(f"the worker has {versions()}; install {wanted} there.")


@cache
def _freeze_once() -> None:
    gc.freeze()  # what was imported need not be looked through again


def _tidily(work: Callable[[Task], Answer], task: Task) -> Answer:
    """Do a task, then collect garbage: a model and its agents form cycles, whose solvers' size Python cannot see."""
    _freeze_once()
    try:
        return work(task)
    finally:
        gc.collect()


def locally(
    work: Callable[[Task], Answer], tasks: Iterable[tuple[Key, Task]], workers: int | None
) -> Generator[tuple[Key, Answer | BaseException], None, None]:
    """Do the tasks in `workers` processes, and yield each one's key with its answer or error as it ends.

    Each process has a pool of its own, so that one which dies takes only its own task with it.
    Loky's processes, unlike the standard library's, do not import the user's script again.
    """
    # A worker of `multiprocessing.Pool` is a daemon, which may start no processes.
    if workers == 1 or multiprocessing.current_process().daemon:
        yield from ((key, work(task)) for key, task in tasks)
        return
    import loky

    waiting = iter(tasks)
    idle: list[Any] = []  # pools
    running: dict[Any, tuple[Key, Any]] = {}  # each future's key and pool
    # The time-out ends a process whose parent was killed. Ctrl-C reaches every process, and is the parent's to act on.
    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    new_pool = partial(loky.ProcessPoolExecutor, 1, timeout=60, initializer=ignore_ctrl_c, env=_ONE_THREAD)
    count = workers or loky.cpu_count()
    ended: list[tuple[Key, Answer | BaseException]] = []
    try:
        while True:
            for key, task in islice(waiting, count - len(running)):
                pool = idle.pop() if idle else new_pool()
                running[pool.submit(_tidily, work, task)] = key, pool
            yield from ended  # only now, so that no core waits for whoever takes them
            if not running:
                return
            ended = []
            for future in loky.wait(running, return_when=loky.FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if isinstance(error := future.exception(), loky.BrokenProcessPool):
                    pool.shutdown(kill_workers=True)
                    error = NoAnswerError("its process died, perhaps for lack of memory.")
                else:
                    idle.append(pool)
                ended.append((key, error or future.result()))
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown(wait=False)


def on_cluster(
    work: Callable[[Task], Answer], tasks: Iterable[tuple[Key, Task]], address: str, say: Callable[[str], None]
) -> Generator[tuple[Key, Answer | BaseException], None, None]:
    """As `locally`, but on the Dask cluster at `address`. Its scheduler gives a lost worker's tasks to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'seqeq[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}). Start one: `dask scheduler`.") from None
    lost = f"the Dask scheduler at {address} no longer answers. Start it again, or leave out --scheduler."
    with _without_dasks_log(), client:
        try:
            yield from _handed_out(client, work, tasks, say)
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                raise LostClusterError(lost) from None
            raise


@contextlib.contextmanager
def _without_dasks_log() -> Iterator[None]:
    """Silence Dask's client, which logs pages of tracebacks when its scheduler is lost."""
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


def _handed_out(
    client: Any, work: Callable[[Task], Answer], tasks: Iterable[tuple[Key, Task]], say: Callable[[str], None]
) -> Iterator[tuple[Key, Answer | BaseException]]:
    """Submit the tasks, a few for each thread at a time, and yield each key with its answer or error as it ends."""
    from distributed import as_completed

    if not client.nthreads():
        say(f"waiting for a worker; start one with `dask worker {client.scheduler.address} --nthreads 1`")
    waiting = iter(tasks)
    keys: dict[Any, Key] = {}  # by future
    ended = as_completed(loop=client.loop)
    while True:
        room = _QUEUED * max(sum(client.nthreads().values()), 1) - len(keys)
        for key, task in islice(waiting, max(room, 0)):
            future = client.submit(work, task, pure=False)
            keys[future] = key
            ended.add(future)
        if not keys:
            return
        future = next(ended)
        error = future.exception()  # the task's own; that it was cancelled with its scheduler is raised
        yield keys.pop(future), error or future.result()
