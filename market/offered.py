"""Which options and cases a design can be combined with. The design says; this refuses the rest by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from seqeq.market.designs import all_designs, design_named
from seqeq.market.options import BASELINE, Feature, Options
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import either

_ONLY_WITH = {"budget": Feature.FREE_BUDGET, "ties": Feature.OWN_SIGNAL}
_ONLY_WITH |= dict.fromkeys(("route", "solver"), Feature.ONE_MODEL)


def checked(**given: Any) -> Options:
    known = [option.name for option in fields(Options)]
    if unknown := given.keys() - known:
        raise InputError(f"there is no option {min(unknown)!r}; the options are {', '.join(known)}")
    design, options = design_named(given.get("design", BASELINE)), Options(**given)
    require_offered(options)
    if options.monolithic:
        refused = f"{_one_model_flag(options)} is not offered with"
        if options.signal is not None:
            raise InputError(f"{refused} --signal, which has no one big model to solve")
        if options.engine == "agents" and not design.bilevel:  # only an operator's own problem is such a model
            raise InputError(f"{refused} --design {design.name} and --engine agents; add --engine central")
        if options.gas_physics == "cone":
            raise InputError(f"{refused} --gas-physics cone; use exact or linear")
    return options


def require_offered(options: Options, tables: Mapping[str, Any] | None = None) -> None:
    plants = tables["generators"] if tables else {}
    used = {
        Feature.NODAL: options.day_ahead == "nodal",
        Feature.FREE_BUDGET: options.budget == "free",
        Feature.PRO_RATA: options.ties == "pro-rata",
        Feature.OWN_SIGNAL: options.signal is not None,
        Feature.ONE_MODEL: options.monolithic,
        Feature.REVERSIBLE_PIPES: tables and tables["pipes"]["reversible"].eq(True).any(),
        Feature.COMMITMENT: "committable" in plants and plants["committable"].eq(True).any(),
        Feature.VIRTUAL: tables and len(tables["virtual_bidders"]),
    }
    for feature in Feature:
        if used[feature] and feature not in design_named(options.design).offers:
            others = either(design.name for design in all_designs() if feature in design.offers)
            refusal = feature.value.replace("--route monolithic", _one_model_flag(options))
            raise InputError(refusal.format(design=f"--design {options.design}", others=others))


def options_for(name: str, shared: Mapping[str, Any]) -> dict[str, Any]:
    """One design's part of the options given for several, with the engine that they need. A bad value is refused."""
    design, lacking = design_named(name), set(Feature) - design_named(name).offers
    Options(**{option: value for option, value in shared.items() if option in _ONLY_WITH})
    own = {option: value for option, value in shared.items() if _ONLY_WITH.get(option) not in lacking}
    central = not design.bilevel and (own.get("solver") or own.get("route") == "monolithic")
    return own | {"design": name} | ({"engine": "central"} if central else {})


def _one_model_flag(options: Options) -> str:
    return "--solver" if options.solver else "--route monolithic"
