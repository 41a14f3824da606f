"""What both environments have beside their libraries' methods."""

from typing import Any

import cloudpickle
import numpy as np
from gymnasium.spaces import Box

from seqeq.agents.offers.policy import Policy
from seqeq.experiments.learning.episodes import Episodes
from seqeq.market.results.result import Result

_LARGEST = 1e30  # no figure has a natural bound, and libraries want a finite one


def action_space(episodes: Episodes, owner: str) -> Box:
    highest = episodes.highest_action(owner).astype(np.float32)
    return Box(np.zeros_like(highest), highest)


def observation_space(episodes: Episodes, owner: str) -> Box:
    return Box(-_LARGEST, _LARGEST, episodes.observation(owner).shape, np.float32)


class Face:
    episodes: Episodes

    def __getstate__(self) -> bytes:
        """A rival may be a function, or a class from a user's file, which plain pickling cannot name."""
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def result(self, day: int | None = None) -> Result:
        """Clear a day of this episode again in full, with all scenarios and a certificate. It must pay the same.

        Args:
            day: Counted from 1. By default the last that was played.
        """
        return self.episodes.result(day)

    def strategy(self, policy: Any) -> Policy:
        """A policy that was trained here, as a strategy for `seqeq.bid`, `seqeq.exploitability` or `rivals`.

        Args:
            policy: A function from an observation to an action, or a model with `predict`.
        """
        return self.episodes.strategy(policy)
