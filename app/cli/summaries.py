"""What the terminal shows of a run, a verification and a comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from seqeq.cli import more_markets
from seqeq.cli.contents import contents
from seqeq.cli.text import ROWS, in_decimals, tabulated, wrapped
from seqeq.experiments.comparison import Comparison
from seqeq.market.options import BASELINE, IDEAL, VIRTUAL
from seqeq.market.results import remarks
from seqeq.market.results.result import Result
from seqeq.market.results.settlement import BALANCING_PARTS
from seqeq.market.results.status import UNCERTIFIED
from seqeq.market.verify import Verification
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import ANY_AMOUNT, TONNE, counted_as
from seqeq.scenarios.scale import Scale

_RELAXED = "Relaxed total"
_AGREEMENT = ("DIFFER", "agree"), ("NOT CERTIFIED", "both certified")


def of_run(result: Result) -> str:
    if not result.cleared:
        return _without_figures(result)
    units = result.case.units
    costs = [(_cost_label(part), cost) for part, cost in result.expected_cost.parts.items()]
    if result.made_physical:
        costs.append((_RELAXED, result.relaxed_total))
    sections = [_heading(result), tabulated(["Expected cost", units.money], costs), _agents(result), _owners(result)]
    scale = Scale.of(result.case)
    sections += [
        _prices(result, scale),
        _signals(result, scale),
        *more_markets.sections(result),
        _remarks(result),
        _certificate(result),
    ]
    return "\n\n".join(filter(None, sections))


def _cost_label(part: str) -> str:
    return f"  {part.replace('_', ' ')}" if part in BALANCING_PARTS else part.replace("_", "-").capitalize()


def _without_figures(result: Result) -> str:
    return "\n\n".join([_heading(result), wrapped(" ".join([*_own_notes(result), "There are no figures to show."]))])


def of_verification(verification: Verification) -> str:
    if not verification.result.cleared:
        return f"{_without_figures(verification.result)}\n\nNOT verified."
    units = verification.result.case.units
    result, checks = verification.result, verification.checks
    markets, total = checks[:-1], checks[-1:]
    shown = pd.concat([markets.sort_values("holds", kind="stable")[: ROWS + 2].sort_index(), total])
    rows = [
        (
            _market(row),
            row.agents_cost,
            row.central_cost,
            "" if np.isnan(row.agents_regret) else f"{max(row.agents_regret, row.central_regret):.1e}",
            _AGREEMENT[row.stage == "equilibrium"][row.holds],
        )
        for row in shown.itertuples()
    ]
    table = tabulated(
        ["Market", f"agents {units.money}", f"central {units.money}", f"cross regret {units.money}", ""],
        rows,
        most=len(rows),
    )
    if hidden := len(checks) - len(shown):
        table += f"\n  and {hidden} more {'markets' if 'window' in checks else 'scenarios'}; --json lists all"
    legend = "Cross regret: the most that any agent could gain with one engine's schedule at the other's prices."
    local = result.lower_bound is not None and not result.market_design.searches
    scope = ", given the agents' pipe directions" if local else ""
    if result.made_physical:
        scope = f" on the relaxed model{scope}"
        legend += "\n" + wrapped(
            "These are the markets on the relaxed model, which is convex. The agents then made them physical, at an "
            f"expected cost of {units.cash(result.expected_cost.total)}; the audit and the certificate are of that."
        )
    if len(result.commitment):
        legend += "\nBoth engines commit the plants; then the markets are compared on the agents' commitment."
    if bidding := result.details.get("virtual_bidding"):
        how = "the joint optimality conditions" if bidding["joint_conditions"] else "the agents' search, on LPs"
        legend += "\n" + wrapped(
            f"Both engines find an equilibrium, the central one by {how}, and that row has each one's own regret. "
            "Then the markets are compared at the agents' virtual positions."
        )
        if bidding["several"]:
            scope += ", at the agents' positions"
    verdict = f"Verified: the agents and the central model agree{scope}." if verification.holds else "NOT verified."
    return "\n\n".join(
        [_heading(result), f"{table}\n{legend}", *map(wrapped, _own_notes(result)), _certificate(result), verdict]
    )


def _market(check: Any) -> str:
    name = (
        f"scenario {check.scenario}"
        if check.stage == "balancing"
        else f"{check.stage.replace('_', '-')} {check.scenario}"
    )
    return f"window {check.window}, {name}".strip() if hasattr(check, "window") else name.strip()


def of_comparison(comparison: Comparison) -> str:
    units = comparison.case.units
    table = comparison.table
    rows: list[Sequence[object]] = [(_cost_label(part), *table[part]) for part in table.loc[:, "total":"shedding"]]
    if "relaxed_total" in table:
        rows.append((_RELAXED, *table["relaxed_total"]))
    rows += [
        ("Lower bound", *table["lower_bound"]),
        ("Gap closed", *("" if np.isnan(share) else f"{share:z.1%}" for share in table["gap_closed"])),
        *more_markets.compared(list(comparison.results.values())),
        ("Costs recovered", *table["cost_recovery"]),
        ("Certificate", *("holds" if holds else "FAILS" for holds in table["certificate"])),
        ("Status", *map(_status, comparison.results.values())),
        ("Engine", *table["engine"]),
    ]
    designs_by_note: dict[str, list[str]] = {}
    for design, result in comparison.results.items():
        for note in _own_notes(result):
            designs_by_note.setdefault(note, []).append(design)
    for design, reason in comparison.left_out.items():
        designs_by_note.setdefault(f"left out: {reason}", []).append(design)
    notes = [f"Gap closed: the share of what {IDEAL} saves on {BASELINE} that a design saves too."]
    if "relaxed_total" in table:
        notes.append("The costs are physical. The lower bounds are those of the relaxed totals.")
    if VIRTUAL in comparison.results:
        notes.append(f"{VIRTUAL}: {BASELINE} with the virtual bidders, who stay out of the others.")
    notes += [f"{', '.join(designs)}: {note}" for note, designs in designs_by_note.items()]
    costs = tabulated([f"Expected cost, {units.money}", *table["design"]], rows)
    return "\n\n".join([_about(comparison.case), costs, "\n".join(map(wrapped, notes))])


def _status(result: Result) -> str:
    return (
        "locally optimal"
        if result.status == "optimal" and remarks.is_local(result)
        else result.status.replace("_", " ")
    )


def _about(case: Case, *how: str) -> str:
    return "\n".join(map(wrapped, [f"{case.name}: {contents(case)}", *how, *(f"Note: {n}" for n in case.notes)]))


def _heading(result: Result) -> str:
    units = result.case.units
    gap, options = result.details["gap"], result.details["options"]
    state = {"optimal": "optimal", "time_limit": "stopped early", "not_converged": "NOT CONVERGED"}[result.status]
    before = "" if result.status == "optimal" else f"{state}, "
    commitment_gap = result.details.get("commitment", {}).get("gap", 0)
    if gap is not None and gap > 1e-6 and result.status != "not_converged":
        bound = "its bound in every window" if "windows" in result.details else "its bound on the cost as offered"
        if result.lower_bound is not None:
            bound = f"the bound of {units.cash(result.lower_bound)}"
        state = f"{before}within {gap * 100:.2g}% of {bound}"
    elif commitment_gap > 1e-6 and result.status != "not_converged":
        state = f"{before}the commitment within {commitment_gap * 100:.2g}% of its bound"
    if result.status != "not_converged" and result.made_physical:
        state = remarks.physical_state(result, state)
    engine = "the central model"
    if result.engine == "agents":
        engine = f"agents with {options['operators']} operators, {len(result.rounds):,} rounds"
    how = [f"Design {result.design}"]
    if options["day_ahead"] != "uniform":
        how.append(f"{options['day_ahead']} day-ahead prices")
    if result.details["weymouth_error"]:
        how.append(f"{options['gas_physics']} gas flow")
    for option, carrier in (("price_cap", units.power), ("gas_price_cap", units.gas)):
        if option in options:
            how.append(f"{carrier.name} capped at {options[option]:,.6g} {carrier.price}")
    return _about(result.case, f"{', '.join(how)}, by {engine}: {state}")


def _agents(result: Result) -> str:
    """Producers by name, the largest if they are many; then consumers and operators together."""
    units = result.case.units
    schedule, earned = result.schedule, result.expected_profits()
    sums = schedule.groupby(["name", "scenario"])["quantity"].sum().unstack() * units.hours
    final = sums[list(result.case.probabilities)] @ pd.Series(result.case.probabilities)
    sold = pd.DataFrame({"day_ahead": sums[""], "balancing": final})
    kinds = result.profits.drop_duplicates("name").set_index("name")["kind"]
    traders = kinds.index[~kinds.isin(["consumer", "operator"])]
    largest = sold["balancing"][traders].abs().nlargest(ROWS).index
    rows: list[Sequence[object]] = [
        (name, kinds[name], *sold.loc[name].reindex(["day_ahead", "balancing"]), earned.at[name, "total"])
        for name in traders[traders.isin(largest)]
    ]
    if len(rest := traders.difference(largest)):
        rows.append((f"{len(rest):,} others", "", np.nan, np.nan, earned.loc[rest, "total"].sum()))
    for name in kinds.index[kinds == "operator"]:
        rows.append((name, "operator", np.nan, np.nan, earned.at[name, "total"]))
    rows.append(("all consumers", "", np.nan, np.nan, earned.loc[kinds == "consumer", "total"].sum()))
    table = tabulated(["Agent", "", "day-ahead", "final", f"profit {units.money}"], rows, most=len(rows), left=2)
    return f"{table}\n  Quantities are in {units.spelt(ANY_AMOUNT)}. Final quantities and profits are expected values."


def _owners(result: Result) -> str:
    units = result.case.units
    owned = result.profits[result.profits["owner"] != result.profits["name"]]["owner"].unique()
    totals = result.expected_profits("owner")["total"][owned]
    return tabulated(["Owner", f"profit {units.money}"], list(totals.items())) if len(owned) else ""


def _prices(result: Result, scale: Scale) -> str:
    units = result.case.units
    prices, rows = result.prices, []
    weight = prices["scenario"].map(result.chances)
    for (stage, carrier), own in prices.groupby(["stage", "carrier"], sort=False)["price"]:
        label = f"{stage.replace('_', '-')} {carrier.replace('_', ' ')}, {units.carriers[counted_as(carrier)].price}"
        figures = np.average(own, weights=weight[own.index]), own.min(), own.max()
        rows.append((label, *(in_decimals(figure, scale.price(carrier)) for figure in figures)))
    return tabulated(["Price", "mean", "lowest", "highest"], rows)


def _signals(result: Result, scale: Scale) -> str:
    units = result.case.units
    signals, signal = result.signals, result.market_design.signal
    if signals.empty or not signal:
        return ""
    posted = signals[signals["signal"].ne(0) if signal.priced else signals["signal"].notna()]
    if posted.empty:
        return "The operator posts no signal: the market is left as it is."
    if signal.kind == "offer":
        offers = [
            (f"period {r.period}", r.group, result.case.forecast_of(r.group)[r.period - 1], r.signal)
            for r in posted.itertuples()
        ]
        return tabulated(["Wind", "", f"forecast {signal.unit}", f"offer {signal.unit}"], offers, left=2)
    counted = signal.factor(scale), scale.price("gas"), scale.amount("gas"), scale.money
    rows = [
        (f"period {r.period}", r.group, *map(in_decimals, (r.signal, r.price, r.fuel, r.payment), counted))
        for r in posted.itertuples()
    ]
    value = f"{'χ' if signal.priced else 'cap'} {units.spelt(signal.unit)}"
    header = ["Signal", "", value, f"price {units.gas.price}", f"fuel {units.gas.amount}", f"payment {units.money}"]
    paid = units.cash(signals["payment"].sum())
    return f"{tabulated(header, rows, left=2)}\n  The plants pay the operator {paid} in all."


def _remarks(result: Result) -> str:
    said = remarks.open_choices(result)
    if emitted := result.details.get("emissions"):
        said.append(
            f"Emissions: {emitted['expected']:,.1f} {TONNE} expected, {emitted['day_ahead']:,.1f} as scheduled."
        )
    said += [remarks.cost_recovery(result), *remarks.weymouth_error(result), *_own_notes(result)]
    return "\n".join(map(wrapped, said))


def _own_notes(result: Result) -> list[str]:
    """The case's are in the heading."""
    return [note for note in result.notes if note not in result.case.notes]


def _certificate(result: Result) -> str:
    units = result.case.units
    certificate = result.certificate
    if UNCERTIFIED in result.notes:
        return "Certificate NOT FINISHED within the time limit. Nothing that was examined speaks against it."
    verdict = "holds: at these prices nobody can do better, and every market balances"
    if commitment := result.details.get("commitment"):
        verdict = f"holds: the schedule is feasible, and the prices are {more_markets.PRICES[commitment['prices']]}"
    audit, failure = result.details["audit"], "FAILS" if commitment else "FAILS: this is not an equilibrium"
    audited = "holds: the tables fit the case" if audit["holds"] else f"FAILS at {audit['faults'][0].rstrip('.')}"
    unchecked = "".join(f" Not checked: {what}." for what in audit["not_checked"])
    return wrapped(f"Audit {audited}.{unchecked}") + (
        f"\nCertificate {verdict if certificate.holds else failure}.\n"
        f"  Largest regret {units.cash(certificate.max_regret, ',.2f' if commitment else '.1e')}, "
        f"duality gap {units.cash(certificate.max_duality_gap, '.1e')}, "
        f"imbalance {certificate.max_imbalance:.1e}, in a market of {units.cash(certificate.market_size, ',.0f')}."
    )
