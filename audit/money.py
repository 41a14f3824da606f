"""Is everybody paid by the rules, and would nobody rather sell more or less?"""

import numpy as np

from seqeq.audit.claim import SHARE, Claim
from seqeq.audit.networks import Link
from seqeq.audit.sheets import Array, Faults, column, summed

ARITHMETIC = 2e-8  # of a market's turnover: what sums of the tables' rounded figures may be off by
_OPERATORS = {"power": "grid operator", "gas": "pipeline operator"}


def earned(claim: Claim, rights: Array) -> Array:
    """What each trader gets for a unit: its own price, less its fuel and the right to burn that."""
    price = claim.price.values
    return price[..., claim.place] - claim.heat_rate * (price[..., claim.gas_place] + rights)


def regulation(claim: Claim, change: Array) -> Array:
    return change * np.where(change > 0, claim.up_cost, claim.down_cost)


def offers(claim: Claim, income: Array) -> None:
    """With independent hours, profit is piecewise linear in one quantity, so the best is at one of a few corners."""
    low, high, sold = claim.low, claim.high, claim.sold.values

    def gain(final: Array, scheduled: Array) -> Array:
        return income[1:] * (final - scheduled) - regulation(claim, final - scheduled)

    def best_gain(scheduled: Array) -> Array:
        least, most = np.maximum(low[1:], scheduled - claim.down), np.minimum(high[1:], scheduled + claim.up)
        return np.max([gain(final, scheduled) for final in (least, most, np.clip(scheduled, least, most))], axis=0)

    def profit(scheduled: Array) -> Array:
        later = np.tensordot(claim.weights, best_gain(scheduled), 1) if claim.stochastic else 0
        return (income[0] - claim.cost) * scheduled + later

    corners = [low[0], high[0]] + [low[0] + claim.down, high[0] - claim.up] * claim.stochastic
    first = np.max([profit(np.clip(corner, low[0], high[0])) for corner in corners], axis=0) - profit(sold[0])
    regret = np.concatenate([first[None], best_gain(sold[0]) - gain(sold[1:], sold[0])])
    if claim.stochastic:
        regret[1:] *= claim.weights[:, None, None]
        if not claim.weights.all():  # what it may cost to keep such a scenario feasible is in no table
            regret[0] = 0
            claim.faults.not_checked.append("day-ahead offers against prices, since a scenario has no probability")
    for index in claim.faults.first_of((regret > claim.tolerance) & (claim.kind != "store")):
        price = claim.price[index[0], index[1], claim.place[index[2]]]
        claim.faults.found.append(
            f"{claim.sold.where(index)}: at the price of {price.values:.10g} in prices.csv, row {price.rows + 2}, it "
            f"sells below its offer or holds back above it, and would gain {regret[index]:.6g} by another quantity."
        )


def ranges(claim: Claim) -> None:
    sheet = claim.sheets["prices"]
    price, low, high = (
        sheet.figures(name, np.arange(len(sheet)), name != "price") for name in ("price", "low", "high")
    )
    claim.faults.within(price, low.values, high.values, 0, "by its own low and high")


def congestion(claim: Claim, lines: Link) -> None:
    """At a bus with no full line, Σ (its price − a neighbour's) / reactance = 0, or the grid could earn more."""
    table, count, price = claim.case.tables["lines"], len(claim.places), claim.price[not claim.nodal :]
    ends, ease = np.append(lines.start, lines.end), 1 / column(table, "reactance")
    rise = (price.values[..., lines.end] - price.values[..., lines.start]) * ease
    weight = summed(np.tile(abs(ease), 2), ends, count)
    off = summed(np.concatenate([-rise, rise], axis=2), ends, count) / np.where(weight > 0, weight, 1)
    room = claim.slack["power"] / SHARE / 100
    full = np.tile(column(table, "capacity", np.inf) - abs(lines.leaving.values) < room, 2)
    counts = np.append(0, claim.weights)[not claim.nodal :, None, None] if claim.stochastic else 1
    free = counts * (summed(full, ends, count) == 0)
    rounding = claim.tolerance / room / np.maximum(free, 1e-9)
    claim.faults.equal(price, price.values - off * (free > 0), rounding, "by its neighbours', with no line full")


def profits(claim: Claim, income: Array, delivered: Array, rights: dict[str, Array], faults: Faults) -> Array:
    """The schedule is paid the day-ahead price, and the deviation the balancing price. Returns who is not."""
    sheet, price, sold = claim.sheets["profits"], claim.price.values, claim.sold.values

    def paid(prices: Array, quantities: Array) -> Array:
        return (prices * np.concatenate([quantities[:1], quantities[1:] - quantities[0]])).sum(axis=1)

    if not claim.nodal:  # a network that stays out of the day-ahead market has still promised to deliver it
        delivered = np.concatenate([-claim.injected[:1], delivered[1:]])
    rents = {_OPERATORS[c]: paid(price, delivered)[:, claim.carrier == c].sum(axis=1) for c in claim.networks}
    listed = set(sheet["name"]) - {*claim.names, *claim.own}
    sellers = [name for name, own in rights.items() if own.any() or name in listed]
    rents |= {name: paid(rights[name], claim.fuel).sum(axis=1) for name in sellers}
    cash = np.column_stack([paid(income, sold), paid(price[:, :, None], claim.own_sales).sum(axis=2), *rents.values()])
    names, traders = [*claim.names, *claim.own, *rents], len(claim.names)
    profit = cash.copy()
    profit[:, :traders] -= paid(claim.cost, sold)
    profit[1:, :traders] -= paid(claim.up_cost * (claim.kind == "consumer"), sold)[1:]  # lost load

    rows = sheet.laid_out(scenario=claim.scenarios, name=names)
    told = {name: sheet.figures(name, rows) for name in ("day_ahead", "balancing", "total", "cash")}
    right = {"day_ahead": profit[0] + 0 * profit[1:], "balancing": profit[1:], "cash": cash[0] + cash[1:]}
    own = slice(traders, traders + len(claim.own))  # only they know their true costs
    for part in ("day_ahead", "balancing"):
        right[part][:, own] = told[part].values[:, own]
    right["total"] = right["day_ahead"] + right["balancing"]
    # What a holder of rights sells is not in the tables, and matches the plants' fuel only to a solver's tolerance.
    tolerance = claim.turnover[1:, None] * np.where(np.array([name in sellers for name in names]), SHARE, ARITHMETIC)
    for part, figures in told.items():
        faults.equal(figures, right[part], tolerance, "by the prices and quantities")
    total = told["cash"].values.sum(axis=1)
    for (scenario,) in faults.first_of(abs(total) > SHARE * claim.turnover[1:]):
        faults.found.append(f"profits.csv, column cash: sums to {total[scenario]:.10g} in {claim.scenarios[scenario]}.")
    wrong = np.any([abs(told[part].values - right[part]) > tolerance for part in told], axis=0)
    return np.concatenate([wrong.any(axis=0, keepdims=True), wrong])
