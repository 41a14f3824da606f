"""One run, from a case and its options to an audited result."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from seqeq.market.auction.model import AuctionModel, play_out
from seqeq.market.central.sequence import clear_all
from seqeq.market.clearing import Dispatch, Setup
from seqeq.market.clearing.incumbent import Incumbent
from seqeq.market.clearing.ties.equals import evened
from seqeq.market.design import Posting
from seqeq.market.designs import design_named
from seqeq.market.offered import checked, require_offered
from seqeq.market.options import BASELINE, Options
from seqeq.market.results.auditing import audited
from seqeq.market.results.certificate import certify
from seqeq.market.results.result import STORED, Result
from seqeq.market.results.summary import settled
from seqeq.market.results.uncleared import require_cleared, without_figures
from seqeq.market.results.uplift import with_uplift
from seqeq.market.windows.rolling import in_windows
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import noting
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import claimed


def run(
    case: AnyCase, design: str = BASELINE, engine: str = "agents", *, out: str | Path | None = None, **options: Any
) -> Result:
    """Clear a case's markets, settle them and certify the outcome. docs/commands.md lists the options.

    With `out` the result is stored there, and a long run that was stopped goes on.
    """
    chosen, folder = checked(design=design, engine=engine, **options), None if out is None else Path(out)
    with claimed(folder, STORED, inputs=[case, chosen.signal]):
        result = result_of(as_case(case), chosen, folder)
        if folder:
            result.save(folder)
    return result


def result_of(case: Case, options: Options, folder: Path | None = None, incumbent: Incumbent | None = None) -> Result:
    with noting(case.notes):
        if len(case.windows) == 1:
            return conclude(clear(open_markets(case, options, incumbent)))
        started = time.perf_counter()
        return concluded(in_windows(case, options, _one_window, folder), options, started)


def _one_window(case: Case, options: Options) -> Result:
    return certified(require_cleared(clear(open_markets(case, options))))


def open_markets(case: AnyCase, options: Options, incumbent: Incumbent | None = None) -> Posting:
    """Every participant writes down its LP for both markets. Then the design's operator may post a signal."""
    design = design_named(options.design)
    setup = Setup(case, options, design.stochastic, design.bilevel)
    setup.incumbent = incumbent or setup.incumbent
    require_offered(options, setup.case.tables)
    posting = design.post(setup)
    if posting.preferred is None:
        return posting
    return replace(posting, preferred=evened(posting.preferred, [posting.setup.day_ahead, setup.balancing]))


def clear(posting: Posting) -> Dispatch:
    """The day-ahead market and every scenario's balancing market clear: by auction, or as LPs."""
    setup, design = posting.setup, design_named(posting.setup.options.design)
    if setup.options.engine == "agents":
        return posting.completed(play_out(AuctionModel(setup, posting.preferred, design.by_agents)))
    dispatch = clear_all(setup, lambda held: design.centrally(replace(posting, setup=held)), posting.preferred)
    return posting.completed(dispatch)


def conclude(dispatch: Dispatch) -> Result:
    return concluded(certified(dispatch), dispatch.setup.options, dispatch.setup.started)


def certified(dispatch: Dispatch) -> Result:
    """Every participant proves that it could do no better, or by how much, and all are paid."""
    if not dispatch.cleared:
        return without_figures(dispatch)
    proof = certify(dispatch, dispatch.setup.limit.with_grace())
    if dispatch.committed:
        dispatch, proof = with_uplift(dispatch, dispatch.committed, proof)
    dispatch.setup.options.say("settling")
    return settled(dispatch, proof)


def concluded(result: Result, options: Options, started: float) -> Result:
    """The audit checks the tables, of all windows together."""
    options.say("audit")
    return replace(audited(result), seconds=round(time.perf_counter() - started, 3))
