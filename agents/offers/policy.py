"""A learning library's side of bidding: observations and actions as flat arrays, and a trained policy as a strategy."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqeq.agents.offers.strategies import Bid, Bids, HourlyBid, Seen, Strategy, Unit, View, marked_up
from seqeq.scenarios.errors import InputError
from seqeq.solver import Vector

Observation = NDArray[np.float32]


@dataclass(frozen=True)
class Controls:
    """What an owner's action and observation hold."""

    hourly: bool = False
    max_markup: float = 1.0
    show_offers: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.max_markup, Real) and 0 < self.max_markup < math.inf):
            raise InputError(f"max_markup cannot be {self.max_markup!r}; give a share above 0, such as 1 for 100%")

    def highest_action(self, units: int, periods: int) -> Vector:
        """For each unit in turn, its mark-up and then its withheld share: once, or each for every period."""
        return np.tile(np.repeat([self.max_markup, 1.0], periods if self.hourly else 1), units)

    def bids(
        self, action: Any, units: Sequence[Unit], prices: Mapping[str, float], periods: int, longest_day: int
    ) -> dict[str, Bid | HourlyBid]:
        """An action's bids for a day of so many `periods`, after these mean `prices`. It is cut to its bounds."""
        shape = len(units), 2, longest_day if self.hourly else 1
        if (shares := _shaped(action, shape)) is None:
            each = f" in each of {longest_day} periods" if self.hourly else ""
            wanted = f"a mark-up and a withheld share for each of {len(units)} units{each}"
            raise InputError(f"an action must have {math.prod(shape)} numbers in one row: {wanted}")
        bids: dict[str, Bid | HourlyBid] = {}
        for unit, (markups, withheld) in zip(units, shares.tolist(), strict=True):
            if math.isnan(sum(markups) + sum(withheld)):
                raise InputError("an action has a figure that is no number")
            if self.hourly:
                markup, share = np.array([markups, withheld])[:, :periods].clip(0, [[self.max_markup], [1.0]])
                if markup.min() < markup.max() or share.min() < share.max():
                    bids[unit.name] = HourlyBid(marked_up(unit, markup, prices), (1 - share) * unit.capacity)
                    continue
            price = marked_up(unit, min(max(markups[0], 0), self.max_markup), prices)
            bids[unit.name] = Bid(price, (1 - min(max(withheld[0], 0), 1)) * unit.capacity)
        return bids

    def shown(self, seen: Seen, rivals_bids: Callable[[], Sequence[Bid]]) -> Seen:
        """All that goes into an observation."""
        return seen.with_part("rivals_offers", np.reshape(rivals_bids(), (-1, 2))) if self.show_offers else seen


def _shaped(action: Any, shape: tuple[int, int, int]) -> Vector | None:
    """An action in this shape. None if it has another size, or is a table that lies another way."""
    try:
        figures = np.array(action, float)
    except (TypeError, ValueError):
        return None
    understood = (math.prod(shape),), tuple(length for length in shape if length > 1)
    return figures.reshape(shape) if figures.squeeze().shape in understood else None


class Policy(Strategy):
    """A policy that was trained in an environment, as a strategy. The last three arguments must be the environment's.

    Args:
        act: A function from an observation to an action, or a model with `predict`, as Stable-Baselines3 has.
        hourly: Whether actions are by period.
        max_markup: The highest mark-up, to which an action is cut. If it is not given, one above 1 is refused.
        show_offers: Whether observations have the rivals' last offers.

    Examples:
        >>> half_withheld = seqeq.Policy(lambda observation: [0, 0.5])
        >>> float(seqeq.bid("five-unit-344", {"I1": half_withheld}).offers.set_index("name").at["I1", "withheld"])
        40.0
    """

    def __init__(
        self, act: Any, hourly: bool = False, max_markup: float | None = None, show_offers: bool = False
    ) -> None:
        if not is_policy(act):
            raise InputError(f"{act!r} is no policy; give a function of the observation, or a model with `predict`")
        self.act, self._knows_bound = act, max_markup is not None
        self.controls = Controls(hourly, Controls.max_markup if max_markup is None else max_markup, show_offers)

    def __deepcopy__(self, _: object) -> "Policy":
        """Owners share it: it no longer learns, and a model may hold what cannot be copied."""
        return self

    def bid(self, view: View) -> Bids:
        seen = self.controls.shown(view.seen, lambda: [view.last_bids[unit.name] for unit in view.rivals])
        observation = seen.vector.astype(np.float32)
        if hasattr(self.act, "predict"):
            action, _ = self.act.predict(observation, deterministic=True)
        else:
            action = self.act(observation)
        prices, longest_day = view.past_prices[-1], len(view.seen["wind"])
        units = [*view.units, *view.stores]
        bids = self.controls.bids(action, units, prices, len(view.periods), longest_day)
        # Its environment may have allowed more, and cutting the action would then measure another policy.
        highest = np.reshape(action, (len(units), 2, -1))[:, 0].max()
        if not self._knows_bound and highest > self.controls.max_markup:
            raise InputError(
                f"it asks a mark-up of {highest:.6g}, above the usual max_markup; give env.strategy(policy)"
            )
        return bids


def is_policy(candidate: object) -> bool:
    return not isinstance(candidate, type) and (callable(candidate) or hasattr(candidate, "predict"))
