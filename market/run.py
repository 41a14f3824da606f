"""One run, from a case and its options to an audited result."""

import time
from dataclasses import replace
from typing import Any

from seqeq.market.auction.model import AuctionModel, play_out
from seqeq.market.clearing import Dispatch, Setup
from seqeq.market.clearing.incumbent import Incumbent
from seqeq.market.design import Posting
from seqeq.market.designs import design_named
from seqeq.market.offered import checked, require_offered
from seqeq.market.options import BASELINE, Options
from seqeq.market.results.auditing import audited
from seqeq.market.results.certificate import certify
from seqeq.market.results.result import Result
from seqeq.market.results.summary import settled
from seqeq.scenarios.loading import AnyCase


def run(case: AnyCase, design: str = BASELINE, engine: str = "agents", **options: Any) -> Result:
    """Clear a case's markets, settle them and certify the outcome. docs/commands.md lists the options."""
    return conclude(clear(open_markets(case, checked(design=design, engine=engine, **options))))


def open_markets(case: AnyCase, options: Options, incumbent: Incumbent | None = None) -> Posting:
    """Every participant writes down its LP for both markets. Then the design's operator may post a signal."""
    design = design_named(options.design)
    setup = Setup(case, options, design.stochastic, design.bilevel)
    setup.incumbent = incumbent or setup.incumbent
    require_offered(options, setup.case.tables)
    return design.post(setup)


def clear(posting: Posting) -> Dispatch:
    """The day-ahead market and every scenario's balancing market clear: by auction, or as LPs."""
    setup, design = posting.setup, design_named(posting.setup.options.design)
    if setup.options.engine == "agents":
        return posting.completed(play_out(AuctionModel(setup, posting.preferred, design.by_agents)))
    return posting.completed(design.centrally(posting))


def conclude(dispatch: Dispatch) -> Result:
    """Every participant proves that it could do no better, all are paid, and the audit checks the tables."""
    setup = dispatch.setup
    proof = certify(dispatch, setup.limit.with_grace())
    setup.options.say("settling")
    result = settled(dispatch, proof)
    setup.options.say("audit")
    return replace(audited(result), seconds=round(time.perf_counter() - setup.started, 3))
