"""Several units, or periods that are tied together: one small mixed-integer model for each day-ahead cell.

In each market the owner's sales are a mix of corners, and the prices a mix of the tangents that touch all of those.
Revenue is their product. It is also at most the mix of what each corner could earn, which makes the search short.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.storage import Storage
from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.experiments.bidding.optimal.polytope import OutOfReachError
from seqeq.experiments.bidding.optimal.position import Aim, Aims, Plan, Position, is_plain
from seqeq.experiments.bidding.optimal.residual import Cell, Residual
from seqeq.market.clearing import Stage
from seqeq.solver import Deadline, Mask, Vector
from seqeq.solver.nonconvex import Model, Terms, times


class _Choices(NamedTuple):
    """In one market."""

    stage: Stage
    corners: Vector  # by coordinates: day-ahead, and then of the change
    prices: Vector  # tangents by goods
    touching: Mask
    exposure: Vector  # to the prices, apart from its sales


def together(position: Position, deadline: Deadline, gap: float) -> Plan:
    """`gap` is absolute, in the case's money."""
    residual, money, stages = Residual(position, deadline), position.setup.scale.money, position.setup.scenarios({})
    best, bound, aims = -np.inf, -np.inf, Aims()
    try:
        for cell in sorted(residual.day_ahead(), key=lambda cell: -_most(position, _day_ahead(position, cell)).max()):
            markets = [_day_ahead(position, cell)]
            for number, stage in enumerate(stages):
                graph = residual.balancing(cell, number)
                touching = graph.touching[graph.feasible]
                prices = np.array([tangent.prices for tangent in graph.tangents])[near := touching.any(axis=0)]
                corners = graph.pieces.corners[graph.feasible, 1:]
                markets.append(_Choices(stage, corners, prices, touching[:, near], np.zeros(len(stage.goods))))
                if not len(corners):
                    break
            else:
                search = _Search(position, markets)
                found = search.model.maximise(search.profit, deadline, best, gap / money)
                bound = max(bound, found.bound)
                if found.value > best + 1e-7:
                    best, aims = found.value, search.aims()
    except OutOfReachError:
        bound = np.inf
    return Plan(aims, bound * money if residual.exact and aims else np.inf)


def _day_ahead(position: Position, cell: Cell) -> _Choices:
    return _Choices(
        position.setup.day_ahead, cell.polytope.corners[:, 1:], cell.prices, cell.touching, position.exposure
    )


def _most(position: Position, market: _Choices) -> Vector:
    """By corner: the most revenue at any mix of its prices.

    A cap that cuts against the owner makes a good's revenue concave, so that a mix might beat its parts. Then either
    that cut is waived, or the good has its own best price.
    """
    basis = position.basis(market.stage)
    amounts = market.corners[:, -basis.shape[1] :] @ basis.T - market.exposure
    goods = np.flatnonzero(amounts.any(axis=0))
    amounts, prices, cap = amounts[:, None, goods], market.prices[:, goods], position.ceiling(market.stage)[goods]
    paid = amounts * prices.clip(-cap, cap)
    waived, alone = np.maximum(paid, amounts * prices), np.where(market.touching[..., None], paid, -np.inf).max(axis=1)
    choices = (np.array(own, bool) for own in [[False] * len(goods), [True] * len(goods), *np.eye(len(goods))])
    return np.min(
        [
            alone[:, own].sum(axis=1) + np.where(market.touching, waived[..., ~own].sum(axis=2), -np.inf).max(axis=1)
            for own in choices
        ],
        axis=0,
    )


class _Search:
    def __init__(self, position: Position, markets: list[_Choices]) -> None:
        self.position, self.model, self.profit = position, Model(), position.fixed
        self._quantities: list[dict[Participant, Terms]] = []
        self._margins: list[dict[Participant, Terms]] = []
        for weight, market in zip([1.0, *position.weights.tolist()], markets, strict=True):
            self.profit += weight * self._market(market)
        for unit in filter(is_plain, position.units):
            self._on_one_curve(unit)

    def aims(self) -> Aims:
        aims = Aims()
        for unit in self.position.units:
            sold, prices = (
                self.model.values(np.array([own[unit] for own in each])) for each in (self._quantities, self._margins)
            )
            for t in range(self.position.periods):
                aims |= self.position.aim(
                    unit, t, Aim(sold[0, t], prices[0, t], sold[1:, t] - sold[0, t], prices[1:, t])
                )
        return aims

    def _market(self, market: _Choices) -> Any:
        """Returns the profit in it."""
        position, model, stage, later = self.position, self.model, market.stage, bool(self._quantities)
        corners, tangents = model.mix(len(market.corners)), model.mix(len(market.prices))
        for weight, touches in zip(tangents, market.touching.T, strict=True):
            if not touches.all():
                model.either_share(weight, 1 - model.total(corners[touches]))
        trades, ceiling = position.trades(stage), position.ceiling(stage)
        goods = np.flatnonzero(trades.any(axis=1) | (market.exposure != 0))
        prices = np.array([model.mixed(tangents, market.prices[:, good]) for good in goods])
        paid = np.array([self._cut(p, market.prices[:, g], ceiling[g]) for p, g in zip(prices, goods, strict=True)])
        margins = np.split(times(sparse.csr_array(trades[goods].T), prices), len(position.owned))
        self._margins.append(dict(zip(position.owned, margins, strict=True)))
        self._quantities.append({})
        costs = sum(self._trader(member, stage.problems[member], later) for member in position.owned)

        first, now = (np.concatenate(list(own.values())) for own in (self._quantities[0], self._quantities[-1]))
        levers = [first, now - first] if later else [first]
        sums = np.concatenate([times(sparse.csr_array(position.coordinates), own) for own in levers])
        point = np.array([model.mixed(corners, own) for own in market.corners.T])
        for difference in point - sums:
            model.require(difference)
        if position.pay_as_bid and not later:
            return (
                self._as_bid(times(sparse.csr_array(trades[goods].T), paid), first)
                - paid @ market.exposure[goods]
                - costs
            )
        amounts = times(sparse.csr_array(position.basis(stage)[goods]), point[-len(position.coordinates) :])
        revenue = model.variable()
        model.require(paid @ (amounts - market.exposure[goods]) - revenue, 0, np.inf)
        model.require(model.mixed(corners, _most(position, market)) - revenue, 0, np.inf)
        return revenue - costs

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
            rooms += [quantity - self._quantities[0][member] + min(member.regulation[1], member.high.max())] * later
            for margin, *own in zip(margins, *rooms, strict=True):
                below = model.variables(np.zeros(len(own)), np.inf)
                model.require(margin + model.total(below), -self.position.caps[member], np.inf)
                for pair in zip(below, own, strict=True):
                    model.either(*pair)
        # A store's running cost is balancing's in full.
        return 0 if isinstance(member, Storage) and not later else problem.true_cost @ plan

    def _as_bid(self, paid: Terms, sold: Terms) -> Any:
        """A unit can ask for its margin, within the caps. `paid` is what each lever gets at the uniform price."""
        position, asked = self.position, np.split(paid, len(self.position.owned))
        for unit, cap in position.caps.items():
            far = np.array([-np.inf, np.inf])
            own = [self._cut(margin, far, cap) for margin in self._margins[0][unit]]
            # What it must produce anyway can be offered at the cap.
            forced = not is_plain(unit) or unit.low.any()
            asked[position.owned.index(unit)] = np.array([cap if forced else price for price in own], object)
        return np.concatenate(asked) @ sold

    def _cut(self, price: Any, among: Vector, cap: float) -> Any:
        """What is paid of a price that mixes these."""
        if abs(among).max() <= cap:
            return price
        paid, over = (
            self.model.variable(*np.clip([among.min(), among.max()], -cap, cap).tolist()),
            self.model.variable(0),
        )
        self.model.either(over, cap - paid)
        self.model.either(paid + over - price, paid + cap)
        return paid

    def _on_one_curve(self, unit: Participant) -> None:
        """Its balancing offer is made before the wind is known, so of two scenarios the dearer takes no less."""
        model, sold, margins = self.model, self._quantities, self._margins
        for i, j in combinations(range(1, len(sold)), 2):
            for more, dearer in zip(sold[i][unit] - sold[j][unit], margins[i][unit] - margins[j][unit], strict=True):
                less, cheaper = model.variable(0), model.variable(0)
                model.either(model.named(more + less, 0) + model.named(dearer + cheaper, 0), less + cheaper)
