"""Do the plants keep to the fuel limits, the carbon cap and the signal, and what do they pay for their rights?"""

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.sheets import Array, Figures, Sheet

_HOLDERS = "fuel limit holder", "carbon cap holder"


def _periods(run: Reported, period: object, window: int) -> slice:
    return (
        slice(run.starts[window], run.ends[window])
        if period == "all"
        else slice(int(str(period)) - 1, int(str(period)))
    )


def _windows(run: Reported, sheet: Sheet) -> Array:
    every, numbers = np.arange(len(sheet)), range(1, len(run.starts) + 1)
    return sheet.numbered("window", numbers, every) if len(numbers) > 1 else 0 * every


def _among(run: Reported, groups: Array, group: object, rates: Array) -> Array:
    """What each trader uses of a group's right for a unit of output. The plants come first."""
    return rates * np.append(groups == group, np.zeros(len(rates) - len(groups)))


def _scarce_only(run: Reported, price: Figures, spare: Array, slack: Array) -> None:
    """Its holder has no costs: it sells all that it has at any price above zero."""
    rounding = run.tolerance / np.maximum(spare, slack)
    run.faults.within(price, 0, np.where(spare > slack, 0, np.inf), rounding, "by what is left unused")


def limits(run: Reported) -> dict[str, Array]:
    """h Σ rate · output ≤ limit, in every market and window. Returns what plants pay each holder, by unit of output."""
    table, sheet, zones = (
        run.case.tables["fuel_limits"],
        run.sheets["rights"],
        run.case.tables["generators"]["fuel_zone"],
    )
    given = dict(zip(zip(table["fuel_zone"], map(str, table["period"]), strict=True), table["limit"], strict=True))
    rates = {zone: _among(run, zones.to_numpy(), zone, run.heat_rate) for zone, _ in given} | {None: run.emits}
    given |= {} if run.case.carbon_cap is None else {(None, "all"): run.case.carbon_cap}
    if not given:
        return {}
    slacks, spare = {zone: run.slack["gas" if zone else "power"] * max(run.hours, 1) for zone in rates}, {}
    for (zone, period), limit in given.items():
        for window in range(len(run.starts)) if period == "all" else [run.window[int(period) - 1]]:
            sold = run.sold[:, _periods(run, period, window)]
            used = run.hours * (sold.values @ rates[zone]).sum(axis=1)
            spare[zone, period, window] = limit - used
            for (market,) in run.faults.first_of(used > limit + slacks[zone]):
                most = np.unravel_index((sold.values[market] * rates[zone]).argmax(), sold.values.shape[1:])
                what = (
                    f"zone {zone} burns {used[market]:.10g} in period {period}"
                    if zone
                    else f"the plants emit {used[market]:.10g}"
                )
                fault = f"{what}, above {'its limit' if zone else 'the cap'} of {limit:.10g}."
                run.faults.found.append(f"{sold.where((market, *most))}: {fault}")
    every, paid = np.arange(len(sheet)), {name: np.zeros(run.fuel.shape) for name in _HOLDERS}
    price, markets, unused = sheet.figures("price", every), sheet.numbered("scenario", run.markets, every), []
    named = [zone if isinstance(zone, str) else None for zone in sheet["fuel_zone"]]
    for row, key in enumerate(zip(named, map(str, sheet["period"]), _windows(run, sheet), strict=True)):
        if key not in spare:
            run.faults.add(f"{sheet.where(row)}: the case has no such fuel limit or carbon cap.")
            return paid
        paid[_HOLDERS[key[0] is None]][markets[row], _periods(run, *key[1:])] += price.values[row] * rates[key[0]]
        unused.append(spare[key][markets[row]])
    # Under stoch the day-ahead price includes the expected one, and a scenario counts by its probability.
    counts = run.counts[markets]
    if run.equilibrium:
        _scarce_only(run, price, np.array(unused) * counts, np.array([slacks[zone] for zone in named]))
    return paid


def signal(run: Reported) -> Array:
    """The same for the operator's caps or price adjustment, which act day-ahead only."""
    sheet, faults = run.sheets["signals"], run.faults
    kind, by = run.rules.signal, run.rules.by
    if kind not in ("price", "cap"):
        return 0.0
    paid, every, slack = np.zeros(run.fuel.shape), np.arange(len(sheet)), run.slack["gas"] * max(run.hours, 1)
    plants = run.case.tables["generators"]
    groups = np.where(plants["heat_rate"].notna(), plants[by].fillna("all") if by else "system", "").astype(object)
    names = [group for group in dict.fromkeys(groups) if group]
    sheet.laid_out(sheet["period"].astype(str) != "all", group=names, period=run.periods)
    fuel, price, payment = (sheet.figures(name, every) for name in ("fuel", "price", "payment"))
    posted, burnt = sheet.figures("signal", every, optional=kind == "cap"), np.zeros(len(sheet))
    rates = {group: _among(run, groups, group, run.heat_rate) for group in sheet.labels("group")}
    for row, (group, *when) in enumerate(zip(sheet["group"], sheet["period"], _windows(run, sheet), strict=True)):
        paid[0, periods := _periods(run, *when)] += price.values[row] * rates[group]
        burnt[row] = run.hours * (run.sold.values[0, periods] @ rates[group]).sum()
    faults.equal(fuel, burnt, slack, "by the plants' schedule")
    faults.equal(payment, price.values * burnt, run.tolerance, "as price times fuel")
    if kind == "cap":
        faults.within(posted, burnt, np.inf, slack, "to allow what the plants burn")
        if not run.hull:  # whose prices need not support the schedule
            _scarce_only(run, price, np.nan_to_num(posted.values - burnt, nan=slack * 1e6), slack)
        return paid
    rounding = run.tolerance / max(abs(burnt).max(initial=0), run.slack["gas"] * 1e6)
    faults.equal(price, posted.values, rounding, "as the signal posted")
    if budget := run.summary["options"].get("budget"):  # a signal of the user's own is bound by neither
        limit = run.case.price_adjustment_limit
        offers = run.cost[:, (run.kind == "producer") & (run.carrier[run.place] == "gas")]
        limit = abs(offers).max(initial=0) if limit is None else limit
        faults.within(posted, -limit, limit, rounding, "by price_adjustment_limit")
        # The budget is that of the operator's own pick, in the market as its search saw it.
        cleared_again, picked = run.cleared_again()[0], run.summary["options"]["ties"] == "operator"
        if budget == "neutral" and cleared_again.any():
            faults.not_checked.append("the signal's budget, which is neutral in the relaxed day-ahead market")
        totals = np.bincount(_windows(run, sheet), payment.values, len(run.starts))[~run.unseen & ~cleared_again]
        for total in totals[abs(totals) > run.tolerance][:1] if budget == "neutral" and picked else ():
            faults.add(f"{sheet.file}, column payment: sums to {total:.10g}, but the budget is neutral.")
        if budget == "neutral" and run.unseen.any():
            faults.not_checked.append("the signal's budget, which is neutral over each window with its lookahead")
    return paid
