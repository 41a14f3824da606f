"""One market to be cleared: who is in it, with which problems, and which goods have a price."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from seqeq.agents.cohort import Cohort, alike_in
from seqeq.agents.lp.problem import Problem, reach
from seqeq.agents.messages import EVERYWHERE, HORIZON, Good
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.scale import Scale
from seqeq.solver import NEGLIGIBLE, Indices, Mask, Matrix, Program, Solution, Solver, Vector, diagonal, linked, picker

Schedule: TypeAlias = dict[Participant, Vector]
BOTH_STAGES = "both"  # the name of one market for day-ahead and all scenarios
AS_FORECAST = "as forecast"  # that of a scenario in which nothing deviates
Areas: TypeAlias = Mapping[tuple[str, str], str]  # where each carrier at each place is priced, if not there


def _priced_as(good: Good, areas: Areas) -> Good:
    """The good whose price applies. Areas are day-ahead only."""
    area = None if good.scenario else areas.get(good[:2])  # by carrier and location
    return good if area is None else good._replace(location=area)


@dataclass(frozen=True, eq=False)
class Marketplace:
    stage: str
    scenario: str
    problems: dict[Participant, Problem]
    goods: list[Good]  # those with a price of their own
    index: dict[Good, int]  # their numbers
    areas: Areas
    rows: dict[Participant, Indices]  # the price that applies to each of a participant's goods
    cohorts: dict[Cohort, Indices]  # and for those of each cohort's members in turn
    scale: Scale  # those of all its figures
    members: list[Participant]  # as users see them listed; `problems` has them as solvers do

    @staticmethod
    def of(
        stage: str, problems: dict[Participant, Problem], areas: Areas, scale: Scale, *parts: dict[Participant, Problem]
    ) -> "Marketplace":
        """Build a market from its members' problems. If those span several markets, `parts` has each one's."""
        listed = list(problems)
        problems = {member: problems[member] for member in sorted(problems, key=lambda member: member.number)}
        goods_lists = {id(problem.goods): problem.goods for problem in problems.values()}  # neighbours share one
        traded = {good: _priced_as(good, areas) for goods_list in goods_lists.values() for good in goods_list}
        goods = list(dict.fromkeys(traded.values()))
        index = {good: i for i, good in enumerate(goods)}
        numbered = {key: np.array([index[traded[g]] for g in goods_list]) for key, goods_list in goods_lists.items()}
        rows = {member: numbered[id(problem.goods)] for member, problem in problems.items()}
        # A cohort must be alike in all parts.
        kinds = [Cohort({m: problems[m] for m in members}) for members in alike_in(problems, parts or [problems])]
        cohorts = {cohort: np.concatenate([rows[m] for m in cohort.members]) for cohort in kinds}
        return Marketplace(stage, "", problems, goods, index, areas, rows, cohorts, scale, listed)

    def given(self, number: int, scenario: str, schedule: dict[Participant, Vector]) -> "Marketplace":
        """This balancing market in one scenario, which has this number and name, after a schedule."""
        problems = {member: problem.given(number, schedule.get(member)) for member, problem in self.problems.items()}
        return replace(self, scenario=scenario, problems=problems)

    def as_forecast(self, weights: Vector, schedule: Schedule) -> "Marketplace":
        """The balancing market if all that is uncertain turned out as forecast."""
        problems = {m: replace(p, outcomes=m.foreseen(p, weights)[None]) for m, p in self.problems.items()}
        return replace(self, problems=problems).given(0, AS_FORECAST, schedule)  # the only scenario left

    def committed(self, status: Schedule) -> "Marketplace":
        """The market with these plants' status fixed."""
        programs = {plant: self.problems[plant].committed(values) for plant, values in status.items()}
        return self.anew(programs) if programs else self

    def revised(self, member: Participant, program: Program) -> "Marketplace":
        """The market with one member's program replaced. For other costs, use `anew`."""
        return replace(self, problems=self.problems | {member: replace(self.problems[member], program=program)})

    def anew(self, programs: dict[Participant, Program]) -> "Marketplace":
        """The market with these programs in place. Their costs may differ, so engines take it for another market."""
        problems = self.problems | {m: replace(self.problems[m], program=program) for m, program in programs.items()}
        cohorts = {Cohort({m: problems[m] for m in cohort.members}): rows for cohort, rows in self.cohorts.items()}
        return replace(self, problems=problems, goods=list(self.goods), cohorts=cohorts)

    def holding(self, schedule: Schedule, traders: Iterable[Participant]) -> "Marketplace":
        """The market with these traders held to a schedule."""
        programs = {}
        for trader in traders:
            program, quantity = self.problems[trader].program, self.problems[trader].quantity
            if (np.diff(quantity.indptr) == 1).all():  # bounds will do, which is all that a cohort may differ in
                movable = (program.lower < program.upper)[quantity.indices]
                values = schedule[trader] / quantity.data
                programs[trader] = program.fixed(quantity.indices[movable], values[movable])
            else:
                programs[trader] = program.with_rows(quantity, schedule[trader], schedule[trader])
        return self.anew(programs)

    def blame(self, solve: Callable[[Solver], Solution] = Solver.solve) -> None:
        """Raise the error of a participant whose own problem has no answer, if there is one."""
        for member, problem in self.problems.items():
            member.solved(solve(Solver(problem.program)), problem)

    def differs_in_bounds_only(self, other: "Marketplace") -> bool:
        """Whether each member's program has the very same matrix in both markets. Costs are not compared."""
        return all(p.program.matrix is other.problems[m].program.matrix for m, p in self.problems.items())

    def periods_apart(self, periods: int) -> bool:
        """Whether the periods are independent: no good spans several, and no participant's LP links two."""
        if any(good.period <= HORIZON for good in self.goods):
            return False
        for cohort in self.cohorts:
            problem = self.problems[cohort.members[0]]
            program = problem.program
            by_period = picker(np.array([good.period - 1 for good in problem.goods]), periods).T @ abs(problem.sales)
            by_period += abs(problem.period_cost)
            if len(problem.scheduled):
                by_period += picker(problem.scheduled, program.width)
            # The last column is the constant.
            rows = sparse.vstack([by_period, program.pattern()], format="csr")[:, :-1]
            row_labels, _ = linked(rows)
            if len(np.unique(row_labels[:periods])) < periods:
                return False
        return True

    def numbers_of(self, goods: Sequence[Good]) -> Indices:
        """For each of these goods, the number of the price that applies to it here; −1 if it is not traded."""
        index = self.index
        priced = [_priced_as(good, self.areas) for good in goods] if self.areas else goods
        numbers = [index[g] if g in index else index.get(g._replace(location=EVERYWHERE), -1) for g in priced]
        return np.array(numbers, int)

    def prices_of(self, goods: Sequence[Good], prices: Vector) -> Vector:
        """The price of each of these goods; zero if it is not traded here, since −1 picks the appended zero."""
        return np.append(prices, 0)[self.numbers_of(goods)]

    @property
    def networks(self) -> list[Participant]:
        """The operators of the carriers' networks."""
        return [member for member in self.problems if isinstance(member, Operator) and member.carrier in CARRIERS]

    @cached_property
    def carriers(self) -> NDArray[np.str_]:
        return np.array([good.carrier for good in self.goods])

    @cached_property
    def of_carriers(self) -> Mask:
        """Which goods are power or gas, and no reserve or right."""
        return np.isin(self.carriers, [*CARRIERS])

    @cached_property
    def islands(self) -> Indices:
        """A label for each good, which those joined by a network share."""
        island = np.arange(len(self.goods))
        for number, network in enumerate(self.networks, 1):
            _, labels = np.unique(self.problems[network].islands, return_inverse=True)
            island[self.rows[network]] = number * len(island) + labels
        return island

    @cached_property
    def pools(self) -> Indices:
        """A number for each good's island and period. Linepack makes one island of all periods."""
        periods = np.array([good.period for good in self.goods])
        return np.unique(self.islands * (periods.max() + 1) + periods, return_inverse=True)[1]

    @cached_property
    def exhausted(self) -> bool:
        """Whether, for some carrier and period, the traders' least sales or their most sales add up to zero."""
        pools: dict[tuple[str, int], int] = {}
        pool = np.array([pools.setdefault((good.carrier, good.period), len(pools)) for good in self.goods])
        ends = np.zeros((2, len(pools)))  # the least and the most
        for cohort, rows in self.cohorts.items():
            if not isinstance(cohort.members[0], Operator):
                problem = cohort.problem(self.problems)
                ends += [np.bincount(pool[rows], end, len(pools)) for end in reach(problem.sales, problem.program)]
        return bool(((abs(ends) <= NEGLIGIBLE) & [carrier in CARRIERS for carrier, _ in pools]).any())

    @cached_property
    def columns(self) -> dict[Participant, slice]:
        """Where each participant's columns stand when all the problems are joined."""
        ends = np.cumsum([problem.program.width for problem in self.problems.values()])
        return {m: slice(end - p.program.width, end) for (m, p), end in zip(self.problems.items(), ends, strict=True)}

    def joined(self) -> Program:
        """All members' programs as one, without the balances."""
        return Program.stacked([problem.program for problem in self.problems.values()])

    def sales(self) -> Matrix:
        """The matrix of net sales, goods by joined columns. All balances use it, so a price is its row's dual."""
        goods = picker(np.concatenate(list(self.rows.values())), len(self.goods)).T.tocsr()
        return goods @ diagonal([problem.sales for problem in self.problems.values()])

    def quantities(self) -> Matrix:
        """The matrix of quantities: each participant's periods in turn, by joined columns."""
        return diagonal([problem.quantity for problem in self.problems.values()])

    def split(self, x: Vector) -> dict[Participant, Vector]:
        """Each member's plan in a solution of the joined problems."""
        return {member: x[columns] for member, columns in self.columns.items()}

    def schedule(self, x: Vector) -> Schedule:
        """The traders' quantities in a solution of the joined problems."""
        return {m: self.problems[m].quantity @ plan for m, plan in self.split(x).items() if not isinstance(m, Operator)}
