"""One market and what it means to clear it, whichever engine does."""

from seqeq.market.clearing.dispatch import Dispatch
from seqeq.market.clearing.price_ranges import Prices
from seqeq.market.clearing.procedure import Choice, Clearing, finish
from seqeq.market.clearing.setup import Setup
from seqeq.market.clearing.stage import BOTH_STAGES, Outcome, Records, Rounds, Schedule, Stage

__all__ = ["BOTH_STAGES", "Choice", "Clearing", "Dispatch", "Outcome", "Prices", "Records", "Rounds", "Schedule",
           "Setup", "Stage", "finish"]  # fmt: skip
