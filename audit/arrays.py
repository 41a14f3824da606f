"""The case and the result side by side, as arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.audit.sheets import Array, Figures, Findings, Sheet, column, summed
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS, PERIOD_HOURS

SHARE = 2e-6  # of a carrier's largest quantity, or of a market's turnover: what a solver may leave
_PLAIN = {"low": 0, "high": 0, "up": np.inf, "down": np.inf, "heat_rate": 0, "gas_place": 0}
_PLAIN |= dict.fromkeys(("cost", "up_cost", "down_cost"), 0)


class Rules(NamedTuple):
    """A design, in the words that the audit needs."""

    stochastic: bool
    signal: str | None  # a `price` or a `cap` on day-ahead fuel
    by: str | None  # the plants' column that names the group which a signal applies to


class Reported:
    """Every trader of the case sells between `low` and `high` at one place, and moves by at most `up` and `down`."""

    def __init__(
        self, case: Case, rules: Rules, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], faults: Findings
    ) -> None:
        self.case, self.rules, self.summary, self.faults = case, rules, summary, faults
        self.sheets = {name: Sheet(name, frame) for name, frame in tables.items()}
        self.scenarios, self.weights = list(case.probabilities), np.array(list(case.probabilities.values()))
        self.markets, self.periods = ["", *self.scenarios], list(case.periods)
        self.stochastic, self.nodal = rules.stochastic, summary["options"]["day_ahead"] == "nodal"
        # Without its network, all of a carrier's places are one.
        self.networks = [name for name, carrier in CARRIERS.items() if carrier.links(case)]
        named = {name: getattr(case, carrier.places, []) for name, carrier in CARRIERS.items()}
        self.places = [(c, name) for c in CARRIERS for name in (named[c] if c in self.networks else [""])]
        self._numbers = {place: i for i, place in enumerate(self.places)}
        self.carrier = np.array([carrier for carrier, _ in self.places])
        self._list_traders()

        schedule, known = self.sheets["schedule"], set(self.names)
        self.own = [name for name in dict.fromkeys(schedule["name"].tolist()) if name not in known]  # the user's agents
        rows = schedule.laid_out(scenario=self.markets, period=self.periods, name=[*self.names, *self.own])
        everybody = schedule.figures("quantity", rows)
        self.sold, self.own_sold = everybody[..., : len(self.names)], everybody[..., len(self.names) :]
        self.fuel = self.sold.values * self.heat_rate
        self.own_sales, self.own_costs = self._own_trades()
        self.trades_told = "audit" in summary or len(self.sheets["own_trades"]) > 0  # older results have neither
        self.injected = self.by_place(self.sold.values) + self.own_sales.sum(axis=2)
        self.slack = {carrier: SHARE * self._largest(carrier) for carrier in CARRIERS}
        self.slack_at = np.array([self.slack[carrier] for carrier in self.carrier])
        self.price = self._prices()
        self.turnover = self._turnover()
        self.tolerance = SHARE * self.turnover[0]  # of what anybody could gain
        # A search for Stoch's schedule that stops short of the optimum says that its prices are no equilibrium.
        short = summary["status"] == "time_limit" or (summary["status"] == "optimal" and bool(summary["gap"]))
        self.equilibrium = summary["certificate"]["holds"] or not (self.stochastic and short)

    def place_of(self, carrier: Any, names: Any) -> Array:
        """−1 for a place that the case does not have."""
        pairs = zip(np.broadcast_to(carrier, len(names)).tolist(), list(names), strict=True)
        return np.array([self._numbers.get((c, name if c in self.networks else ""), -1) for c, name in pairs], int)

    def by_place(self, sold: Array) -> Array:
        count = len(self.places)
        return summed(sold, self.place, count) - summed(sold * self.heat_rate, self.gas_place, count)

    def _list_traders(self) -> None:
        tables, groups, shape = self.case.tables, [], (len(self.markets), len(self.periods))

        def add(kind: str, names: Any, place: Array, **figures: Array) -> None:
            group = {"names": np.array(list(names), object), "kind": kind, "place": place} | _PLAIN | figures
            shapes = {key: (*shape, len(place)) if key in ("low", "high") else len(place) for key in group}
            groups.append({key: np.broadcast_to(value, shapes[key]) for key, value in group.items()})

        def offers(table: pd.DataFrame) -> dict[str, Array]:
            cost = column(table, "cost")
            figures = {f"{way}_cost": column(table, f"{way}_cost", cost) for way in ("up", "down")}
            figures |= {way: column(table, f"{way}_capacity", np.inf) for way in ("up", "down")}
            return figures | {"cost": cost, "high": column(table, "capacity")}

        plants = tables["generators"]  # they come first, as the checks of their fuel assume
        fuel = {"heat_rate": column(plants, "heat_rate"), "gas_place": self.place_of("gas", plants["gas_node"]).clip(0)}
        bus, least = self.place_of("power", plants["bus"]), column(plants, "min_output")
        add("producer", plants["name"], bus, low=least, **fuel, **offers(plants))
        for name, good in CARRIERS.items():
            if len(sellers := tables[good.sellers]) and sellers is not plants:
                add("producer", sellers["name"], self.place_of(name, sellers[good.place]), **offers(sellers))
        if len(farms := tables["wind_farms"]):
            wind = np.stack([self.case.wind_of(farm) for farm in farms["name"]], axis=2)
            offered = column(farms, "capacity") if self.stochastic else np.tensordot(self.weights, wind, 1)
            available = np.concatenate([np.broadcast_to(offered, (1, *wind.shape[1:])), wind])
            add("wind", farms["name"], self.place_of("power", farms["bus"]), high=available)
        if len(stores := tables["storage"]):
            carrier, rate = stores["carrier"].fillna("power").to_numpy(), column(stores, "capacity")
            place = self.place_of(carrier, [stores[CARRIERS[c].place].iat[i] for i, c in enumerate(carrier)])
            add("store", stores["name"], place, low=-rate, high=rate)
        for carrier in CARRIERS:
            price = getattr(self.case, f"{carrier}_shedding_cost")
            if places := list((table := tables[f"{carrier}_demand"]).columns[1:]):
                demand = table.to_numpy(float)[:, 1:]
                may_shed = (np.arange(len(self.markets)) > 0)[:, None, None] * (price is not None)
                limits = {"low": -demand, "high": may_shed * demand.clip(0) - demand}
                names = (f"{carrier} demand at {place}" for place in places)
                add("consumer", names, self.place_of(carrier, places), up_cost=price or 0, **limits)
        of = {key: np.concatenate([group[key] for group in groups], axis=-1) for key in groups[0]}
        self.names, self.kind, self.place = of["names"], of["kind"], of["place"]
        self.low, self.high, self.up, self.down = of["low"], of["high"], of["up"], of["down"]
        self.heat_rate, self.gas_place = of["heat_rate"], of["gas_place"]  # where it buys fuel
        self.cost, self.up_cost, self.down_cost = of["cost"], of["up_cost"], of["down_cost"]

    def _own_trades(self) -> tuple[Array, Array]:
        """What the user's agents say that they sell, by agent and place, and that it costs them."""
        sheet, shape = self.sheets["own_trades"], (len(self.markets), len(self.periods), len(self.own))
        sales, costs, every = np.zeros((*shape, len(self.places))), np.zeros(shape), np.arange(len(sheet))
        if len(sheet):
            axes: dict[str, list[Any]] = {"scenario": self.markets, "period": self.periods, "name": self.own}
            at = tuple(sheet.numbered(name, labels, every) for name, labels in axes.items())
            quantity, place = sheet.figures("quantity", every), self.place_of(sheet["carrier"], sheet["location"])
            self.faults.equal(quantity[place < 0], 0, 0, "as it names no place of the case")
            np.add.at(sales, (*at, place), quantity.values)
            np.add.at(costs, at, sheet.figures("cost", every).values)
        return sales, costs

    def _largest(self, carrier: str) -> float:
        """Quantity that is traded; if little is, a typical trader's capacity."""
        own = self.carrier[self.place] == carrier
        sizes = np.append(self.high[0, 0, own], self.high[0, 0] * self.heat_rate * (carrier == "gas"))
        traded = [self.sold.values[..., own], self.own_sales[..., self.carrier == carrier]]
        traded.append(self.fuel * (carrier == "gas"))
        typical = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 0
        return float(max(typical, *(abs(each).max(initial=0) for each in traded)) or 1)

    def _turnover(self) -> Array:
        """The money that moves in each market, and at least what does day-ahead or any market costs."""
        sold, price = self.sold.values, abs(self.price.values)
        moved = (abs(sold) * price[..., self.place] + abs(self.fuel) * price[..., self.gas_place]).sum(axis=(1, 2))
        dearest = np.maximum(abs(self.up_cost), abs(self.down_cost))
        costs = (abs(self.cost * sold[0]) + dearest * abs(sold - sold[0])).sum(axis=(1, 2))
        least = self.slack["power"] * self.case.power_shedding_cost * 10  # where everything is free
        hourly = max(moved[0], costs.max(), abs(self.own_costs).sum(axis=(1, 2)).max() / PERIOD_HOURS, least)
        return np.maximum(moved, hourly) * PERIOD_HOURS

    def _prices(self) -> Figures:
        """By market, period and place. Where nobody trades gas, its price is zero."""
        sheet, parts = self.sheets["prices"], []
        later = sheet["scenario"] != ""
        for carrier in CARRIERS:
            own, places = sheet["carrier"] == carrier, [name for c, name in self.places if c == carrier]
            burnt = carrier == "gas" and self.heat_rate.any()
            traded = burnt or carrier in (*self.networks, *self.carrier[self.place])
            markets = []
            for chosen, names, by_place in (
                (own & ~later, self.markets[:1], self.nodal or self.stochastic),
                (own & later, self.scenarios, True),
            ):
                rows = np.full((len(names), len(self.periods), 1), -1)
                if by_place and carrier in self.networks:
                    rows = sheet.laid_out(chosen, scenario=names, period=self.periods, location=places)
                elif traded:
                    rows[..., 0] = sheet.laid_out(chosen, scenario=names, period=self.periods)
                else:  # the user's agents may trade it in some periods
                    found = np.flatnonzero(chosen)
                    at = sheet.numbered("scenario", names, found), sheet.numbered("period", self.periods, found)
                    rows[(*at, 0)] = found
                markets.append(np.broadcast_to(rows, (*rows.shape[:2], len(places))))
            parts.append(np.concatenate(markets))
        price = sheet.figures("price", np.concatenate(parts, axis=2))
        price.values[price.rows < 0] = 0
        return price
