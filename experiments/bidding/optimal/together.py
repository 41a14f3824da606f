"""Several units, or periods that are tied together: the best of one small MILP for each day-ahead cell."""

from contextlib import suppress

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.storage import Storage
from seqeq.experiments.bidding.optimal.choices import Choices
from seqeq.experiments.bidding.optimal.picking import Picking
from seqeq.experiments.bidding.optimal.polytope import OutOfReachError
from seqeq.experiments.bidding.optimal.position import Aims, Plan, Position
from seqeq.experiments.bidding.optimal.residual import Cell, Residual
from seqeq.solver import Deadline, Vector
from seqeq.solver.nonconvex import Found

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
    choices = []
    for number, market in enumerate(position.setup.scenarios({})):
        graph = residual.balancing(cell, number)
        if not graph.feasible.any():
            return []
        prices, corners = np.array([own.prices for own in graph.tangents]), graph.pieces.corners[graph.feasible, 1:]
        choices.append(Choices.of(position, market, corners, prices, graph.touching[graph.feasible]))
    single = choices[0].prices.shape[1] == 1
    return _at_levels(choices, np.vstack([own.margins for own in choices])) if single else choices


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
    search = Picking(position, markets, above, rising=single)
    first = found = search.maximise(deadline, gap)
    if not single and found.value > above and not search.rises():
        mended = markets
        with suppress(OutOfReachError):
            mended = [markets[0], *_at_levels(markets[1:], search.margins()[1:])]
        search = Picking(position, markets if _size(mended) > _LARGEST else mended, above, rising=True)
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
