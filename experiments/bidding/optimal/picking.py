"""The MILP for one day-ahead cell.

In each market the owner picks one set of prices, and for its sales a mix of the corners at which those hold. So its
revenue is linear, and no bound on a price or a dual is needed.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.storage import Storage
from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.experiments.bidding.optimal.choices import Choices
from seqeq.experiments.bidding.optimal.position import Aim, Aims, Position, is_plain
from seqeq.solver import Deadline, Vector
from seqeq.solver.nonconvex import Found, Model, Terms, times


class Picking:
    def __init__(self, position: Position, markets: list[Choices], above: float, rising: bool) -> None:
        """Only profits `above` are looked for. With `rising` each unit's balancing offer is one rising curve."""
        self.position, self.model, self._above = position, Model(), above
        self._quantities: list[dict[Participant, Terms]] = []
        self._margins: list[dict[Participant, Terms]] = []
        self._bonuses: dict[Participant, Terms] = {}
        weights = [1.0, *position.weights.tolist()]
        self._profit = position.fixed + sum(
            w * self._market(market) for w, market in zip(weights, markets, strict=True)
        )
        for unit in filter(is_plain, position.units if rising else ()):
            self._on_one_curve(unit)

    def maximise(self, deadline: Deadline, gap: float) -> Found:
        return self.model.maximise(self._profit, deadline, self._above, gap)

    def margins(self) -> Vector:
        """Markets by levers."""
        return self._values(self._margins)

    def rises(self) -> bool:
        sold, margins = self._values(self._quantities)[1:], self.margins()[1:]
        plain = np.repeat([*map(is_plain, self.position.owned)], self.position.periods)
        return not ((sold[:, None] > sold + 1e-5) & (margins[:, None] < margins - 1e-5) & plain).any()

    def aims(self) -> Aims:
        position, sold, margins, aims = self.position, self._values(self._quantities), self.margins(), Aims()
        for unit in position.units:
            forced = (
                self.model.values(self._bonuses[unit]) > 1e-6 if unit in self._bonuses else [False] * position.periods
            )
            for t in range(position.periods):
                own, asked = (each[:, position.owned.index(unit) * position.periods + t] for each in (sold, margins))
                first = position.caps[unit] if forced[t] else asked[0]
                aims |= position.aim(unit, t, Aim(own[0], first, own[1:] - own[0], asked[1:]))
        return aims

    def _values(self, terms: list[dict[Participant, Terms]]) -> Vector:
        return self.model.values(np.array([np.concatenate(list(own.values())) for own in terms]))

    def _market(self, market: Choices) -> Any:
        """Returns the profit in it."""
        position, model, later = self.position, self.model, bool(self._quantities)
        price, corner = np.nonzero(market.touching.T)
        chosen, shares = model.one_of(len(market.prices)), model.variables(np.zeros(len(price)), 1)
        for picked, own in zip(chosen, np.split(shares, np.flatnonzero(np.diff(price)) + 1), strict=True):
            model.require(model.total(own) - picked)
        margins = np.array([model.mixed(chosen, own) for own in market.margins.T], object)
        self._margins.append(dict(zip(position.owned, np.split(margins, len(position.owned)), strict=True)))
        self._quantities.append({})
        costs = sum(self._trader(member, market.market.problems[member], later) for member in position.owned)

        first, now = (np.concatenate(list(own.values())) for own in (self._quantities[0], self._quantities[-1]))
        sums = [
            times(sparse.csr_array(position.coordinates), own) for own in ([first, now - first] if later else [first])
        ]
        for own, total in zip(market.corners[corner].T, np.concatenate(sums), strict=True):
            model.require(model.mixed(shares, own) - total)
        revenue = model.mixed(shares, (market.amounts[corner] * market.paid[price]).sum(axis=1))
        return revenue - costs + (self._as_bid(market, chosen) if position.pay_as_bid and not later else 0)

    def _trader(self, member: Participant, problem: Problem, later: bool) -> Any:
        """Returns its true cost. One that makes no offers takes the prices as they come."""
        model, program, margins = self.model, problem.program, self._margins[-1][member]
        if isinstance(member, Producer):
            plan = model.feasible(program)
        else:
            given = np.isin(np.arange(program.width), problem.scheduled)
            plan = model.optimum(program, program.cost - times(problem.quantity.T, margins), given)[0]
        self._quantities[-1][member] = quantity = times(problem.quantity, plan)
        for difference in plan[problem.scheduled] - self._quantities[0][member] if len(problem.scheduled) else ():
            model.require(difference)
        if isinstance(member, Producer) and is_plain(member):  # below the floor it falls as far as it can
            rooms = [quantity - member.low[0]]
            if later:
                rooms.append(quantity - self._quantities[0][member] + min(member.regulation[1], member.high.max()))
            for margin, *own in zip(margins, *rooms, strict=True):
                below = model.variables(np.zeros(len(own)), np.inf)
                model.require(margin + model.total(below), -self.position.caps[member], np.inf)
                for pair in zip(below, own, strict=True):
                    model.either(*pair)
        # A store's running cost is balancing's in full.
        return 0 if isinstance(member, Storage) and not later else problem.true_cost @ plan

    def _as_bid(self, market: Choices, chosen: Terms) -> Any:
        """What pay-as-bid adds. A unit can ask for its margin, or for the cap if it sells only what it must."""
        position, model, more = self.position, self.model, 0
        for unit in position.units:
            cap, self._bonuses[unit] = position.caps[unit], model.variables(np.zeros(position.periods), np.inf)
            for t, (sold, bonus) in enumerate(zip(self._quantities[0][unit], self._bonuses[unit], strict=True)):
                lever = position.owned.index(unit) * position.periods + t
                asked, parts = market.margins[:, lever].clip(-cap, cap), model.variables(np.zeros(len(chosen)), np.inf)
                model.require(model.total(parts) - sold)
                for part, picked in zip(parts, chosen, strict=True):
                    model.require(part - float(unit.high[0, t]) * picked, -np.inf, 0)
                model.require(model.mixed(chosen, (cap - asked) * unit.low[0, t]) - bonus, 0, np.inf)
                model.either(bonus, sold - float(unit.low[0, t]))
                more += bonus + model.total(parts * (asked - market.paid @ market.trades[:, lever]))
        return more

    def _on_one_curve(self, unit: Participant) -> None:
        model, sold, margins = self.model, self._quantities, self._margins
        for i, j in combinations(range(1, len(sold)), 2):
            for more, dearer in zip(sold[i][unit] - sold[j][unit], margins[i][unit] - margins[j][unit], strict=True):
                less, cheaper = model.variable(0), model.variable(0)
                model.either(model.named(more + less, 0) + model.named(dearer + cheaper, 0), less + cheaper)
