"""Solve points on this machine's cores or on a Dask cluster, and hand each back as it ends."""

import signal
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import loky

from seqeq.experiments.sweeps.points import Point, Row, failure, solve
from seqeq.scenarios.errors import InputError

Finished = Generator[tuple[str, Row], None, None]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def locally(points: dict[str, Point], workers: int | None) -> Finished:
    """Each process has a pool of its own, so that one which dies takes only its own point with it.

    Loky's processes, unlike the standard library's, do not import the user's script again.
    """
    if workers == 1:
        yield from ((key, solve(point)) for key, point in points.items())
        return
    waiting, idle, running = list(points), list[Any](), dict[Any, tuple[str, Any]]()
    # The time-out ends a process whose parent was killed. Ctrl-C reaches every process, and is the parent's to act on.
    calm: dict[str, Any] = {"initializer": partial(signal.signal, signal.SIGINT, signal.SIG_IGN), "env": _ONE_THREAD}
    new_pool = partial(loky.ProcessPoolExecutor, 1, timeout=60, **calm)
    count = workers or loky.cpu_count()
    try:
        while waiting or running:
            while waiting and len(running) < count:
                pool = idle.pop() if idle else new_pool()
                key = waiting.pop(0)
                running[pool.submit(solve, points[key])] = key, pool
            for future in loky.wait(running, return_when=loky.FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                if future.exception():
                    pool.shutdown(kill_workers=True)
                    yield key, failure(RuntimeError("its process died, perhaps for lack of memory."))
                else:
                    idle.append(pool)
                    yield key, future.result()
    finally:
        for pool in (*idle, *(pool for _, pool in running.values())):
            pool.shutdown(kill_workers=True)


def on_cluster(points: dict[str, Point], address: str, say: Callable[[str], None]) -> Finished:
    """The scheduler gives a lost worker's points to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'seqeq[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}). Start one: `dask scheduler`.") from None
    with client:
        if not client.nthreads():
            say(f"waiting for a worker; start one with `dask worker {address} --nthreads 1`")
        futures = {client.submit(solve, point, pure=False): key for key, point in points.items()}
        for future in as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except Exception as error:
                row = failure(error)
            yield futures[future], row
