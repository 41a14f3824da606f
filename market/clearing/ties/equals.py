"""Equal treatment: neither a participant's name nor its row in a table may decide what it gets."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.market.clearing.marketplace import Marketplace
from seqeq.scenarios.case import Case
from seqeq.scenarios.schema import TABLES
from seqeq.solver import Vector


def number_by_figures(members: Sequence[Participant], case: Case) -> None:
    """Set each member's `number`, which is its position in the solvers' matrices.

    Where several answers are equally good, a solver's depends on the order of its columns. So that order follows
    from the traders' figures, and renaming them changes nothing. Those without a row in the case keep their order.
    """
    figures = _figures_by_name(case)
    traders = sorted((member for member in members if member.name in figures), key=lambda m: figures[m.name])
    others = [member for member in members if member.name not in figures]
    for number, member in enumerate([*traders, *others]):
        member.number = number


def _figures_by_name(case: Case) -> dict[str, tuple[str, list[bytes], str]]:
    """A key to sort by: a trader's row without its name, then its series, then its owner if it has one."""
    series = [case.series(name) for name, table in TABLES.items() if table.series and "demand" not in name]
    figures = {}
    for table in (name for name in TABLES if TABLES[name].trades):
        for row in case.rows(table):
            cells = [cell for column, cell in vars(row).items() if column not in ("name", "owner")]
            row_series = [by_name[row.name].tobytes() if row.name in by_name else b"" for by_name in series]
            owner = "" if row.owner == row.name else row.owner
            figures[row.name] = repr([table, *cells]), row_series, owner
    return figures


def evened(amounts: Mapping[Participant, Vector], markets: Sequence[Marketplace]) -> dict[Participant, Vector]:
    """Sellers whose offers are the same in all these markets each get the mean of their plans or quantities.

    An operator's search has no reason to treat them alike, and the mean is as good as what it found.
    """
    twins: dict[Hashable, list[Participant]] = defaultdict(list)
    for member in amounts:
        if isinstance(member, Producer):
            twins[tuple(_offer(market.problems[member]) for market in markets)].append(member)
    even = dict(amounts)
    for group in twins.values():
        mean = np.mean([amounts[member] for member in group], axis=0)
        even |= dict.fromkeys(group, mean)
    return even


def _offer(problem: Problem) -> Hashable:
    """A key that is equal for problems with the same goods and figures."""
    program = problem.program
    vectors = program.cost, program.lower, program.upper, program.row_lower, program.row_upper, problem.outcomes
    matrices = (part for matrix in (program.matrix, problem.sales) for part in (matrix.data, matrix.indices))
    return *problem.goods, *(array.tobytes() for array in (*vectors, *matrices))
