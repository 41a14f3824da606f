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
    """The classes of participant in this folder that define `from_case` themselves."""
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    defined = [item for m in modules for item in vars(m).values() if getattr(item, "__module__", "") == m.__name__]
    classes = [item for item in defined if isinstance(item, type)]
    return [kind for kind in classes if issubclass(kind, Participant) and "from_case" in vars(kind)]


def participants_of(case: Case) -> list[Participant]:
    """All of the case's participants: sellers by carrier, then consumers, then operators."""
    members = [member for kind in _kinds() for member in kind.from_case(case)]
    members.sort(key=lambda member: natural_order(member.name))
    return sorted(members, key=lambda m: (isinstance(m, Operator), m.kind == "consumer", rank_of(m.carrier)))
