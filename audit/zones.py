"""Does a zonal market keep to its transfer limits, and does the summary tell its rent and redispatch rightly?"""

import numpy as np

from seqeq.audit.arrays import SHARE, Reported
from seqeq.audit.networks import flow_limits
from seqeq.audit.sheets import Array, summed


def transfers(run: Reported) -> Array:
    """Returns what each area imports, by market. Power goes to a dearer zone until the limit is reached."""
    imported, zonal = np.zeros((len(run.area), *run.injected.shape[1:])), np.flatnonzero(run.tree.prices == "zonal")
    if len(run.zones) < 2:
        return imported
    given, lines, limit = run.case.tables["transfer_limits"], run.case.tables["lines"], dict[tuple[str, str], float]()
    if len(given):
        ways = [*zip(given["from_zone"], given["to_zone"], given["capacity"], strict=True)]
    else:
        zone = {first: name for name, first in run.zones.items()}
        a, b = (
            [zone[first] for first in run.area[zonal[0], run.place_of("power", lines[end])]]
            for end in ("from_bus", "to_bus")
        )
        least, most = flow_limits(lines)
        ways = [*zip([*a, *b], [*b, *a], [*most, *-least], strict=True)]
    for start, end, capacity in ways:
        limit[start, end] = limit.get((start, end), 0.0) + capacity
    pairs, sheet = sorted({(min(way), max(way)) for way in limit if way[0] != way[1]}), run.sheets["flows"]
    names = [f"{a} to {b}" for a, b in pairs]
    markets = [run.markets[market] for market in zonal]
    rows = sheet.laid_out(sheet.holds("element", "transfer"), scenario=markets, period=run.periods, name=names)
    flow, slack = sheet.figures("flow", rows), run.slack["power"]
    most, least = (
        np.array([limit.get((a, b), 0) for a, b in pairs]),
        -np.array([limit.get((b, a), 0) for a, b in pairs]),
    )
    run.faults.within(flow, least, most, slack, "by the transfer limits")
    start, end = (np.array([run.zones[pair[side]] for pair in pairs], int) for side in (0, 1))
    price = run.price.values[zonal] * run.counts[zonal, None, None]
    rise = run.hours * (price[..., end] - price[..., start])
    room = np.where(rise > 0, most - flow.values, flow.values - least).clip(max=slack / SHARE)
    for index in run.faults.first_of(abs(rise) * room > run.tolerance):
        run.faults.found.append(f"{flow.where(index)}: stops short of its limit, although the prices differ.")
    imported[zonal] = summed(flow.values, end, len(run.places)) - summed(flow.values, start, len(run.places))
    return imported


def split(run: Reported) -> None:
    if run.tree.prices[0] != "zonal":
        return
    told, power, allowed = run.summary["zonal"], run.carrier == "power", run.tolerance * len(run.starts)
    rent = -run.hours * (run.paid.values[0] * run.injected[0])[:, power].sum()
    if not abs(told["congestion_rent"] - rent) <= allowed:
        run.faults.add(f"summary.json, zonal.congestion_rent: is {told['congestion_rent']}, but must be {rent:.10g}.")
    if told["redispatch"] is not None:
        later = run.summary["expected_cost"]["total"] - run.summary["expected_cost"]["day_ahead"]
        if not abs(told["redispatch"] + told["forecast_error"] - later) <= allowed:
            run.faults.add("summary.json, zonal: redispatch and forecast_error must sum to the balancing cost.")
        run.faults.not_checked.append("the cost of redispatch, since its market is in no table")
