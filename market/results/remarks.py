"""What a result's tables call for saying, in the same words in a terminal and on a page."""

from typing import Any

from seqeq.market.results.result import Result
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.text import listed

_NOT_FLEXIBLE = ["consumer", "operator", "wind", "link", "flexible demand", "virtual bidder"]


def open_choices(result: Result) -> list[str]:
    """Remarks on tied offers, on prices that are not unique, and on prices outside every offer."""
    remarks = []
    prices = result.prices
    if len(result.ties):
        who, when = listed(result.ties["name"].unique()), listed(result.ties["period"].unique())
        rule = result.details["options"].get("ties")
        how = {"operator": "the operator picked", "unshared": "not shared"}.get(rule, "shared pro rata")
        remarks.append(f"Tied day-ahead offers ({how}): {who}, in period {when}.")
    ranged = prices[prices["high"] - prices["low"] > 1e-6 * Scale.of(result.case).prices(prices["carrier"])]
    if len(ranged):
        first = ranged.iloc[0]
        remarks.append(
            f"Not unique: {len(ranged):,} of the prices. Any {first.carrier.replace('_', ' ')} price from "
            f"{first.low:.6g} to {first.high:.6g} clears period {first.period} of {_market(first)}, for example."
        )
    if len(result.flows) and len(unusual := result.unusual_prices()):
        first = unusual.loc[unusual["price"].abs().idxmax()]
        remarks.append(
            f"Outside every offer price: {len(unusual):,} of the prices. In {_market(first)}, period {first.period}, "
            f"{first.carrier} costs {first.price:,.2f} at {first.location}. Binding: {first.causes}."
        )
    return remarks


def physical_state(result: Result, state: str) -> str:
    """Reword `state`, such as `optimal`, for a result that had to be made physical."""
    if result.market_design.searches and result.details["gap"] is not None:
        return f"{state} on the relaxed model, then made physical"
    return "locally optimal" if state == "optimal" and is_local(result) else state


def is_local(result: Result) -> bool:
    """Whether some market's exact gas flow is only known to be the cheapest of those near it."""
    return any(market["local"] for market in result.details.get("physical_gaps", ()))


def cost_recovery(result: Result) -> str:
    """A sentence on whether the flexible producers recover their costs, and who loses if not."""
    if (recovery := result.details["cost_recovery"])["in_every_scenario"]:
        return "Every flexible producer recovers its costs in every scenario."
    kinds = result.profits.drop_duplicates("name").set_index("name")["kind"]
    earned = result.expected_profits()[~kinds.isin(_NOT_FLEXIBLE)]
    cash = result.case.units.cash
    losers = earned[earned["worst_loss"] > 0].sort_values("worst_loss", ascending=False).itertuples()
    how = "recover their costs in expectation only" if recovery["in_expectation"] else "do not all recover costs"
    losses = (f"{r.Index} in {r.loss_probability:.0%} of outcomes (up to {cash(r.worst_loss)})" for r in losers)
    return f"Flexible producers {how}. Losses: {listed(losses)}."


def weymouth_error(result: Result) -> list[str]:
    """A sentence on the mean and the largest Weymouth error, if the summary has them."""
    if not (error := result.details["weymouth_error"]):
        return []
    return [
        f"Weymouth error, as a share of a pipe's largest flow: mean {error['mean']:.3%}, largest "
        f"{error['max']:.3%} (pipe {error['pipe']}, {_market(error)}, period {error['period']})."
    ]


def _market(row: Any) -> str:
    """Name the market of a row that has a `stage` and a `scenario`."""
    names = {"day_ahead": "day-ahead", "balancing": f"scenario {row['scenario']}"}
    return names.get(row["stage"], f"the {row['stage']} market of {row['scenario']}")
