"""One unit in one period, on any network and with any number of scenarios.

Between two day-ahead sales at which corners of the scenarios' staircases meet, every offer's profit is linear in the
sale. So only those sales are tried, and of them only the ones that could be the best if the wind were known.
"""

import numpy as np

from seqeq.experiments.bidding.optimal.curve import Seller, Staircase, best_curve
from seqeq.experiments.bidding.optimal.polytope import OutOfReachError, distinct
from seqeq.experiments.bidding.optimal.position import Aim, Plan, Position
from seqeq.experiments.bidding.optimal.residual import Cell, Residual
from seqeq.solver import Deadline, Vector


def alone(position: Position, deadline: Deadline) -> Plan:
    (unit,), weights, later = position.units, position.weights, position.setup.balancing
    (low, high), _, (fall, rise) = (own.ravel().tolist() for own in position.limits())
    goods = np.flatnonzero(trades := position.trades(later).ravel())
    ceiling, cap, cost = position.ceiling(later)[goods], position.caps[unit], unit.cost.item()

    def gain(prices: Vector) -> Vector:
        return np.asarray(prices.clip(-ceiling, ceiling) @ trades[goods] - cost)

    ruin = 10 * (high + 1) * (abs(trades[goods]) @ np.minimum(ceiling, position.penalties(later)[goods]) + abs(cost))
    seller = Seller(gain, -cap, cap, position.resorts[unit.carrier], float(ruin))
    # Its own limits on the change, and no change, as lines over the sales.
    limits = [[(low, change), (high, change)] for change in (fall, 0, rise)]
    limits += [[(low, output - low), (high, output - high)] for output in (low, high)]
    residual, best, aim, bound = Residual(position, deadline), -np.inf, None, -np.inf
    try:
        for cell in residual.day_ahead():
            ends = cell.polytope.corners[:, 1]
            start, end = max(ends.min(), low), min(ends.max(), high)
            if start > end + 1e-7:
                continue
            graphs = [residual.balancing(cell, number) for number in range(len(weights))]
            sales = _crossings(np.concatenate([limits, *(graph.edges() for graph in graphs)]))
            sales = np.unique(np.append(sales[(sales > start + 1e-6) & (sales < end - 1e-6)], [start, end]))
            least, most = np.clip(low - sales, fall, 0), np.clip(high - sales, 0, rise)
            earned, margins = _day_ahead(position, cell, sales, seller)
            stairs = [Staircase(graph, goods, sales) for graph in graphs]
            hopes = np.nan_to_num(earned + weights @ [own.most(seller, least, most) for own in stairs], nan=-np.inf)
            for at in np.argsort(-hopes).tolist():
                if hopes[at] <= max(best + 1e-7, -1e300) or (aim and deadline.passed):
                    bound = max(bound, hopes[at])
                    break
                found = best_curve(stairs, at, least[at], most[at], weights, seller)
                if found.value > -ruin / 2 and earned[at] + found.value > best:
                    best, aim = earned[at] + found.value, Aim(sales[at], margins[at], found.changes, found.margins)
    except OutOfReachError:
        bound = np.inf
    bound = max(bound, best) * position.setup.scale.money if residual.exact and aim else np.inf
    return Plan(position.aim(unit, 0, aim) if aim else {}, float(bound))


def _day_ahead(position: Position, cell: Cell, sales: Vector, seller: Seller) -> tuple[Vector, Vector]:
    """Its profit and its margin at each sale. At an end of the cell its own offer can move the price."""
    first, (unit,) = position.setup.day_ahead, position.units
    trades, ceiling = position.trades(first).ravel(), position.ceiling(first)
    margins = cell.prices @ trades
    beyond = margins - margins[0]
    reached = (margins.clip(min(seller.floor, margins[0]), max(seller.resort, margins[0])) - margins[0]) / np.where(
        beyond, beyond, 1
    )
    paid = (cell.prices[0] + reached[:, None] * (cell.prices - cell.prices[0])).clip(-ceiling, ceiling)
    margins = margins[0] + reached * beyond
    gains = (margins.clip(seller.floor, seller.cap) if position.pay_as_bid else paid @ trades) - unit.cost.item()
    there = (abs(sales[:, None] - cell.polytope.corners[:, 1]) < 1e-6) @ cell.touching
    there[:, 0] = True
    earned = np.where(there, np.outer(sales, gains) + position.fixed - paid @ position.exposure, -np.inf)
    return earned.max(axis=1), margins[earned.argmax(axis=1)]


def _crossings(edges: Vector) -> Vector:
    """Every x at which one of these edges ends, or two cross."""
    left, bottom, right, top = np.unique(edges.reshape(-1, 4).round(9), axis=0).T
    wide = abs(right - left) > 1e-7
    slope, (start, end) = (top - bottom)[wide] / (right - left)[wide], np.sort([left[wide], right[wide]], axis=0)
    height, turn = bottom[wide] - slope * left[wide], slope - slope[:, None]
    x = (height[:, None] - height) / np.where(abs(turn) > 1e-7, turn, np.nan)
    met = (x > np.maximum.outer(start, start)) & (x < np.minimum.outer(end, end))
    return distinct(np.concatenate([left, right, x[met]]))
