"""Lab experiments under way. A small one runs in a thread; any other gets a process, which can be killed."""

import multiprocessing
import secrets
import signal
import threading
import time
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

from seqeq.experiments.classroom.lab import Controls, Experiment, experiment
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import NoAnswerError, SeqeqError
from seqeq.scenarios.goods import CARRIERS

KEPT, AT_ONCE, PROCESSES = 200, 100, 4
PATIENCE = 90  # seconds after which a job that nobody asks about is dropped; a hidden tab asks once a minute
_SMALL = 200  # hours × scenarios × units

# A fork server loads the libraries once. Windows has none.
_context: Any = multiprocessing.get_context("spawn")
if "forkserver" in multiprocessing.get_all_start_methods():
    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload([__name__])


def is_small(case: Case, controls: Controls) -> bool:
    size = len(case.periods) * len(case.probabilities) * (len(case.generators) + len(case.gas_suppliers))
    searching = bool(controls.strategies) and (controls.days > 1 or controls.strategy == "best-response")
    return size <= _SMALL and not searching and not any(carrier.links(case) for carrier in CARRIERS.values())


@dataclass
class Answer:
    """Shared by the jobs with one setting, so that a room which opens the same link solves it once."""

    experiment: Experiment | None = None
    progress: str = "starting"
    solving: threading.Lock = field(default_factory=threading.Lock)


class Job:
    def __init__(self, case: Case, controls: Controls, answer: Answer, slots: threading.Semaphore) -> None:
        self.answer, self.error, self.cancelled = answer, "", False
        self.done, self._asked = threading.Event(), time.monotonic()
        threading.Thread(target=self._run, args=(case, controls, slots), daemon=True).start()

    def asked(self) -> "Job":
        self._asked = time.monotonic()
        return self

    def _say(self, text: str | None = None) -> None:
        if self.cancelled or time.monotonic() - self._asked > PATIENCE:
            raise NoAnswerError("cancelled")
        self.answer.progress = text or self.answer.progress

    def _run(self, case: Case, controls: Controls, slots: threading.Semaphore) -> None:
        self.error = "the experiment failed; the server's terminal says why"
        try:
            answer, small = self.answer, is_small(case, controls)
            while not answer.solving.acquire(timeout=0.1):  # if that job is cancelled, this one takes over
                self._say()
            try:
                if answer.experiment is None:
                    answer.experiment = (
                        experiment(case, controls, self._say) if small else self._apart(case, controls, slots)
                    )
            finally:
                answer.solving.release()
        except SeqeqError as error:
            self.error = str(error)
        finally:
            self.done.set()

    def _apart(self, case: Case, controls: Controls, slots: threading.Semaphore) -> Experiment:
        while not slots.acquire(timeout=0.1):
            self._say(f"waiting: {PROCESSES} long experiments are under way")
        mine, theirs = _context.Pipe(duplex=False)
        process = _context.Process(target=_work, args=(case, controls, theirs), daemon=True)
        try:
            with theirs:
                process.start()
            while True:
                message = mine.recv() if mine.poll(0.1) else None
                if isinstance(message, Experiment):
                    return message
                if isinstance(message, SeqeqError):
                    raise message
                self._say(message)
        except EOFError:
            raise NoAnswerError(self.error) from None
        finally:
            if process.is_alive():
                process.kill()
                process.join()
            mine.close()
            slots.release()


def _work(case: Case, controls: Controls, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends its workers
    sending = threading.Lock()  # scenarios report from several threads

    def send(message: object) -> None:
        with sending:
            pipe.send(message)

    try:
        send(experiment(case, controls, send))
    except SeqeqError as error:
        send(error)


class Jobs:
    """Each has a name that only the page which started it knows."""

    def __init__(self, case: Case) -> None:
        self.case, self.known = case, dict[str, Job]()
        self._answers = WeakValueDictionary[Controls, Answer]()
        self._slots, self._lock = threading.Semaphore(PROCESSES), threading.Lock()

    def start(self, controls: Controls) -> str:
        with self._lock:
            over = sorted((job._asked, name) for name, job in self.known.items() if job.done.is_set())
            if len(self.known) - len(over) >= AT_ONCE:
                raise NoAnswerError("the lab is full; try again in a moment")
            for _, name in over[:-KEPT]:
                del self.known[name]
            name = secrets.token_urlsafe(12)
            self.known[name] = Job(self.case, controls, self._answers.setdefault(controls, Answer()), self._slots)
            return name
