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
# Errors, as shares of the cost. The first also brings prices close; the second is enough once a plant needs many cuts.
_TIGHT_ERROR, _LOOSE_ERROR = 1e-9, 2e-5
_MANY_CUTS = 40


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

    Examples:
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
    curves = [curve for curve in draft.grid.curves if curve.kinks is None and curve.convex] if blocks is None else []
    if curves:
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

    What the plants would gain by that choice bounds the error (Lagrangian duality). Returns it as a share of the cost.
    """
    for number in range(1, _MOST_PASSES + 1):
        say(f"refining the offer blocks, pass {number}")
        cost, cleared = _optimum(draft.case(), curves, options)
        excess = [curve.excess(outputs, prices) for curve, (outputs, prices) in zip(curves, cleared, strict=True)]
        error = max(np.sum(excess), 0) / cost
        needed = [curve.needed(outputs) for curve, (outputs, _) in zip(curves, cleared, strict=True)]
        tolerance = _LOOSE_ERROR if max(map(len, needed)) > _MANY_CUTS else _TIGHT_ERROR
        if error <= tolerance or number == _MOST_PASSES:
            break
        for curve, (outputs, prices), gains in zip(curves, cleared, excess, strict=True):
            rough = gains > _TIGHT_ERROR * cost / np.size(excess)
            curve.refine(np.append(outputs[rough], curve.best_output(prices)[rough]))
    for curve, cuts in zip(curves, needed, strict=True):
        curve.finer = cuts
    return float(error)


def _optimum(case: Case, curves: list[Curve], options: Options) -> tuple[float, list[tuple[Array, Array]]]:
    """Clear the day-ahead market. Return the size of its hourly cost, and each curve's outputs and prices by period."""
    posting = open_markets(case, options)
    setup = clear(posting).setup if case.committable else posting.setup
    outcome = finish(Central().clear(setup.day_ahead))
    members = {member.name: member for member in setup.members}
    if not outcome.clears:
        raise InfeasibleError
    scale = setup.scale
    cleared: list[tuple[Array, Array]] = []
    for curve in curves:
        blocks = [members[name] for name in curve.names]
        problem = outcome.market.problems[blocks[0]]  # all of a plant's blocks earn the same price
        earned = problem.quantity @ (outcome.prices[outcome.market.rows[blocks[0]]] @ problem.sales)
        outputs = np.sum([outcome.schedule[block] for block in blocks], axis=0)
        cleared.append((scale.rate(POWER.name) * outputs, scale.price(POWER.name) * earned))
    gross_cost = sum(abs(problem.program.cost) @ abs(plan) for _, problem, plan in outcome)
    return scale.hourly_money * max(abs(outcome.cost), float(gross_cost) / 1000, 1e-9), cleared
