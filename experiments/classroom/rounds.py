"""A game's markets under any round's terms, and the two yardsticks that a round is measured by."""

import hashlib
from dataclasses import astuple, replace
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import pandas as pd

from seqeq.agents.offers.strategies import Bid
from seqeq.experiments.bidding.day import Day
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.figures import mean_markup, offer_table
from seqeq.experiments.classroom.conditions import Conditions
from seqeq.experiments.classroom.reasons import reasons
from seqeq.market.checking import checked, fitted_to
from seqeq.market.designs import design_named
from seqeq.market.options import BASELINE
from seqeq.scenarios.case import Case

_SIGNAL_SECONDS = 20  # a class cannot wait longer for the operator's best signal
Outcome = dict[str, Any]  # of a round, as it is stored


class Terms(NamedTuple):
    """All that the teacher sets for a round."""

    design: str = BASELINE
    pricing: str = "uniform"
    price_cap: float | None = None
    gas_price_cap: float | None = None
    conditions: Conditions = Conditions()

    @staticmethod
    def of(rules: dict[str, Any], conditions: dict[str, Any]) -> "Terms":
        return Terms(**rules, conditions=Conditions(**conditions))

    @property
    def rules(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if name != "conditions"}

    @property
    def competitive(self) -> "Terms":
        """With one price, and no cap of the teacher's."""
        return Terms(self.design, conditions=self.conditions)

    @property
    def without_news(self) -> "Terms":
        return self._replace(conditions=replace(self.conditions, news=""))

    @property
    def stamp(self) -> str:
        """By which a page says what terms it showed."""
        figures = [float(v) if isinstance(v, int) else v for v in (*self[:-1], *astuple(self.without_news.conditions))]
        return short_hash(repr(figures))


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def terms_of(outcome: Outcome) -> Terms:
    return Terms.of(outcome["rules"], outcome["conditions"])


class Yardstick(NamedTuple):
    """What is kept of a day on which everybody is truthful."""

    expected: dict[str, float]
    profits: pd.Series  # by wind and unit
    status: str


class Rounds:
    def __init__(self, case: Case, gas_physics: str = "exact") -> None:
        self.case, self.gas_physics = case, gas_physics
        self._exchange, self._truthful = lru_cache(256)(self._new_exchange), cache(self._new_yardstick)

    def exchange(self, terms: Terms) -> Exchange:
        """Refuses terms that the case cannot have."""
        return self._exchange(terms.without_news)

    def truthful(self, terms: Terms) -> Yardstick:
        return self._truthful(terms.without_news)

    def as_played(self, outcome: Outcome) -> "Rounds":
        """With that round's model of pipes, so that its yardsticks fit it. A round that names none had `linear`."""
        return self._linear if outcome.get("gas_physics", "linear") == "linear" else self

    @cached_property
    def _linear(self) -> "Rounds":
        return Rounds(self.case, "linear")

    def play(self, terms: Terms, bids: dict[str, Bid], wind: str) -> Outcome:
        exchange = self.exchange(terms)
        day = exchange.clear(bids)
        yardsticks = {"truthful": self.truthful(terms), "competitive": self.truthful(terms.competitive)}
        offers = offer_table(day).set_index("name")
        drawn = day.trades[day.trades["scenario"] == wind].set_index("name")
        units = offers.assign(
            **drawn[["delivered", "day_ahead", "balancing", "profit"]],
            **{name: own.profits[wind] for name, own in yardsticks.items()},
            why=pd.Series(reasons(day, wind)),
        )
        states = (day.result.status, *(own.status for own in yardsticks.values()))
        return {
            "rules": terms.rules,
            "conditions": vars(terms.conditions),
            "gas_physics": self.gas_physics,
            "status": next((status for status in states if status != "optimal"), "optimal"),
            "notes": day.notes,
            "wind": wind,
            "drawn": day.scenarios.loc[wind].to_dict(),
            "expected": day.expected,
            **{name: own.expected for name, own in yardsticks.items()},
            "markup": mean_markup(offers),
            "units": units.loc[list(exchange.units)].reset_index().to_dict("records"),
        }

    def completed(self, outcome: Outcome) -> Outcome:
        """A round of format 1 has no conditions, and lacks truthful play under its own rules."""
        if "truthful" in outcome:
            return outcome
        terms, expected = Terms.of(outcome["rules"], {}), outcome["competitive"]
        profits, status = {unit["name"]: unit["competitive"] for unit in outcome["units"]}, outcome["status"]
        if terms != terms.competitive:
            own = self.as_played(outcome).truthful(terms)
            expected, profits = own.expected, own.profits[outcome["wind"]].to_dict()
            status = own.status if status == "optimal" else status
        units = [unit | {"truthful": profits[unit["name"]], "why": {}} for unit in outcome["units"]]
        return outcome | {"conditions": {}, "truthful": expected, "units": units, "status": status}

    def _new_exchange(self, terms: Terms) -> Exchange:
        limit = _SIGNAL_SECONDS if design_named(terms.design).bilevel else None
        options = checked(**terms.rules, engine="central", time_limit=limit, gas_physics=self.gas_physics)
        case = terms.conditions.applied(self.case)
        return Exchange(case, fitted_to(case, options))

    def _new_yardstick(self, terms: Terms) -> Yardstick:
        day: Day = self.exchange(terms).clear({})
        return Yardstick(day.expected, day.trades.set_index(["scenario", "name"])["profit"], day.result.status)
