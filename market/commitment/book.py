"""The auctioneer's books where plants are committed. They hold what has been sent, and nothing else.

With the plants' multi-part bids the book is a MILP, whose optimum is the schedule. With the commitments that they offer
in answer to prices, of which each may be taken in any share, it is an LP whose prices are the convex hull's.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Claims, Committing, Constraints, Party, Round, Sender
from seqeq.market.clearing.ties.sharing import pro_rata
from seqeq.scenarios.goods import rank_of
from seqeq.solver import (
    Balances,
    Cleared,
    Deadline,
    Indices,
    Program,
    Solution,
    Vector,
    diagonal,
    picker,
    shifted,
)
from seqeq.solver.condensed import MarketSolver
from seqeq.solver.highs import LEAN

_NODES = 500
T = TypeVar("T")
Heard: TypeAlias = Generator[Round, None, T]  # yields each round, and returns a T


class Found(NamedTuple):
    x: Vector  # empty if there was no time to find any
    bound: float  # infinite if no commitment balances; then `x` is one that comes close
    proven: bool


class Book:
    whole_grid = True  # or else a large one's limits are added as they are broken, and each batch costs a new search

    def __init__(self, goods: int, parties: Sequence[Sender], traded: Sequence[Indices]) -> None:
        """`traded` has the numbers of each party's goods."""
        self.goods, self.parties = goods, parties
        messages = [party.message for party in parties]
        to_goods = picker(np.concatenate(traded), goods).T.tocsr()
        starts = np.cumsum([0, *(message.sales.shape[1] for message in messages)])
        self.columns = [slice(start, end) for start, end in pairwise(starts)]
        self._program = Program.stacked([message.program for message in messages])
        if self.whole_grid:
            self._program = replace(self._program, dependent=np.zeros(0, int))
        self.balances = Balances(self._program, to_goods @ diagonal([message.sales for message in messages]))
        self.solver = self.balances.solver
        self._demand = -(to_goods @ np.concatenate([message.firm for message in messages]))
        self.balances.set_demand(self._demand)

    def awards(self, x: Vector) -> list[Vector]:
        """Each party's part of the solution `x`, clipped to its bounds."""
        return [x[part].clip(self._program.lower[part], self._program.upper[part]) for part in self.columns]

    def settle(self, deadline: Deadline | None = None) -> Heard[Cleared]:
        """Clear it as an LP, until nobody names a limit that the awards break."""
        while True:
            cleared = self.balances.solve(deadline)
            if cleared.cheapest.status != "optimal":
                return cleared
            latest = self.listen(cleared.posted, "commitment")
            yield latest
            if not latest.limits:
                return cleared

    def settle_on(self, x: Vector) -> Heard[Cleared]:
        """Fix the integer columns at their values in `x`, and `settle`. They stay fixed afterwards."""
        integers = np.flatnonzero(self._program.integer)
        self.solver.set_bounds(integers, x[integers].round(), x[integers].round())
        return self.settle()

    def commit(self, gap: float, deadline: Deadline, limit: Deadline) -> Heard[Found]:
        """Branch and bound to an absolute gap, and again whenever its schedule has brought new limits to light.

        If the deadline finds it without any schedule, it has until the `limit` for the first.
        """
        program = self._program
        integers = np.flatnonzero(program.integer)
        best = np.zeros(0)  # empty until a schedule balances
        cost, bound = np.inf, -np.inf
        while True:
            self.solver.set_bounds(integers, program.lower[integers], program.upper[integers])
            candidate = self._search(gap, deadline, best)
            if candidate.status == "stopped" and not (len(candidate.x) or len(best)):
                first = self.solver.solve_integer(gap, limit.with_grace(), mip_max_improving_sols=1)
                candidate = replace(first, bound=max(first.bound, candidate.bound))
            if candidate.status == "infeasible" and not len(best):
                return Found(self.balances.least_short(limit.with_grace()).x, np.inf, True)
            bound = min(max(bound, candidate.bound), cost)
            rows_before = self.solver.height
            if len(candidate.x):
                exact, shortfall_proof = yield from self.settle_on(candidate.x)
                if not shortfall_proof and exact.objective < cost:
                    best, cost = exact.x, exact.objective
            within_gap = cost - bound <= gap
            no_new_limits = self.solver.height == rows_before
            if within_gap or no_new_limits or (len(best) and candidate.status == "stopped"):
                return Found(best if len(best) else candidate.x, bound, candidate.status != "stopped" or within_gap)

    @property
    def entries(self) -> int:
        """The nonzeros of the messages' constraints."""
        return int(self._program.matrix.nnz)

    def bounds_of(self, columns: Indices) -> tuple[Vector, Vector]:
        """The columns' bounds as the parties sent them, whatever has been fixed since."""
        return self._program.lower[columns], self._program.upper[columns]

    def up_to(self, cost: float, columns: Indices, allowed: Program) -> MarketSolver:
        """A solver without an objective, for the commitments up to this cost whose `columns` keep to `allowed`."""
        search, integers = self.solver.copy(), np.flatnonzero(self._program.integer)
        search.set_bounds(integers, *self.bounds_of(integers))
        search.set_bounds(columns, allowed.lower, allowed.upper)
        search.add_rows(allowed.matrix @ picker(columns, search.width), allowed.row_lower, allowed.row_upper)
        search.add_rows(sparse.csr_array(self._program.cost[None]), -np.inf, cost)
        search.set_cost(np.zeros(search.width))
        return search

    def share(self, parties: Sequence[Party], optimum: Solution, deadline: Deadline) -> Heard[Vector]:
        """Among the solutions as good as the one just settled, that with the least Σ quantity² / size of `parties`."""
        face, prices = self.solver.optimal_face(optimum), self.balances.prices(optimum)
        parts = [party.quantities for party in parties]
        terms = shifted(diagonal([q.terms for q in parts]), face.width)
        firm, sizes = np.concatenate([q.firm for q in parts]), np.concatenate([q.sizes for q in parts])
        ranks = np.repeat([rank_of(party.carrier) for party in parties], [len(q.sizes) for q in parts])

        def listen(solution: Solution) -> Heard[Round]:
            heard = replace(self.listen(solution, "ties", face), prices=prices)
            yield heard
            return heard

        shared = yield from pro_rata(face, terms, Claims(-firm, sizes, ranks), deadline, listen)
        return optimum.x if shared.x is None else shared.x

    def _search(self, gap: float, deadline: Deadline, start: Vector) -> Solution:
        """Solve the MILP by plain branching, which is several times quicker here; if that stops, with heuristics."""
        with deadline.keeping(0.5):
            plain = self.solver.solve_integer(
                gap, deadline, start if len(start) else None, mip_max_nodes=_NODES, **LEAN
            )
        if plain.status != "stopped":
            return plain
        thorough = self.solver.solve_integer(gap, deadline, plain.x if len(plain.x) else None)
        cheaper = min(thorough, plain, key=lambda solution: solution.objective)
        return replace(cheaper, status=thorough.status, bound=max(thorough.bound, plain.bound))

    def listen(self, solution: Solution, phase: str, solver: MarketSolver | None = None) -> Round:
        """Add the limits that a solution breaks to `solver`, by default the book's. Returns the round."""
        solver = solver or self.solver
        replies = [party.check(award) for party, award in zip(self.parties, self.awards(solution.x), strict=True)]
        for columns, limits in zip(self.columns, replies, strict=True):
            if len(limits.bounds):
                solver.add_rows(shifted(limits.weights, solver.width, columns.start), -np.inf, limits.bounds)
        missed = sum(limits.missed for limits in replies) + float(abs(self.balances.shortfall(solution)).sum())
        count = sum(len(limits.bounds) for limits in replies)
        return Round(phase, self.balances.prices(solution), limits=count, imbalance=missed)


class HullBook(Book):
    """minimise Σ asks, with a balance for each good, and Σ share = 1 over each plant's commitments."""

    def __init__(
        self, goods: int, parties: Sequence[Party], traded: Sequence[Indices], plants: dict[Committing, Indices]
    ) -> None:
        super().__init__(goods, parties, traded)
        self._plants = plants
        self._offers = {plant: list[Indices]() for plant in plants}  # the columns of each offer
        rows = self.solver.add_rows(sparse.csr_array((len(plants), 0)), 1, 1)
        self._share_rows = dict(zip(plants, rows.tolist(), strict=True))

    def add(self, offers: Sequence[tuple[Committing, Constraints]]) -> None:
        """Add each offered commitment's columns and rows. Its first column is the share taken."""
        if not offers:
            return
        solver, program = self.solver, Program.stacked([offer.program for _, offer in offers])
        rows = [np.append(self.balances.rows[self._plants[plant]], self._share_rows[plant]) for plant, _ in offers]
        blocks = [sparse.vstack([o.sales, picker(np.zeros(1, int), o.program.width)], format="csr") for _, o in offers]
        entries = diagonal(blocks).T.tocsr() @ picker(np.concatenate(rows), solver.height)
        columns = solver.add_columns(program.cost, program.lower, program.upper, entries)
        self.balances.set_cost(program.cost, columns)
        solver.add_rows(shifted(program.matrix, solver.width, columns[0]), program.row_lower, program.row_upper)
        ends = np.cumsum([offer.program.width for _, offer in offers])
        for (plant, _), offer_columns in zip(offers, np.split(columns, ends[:-1]), strict=True):
            self._offers[plant].append(offer_columns)

    def ask(self, prices: Vector, solution: Solution | None = None, with_costs: bool = True) -> tuple[int, float]:
        """Post prices, and enter what the plants then offer. Returns how many do, and what they would gain."""
        answers = {}
        for plant, goods in self._plants.items():
            earning = -solution.row_duals[self._share_rows[plant]] if solution else -np.inf
            if answer := plant.answer(prices[goods], earning, with_costs):
                answers[plant] = answer
        self.add([(plant, offer) for plant, (offer, _) in answers.items()])
        return len(answers), sum(gain for _, gain in answers.values())

    def balance(self, extra: Vector | None, rounds: int, deadline: Deadline, bound: float) -> Heard[Cleared | None]:
        """Iterate until nobody has a better commitment or a limit, or the cost is at the `bound`. None if cut short."""
        self.balances.set_demand(self._demand + (0 if extra is None else extra))
        for _ in range(rounds):
            cleared = self.balances.solve(deadline)
            if cleared.cheapest.status == "stopped" or deadline.passed:
                break
            latest = self.listen(cleared.posted.required(), "hull" if extra is None else "range")
            if cleared.proof or latest.limits or cleared.cheapest.objective > bound:
                offers, gain = self.ask(latest.prices, cleared.posted, with_costs=not cleared.proof)
                latest = replace(latest, offers=offers, gap=0.0 if cleared.proof else gain)
            yield latest
            if not (latest.offers or latest.limits):
                return cleared
        return None

    def shares(self, plant: Committing, x: Vector) -> list[Vector]:
        """What a solution takes of each of the plant's offers."""
        return [x[columns] for columns in self._offers[plant]]
