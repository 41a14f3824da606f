"""Many traders for the cost of a few: Pyomo is slow, so it sees each kind of LP only once."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel

from seqeq.agents.lp.compiling import compiled
from seqeq.agents.lp.ledger import Ledger, Rules, Tables
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Good
from seqeq.agents.participant import Participant
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.solver import Block, Compiler
from seqeq.solver.compiler import Parameters


class Alike(Trader):
    """A trader whose LP differs from its peers' only in figures and places.

    It reads every figure from `ledger.own`, and may add, multiply and divide them but not compare them.
    """

    places: dict[str, str | None]  # its bus or node, by carrier

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        """Each is a number, an array by period, or for `ledger.uncertain` an array of scenarios by periods."""
        return {}

    def likeness(self, rules: Rules) -> tuple[object, ...]:
        """Equal for the traders that share a declaration."""
        return type(self), self.carrier

    def declare(self, stage: str, block: Block, case: Case, rules: Rules) -> Ledger:
        figures = {name: np.asarray(value).tolist() for name, value in self.figures(case, rules).items()}
        return self.declare_in(stage, block, Ledger(block, case, rules, **figures))

    def compile_with(self, peers: Sequence["Alike"], stage: str, case: Case, rules: Rules) -> list[Problem]:
        """Declare once, with parameters for the figures. Then put in each peer's own figures and places."""
        block, parameters = ConcreteModel(name=self.kind), Parameters(len(peers))
        figures, own = [peer.figures(case, rules) for peer in peers], dict[str, Any]()
        for name in figures[0]:
            values = np.array([each[name] for each in figures], float)
            own[name] = Tables(values) if values.ndim == 3 else parameters.declare(block, name, values)
        ledger = self.declare_in(stage, block, Ledger(block, case, rules, **own))
        goods, at_places = [], dict[Hashable, list[Good]]()
        for peer in peers:
            places = {carrier: ledger.place(carrier, location) for carrier, location in peer.places.items()}
            if (key := tuple(places.values())) not in at_places:
                at_places[key] = [Good(g.carrier, places.get(g.carrier, g.location), g.period) for g in ledger.sales]
            goods.append(at_places[key])
        return compiled(Compiler(block, parameters), ledger, self.carrier, goods)


def compile_all(
    members: Sequence[Participant], stage: str, case: Case, rules: Rules
) -> Iterator[tuple[Participant, Problem]]:
    """The LP of each member that takes part in this market, in no particular order."""
    kinds: dict[Hashable, list[Alike]] = defaultdict(list)
    for member in members:
        if isinstance(member, Alike):
            kinds[member.likeness(rules)].append(member)
        elif problem := member.compile(stage, case, rules):
            yield member, problem
    for peers in kinds.values():
        yield from zip(peers, peers[0].compile_with(peers, stage, case, rules), strict=True)
