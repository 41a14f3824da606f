"""An agent that calls an auction's rounds."""

import copy
from collections.abc import Generator
from typing import Self

import mesa
import numpy as np

from seqeq.agents.messages import Round
from seqeq.solver import Deadline


class Caller(mesa.Agent):
    name = "auctioneer"

    def __init__(self, model: mesa.Model, max_rounds: int, deadline: Deadline) -> None:
        super().__init__(model)
        self.max_rounds, self.deadline = max_rounds, deadline
        self.round = Round("prices", np.zeros(0))  # the latest
        self.rounds = 0  # in the market that is open

    def copy(self) -> Self:
        """A deputy for another market, who starts from what this one knows."""
        twin = copy.copy(self)
        twin.rounds = 0
        return twin

    def announce(self, latest: Round) -> Generator[None, None, None]:
        """Note and count a round, and pause."""
        self.round = latest
        self.rounds += 1
        yield
