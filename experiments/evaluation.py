"""Settle day-ahead schedules on wind that they were not made for, and value foresight."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from seqeq.experiments.compare import compare
from seqeq.experiments.comparison import Comparison, shared_notes
from seqeq.experiments.unseen import options_of, settled_on
from seqeq.market.design import Design
from seqeq.market.designs import design_list
from seqeq.market.options import BASELINE, IDEAL, Options
from seqeq.market.results.plotting import Plottable
from seqeq.market.results.result import Result
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import new_folder
from seqeq.scenarios.storing import Stored, read_csv
from seqeq.scenarios.text import listed
from seqeq.scenarios.wind.drawing import draw_wind
from seqeq.scenarios.wind.reduction import rows_for

STORED = Stored(
    "evaluation",
    "evaluation.json",
    files=["evaluation.csv", "unseen_costs.csv"],
    command="seqeq evaluate CASE --out DIR",
    remedy="Evaluate again into a new folder.",
)
_UNSEEN = 2**31  # added to the seed, so that these draws are not those that `seqeq wind` gave the case


@dataclass(frozen=True, eq=False)
class Evaluation(Plottable):
    """What `seqeq.evaluate` returns; docs/experiments.md lists the tables' columns."""

    table: pd.DataFrame  # a row for each design
    costs: pd.DataFrame  # a row for each design and unseen scenario
    confidence: float
    value_of_stochastic_solution: float | None  # these two are on the case's own scenarios
    value_of_perfect_information: float | None
    notes: list[str]
    units: Units = field(default_factory=Units)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of evaluation.json."""
        plain = {name: value for name, value in vars(self).items() if not isinstance(value, pd.DataFrame | Units)}
        plain["units"] = list(self.units)
        return {"format": STORED.format, "designs": json.loads(self.table.to_json(orient="records")), **plain}

    def save(self, folder: str | Path) -> None:
        """Write the summary and both tables, whole or not at all.

        Args:
            folder: An earlier evaluation there is replaced; other files stay.

        Examples:
            >>> seqeq.evaluate("five-unit-344", "seq", scenarios=5).save("evaluated")
        """
        with new_folder(folder, STORED) as draft:
            STORED.write(draft, self.summary, {"evaluation": self.table, "unseen_costs": self.costs})


def load_evaluation(folder: str | Path) -> Evaluation:
    with STORED.reading(folder) as summary:
        table, costs = (read_csv(Path(folder, f"{name}.csv"), ["scenario"]) for name in ("evaluation", "unseen_costs"))
        rest = {entry.name: summary[entry.name] for entry in fields(Evaluation)[2:-1]}
        return Evaluation(table, costs, **rest, units=Units(*summary.get("units", ())))


def evaluate(
    subject: AnyCase | Result | Comparison,
    designs: str | Design | Iterable[str | Design] | None = None,
    *,
    scenarios: int | None = None,
    seed: int = 0,
    wind: AnyCase | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Evaluation:
    """Fix each design's day-ahead schedule, and clear the later markets on the same unseen scenarios.

    Args:
        subject: A case, whose designs are run first; or a `Result` or a `Comparison`, which has its schedules.
        designs: For a case. By default `seq` and `stoch`.
        scenarios: How many winds to draw. By default 200.
        seed: For those draws.
        wind: Another case, whose scenarios are used in place of draws.
        confidence: Of the intervals.
        workers: The cores to use.
        progress: Is called with a line of text as the work goes on.
        **options: For a case, those of `seqeq.run`. For a result only `agents`, if it was run with any.

    Examples:
        >>> list(seqeq.evaluate("five-unit-344", scenarios=20).table["design"])
        ['seq', 'stoch']
    """
    if not 0 < confidence < 1:
        raise InputError(f"--confidence cannot be {confidence}; give a fraction such as 0.95.")
    shared, own_designs = Options(workers=workers, progress=progress, agents=options.get("agents", ())), {}
    if isinstance(subject, Result | Comparison):
        if designs or options.keys() - {"agents"}:
            raise InputError("a result keeps its own design and options; give a case to run it with others.")
        if isinstance(subject, Result):
            subject.require_cleared()
        unseen = _unseen(subject.case, scenarios, seed, wind)
    else:
        case = as_case(subject)
        unseen = _unseen(case, scenarios, seed, wind)
        chosen = design_list(designs or (BASELINE, IDEAL))
        own_designs = {design.name: design for design in chosen}  # whose groups may be a function's
        subject = compare(case, chosen, workers=workers, progress=progress, **options)
    results = {subject.design: subject} if isinstance(subject, Result) else subject.results
    settled = {
        design: settled_on(unseen, design, result, shared, own_designs.get(design))
        for design, result in results.items()
    }
    costs = {design: own.costs for design, own in settled.items()}
    rows, notes = [], shared_notes({design: result.notes for design, result in results.items()})
    if isinstance(subject, Comparison):
        notes += [f"{design} is left out: {reason}" for design, reason in subject.left_out.items()]
    for design, each in costs.items():
        lost = each[each["total"].isna()]
        row = {"design": design, "status": results[design].status, "in_sample": results[design].expected_cost.total}
        row |= zip(("out_of_sample", "low", "high"), _estimate(each["total"], unseen, confidence), strict=True)
        if BASELINE in costs:
            saving = _estimate(costs[BASELINE]["total"] - each["total"], unseen, confidence)
            row |= zip(("saving", "saving_low", "saving_high"), saving, strict=True)
        rows.append(row | {"undeliverable": float(lost["probability"].sum())})
        notes += settled[design].notes
    if len(unseen.probabilities) < 2 or np.ptp(list(unseen.probabilities.values())) > 0:
        notes.append("A confidence interval needs two or more equally likely scenarios, so there is none.")
    stochastic = perfect = None
    known = {design: result for design, result in results.items() if result.status == "optimal"}
    if stoch := known.get(IDEAL):
        perfect = stoch.expected_cost.total - _wait_and_see(stoch, shared)
        stochastic = usual.expected_cost.total - stoch.expected_cost.total if (usual := known.get(BASELINE)) else None
    if IDEAL in results and (unproven := [d for d in (IDEAL, BASELINE) if d in results and d not in known]):
        notes.append(f"The values that need the optimal cost of {listed(unproven)} are left out, as it is not known.")
    joined = pd.concat(costs.values(), ignore_index=True)
    return Evaluation(pd.DataFrame(rows), joined, confidence, stochastic, perfect, notes, unseen.units)


def _unseen(case: Case, scenarios: int | None, seed: int, wind: AnyCase | None) -> Case:
    if wind is None:
        if not 0 <= seed < _UNSEEN:
            raise InputError(f"the seed must lie between 0 and {_UNSEEN - 1}.")
        return draw_wind(case, 200 if scenarios is None else scenarios, seed=_UNSEEN + seed)
    if scenarios is not None or seed:
        raise InputError("--wind brings its own scenarios; leave out --scenarios and --seed.")
    other = as_case(wind)
    try:
        for table in (tables := dict.fromkeys(("wind", *case.uncertain, *other.uncertain))):
            if table != "wind" and (lacking := case.series(table).keys() - other.series(table).keys()):
                raise InputError(f"its {table} has no column for {listed(sorted(lacking))}.")
        return replace(case.derived(**{name: other.tables[name] for name in (*tables, "scenarios")}), offered_on=case)
    except InputError as error:
        raise InputError(f"the wind of {other.name} does not fit {case.name}: {error}") from None


def _estimate(values: pd.Series, unseen: Case, confidence: float) -> tuple[float, float, float]:
    """The mean and its Student-t interval, which holds for independent draws. One missing value spoils all three."""
    weights, count = np.array(list(unseen.probabilities.values())), len(values)
    mean, half = float(weights @ values.to_numpy()), np.nan
    if count > 1 and np.ptp(weights) == 0:
        half = float(special.stdtrit(count - 1, (1 + confidence) / 2) * values.sem())
    return mean, mean - half, mean + half


def _wait_and_see(stoch: Result, shared: Options) -> float:
    """The expected cost if each scenario were known before the day-ahead market."""
    case, total = stoch.case, 0.0
    for number, (scenario, probability) in enumerate(case.probabilities.items(), 1):
        shared.say(f"perfect foresight, scenario {number} of {len(case.probabilities)}")
        known = case.derived(**rows_for(case, [scenario]), scenarios=None)
        options = replace(options_of(stoch, shared), design=stoch.design, workers=1, commitment_prices="fixed")
        foreseen = Simulation(known, replace(options, progress=None)).result()
        foreseen.require_cleared()
        total += probability * foreseen.expected_cost.total
    return total
