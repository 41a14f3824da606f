"""How much a search may do where a proof can be out of reach. It counts work, not time, so every run ends alike."""

import math

OUT_OF_EFFORT = (
    "The search reached its limit of effort before it had proved this signal the best. "
    "With --time-limit it searches for as long as that allows."
)
# The unit is one nonzero of a program at one node of a search tree.
_USUAL = 1.2e8  # about half a minute
_NODES_IN_AN_LP = 10  # an LP after new costs or cuts takes as long as this many nodes
_NODES_IN_PRICING = 3  # and so does a scenario's LP after a new schedule
_FEWEST_NODES = 150  # of the size of all scenarios, so that a large case gets some way too
_LEAST_SIZE = 1000  # a smaller program is no quicker


class Effort:
    def __init__(self, limited: bool, scenario_nonzeros: int) -> None:
        self._scenario_nonzeros = scenario_nonzeros
        self._left = max(_USUAL, _FEWEST_NODES * scenario_nonzeros) if limited else math.inf

    @property
    def spent(self) -> bool:
        return self._left <= 0

    def spend_on_nodes(self, nodes: int, nonzeros: int) -> None:
        self._left -= nodes * max(nonzeros, _LEAST_SIZE)

    def spend_on_lp(self, nonzeros: int) -> None:
        self.spend_on_nodes(_NODES_IN_AN_LP, nonzeros)

    def spend_on_pricing(self) -> None:
        """Count the work of pricing one schedule in every scenario."""
        self.spend_on_nodes(_NODES_IN_PRICING, self._scenario_nonzeros)


def nodes_in_a_slice(nonzeros: int) -> int:
    """How many nodes make about a second's work, after which the other parts have their turn."""
    return math.ceil(_USUAL / 30 / max(nonzeros, _LEAST_SIZE))
