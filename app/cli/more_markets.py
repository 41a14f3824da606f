"""What the terminal shows of reserves, zones, commitment and virtual bidders."""

from collections.abc import Sequence

import numpy as np

from seqeq.cli.text import tabulated, wrapped
from seqeq.market.results.result import Result

PRICES = {"hull": "those with the least uplift", "fixed": "the duals with the commitment fixed"}
_ZONAL = {"congestion_rent": "Congestion rent", "redispatch": "Redispatch", "forecast_error": "Forecast error"}


def sections(result: Result) -> list[str]:
    return [_reserves(result), _zones(result), _commitment(result), _virtual_bidders(result)]


def compared(results: Sequence[Result]) -> list[Sequence[object]]:
    """Further rows of a comparison."""
    parts = [("zonal", *item) for item in _ZONAL.items()] + [("commitment", "uplift", "Uplift")]
    rows = {label: [_amount(r.details.get(part, {}).get(key)) for r in results] for part, key, label in parts}
    return [(label, *amounts) for label, amounts in rows.items() if not np.isnan(amounts).all()]


def _amount(figure: float | None) -> float:
    return np.nan if figure is None else float(figure)


def _reserves(result: Result) -> str:
    held = result.reserves.groupby("name", sort=False)[["up", "down"]].mean()
    held = held[held.any(axis=1)].sort_values(["up", "down"], ascending=False, kind="stable")
    if held.empty:
        return ""
    rate = result.case.units.power.rate
    table = tabulated(["Reserve held", f"up {rate}", f"down {rate}"], list(held.astype(float).itertuples()))
    return f"{table}\n  Means over the periods. Consumers pay for it, each by its share of demand."


def _zones(result: Result) -> str:
    if not (zonal := result.details.get("zonal")):
        return ""
    units, prices = result.case.units, result.prices.query("stage == 'day_ahead' and carrier == 'power'")
    means = prices.groupby(prices["location"].map(result.case.zones) if _by_bus(result) else "location")["price"].mean()
    rows = [(label, _amount(zonal[key])) for key, label in _ZONAL.items()]
    tables = tabulated(["Zone", f"mean price {units.power.price}"], list(means.items()))
    return f"{tables}\n\n{tabulated(['Zonal market', units.money], rows)}\n  {wrapped(zonal['method'])}"


def _by_bus(result: Result) -> bool:
    """A day-ahead price that includes the expected balancing price differs within a zone."""
    return result.market_design.stochastic and result.case.units.power.links(result.case) > 0


def _commitment(result: Result) -> str:
    if not (commitment := result.details.get("commitment")):
        return ""
    units, plants = result.case.units, result.commitment.groupby("name")[["on", "start"]].sum()
    owed = result.uplifts.groupby("name", sort=False)[["uplift", "make_whole"]].sum()
    owed = owed[owed.any(axis=1) | owed.index.isin(plants.index[plants["on"] > 0])]
    rows = [
        (name, *(plants.loc[name].tolist() if name in plants.index else ("", "")), *money)
        for name, *money in owed.sort_values("uplift", ascending=False, kind="stable").itertuples()
    ]
    header = ["Commitment", f"{units.period}s on", "starts", f"uplift {units.money}", f"make-whole {units.money}"]
    said = f"The prices are {PRICES[commitment['prices']]} (--commitment-prices {commitment['prices']}). "
    if commitment["prices"] == "hull" and result.status == "time_limit" and not result.certificate.holds:
        said = "The prices are not proven to leave the least uplift. "
    if commitment["equilibrium"]:
        said += "They support the schedule, so it is an equilibrium."
    else:
        losses = "expected losses" if result.market_design.stochastic else "day-ahead losses"
        said += (
            f"They are no equilibrium: by other plans the participants could gain {units.cash(commitment['uplift'])} "
            f"in all, the uplift. It takes {units.cash(commitment['make_whole'])} to make good producers' {losses}. "
            "Neither is in the profits."
        )
    return f"{tabulated(header, rows)}\n{wrapped(said)}"


def _virtual_bidders(result: Result) -> str:
    if not (bidding := result.details.get("virtual_bidding")):
        return ""
    units, own = result.case.units, result.schedule.query("kind == 'virtual bidder' and stage == 'day_ahead'")
    amounts = units.hours * own["quantity"]
    sides = [side.clip(lower=0).groupby(own["name"], sort=False).sum() for side in (amounts, -amounts)]
    regret = result.audits.query("stage == 'both'").groupby("name")["regret"].sum()
    rows = [(name, sold, sides[1][name], regret[name]) for name, sold in sides[0].items()]
    table = tabulated(["Virtual bidder", "sells", "buys", f"regret {units.money}"], rows)
    said = "Day-ahead, and undone in balancing. The regret is over both markets."
    if bidding["settled"]:
        said += " Where a price is not unique, it is one at which they keep to this."
    return f"{table}\n{wrapped(said)}"
