"""Could everybody do what the schedule says?"""

from collections.abc import Mapping

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.networks import Link
from seqeq.audit.sheets import Array, column, summed
from seqeq.scenarios.text import listed


def wind_offers(run: Reported) -> None:
    """An operator's offer, from 0 to the farm's capacity, takes the place of its forecast."""
    if run.rules.signal == "offer" and (farms := run.kind == "wind").any():
        sheet = run.sheets["signals"]
        offer = sheet.figures("signal", sheet.laid_out(period=run.periods, group=list(run.names[farms])), optional=True)
        capacity = column(run.case.tables["wind_farms"], "capacity")
        run.faults.within(offer, 0, capacity, run.slack["power"], "by the farm's capacity")
        run.high[0][:, farms] = np.where(np.isnan(offer.values), run.high[0][:, farms], offer.values)


def leeway(run: Reported, held: Mapping[str, Array]) -> tuple[Array, Array]:
    """By market: how far each trader may rise above the schedule before it, and fall below it.

    In balancing that is its regulation limit. Before, a plant keeps to the stage's limit and leaves the reserve that it
    has `held` free. Each limit gives way to what is forced on it.
    """
    tree, sold, (low, high) = run.tree, run.sold.values, run.available
    up, down = np.full((2, *sold.shape), np.inf)
    up[tree.final], down[tree.final] = run.up, run.down
    plants = run.kind == "producer"
    for market in range(len(sold))[tree.between]:
        shares, scheduled = tree.stage_of[market]["move_limit"], sold[tree.parent[market]]
        shares = np.array([shares.get(name) if isinstance(shares, Mapping) else shares for name in run.names], float)
        limit = np.where(np.isnan(shares), np.inf, shares * run.capacity)
        up[market][:, plants] = np.minimum(limit, (high[market] - held["up"] - scheduled).clip(0))[:, plants]
        down[market][:, plants] = np.minimum(limit, (scheduled - low[market] - held["down"]).clip(0))[:, plants]
    raised, lost = run.forced
    return up + raised, down + lost


def bounds(run: Reported, up: Array, down: Array) -> None:
    """low ≤ quantity ≤ high,  −down ≤ quantity − that of the market before ≤ up"""
    sold, slack, scheduled = run.sold, run.slack_at[run.place], run.sold.values[run.tree.parent]
    run.faults.within(sold, run.low, run.high, slack, "by the case's capacity, minimum, wind or demand")
    reason = "by its regulation limits or move limit, after the schedule reported for the market before"
    run.faults.within(sold, scheduled - down, scheduled + up, slack, reason)
    carriers = run.own_sold.sheet["carrier"][run.own_sold.rows]
    told = (run.own_sales * (carriers[..., None] == run.carrier)).sum(axis=3)
    slack = sum((carriers == name) * allowed for name, allowed in run.slack.items())
    if run.trades_told:
        run.faults.equal(run.own_sold, told, slack, "by own_trades.csv")


def steps(run: Reported, own: Array) -> tuple[Array, Array, Array]:
    """For these traders in each market and period: the output before it, and how far that may fall and rise into it.

    Both grow by the capacity lost: the fall by that in the period, and the rise by that in the one before.
    """
    lost = run.tree.accumulated(run.forced[1][..., own])
    before, regained = run.before(run.sold.values[..., own], own), run.before(lost, own)
    before[:, run.afresh], regained[:, run.afresh] = run.initial[own], 0
    free = np.where(np.isnan(before) | run.switched[..., own], np.inf, 0)  # a start or a stop has its own limit
    fall, rise = run.hours * run.ramp_down[own] + lost, run.hours * run.ramp_up[own] + regained
    return np.nan_to_num(before), fall + free, rise + free


def ramps(run: Reported) -> None:
    """−h · ramp_down ≤ p_t − p_{t−1} ≤ h · ramp_up, in every market"""
    before, fall, rise = steps(run, own := run.ramped)
    run.faults.within(run.sold[..., own], before - fall, before + rise, run.slack["power"], "by its ramp limits")


def balances(run: Reported, links: list[Link], delivered: Array, imported: Array, unpaid: Array) -> None:
    """Sales and the networks' deliveries sum to zero at each place, or before balancing in each area with its imports.

    No one row is wrong when they do not. The likeliest is a link whose both ends are off; then a trader whose profit
    does not fit its quantities, which `unpaid` says by market; then one that sets the price, and so has no profit.
    """
    left, places, nodal = run.injected + delivered, np.arange(len(run.places)), run.tree.nodal.tolist()
    for market, pooled in enumerate(run.area):
        left[market] = summed(left[market], pooled, len(places)) + imported[market]
    if run.given:  # it has balanced in the run that it comes from, perhaps with the help of linepack
        left[0] = 0
    off, marginal = (abs(left) > run.slack_at, (run.low < run.sold.values) & (run.sold.values < run.high))
    marginal &= run.kind != "store"  # whose quantity has been held against its level already
    for market, t, at in run.faults.first_of(off):
        same = (run.area[market] if market < len(run.area) else places) == at
        traders = np.flatnonzero(
            same[run.place] | (same[run.gas_place] & (run.heat_rate > 0)) | (same[run.far_place] & (run.yields > 0))
        )
        ranks = np.where(unpaid[market, traders], 1, np.where(marginal[market, t, traders], 2, 3))
        suspects = [(rank, run.sold.where((market, t, i))) for rank, i in zip(ranks, traders, strict=True)]
        for link in links if market in nodal else ():
            both, first = off[market, t, link.start] & off[market, t, link.end], nodal.index(market)
            for figures, ends in ((link.leaving, link.start), (link.arriving, link.end)):
                suspects += [(0 if both[i] else 4, figures.where((first, t, i))) for i in np.flatnonzero(ends == at)]
        likeliest = min((rank for rank, _ in suspects), default=0)
        row, *others = [row for rank, row in suspects if rank == likeliest] or ["own_trades.csv"]
        carrier, name = run.places[at]
        fault = f"{row}: {carrier} does not balance" + (f" at {name}" if name and same.sum() == 1 else "")
        doubt = f" The fault may as well be in {listed((row.partition(', column')[0] for row in others), 3)}."
        run.faults.found.append(f"{fault}; supply less demand is {left[market, t, at]:.10g}.{doubt if others else ''}")
