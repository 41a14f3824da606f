"""What the terminal shows of strategic bidding."""

import pandas as pd

from seqeq.cli.text import wrapped
from seqeq.experiments.bidding import wording
from seqeq.experiments.bidding.contest import Contest
from seqeq.experiments.bidding.nash import Equilibria
from seqeq.scenarios.text import printable

_MOST_MOVES = 12


def text(played: Contest | Equilibria) -> str:
    return "\n".join(map(printable, _contest(played) if isinstance(played, Contest) else _game(played)))


def _contest(played: Contest) -> list[str]:
    summary, units, count = played.summary, played.units, len(played.days)
    lines = [f"{wording.title(summary)}, {count:,} day{'s' * (count > 1)}: {wording.state(summary)}"]
    lines += wording.caveats(summary)
    lines += _laid_out(wording.figure_table(summary, units)) + _laid_out(wording.owner_table(played.owners, units))
    if responses := summary["best_responses"]:
        lines += [*_laid_out(wording.response_table(responses, units)), wording.AS_SEEN]
    for table in wording.measure_tables(summary, units):
        lines += _laid_out(table)
    return lines


def _game(played: Equilibria) -> list[str]:
    summary, units, found = played.summary, played.units, played.summary["equilibria"]
    lines = [f"{wording.title(summary)}: {wording.count_of(found)}", *summary["notes"]]
    for table in (wording.start_table(summary), *wording.equilibrium_tables(summary, played.owners, units)):
        lines += _laid_out(table)
    for number, moves in played.cycles.groupby("cycle") if not found else ():
        lines += _laid_out(wording.cycle_table(number, moves[:_MOST_MOVES], units))
        lines += [f"and {len(moves) - _MOST_MOVES} more moves, and then the same again"] * (len(moves) > _MOST_MOVES)
    return [*lines, "", *wrapped(wording.scope_of(summary, units)).splitlines()]


def _laid_out(table: pd.DataFrame) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["", *("  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows)]
