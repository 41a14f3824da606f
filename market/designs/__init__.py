"""One file for each market design, named as `--design` names it. A file is imported only when it is asked for."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from seqeq.market.options import BASELINE, IDEAL
from seqeq.scenarios.errors import InputError

if TYPE_CHECKING:
    from seqeq.market.design import Design

_FILES = {module.name.replace("_", "-"): module.name for module in pkgutil.iter_modules(__path__)}
DESIGNS = tuple(dict.fromkeys([BASELINE, IDEAL, *sorted(_FILES)]))
ON_REQUEST = ("wind-cap",)  # a comparison has these only if asked, so that programs keep their rows
COMPARED = tuple(name for name in DESIGNS if name not in ON_REQUEST)


def design_named(name: str) -> "Design":
    if name not in DESIGNS:
        raise InputError(f"--design cannot be {name!r}; use {', '.join(DESIGNS)}")
    design: Design = importlib.import_module(f"{__name__}.{_FILES[name]}").DESIGN
    return design


def all_designs() -> list["Design"]:
    """Each after those that it contains."""
    designs = [*map(design_named, DESIGNS)]
    return sorted(designs, key=lambda design: sum(map(design.contains, designs)))
