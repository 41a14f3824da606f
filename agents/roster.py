"""Who takes part in a case."""

import importlib
import pkgutil
from functools import cache

from seqeq import agents
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.scenarios.case import Case, natural_order


@cache
def _kinds() -> list[type[Participant]]:
    modules = [importlib.import_module(f"{agents.__name__}.{m.name}") for m in pkgutil.iter_modules(agents.__path__)]
    return [
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, Participant)
        if kind.__module__ == module.__name__ and "from_case" in vars(kind)
    ]


def roster(case: Case) -> list[Participant]:
    """The case's participants: those who sell power, those who sell gas, consumers, then operators."""
    found = [member for kind in _kinds() for member in kind.from_case(case)]
    return sorted(
        found,
        key=lambda m: (isinstance(m, Operator), m.kind == "consumer", m.carrier != "power", natural_order(m.name)),
    )
