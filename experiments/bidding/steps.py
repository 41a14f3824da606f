"""Offers in steps as a table: the file that a user writes, and the one that a contest stores."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from seqeq.agents.offers.offered import MARKETS
from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import ROUNDING, CheckedBids, Curves
from seqeq.agents.offers.strategies import Bid, Bids, Offer, Strategy, View
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import quoted, suggestion

_LAYOUT = Table("steps", "Offers in steps.", key=(), columns=(
    Column("name", "name", "The plant or gas field.", required=True),
    Column("market", "name", "Day-ahead, or a rise or a fall in balancing.", required=True, choices=MARKETS),
    Column("period", "period", "Its number, counted from 1, or `all`.", required=True, choices=("all",)),
    Column("price", "number", "What it asks, or for a fall pays back.", required=True),
    Column("quantity", "number", "The size of the step.", required=True, at_least=0),
))  # fmt: skip


def steps_table(offers: CheckedBids, offset: int = 0) -> pd.DataFrame:
    """As `FromFile` reads it, for a day after `offset` periods. Where nothing is offered there is a step of no size."""
    rows = [
        (name, market, period, *step)
        for name, offer in offers.items()
        if isinstance(offer, Curves)
        for market, curves in zip(MARKETS, offer, strict=True)
        for period, curve in enumerate(curves, offset + 1)
        for step in curve or [Bid(0.0, 0.0)]
    ]
    return pd.DataFrame(rows, columns=[column.name for column in _LAYOUT.columns])


def is_file(strategy: str) -> bool:
    return strategy.lower().endswith((".csv", ".xlsx"))


class FromFile(Strategy):
    """The steps that a file gives for each of the case's periods. One file may serve several owners."""

    def __init__(self, path: str, sellers: Sellers) -> None:
        case, units = sellers.case, sellers.units
        table, faults = read_table(Path(path), _LAYOUT, periods=len(case.periods)), Faults()
        self.notes: Sequence[str] = table.attrs["notes"]
        self._steps: dict[str, dict[str, dict[int, list[Bid]]]] = {}
        limits = {name: sellers.step_limits(name).most for name in table["name"].unique() if name in units}
        for number, name, market, period, price, quantity in table.itertuples():
            if name not in units:
                faults.add(
                    path, f"no plant or gas field is called {quoted(name)}.{suggestion(name, units)}", number, "name"
                )
                continue
            most, curves = limits[name][market], self._steps.setdefault(name, {}).setdefault(market, {})
            for t in case.periods if period == "all" else [int(period)]:
                curves.setdefault(t, []).append(Bid(price, quantity))
                if sum(step.quantity for step in curves[t]) > most * ROUNDING:
                    faults.add(
                        path, f"takes period {t} above the unit's limit of {most:.12g}. Lower it.", number, "quantity"
                    )
                    break
        faults.raise_any()
        self.path, self.owners = path, {units[name].owner for name in self._steps}

    def bid(self, view: View) -> Bids:
        def today(curves: dict[int, list[Bid]]) -> dict[int, list[Bid]]:
            return {t: curves[t + view.offset] for t in view.periods if t + view.offset in curves}

        own = {unit.name: self._steps[unit.name] for unit in view.units if unit.name in self._steps}
        return {
            name: Offer(**{market: today(curves) for market, curves in steps.items()}) for name, steps in own.items()
        }
