"""Do the tables bear out the totals, and what else the summary says?"""

import numpy as np

from seqeq.audit.claim import Claim
from seqeq.audit.money import ARITHMETIC, regulation


def costs(claim: Claim) -> None:
    """Each scenario's, and their expected values in the summary."""
    sheet, faults, sold, own = claim.sheets["costs"], claim.faults, claim.sold.values, claim.own_sold.values
    day_ahead = (claim.cost * sold[0]).sum() + claim.own_costs[0].sum()
    change = np.concatenate([sold[1:] - sold[0], own[1:] - own[0]], axis=2)
    cost = np.concatenate([regulation(claim, sold[1:] - sold[0]), claim.own_costs[1:]], axis=2)
    shed = np.append(claim.kind == "consumer", np.zeros(len(claim.own), bool))
    parts = {"up_regulation": ~shed & (change >= 0), "down_regulation": ~shed & (change < 0), "shedding": shed}
    right = {part: (cost * chosen).sum(axis=(1, 2)) for part, chosen in parts.items()}
    right |= {"balancing": cost.sum(axis=(1, 2)), "total": day_ahead + cost.sum(axis=(1, 2))}
    # An agent of the user's may have a cost without a change, which rounding puts on either side.
    unsure = (abs(claim.own_costs[1:]) * (abs(own[1:] - own[0]) <= max(claim.slack.values()))).sum(axis=(1, 2))
    tolerance = {part: ARITHMETIC * claim.turnover[1:] + unsure * ("regulation" in part) for part in right}
    rows = sheet.laid_out(scenario=claim.scenarios)
    faults.equal(sheet.figures("probability", rows), claim.weights, 1e-12, "by the case")
    for part, values in right.items():
        faults.equal(sheet.figures(part, rows), values, tolerance[part], "by the offers and quantities")
    expected = {part: claim.weights @ values for part, values in right.items()} | {"day_ahead": day_ahead}
    for part, value in expected.items():
        told, allowed = claim.summary["expected_cost"][part], claim.weights @ tolerance.get(part, tolerance["total"])
        if not (isinstance(told, int | float) and abs(told - value) <= allowed):
            faults.add(f"summary.json, expected_cost.{part}: is {told}, but must be {value:.10g} by the tables.")
    _bound(claim, float(expected["total"]))


def _bound(claim: Claim, total: float) -> None:
    summary = claim.summary
    if (bound := summary["lower_bound"]) is None:
        return
    searched = total
    if summary["options"].get("ties") == "pro-rata" and "cost_by_ties" in summary:  # the gap is the operator's pick's
        searched = summary["cost_by_ties"]["operator"] or total
    if bound > total + claim.tolerance:
        claim.faults.add(f"summary.json, lower_bound: is {bound}, above the cost of this schedule.")
    elif searched - bound > summary["gap"] * max(abs(searched), claim.turnover[0] / 100) + claim.tolerance:
        claim.faults.add(
            f"summary.json, gap: is {summary['gap']}, but the cost is {searched - bound:.10g} above its bound."
        )


def recovery(claim: Claim) -> None:
    """If no plant, supplier or store is said to lose money in any scenario, none may."""
    if claim.summary["cost_recovery"]["in_every_scenario"]:
        sheet, flexible = claim.sheets["profits"], set(claim.names[np.isin(claim.kind, ("producer", "store"))])
        rows = np.flatnonzero([name in flexible for name in sheet["name"]])
        allowed = 10 * claim.tolerance  # the summary overlooks a loss within the certificate's tolerance
        claim.faults.within(sheet.figures("total", rows), 0, np.inf, allowed, "by the summary's cost_recovery")


def owners(claim: Claim) -> None:
    sheet, owner = claim.sheets["profits"], dict[str, str]()
    for table in (claim.case.tables[name] for name in ("generators", "gas_suppliers", "wind_farms", "storage")):
        owner |= {
            name: firm if isinstance(firm, str) else name
            for name, firm in zip(table["name"], table["owner"], strict=True)
        }
    wrong = [owner.get(name, told) != told for name, told in zip(sheet["name"], sheet["owner"], strict=True)]
    for (row,) in claim.faults.first_of(np.array(wrong)):
        claim.faults.found.append(f"{sheet.where(row, 'owner')}: must be {owner[sheet['name'][row]]} by the case.")
