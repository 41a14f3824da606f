"""One point of a sweep: what identifies it, and how it becomes a row."""

import hashlib
import json
import time
from dataclasses import dataclass
from typing import Any

from seqeq.experiments.sweeps import contests
from seqeq.market.checking import checked, options_for
from seqeq.market.design import Design
from seqeq.market.designs import DESIGNS, description
from seqeq.market.options import CHOICES
from seqeq.market.results.status import INTERRUPTED
from seqeq.market.run import run
from seqeq.market.simulation.workers import ONE_AT_A_TIME, require_versions
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError, SeqeqError
from seqeq.scenarios.goods import CARRIERS, RESERVES
from seqeq.scenarios.parameters import PARAMETERS, change_of, changes_case
from seqeq.scenarios.schema import CASE_SETTINGS
from seqeq.scenarios.text import quoted, suggestion
from seqeq.scenarios.wind.drawing import draw_wind

Row = dict[str, Any]
# No option here names a file or an object, whose content could change behind a stored point.
_OPTIONS = [*CHOICES, "solver", "time_limit", "gap", "max_rounds"]
_EXTRAS = {"commitment": ("uplift", "make_whole"), "zonal": ("congestion_rent", "redispatch", "forecast_error")}


@dataclass(frozen=True, eq=False)
class Point:
    case: Case  # before any change
    values: dict[str, Any]  # parameters and options, in the order in which they apply
    design: Design
    seed: int | None
    scenarios: int | None
    versions: dict[str, str]

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if not changes_case(name)}

    @property
    def bidding(self) -> dict[str, Any]:
        """The options that make it a contest."""
        return {name: value for name, value in self.options.items() if contests.is_option(name)}

    def market_options(self) -> dict[str, Any]:
        options = {name: value for name, value in self.options.items() if name not in self.bidding}
        if unknown := options.keys() - _OPTIONS:
            hint = suggestion(min(unknown), [*PARAMETERS, *CASE_SETTINGS, *_OPTIONS, *contests.OPTIONS])
            raise InputError(f"there is no parameter or option {quoted(min(unknown))}.{hint}")
        return options_for(self.design, options) | {"workers": 1}

    def check(self) -> None:
        """Raises InputError, before any point is run."""
        checked(**self.market_options())
        if self.bidding:
            contests.check(self.case, self.market_options() | self.bidding)

    def key(self, fingerprint: str) -> str:
        """Differs wherever the answer could. `fingerprint` is that of the case."""
        parts = [
            fingerprint,
            list(self.values.items()),
            self._design_in_full(),
            self.seed,
            self.scenarios,
            self.versions,
        ]
        parts += contests.sources(self.options)
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def _design_in_full(self) -> Any:
        """A user's own is spelt out for the point's case, since its groups may be a function's."""
        if self.design.name in DESIGNS:
            return self.design.name
        try:
            return description(self.design.spelt_out(self.changed_case(), self.options.get("day_ahead", "uniform")))
        except InputError as error:  # the point will fail, and say so in its row
            return [self.design.name, str(error)]

    def changed_case(self) -> Case:
        case = self.case
        if self.seed is not None and not case.tables["wind_farms"].empty:
            case = draw_wind(case, self.scenarios or len(case.probabilities), seed=self.seed)
        for name in filter(changes_case, self.values):
            case = change_of(case, name)(case, self.values[name])
        return case


def _row(point: Point) -> Row:
    """JSON values, with at least `status` and `notes`."""
    if point.bidding:
        return contests.row(point.changed_case(), point.seed or 0, point.market_options() | point.bidding)
    result = run(point.changed_case(), **point.market_options())
    if INTERRUPTED in result.notes:
        raise KeyboardInterrupt  # the search took Ctrl-C for its time limit, and that answer must not be stored
    if not result.cleared:
        return {"engine": result.engine, "status": result.status, "notes": result.notes}
    prices = result.prices[result.prices["stage"] == "day_ahead"].groupby("carrier")["price"].mean()
    return {
        "engine": result.engine,
        "status": result.status,
        **result.expected_cost.parts,
        **({"relaxed_total": result.relaxed_total} if result.made_physical else {}),
        "lower_bound": result.lower_bound,
        **{f"mean_{carrier}_price": prices.get(carrier) for carrier in CARRIERS},
        **{f"mean_{good}_price": prices[good] for good in RESERVES.values() if good in prices},
        **{name: own[name] for part, names in _EXTRAS.items() if (own := result.details.get(part)) for name in names},
        "cost_recovery": result.details["cost_recovery"]["in_every_scenario"],
        "certificate": result.certificate.holds,
        "notes": result.notes,
    }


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
    with ONE_AT_A_TIME:
        started = time.perf_counter()
        try:
            require_versions(point.versions)
            row = _row(point)
            row["message"] = " ".join(_news(row.pop("notes"), point.case))
        except Exception as error:
            row = failure(error)
        return row | {"seconds": round(time.perf_counter() - started, 3)}
