"""The one loop over days. A day is one window of a case, and a case without a horizon is one day."""

import hashlib
import json
import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

from seqeq.market.auction.model import AuctionModel, Script
from seqeq.market.checking import fitted_to
from seqeq.market.clearing import finish
from seqeq.market.clearing.incumbent import Incumbent
from seqeq.market.clearing.state import independent, state_after, too_high_to_stop
from seqeq.market.designs import description, design_named
from seqeq.market.memory import Collector
from seqeq.market.options import Options
from seqeq.market.results.auditing import audited
from seqeq.market.results.result import Result
from seqeq.market.results.status import INTERRUPTED, UNCERTIFIED
from seqeq.market.results.uncleared import require_cleared
from seqeq.market.simulation.day import Players, certified, cleared
from seqeq.market.simulation.joining import joined
from seqeq.market.simulation.keeping import Kept
from seqeq.market.simulation.pieces import DRAWN, LOOKED_AHEAD, Piece, piece_of
from seqeq.market.simulation.workers import (
    ONE_AT_A_TIME,
    LostClusterError,
    locally,
    on_cluster,
    require_versions,
    versions,
)
from seqeq.scenarios.case import Case, State
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError, OutOfTimeError, SeqeqError, noting
from seqeq.scenarios.storing import csv_text
from seqeq.scenarios.views import during, periods_planned, window_of
from seqeq.solver import Deadline

_WORTH_PROCESSES = 12.0  # seconds of work that is left; a process takes up to four to start and compile its LPs
_SURELY_WORTH_PROCESSES = 150_000  # plants times periods
_MOST_BACK = 24  # windows that are cleared again to prepare for a later one
_NOT_IN_KEY = "workers", "progress", "scheduler", "time_limit", "signal", "design"  # not hashed as they stand


class Simulation:
    """A case's days under given options, from the first to an audited result."""

    def __init__(
        self,
        case: Case,
        options: Options,
        players: Players | None = None,
        *,
        days: int | None = None,
        folder: Path | None = None,
        incumbent: Incumbent | None = None,
    ) -> None:
        """Only the first `days` are played. A `folder` keeps each window as it ends, for a run that is stopped."""
        self.case, self.options = case, fitted_to(case, options)
        self._players, self._folder, self._incumbent = players or Players(), folder, incumbent
        self._numbers = range(1, len(case.windows) + 1)[:days]
        self._pieces: dict[int, Piece] = {}
        self._model: AuctionModel | None = None

    def result(self) -> Result:
        result: Result = finish(self.script())
        return result

    def script(self, model: AuctionModel | None = None) -> Script:
        """Play every day, and end with the audited result. Given a `model`, pause after each round of its auctions."""
        started = time.perf_counter()
        self._model = model
        with noting(self.case.notes):
            if len(self.case.windows) == 1:
                moves = self._players.moves(self.case, self.options)
                dispatch = yield from cleared(self.case, self.options, moves, self._incumbent, model)
                result = self._players.hear(dispatch, certified(dispatch))
            else:
                result = yield from self._in_windows()
        self.options.say("audit")
        return replace(audited(result), seconds=round(time.perf_counter() - started, 3))

    def _in_windows(self) -> Script:
        """Clear all windows, side by side where they allow it, and end with their joined result."""
        case, design = self.case, design_named(self.options.design)
        self._deadline = Deadline(self.options.time_limit)
        self._grace = self._deadline.with_grace()
        self._collector = Collector()
        self._signal, notes = None, tuple[str, ...]()
        if design.signal and self.options.signal is not None:
            self._signal, notes = design.signal.table(case, self.options.signal)
        # The code of a user's agents may have changed since, so nothing is kept of a run with them.
        self._kept = Kept(self._folder, self._key()) if self._folder and not self.options.agents else None
        try:
            if independent(case, self.options.agents) and not (self._players.remember or self._model):
                self._side_by_side()
            else:
                yield from self._in_turn()
        except KeyboardInterrupt:
            raise KeyboardInterrupt(self._how_far()) from None
        except LostClusterError as error:
            error.add_note(self._how_far())
            raise
        except OutOfTimeError:
            problem = "the time limit passed, so there is no answer; raise --time-limit."
            raise NoAnswerError(f"{problem} {self._how_far()}") from None
        self.options.say("joining the windows")
        result = joined(case, [self._pieces[number] for number in self._numbers])
        return replace(result, details=result.details | {"notes": [*notes, *result.notes]})

    def _in_turn(self) -> Script:
        """Clear the windows in order, each from the state that the one before has left."""
        starts: dict[int, State] = {1: {}}
        resuming = True  # until one is cleared anew: that may end elsewhere, and the later ones would not fit it
        for number in self._numbers:
            stored = self._resumed(number) if resuming else None
            resuming = stored is not None
            pieces = {number: stored} if stored else (yield from self._cleared_up_to(number, starts))
            for piece_number, piece in pieces.items():
                starts[piece_number + 1] = piece.state
                if not stored:
                    self._add(piece_number, piece)
            starts.pop(number - _MOST_BACK, None)  # no later window goes back so far

    def _cleared_up_to(self, number: int, starts: dict[int, State]) -> Script:
        """Clear a window, and end with the new pieces by number.

        If it cannot take the output of a plant too high to stop, earlier windows are cleared again to prepare for it:
        no more of them than the plant needs to ramp down.
        """
        try:
            return {number: (yield from _played(self._task(number, starts[number]), self._model))}
        except InfeasibleError:
            case = self.case
            plants = [plant for plant in too_high_to_stop(case, starts[number]) if plant.ramp_down]
            hours = max((max(plant.capacity / plant.ramp_down, case.period_hours) for plant in plants), default=0)
            back = min(math.ceil(hours / case.period_hours / len(case.windows[0])), _MOST_BACK, number - 1)
            for first in range(number - 1, number - 1 - back, -1):
                with suppress(InfeasibleError):
                    return (yield from self._prepared(range(first, number + 1), starts[first]))
            raise

    def _prepared(self, numbers: range, state: State) -> Script:
        """Clear these windows, each looking ahead as far as the last one plans. End with their pieces by number."""
        windows = self.case.windows
        last_period = {number: windows[number - 1][-1] for number in numbers}
        pieces: dict[int, Piece] = {}
        for number in numbers:
            further = last_period[numbers[-1]] - last_period[number]
            piece = yield from _played(self._task(number, state, further=further), self._model)
            pieces[number] = piece._replace(summary=piece.summary | {LOOKED_AHEAD: further > 0})
            state = piece.state
        return pieces

    def _side_by_side(self) -> None:
        """Clear independent windows: in this process until more processes would pay, or on a cluster if one is set."""
        options = self.options
        waiting = [number for number in self._numbers if not self._resumed(number)]  # which adds the stored pieces
        size = len(waiting) * len(self.case.windows[0]) * len(self.case.rows("generators"))
        in_this_process = not options.scheduler and (options.threads == 1 or size < _SURELY_WORTH_PROCESSES)
        while waiting and in_this_process:
            started = time.perf_counter()
            number = waiting.pop(0)
            self._add(number, _in_a_worker(self._task(number, {})))
            seconds_left = (time.perf_counter() - started) * len(waiting)
            in_this_process = options.threads == 1 or len(waiting) == 1 or seconds_left <= _WORTH_PROCESSES
        tasks: Iterator[tuple[int, _Task]] = ((n, self._task(n, {}, at_once=options.threads)) for n in waiting)
        if options.scheduler:
            ended = on_cluster(_in_a_worker, tasks, options.scheduler, options.say)
        else:
            ended = locally(_in_a_worker, tasks, options.threads)
        with closing(ended):
            for number, piece in ended:
                if isinstance(piece, SeqeqError | MemoryError):
                    raise piece
                if isinstance(piece, BaseException):
                    raise NoAnswerError(f"window {number}: {piece!r}")
                self._add(number, piece)

    def _add(self, number: int, piece: Piece) -> None:
        """Record a finished window, on disk too if there is a folder, and report progress."""
        if self._kept:
            self._kept.put(number, piece)
        self._pieces[number] = piece._replace(state={})
        self._collector.tidy()
        self.options.say(f"{self._done} cleared")

    def _resumed(self, number: int) -> Piece | None:
        """Add and return the piece that an earlier run stored for this window. None if there is no optimal one."""
        piece = self._kept.get(number) if self._kept else None
        if not piece or piece.summary["status"] != "optimal":
            return None
        self._pieces[number] = piece
        self.options.say(f"{self._done} were cleared before")
        return piece

    def _task(self, number: int, state: State, at_once: int = 1, further: int = 0) -> "_Task":
        """One window's task, as one of `at_once` side by side, and with `further` periods added to its lookahead."""
        case = replace(self.case, lookahead=self.case.lookahead + further) if further else self.case
        signal = None if self._signal is None else during(self._signal, periods_planned(case, case.windows[number - 1]))
        workers = self.options.workers if at_once == 1 and not self.options.scheduler else 1
        seconds = self._seconds_for(number, at_once)
        options = replace(
            self.options, progress=None, scheduler=None, workers=workers, time_limit=seconds, signal=signal
        )
        return _Task(window_of(case, number, state), options, self._players, versions())

    def _seconds_for(self, number: int, at_once: int) -> float | None:
        """A window's seconds: all that are left, or an equal share for a search. With `remember`, the full limit."""
        if self.options.time_limit is None or self._players.remember:
            return self.options.time_limit
        searches = design_named(self.options.design).searches and self.options.signal is None
        if searches or self.case.committable:
            return self._deadline.left / math.ceil((len(self._numbers) - len(self._pieces)) / at_once)
        if self._deadline.passed and self._grace.passed:
            raise OutOfTimeError(f"window {number} began")
        return self._deadline.left

    @property
    def _done(self) -> str:
        return f"{len(self._pieces):,} of {len(self._numbers):,} windows"

    def _how_far(self) -> str:
        """A message for a run that stops early: how many windows are cleared, and whether they are stored."""
        if self._kept:
            return f"{self._done} are cleared. They are kept in {self._folder}, and the same command goes on."
        if type(self._players) is Players and not self.options.agents:
            return f"{self._done} are cleared. --out DIR would keep them."
        return f"{self._done} are cleared."

    def _key(self) -> str:
        """A hash of all that a window's result depends on."""
        chosen = [getattr(self.options, option.name) for option in fields(Options) if option.name not in _NOT_IN_KEY]
        signal = None if self._signal is None else csv_text(self._signal)
        content = [self.case.fingerprint, self.case.units, description(self.options.design), chosen, signal, versions()]
        return hashlib.sha256(json.dumps(content, default=float).encode()).hexdigest()[:24]


class _Task(NamedTuple):
    """One window, with all that another process needs to clear it."""

    day: Case
    options: Options
    players: Players
    versions: dict[str, str]


def _in_a_worker(task: _Task) -> Piece:
    """Clear a window without pausing, in whichever process calls this."""
    with ONE_AT_A_TIME:
        require_versions(task.versions)
        piece: Piece = finish(_played(task, None))
        return piece


def _played(task: _Task, model: AuctionModel | None) -> Script:
    """Play one window, from the players' moves to its certified result, and end with its `Piece`."""
    day, options, window = task.day, task.options, task.day.window
    assert window
    moves = task.players.moves(day, options)
    limit = Deadline(options.time_limit)
    with in_window(day):
        dispatch = require_cleared((yield from cleared(day, options, moves, model=model)))
        result = task.players.hear(dispatch, certified(dispatch))
    if INTERRUPTED in result.notes:
        raise KeyboardInterrupt  # the search took Ctrl-C for its time limit
    if limit.passed and (result.status == "not_converged" or UNCERTIFIED in result.notes):
        raise OutOfTimeError(f"window {window.number} ended")  # or it would spoil a run that could be resumed
    piece = piece_of(result, {} if independent(day, options.agents) else state_after(dispatch, moves.drawn))
    return piece if moves.drawn is None else piece._replace(summary=piece.summary | {DRAWN: moves.drawn})


@contextmanager
def in_window(day: Case) -> Iterator[None]:
    """A context in which the error of a market that does not clear names its window."""
    window = day.window
    assert window
    where = f"window {window.number}, periods {window.offset + 1} to {window.offset + window.kept}"
    try:
        yield
    except OutOfTimeError:
        raise
    except InfeasibleError as error:
        advice = "\n  It starts where the window before ended. A lookahead lets that one prepare for it."
        raise InfeasibleError(f"{where}: {error}{advice if window.state else ''}") from None
    except NoAnswerError as error:
        raise NoAnswerError(f"{where}: {error}") from None
