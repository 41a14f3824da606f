"""Could everybody do what the schedule says?"""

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


def bounds(run: Reported) -> None:
    """low ≤ quantity ≤ high,  −down ≤ final − day-ahead ≤ up"""
    sold, slack, scheduled = run.sold, run.slack_at[run.place], run.sold.values[0]
    run.faults.within(sold, run.low, run.high, slack, "by the case's capacity, minimum, wind or demand")
    reason = "by its regulation limits, after the day-ahead schedule reported"
    raised, lost = run.forced
    run.faults.within(sold[1:], scheduled - run.down - lost, scheduled + run.up + raised, slack, reason)
    carriers = run.own_sold.sheet["carrier"][run.own_sold.rows]
    told = (run.own_sales * (carriers[..., None] == run.carrier)).sum(axis=3)
    slack = sum((carriers == name) * allowed for name, allowed in run.slack.items())
    if run.trades_told:
        run.faults.equal(run.own_sold, told, slack, "by own_trades.csv")


def steps(run: Reported, own: Array) -> tuple[Array, Array, Array]:
    """For these traders in each market and period: the output before it, and how far that may fall and rise into it.

    Both grow by the capacity lost: the fall by that in the period, and the rise by that in the one before.
    """
    sold, high = run.sold.values[..., own], run.available[1][..., own]
    lost = (high[0] - high).clip(0)
    before, regained = np.roll(sold, 1, axis=1), np.roll(lost, 1, axis=1)
    before[:, run.afresh], regained[:, run.afresh] = run.initial[own], 0
    free = np.where(np.isnan(before) | run.switched[..., own], np.inf, 0)  # a start or a stop has its own limit
    fall, rise = run.hours * run.ramp_down[own] + lost, run.hours * run.ramp_up[own] + regained
    return np.nan_to_num(before), fall + free, rise + free


def ramps(run: Reported) -> None:
    """−h · ramp_down ≤ p_t − p_{t−1} ≤ h · ramp_up, in every market"""
    before, fall, rise = steps(run, own := run.ramped)
    run.faults.within(run.sold[..., own], before - fall, before + rise, run.slack["power"], "by its ramp limits")


def balances(run: Reported, links: list[Link], delivered: Array, imported: Array, unpaid: Array) -> None:
    """Sales and the networks' deliveries sum to zero at each place, or day-ahead in each area with its imports.

    No one row is wrong when they do not. The likeliest is a link whose both ends are off; then a trader whose profit
    does not fit its quantities, which `unpaid` says by market; then one that sets the price, and so has no profit.
    """
    left, pooled = run.injected + delivered, run.area
    left[0] = summed(left[0], pooled, len(pooled)) + imported
    off, marginal = (abs(left) > run.slack_at, (run.low < run.sold.values) & (run.sold.values < run.high))
    marginal &= run.kind != "store"  # whose quantity has been held against its level already
    for market, t, at in run.faults.first_of(off):
        same = (pooled if market == 0 else np.arange(len(pooled))) == at
        traders = np.flatnonzero(
            same[run.place] | (same[run.gas_place] & (run.heat_rate > 0)) | (same[run.far_place] & (run.yields > 0))
        )
        ranks = np.where(unpaid[market, traders], 1, np.where(marginal[market, t, traders], 2, 3))
        suspects = [(rank, run.sold.where((market, t, i))) for rank, i in zip(ranks, traders, strict=True)]
        for link in links if market or run.nodal else ():
            both, first = off[market, t, link.start] & off[market, t, link.end], market - (not run.nodal)
            for figures, ends in ((link.leaving, link.start), (link.arriving, link.end)):
                suspects += [(0 if both[i] else 4, figures.where((first, t, i))) for i in np.flatnonzero(ends == at)]
        likeliest = min((rank for rank, _ in suspects), default=0)
        row, *others = [row for rank, row in suspects if rank == likeliest] or ["own_trades.csv"]
        carrier, name = run.places[at]
        fault = f"{row}: {carrier} does not balance" + (f" at {name}" if name and same.sum() == 1 else "")
        doubt = f" The fault may as well be in {listed((row.partition(', column')[0] for row in others), 3)}."
        run.faults.found.append(f"{fault}; supply less demand is {left[market, t, at]:.10g}.{doubt * bool(others)}")
