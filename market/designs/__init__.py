"""One file for each built-in design, named as `--design` names it. A file is imported only when it is asked for."""

import importlib
import pkgutil
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from seqeq.market.options import BASELINE, IDEAL
from seqeq.scenarios.errors import InputError

if TYPE_CHECKING:
    from seqeq.market.design import Design

_FILES = {module.name.replace("_", "-"): module.name for module in pkgutil.iter_modules(__path__)}
DESIGNS = tuple(dict.fromkeys([BASELINE, IDEAL, *sorted(_FILES)]))
ON_REQUEST = ("wind-cap",)  # a comparison has these only if asked, so that programs keep their rows
COMPARED = tuple(name for name in DESIGNS if name not in ON_REQUEST)


def design_named(name: "str | Design") -> "Design":
    """The built-in design of this name. A `Design` is returned as it is, unless it takes a built-in one's name."""
    from seqeq.market.design import Design

    if isinstance(name, Design):
        if name.name in DESIGNS and type(name) is not type(design_named(name.name)):
            raise InputError(f"{name.name!r} is a built-in design; give yours another name")
        return name
    if not isinstance(name, str) or name not in DESIGNS:
        raise InputError(f"--design cannot be {name!r}; use {', '.join(DESIGNS)}")
    design: Design = importlib.import_module(f"{__name__}.{_FILES[name]}").DESIGN
    return design


def all_designs() -> list["Design"]:
    """The built-in designs, each after every design that it `contains`."""
    designs = [*map(design_named, DESIGNS)]
    return sorted(designs, key=lambda design: sum(map(design.contains, designs)))


def design_list(designs: "str | Design | Iterable[str | Design]") -> list["Design"]:
    """A list of distinct designs, from one design, a list of them, names between commas, or `all`."""
    if isinstance(designs, str):
        designs = [name.strip() for name in designs.split(",")]
    requested = list(designs) if isinstance(designs, Iterable) else [designs]
    distinct = list(dict.fromkeys(map(design_named, DESIGNS if requested == ["all"] else requested)))
    if not distinct or len({design.name for design in distinct}) < len(distinct):
        raise InputError(f"`designs` must be a list such as {list(COMPARED)}, each with a name of its own, or 'all'")
    return distinct


def description(design: "str | Design") -> str | dict[str, Any]:
    """A built-in design's name, or the name and stages of a user's own. The stages must be spelt out already."""
    design = design_named(design)
    if design.name in DESIGNS:
        return design.name
    return {"name": design.name, "stages": [*map(asdict, design.stages)]}


def design_described(stored: str | dict[str, Any]) -> "Design":
    """The design of a stored result, from its `description`."""
    from seqeq.market.design import Design
    from seqeq.market.stages import Stage

    if isinstance(stored, str):
        return design_named(stored)
    return Design(stored["name"], [Stage(**stage) for stage in stored["stages"]])
