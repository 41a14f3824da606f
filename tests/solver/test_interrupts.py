"""Ctrl-C ends a solve that would go on for long, and the solve really stops."""

import signal
import threading

import numpy as np
import pytest
from scipy import sparse

from seqeq.solver import Deadline, Program, Solver, in_parallel


def endless_milp():
    """Cornuéjols and Dawande's market split, which branch and bound does not finish at this size."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60)).astype(float)
    half = weights.sum(axis=1) // 2
    program = Program(np.zeros(60), np.zeros(60), np.ones(60), sparse.csr_array(weights), half, half, np.ones(60, bool))
    return Solver(program).solve_integer(0, Deadline())


def endless_lp():
    rng, size = np.random.default_rng(0), 20_000
    places = np.repeat(np.arange(size), 12), rng.integers(0, size, 12 * size)
    matrix, ones = sparse.csr_array((rng.random(12 * size), places), (size, size)), np.ones(size)
    return Solver(Program(-rng.random(size), 0 * ones, ones, matrix, -ones, ones, ones < 0), solver="simplex").solve()


@pytest.mark.extended
@pytest.mark.parametrize("solve", [endless_milp, endless_lp])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_solve(solve, threads):
    usual, before = signal.signal(signal.SIGINT, signal.default_int_handler), set(threading.enumerate())
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            in_parallel(lambda _: solve(), range(3), threads)
    finally:
        signal.signal(signal.SIGINT, usual)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
