"""One exchange's place in the other's book."""

import numpy as np

from seqeq.agents.messages import Limits, Quantities, StepBids
from seqeq.solver import Vector


class Seat:
    """A party with a message and nothing else: it has no traders, and its limits come through the auctioneer."""

    carrier = ""
    periods = np.zeros(0, int)

    def __init__(self, message: StepBids) -> None:
        self.message = message
        self.quantities = Quantities.none(len(message.asks))

    def check(self, accepted: Vector) -> Limits:
        return Limits.none(len(accepted))
