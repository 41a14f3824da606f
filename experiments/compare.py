"""Run every design on one case: in order, each from the best before it, and none that is stored already."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from seqeq.experiments.comparison import FREE_BUDGET_COST, Comparison, stored_with, without_bidders, write_designs
from seqeq.experiments.resuming import inputs, resumable, schedule_of
from seqeq.market.checking import checked, options_for
from seqeq.market.clearing.incumbent import Incumbent
from seqeq.market.design import Design
from seqeq.market.designs import COMPARED, DESIGNS, all_designs, design_list
from seqeq.market.options import BASELINE, IDEAL, VIRTUAL
from seqeq.market.results.auditing import audited
from seqeq.market.results.result import Result, load_result
from seqeq.market.results.status import INTERRUPTED
from seqeq.market.search.effort import OUT_OF_EFFORT
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError, NoAnswerError, SeqeqError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import claimed, drop_unfinished

_NOT_YET = "the comparison ended before its turn; the same command goes on with it"


def compare(
    case: AnyCase, designs: str | Sequence[str | Design] = COMPARED, *, out: str | Path | None = None, **options: Any
) -> Comparison:
    """Run several designs on one case. One that the case or the options do not allow is left out, with the reason.

    A case's virtual bidders stay out of the designs, and have a run of their own.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        designs: Names and `Design`s, or `"all"`.
        out: A folder in which each design is stored as it ends. One that is there already is not run again.
        **options: Those of `seqeq.run`. Each design gets those that apply to it.

    Examples:
        >>> seqeq.compare("five-unit-344", ["seq", "stoch"]).table["total"].round(1).tolist()
        [8932.8, 8859.6]
    """
    if misplaced := options.keys() & {"design", "signal"}:
        raise InputError(f"a comparison takes no {min(misplaced)!r}; choose with `designs`, or use seqeq.run")
    folder = None if out is None else Path(out)
    asked = {design.name: options_for(design, options) for design in design_list(designs)}
    checked(**options_for(BASELINE, options))  # a misspelt value is an error, not a design left out
    with claimed(folder, stored_with(asked), inputs=[case]):
        return _compared(as_case(case), asked, folder, options)


def _compared(case: Case, asked: dict[str, dict[str, Any]], folder: Path | None, options: dict[str, Any]) -> Comparison:
    """`asked` has each design's own options."""
    bidding = len(case.tables["virtual_bidders"]) > 0
    cases = dict.fromkeys([*DESIGNS, *asked], without_bidders(case)) | ({VIRTUAL: case} if bidding else {})
    if bidding:
        asked[VIRTUAL] = options_for(BASELINE, options)
    stored, refusals = _stored(folder, cases) if folder else {}, dict[str, InputError | InfeasibleError]()
    sound = (design for design in stored.keys() & asked if _sound(stored[design], cases[design], asked[design]))
    results = {design: replace(stored[design], case=cases[design]) for design in sound}

    unanswered: dict[str, NoAnswerError] = {}

    def so_far() -> Comparison:
        told = refusals | {design: f"it has no answer: {error}" for design, error in unanswered.items()}
        reasons = {design: str(told.get(design, _NOT_YET)) for design in asked if design not in results}
        return Comparison(
            case, {design: results[design] for design in asked if design in results}, reasons, list(unanswered)
        )

    in_order = {design.name: design for design in all_designs() if design.name in asked}
    in_order |= {name: own["design"] for name, own in asked.items() if name not in (*DESIGNS, VIRTUAL)}
    for design in sorted(asked, key=[*in_order, VIRTUAL].index):
        # It can reach every schedule of those that it contains, and so starts from their best.
        contained = [name for name, other in in_order.items() if design != VIRTUAL and in_order[design].contains(other)]
        within = [results[name] for name in (design, *contained) if name in results]
        within = [result for result in within if result.status != "not_converged"]
        best = min(within, key=lambda result: result.relaxed_total, default=None)
        if best and design in results and _stands(results[design], best, options.get("time_limit")):
            continue
        try:
            result = _run(cases[design], asked[design], folder, best, results.get(design))
            results[design] = _with_budget_examined(result, results, asked[design])
        except (InputError, InfeasibleError) as error:
            refusals[design] = error
            results.pop(design, None)
        except NoAnswerError as error:
            unanswered[design] = error
        if folder and design in results:
            write_designs(so_far(), folder, [design], stored.keys() - refusals)
    if not results:
        raise next((refusals | unanswered)[design] for design in asked)
    if folder:
        write_designs(so_far(), folder, [], stored.keys() - refusals)
        if not unanswered:
            drop_unfinished(folder)
    return so_far()


def _run(
    case: Case, options: dict[str, Any], folder: Path | None, start: Result | None, before: Result | None
) -> Result:
    # Every search starts from Seq's schedule anyway. One that had to be made physical may be out of its reach.
    usable = start and start.design != BASELINE and not _day_ahead_cleared_again(start)
    starts = [schedule_of(start)] if start and usable else []
    bound = before.lower_bound if before and before.lower_bound is not None else -np.inf
    with resumable(case, options, folder, Incumbent(starts, bound)) as incumbent:
        result = Simulation(case, checked(**options), folder=folder, incumbent=incumbent).result()
        if INTERRUPTED in result.notes:
            raise KeyboardInterrupt  # the search took Ctrl-C for its time limit
    result.require_cleared()
    if not folder:
        return result
    seconds = options.get("time_limit")
    made_with = {"inputs": inputs(case, options), "time_limit": None if seconds in (None, np.inf) else float(seconds)}
    return replace(result, details=result.details | made_with)


def _day_ahead_cleared_again(result: Result) -> bool:
    return any(market["stage"] == "day_ahead" for market in result.details.get("physical_gaps", ()))


def _with_budget_examined(result: Result, others: dict[str, Result], options: dict[str, Any]) -> Result:
    """If it saves nothing under a neutral budget, a run with a free one tells whether that is why."""
    limited = result.market_design.has_budget and options.get("budget") != "free"
    if not limited or BASELINE not in others or result.status != "optimal":
        return result
    usual, limit = others[BASELINE].expected_cost.total, options.get("time_limit")
    least = usual - 1e-6 * abs(usual)
    if result.expected_cost.total < least or (IDEAL in others and others[IDEAL].expected_cost.total >= least):
        return result
    left = {"time_limit": None if limit is None else max(limit - result.seconds, 0)}
    try:
        free = Simulation(result.case, checked(**options | left | {"budget": "free"})).result()
    except SeqeqError:
        return result
    if INTERRUPTED in free.notes:
        raise KeyboardInterrupt
    if free.status == "not_converged" or (cost := free.expected_cost.total) >= least:
        return result
    note = (
        "It saves nothing because of its budget: what plants pay for the signal must sum to zero. With a free budget "
        f"it saves {'' if free.status == 'optimal' else 'at least '}{result.case.units.cash(usual - cost)}."
    )
    return replace(result, details=result.details | {"notes": [*result.notes, note], FREE_BUDGET_COST: cost})


def _stands(stored: Result, best: Result, time_limit: float | None) -> bool:
    """Unless it was cut short and there is more time now, or a design that it contains has become cheaper."""
    had, total = stored.details.get("time_limit"), stored.relaxed_total
    if had is None:  # any time limit lifts the limit of effort
        more_time = time_limit is not None and any(OUT_OF_EFFORT in note for note in stored.notes)
    else:
        more_time = time_limit is None or time_limit > had
    if stored.status != "optimal" and more_time:
        return False
    # Where a signal's ties are shared pro rata, or over many windows, the designs' totals need not be in order.
    unordered = stored.details["options"].get("ties") == "pro-rata" or len(stored.case.windows) > 1
    return unordered or total <= best.relaxed_total + 1e-6 * abs(total)


def _stored(folder: Path, cases: dict[str, Case]) -> dict[str, Result]:
    """The results there that are of this case. They stay, even if their designs are not asked for this time."""
    found = {}
    for design in cases:
        with contextlib.suppress(InputError):
            found[design] = load_result(folder / design)
    return {design: result for design, result in found.items() if result.case.fingerprint == cases[design].fingerprint}


def _sound(stored: Result, case: Case, options: dict[str, Any]) -> bool:
    """Whether it was made from these inputs, is an answer, and is undamaged."""
    with contextlib.suppress(InputError, KeyError, TypeError):
        key = inputs(case, options)
        return key is not None and stored.details["inputs"] == key and audited(stored).status != "not_converged"
    return False
