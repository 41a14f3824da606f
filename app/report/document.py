"""The report of a run, a comparison or a sweep: the verdict first, then tables and charts."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from seqeq.market.result import Result
from seqeq.report.catalogue import charts_of
from seqeq.report.pages import environment, money
from seqeq.report.style import DESIGNS, Chart

_COSTS = {
    "total": "Expected cost",
    "day_ahead": "Day-ahead",
    "balancing": "Balancing",
    "up_regulation": "Up regulation",
    "down_regulation": "Down regulation",
    "shedding": "Shedding",
}


@dataclass
class Page:
    title: str
    good: bool
    verdict: list[str]  # a headline, then its grounds
    table: pd.DataFrame
    labels: int = 0  # the table's leading columns, which are not figures
    charts: dict[str, Chart] = field(default_factory=dict)
    parts: dict[str, "Page"] = field(default_factory=dict)
    about: str = ""


def _status(result: Result) -> str:
    if result.status == "not_converged":
        return "Not converged"
    if result.status == "time_limit":
        return "Stopped at the time limit"
    if result.details["options"]["gas_physics"] == "exact" and result.lower_bound is not None:
        return "Locally optimal"
    return "Optimal" if (result.details["gap"] or 0) <= 1e-6 else f"Within {result.details['gap']:.2g} of the optimum"


def _of_result(result: Result) -> Page:
    check, recovery = result.certificate, result.details["cost_recovery"]
    good = check.holds and result.status == "optimal"
    verdict = [
        f"{_status(result)}, at an expected cost of {money(result.expected_cost.total)}.",
        f"The equilibrium certificate {'holds' if check.holds else 'FAILS'}: at these prices an agent could gain at "
        f"most {money(check.max_regret)} by another plan, and the largest imbalance is {check.max_imbalance:.2g}.",
    ]
    if result.lower_bound is not None:
        verdict.append(f"The proven lower bound is {money(result.lower_bound)}.")
    if recovery["in_every_scenario"]:
        verdict.append("No flexible producer loses money in any scenario.")
    else:
        mean = "None does in expectation." if recovery["in_expectation"] else "Some do in expectation too."
        verdict.append(
            f"Flexible producers lose money in some scenarios, up to {money(recovery['worst_loss'])}. {mean}"
        )
    costs = pd.DataFrame({title: [money(getattr(result.expected_cost, part))] for part, title in _COSTS.items()})
    used = {"engine": result.engine, **result.details["options"], **result.details["versions"]}
    about = f"{result.case.description}\n{', '.join(f'{key} {value}' for key, value in used.items())}"
    return Page(f"{result.case.name} under {DESIGNS[result.design]}", good, verdict + result.notes, costs, about=about)


def _summary(subject: Any) -> Page:
    return _of_result(subject)


def page_of(subject: Any) -> Page:
    page = _summary(subject)
    page.charts = charts_of(subject)
    return page


def notebook_html(subject: Any) -> str:
    """The verdict and the table, without scripts or styles that could disturb the notebook."""
    return environment().get_template("notebook.html").render(page=_summary(subject))
