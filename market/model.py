"""A run that can be stepped through."""

from typing import Any

from seqeq.market.auction.model import AuctionModel, play_out
from seqeq.market.clearing.setup import require_one_window
from seqeq.market.designs import design_named
from seqeq.market.offered import checked
from seqeq.market.results.result import Result
from seqeq.market.run import conclude, open_markets
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case


class Market(AuctionModel):
    """Takes the options of `seqeq.run`. Call `step()` while `running`, or `result()` to play to the end."""

    def __init__(self, case: AnyCase, **options: Any) -> None:
        chosen = checked(**options)
        if chosen.engine != "agents":
            raise InputError("a Market is the agent engine; for the central one use seqeq.run(case, engine='central')")
        require_one_window(case := as_case(case), "stepping through a Market")
        self._posting = posting = open_markets(case, chosen)
        super().__init__(posting.setup, posting.preferred, design_named(chosen.design).by_agents)

    def result(self) -> Result:
        return conclude(self._posting.completed(play_out(self)))
