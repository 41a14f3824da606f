"""One file for each kind of participant. A class here that has its own `from_case` joins every market."""

import importlib
import pkgutil
from functools import cache

from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import rank_of
from seqeq.scenarios.text import natural_order


@cache
def _kinds() -> list[type[Participant]]:
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    own = [item for m in modules for item in vars(m).values() if getattr(item, "__module__", "") == m.__name__]
    return [
        kind for kind in own if isinstance(kind, type) and issubclass(kind, Participant) and "from_case" in vars(kind)
    ]


def participants_of(case: Case) -> list[Participant]:
    """Sellers by carrier, then consumers, then operators."""
    found = [member for kind in _kinds() for member in kind.from_case(case)]
    found.sort(key=lambda member: natural_order(member.name))
    return sorted(found, key=lambda m: (isinstance(m, Operator), m.kind == "consumer", rank_of(m.carrier)))
