"""A contest's figures as text, the same in a terminal and on a page."""

import math
from typing import Any

import pandas as pd

from seqeq.scenarios.goods import MONEY, POWER, Carrier, Units
from seqeq.scenarios.text import listed

AS_SEEN = "The profit is what the market pays, given the offers that the owner saw."  # of a best response
_ENDINGS = {
    "equilibrium": "equilibrium {0}",
    "cycle": "cycle {0}",
    "unproved": "no gain found, but not proved",
    "unfinished": "still moving, by gains of {1:,.2f}",
    "time_limit": "out of time",
}
_FIGURES = {
    "cost": (f"Expected true cost, {MONEY}", ",.2f"),
    "welfare_lost": (f"Welfare lost, {MONEY}", ",.2f"),
    "consumers_pay": (f"Consumers pay, {MONEY}", ",.2f"),
}


def _figures_of(carrier: Carrier) -> dict[str, tuple[str, str]]:
    figures = {
        "price": (f"price, {carrier.price}", f",.{round(-math.log10(carrier.tick))}f"),
        "markup": ("mark-up", ".1%"),
        "lerner": ("Lerner index", ".3f"),
        "hhi": ("HHI", ",.0f"),
        "shed": (f"shed, {carrier.amount}", ",.2f"),
    }
    return {f"{carrier.name}_{k}": (f"{carrier.name.capitalize()} {text}", form) for k, (text, form) in figures.items()}


def figure_table(summary: dict[str, Any], units: Units) -> pd.DataFrame:
    columns = {"competitive": "Competitive", "last_day": "Offered"}
    if summary["days"] > 1:
        columns |= {"last_day": "Last day", "mean": "Mean day"}
    table = side_by_side({title: summary[key] for key, title in columns.items()}, units)
    return table.replace("^Expected true cost", "True cost", regex=True) if summary.get("draw") else table


def side_by_side(columns: dict[str, dict[str, float]], units: Units) -> pd.DataFrame:
    figures = {name: (units.spelt(label), form) for name, (label, form) in _FIGURES.items()}
    for name, carrier in units.carriers.items():
        if name == POWER.name or any(own[f"{name}_hhi"] for own in columns.values()):
            figures |= _figures_of(carrier)
    rows = [[label, *(f"{own[name]:z{form}}" for own in columns.values())] for name, (label, form) in figures.items()]
    return pd.DataFrame(rows, columns=["Figure", *columns])


def owner_table(owners: pd.DataFrame, units: Units) -> pd.DataFrame:
    rows = [
        (row.owner, row.strategy, f"{row.markup:z.1%}", f"{row.profit:z,.2f}", f"{row.competitive_profit:z,.2f}")
        for row in owners.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Owner", "Strategy", "Mark-up", f"Profit a day, {units.money}", f"Competitive, {units.money}"]
    )


def response_table(responses: list[dict[str, Any]], units: Units) -> pd.DataFrame:
    """Each owner's latest."""
    rows = [
        (
            owner,
            f"{own['profit']:z,.2f}",
            *(("none", "") if own["bound"] is None else (f"{own['bound']:z,.2f}", f"{own['gap']:z.3%}")),
            "yes" if own["proved"] else "NO",
        )
        for owner, own in {own["owner"]: own for own in responses}.items()
    ]
    return pd.DataFrame(
        rows, columns=["Best response", f"Profit, {units.money}", f"Bound, {units.money}", "Gap", "Proved"]
    )


def gain_table(rows: list[dict[str, Any]], units: Units) -> pd.DataFrame:
    """What each owner could gain by its best response."""
    cells = [
        (own["owner"], *(_money(own[name]) for name in ("profit", "best_profit", "gain", "bound"))) for own in rows
    ]
    headings = "Expected profit", "Best response", "Gain", "At most"
    return pd.DataFrame(cells, columns=["Exploitability", *(f"{heading}, {units.money}" for heading in headings)])


def collusion_table(found: dict[str, Any], units: Units) -> pd.DataFrame:
    labels = {"competitive_profit": "Competitive", "profit": "As offered", "joint_profit": "At the joint best"}
    rows = [(label, _money(found[name])) for name, label in (labels | {"joint_bound": "At most"}).items()]
    index = found["collusion_index"]
    rows.append(("Collusion index", "none" if index is None else f"{index:z.3f}"))
    who = f"{listed(found['owners'])} {'together' if len(found['owners']) > 1 else 'alone'}"
    return pd.DataFrame(rows, columns=[who, f"Expected profit, {units.money}"])


def measure_tables(summary: dict[str, Any], units: Units) -> list[pd.DataFrame]:
    """Of a contest, if it has measured its exploitability."""
    if "exploitability" not in summary:
        return []
    return [gain_table(summary["exploitability"], units), collusion_table(summary["collusion"], units)]


def _money(figure: float | None) -> str:
    return "no bound" if figure is None else f"{figure:z,.2f}"


def title(summary: dict[str, Any]) -> str:
    return f"{summary['case']}, {summary['design']}, {summary['pricing']} pricing"


def state(summary: dict[str, Any]) -> str:
    """Of a contest."""
    unproved = summary["status"] == "time_limit" and not all(o["proved"] for o in summary.get("best_responses", ()))
    return "not proved" if unproved else str(summary["status"]).replace("_", " ")


def caveats(summary: dict[str, Any]) -> list[str]:
    """Of a contest."""
    if summary["days"] == 1:
        return list(summary["notes"])
    how = "were the same on" if summary["offers_settled"] else "differed over"
    lines = [*summary["notes"], f"Offers {how} the last two days."]
    if (certified := summary.get("certified_days", summary["days"])) < summary["days"]:
        lines.append(f"{certified:,} of the {summary['days']:,} days have a certificate. --certify asks for more.")
    return lines


def paid_how(summary: dict[str, Any]) -> str:
    """What a contest's profits are."""
    return "In the scenarios drawn" if summary.get("draw") else "Expected"


def count_of(equilibria: list[Any]) -> str:
    return {0: "no equilibrium found", 1: "1 equilibrium"}.get(len(equilibria), f"{len(equilibria)} equilibria")


def scope_of(summary: dict[str, Any], units: Units) -> str:
    if summary["equilibria"]:
        return "Each equilibrium is proved by a bound on every player's gain. There may be others."
    said = "That does not prove that there is none."
    if not (closest := summary.get("closest")):
        return said
    bound = "" if closest["bound"] is None else f", and none more than {units.cash(closest['bound'])}"
    gain = f"a player can still gain at least {units.cash(closest['gain_left'])}{bound}"
    found = gain if closest["measured"] else "no gain was found, and none is ruled out"
    return (
        f"At the closest offers, from the start {closest['start']}, {found}. There may be an equilibrium all the same."
    )


def start_table(summary: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (own["start"], _ENDINGS[own["ending"]].format(own["number"], own["last_gain"] or 0), str(own["moves"]))
        for own in summary["starts"]
    ]
    return pd.DataFrame(rows, columns=["Start", "Ends in", "Moves"])


def equilibrium_tables(summary: dict[str, Any], owners: pd.DataFrame, units: Units) -> list[pd.DataFrame]:
    if closest := summary.get("closest"):
        columns = {"Competitive": summary["competitive"], "Closest offers": closest}
        return [side_by_side(columns, units), gain_table(closest["owners"], units)]
    if not (found := summary["equilibria"]):
        return []
    columns = {"Competitive": summary["competitive"]} | {f"Equilibrium {n}": own for n, own in enumerate(found, 1)}
    rows = [
        (owner, *(f"{profit:z,.2f}" for profit in (own["competitive_profit"].iloc[0], *own["profit"])))
        for owner, own in owners.groupby("owner", sort=False)
    ]
    rows.append(("Most that one could gain", "", *(f"{own['max_gain']:z,.2f}" for own in found)))
    return [side_by_side(columns, units), pd.DataFrame(rows, columns=[f"Profit, {units.money}", *columns])]


def cycle_table(number: object, moves: pd.DataFrame, units: Units) -> pd.DataFrame:
    shown = [(move.owner, f"{move.gain:,.2f}", f"{move.power_price:,.2f}") for move in moves.itertuples()]
    return pd.DataFrame(
        shown, columns=[f"Cycle {number}", f"Gains, {units.money}", f"Power price, {units.power.price}"]
    )
