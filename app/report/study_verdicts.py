"""`verdict_of` for evaluations, contests, equilibria and back-tests too."""

import pandas as pd

from seqeq.experiments.backtest import Backtest
from seqeq.experiments.bidding import wording
from seqeq.experiments.bidding.contest import Contest
from seqeq.experiments.bidding.nash import Equilibria
from seqeq.experiments.evaluation import Evaluation
from seqeq.report.pages import money
from seqeq.report.style import TITLES
from seqeq.report.verdicts import Verdict, verdict_of

__all__ = ["verdict_of"]


@verdict_of.register
def _of_evaluation(found: Evaluation) -> Verdict:
    rows, interval = found.table, f"{100 * found.confidence:g}% interval"
    cash = rows.select_dtypes("number").map(lambda amount: "none" if pd.isna(amount) else money(found.units, amount))

    def between(low: str, high: str) -> pd.Series:
        return (cash[low] + " to " + cash[high]).where(rows[low].notna(), "none")

    table = pd.DataFrame({"Design": rows["design"].map(TITLES), "Status": rows["status"].str.replace("_", " ")})
    table["Own scenarios"], table["Unseen"] = cash["in_sample"], cash["out_of_sample"]
    table[interval] = between("low", "high")
    if "saving" in rows and len(rows) > 1:
        table["Saving on Seq"], table[f"Its {interval}"] = cash["saving"], between("saving_low", "saving_high")
    headline, count = "No schedule can be delivered in every unseen scenario.", found.costs["scenario"].nunique()
    if rows["out_of_sample"].count():
        best = table.loc[rows["out_of_sample"].idxmin()]
        headline = (
            f"On {count:,} unseen scenarios the lowest expected cost is {best['Unseen']}, under {best['Design']}."
        )
    values = {"the stochastic solution": found.value_of_stochastic_solution}
    values["perfect information"] = found.value_of_perfect_information
    grounds = ["Each design's day-ahead schedule is fixed, and settled on wind that it was not made for."]
    grounds += [
        f"The value of {name}, on the case's own scenarios, is {money(found.units, value)}."
        for name, value in values.items()
        if value is not None
    ]
    good = bool(rows["out_of_sample"].notna().all() and (rows["status"] == "optimal").all())
    return Verdict("The designs on unseen wind", good, headline, grounds, table, 2, caveats=found.notes)


@verdict_of.register
def _of_contest(contest: Contest) -> Verdict:
    summary, units = contest.summary, contest.units
    mean, fair, responses = summary["mean"], summary["competitive"], summary.get("best_responses")
    extra = money(units, mean["consumers_pay"] - fair["consumers_pay"])
    ruled = summary["pricing"] != "uniform" or summary["price_cap"] or summary["gas_price_cap"]
    caveats = wording.caveats(summary)
    if ruled:
        caveats.append(
            "The yardstick has truthful offers, one price and no cap, so the loss includes that of the rules."
        )
    if responses:
        caveats.append(wording.AS_SEEN)
    return Verdict(
        title=f"Bidding in {_title(summary)}",
        good=summary["status"] == "optimal",
        headline=f"{wording.state(summary).capitalize()}. Welfare lost: {money(units, contest.welfare_lost)} a day.",
        grounds=[f"Consumers pay {extra} a day more than in the competitive equilibrium."],
        caveats=caveats,
        table=wording.figure_table(summary, units),
        labels=1,
        more=[
            wording.owner_table(contest.owners, units),
            *([wording.response_table(responses, units)] if responses else []),
            *wording.measure_tables(summary, units),
        ],
    )


@verdict_of.register
def _of_equilibria(search: Equilibria) -> Verdict:
    summary, units, found = search.summary, search.units, search.summary["equilibria"]
    cycles = [wording.cycle_table(number, moves, units) for number, moves in search.cycles.groupby("cycle")]
    tables = [*wording.equilibrium_tables(summary, search.owners, units), wording.start_table(summary), *cycles]
    title, headline = f"Equilibria in {_title(summary)}", f"{wording.count_of(found).capitalize()}."
    grounds = [wording.scope_of(summary, units)]
    return Verdict(title, bool(found), headline, grounds, tables[0], 1, caveats=summary["notes"], more=tables[1:])


@verdict_of.register
def _of_backtest(test: Backtest) -> Verdict:
    summary, unit = test.summary, test.case.units.power.price
    names = {"mae": "Mean absolute error", "rmse": "Root mean square", "bias": "Bias", "correlation": "Correlation"}
    table = pd.DataFrame(
        {title: ["none" if summary[k] is None else f"{summary[k]:z,.2f}"] for k, title in names.items()}
    )
    grounds = [f"A constant price would be off by {summary['mae_of_constant']:,.2f}."]
    grounds.append(f"{len(test.table):,} periods were compared, aligned by {test.aligned_by}.")
    headline = f"The simulated price is off by {test.mae:,.2f} {unit} on average."
    good = test.mae <= summary["mae_of_constant"]
    return Verdict(f"{test.case.name} against observed prices", good, headline, grounds, table, caveats=test.notes)


def _title(summary: dict[str, str]) -> str:
    return f"{summary['case']} under {TITLES[summary['design']]}, {summary['pricing']} pricing"
