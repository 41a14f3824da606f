"""Check a run's options: by themselves, against its design, and against its case."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from seqeq.agents.offers.rules import price_caps
from seqeq.agents.trader import Trader
from seqeq.market.design import Design
from seqeq.market.designs import design_named
from seqeq.market.options import BASELINE, Options
from seqeq.market.refusals import require_offered
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import POWER


def checked(**arguments: Any) -> Options:
    """Make `Options` of keyword arguments, and check them as far as that is possible without the case."""
    known = [option.name for option in fields(Options)]
    if unknown := arguments.keys() - known:
        raise InputError(f"there is no option {min(unknown)!r}; the options are {', '.join(known)}")
    design = design_named(arguments.get("design", BASELINE))
    options = Options(**arguments)
    if non_traders := [agent for agent in options.agents if not isinstance(agent, Trader)]:
        raise InputError(f"{non_traders[0]!r} is not an agent; pass instances of a subclass of seqeq.Trader")
    if rule := design.stages[0].prices:  # the design sets its day-ahead prices itself
        if options.day_ahead not in (rule, Options.day_ahead):
            raise InputError(f"the design {design.name} has {rule} day-ahead prices of its own; leave out `day_ahead`")
        options = replace(options, day_ahead=rule)
    require_offered(options)
    return options


def fitted_to(case: Case, options: Options) -> Options:
    """Check the options against a case. Return them with the stages spelt out and the agents ready for its windows."""
    require_offered(options, case)
    price_caps(case, options.price_cap, options.gas_price_cap)  # raises if a cap is out of range
    if options.scheduler and len(case.windows) == 1:
        raise InputError("--scheduler shares out the windows of a long run; set a horizon, or leave it out")
    design = design_named(options.design).spelt_out(case, options.day_ahead)
    if any(stage.prices == "zonal" for stage in design.stages):
        _require_zones(case)
    if len(case.windows) > 1:
        options = replace(options, agents=[agent.for_windows_of(case) for agent in options.agents])
    return replace(options, design=design)


def _require_zones(case: Case) -> None:
    if not case.zones:
        raise InputError(f"--day-ahead zonal needs zones, and {case.name} has none; give each bus one in buses.csv")
    if len(set(case.zones.values())) > 1 and not POWER.links(case):
        raise InputError(
            "--day-ahead zonal needs lines, as balancing would take all buses for one and undo the zones' limits; "
            "add lines.csv, if only with a line for each border"
        )


def options_for(name: str | Design, shared: Mapping[str, Any]) -> dict[str, Any]:
    """One design's part of the options given for several, with the engine that they need. A bad value is refused."""
    design = design_named(name)
    uses = {"budget": design.has_budget, "ties": design.bilevel, "route": design.searches, "solver": design.searches}
    Options(**{option: value for option, value in shared.items() if option in uses})  # checks even those left out
    options = {option: value for option, value in shared.items() if uses.get(option, True)} | {"design": name}
    if design.stochastic and (options.get("solver") or options.get("route") == "monolithic"):
        options["engine"] = "central"
    return options
