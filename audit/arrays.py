"""The case and the result side by side, as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.audit import outline
from seqeq.audit.offers import Asks, Caps, OfferTable
from seqeq.audit.sheets import Array, Figures, Findings, Sheet, UnreadableError, column, summed
from seqeq.audit.tree import Tree
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.storing import is_large

SHARE = 2e-6  # of a carrier's largest quantity, or of a market's turnover: what a solver may leave
_PLAIN = dict.fromkeys(("low", "high", "cost", "up_premium", "down_premium", "heat_rate", "gas_place", "emits"), 0)
_PLAIN |= {"sign": 1, "yields": 0, "far_place": 0, "minimum": 0, "capacity": 0, "committable": False}
_OPEN = dict.fromkeys(("up", "down", "ramp_up", "ramp_down", "start_ramp", "stop_ramp"), np.inf) | {"initial": np.nan}


class Rules(NamedTuple):
    """A design, in the words that the audit needs."""

    stochastic: bool
    signal: str | None  # a `price` or a `cap` on day-ahead fuel, or an `offer` of wind
    by: str | None  # the plants' column that names the group which a signal applies to
    stages: Sequence[Mapping[str, Any]] = ()  # between day-ahead and balancing: name, groups, prices and move_limit


class Reported:
    """Every trader of the case sells between `low` and `high` at one place, and moves by at most `up` and `down`.

    A link's quantity is instead what it buys there, by its `sign`. It sells `yields` times that at a `far_place`.
    """

    def __init__(
        self, case: Case, rules: Rules, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], faults: Findings
    ) -> None:
        self.case, self.rules, self.summary, self.faults = case, rules, summary, faults
        self.scenarios, self.weights = outline.scenarios(case)
        self.given = summary["options"].get("schedule") == "given"  # and not the outcome of a day-ahead market
        first_prices = "uniform" if self.given else summary["options"]["day_ahead"]
        self.tree = tree = Tree(self.scenarios, self.weights, first_prices, rules.stages)
        self.markets, self.stochastic = tree.labels, rules.stochastic
        stages = {label: stage["name"] for label, stage in zip(tree.labels, tree.stage_of, strict=True)}
        kinds = {name: "parquet" if is_large(frame) else "csv" for name, frame in tables.items()}
        self.sheets = {name: Sheet(f"{name}.{kinds[name]}", frame, stages) for name, frame in tables.items()}
        self.periods = outline.periods(case)
        self.hours, count = case.period_hours, len(self.periods)
        self.starts = np.arange(0, count, case.horizon or count)  # of the windows, counted from 0
        self.ends = np.append(self.starts[1:], count)
        self.window = np.arange(count) // (case.horizon or count)
        self.afresh = self.starts[: 1 if case.carry_over else None]  # the periods that follow the case's initial values
        self.unseen = (self.ends < count) & bool(case.lookahead)  # whether a window planned on, beyond the tables
        self.unseen |= np.isin(np.arange(len(self.starts)) + 1, summary.get("looked_ahead", ()))
        # By each window's first period: the market in whose scenario the window before really ended, if one was drawn.
        self.drawn = dict(
            zip(self.starts[1:].tolist(), map(self.markets.index, summary.get("drawn", ())), strict=False)
        )
        self.networks = [carrier for carrier in CARRIERS if outline.has_network(case, carrier)]
        self.divided = [carrier for carrier in CARRIERS if outline.is_divided(case, carrier)]
        named = {carrier: outline.places(case, carrier) for carrier in self.divided}
        self.places = [(carrier, name) for carrier in CARRIERS for name in named.get(carrier, [""])]
        self._numbers = {place: i for i, place in enumerate(self.places)}
        self.carrier = np.array([carrier for carrier, _ in self.places])
        self.area = self._areas()
        self.caps = Caps(self.sheets["caps"], self.periods, list(CARRIERS))
        self._list_traders()

        schedule, known = self.sheets["schedule"], set(self.names)
        self.own = [name for name in schedule.labels("name") if name not in known]  # the user's agents
        rows = schedule.laid_out(scenario=self.markets, period=self.periods, name=[*self.names, *self.own])
        everybody = schedule.figures("quantity", rows)
        self.sold, self.own_sold = everybody[..., : len(self.names)], everybody[..., len(self.names) :]
        self.fuel = self.sold.values * self.heat_rate
        self.own_sales, self.own_costs = self._own_trades()
        self.trades_told = "audit" in summary or len(self.sheets["own_trades"]) > 0  # older results have neither
        self.injected = self.by_place(self.sold.values) + self.own_sales.sum(axis=2)
        self.slack = {carrier: SHARE * self._largest(carrier) for carrier in CARRIERS}
        self.slack_at = np.array([self.slack[carrier] for carrier in self.carrier])
        # The prices that clear the markets, and those that are paid. Only a price cap makes them differ.
        self.price = self.paid = self._prices("price")
        if "clearing_price" in self.sheets["prices"]:
            self.price = self._prices("clearing_price")
        # By window and trader: what it is paid day-ahead for reserve, and what that and being on cost it.
        self.side_income, self.side_costs = np.zeros((2, len(self.starts), len(self.names)))
        self.running = np.zeros(self.sold.values.shape)  # the stores' running costs, by market, period and trader
        self.store_markups = np.zeros(self.sold.values.shape)  # and what they ask on top of those
        self.take_size()
        # A search for Stoch's schedule that stops short of the optimum says that its prices are no equilibrium.
        short = summary["status"] == "time_limit" or (summary["status"] == "optimal" and bool(summary["gap"]))
        self.hull = summary["options"].get("commitment_prices") == "hull"  # such prices need not support the schedule
        self.equilibrium = not (self.stochastic and (self.hull or (short and not summary["certificate"]["holds"])))
        # How much it counts if a market's prices do not fit what its operators do.
        self.counts = tree.chance.copy() if self.stochastic else np.ones(len(self.markets))
        self.counts[0] = not (self.stochastic or self.hull or self.given)

    def take_size(self) -> None:
        by_window = self._turnover() + np.maximum(self.side_income, abs(self.side_costs)).sum(axis=1)
        self.turnover = by_window.sum(axis=1)
        self.tolerance = SHARE * by_window[0].max()  # of what anybody could gain in one window

    def by_window(self, amounts: Array, axis: int = 0) -> Array:
        """Summed over each window's periods, which lie along `axis`."""
        return np.add.reduceat(amounts, self.starts, axis=axis)

    def place_of(self, carrier: Any, names: Any) -> Array:
        """−1 for a place that the case does not have."""
        pairs = zip(np.broadcast_to(carrier, len(names)).tolist(), list(names), strict=True)
        return np.array([self._numbers.get((c, name if c in self.divided else ""), -1) for c, name in pairs], int)

    def cleared_again(self) -> Array:
        """By market and window: whether it had to be made physical."""
        again = np.zeros((len(self.markets), len(self.starts)), bool)
        for market in self.summary.get("physical_gaps", ()):
            own = np.array(self.markets) == market["scenario"]
            again |= np.outer(own, np.arange(len(self.starts)) + 1 == market.get("window", 1))
        return again

    def by_place(self, sold: Array) -> Array:
        count = len(self.places)
        own = summed(sold * self.sign, self.place, count) + summed(sold * self.yields, self.far_place, count)
        return own - summed(sold * self.heat_rate, self.gas_place, count)

    def before(self, values: Array, plants: Array) -> Array:
        """By market, period and these plants: the value in the period before.

        After a drawn scenario all markets start from its value, but a committable plant's day-ahead plan from its own.
        A window's markets between start from its first one's.
        """
        earlier = np.roll(values, 1, axis=1)
        for start, market in self.drawn.items():
            earlier[1:, start] = earlier[market, start]
            earlier[0, start] = np.where(self.committable[plants], earlier[0, start], earlier[market, start])
        earlier[self.tree.between, self.starts] = earlier[0, self.starts]
        return earlier

    def _areas(self) -> Array:
        """By market before balancing, and place: the first of the places that share its balance."""
        table, areas = self.case.tables["buses"], []
        zones = {("power", bus): zone for bus, zone in zip(table["name"], table["zone"], strict=True)}
        self.zones: dict[str, int] = {}  # each one's first place
        for prices in self.tree.prices[self.tree.ahead]:
            zoned = prices == "zonal" and "power" in self.divided
            own = self.places if prices == "nodal" else [(p[0], zones.get(p) if zoned else None) for p in self.places]
            first = {area: i for i, area in reversed([*enumerate(own)])}
            if zoned:
                self.zones = {zone: i for (_, zone), i in first.items() if zone}
            areas.append([first[area] for area in own])
        return np.array(areas)

    def series(self, table: str, names: Any, constant: Array, most: Array = np.inf) -> Array:
        """By market, period and name, cut to `most`. Before balancing it is the expected value."""
        values = np.empty((len(self.markets), len(self.periods), len(names)))
        given = np.minimum(outline.series(self.case, table, names, constant), most)
        values[self.tree.final] = given
        values[self.tree.ahead] = _expected(given, self.tree.beliefs)
        if planned_on := self.case.offered_on:  # the schedule was made for other scenarios
            given = np.minimum(outline.series(planned_on, table, names, constant), most)
            values[self.tree.on_forecast] = _expected(given, outline.scenarios(planned_on)[1][None])
        return values

    def _list_traders(self) -> None:
        tables, groups, shape = self.case.tables, [], (len(self.markets), len(self.periods))

        told = OfferTable(self.sheets["offers"], self.periods)

        def add(kind: str, names: Any, place: Array, **figures: Array) -> None:
            group = {"names": np.array(list(names), object), "kind": kind, "place": place} | _PLAIN | _OPEN | figures
            leading = {"low": shape, "high": shape, "cost": shape[1:], "minimum": shape[1:]}
            groups.append({k: np.broadcast_to(v, (*leading.get(k, ()), len(place))) for k, v in group.items()})

        def offers(table: pd.DataFrame) -> dict[str, Array]:
            cost = column(table, "cost")
            figures = {f"{way}_premium": column(table, f"{way}_cost", cost) - cost for way in ("up", "down")}
            figures |= {way: column(table, f"{way}_capacity", np.inf) for way in ("up", "down")}
            figures |= {way: column(table, way, np.inf) for way in ("ramp_up", "ramp_down")}
            switched = column(table, "committable") > 0
            for when, way in (("start_ramp", "ramp_up"), ("stop_ramp", "ramp_down")):
                figures[when] = np.where(switched, column(table, when, figures[way]), np.inf)
            figures |= {"initial": column(table, "initial_output", np.nan), "emits": column(table, "emission_rate")}
            figures |= {"capacity": column(table, "capacity"), "committable": switched}
            on_offer = told.laid_out("quantity", "day_ahead", 0, table["name"], np.inf)
            high = self.series("availability", table["name"], figures["capacity"], on_offer)
            least = self.series("min_outputs", table["name"], column(table, "min_output"))
            cost = self.series("offer_prices", table["name"], cost)[0] + self.case.carbon_price * figures["emits"]
            return figures | {"cost": cost, "low": np.minimum(least, high), "high": high, "minimum": least[0]}

        def placed(table: pd.DataFrame) -> Array:
            carrier = table["carrier"].fillna("power").to_numpy()
            return self.place_of(carrier, [table[CARRIERS[c].place].iat[i] for i, c in enumerate(carrier)])

        plants = tables["generators"]  # they come first, as the checks of their fuel assume
        fuel = {"heat_rate": column(plants, "heat_rate"), "gas_place": self.place_of("gas", plants["gas_node"]).clip(0)}
        add("producer", plants["name"], self.place_of("power", plants["bus"]), **fuel, **offers(plants))
        for name, good in CARRIERS.items():
            if len(sellers := tables[good.sellers]) and sellers is not plants:
                add("producer", sellers["name"], self.place_of(name, sellers[good.place]), **offers(sellers))
        if len(farms := tables["wind_farms"]):
            wind = self.series("wind", farms["name"], 0)
            forecast = outline.series(self.case, "forecast", farms["name"], wind[0])[0]
            wind[self.tree.on_forecast] = forecast
            if self.stochastic or self.given:
                wind[0] = column(farms, "capacity")
            add("wind", farms["name"], self.place_of("power", farms["bus"]), high=wind)
        if len(stores := tables["storage"]):
            most = column(stores, "capacity")
            high = np.minimum(most, told.laid_out("quantity", "day_ahead", 0, stores["name"], most))
            add("store", stores["name"], placed(stores), low=-column(stores, "charge_capacity", most), high=high)
        if len(loads := tables["flexible_demand"]):
            wanted = self.series("availability", loads["name"], column(loads, "capacity"))
            add("flexible", loads["name"], placed(loads), low=-wanted, cost=column(loads, "value"))
        if len(links := tables["links"]):
            near, far = (
                self.place_of(links[f"{e}_carrier"].fillna("power").to_numpy(), links[e]) for e in ("from", "to")
            )
            flow = {"high": self.series("availability", links["name"], column(links, "capacity"))}
            flow["low"] = np.minimum(self.series("min_outputs", links["name"], column(links, "min_flow")), flow["high"])
            flow["cost"] = self.series("offer_prices", links["name"], column(links, "cost"))[0]
            add("link", links["name"], near, sign=-1, yields=column(links, "efficiency", 1), far_place=far, **flow)
        if len(bidders := tables["virtual_bidders"]):
            most = (np.arange(len(self.markets)) == 0)[:, None, None] * column(bidders, "capacity")
            add("bidder", bidders["name"], placed(bidders), low=-most, high=most)
        cut_at = []  # for each consumer, by period: the price above which its demand is cut
        for number, carrier in enumerate(CARRIERS):
            if places := outline.series_names(tables[f"{carrier}_demand"]):
                demand, cost = self.series(f"{carrier}_demand", places, 0), outline.lost_load(self.case, carrier)
                capped = np.isfinite(self.caps.cap[:, number])
                may_be_cut = np.tile(
                    capped | (getattr(self.case, f"{carrier}_shedding_cost") is not None), (shape[0], 1)
                )
                may_be_cut[0] = self.caps.shortfall[:, number]
                limits = {"low": -demand, "high": may_be_cut[..., None] * demand.clip(0) - demand}
                names = (f"{carrier} demand at {place}" for place in places)
                add("consumer", names, self.place_of(carrier, places), up_premium=cost, **limits)
                cut_at += [np.where(capped, self.caps.cap[:, number], cost)] * len(places)
        of = {key: np.concatenate([group[key] for group in groups], axis=-1) for key in groups[0]}
        self.names, self.kind, self.place = of["names"], of["kind"], of["place"]
        if len(unplaced := self.names[self.place < 0]):  # release 0.2 asked for no places beside links
            raise UnreadableError(f"case: links join its places, but {unplaced[0]} has no bus or node. Give it one.")
        self.low, self.high, self.capacity = of["low"], of["high"], of["capacity"]
        self.up, self.down = told.laid_out("quantity", "up", 0, self.names, of["up"]), of["down"]
        self.ramp_up, self.ramp_down, self.initial = of["ramp_up"], of["ramp_down"], of["initial"]
        self.start_ramp, self.stop_ramp, self.committable = of["start_ramp"], of["stop_ramp"], of["committable"]
        self.ramped = np.isfinite(np.min([self.ramp_up, self.ramp_down, self.start_ramp, self.stop_ramp], axis=0))
        self.sign, self.yields, self.far_place, self.emits = of["sign"], of["yields"], of["far_place"], of["emits"]
        self.heat_rate, self.gas_place = of["heat_rate"], of["gas_place"]  # where it buys fuel
        self.cost = of["cost"]  # these three are the case's, and `asks` has what was offered
        self.up_cost, self.down_cost = self.cost + of["up_premium"], self.cost + of["down_premium"]
        prices = {"day_ahead": self.cost.copy(), "up": self.up_cost.copy(), "down": self.down_cost}
        prices["up"][:, self.kind == "consumer"] = np.transpose(cut_at)
        prices["day_ahead"][:, self.kind == "consumer"] = 0 if self.stochastic else np.transpose(cut_at)
        # A store's price is for what it discharges, and not for its net sale. It is NaN if the store makes no offer.
        self.store_asks = told.laid_out("price", "day_ahead", 0, self.names[self.kind == "store"], np.nan)
        self.asks = Asks(told, self.names, prices, without=self.kind == "store")
        self.minimum = of["minimum"]  # by period and trader, before it is cut to what is available
        self.available = self.low, self.high  # were it on; commitment then narrows the two
        self.switched = np.zeros(self.low.shape, bool)  # whether it starts or stops, by market
        self.overshoot: Array = 0.0  # in balancing, how much further than `up` a plant must rise to follow its ramp
        # The day-ahead quantity from which a cost counts: flexible and other demand pay for what they go without.
        self.unserved = self.low[0] * np.isin(self.kind, ("flexible", "consumer"))

    @property
    def forced(self) -> tuple[Array, Array]:
        """By market: how far a plant's minimum has risen and its capacity fallen since the market before."""
        plants, (low, high), parent = self.kind == "producer", self.available, self.tree.parent
        raised = (low - low[parent]).clip(0) * plants
        raised[self.tree.final] += self.overshoot
        return raised, (high[parent] - high).clip(0) * plants

    @property
    def scheduled(self) -> Array:
        """By scenario: the schedule that balancing starts from."""
        return self.sold.values[self.tree.parent[self.tree.final]]

    def change(self, final: Array, scheduled: Array) -> Array:
        """What has a cost in balancing: the deviation, or for a consumer the load that is shed."""
        return final - np.where(self.kind == "consumer", self.low[self.tree.final], scheduled)

    def asked_ahead(self, quantity: Array) -> Array:
        """The money asked for a quantity before balancing."""
        return self.asks.money("day_ahead", quantity - self.unserved)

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
        most = max(abs(each).max(initial=0) for each in traded)
        if (sizes > 0).any():  # capacities that stand for no limit must not blind the audit
            typical = min(typical, max(1000 * most, sizes[sizes > 0].min()))
        return float(max(typical, most) or 1)

    def _turnover(self) -> Array:
        """The money that moves in each market and window, and at least what does day-ahead or any market costs."""
        sold, price = self.sold.values, abs(self.price.values)

        def by_window(amounts: Array) -> Array:
            return self.by_window(amounts.sum(axis=2), axis=1)

        moved = by_window(abs(sold) * price[..., self.place]) + by_window(abs(self.fuel) * price[..., self.gas_place])
        dearest = np.maximum(abs(self.up_cost), abs(self.down_cost))
        change = self.change(sold[self.tree.final], self.scheduled)
        costs = by_window(abs(self.cost * (sold[0] - self.unserved)) + dearest * abs(change))
        least = self.slack["power"] * self.case.power_shedding_cost * 10  # where everything is free
        hourly = np.max([moved[0], *costs, *by_window(abs(self.own_costs)) / self.hours], axis=0).clip(least)
        return np.maximum(np.maximum(moved, hourly) * self.hours, by_window(self.running))

    def _prices(self, name: str) -> Figures:
        """A column by market, period and place. Where nobody trades gas, its price is zero."""
        sheet, parts = self.sheets["prices"], []
        sheet.numbered("scenario", self.markets, np.arange(len(sheet)))
        for carrier in CARRIERS:
            stages = [self._price_rows(carrier, stage) for stage in self.tree.stages]
            parts.append(np.concatenate(stages))
        price = sheet.figures(name, np.concatenate(parts, axis=2))
        price.values[price.rows < 0] = 0
        return price

    def _price_rows(self, carrier: str, stage: Mapping[str, Any]) -> Array:
        """The rows of one stage's prices, by market, period and place; −1 where there is none."""
        sheet, labels = self.sheets["prices"], list(dict.fromkeys(stage["groups"][name] for name in self.scenarios))
        chosen = sheet.holds("carrier", carrier) & sheet.holds("scenario", *labels)
        places = [name for own, name in self.places if own == carrier]
        traded = carrier in (*self.divided, *self.carrier[self.place], *self.carrier[self.far_place[self.yields > 0]])
        rows = np.full((len(labels), len(self.periods), 1), -1)
        if carrier in self.divided and (stage["prices"] == "nodal" or self.stochastic):
            rows = sheet.laid_out(chosen, scenario=labels, period=self.periods, location=places)
        elif carrier == "power" and stage["prices"] == "zonal" and self.zones:
            rows = sheet.laid_out(chosen, scenario=labels, period=self.periods, location=list(self.zones))
            number = {first: i for i, first in enumerate(self.zones.values())}
            area = self.area[self.markets.index(labels[0])]
            rows = rows[..., [number[first] for first in area[self.carrier == carrier]]]
        elif traded or (carrier == "gas" and self.heat_rate.any()):
            rows[..., 0] = sheet.laid_out(chosen, scenario=labels, period=self.periods)
        else:  # the user's agents may trade it in some periods
            found = np.flatnonzero(chosen)
            rows[sheet.numbered("scenario", labels, found), sheet.numbered("period", self.periods, found), 0] = found
        return np.broadcast_to(rows, (*rows.shape[:2], len(places)))


def _expected(given: Array, beliefs: Array) -> Array:
    """Of a series by scenario, for each row of probabilities. What no scenario changes keeps its exact value."""
    if len(given) == 1:
        return given
    return np.where(np.ptp(given, axis=0) > 0, np.tensordot(beliefs, given, 1), given[0])
