"""Do the tables bear out the totals, and what else the summary says?"""

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.money import ARITHMETIC
from seqeq.scenarios.schema import TABLES


def costs(run: Reported) -> None:
    """Each scenario's, and their expected values in the summary."""
    sheet, faults, tree = run.sheets["costs"], run.faults, run.tree
    sold, final = run.sold.values, tree.final
    # Each market before balancing replaces the costs of the one before it.
    levels = run.hours * (run.cost * (sold - run.unserved)) + run.running
    ahead = tree.change(levels.sum(axis=(1, 2)) + run.own_costs.sum(axis=(1, 2)))[tree.ahead]
    day_ahead = ahead[0] + run.side_costs.sum()
    change = np.concatenate([tree.change(sold), tree.change(run.own_sold.values)], axis=2)[final]
    moved, rerun = run.change(sold[final], run.scheduled), tree.change(run.running)[final]
    regulating = run.hours * moved * np.where(moved > 0, run.up_cost, run.down_cost) + rerun
    cost = np.concatenate([regulating, run.own_costs[final]], axis=2)
    shed = np.append(run.kind == "consumer", np.zeros(len(run.own), bool))
    parts = {"up_regulation": ~shed & (change >= 0), "down_regulation": ~shed & (change < 0), "shedding": shed}
    right = {part: (cost * chosen).sum(axis=(1, 2)) for part, chosen in parts.items()}
    later = {stage["name"]: ahead[tree.paths[:, i]] for i, stage in enumerate(run.rules.stages, 1)}
    later["balancing"] = cost.sum(axis=(1, 2))
    right |= later | {"total": day_ahead + sum(later.values())}
    # A store or an agent of the user's may have a cost without a change, which rounding puts on either side.
    unmoved = abs(change) <= max(run.slack.values())
    unsure = (abs(np.concatenate([rerun, run.own_costs[final]], axis=2)) * unmoved).sum(axis=(1, 2))
    tolerance = {part: ARITHMETIC * run.turnover[final] + (unsure if part in parts else 0) for part in right}
    tolerance["shedding"] = tolerance["total"]
    rows = sheet.laid_out(scenario=run.scenarios)
    faults.equal(sheet.figures("probability", rows), run.weights, 1e-12, "by the case")
    for part, values in right.items():
        faults.equal(sheet.figures(part, rows), values, tolerance[part], "by the offers and quantities")
    expected = {part: run.weights @ values for part, values in right.items()} | {"day_ahead": day_ahead}
    for part, value in expected.items():
        told, allowed = (run.summary["expected_cost"][part], run.weights @ tolerance.get(part, tolerance["total"]))
        if not (isinstance(told, int | float) and abs(told - value) <= allowed):
            faults.add(f"summary.json, expected_cost.{part}: is {told}, but must be {value:.10g} by the tables.")
    _bound(run, float(expected["total"]))


def _bound(run: Reported, total: float) -> None:
    summary = run.summary
    if (bound := summary["lower_bound"]) is None:
        return
    tolerance = run.tolerance * len(run.starts)
    if run.stochastic and bound > total + tolerance:
        run.faults.add(f"summary.json, lower_bound: is {bound}, above the cost of this schedule.")
        return
    searched = total = summary.get("relaxed_total", total)  # which is what the search was about
    if summary["options"].get("ties") == "pro-rata" and "cost_by_ties" in summary:  # the gap is the operator's pick's
        searched = summary["cost_by_ties"]["operator"] or total
    if bound > total + tolerance:
        run.faults.add(f"summary.json, lower_bound: is {bound}, above the cost of this schedule.")
    elif searched - bound > summary["gap"] * max(abs(searched), run.turnover[0] / 100) + tolerance:
        above = f"the cost is {searched - bound:.10g} above its bound"
        run.faults.add(f"summary.json, gap: is {summary['gap']}, but {above}.")


def recovery(run: Reported) -> None:
    """If no plant, supplier or store is said to lose money in any scenario, none may."""
    if run.summary["cost_recovery"]["in_every_scenario"]:
        sheet, flexible = run.sheets["profits"], set(run.names[np.isin(run.kind, ("producer", "store"))])
        rows = np.flatnonzero([name in flexible for name in sheet["name"]])
        allowed = (
            10 * run.tolerance * len(run.starts)
        )  # the summary overlooks a loss within the certificate's tolerance
        run.faults.within(sheet.figures("total", rows), 0, np.inf, allowed, "by the summary's cost_recovery")


def emissions(run: Reported) -> None:
    if run.emits.any():
        emitted, told = run.hours * (run.sold.values @ run.emits).sum(axis=1), run.summary["emissions"]
        for part, value in {"day_ahead": emitted[0], "expected": run.weights @ emitted[run.tree.final]}.items():
            if not abs(told[part] - value) <= ARITHMETIC * abs(value) + run.slack["power"]:
                run.faults.add(
                    f"summary.json, emissions.{part}: is {told[part]}, but must be {value:.10g} by the tables."
                )


def owners(run: Reported) -> None:
    sheet, owner = run.sheets["profits"], dict[str, str]()
    for table in (run.case.tables[name] for name in TABLES if TABLES[name].trades):
        firms = zip(table["name"], table["owner"], strict=True)
        owner |= {name: firm if isinstance(firm, str) else name for name, firm in firms}
    wrong = [owner.get(name, told) != told for name, told in zip(sheet["name"], sheet["owner"], strict=True)]
    for (row,) in run.faults.first_of(np.array(wrong)):
        run.faults.found.append(f"{sheet.where(row, 'owner')}: must be {owner[sheet['name'][row]]} by the case.")
