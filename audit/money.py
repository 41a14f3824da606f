"""Is everybody paid by the rules, and would nobody rather sell more or less?"""

import numpy as np

from seqeq.audit.arrays import SHARE, Reported
from seqeq.audit.networks import Link, flow_limits
from seqeq.audit.quantities import steps
from seqeq.audit.reserves import Reserve
from seqeq.audit.sheets import Array, Findings, column, summed
from seqeq.scenarios.goods import CARRIERS

ARITHMETIC = 2e-8  # of a market's turnover: what sums of the tables' rounded figures may be off by
_FAR = 10  # times the largest quantity traded: how far from its own a trader's other quantities are tried
_OUT_OF_REACH = 1e100  # the loss from a schedule that the plant could not follow up
_REFUND = "pay-as-bid refund"
_OPERATORS = {"power": "grid operator", "gas": "pipeline operator"}


def earned(run: Reported, price: Array, rights: Array) -> Array:
    """What each trader gets for a unit: its own price, less its fuel and what it pays for rights."""
    sales = run.sign * price[..., run.place] + run.yields * price[..., run.far_place]
    return sales - run.heat_rate * price[..., run.gas_place] - rights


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


def offers(run: Reported, income: Array, reserve: Reserve, up: Array, down: Array) -> None:
    """Profit is piecewise linear in one period's quantity, so the best is at one of a few corners."""
    (low, high), sold, asks = _reach(run, reserve), run.sold.values, run.asks
    tree, final, slack = run.tree, run.tree.final, run.slack_at[run.place]
    # Profit is concave, so any gain shows nearby. Far away, a huge capacity would turn a price's rounding into one.
    far = _FAR * slack / SHARE
    low, high = np.maximum(low, sold - far), np.minimum(high, sold + far)
    lowest, highest = _reserve_reach(run, reserve)
    called = np.maximum(lowest, sold[0] - 2 * far), np.minimum(highest, sold[0] + 2 * far)

    def gain(level: Array, scheduled: Array) -> Array:
        """In balancing."""
        return income[final] * (level - scheduled) - asks.regulation(run.change(level, scheduled))

    def best_gain(scheduled: Array) -> Array:
        least, most = np.maximum(low[final], scheduled - down[final]), np.minimum(high[final], scheduled + up[final])
        moves = [0, *asks.ends("up"), *(-end for end in asks.ends("down"))]
        levels = least, most, *(np.clip(scheduled + move, least, most) for move in moves)
        best = np.max([gain(level, scheduled) for level in levels], axis=0)
        return np.where(least <= most + slack, best, -_OUT_OF_REACH)

    def profit(market: int, level: Array) -> Array:
        """Before balancing. Under Stoch it counts what is expected there too."""
        later = np.tensordot(run.weights, best_gain(level), 1) if run.stochastic else 0
        return income[market] * level - run.asked_ahead(level) + later

    regret = np.zeros(sold.shape)
    regret[final] = best_gain(run.scheduled) - gain(sold[final], run.scheduled)
    for market in range(len(sold))[tree.between]:
        before = sold[tree.parent[market]]
        least, most = np.maximum(low[market], before - down[market]), np.minimum(high[market], before + up[market])
        levels = (np.clip(corner, least, most) for corner in (least, most, *asks.ends("day_ahead")))
        regret[market] = np.max([profit(market, level) for level in levels], axis=0) - profit(market, sold[market])
    corners = [low[0], high[0], *reserve.corners(*called), *asks.ends("day_ahead")]
    if run.stochastic:
        corners += [(low[final] + down[final]).min(axis=0), (high[final] - up[final]).max(axis=0)]
    reachable = (np.clip(corner, low[0], high[0]) for corner in corners)
    first = np.max([profit(0, level) + reserve.most_gain(level, *called) for level in reachable], axis=0)
    first = first - profit(0, sold[0]) - reserve.gain
    following = np.flatnonzero(tree.parent == 0)[1:]
    spread = income[0] - np.tensordot(tree.chance[following], income[following], 1)  # a virtual bidder's, on a unit
    regret[0] = np.where(run.kind == "bidder", (np.where(spread > 0, high[0], low[0]) - sold[0]) * spread, first)
    regret *= run.hours
    if run.given:
        regret[0] = 0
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
    low, high = (sheet.figures(name, every, optional=True).values for name in ("low", "high"))
    run.faults.within(sheet.figures(run.price.column, every), low, high, 0, "by its own low and high")


def capped(run: Reported) -> None:
    """The price paid is the clearing price, cut to the cap. Under Stoch a day-ahead one loses what balancing's do."""
    carrier = [list(CARRIERS).index(name) for name in run.carrier]
    floor, cap = run.caps.floor[:, carrier], run.caps.cap[:, carrier]
    for name, option in (("power", "price_cap"), ("gas", "gas_price_cap")):
        if (asked := run.summary["options"].get(option)) and (cap[:, run.carrier == name] != asked).any():
            run.faults.add(f"caps.csv, column cap: must be {asked:.10g} for {name} in every period, by the summary.")
    right = np.clip(run.price.values, floor, cap)
    if run.stochastic:
        lost = np.tensordot(run.weights, (run.price.values - right)[1:], 1)
        right[0] = np.clip(run.price.values[0] - lost, floor, cap)
    rounding = 1e-8 * (abs(run.price.values).max(axis=0) + abs(run.price.values).mean())
    run.faults.equal(run.paid, right, rounding, "by the price cap and the clearing price")


def congestion(run: Reported, lines: Link) -> None:
    """At a bus with no full line, Σ (its price − a neighbour's) / reactance = 0, or the grid could earn more."""
    table, count, price = run.case.tables["lines"], len(run.places), run.price[run.tree.nodal]
    ends, ease = np.append(lines.start, lines.end), 1 / column(table, "reactance")
    rise = (price.values[..., lines.end] - price.values[..., lines.start]) * ease
    weight = summed(np.tile(abs(ease), 2), ends, count)
    off = summed(np.concatenate([-rise, rise], axis=2), ends, count) / np.where(weight > 0, weight, 1)
    room = run.slack["power"] / SHARE / 100
    (least, most), flow = flow_limits(table), lines.leaving.values
    full = np.tile(np.minimum(most - flow, flow - least) < room, 2)
    counts = run.counts[run.tree.nodal, None, None]
    free = counts * (summed(full, ends, count) == 0)
    rounding = run.tolerance / room / np.maximum(free, 1e-9)
    run.faults.equal(price, price.values - off * (free > 0), rounding, "by its neighbours', with no line full")


def profits(run: Reported, income: Array, delivered: Array, rights: dict[str, Array], faults: Findings) -> Array:
    """Each market pays its price for the change from the market before it. Returns who is not so paid, by market."""
    sheet, tree, price, sold = run.sheets["profits"], run.tree, run.paid.values, run.sold.values

    def paid(prices: Array, quantities: Array) -> Array:
        return run.hours * (prices * tree.change(quantities)).sum(axis=1)

    # A network that stays out of a market has still promised to deliver what is traded there.
    delivered = np.where((tree.prices == "nodal")[:, None, None], delivered, -run.injected)
    rents = {_OPERATORS[c]: paid(price, delivered)[:, run.carrier == c].sum(axis=1) for c in run.divided}
    listed = set(sheet["name"]) - {*run.names, *run.own, _REFUND}
    sellers = [name for name, own in rights.items() if np.any(own) or name in listed]
    rents |= {name: paid(rights[name] + 0 * sold, sold).sum(axis=1) for name in sellers}
    cash = np.column_stack([paid(income, sold), paid(price[:, :, None], run.own_sales).sum(axis=2), *rents.values()])
    names, traders = [*run.names, *run.own, *rents], len(run.names)
    cash[0, :traders] += run.side_income.sum(axis=0)
    profit = cash.copy()
    profit[0, :traders] -= run.side_costs.sum(axis=0)
    profit[:, :traders] -= paid(run.cost, sold) + paid(1 / run.hours, run.running)
    profit[0, :traders] += run.hours * (run.cost * run.unserved).sum(axis=0)
    shed = (run.up_cost * (sold - run.low))[tree.final].sum(axis=1) * (run.kind == "consumer")
    profit[tree.final, :traders] -= run.hours * shed
    if run.summary["options"].get("pricing") == "pay-as-bid":
        kept = (profit[0, :traders] - _asked_above_cost(run)) * (run.kind == "producer")
        names.append(_REFUND)
        cash, profit = (np.column_stack([own, np.zeros(len(own))]) for own in (cash, profit))
        for money in (cash, profit):
            money[0, :traders] -= kept
            money[0, -1] = kept.sum()
    rows, stages = sheet.laid_out(scenario=run.scenarios, name=names), [stage["name"] for stage in tree.stages]
    told = {name: sheet.figures(name, rows) for name in (*stages, "total", "cash")}
    right = {stage: profit[markets] for stage, markets in zip(stages, tree.paths.T, strict=True)}
    own = slice(traders, traders + len(run.own))  # only they know their true costs
    for stage in stages:
        right[stage][:, own] = told[stage].values[:, own]
    right |= {"total": sum(right.values()), "cash": cash[tree.paths].sum(axis=1)}
    # What a holder of rights sells is not in the tables, and matches the plants' fuel only to a solver's tolerance.
    tolerance = run.turnover[tree.final, None] * np.where(
        np.array([name in sellers for name in names]), SHARE, ARITHMETIC
    )
    for part, figures in told.items():
        faults.equal(figures, right[part], tolerance, "by the prices and quantities")
    total = told["cash"].values.sum(axis=1)
    for (scenario,) in faults.first_of(abs(total) > SHARE * run.turnover[tree.final]):
        faults.found.append(f"profits.csv, column cash: sums to {total[scenario]:.10g} in {run.scenarios[scenario]}.")
    wrong = np.any([abs(told[part].values - right[part]) > tolerance for part in told], axis=0)
    return np.concatenate([np.tile(wrong.any(axis=0), (len(run.area), 1)), wrong])


def _asked_above_cost(run: Reported) -> Array:
    """By trader, for its day-ahead sales. What it sells beyond its steps gets the price cap."""
    sold, carrier = run.sold.values[0], [list(CARRIERS).index(name) for name in run.carrier[run.place]]
    return run.hours * (run.asks.money("day_ahead", sold, run.caps.cap[:, carrier]) - run.cost * sold).sum(axis=0)
