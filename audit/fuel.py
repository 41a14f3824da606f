"""Do the plants keep to the fuel limits and the signal, and what do they pay for the right to burn gas?"""

from collections.abc import Iterator

import numpy as np

from seqeq.audit.claim import Claim
from seqeq.audit.sheets import Array, Figures


def _rights(claim: Claim, groups: Array, listed: Iterator[tuple[str, object]]) -> Iterator[tuple[Array, Array]]:
    """For each group and period: which periods and traders it covers, and the fuel that they burn in each market."""
    groups = np.append(groups, [""] * (len(claim.names) - len(groups)))
    for group, period in listed:
        hours = slice(None) if period == "all" else slice(int(str(period)) - 1, int(str(period)))
        covered = (..., hours, groups == group)
        yield covered, claim.fuel[covered].sum(axis=(1, 2))


def _scarce_only(claim: Claim, price: Figures, spare: Array) -> None:
    """Its holder has no costs: it sells all that it has at any price above zero."""
    rounding = claim.tolerance / np.maximum(spare, claim.slack["gas"])
    claim.faults.within(price, 0, np.where(spare > claim.slack["gas"], 0, np.inf), rounding, "by what is left unused")


def limits(claim: Claim) -> Array:
    """Σ heat_rate · output ≤ limit, in every market. Returns what each plant pays for this, by unit of gas."""
    table, sheet, paid = claim.case.tables["fuel_limits"], claim.sheets["rights"], np.zeros(claim.fuel.shape)
    if not len(table):
        return paid
    keys = list(zip(table["fuel_zone"], map(str, table["period"]), strict=True))
    zones, spare = claim.case.tables["generators"]["fuel_zone"].to_numpy(), {}
    for key, limit, (covered, burnt) in zip(keys, table["limit"], _rights(claim, zones, iter(keys)), strict=True):
        spare[key] = covered, limit - burnt
        for (market,) in claim.faults.first_of(burnt > limit + claim.slack["gas"]):
            most = np.unravel_index(claim.fuel[covered][market].argmax(), claim.fuel[covered].shape[1:])
            fault = f"zone {key[0]} burns {burnt[market]:.10g} in period {key[1]}, above its limit of {limit:.10g}."
            claim.faults.found.append(f"{claim.sold[covered].where((market, *most))}: {fault}")
    every = np.arange(len(sheet))
    price, markets, unused = sheet.figures("price", every), sheet.numbered("scenario", claim.markets, every), []
    for row, key in enumerate(zip(sheet["fuel_zone"], map(str, sheet["period"]), strict=True)):
        if key not in spare:
            claim.faults.add(f"{sheet.where(row)}: the case has no such fuel limit.")
            return paid
        covered, left = spare[key]
        paid[markets[row]][covered] += price.values[row]
        unused.append(left[markets[row]])
    # Under stoch the day-ahead price includes the expected one, and a scenario counts by its probability.
    counts = np.append(0, claim.weights)[markets] if claim.stochastic else 1
    if claim.equilibrium:
        _scarce_only(claim, price, np.array(unused) * counts)
    return paid


def signal(claim: Claim) -> Array:
    """The same for the operator's caps or price adjustment, which act day-ahead only."""
    sheet, plants, faults = claim.sheets["signals"], claim.case.tables["generators"], claim.faults
    design, paid, every = claim.summary["design"], np.zeros(claim.fuel.shape), np.arange(len(sheet))
    if design in ("seq", "stoch"):
        return paid
    by_design = {"pb": ["system"] * len(plants), "vb": plants["area"].fillna("all"), "vb-gen": plants["name"]}
    groups = np.where(plants["heat_rate"].notna(), np.array(by_design[design], object), "")
    names = [group for group in dict.fromkeys(groups) if group]
    sheet.laid_out(sheet["period"].astype(str) != "all", group=names, period=claim.periods)
    fuel, price, payment = (sheet.figures(name, every) for name in ("fuel", "price", "payment"))
    posted, burnt = sheet.figures("signal", every, optional=design != "pb"), np.zeros(len(sheet))
    for row, (covered, used) in enumerate(_rights(claim, groups, zip(sheet["group"], sheet["period"], strict=True))):
        paid[0][covered] += price.values[row]
        burnt[row] = used[0]
    faults.equal(fuel, burnt, claim.slack["gas"], "by the plants' schedule")
    faults.equal(payment, price.values * burnt, claim.tolerance, "as price times fuel")
    if design != "pb":
        faults.within(posted, burnt, np.inf, claim.slack["gas"], "to allow what the plants burn")
        _scarce_only(claim, price, np.nan_to_num(posted.values - burnt, nan=claim.slack["gas"] * 1e6))
        return paid
    rounding = claim.tolerance / max(abs(burnt).max(initial=0), claim.slack["gas"] * 1e6)
    faults.equal(price, posted.values, rounding, "as the signal posted")
    if budget := claim.summary["options"].get("budget"):  # a signal of the user's own is bound by neither
        limit = claim.case.price_adjustment_limit
        limit = abs(claim.case.tables["gas_suppliers"]["cost"].to_numpy()).max(initial=0) if limit is None else limit
        faults.within(posted, -limit, limit, rounding, "by price_adjustment_limit")
        picked = claim.summary["options"]["ties"] == "operator"
        if budget == "neutral" and picked and abs(total := payment.values.sum()) > claim.tolerance:
            faults.add(f"signals.csv, column payment: sums to {total:.10g}, but the budget is neutral.")
    return paid
