"""The PettingZoo environment, in which several owners learn at once."""

from typing import Any

from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from seqeq.agents.offers.policy import Observation
from seqeq.experiments.learning.episodes import Episodes
from seqeq.experiments.learning.faces import Face, action_space, observation_space
from seqeq.solver import Vector

Infos = dict[str, dict[str, Any]]


class ParallelMarket(Face, ParallelEnv):
    """Its agents are the owners, by name."""

    metadata = {"name": "seqeq_v0", "render_modes": []}  # noqa: RUF012 (as PettingZoo declares it)
    render_mode = None

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes
        self.possible_agents = list(episodes.owners)
        self.agents: list[str] = []
        self.action_spaces = {owner: action_space(episodes, owner) for owner in episodes.owners}
        self.observation_spaces = {owner: observation_space(episodes, owner) for owner in episodes.owners}

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def units(self, agent: str) -> list[str]:
        """The names of an owner's units, in the order of its actions and observations."""
        return self.episodes.units(agent)

    def parts(self, agent: str, observation: Observation) -> dict[str, Vector]:
        """An owner's observation by the names of its parts."""
        return self.episodes.parts(agent, observation)

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Observation], Infos]:
        self.episodes.begin(seed)
        self.agents = list(self.possible_agents)
        return self._observations(), {owner: {} for owner in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """One day. The market has no end of its own, so after the last an episode is truncated and not terminated."""
        if self.episodes.is_over and not actions:
            return {}, {}, {}, {}, {}
        rewards, scenario = self.episodes.step(actions)
        terminated, truncated = dict.fromkeys(rewards, False), dict.fromkeys(rewards, self.episodes.is_over)
        if self.episodes.is_over:
            self.agents = []
        return (
            self._observations(),
            rewards,
            terminated,
            truncated,
            {owner: {"scenario": scenario} for owner in rewards},
        )

    def _observations(self) -> dict[str, Observation]:
        return {owner: self.episodes.observation(owner) for owner in self.possible_agents}
