"""Do the plants keep to the fuel limits and the signal, and what do they pay for the right to burn gas?"""

from collections.abc import Iterator

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.sheets import Array, Figures
from seqeq.scenarios.goods import PERIOD_HOURS


def _rights(run: Reported, groups: Array, listed: Iterator[tuple[str, object]]) -> Iterator[tuple[Array, Array]]:
    """For each group and period: which periods and traders it covers, and the fuel that they burn in each market."""
    groups = np.append(groups, [""] * (len(run.names) - len(groups)))
    for group, period in listed:
        periods = slice(None) if period == "all" else slice(int(str(period)) - 1, int(str(period)))
        covered = (..., periods, groups == group)
        yield covered, PERIOD_HOURS * run.fuel[covered].sum(axis=(1, 2))


def _scarce_only(run: Reported, price: Figures, spare: Array) -> None:
    """Its holder has no costs: it sells all that it has at any price above zero."""
    rounding = run.tolerance / np.maximum(spare, run.slack["gas"])
    run.faults.within(price, 0, np.where(spare > run.slack["gas"], 0, np.inf), rounding, "by what is left unused")


def limits(run: Reported) -> Array:
    """h Σ heat_rate · output ≤ limit, in every market. Returns what each plant pays for this, by unit of gas."""
    table, sheet, paid = run.case.tables["fuel_limits"], run.sheets["rights"], np.zeros(run.fuel.shape)
    if not len(table):
        return paid
    keys = list(zip(table["fuel_zone"], map(str, table["period"]), strict=True))
    zones, spare = run.case.tables["generators"]["fuel_zone"].to_numpy(), {}
    for key, limit, (covered, burnt) in zip(keys, table["limit"], _rights(run, zones, iter(keys)), strict=True):
        spare[key] = covered, limit - burnt
        for (market,) in run.faults.first_of(burnt > limit + run.slack["gas"]):
            most = np.unravel_index(run.fuel[covered][market].argmax(), run.fuel[covered].shape[1:])
            fault = f"zone {key[0]} burns {burnt[market]:.10g} in period {key[1]}, above its limit of {limit:.10g}."
            run.faults.found.append(f"{run.sold[covered].where((market, *most))}: {fault}")
    every = np.arange(len(sheet))
    price, markets, unused = sheet.figures("price", every), sheet.numbered("scenario", run.markets, every), []
    for row, key in enumerate(zip(sheet["fuel_zone"], map(str, sheet["period"]), strict=True)):
        if key not in spare:
            run.faults.add(f"{sheet.where(row)}: the case has no such fuel limit.")
            return paid
        covered, left = spare[key]
        paid[markets[row]][covered] += price.values[row]
        unused.append(left[markets[row]])
    # Under stoch the day-ahead price includes the expected one, and a scenario counts by its probability.
    counts = np.append(0, run.weights)[markets] if run.stochastic else 1
    if run.equilibrium:
        _scarce_only(run, price, np.array(unused) * counts)
    return paid


def signal(run: Reported) -> Array:
    """The same for the operator's caps or price adjustment, which act day-ahead only."""
    sheet, faults, (_, kind, by) = run.sheets["signals"], run.faults, run.rules
    paid, every = np.zeros(run.fuel.shape), np.arange(len(sheet))
    if kind is None:
        return paid
    plants = run.case.rows("generators")
    groups = np.array([(getattr(p, by) if by else "system") if p.heat_rate else "" for p in plants], object)
    names = [group for group in dict.fromkeys(groups) if group]
    sheet.laid_out(sheet["period"].astype(str) != "all", group=names, period=run.periods)
    fuel, price, payment = (sheet.figures(name, every) for name in ("fuel", "price", "payment"))
    posted, burnt = sheet.figures("signal", every, optional=kind == "cap"), np.zeros(len(sheet))
    for row, (covered, used) in enumerate(_rights(run, groups, zip(sheet["group"], sheet["period"], strict=True))):
        paid[0][covered] += price.values[row]
        burnt[row] = used[0]
    faults.equal(fuel, burnt, run.slack["gas"], "by the plants' schedule")
    faults.equal(payment, price.values * burnt, run.tolerance, "as price times fuel")
    if kind == "cap":
        faults.within(posted, burnt, np.inf, run.slack["gas"], "to allow what the plants burn")
        _scarce_only(run, price, np.nan_to_num(posted.values - burnt, nan=run.slack["gas"] * 1e6))
        return paid
    rounding = run.tolerance / max(abs(burnt).max(initial=0), run.slack["gas"] * 1e6)
    faults.equal(price, posted.values, rounding, "as the signal posted")
    if budget := run.summary["options"].get("budget"):  # a signal of the user's own is bound by neither
        limit = run.case.price_adjustment_limit
        limit = abs(run.case.tables["gas_suppliers"]["cost"].to_numpy()).max(initial=0) if limit is None else limit
        faults.within(posted, -limit, limit, rounding, "by price_adjustment_limit")
        picked = run.summary["options"]["ties"] == "operator"
        if budget == "neutral" and picked and abs(total := payment.values.sum()) > run.tolerance:
            faults.add(f"signals.csv, column payment: sums to {total:.10g}, but the budget is neutral.")
    return paid
