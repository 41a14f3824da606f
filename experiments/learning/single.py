"""The Gymnasium environment, in which one owner learns."""

from typing import Any

from gymnasium import Env
from gymnasium.envs.registration import EnvSpec

from seqeq.agents.offers.policy import Observation
from seqeq.experiments.learning.episodes import Episodes
from seqeq.experiments.learning.faces import Face, action_space, observation_space
from seqeq.scenarios.loading import AnyCase
from seqeq.solver import Vector


class OwnersMarket(Face, Env):
    """The arguments are those of `seqeq.gym_env`."""

    def __init__(self, case: AnyCase, owner: str, **options: Any) -> None:
        self.owner, self.episodes = owner, Episodes(case, [owner], **options)
        self.action_space = action_space(self.episodes, owner)
        self.observation_space = observation_space(self.episodes, owner)
        # With this, Gymnasium can make more of the same, as for a vector environment.
        arguments = {"case": case, "owner": owner, **options, "seed": None}  # or all would draw the same
        self.spec = EnvSpec("seqeq/Market-v0", f"{__name__}:{OwnersMarket.__name__}", kwargs=arguments)

    @property
    def units(self) -> list[str]:
        """The names of the owner's units, in the order of its actions and observations."""
        return self.episodes.units(self.owner)

    def parts(self, observation: Observation) -> dict[str, Vector]:
        """An observation by the names of its parts."""
        return self.episodes.parts(self.owner, observation)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observation, dict[str, Any]]:
        self.episodes.begin(seed)
        super().reset(seed=seed)
        return self.episodes.observation(self.owner), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """One day. The market has no end of its own, so after the last an episode is truncated and not terminated."""
        rewards, scenario = self.episodes.step({self.owner: action})
        observation = self.episodes.observation(self.owner)
        return observation, rewards[self.owner], False, self.episodes.is_over, {"scenario": scenario}
