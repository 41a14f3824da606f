"""Many traders for the cost of a few: Pyomo is slow, so it sees each kind of LP only once.

What it has declared serves every later window, day of bidding and case whose LP has the same shape.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pyomo.core import ConcreteModel

from seqeq.agents.lp.compiling import Template
from seqeq.agents.lp.ledger import Ledger, Places, Rules, Uncertain
from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.solver import Block, Compiler
from seqeq.solver.compiler import Parameters

T = TypeVar("T")
_CACHE_SIZE = 64
_declared: dict[Hashable, Any] = {}  # the least recently used first


class Alike(Trader):
    """A trader whose LP differs from its peers' only in figures and places.

    It reads every figure from `ledger.own`, and may add, multiply and divide them but not compare them.
    """

    places: dict[str, str | None]  # its bus or node, by carrier

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        """Its LP's data by name: each a number, an array by period, or for `ledger.uncertain` scenarios by periods."""
        return {}

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        """A key that is equal for the traders that share a declaration."""
        return type(self), self.carrier

    def declare(self, stage: str, block: Block, case: Case, rules: Rules) -> Ledger:
        """Declare this one trader's LP with its own numbers, for a person to read. Markets use `compile_with`."""
        figures = {}
        for name, value in self.figures(stage, rules).items():
            array = np.asarray(value)
            is_uncertain = array.ndim == 2  # scenarios by periods
            figures[name] = Uncertain(name, array[np.newaxis]) if is_uncertain else array.tolist()
        return self.declare_in(stage, block, Ledger(block, case, rules, case.periods, **figures))

    def compile_with(self, peers: Sequence["Alike"], stage: str, case: Case, rules: Rules) -> list[Problem]:
        """Each peer's problem: declare the LP once with parameters, then fill in the peer's figures and places."""
        by_peer = [peer.figures(stage, rules) for peer in peers]
        figures = {name: np.array([data[name] for data in by_peer], float) for name in by_peer[0]}

        def declare_template() -> tuple[Parameters, Template]:
            block, parameters = ConcreteModel(name=self.kind), Parameters()
            terms = {}
            for name, values in figures.items():
                # An uncertain figure is a column that each scenario fixes, so it needs no parameter.
                is_uncertain = values.ndim == 3  # peers by scenarios by periods
                terms[name] = Uncertain(name, values) if is_uncertain else parameters.declare(block, name, values)
            ledger = self.declare_in(stage, block, Ledger(block, case, rules, case.periods, **terms))
            return parameters, Template(Compiler(block, symbolic=True), ledger, self.carrier)

        parameters, template = _cached(declare_template, self.likeness(stage, rules), stage, case, rules)
        price_location = Places.of(case).priced
        goods = []
        for peer in peers:
            locations = tuple((carrier, price_location(carrier, place)) for carrier, place in peer.places.items())
            goods.append(template.goods_at(locations))
        return template.problems(parameters.values(figures, len(peers)), goods, figures)


def _cached(declare: Callable[[], T], likeness: Hashable, stage: str, case: Case, rules: Rules) -> T:
    """The result of `declare`, reused for an equal likeness and a market of the same shape, if it has a likeness."""
    if likeness is None:
        return declare()
    key = likeness, stage, rules, case.periods, case.kept, len(case.probabilities), Places.of(case)
    declaration: T = _declared.pop(key, None) or declare()
    _declared[key] = declaration
    if len(_declared) > _CACHE_SIZE:
        _declared.pop(next(iter(_declared)), None)
    return declaration


def compile_all(
    members: Sequence[Participant], stage: str, case: Case, rules: Rules
) -> Iterator[tuple[Participant, Problem]]:
    """The LP of each member that takes part in this market, in no particular order."""
    kinds: dict[Hashable, list[Alike]] = defaultdict(list)
    for member in members:
        if isinstance(member, Alike):
            kinds[member.likeness(stage, rules)].append(member)
            continue
        problem = _cached(partial(member.compile, stage, case, rules), member.blueprint(case), stage, case, rules)
        if problem:
            yield member, problem
    for peers in kinds.values():
        yield from zip(peers, peers[0].compile_with(peers, stage, case, rules), strict=True)
