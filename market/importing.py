"""Other tools' files as a case. It stands here since curved costs are cut finely where the market's optimum lies."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.market.central.lp import Central
from seqeq.market.clearing import finish
from seqeq.market.options import Options
from seqeq.market.simulation.day import clear, open_markets
from seqeq.scenarios.case import Array, Case
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.importers.curves import Curve
from seqeq.scenarios.importers.joining import Draft, read_files
from seqeq.scenarios.importers.remarks import attributes_in

_BLOCKS, _MOST_PASSES = 10, 10
# Shares of the cost. The first also brings prices close; the second is enough once a plant needs many blocks.
_CLOSE, _NEAR, _MANY = 1e-9, 2e-5, 40


def import_case(
    *files: str | Path | Any,
    coupling: str | Path | pd.DataFrame | None = None,
    blocks: int | None = None,
    gas_price: float = 3.0,
    reversible: bool = True,
    start: str | date | None = None,
    days: int | None = None,
    drop: str | Iterable[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Case:
    """Make a case of another tool's files. Its description lists all that was dropped or assumed.

    Args:
        *files: A grid (MATPOWER, PyPSA or a `pypsa.Network`), a gas network (GasLib), or both; or RTS-GMLC's folder.
        coupling: A file or a table of generator, gas_node and heat_rate, which joins the two.
        blocks: Into how many equal offers a curved cost is cut. By default ten, and finer ones around the optimum.
        gas_price: For the suppliers of a network that has no prices.
        reversible: Whether GasLib's pipes keep both directions.
        start: The first day taken from RTS-GMLC.
        days: How many are taken. By default all.
        drop: What may be left out, although a case cannot hold it and the cost could change. Anything else is refused.
        progress: Is called with a line of text as the work goes on.

    Example:
        >>> len(seqeq.import_case(seqeq.export_case("two-bus")).buses)
        2
    """
    options = Options(engine="central", day_ahead="nodal", commitment_prices="fixed")
    say = progress or options.say
    say("reading the files")
    draft = read_files(
        files, coupling, _BLOCKS if blocks is None else blocks, gas_price, reversible, start, days, attributes_in(drop)
    )
    if isinstance(draft, Case):
        return draft
    if blocks is None and (curves := [curve for curve in draft.grid.curves if curve.kinks is None and curve.convex]):
        try:
            error = _refine(draft, curves, options, say)
        except (InfeasibleError, NoAnswerError):
            draft.grid.remarks.add("the blocks were not refined, since the nodal day-ahead market cannot balance")
        else:
            remark = "cut them finer around the optimum of --day-ahead nodal, whose cost is then too high by at most"
            draft.grid.remarks.add(f"{remark} {max(error, 1e-6):.4%}; for other demand or options they are coarse")
    return draft.case()


def _refine(draft: Draft, curves: list[Curve], options: Options, say: Callable[[str], None]) -> float:
    """Split the blocks around each plant's output, and around the one that it would choose at the prices.

    What the plants would gain by that choice bounds the error (Lagrangian duality). Returns that, as a share.
    """
    for number in range(1, _MOST_PASSES + 1):
        say(f"refining the offer blocks, pass {number}")
        cost, cleared = _optimum(draft.case(), curves, options)
        excess = [curve.excess(*own) for curve, own in zip(curves, cleared, strict=True)]
        error, needed = (
            max(np.sum(excess), 0) / cost,
            [c.needed(own[0]) for c, own in zip(curves, cleared, strict=True)],
        )
        if error <= (_NEAR if max(map(len, needed)) > _MANY else _CLOSE) or number == _MOST_PASSES:
            break
        for curve, (outputs, prices), own in zip(curves, cleared, excess, strict=True):
            rough = own > _CLOSE * cost / np.size(excess)
            curve.refine(np.append(outputs[rough], curve.best_output(prices)[rough]))
    for curve, cuts in zip(curves, needed, strict=True):
        curve.finer = cuts
    return float(error)


def _optimum(case: Case, curves: list[Curve], options: Options) -> tuple[float, list[tuple[Array, Array]]]:
    """The size of the hourly costs; and by period each plant's output, and what it earns for a unit."""
    posting = open_markets(case, options)
    setup = clear(posting).setup if case.committable else posting.setup
    outcome, members = finish(Central().clear(setup.day_ahead)), {member.name: member for member in setup.members}
    if not outcome.clears:
        raise InfeasibleError
    found, scale = [], setup.scale
    for blocks in ([members[name] for name in curve.names] for curve in curves):
        problem = outcome.market.problems[blocks[0]]
        earned = problem.quantity @ (outcome.prices[outcome.market.rows[blocks[0]]] @ problem.sales)
        outputs = np.sum([outcome.schedule[block] for block in blocks], axis=0)
        found.append((scale.rate(POWER.name) * outputs, scale.price(POWER.name) * earned))
    moved = sum(abs(problem.program.cost) @ abs(plan) for _, problem, plan in outcome)
    return scale.hourly_money * max(abs(outcome.cost), float(moved) / 1000, 1e-9), found
