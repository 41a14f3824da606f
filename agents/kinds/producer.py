"""Plants and gas suppliers: one good, at a cost, between two limits, with limited regulation and ramps."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from pyomo.core import Constraint

from seqeq.agents.kinds.committable.commitment import RAMP, Commitment, declare_output, declare_ramps
from seqeq.agents.kinds.committable.departures import Departures
from seqeq.agents.kinds.regulating import Regulating
from seqeq.agents.kinds.reserve import declare_reserve, held
from seqeq.agents.lp.ledger import Ledger, Rules, Uncertain
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import EVERYWHERE
from seqeq.agents.offers.offered import Offers
from seqeq.agents.participant import DAY_AHEAD, Carried
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARBON
from seqeq.solver import Block, Expression, Vector

_AMPLE = 1000


class Producer(Regulating):
    """A plant or gas supplier. Day-ahead it offers its expected availability. Availability also caps its minimum."""

    producer = True

    def __init__(self, unit: SimpleNamespace, location: str | None, case: Case) -> None:
        self.unit = unit
        self.places = {self.carrier: location}
        super().__init__(unit.name, unit.owner, *self._output_limits(case), case.cost_of(unit))
        self.emits = getattr(unit, "emission_rate", 0.0)
        self.premiums = unit.up_cost - unit.cost, unit.down_cost - unit.cost
        self.regulation = unit.up_capacity, unit.down_capacity
        self._set_derived_limits(case, None)

    def prepare(self, case: Case, offers: Offers | None, earlier: Self | None) -> None:
        if offers and self.name in offers.by_unit:
            self.offered = offers.by_unit[self.name]
            self.low, self.high = self._output_limits(case)
            if not self.offered.may_rise:
                _, down = self.regulation
                self.regulation = 0.0, down
        if self.offered or earlier:
            self._set_derived_limits(case, earlier)

    def _output_limits(self, case: Case) -> tuple[Vector, Vector]:
        """The least and the most output by period: a row for day-ahead, and one for each scenario if they differ."""
        unit = self.unit
        on_offer = self.offered.capacity if self.offered else np.inf
        expected = case.planned("availability", unit.name, unit.capacity, on_offer)
        high = np.minimum(case.series_of("availability", unit.name, unit.capacity), on_offer)
        if (high != expected).any():
            high = np.vstack([expected, np.broadcast_to(high, (len(case.probabilities), len(expected)))])
        else:
            high = high[:1]  # all rows are the same
        if getattr(unit, "committable", False):
            high = np.minimum(high, _capacity(unit, case))
        minimum = case.series_of("min_outputs", unit.name, getattr(unit, "min_output", 0))
        return np.minimum(minimum, high), high

    def _set_derived_limits(self, case: Case, earlier: Self | None) -> None:
        """Set all that follows from `low` and `high`: its lost capacity, ramps, reserve and commitment."""
        unit = self.unit
        markets = 1 + len(case.probabilities)  # day-ahead is row 0, and the scenarios follow
        # By market and period: the capacity that earlier markets counted on, and that is gone.
        self.lost: Vector = np.broadcast_to((self.high[0] - self.high).clip(0), (markets, len(case.periods)))
        if earlier:
            self.lost = self.lost + earlier.lost[0] + (earlier.high[0] - self.high[0]).clip(0)
        self.changes = _changes(self, case) if ramps(unit, case) else None
        self.reserves: dict[str, float] = {}  # the most that it can hold, each way
        if hasattr(unit, "reserve_cost"):
            capacities = zip(("up", "down"), self.regulation, strict=True)
            self.reserves = {way: most for way, most in capacities if way in case.requirements and most}
        self.commitment: Commitment | None = None
        self.departures: Departures | None = None  # if any scenario may depart from its commitment
        if getattr(unit, "committable", False):
            self._span = _span(unit, case)
            unavailable = earlier.commitment.unavailable if earlier and earlier.commitment else self.high[0] <= 0
            self.commitment = Commitment(unit, case, unavailable)
            departures = Departures(self.commitment, self.low, self.high, self.lost, case, self.changes is not None)
            self.departures = departures if departures.possible else None

    def reserve_held(self, problem: Problem, plan: Vector) -> dict[str, Vector]:
        """The reserve that a plan holds by period, for whichever of "up" and "down" its problem has."""
        ways = list(dict.fromkeys(way for way, _, _ in problem.readings))
        return dict(zip(ways, (problem.meter @ plan).reshape(len(ways), len(self.cost)), strict=True))

    def reserve_cost(self, problem: Problem, plan: Vector) -> Vector:
        """The cost of the reserve that a plan holds, by period."""
        total = sum(self.reserve_held(problem, plan).values(), np.zeros(len(self.cost)))
        return np.asarray(getattr(self.unit, "reserve_cost", 0.0) * total)

    def carries(self, problem: Problem, plan: Vector, period: int, market: int) -> Carried:
        last = period - 1
        figures: dict[str, Any] = {}
        if slowest_ramp(self.unit) < np.inf:
            figures["output"] = (problem.quantity @ plan)[last]
            figures["lost"] = self.lost[market, last]
        if self.commitment:
            status = plan[problem.status]
            on = status[: len(self.cost)].round()
            if market > 0 and self.departures:  # a scenario
                on = self.departures.on_by_scenario(on)[market - 1].astype(float)
            figures["on"] = on[last]
            figures["since"] = self.commitment.since_last_switch(status, period)
            figures["minimum"] = self.commitment.minimum[last]
            figures["reserve"] = self.reserve_held(problem, plan).get("up", 0 * on)[last]
        return {(what, self.name): figure for what, figure in figures.items()}

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        ramp_dimensions = None if self.changes is None else self._limits_on_change(stage)[0].ndim  # 2 if by scenario
        emits = bool(self.emits and CARBON in dict(rules.grouped_by))
        reserves = self.reserves if stage == DAY_AHEAD else ()
        commitment = self.commitment.likeness if self.commitment else None
        departures = self.departures.coming_down if self.departures and stage != DAY_AHEAD else None
        return *super().likeness(stage, rules), ramp_dimensions, emits, commitment, departures, *reserves

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        figures = super().figures(stage, rules)
        figures["emission_rate"] = self.emits
        if self.reserves and stage == DAY_AHEAD:
            room = figures["high"] - figures["low"]
            figures |= {f"most_{way}": np.minimum(most, room) for way, most in self.reserves.items()}
            figures["reserve_cost"] = self.unit.reserve_cost
        if self.commitment:
            figures |= self.commitment.figures() | {"highest_low": self.low.max(axis=0)}
        if self.changes is not None:
            least, most = self._limits_on_change(stage)
            figures |= {"least_change": least, "most_change": most}
            if self.commitment:
                figures |= self.commitment.ramp_figures(figures["low"], figures["high"], self._span, stage == DAY_AHEAD)
                figures |= {"more_rise": most - figures["rise"], "more_fall": -least - figures["fall"]}
        if self.departures and stage != DAY_AHEAD:
            figures |= self.departures.figures(figures | {"span": self._span})
        return figures

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        super().day_ahead(block, ledger)
        if not self.commitment:
            declare_reserve(block, ledger, list(self.reserves), dict.fromkeys(ledger.periods, 1))
            self._declare_plain_ramps(block, ledger, with_reserve=bool(self.reserves))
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
            self._declare_plain_ramps(block, ledger, with_reserve=False)
            return
        own, periods = ledger.own, ledger.periods
        planned = self.commitment.declare(block, ledger, deciding=False)
        actual = self.departures.declare(block, ledger, planned) if self.departures else planned
        declare_output(block, ledger, actual.on)
        if ledger.rules.stochastic:  # implied, and tighter for fractions
            block.running_up = Constraint(periods, rule=lambda b, t: b.up[t] <= own.up[t - 1] * actual.on[t])
            block.running_down = Constraint(periods, rule=lambda b, t: b.down[t] <= own.down[t - 1] * planned.on[t])
        if isinstance(getattr(own, "low_given", None), Uncertain):  # each scenario's minimum holds only while it is on
            minimum = ledger.uncertain(own.low_given)
            rows = {t: block.output[t] >= minimum[t] - own.highest_low[t - 1] * (1 - actual.on[t]) for t in periods}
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

    def _declare_plain_ramps(self, block: Block, ledger: Ledger, with_reserve: bool) -> None:
        """For a unit that is not committable: −ramp_down ≤ p_t − r_down − p_{t−1},  p_t + r_up − p_{t−1} ≤ ramp_up"""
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
        """The least and the most change in output at this stage: by period, and by scenario where they differ."""
        assert self.changes is not None
        day_ahead, scenarios = self.changes[:, 0], self.changes[:, 1:]
        if stage == DAY_AHEAD:
            return day_ahead
        return scenarios if np.ptp(scenarios, axis=1).any() else scenarios[:, 0]


def slowest_ramp(unit: SimpleNamespace) -> float:
    names = ["ramp_up", "ramp_down"]
    if getattr(unit, "committable", False):
        names += ["start_ramp", "stop_ramp"]
    return float(min(getattr(unit, name, np.inf) for name in names))


def ramps(unit: SimpleNamespace, case: Case) -> bool:
    """Whether a ramp could ever bind. One that cannot is left out, since it would tie the periods together."""
    return slowest_ramp(unit) < np.inf and slowest_ramp(unit) < _span(unit, case)


def _span(unit: SimpleNamespace, case: Case) -> float:
    """The most that its output could change. It may start above a capacity that an owner has withheld."""
    least = case.series_of("min_outputs", unit.name, unit.min_output).min()
    levels = [0, least, _capacity(unit, case), *case.start_of("output", unit.name, _initial_output(unit))]
    return float(np.nanmax(levels) - np.nanmin(levels))


def _capacity(unit: SimpleNamespace, case: Case) -> float:
    """The unit's capacity, which for a committable plant is cut to `_AMPLE` times what the market could take.

    More could never be sold, and would let it pass for off within a solver's tolerance while it supplies everybody.
    """
    if not getattr(unit, "committable", False) or unit.capacity <= _AMPLE * case.load.max():
        return float(unit.capacity)
    demand = sum(series.clip(0).max() for series in case.series("power_demand").values())
    reserve = sum(required.max() for required in case.requirements.values())
    stores = sum(store.charge_capacity for store in case.rows("storage"))
    others = sum(row.capacity for table in ("flexible_demand", "links") for row in case.rows(table))
    others += sum(max(-row.min_flow, 0) for row in case.rows("links"))
    others += sum(max(-row.min_output, 0) for row in case.rows("generators"))
    least = case.series_of("min_outputs", unit.name, unit.min_output).max()
    initial = np.nan_to_num(case.start_of("output", unit.name, _initial_output(unit))).max()
    return float(min(unit.capacity, _AMPLE * max(demand + reserve + stores + others, least, initial, 1)))


def _initial_output(unit: SimpleNamespace) -> float:
    return np.nan if unit.initial_output is None else float(unit.initial_output)


def _changes(plant: Producer, case: Case) -> Vector:
    """The least and the most p_t − p_{t−1}, by market and period, where p_0 counts as zero.

    The fall into a period grows by the capacity lost in it, as does the rise out of it.
    """
    unit, lost = plant.unit, plant.lost
    start = case.start_of("output", plant.name, _initial_output(unit))  # NaN if it may begin at any output
    span = _span(unit, case)
    lost_before = np.column_stack([case.start_of("lost", plant.name, 0), lost[:, :-1]])
    changes = np.array([-min(unit.ramp_down, span) - lost, min(unit.ramp_up, span) + lost_before])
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
