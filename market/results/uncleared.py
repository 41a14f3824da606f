"""A run in which some market has not cleared. It says which and why, and gives no figure of any market."""

import math

import pandas as pd

from seqeq.agents.participant import BALANCING
from seqeq.market.clearing import Dispatch, Outcome
from seqeq.market.clearing.procedure import UNSHARED
from seqeq.market.clearing.regret import Limit, Regret
from seqeq.market.results.certificate import TOLERANCE
from seqeq.market.results.derived import COLUMNS
from seqeq.market.results.result import TABLES, Certificate, Cost, Result
from seqeq.market.results.status import INTERRUPTED
from seqeq.market.results.summary import how_it_was_run, rounds_table, versions
from seqeq.market.results.tables import FLOW_COLUMNS, SIGNAL_COLUMNS
from seqeq.scenarios.errors import NoAnswerError, OutOfTimeError
from seqeq.scenarios.text import listed

_MARKET = ["stage", "scenario"]
_COLUMNS = {
    "schedule": [*_MARKET, "period", "name", "quantity", "kind", "carrier"],
    "prices": [*_MARKET, "period", "carrier", "location", "price", "low", "high"],
    "profits": ["scenario", "name", "day_ahead", "balancing", "total", "cash", "kind", "owner"],
    "costs": ["scenario", "probability", "total", "balancing", "up_regulation", "down_regulation", "shedding"],
    "flows": [*_MARKET, *FLOW_COLUMNS],
    "signals": SIGNAL_COLUMNS,
    "ties": ["period", "name"],
    "limits": list(Limit._fields),
    "audits": list(Regret._fields),
}


def require_cleared(dispatch: Dispatch) -> Dispatch:
    """Return the dispatch if every market has cleared, and otherwise raise an error that says why not."""
    if dispatch.cleared:
        return dispatch
    if _out_of_time(dispatch):
        raise OutOfTimeError(f"{_name_uncleared(dispatch)} had cleared")
    raise NoAnswerError(" ".join(_reasons(dispatch)))


def without_figures(dispatch: Dispatch) -> Result:
    """A result with NaN costs, and empty tables but for `rounds`, which shows how far the auction got."""
    setup, unknown = dispatch.setup, math.nan
    details = {
        "gap": None,
        **how_it_was_run(dispatch),
        "cost_recovery": None,
        "weymouth_error": None,
        "notes": [*_reasons(dispatch), *([] if setup.case.window else setup.given.notes)],
        "versions": dict(versions()),
    }
    tables = {name: pd.DataFrame(columns=(_COLUMNS | COLUMNS).get(name)) for name in TABLES}
    tables["rounds"] = rounds_table(dispatch)
    return Result(
        case=setup.given,
        design=setup.design.name,
        engine=setup.options.engine,
        status="not_converged",
        expected_cost=Cost(unknown, unknown, unknown, unknown, unknown, unknown),
        lower_bound=None,
        certificate=Certificate(False, unknown, unknown, unknown, unknown, unknown, TOLERANCE),
        seconds=0.0,
        details=details,
        **tables,
    )


def _reasons(dispatch: Dispatch) -> list[str]:
    """Sentences that say which markets have not cleared, and why."""
    markets = _name_uncleared(dispatch)
    notes = [note for outcome in _uncleared(dispatch) for note in outcome.notes if note != UNSHARED]
    if dispatch.setup.deadline.interrupted:
        return [f"The run stopped before {markets} had cleared.", INTERRUPTED]
    if _out_of_time(dispatch):
        return [f"Time ran out before {markets} had cleared. Raise --time-limit."]
    capitalised = markets[0].upper() + markets[1:]
    if notes:
        return [f"{capitalised} did not clear.", notes[-1]]
    rounds = dispatch.setup.options.max_rounds
    return [f"{capitalised} had not cleared after {rounds:,} rounds. Raise --max-rounds."]


def _out_of_time(dispatch: Dispatch) -> bool:
    """Whether time is why a market has not cleared.

    The limit counts only if no market gives another reason: after a search has passed it, the markets still get time.
    """
    setup = dispatch.setup
    has_a_reason = any(note != UNSHARED for outcome in _uncleared(dispatch) for note in outcome.notes)
    return setup.cutoff.passed or (setup.limit.passed and not has_a_reason)


def _uncleared(dispatch: Dispatch) -> list[Outcome]:
    """The uncleared outcomes of the first stage that has any. The stages after it mean nothing."""
    failed = [outcome for outcome in dispatch.outcomes if not outcome.converged]
    return [outcome for outcome in failed if outcome.market.stage == failed[0].market.stage]


def _name_uncleared(dispatch: Dispatch) -> str:
    if not dispatch.day_ahead.converged:
        return "the market for all scenarios" if dispatch.setup.stochastic else "the day-ahead market"
    markets = [outcome.market for outcome in _uncleared(dispatch)]
    kind = "scenario" if markets[0].stage == BALANCING else "group"
    labels = listed(market.scenario for market in markets)
    return f"the {markets[0].stage} market of {kind}{'s' if len(markets) > 1 else ''} {labels}"
