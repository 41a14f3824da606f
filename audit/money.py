"""Is everybody paid by the rules, and would nobody rather sell more or less?"""

import numpy as np

from seqeq.audit.arrays import SHARE, Reported
from seqeq.audit.networks import Link, flow_limits
from seqeq.audit.quantities import steps
from seqeq.audit.reserves import Reserve
from seqeq.audit.sheets import Array, Findings, column, summed

ARITHMETIC = 2e-8  # of a market's turnover: what sums of the tables' rounded figures may be off by
_FAR = 10  # times the largest quantity traded: how far from its own a trader's other quantities are tried
_OUT_OF_REACH = 1e100  # the loss from a schedule that the plant could not follow up
_OPERATORS = {"power": "grid operator", "gas": "pipeline operator"}


def earned(run: Reported, rights: Array) -> Array:
    """What each trader gets for a unit: its own price, less its fuel and what it pays for rights."""
    price = run.price.values
    sales = run.sign * price[..., run.place] + run.yields * price[..., run.far_place]
    return sales - run.heat_rate * price[..., run.gas_place] - rights


def regulation(run: Reported, change: Array) -> Array:
    return change * np.where(change > 0, run.up_cost, run.down_cost)


def _reach(run: Reported, reserve: Reserve) -> tuple[Array, Array]:
    """The least and the most of each quantity, if output and reserve in the periods on either side stay as they are."""
    low, high, own = run.low.copy(), run.high.copy(), run.ramped
    sold, (before, fall, rise) = run.sold.values[..., own], steps(run, own)
    called_up, called_down = sold.copy(), sold.copy()
    called_up[0] += reserve.held["up"][:, own]
    called_down[0] -= reserve.held["down"][:, own]
    least, most = np.roll(called_up - rise, -1, axis=1), np.roll(called_down + fall, -1, axis=1)
    least[:, run.ends - 1], most[:, run.ends - 1] = -np.inf, np.inf
    hidden = run.ends[run.unseen] - 1  # what was planned to follow these is in no table
    least[:, hidden] = most[:, hidden] = sold[:, hidden]
    low[..., own] = np.minimum(np.max([low[..., own], before - fall, least], axis=0), sold)
    high[..., own] = np.maximum(np.min([high[..., own], before + rise, most], axis=0), sold)
    return low, high


def _reserve_reach(run: Reported, reserve: Reserve) -> tuple[Array, Array]:
    """How far a call could take each plant. Before a lookahead, a stop that is in no table may have held it back."""
    low, high = (limit.copy() for limit in reserve.reach)
    hidden = np.ix_(run.ends[run.unseen] - 1, np.isfinite(run.stop_ramp))
    high[hidden] = (run.sold.values[0] + reserve.held["up"])[hidden]
    return low, high


def offers(run: Reported, income: Array, reserve: Reserve) -> None:
    """Profit is piecewise linear in one period's quantity, so the best is at one of a few corners."""
    (low, high), sold, (raised, lost) = _reach(run, reserve), run.sold.values, run.forced
    up, down, slack = run.up + raised, run.down + lost, run.slack_at[run.place]
    # Profit is concave, so any gain shows nearby. Far away, a huge capacity would turn a price's rounding into one.
    far = _FAR * slack / SHARE
    low, high = np.maximum(low, sold - far), np.minimum(high, sold + far)
    lowest, highest = _reserve_reach(run, reserve)
    called = np.maximum(lowest, sold[0] - 2 * far), np.minimum(highest, sold[0] + 2 * far)

    def gain(final: Array, scheduled: Array) -> Array:
        return income[1:] * (final - scheduled) - regulation(run, run.change(final, scheduled))

    def best_gain(scheduled: Array) -> Array:
        least, most = np.maximum(low[1:], scheduled - down), np.minimum(high[1:], scheduled + up)
        best = np.max([gain(final, scheduled) for final in (least, most, np.clip(scheduled, least, most))], axis=0)
        return np.where(least <= most + slack, best, -_OUT_OF_REACH)

    def profit(scheduled: Array) -> Array:
        later = np.tensordot(run.weights, best_gain(scheduled), 1) if run.stochastic else 0
        return (income[0] - run.cost) * scheduled + later

    corners = [low[0], high[0], *reserve.corners(*called)]
    corners += [(low[1:] + down).min(axis=0), (high[1:] - up).max(axis=0)] if run.stochastic else []
    reachable = (np.clip(corner, low[0], high[0]) for corner in corners)
    first = np.max([profit(own) + reserve.most_gain(own, *called) for own in reachable], axis=0)
    first = first - profit(sold[0]) - reserve.gain
    spread = income[0] - np.tensordot(run.weights, income[1:], 1)  # what a virtual bidder earns on a unit
    first = np.where(run.kind == "bidder", np.where(spread > 0, high[0], low[0]) * spread - sold[0] * spread, first)
    regret = run.hours * np.concatenate([first[None], best_gain(sold[0]) - gain(sold[1:], sold[0])])
    if run.hull:
        regret[0] = 0
        run.faults.not_checked.append(
            "day-ahead offers against prices, since hull prices need not support the schedule"
        )
    if run.stochastic:
        regret[1:] *= run.weights[:, None, None]
        if not run.weights.all():  # what it may cost to keep such a scenario feasible is in no table
            regret[0] = 0
            run.faults.not_checked.append("day-ahead offers against prices, since a scenario has no probability")
        elif "relaxed_total" in run.summary:
            regret[0] = 0
            run.faults.not_checked.append("day-ahead offers against prices, since their plan was on the relaxed model")
    for index in run.faults.first_of((regret > run.tolerance) & (run.kind != "store")):
        price = run.price[index[0], index[1], run.place[index[2]]]
        run.faults.found.append(
            f"{run.sold.where(index)}: at the price of {price.values:.10g} in prices.csv, row {price.rows + 2}, it "
            f"sells below its offer or holds back above it, and would gain {regret[index]:.6g} by another quantity."
        )


def ranges(run: Reported) -> None:
    sheet = run.sheets["prices"]
    every = np.arange(len(sheet))
    price, low, high = (sheet.figures(name, every, optional=name != "price") for name in ("price", "low", "high"))
    run.faults.within(price, low.values, high.values, 0, "by its own low and high")


def congestion(run: Reported, lines: Link) -> None:
    """At a bus with no full line, Σ (its price − a neighbour's) / reactance = 0, or the grid could earn more."""
    table, count, price = run.case.tables["lines"], len(run.places), run.price[not run.nodal :]
    ends, ease = np.append(lines.start, lines.end), 1 / column(table, "reactance")
    rise = (price.values[..., lines.end] - price.values[..., lines.start]) * ease
    weight = summed(np.tile(abs(ease), 2), ends, count)
    off = summed(np.concatenate([-rise, rise], axis=2), ends, count) / np.where(weight > 0, weight, 1)
    room = run.slack["power"] / SHARE / 100
    (least, most), flow = flow_limits(table), lines.leaving.values
    full = np.tile(np.minimum(most - flow, flow - least) < room, 2)
    counts = run.counts[not run.nodal :, None, None]
    free = counts * (summed(full, ends, count) == 0)
    rounding = run.tolerance / room / np.maximum(free, 1e-9)
    run.faults.equal(price, price.values - off * (free > 0), rounding, "by its neighbours', with no line full")


def profits(run: Reported, income: Array, delivered: Array, rights: dict[str, Array], faults: Findings) -> Array:
    """The schedule is paid the day-ahead price, and the deviation the balancing price. Returns who is not."""
    sheet, price, sold = run.sheets["profits"], run.price.values, run.sold.values

    def paid(prices: Array, quantities: Array) -> Array:
        return run.hours * (prices * np.concatenate([quantities[:1], quantities[1:] - quantities[0]])).sum(axis=1)

    if not run.nodal:  # a network that stays out of the day-ahead market has still promised to deliver it
        delivered = np.concatenate([-run.injected[:1], delivered[1:]])
    rents = {_OPERATORS[c]: paid(price, delivered)[:, run.carrier == c].sum(axis=1) for c in run.divided}
    listed = set(sheet["name"]) - {*run.names, *run.own}
    sellers = [name for name, own in rights.items() if np.any(own) or name in listed]
    rents |= {name: paid(rights[name] + 0 * sold, sold).sum(axis=1) for name in sellers}
    cash = np.column_stack([paid(income, sold), paid(price[:, :, None], run.own_sales).sum(axis=2), *rents.values()])
    names, traders = [*run.names, *run.own, *rents], len(run.names)
    cash[0, :traders] += run.side_income.sum(axis=0)
    profit = cash.copy()
    profit[0, :traders] -= run.side_costs.sum(axis=0)
    profit[:, :traders] -= paid(run.cost, sold) + paid(1 / run.hours, run.running)
    profit[0, :traders] += run.hours * (run.cost * run.unserved).sum(axis=0)
    profit[1:, :traders] -= run.hours * (run.up_cost * (sold - run.low)[1:]).sum(axis=1) * (run.kind == "consumer")

    rows = sheet.laid_out(scenario=run.scenarios, name=names)
    told = {name: sheet.figures(name, rows) for name in ("day_ahead", "balancing", "total", "cash")}
    right = {"day_ahead": profit[0] + 0 * profit[1:], "balancing": profit[1:], "cash": cash[0] + cash[1:]}
    own = slice(traders, traders + len(run.own))  # only they know their true costs
    for part in ("day_ahead", "balancing"):
        right[part][:, own] = told[part].values[:, own]
    right["total"] = right["day_ahead"] + right["balancing"]
    # What a holder of rights sells is not in the tables, and matches the plants' fuel only to a solver's tolerance.
    tolerance = run.turnover[1:, None] * np.where(np.array([name in sellers for name in names]), SHARE, ARITHMETIC)
    for part, figures in told.items():
        faults.equal(figures, right[part], tolerance, "by the prices and quantities")
    total = told["cash"].values.sum(axis=1)
    for (scenario,) in faults.first_of(abs(total) > SHARE * run.turnover[1:]):
        faults.found.append(f"profits.csv, column cash: sums to {total[scenario]:.10g} in {run.scenarios[scenario]}.")
    wrong = np.any([abs(told[part].values - right[part]) > tolerance for part in told], axis=0)
    return np.concatenate([wrong.any(axis=0, keepdims=True), wrong])
