"""Several units, or periods that are tied together: one small MILP for each day-ahead cell.

In each market the owner picks one set of prices, and for its sales a mix of the corners at which those hold. So its
revenue is linear, and no bound on a price or a dual is needed.
"""

from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.storage import Storage
from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.experiments.bidding.optimal.choices import Choices
from seqeq.experiments.bidding.optimal.polytope import OutOfReachError
from seqeq.experiments.bidding.optimal.position import Aim, Aims, Plan, Position, is_plain
from seqeq.experiments.bidding.optimal.residual import Cell, Residual
from seqeq.solver import Deadline, Vector
from seqeq.solver.nonconvex import Found, Model, Terms, times

_LARGEST = 30_000  # shares in one model


def together(position: Position, deadline: Deadline, gap: float) -> Plan:
    """`gap` is absolute, in the case's money."""
    residual, setup = Residual(position, deadline), position.setup
    best, bound, aims, gap = -np.inf, -np.inf, Aims(), gap / setup.scale.money

    def day_ahead(cell: Cell) -> Choices:
        return Choices.of(position, setup.day_ahead, cell.polytope.corners[:, 1:], cell.prices, cell.touching)

    try:
        for cell in residual.day_ahead(lambda cell: -_hopes(position, day_ahead(cell), False).max()):
            try:
                found, own = _deepening(
                    position, [day_ahead(cell), *_later(position, residual, cell)], deadline, best, gap
                )
            except OutOfReachError:  # the next may be smaller
                found, own = Found(-np.inf, np.inf), {}
            bound = max(bound, found.bound)
            best, aims = (found.value, own) if found.value > best + 1e-7 else (best, aims)
    except OutOfReachError:
        bound = np.inf
    # A store takes prices at levels of its own. Under pay-as-bid a ramp lets a plant ask for more than the price.
    unknown = (
        isinstance(m, Storage) or (position.pay_as_bid and getattr(m, "changes", None) is not None)
        for m in position.owned
    )
    return Plan(aims, bound * setup.scale.money if residual.exact and aims and not any(unknown) else np.inf)


def _later(position: Position, residual: Residual, cell: Cell) -> list[Choices]:
    """One for each scenario; or none, if one of them cannot deliver any schedule of this cell."""
    markets = []
    for number, stage in enumerate(position.setup.scenarios({})):
        graph = residual.balancing(cell, number)
        if not graph.feasible.any():
            return []
        prices, corners = np.array([own.prices for own in graph.tangents]), graph.pieces.corners[graph.feasible, 1:]
        markets.append(Choices.of(position, stage, corners, prices, graph.touching[graph.feasible]))
    single = markets[0].prices.shape[1] == 1
    return _at_levels(markets, np.vstack([market.margins for market in markets])) if single else markets


def _deepening(
    position: Position, markets: list[Choices], deadline: Deadline, above: float, gap: float
) -> tuple[Found, Aims]:
    """Few prices could earn nearly all that each market promises by itself. So high profits are looked for first."""
    if len(markets) == 1:
        return Found(-np.inf, -np.inf), {}
    if position.pay_as_bid or not all(isinstance(m, Producer) or m.kind == "wind" for m in position.owned):
        return _best_in(position, markets, deadline, above, gap)
    weights = [1.0, *position.weights.tolist()]
    hopes = [_hopes(position, market, bool(number)).max(axis=0) for number, market in enumerate(markets)]
    most = position.fixed + float(np.dot(weights, [own.max() for own in hopes]))
    best, aims = Found(-np.inf, max(most, above)), Aims()
    for share in (0.02, 0.1, 0.25, 0.5, 1, np.inf):
        if best.bound <= above + gap or deadline.passed:
            break
        least = max(most - share * (abs(most) + 1), above)
        near = (
            own >= own.max() - ((most - least) / weight if weight else np.inf)
            for own, weight in zip(hopes, weights, strict=True)
        )
        found, own = _best_in(position, [*map(Choices.kept, markets, near)], deadline, least, gap)
        aims, above = (own, found.value) if found.value > least else (aims, above)
        best = Found(above if aims else -np.inf, min(best.bound, found.bound))
        if least <= above:
            break
    return best, aims


def _best_in(
    position: Position, markets: list[Choices], deadline: Deadline, above: float, gap: float
) -> tuple[Found, Aims]:
    """A balancing offer is made before the wind is known, so of two scenarios the dearer takes no less.

    That may put one scenario's price at another's. With one good all such levels are known, and the search is exact.
    With more, the bound leaves the rule out, and the levels at which it is broken are added for the offers.
    """
    single = markets[-1].prices.shape[1] == 1
    if _size(markets) > _LARGEST:
        return Found(-np.inf, np.inf), {}
    search = _Search(position, markets, above, rising=single)
    first = found = search.maximise(deadline, gap)
    if not single and found.value > above and not search.rises():
        mended = markets
        with suppress(OutOfReachError):
            mended = [markets[0], *_at_levels(markets[1:], search.margins()[1:])]
        search = _Search(position, markets if _size(mended) > _LARGEST else mended, above, rising=True)
        found = search.maximise(deadline, gap)
    return Found(found.value, first.bound), search.aims() if found.value > above else {}


def _size(markets: list[Choices]) -> int:
    return sum(int(market.touching.sum()) for market in markets)


def _at_levels(markets: list[Choices], margins: Vector) -> list[Choices]:
    def levels(market: Choices) -> list[tuple[Vector, float]]:
        return [
            (sells, at) for sells, own in zip(market.trades.T, margins.T, strict=True) for at in np.unique(own.round(9))
        ]

    return [market.with_levels(levels(market)) for market in markets]


def _hopes(position: Position, market: Choices, later: bool) -> Vector:
    """Corners by prices: at least the profit there. Costs that the coordinates do not fix are taken at their best."""
    costs = np.concatenate(
        [own.cost if isinstance(own, Producer) else np.zeros(position.periods) for own in position.owned]
    )
    each = np.linalg.lstsq(position.coordinates.T, costs, rcond=None)[0]
    rest = -(position.limits()[2 * later] * (costs - each @ position.coordinates)).min(axis=0).sum()
    hopes = market.amounts @ market.paid.T + (rest - market.corners[:, -len(each) :] @ each)[:, None]
    return np.where(market.touching, hopes, -np.inf)


class _Search:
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
        costs = sum(self._trader(member, market.stage.problems[member], later) for member in position.owned)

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
            rooms += [quantity - self._quantities[0][member] + min(member.regulation[1], member.high.max())] * later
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
