"""Plants and gas suppliers: one good, at a cost, between two limits, with limited regulation and ramps."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType, SimpleNamespace
from typing import Any, Self

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.kinds.committable.commitment import RAMP, Commitment, declare_output, declare_ramps
from seqeq.agents.kinds.committable.departures import Departures
from seqeq.agents.kinds.reserve import declare_reserve, held
from seqeq.agents.lp.ledger import Ledger, Rules, Tables
from seqeq.agents.messages import EVERYWHERE
from seqeq.agents.participant import DAY_AHEAD
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARBON
from seqeq.solver import Block, Expression, Vector

_AMPLE = 1000


class Regulating(Alike):
    """Chooses one level in each period, and in balancing is paid for the change.

    `low` and `high` have a row for the day-ahead market, and if scenarios differ one more for each.
    """

    premiums = 0.0, 0.0  # by which the prices of rising and of falling lie above the cost
    regulation = np.inf, np.inf  # how far it can rise and fall
    steps: Mapping[str, Vector] = MappingProxyType({})  # offered in place of those prices; see `Case.steps`

    def __init__(self, name: str, owner: str, low: Vector, high: Vector, cost: Vector) -> None:
        super().__init__(name, owner)
        self.low, self.high, self.cost = low, high, cost

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        return type(self), self.carrier, len(self.high) > 1, *(own.shape[1] for own in self.steps.values())

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        """What is forced on it, by a lower capacity or a higher minimum, is not bound by its regulation limits."""
        low, high, (up, down) = self.low, self.high, self.regulation
        steps = {
            f"{market}_{figure}_{number}": by_period
            for market, offer in self.steps.items()
            if (market == DAY_AHEAD) == (stage == DAY_AHEAD)
            for figure, by_step in zip(("price", "size"), offer, strict=True)
            for number, by_period in enumerate(by_step)
        }
        if stage == DAY_AHEAD:
            return {"low": low[0], "high": high[0], "cost": self.cost} | steps
        own = {"low": low[0], "high": high[0], "up": up, "down": down}
        if len(high) > 1:
            given = {"low": low[1:], "high": high[1:]}
            given |= {"up": up + (low[1:] - low[0]).clip(0), "down": down + (high[0] - high[1:]).clip(0)}
            own = {"low": low.min(axis=0), "high": high.max(axis=0)}
            given |= {way: np.minimum(given[way], own["high"] - own["low"]) for way in ("up", "down")}
            own |= {way: given[way].max(axis=0) for way in ("up", "down")} | {f"{n}_given": v for n, v in given.items()}
        own |= {way: np.minimum(own[way], own["high"] - own["low"]) for way in ("up", "down")}
        return own | {
            "cost": self.cost,
            "up_cost": self.cost + self.premiums[0],
            "down_cost": self.cost + self.premiums[1],
            **steps,
        }

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """low ≤ p ≤ high"""
        own = ledger.own
        block.output = Var(ledger.periods, bounds=lambda _, t: (own.low[t - 1], own.high[t - 1]))
        asked = self._asked(block, ledger, DAY_AHEAD, block.output, own.cost)
        for t in ledger.periods:
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, asked[t], true=own.cost[t - 1] * block.output[t] if self.steps else None)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """low ≤ p = scheduled + up − down ≤ high, with up and down within their capacities"""
        own, periods, scheduled = ledger.own, ledger.periods, ledger.scheduled
        block.output = Var(periods, bounds=lambda _, t: (own.low[t - 1], own.high[t - 1]))
        block.up = Var(periods, bounds=lambda _, t: (0, own.up[t - 1]))
        block.down = Var(periods, bounds=lambda _, t: (0, own.down[t - 1]))
        block.change = Constraint(periods, rule=lambda b, t: b.output[t] == scheduled[t] + b.up[t] - b.down[t])
        if len(self.high) > 1:
            self.keep_to_available(block, ledger)
            ledger.limit("most_up", block.up, None, own.up_given)
            ledger.limit("most_down", block.down, None, own.down_given)
        rising = self._asked(block, ledger, "up", block.up, own.up_cost)
        falling = self._asked(block, ledger, "down", block.down, own.down_cost)
        for t in periods:
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, rising[t] - falling[t], true=own.cost[t - 1] * (block.up[t] - block.down[t]))

    def _asked(self, block: Block, ledger: Ledger, market: str, amount: Block, price: Any) -> dict[int, Expression]:
        """By period, at one price; or amount = Σ steps, each within its size and at its own price."""
        if not self.steps:
            return {t: price[t - 1] * amount[t] for t in ledger.periods}
        numbers, periods = range(self.steps[market].shape[1]), ledger.periods
        prices, sizes = (
            [getattr(ledger.own, f"{market}_{figure}_{k}") for k in numbers] for figure in ("price", "size")
        )
        block.add_component(
            f"{market}_step", step := Var(numbers, periods, bounds=lambda _, k, t: (0, sizes[k][t - 1]))
        )
        total = {t: amount[t] == sum(step[k, t] for k in numbers) for t in periods}
        block.add_component(f"{market}_steps", Constraint(periods, rule=total))
        return {t: sum(prices[k][t - 1] * step[k, t] for k in numbers) for t in periods}

    def keep_to_available(self, block: Block, ledger: Ledger) -> None:
        ledger.limit("available", block.output, ledger.own.low_given, ledger.own.high_given)

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        ledger.sell(self.carrier, self.places[self.carrier], t, output)


class Producer(Regulating):
    """It offers day-ahead what is expected to be available. Its minimum is cut to what is."""

    producer = True

    def __init__(self, unit: SimpleNamespace, location: str | None, case: Case) -> None:
        given = vars(unit)
        offered, high = case.offered_by(unit), case.series_of("availability", unit.name, unit.capacity)
        shape = len(case.probabilities), len(offered)
        high = np.vstack([offered, np.broadcast_to(high, shape)]) if (high != offered).any() else high[:1]
        high = np.minimum(high, _capacity(unit, case)) if given.get("committable") else high
        least = case.series_of("min_outputs", unit.name, given.get("min_output", 0))
        super().__init__(unit.name, unit.owner, np.minimum(least, high), high, case.cost_of(unit))
        self.unit, self.places, self.emits = unit, {self.carrier: location}, given.get("emission_rate", 0.0)
        self.premiums = unit.up_cost - unit.cost, unit.down_cost - unit.cost
        self.regulation, self.steps = (unit.up_capacity, unit.down_capacity), case.steps.get(unit.name, {})
        self.changes = _changes(self, case) if ramps(unit, case) else None
        self.commitment = Commitment(unit, case) if given.get("committable") else None
        able = dict(zip(("up", "down"), self.regulation, strict=True)) if "reserve_cost" in given else {}
        self.reserves = {way: most for way, most in able.items() if way in case.requirements and most}
        self._span = _span(unit, case) if self.commitment else 0
        self.departures: Departures | None = None  # if any scenario may depart from its commitment
        if self.commitment:
            departures = Departures(self.commitment, self.low, self.high, case, ramped=self.changes is not None)
            self.departures = departures if departures.possible else None

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        changes = None if self.changes is None else self._limits_on_change(stage)[0].ndim
        emits = bool(self.emits and CARBON in dict(rules.grouped_by))
        reserves = self.reserves if stage == DAY_AHEAD else ()
        commitment = self.commitment and self.commitment.likeness
        departures = self.departures.coming_down if self.departures and stage != DAY_AHEAD else None
        return *super().likeness(stage, rules), changes, emits, commitment, departures, *reserves

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        own = super().figures(stage, rules) | {"emission_rate": self.emits}
        if self.reserves and stage == DAY_AHEAD:
            own |= {f"most_{way}": np.minimum(most, own["high"] - own["low"]) for way, most in self.reserves.items()}
            own["reserve_cost"] = self.unit.reserve_cost
        if self.commitment:
            own |= self.commitment.figures() | {"highest_low": self.low.max(axis=0)}
        if self.changes is not None:
            own["least_change"], own["most_change"] = least, most = self._limits_on_change(stage)
            if self.commitment:
                own |= self.commitment.ramp_figures(own["low"], own["high"], self._span, stage == DAY_AHEAD)
                own |= {"more_rise": most - own["rise"], "more_fall": -least - own["fall"]}
        if self.departures and stage != DAY_AHEAD:
            own |= self.departures.figures(own | {"span": self._span})
        return own

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        super().day_ahead(block, ledger)
        if not self.commitment:
            declare_reserve(block, ledger, list(self.reserves), dict.fromkeys(ledger.periods, 1))
            self._ramp(block, ledger, with_reserve=bool(self.reserves))
            return
        status = self.commitment.declare(block, ledger, deciding=True)
        declare_output(block, ledger, status.on)
        declare_reserve(block, ledger, list(self.reserves), status.on)
        if self.changes is not None:
            declare_ramps(block, ledger, status)
            self.commitment.declare_switching(block, ledger)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        super().balancing(block, ledger)
        if not self.commitment:
            self._ramp(block, ledger, with_reserve=False)
            return
        own, periods = ledger.own, ledger.periods
        planned = self.commitment.declare(block, ledger, deciding=False)
        actual = self.departures.declare(block, ledger, planned) if self.departures else planned
        declare_output(block, ledger, actual.on)
        if ledger.rules.stochastic:  # implied, and tighter for fractions
            block.running_up = Constraint(periods, rule=lambda b, t: b.up[t] <= own.up[t - 1] * actual.on[t])
            block.running_down = Constraint(periods, rule=lambda b, t: b.down[t] <= own.down[t - 1] * planned.on[t])
        if isinstance(least := getattr(own, "low_given", None), Tables):  # it holds only while on
            given = ledger.uncertain(least)
            rows = {t: block.output[t] >= given[t] - own.highest_low[t - 1] * (1 - actual.on[t]) for t in periods}
            block.available_least = Constraint(periods, rule=rows)
        if self.changes is None:
            return
        declare_ramps(block, ledger, actual)
        if self.departures:
            self.departures.declare_switching(block, ledger, planned, actual)
        else:
            self.commitment.declare_switching(block, ledger)

    def keep_to_available(self, block: Block, ledger: Ledger) -> None:
        least = None if self.commitment else ledger.own.low_given
        ledger.limit("available", block.output, least, ledger.own.high_given)

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        super().trade(ledger, t, output)
        if self.emits:
            ledger.buy_rights(CARBON, EVERYWHERE, t, ledger.own.emission_rate * output)

    def _ramp(self, block: Block, ledger: Ledger, with_reserve: bool) -> None:
        """−ramp_down ≤ p_t − r_down − p_{t−1},  p_t + r_up − p_{t−1} ≤ ramp_up"""
        if self.changes is None:
            return
        own, periods = ledger.own, ledger.periods
        change = {t: block.output[t] - (block.output[t - 1] if t > 1 else 0) for t in periods}
        if not with_reserve:
            ledger.limit("ramp", change, own.least_change, own.most_change, doc=RAMP)
            return
        rises = {t: change[t] + held(block, "up", t) <= own.most_change[t - 1] for t in periods}
        falls = {t: change[t] - held(block, "down", t) >= own.least_change[t - 1] for t in periods}
        block.ramp_up = Constraint(periods, rule=rises, doc=RAMP)
        block.ramp_down = Constraint(periods, rule=falls, doc=RAMP)

    def _limits_on_change(self, stage: str) -> Vector:
        assert self.changes is not None
        later = self.changes[:, 1:]
        if stage == DAY_AHEAD:
            return self.changes[:, 0]
        return later if np.ptp(later, axis=1).any() else later[:, 0]


def slowest_ramp(unit: SimpleNamespace) -> float:
    names = ("ramp_up", "ramp_down", *("start_ramp", "stop_ramp") * getattr(unit, "committable", False))
    return float(min(getattr(unit, name, np.inf) for name in names))


def ramps(unit: SimpleNamespace, case: Case) -> bool:
    """Whether a ramp could ever bind. One that cannot is left out, since it would tie the periods together."""
    return slowest_ramp(unit) < np.inf and slowest_ramp(unit) < _span(unit, case)


def _span(unit: SimpleNamespace, case: Case) -> float:
    """The most that its output could change. It may start above a capacity that an owner has withheld."""
    least = case.series_of("min_outputs", unit.name, unit.min_output).min()
    levels = [0, least, _capacity(unit, case), *case.start_of("output", unit.name, _initial(unit))]
    return float(np.nanmax(levels) - np.nanmin(levels))


def _capacity(unit: SimpleNamespace, case: Case) -> float:
    """A committable plant offers at most `_AMPLE` times what the market could take.

    More could never be sold, and would let it pass for off within a solver's tolerance while it supplies everybody.
    """
    if not getattr(unit, "committable", False) or unit.capacity <= _AMPLE * case.load.max():
        return float(unit.capacity)
    demand = sum(own.clip(0).max() for own in case.series("power_demand").values())
    reserve = sum(own.max() for own in case.requirements.values())
    stores = sum(store.charge_capacity for store in case.rows("storage"))
    others = sum(row.capacity for table in ("flexible_demand", "links") for row in case.rows(table))
    others += sum(max(-row.min_flow, 0) for row in case.rows("links"))
    others += sum(max(-row.min_output, 0) for row in case.rows("generators"))
    least = case.series_of("min_outputs", unit.name, unit.min_output).max()
    began = np.nan_to_num(case.start_of("output", unit.name, _initial(unit))).max()
    return float(min(unit.capacity, _AMPLE * max(demand + reserve + stores + others, least, began, 1)))


def _initial(unit: SimpleNamespace) -> float:
    return np.nan if unit.initial_output is None else float(unit.initial_output)


def _changes(plant: Producer, case: Case) -> Vector:
    """The least and the most p_t − p_{t−1}, by market and period, where p_0 counts as zero.

    The fall into a period grows by the capacity lost in it, as does the rise out of it.
    """
    unit, start = plant.unit, case.start_of("output", plant.name, _initial(plant.unit))
    span, lost = _span(unit, case), np.zeros((len(start), len(case.periods)))
    lost += (plant.high[0] - plant.high).clip(0)
    before = np.column_stack([case.start_of("lost", plant.name, 0), lost[:, :-1]])
    changes = np.array([-min(unit.ramp_down, span) - lost, min(unit.ramp_up, span) + before])
    changes[:, :, 0] = np.where(np.isnan(start), [[-span], [span]], changes[:, :, 0] + start)
    return changes


class ThermalProducer(Producer):
    kind = "thermal"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit, unit.bus, case) for unit in case.rows("generators") if unit.heat_rate is None)


class GasSupplier(Producer):
    kind = "gas supplier"
    carrier = "gas"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit, unit.node, case) for unit in case.rows("gas_suppliers"))
