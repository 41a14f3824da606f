"""Does each store's level follow from what went in and out? Do stores and cables run one way at a time?"""

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.sheets import column


def stores(run: Reported) -> None:
    """level_t = (1 − loss)^h · level_{t−1} + h (η_charge · charge − discharge / η_discharge + inflow − spilt)

    It also enters the running costs.
    """
    table, sheet, faults, own = (run.case.tables["storage"], run.sheets["stores"], run.faults, run.kind == "store")
    if not own.any():
        return
    rows = sheet.laid_out(scenario=run.markets, period=run.periods, name=list(run.names[own]))
    charge, discharge, level, burnt = (sheet.figures(name, rows) for name in ("charge", "discharge", "level", "burnt"))
    slack, start = run.slack_at[run.place[own]] * max(run.hours, 1), column(table, "initial_level")
    into, out_of = column(table, "charge_efficiency", 1), column(table, "discharge_efficiency", 1)
    faults.equal(run.sold[..., own], discharge.values - charge.values, slack, "by stores.csv")
    faults.within(charge, 0, -run.low[..., own], slack, "by its capacity")
    faults.within(discharge, 0, run.high[..., own], slack, "by its capacity")
    change = into * charge.values - discharge.values / out_of
    one_way = -np.where(change > 0, change / into, change * out_of)
    faults.equal(burnt, run.hours * (one_way - run.sold.values[..., own]), slack, "by what went in and out at once")
    reason = "as it cannot charge while it discharges"
    faults.within(charge, 0, np.where(discharge.values > slack, 0, np.inf), slack, reason)
    if (inflow := run.series("inflows", table["name"], column(table, "inflow"))).any():
        faults.within(spilt := sheet.figures("spilt", rows), 0, inflow, slack, "by its inflow")
        change += inflow - spilt.values

    kept, cyclic = (1 - column(table, "standing_loss")) ** run.hours, column(table, "cyclic") > 0
    right, added = np.empty(change.shape), run.hours * change
    for first, end in zip(run.afresh, [*run.afresh[1:], len(run.periods)], strict=True):
        # A cycle that ends in the lookahead starts from a level that is in no table.
        unseen = run.unseen[run.window[end - 1]]
        chosen = level.values[:, first] - added[:, first] if unseen else kept * level.values[:, end - 1]
        before = np.where(cyclic, chosen, start)
        for t in range(first, end):
            if t > first and t in run.drawn:
                before[:] = before[run.drawn[t]]
            elif t > first and t in run.starts:  # a window's later markets start from its first one's level
                before[run.tree.between] = before[0]
            right[:, t] = before + added[:, t]
            before = kept * right[:, t]
    faults.equal(level, right, slack, "by what went in and out")
    faults.within(level, column(table, "min_level"), column(table, "volume"), slack, "by its volume")
    final = np.where(cyclic, 0, column(table, "final_level", start))
    faults.within(level[:, run.ends[~run.unseen] - 1], final, np.inf, slack, "to end no emptier than the case allows")
    run.running[..., own] = run.hours * column(table, "cost") * discharge.values
    run.store_markups[..., own] = run.hours * np.nan_to_num(run.store_asks - column(table, "cost")) * discharge.values
    if run.running.any():
        run.take_size()


def cables(run: Reported) -> None:
    """The links between two places all flow one way. Within a day-ahead price area each carries the least it may."""
    links = np.flatnonzero((run.kind == "link") & (run.carrier[run.place] == run.carrier[run.far_place]))
    start, end, slack = run.place[links], run.far_place[links], run.slack_at[run.place[links]]
    flow = run.sold[..., links]
    directed = run.cleared_again()[:, run.window]
    for i, link in enumerate(links):
        along = 1 * ((start == start[i]) & (end == end[i])) - 1 * ((start == end[i]) & (end == start[i]))
        if np.count_nonzero(along) < 2 or start[i] == end[i]:
            continue
        forwards, backwards = ((way * along * flow.values > slack).any(axis=2) for way in (1, -1))
        least, most = np.where(forwards, 0, -np.inf), np.where(backwards, 0, np.inf)
        run.faults.within(flow[..., i], least, most, slack[i], "by the way that the other links there flow")
        # Where directions were fixed, prices need not keep it from wanting to run the other way.
        low, high = run.low[..., link], run.high[..., link]
        low[directed & ~backwards] = low[directed & ~backwards].clip(0)
        high[directed & ~forwards] = high[directed & ~forwards].clip(max=0)
    for market, area in enumerate(run.area):
        if market == 0 and run.given:
            continue
        within = area[start] == area[end]
        idle = links[within]
        nearest_zero = np.clip(0, run.low[market][:, idle], run.high[market][:, idle])
        run.faults.equal(run.sold[market][:, idle], nearest_zero, slack[within], "as both its ends have one price")
        run.low[market][:, idle] = run.high[market][:, idle] = nearest_zero
