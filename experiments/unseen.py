"""Clear the later markets of a result's day-ahead schedule on scenarios that it was not made for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.experiments.comparison import without_bidders
from seqeq.market.design import Design
from seqeq.market.options import BASELINE, Options
from seqeq.market.results.result import Result
from seqeq.market.simulation.day import Moves, Players
from seqeq.market.simulation.given import GivenSchedule, UndeliveredError
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.text import listed
from seqeq.scenarios.wind.reduction import rows_for


class Settled(NamedTuple):
    costs: pd.DataFrame  # the total by scenario; missing where the schedule was not delivered
    notes: list[str]  # why not


def options_of(result: Result, shared: Options) -> Options:
    """The central engine, in the markets that a result was run in."""
    names = "day_ahead", "gas_physics", "price_cap", "gas_price_cap"
    return replace(shared, engine="central", **{n: v for n, v in result.details["options"].items() if n in names})


def settled_on(unseen: Case, name: str, result: Result, shared: Options, design: Design | None) -> Settled:
    """`name` is the result's among others. `design` is the one that it was run with, if that is still at hand."""
    shared.say(f"settling {name} on {len(unseen.probabilities)} scenarios")
    options = replace(options_of(result, shared), design=_later_stages(result, unseen, design))
    case = unseen if len(result.case.tables["virtual_bidders"]) else without_bidders(unseen)
    short, unfound = list[str](), dict[str, str]()
    totals = pd.Series(np.nan, list(unseen.probabilities))
    # A scenario that fails leaves nothing for its next window to start from, so the others are played without it.
    while left := [scenario for scenario in unseen.probabilities if scenario not in (*short, *unfound)]:
        try:
            later = Simulation(_with_only(case, left), options, _Keeping(result)).result()
        except UndeliveredError as error:
            short, unfound = short + error.short, unfound | error.reasons
            continue
        if later.status == "not_converged":
            raise NoAnswerError(f"{name} could not be settled on the unseen scenarios. {' '.join(later.notes[:1])}")
        added = later.costs["total"] - later.expected_cost.day_ahead
        totals[later.costs["scenario"]] = result.expected_cost.day_ahead + added.to_numpy()
        break
    columns = {"design": name, "scenario": totals.index, "probability": list(unseen.probabilities.values())}
    return Settled(pd.DataFrame(columns | {"total": totals.to_numpy()}), _why(name, len(totals), short, unfound))


def _later_stages(result: Result, unseen: Case, design: Design | None) -> str | Design:
    """Once the schedule is made, every built-in design goes on as Seq does."""
    stages = result.market_design.stages
    if len(stages) == 2:
        return BASELINE
    try:
        return (design or result.market_design).spelt_out(unseen, result.details["options"]["day_ahead"])
    except InputError as error:
        advice = "To group unseen scenarios, give `groups` as a function, and evaluate the case with that design."
        raise InputError(f"{error}. {advice}") from None


def _with_only(case: Case, scenarios: list[str]) -> Case:
    """The day-ahead market still counts on what it did."""
    if len(scenarios) == len(case.probabilities):
        return case
    fewer = case.derived(**rows_for(case, scenarios), scenarios=None)
    return replace(fewer, offered_on=case.offered_on or case)


class _Keeping(Players):
    """Everybody keeps to the day-ahead schedule of a result."""

    def __init__(self, result: Result) -> None:
        first = result.schedule[result.schedule["stage"] == "day_ahead"]
        self._sold = {name: own.to_numpy(float) for name, own in first.groupby("name")["quantity"]}
        self._on = {name: own.to_numpy(float) for name, own in result.commitment.groupby("name")["on"]}
        self._reserve = {name: own[["up", "down"]].to_numpy(float).T for name, own in result.reserves.groupby("name")}

    def moves(self, day: Case, options: Options) -> Moves:
        offset = day.window.offset if day.window else 0
        today = slice(offset, offset + len(day.periods))
        given = (
            {name: own[..., today] for name, own in each.items()} for each in (self._sold, self._on, self._reserve)
        )
        return super().moves(day, options)._replace(schedule=GivenSchedule(*given))


def _why(name: str, count: int, short: list[str], unfound: dict[str, str]) -> list[str]:
    def where(failed: list[str]) -> str:
        return f"{name} in {len(failed)} of {count} scenarios ({listed(failed)}), so it has no expected cost."

    notes = []
    if short:
        notes.append(f"No balancing market delivers the schedule of {where(short)}")
    if unfound:
        reason = next(iter(unfound.values()))
        notes.append(f"No balancing was found for the schedule of {where(list(unfound))} {reason}".strip())
    return notes
