"""One market and what it means to clear it, whichever engine does."""

from seqeq.market.clearing.dispatch import Dispatch
from seqeq.market.clearing.marketplace import BOTH_STAGES, Marketplace, Outcome, Records, Rounds, Schedule
from seqeq.market.clearing.price_ranges import Prices
from seqeq.market.clearing.procedure import Choice, Clearing, finish
from seqeq.market.clearing.setup import Setup

__all__ = [
           "BOTH_STAGES",
           "Choice",
           "Clearing",
           "Dispatch",
           "Marketplace",
           "Outcome",
           "Prices",
           "Records",
           "Rounds",
           "Schedule",
           "Setup",
           "finish",
]  # fmt: skip
