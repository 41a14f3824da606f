"""One market and what it means to clear it, whichever engine does; and the walk from one market to the next."""

from seqeq.market.clearing.dispatch import Dispatch, Posting
from seqeq.market.clearing.marketplace import BOTH_STAGES, Marketplace, Schedule
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.price_ranges import Prices
from seqeq.market.clearing.procedure import Choice, Clearing
from seqeq.market.clearing.rounds import Records, Rounds, finish
from seqeq.market.clearing.setup import Setup

__all__ = ["BOTH_STAGES", "Choice", "Clearing", "Dispatch", "Marketplace", "Outcome", "Posting", "Prices", "Records",
           "Rounds", "Schedule", "Setup", "finish"]  # fmt: skip
