"""What the terminal shows of strategic bidding."""

import pandas as pd

from seqeq.cli.text import wrapped
from seqeq.experiments.bidding.contest import Contest
from seqeq.experiments.bidding.nash import Equilibria
from seqeq.experiments.bidding.wording import figure_table, owner_table, response_table, side_by_side
from seqeq.scenarios.text import printable

_ENDINGS = {
    "equilibrium": "equilibrium {0}",
    "cycle": "cycle {0}",
    "unproved": "no gain found, but not proved",
    "unfinished": "still moving, by gains of {1:,.2f}",
}
_MOST_MOVES = 12


def text(played: Contest | Equilibria) -> str:
    summary = played.summary
    title = f"{summary['case']}, {summary['design']}, {summary['pricing']} pricing"
    return "\n".join(map(printable, _contest(played, title) if isinstance(played, Contest) else _game(played, title)))


def _contest(played: Contest, title: str) -> list[str]:
    summary, count = played.summary, len(played.days)
    unproved = summary["status"] == "time_limit" and not all(own["proved"] for own in summary["best_responses"])
    state = "not proved" if unproved else summary["status"].replace("_", " ")
    lines = [f"{title}, {count} day{'s' * (count > 1)}: {state}", *summary["notes"]]
    if count > 1:
        how = "were the same on" if summary["offers_settled"] else "differed over"
        lines.append(f"Offers {how} the last two days.")
    lines += _laid_out(figure_table(summary, played.units)) + _laid_out(owner_table(played.owners, played.units))
    if responses := summary["best_responses"]:
        lines += _laid_out(response_table(responses, played.units))
        lines.append("The profit is what the market pays, given the offers that the owner saw.")
    return lines


def _game(played: Equilibria, title: str) -> list[str]:
    summary, units, found = played.summary, played.units, played.summary["equilibria"]
    verdict = {0: "no equilibrium found", 1: "1 equilibrium"}.get(len(found), f"{len(found)} equilibria")
    starts = [
        (own["start"], _ENDINGS[own["ending"]].format(own["number"], own["last_gain"] or 0), str(own["moves"]))
        for own in summary["starts"]
    ]
    lines = [
        f"{title}: {verdict}",
        *summary["notes"],
        *_laid_out(pd.DataFrame(starts, columns=["Start", "Ends in", "Moves"])),
    ]
    if found:
        columns = {"Competitive": summary["competitive"]} | {f"Equilibrium {n}": own for n, own in enumerate(found, 1)}
        rows = [
            (owner, *(f"{profit:z,.2f}" for profit in (own["competitive_profit"].iloc[0], *own["profit"])))
            for owner, own in played.owners.groupby("owner", sort=False)
        ]
        rows.append(("Most that one could gain", "", *(f"{own['max_gain']:z,.2f}" for own in found)))
        lines += _laid_out(side_by_side(columns, units))
        lines += _laid_out(pd.DataFrame(rows, columns=[f"Profit, {units.money}", *columns]))
    for number, moves in played.cycles.groupby("cycle") if not found else ():
        shown = [(m.owner, f"{m.gain:,.2f}", f"{m.power_price:,.2f}") for m in moves[:_MOST_MOVES].itertuples()]
        header = [f"Cycle {number}", f"Gains, {units.money}", f"Power price, {units.power.price}"]
        lines += _laid_out(pd.DataFrame(shown, columns=header))
        lines += [f"and {len(moves) - _MOST_MOVES} more moves, and then the same again"] * (len(moves) > _MOST_MOVES)
    said = "Each equilibrium is proved by a bound on every player's gain. There may be others."
    return [*lines, "", *wrapped(said if found else "That does not prove that there is none.").splitlines()]


def _laid_out(table: pd.DataFrame) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["", *("  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows)]
