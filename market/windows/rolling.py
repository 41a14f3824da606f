"""Clear a case window by window: in turn where state carries over, and else side by side."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

from seqeq.market.designs import design_named
from seqeq.market.memory import Collector
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.results.status import INTERRUPTED, UNCERTIFIED
from seqeq.market.windows.joining import joined
from seqeq.market.windows.keeping import Kept
from seqeq.market.windows.pieces import LOOKED_AHEAD, Piece, independent, piece_of, state_after, too_high_to_stop
from seqeq.market.windows.workers import (
    ONE_AT_A_TIME,
    LostClusterError,
    locally,
    on_cluster,
    require_versions,
    versions,
)
from seqeq.scenarios.case import Case, State
from seqeq.scenarios.errors import InfeasibleError, InputError, NoAnswerError, OutOfTimeError, SeqeqError
from seqeq.scenarios.storing import csv_text
from seqeq.scenarios.windows import during, periods_planned, window_of
from seqeq.solver import Deadline

Work = Callable[[Case, Options], Result]
_WORTH_PROCESSES = 12.0  # seconds of work that is left; a process takes up to four to start and compile its LPs
_SURELY_WORTH_PROCESSES = 150_000  # plants times periods
_MOST_BACK = 24  # windows that are cleared again to prepare for a later one
_NO_BEARING = "workers", "progress", "scheduler", "time_limit", "signal"  # on the answer of a window that is optimal


class Task(NamedTuple):
    work: Work
    case: Case
    options: Options
    versions: dict[str, str]


def in_windows(case: Case, options: Options, work: Work, folder: Path | None = None) -> Result:
    """With a `folder`, each window is kept there as it ends, and one that is there already is not cleared again."""
    run = LongRun(case, options, work, folder)
    kept = f"They are kept in {folder}, and the same command goes on." if folder else "--out DIR would keep them."
    try:
        with closing(run.side_by_side() if independent(case) else run.in_turn()) as ended:
            for number, piece in ended:
                run.add(number, piece)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"{run.done} are cleared. {kept}") from None
    except LostClusterError as error:
        error.add_note(f"{run.done} are cleared. {kept}")
        raise
    except OutOfTimeError:
        problem = "the time limit passed, so there is no answer; raise --time-limit."
        raise NoAnswerError(f"{problem} {run.done} are cleared. {kept}") from None
    options.say("joining the windows")
    result = joined(case, [run.pieces[number] for number in run.numbers])
    return replace(result, details=result.details | {"notes": [*run.notes, *result.notes]})


class LongRun:
    def __init__(self, case: Case, options: Options, work: Work, folder: Path | None) -> None:
        if options.agents:
            raise InputError("agents of your own are not offered with a horizon, as they carry no state; remove either")
        self.case, self.options, self._work = case, options, work
        self.numbers, self._deadline = range(1, len(case.windows) + 1), Deadline(options.time_limit)
        design = design_named(options.design)
        self._searches, self._signal, self.notes = design.searches and options.signal is None, None, tuple[str, ...]()
        if design.signal and options.signal is not None:
            self._signal, self.notes = design.signal.table(case, options.signal)
        self._kept = Kept(folder, self._key()) if folder else None
        self.pieces: dict[int, Piece] = {}
        self._resumed, self._grace, self._collector = 0, self._deadline.with_grace(), Collector()

    @property
    def done(self) -> str:
        return f"{len(self.pieces):,} of {len(self.numbers):,} windows"

    def in_turn(self) -> Generator[tuple[int, Piece], None, None]:
        if self.options.scheduler:
            raise InputError("--scheduler is not offered with carry_over, where each window waits for the last")
        starts: dict[int, State] = {1: {}}
        for number in self.numbers:
            cleared = {}
            # A window that is cleared anew may end elsewhere, and the later ones would not fit it.
            if not (self._resumed == number - 1 and self._resume(number)):
                cleared = self._cleared_up_to(number, starts)
                yield from cleared.items()
            for own in cleared or [number]:
                starts[own + 1] = self._state_after(own, self.pieces[own], starts[own])

    def _cleared_up_to(self, number: int, starts: dict[int, State]) -> dict[int, Piece]:
        """This window. If it cannot take what a plant too high to stop must make, also those that must prepare for it.

        It goes back no further than such a plant needs to come down.
        """
        try:
            return {number: _cleared(self._task(number, starts[number], self.options.workers, 1))}
        except InfeasibleError:
            case = self.case
            plants = [plant for plant in too_high_to_stop(case, starts[number]) if plant.ramp_down]
            hours = max((max(plant.capacity / plant.ramp_down, case.period_hours) for plant in plants), default=0)
            back = min(math.ceil(hours / case.period_hours / len(case.windows[0])), _MOST_BACK, number - 1)
            for first in range(number - 1, number - 1 - back, -1):
                with suppress(InfeasibleError):
                    return self._prepared(range(first, number + 1), starts[first])
            raise

    def _prepared(self, numbers: range, state: State) -> dict[int, Piece]:
        """These windows again, each with a lookahead that reaches as far as the last one plans."""
        case, pieces = self.case, {}
        for number in numbers:
            further = case.windows[numbers[-1] - 1][-1] - case.windows[number - 1][-1]
            piece = _cleared(self._task(number, state, self.options.workers, 1, further))
            pieces[number] = piece._replace(summary=piece.summary | {LOOKED_AHEAD: further > 0})
            state = self._state_after(number, piece, state)
        return pieces

    def _state_after(self, number: int, piece: Piece, before: State) -> State:
        return state_after(piece, self.case, self.case.windows[number - 1][-1], before)

    def side_by_side(self) -> Generator[tuple[int, Piece], None, None]:
        options, waiting = self.options, [number for number in self.numbers if not self._resume(number)]
        size = len(waiting) * len(self.case.windows[0]) * len(self.case.rows("generators"))
        here = not options.scheduler and (options.threads == 1 or size < _SURELY_WORTH_PROCESSES)
        while waiting and here:  # until it is clear that processes would pay
            started = time.perf_counter()
            yield waiting[0], _cleared(self._task(waiting.pop(0), {}, options.workers, 1))
            left = (time.perf_counter() - started) * len(waiting)
            here = options.threads == 1 or len(waiting) == 1 or left <= _WORTH_PROCESSES
        tasks = ((number, self._task(number, {}, 1, options.threads)) for number in waiting)
        ended = (
            on_cluster(_cleared, tasks, options.scheduler, options.say)
            if options.scheduler
            else locally(_cleared, tasks, options.threads)
        )
        with closing(ended):
            for number, piece in ended:
                if isinstance(piece, BaseException):
                    known = isinstance(piece, SeqeqError | MemoryError)
                    raise piece if known else NoAnswerError(f"window {number}: {piece!r}")
                yield number, piece

    def add(self, number: int, piece: Piece) -> None:
        if self._kept:
            self._kept.put(number, piece)
        self.pieces[number] = piece
        self._collector.tidy()
        self.options.say(f"{self.done} cleared")

    def _resume(self, number: int) -> bool:
        """One that a time limit cut short gets its chance again."""
        piece = self._kept.get(number) if self._kept else None
        if not piece or piece.summary["status"] != "optimal":
            return False
        self.pieces[number], self._resumed = piece, self._resumed + 1
        self.options.say(f"{self.done} were cleared before")
        return True

    def _task(self, number: int, state: State, threads: int | None, at_once: int, further: int = 0) -> Task:
        """A search gets an equal share of the time that is left. `further` periods are added to the lookahead."""
        case = replace(self.case, lookahead=self.case.lookahead + further) if further else self.case
        seconds = None if self.options.time_limit is None else self._deadline.left
        if seconds is not None and (self._searches or self.case.committable):
            seconds /= math.ceil((len(self.numbers) - len(self.pieces)) / at_once)
        elif seconds == 0 and self._grace.passed:
            raise OutOfTimeError(f"window {number} began")
        planned = periods_planned(case, case.windows[number - 1])
        signal = None if self._signal is None else during(self._signal, planned)
        own = replace(self.options, progress=None, scheduler=None, workers=threads, time_limit=seconds, signal=signal)
        return Task(self._work, window_of(case, number, state), own, versions())

    def _key(self) -> str:
        chosen = [getattr(self.options, option.name) for option in fields(Options) if option.name not in _NO_BEARING]
        signal = None if self._signal is None else csv_text(self._signal)
        content = [self.case.fingerprint, self.case.units, chosen, signal, self._work.__name__, versions()]
        return hashlib.sha256(json.dumps(content, default=float).encode()).hexdigest()[:24]


def _cleared(task: Task) -> Piece:
    window = task.case.window
    assert window
    with ONE_AT_A_TIME:
        require_versions(task.versions)
        limit = Deadline(task.options.time_limit)
        try:
            result = task.work(task.case, task.options)
        except OutOfTimeError:
            raise
        except (InfeasibleError, NoAnswerError) as error:
            where = f"window {window.number}, periods {window.offset + 1} to {window.offset + window.kept}"
            carried = "\n  It starts where the window before ended. A lookahead lets that one prepare for it."
            if isinstance(error, InfeasibleError):
                raise InfeasibleError(f"{where}: {error}{carried * any(window.state.values())}") from None
            raise NoAnswerError(f"{where}: {error}") from None
    if INTERRUPTED in result.notes:
        raise KeyboardInterrupt  # the search took Ctrl-C for its time limit
    if limit.passed and (result.status == "not_converged" or UNCERTIFIED in result.notes):
        raise OutOfTimeError(f"window {window.number} ended")  # or it would spoil a run that could be resumed
    return piece_of(result)
