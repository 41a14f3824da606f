"""The class game's charts. A round's are made once, however many phones ask for them."""

import threading
from functools import lru_cache
from typing import Any

import pandas as pd

from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.rounds import terms_of
from seqeq.report import pages, style
from seqeq.report.charts.bidding import MARKED, course, stacked_offers, supply
from seqeq.scenarios.goods import CARRIERS, POWER, Units

Spec = dict[str, Any]
_SIZES = {"power": (620, 200), "gas": (270, 105)}  # as they stand on the projector


class Charts:
    def __init__(self, game: Game) -> None:
        self._game, self._lock = game, threading.Lock()
        self._curves, self.prices = lru_cache(2)(self._new_curves), lru_cache(2)(self._new_prices)

    def supply(self, number: int, owner: str | None) -> dict[str, Spec]:
        """By carrier, with an owner's offers marked. Whose the others are does not reach the page."""
        with self._lock:
            curves = self._curves(number)
        marked = {name: [i for i, own in enumerate(owners) if own == owner] for name, (_, owners) in curves.items()}
        return {
            name: spec | {"params": [{"name": MARKED, "value": marked[name]}]} for name, (spec, _) in curves.items()
        }

    def _new_curves(self, number: int) -> dict[str, tuple[Spec, list[str]]]:
        outcome = self._game.outcomes()[number - 1]
        exchange, drawn, curves = self._game.rounds.exchange(terms_of(outcome)), outcome["drawn"], {}
        case, hours = exchange.case, len(exchange.case.periods) * exchange.case.period_hours
        rows, burnt = [], 0.0
        for made in outcome["units"]:
            unit, sold = exchange.units[made["name"]], made["sold"] / hours
            kind = "gas supplier" if unit.carrier != POWER.name else "gas-fired" if unit.heat_rate else "thermal"
            offer, burnt = made["price"] + unit.fuel(drawn["gas_price"]), burnt + unit.heat_rate * sold
            rows.append((unit.carrier, unit.owner, kind, offer, made["marginal_cost"], made["quantity"], sold))
        demand = {name: float(case.demand_of(name).mean()) for name in CARRIERS}
        demand["gas"] += burnt
        if wind := sum(float(case.forecast_of(farm).mean()) for farm in case.wind_farms["name"]):
            left = max(demand[POWER.name] - sum(row[-1] for row in rows if row[0] == POWER.name), 0)
            rows.append((POWER.name, "", "wind", 0.0, 0.0, wind, min(wind, left)))
        offers = pd.DataFrame(rows, columns=["carrier", "owner", "kind", "offer", "cost", "quantity", "sold"])
        for name, own in offers.groupby("carrier", sort=False):
            blocks, good, price = stacked_offers(own), case.units.carriers[name], drawn[f"{name}_price"]
            width, height = _SIZES[name]
            chart = supply(blocks, demand[name], price, good).properties(width=width, height=height)
            title = f"{name.capitalize()} in round {number}: {pages.money(case.units, price)}/{good.amount}"
            notes = [f"Dashed: the price, and demand of {demand[name]:,.0f} {good.rate}."]
            notes.append("Solid: sold. Thin line: true cost.")
            notes += [f"Means over the {case.units.period}s, in some of which dearer offers sell."] * (
                len(case.periods) > 1
            )
            note = " ".join(notes if name == POWER.name else notes[:1])  # the other charts are too small for more
            curves[name] = pages.spec(style.styled(chart, title, note)), list(blocks["owner"])
        return curves

    def _new_prices(self, count: int) -> Spec:
        """Of so many rounds."""
        names = {"expected": "Class", "truthful": "Truthful play"}
        rows = [{label: o[name]["power_price"] for name, label in names.items()} for o in self._game.outcomes()[:count]]
        chart = course(pd.DataFrame(rows, range(1, count + 1)), "Round", self._game.case.units.power.price)
        width, height = _SIZES["gas"]
        return pages.spec(style.styled(chart.properties(width=width, height=height), "Power price, round by round"))


def debrief_charts(rounds: pd.DataFrame, units: Units) -> list[style.Chart]:
    table = rounds.set_index("round")
    prices = table[["power_price", "truthful_power_price"]].set_axis(["Class", "Truthful play"], axis=1)
    costs = table[["cost", "truthful_cost", "stoch_cost"]].set_axis(["Class", "Truthful play", "Stoch"], axis=1)
    above = costs.sub(table["competitive_cost"], axis=0).round(6)
    return [
        style.styled(course(prices, "Round", units.power.price), "Day-ahead power price"),
        style.styled(course(above, "Round", units.money), "Expected cost above the competitive one"),
    ]
