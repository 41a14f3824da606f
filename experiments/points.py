"""One point of a sweep: what identifies it, and how it becomes a row."""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from seqeq.experiments.bidding import sweeping
from seqeq.experiments.parameters import CASE_SETTINGS, PARAMETERS, change_of, changes_case
from seqeq.market.conclusion import INTERRUPTED
from seqeq.market.options import BILEVEL, CHOICES, Options
from seqeq.market.running import run
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError, SeqeqError
from seqeq.scenarios.faults import quoted, suggestion
from seqeq.scenarios.wind import draw_wind

Row = dict[str, Any]
# No option here names a file or an object, whose content could change behind a stored point.
_OPTIONS = [*(option for option in CHOICES if option != "design"), "solver", "time_limit", "gap", "max_rounds"]
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads, and Pyomo hangs if two use it at once


@dataclass(frozen=True, eq=False)
class Point:
    case: Case  # before any change
    values: dict[str, Any]  # parameters and options, in the order in which they apply
    design: str
    seed: int | None
    scenarios: int | None
    versions: dict[str, str]

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if not changes_case(name)}

    @property
    def runner(self) -> "Runner":
        return next(runner for runner in RUNNERS if runner.takes(self.options))

    def key(self, fingerprint: str) -> str:
        """Differs wherever the answer could. `fingerprint` is that of the case."""
        parts = [fingerprint, list(self.values.items()), self.design, self.seed, self.scenarios, self.versions]
        parts += sweeping.sources(self.options)
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def changed_case(self) -> Case:
        case = self.case
        if self.seed is not None and not case.tables["wind_farms"].empty:
            case = draw_wind(case, self.scenarios or len(case.probabilities), seed=self.seed)
        for name in filter(changes_case, self.values):
            case = change_of(case, name)(case, self.values[name])
        return case


class Runner(NamedTuple):
    """A kind of point. The first of RUNNERS that takes a point's options runs it."""

    takes: Callable[[Collection[str]], bool]
    check: Callable[[Point], object]  # raises InputError, before any point is run
    run: Callable[[Point], Row]  # JSON values, with at least `status`, `total` and `notes`


def _market_options(point: Point) -> dict[str, Any]:
    """An option that only some designs have applies to those."""
    options = {"design": point.design, **point.options, "workers": 1}
    if unknown := point.options.keys() - _OPTIONS:
        hint = suggestion(min(unknown), [*PARAMETERS, *CASE_SETTINGS, *_OPTIONS, *sweeping.OPTIONS])
        raise InputError(f"there is no parameter or option {quoted(min(unknown))}.{hint}")
    for option, designs in {"budget": ["pb"], "ties": BILEVEL}.items():
        if point.design not in designs and options.get(option) in CHOICES[option]:
            del options[option]
    if point.design == "stoch" and (options.get("solver") or options.get("route") == "monolithic"):
        options["engine"] = "central"
    Options.of(**options)
    return options


def _run_market(point: Point) -> Row:
    result = run(point.changed_case(), **_market_options(point))
    if INTERRUPTED in result.notes:
        raise KeyboardInterrupt  # the search took Ctrl-C for its time limit, and that answer must not be stored
    prices = result.prices[result.prices["stage"] == "day_ahead"].groupby("carrier")["price"].mean()
    return {
        "engine": result.engine,
        "status": result.status,
        **asdict(result.expected_cost),
        "lower_bound": result.lower_bound,
        "mean_power_price": prices.get("power"),
        "mean_gas_price": prices.get("gas"),
        "cost_recovery": result.details["cost_recovery"]["in_every_scenario"],
        "certificate": result.certificate.holds,
        "notes": result.notes,
    }


def _bidding_options(point: Point) -> dict[str, Any]:
    own = {name: value for name, value in point.values.items() if sweeping.is_option(name)}
    rest = {name: value for name, value in point.values.items() if name not in own}
    return _market_options(replace(point, values=rest)) | own


RUNNERS = [
    Runner(
        lambda options: any(map(sweeping.is_option, options)),
        lambda point: sweeping.check(point.case, _bidding_options(point)),
        lambda point: sweeping.row(point.changed_case(), point.seed or 0, _bidding_options(point)),
    ),
    Runner(lambda options: True, _market_options, _run_market),
]


@cache
def versions() -> dict[str, str]:
    return {package: version(package) for package in ("seqeq", "highspy")}


def failure(error: BaseException) -> Row:
    message = str(error) if isinstance(error, SeqeqError) else f"{type(error).__name__}: {error}"
    status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
    return {"status": status, "message": "; ".join(map(str.strip, message.splitlines()))}


def _news(notes: list[str], case: Case) -> list[str]:
    """Without the case's own notes, which the sweep has once. A changed case names a table in place of its file."""
    known = {note.partition(": ")[2] for note in case.notes}
    return [note for note in notes if note not in case.notes and note.partition(": ")[2] not in known - {""}]


def solve(point: Point) -> Row:
    """Whatever goes wrong becomes the point's row."""
    with _ONE_AT_A_TIME:
        started = time.perf_counter()
        try:
            if point.versions != versions():
                raise InputError(f"the worker has {versions()}; install {point.versions} there.")
            row = point.runner.run(point)
            row["message"] = " ".join(_news(row.pop("notes"), point.case))
        except Exception as error:
            row = failure(error)
        return row | {"seconds": round(time.perf_counter() - started, 3)}
