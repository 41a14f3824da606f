"""Morales, Zugno, Pineda and Pinson's improved dispatch: the day-ahead optimum when an operator sets wind's offers.

minimise    the expected cost, over the offers
subject to  0 ≤ offer ≤ capacity, for each farm and period

To the search an offer is a cap on a farm that offers its capacity. But nobody pays for it: the farm gets the price.
"""

from typing import Any

import numpy as np

from seqeq.agents.messages import Good
from seqeq.market.bilevel import BilevelDesign
from seqeq.market.clearing import Outcome, Schedule, Setup
from seqeq.market.signals import Signal
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.scale import Scale, tidy
from seqeq.scenarios.schema import PERIOD_COLUMN, Column, Table

_OFFERS = Table("signal", "Wind's offers.", key=("period", "group"), required=True, columns=(
    PERIOD_COLUMN,
    Column("group", "name", "The farm. May be left out if there is only one."),
    Column("signal", "number", "What it offers day-ahead. Empty for its forecast.", POWER.rate, at_least=0,
           needs_header=True),
))  # fmt: skip


class WindOffers(Signal):
    """The signal that sets each wind farm's day-ahead offer. Where it sets none, the farm offers its forecast."""

    kind, unit, layout, carrier, subject = "offer", POWER.rate, _OFFERS, POWER.name, "wind farm"
    right, group, by = "wind_offer", "farm", "name"

    def factor(self, scale: Scale) -> float:
        return scale.rate(POWER.name)

    def room(self, setup: Setup) -> Setup:
        """The setup in which every farm offers its whole capacity."""
        case = setup.case
        return setup.offering(
            {farm.name: np.full(len(case.periods), farm.capacity) for farm in case.rows("wind_farms")}
        )

    def groups(self, case: Case) -> dict[str, dict[str, float]]:
        """One group for each farm, with a rate of 1, so that its `fuel_use` is its output."""
        return {farm.name: {farm.name: 1.0} for farm in case.rows("wind_farms")}

    def most(self, case: Case) -> dict[str, float]:
        return {farm.name: farm.capacity for farm in case.rows("wind_farms")}

    def posted_in(self, setup: Setup, values: dict[Good, float]) -> Setup:
        """The setup in which the farms offer `values`, and their forecasts in all other periods."""
        offers = {offer.location: setup.case.forecast_of(offer.location).copy() for offer in values}
        for offer, amount in values.items():
            offers[offer.location][offer.period - 1] = amount
        return setup.offering(offers)

    def rows(self, setup: Setup, outcome: Outcome) -> list[tuple[Any, ...]]:
        """The rows of the `signals` table: each farm's offer by period, or NaN where that is its forecast."""
        rows = list[tuple[Any, ...]]()
        for farm in self.groups(setup.case):
            forecast = setup.case.forecast_of(farm)
            offers = setup.wind_offers.get(farm, forecast)
            posted = np.where(offers != forecast, tidy(offers, self.factor(setup.scale)), np.nan)
            rows += [(t, farm, amount, 0.0, np.nan, 0.0) for t, amount in enumerate(posted, 1)]
        return rows


class WindCap(BilevelDesign):
    title = "Wind cap"
    explanation = (
        "the optimum when an operator sets each wind farm's offer, from 0 to its capacity, for the least expected cost."
    )
    signal = WindOffers()
    effort = 2

    def values(self, setup: Setup, schedule: Schedule, prices: dict[Good, float]) -> dict[Good, float]:
        """The offers: what a farm should sell, where that is above its forecast or it would otherwise sell more."""
        most, case = self.signal.most(setup.case), setup.case
        sold = {good: min(max(q, 0), most[good.location]) for good, q in self.signal.fuel_use(case, schedule).items()}
        forecasts = {farm: case.forecast_of(farm) for farm in most}
        above = {good: q for good, q in sold.items() if q > forecasts[good.location][good.period - 1] + 1e-9 * (1 + q)}
        return self.binding(setup, sold, above)


DESIGN = WindCap("wind-cap")
