"""Could everybody do what the schedule says?"""

import numpy as np

from seqeq.audit.claim import NETWORKS, Claim
from seqeq.audit.networks import Link
from seqeq.audit.sheets import Array, column, summed
from seqeq.scenarios.faults import listed


def bounds(claim: Claim) -> None:
    """low ≤ quantity ≤ high,  −down ≤ final − day-ahead ≤ up"""
    sold, slack, scheduled = claim.sold, claim.slack_at[claim.place], claim.sold.values[0]
    claim.faults.within(sold, claim.low, claim.high, slack, "by the case's capacity, minimum, wind or demand")
    reason = "by its regulation limits, after the day-ahead schedule reported"
    claim.faults.within(sold[1:], scheduled - claim.down, scheduled + claim.up, slack, reason)
    carriers = claim.own_sold.sheet["carrier"][claim.own_sold.rows]
    told = (claim.own_sales * (carriers[..., None] == claim.carrier)).sum(axis=3)
    slack = np.where(carriers == "power", claim.slack["power"], claim.slack["gas"])
    if claim.trades_told:
        claim.faults.equal(claim.own_sold, told, slack, "by own_trades.csv")


def stores(claim: Claim) -> None:
    """level_t = level_{t−1} + η_charge · charge − discharge / η_discharge, within the volume, and no less at the end"""
    table, sheet, faults, own = (
        claim.case.tables["storage"],
        claim.sheets["stores"],
        claim.faults,
        claim.kind == "store",
    )
    if not own.any():
        return
    rows = sheet.laid_out(scenario=claim.markets, period=claim.periods, name=list(claim.names[own]))
    charge, discharge, level, burnt = (sheet.figures(name, rows) for name in ("charge", "discharge", "level", "burnt"))
    slack, start = claim.slack_at[claim.place[own]], column(table, "initial_level")
    into, out_of = column(table, "charge_efficiency", 1), column(table, "discharge_efficiency", 1)
    faults.equal(claim.sold[..., own], discharge.values - charge.values, slack, "by stores.csv")
    for rate in (charge, discharge):
        faults.within(rate, 0, column(table, "capacity"), slack, "by its capacity")
    change = into * charge.values - discharge.values / out_of
    faults.equal(level, start + change.cumsum(axis=1), slack, "by what went in and out")
    faults.within(level, 0, column(table, "volume"), slack, "by its volume")
    faults.within(level[:, -1], start, np.inf, slack, "to end no emptier than it began")
    one_way = -np.where(change > 0, change / into, change * out_of)
    faults.equal(burnt, one_way - claim.sold.values[..., own], slack, "by what went in and out at once")


def balances(claim: Claim, links: list[Link], delivered: Array, unpaid: Array) -> None:
    """Sales and the networks' deliveries sum to zero at each place, or in a uniform market over all places.

    No one row is wrong when they do not. The likeliest is a link whose both ends are off; then a trader whose profit
    does not fit its quantities, which `unpaid` says by market; then one that sets the price, and so has no profit.
    """
    left, pooled = claim.injected + delivered, np.arange(len(claim.places))
    if not claim.nodal:
        for carrier in NETWORKS:
            pooled[claim.carrier == carrier] = np.argmax(claim.carrier == carrier)
        left[0] = summed(left[0], pooled, len(pooled))
    off, marginal = abs(left) > claim.slack_at, (claim.low < claim.sold.values) & (claim.sold.values < claim.high)
    marginal &= claim.kind != "store"  # whose quantity has been held against its level already
    for market, t, at in claim.faults.first_of(off):
        same = (pooled if market == 0 else np.arange(len(pooled))) == at
        traders = np.flatnonzero(same[claim.place] | (same[claim.gas_place] & (claim.heat_rate > 0)))
        suspects = [
            (1 if unpaid[market, i] else 2 if marginal[market, t, i] else 3, claim.sold.where((market, t, i)))
            for i in traders
        ]
        for link in links if market or claim.nodal else ():
            both, first = off[market, t, link.start] & off[market, t, link.end], market - (not claim.nodal)
            for figures, ends in ((link.leaving, link.start), (link.arriving, link.end)):
                suspects += [(0 if both[i] else 4, figures.where((first, t, i))) for i in np.flatnonzero(ends == at)]
        likeliest = min((rank for rank, _ in suspects), default=0)
        row, *others = [row for rank, row in suspects if rank == likeliest] or ["own_trades.csv"]
        carrier, name = claim.places[at]
        fault = f"{row}: {carrier} does not balance" + (f" at {name}" if name and same.sum() == 1 else "")
        doubt = f" The fault may as well be in {listed((row.partition(', column')[0] for row in others), 3)}."
        claim.faults.found.append(f"{fault}; supply less demand is {left[market, t, at]:.10g}.{doubt * bool(others)}")
