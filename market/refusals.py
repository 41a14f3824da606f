"""Every combination of features that is refused, each with its reason. The manual's table is made from this list."""

from collections.abc import Callable
from typing import NamedTuple

from seqeq.agents.trader import answers_its_own_way
from seqeq.market.clearing.state import independent
from seqeq.market.design import Design
from seqeq.market.designs import all_designs, design_named
from seqeq.market.options import BASELINE, Options
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import either

WRITE_MODEL, OPTIMAL, NASH = "--write-model", "the strategy optimal", "--nash"  # what may be asked for beside a run


class Request:
    """The features that a run is asked to combine. Without a case, those that depend on one are false."""

    def __init__(self, options: Options, case: Case | None, also: tuple[str, ...]) -> None:
        self.options, self.design = options, design_named(options.design)
        self.writes, self.nash, self.optimal = WRITE_MODEL in also, NASH in also, OPTIMAL in also
        self.finds_signal = self.design.bilevel and options.signal is None
        self.plans_ahead = self.finds_signal or self.design.stochastic  # a schedule is chosen with balancing in view
        self.nodal = options.day_ahead == "nodal"
        self.own_answers = any(map(answers_its_own_way, options.agents))
        self.pipes = bool(case and len(case.tables["pipes"]))
        self.nonlinear_pipes = self.pipes and options.gas_physics != "linear"
        self.reversible = bool(case and any(pipe.reversible for pipe in case.rows("pipes")))
        self.commitment = bool(case and case.committable)
        self.bidders = bool(case and any(bidder.capacity for bidder in case.rows("virtual_bidders")))
        self.windows = bool(case and len(case.windows) > 1)
        self.windows_in_turn = bool(case and self.windows and not independent(case, options.agents))


class Refusal(NamedTuple):
    """The rule that `what` is not offered `beside` another feature."""

    what: str
    beside: str  # `{design}` stands for the design that was asked for
    reason: str
    advice: str  # `{others}` stands for the designs that it does not apply to
    applies: Callable[[Request], bool]
    designs: Callable[[Design], bool] = lambda design: True  # those that it applies to

    def message(self, request: Request) -> str:
        verb = "are" if self.what.endswith(("plants", "pipes", "bidders")) else "is"
        what = "--solver" if self.what == _ONE_MODEL and request.options.solver else self.what
        beside = self.beside.format(design=f"--design {request.design.name}")
        others = either(design.name for design in all_designs() if not self.designs(design))
        return f"{what} {verb} not offered with {beside}: {self.reason}; {self.advice.format(others=others)}"


_ONE_MODEL = "--route monolithic"
_OTHERS = "use --design {others}"
_OR_A_SIGNAL = f"{_OTHERS}, or give a --signal"
_OWN_ANSWERS = "an agent that overrides `offer` or `accept`"

REFUSALS = [
    # Options that a design has no use for
    Refusal("--budget free", "{design}", "it takes no payments for a signal, so it has no budget", _OTHERS,
            lambda r: r.options.budget == "free", lambda design: not design.has_budget),
    Refusal("--ties pro-rata", "{design}", "its optima all cost the same, so no rule for ties changes its cost",
            _OTHERS, lambda r: r.options.ties == "pro-rata", lambda design: design.stochastic),
    Refusal("--signal", "{design}", "its markets have no term for a signal", _OTHERS,
            lambda r: r.options.signal is not None, lambda design: not design.bilevel),
    Refusal(_ONE_MODEL, "{design}", "its markets clear in turn, so it has no one big model to solve", _OTHERS,
            lambda r: r.options.monolithic, lambda design: not design.searches),
    Refusal(_ONE_MODEL, "--signal", "the markets then clear in turn, so there is no one big model to solve",
            "leave out either", lambda r: r.options.monolithic and r.options.signal is not None),
    Refusal(_ONE_MODEL, "{design} and --engine agents", "no agent's own problem is that model", "add --engine central",
            lambda r: r.options.monolithic and r.options.engine == "agents", lambda design: design.stochastic),
    Refusal(_ONE_MODEL, "--gas-physics cone", "that model is an LP or a MILP, and a cone is not linear",
            "use exact or linear", lambda r: r.options.monolithic and r.options.gas_physics == "cone"),
    # A search needs convex markets to look into
    Refusal("committable plants", "{design}",
            "the search for a signal needs the day-ahead market's optimality conditions, and a MILP has none",
            _OR_A_SIGNAL, lambda r: r.commitment and r.finds_signal, lambda design: design.bilevel),
    Refusal("--day-ahead nodal", "{design} and pipes",
            "the search for a signal needs a day-ahead market that is an LP, and Weymouth's equation is not linear",
            _OR_A_SIGNAL, lambda r: r.nodal and r.pipes and r.finds_signal, lambda design: design.bilevel),
    Refusal("reversible pipes", "{design}",
            "its search needs a balancing cost that is convex in the schedule, which a choice of directions is not",
            _OTHERS, lambda r: r.reversible and r.plans_ahead, lambda design: design.searches),
    Refusal("virtual bidders", "{design}",
            "it chooses the schedule as one optimisation's optimum, which the bidders' equilibrium is not",
            f"{_OTHERS}, or set both side by side in compare",
            lambda r: r.bidders and r.plans_ahead, lambda design: design.searches),
    # Whole numbers leave no prices to rely on
    Refusal("virtual bidders", "committable plants or reversible pipes",
            "prices then jump, so the bidders may have no equilibrium", "remove either",
            lambda r: r.bidders and (r.commitment or r.reversible)),
    Refusal("committable plants", "--day-ahead nodal and reversible pipes",
            "hull prices need a market that is convex but for the plants", "use another --day-ahead",
            lambda r: r.commitment and r.nodal and r.reversible),
    Refusal("committable plants", "--solver", "their prices need the duals of the MILP's relaxations",
            "leave it out, or give the solver the file of --write-model",
            lambda r: r.commitment and r.options.solver is not None),
    Refusal("committable plants", _OWN_ANSWERS, "it answers prices alone, and no prices need support a commitment",
            "remove either", lambda r: r.commitment and r.own_answers),
    Refusal("--operators separate or --operators open", _OWN_ANSWERS,
            "those auctions need whole bid curves, and the agent answers prices alone", "use --operators private",
            lambda r: r.options.operators in ("separate", "open") and r.own_answers),
    # Long runs
    Refusal("--scheduler", "carry_over or agents of your own", "each window starts where the last one ended",
            "leave it out", lambda r: r.options.scheduler is not None and r.windows_in_turn),
    Refusal(NASH, "a horizon",
            "each window is another game, and with carry_over one day's best responses make no equilibrium",
            "shorten the case to one window", lambda r: r.nash and r.windows),
    # The exact best response looks into markets that are LPs, cleared in turn
    Refusal(f"{OPTIMAL} or {NASH}", "{design}", "the schedule is then the outcome of a search, and not of an LP",
            f"use --design {BASELINE}", lambda r: r.optimal, lambda design: design.searches),
    Refusal(f"{OPTIMAL} or {NASH}", "pipes under --gas-physics exact or cone", "its bound needs markets that are LPs",
            "add --gas-physics linear", lambda r: r.optimal and r.nonlinear_pipes),
    Refusal(f"{OPTIMAL} or {NASH}", "reversible pipes, committable plants or virtual bidders",
            "its bound needs markets that are LPs", "remove them, or use the strategy best-response",
            lambda r: r.optimal and (r.reversible or r.commitment or r.bidders)),
    # A file holds one LP or MILP
    Refusal(WRITE_MODEL, "a horizon", "each window's model depends on the solution of the last",
            "remove `horizon`, or shorten the case to one window", lambda r: r.writes and r.windows),
    Refusal(WRITE_MODEL, "more than two stages", "each later market's model depends on the solution of the last",
            "use seqeq.run", lambda r: r.writes and len(r.design.stages) > 2),
    Refusal(WRITE_MODEL, "pipes under --gas-physics exact or cone", "they are not linear",
            "add --gas-physics linear for the paper's model", lambda r: r.writes and r.nonlinear_pipes),
    Refusal(WRITE_MODEL, "virtual bidders", "their equilibrium is no model's optimum", "remove them",
            lambda r: r.writes and r.bidders),
    Refusal(WRITE_MODEL, "a price cap", "a cap bounds the prices, which are no variables of the model", "leave it out",
            lambda r: r.writes and r.options.capped),
]  # fmt: skip


def is_offered(options: Options, case: Case, *also: str) -> bool:
    try:
        require_offered(options, case, *also)
    except InputError:
        return False
    return True


def require_offered(options: Options, case: Case | None = None, *also: str) -> None:
    """Raise the first refusal that applies. `also` names what is asked for beside a run, such as `WRITE_MODEL`."""
    request = Request(options, case, also)
    for refusal in REFUSALS:
        if refusal.designs(request.design) and refusal.applies(request):
            raise InputError(refusal.message(request))
