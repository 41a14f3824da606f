"""Ready sequences of rounds. Whatever happens in them happens to every seat of the town alike."""

from typing import Any, NamedTuple

from seqeq.experiments.classroom.conditions import FIELDS, THERMAL, Conditions
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import either, printable, quoted


class Chapter(NamedTuple):
    conditions: Conditions
    rules: dict[str, Any]  # those that change with it


class Storyline(NamedTuple):
    title: str
    chapters: list[Chapter]

    def misfit(self, case: Case) -> str:
        return next(filter(None, (chapter.conditions.misfit(case) for chapter in self.chapters)), "")


def _chapter(news: str, pricing: str = "", **conditions: Any) -> Chapter:
    return Chapter(Conditions(news=news, **conditions), {"pricing": pricing} if pricing else {})


STORYLINES = {
    "year": Storyline("A year in town", [
        _chapter("Spring. An ordinary day."),
        _chapter("A summer night. Demand is low.", demand=75),
        _chapter("Autumn. Coal plants are being overhauled.", outage=THERMAL, outage_share=20),
        _chapter("A cold snap. Demand is high, and gas is dear.", demand=110, gas_price=150),
        _chapter("A new year, and a new tax on carbon.", carbon_price=30),
    ]),
    "pricing": Storyline("Two ways to be paid", [
        _chapter("Every seller is paid the market price.", "uniform"),
        _chapter("The same rule, on a busy day.", "uniform", demand=110),
        _chapter("A reform: each seller is paid what it asks.", "pay-as-bid"),
        _chapter("Pay-as-bid again, on a busy day.", "pay-as-bid", demand=110),
    ]),
    "gas-crisis": Storyline("A gas crisis", [
        _chapter("Gas is cheap, and turbines undercut coal.", gas_price=50),
        _chapter("Gas is back at its usual cost."),
        _chapter("Gas costs more than ever.", gas_price=250),
        _chapter("Frost shuts in part of every gas field.", gas_price=250, outage=FIELDS, outage_share=40),
    ]),
}  # fmt: skip


def storyline_for(case: Case, name: str) -> Storyline:
    if name not in STORYLINES:
        raise InputError(f"there is no storyline {printable(quoted(name))}; use {either(STORYLINES)}")
    if problem := STORYLINES[name].misfit(case):
        raise InputError(f"the storyline {quoted(name)} does not fit this case: {problem}")
    return STORYLINES[name]
