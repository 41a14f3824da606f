"""`seqeq.parallel_env` and `seqeq.gym_env`. Their libraries are in an extra, and are loaded only when asked for."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from seqeq.experiments.bidding.owners import Strategies
from seqeq.experiments.learning.episodes import Episodes
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase

if TYPE_CHECKING:
    from seqeq.experiments.learning.parallel import ParallelMarket
    from seqeq.experiments.learning.single import OwnersMarket


def parallel_env(case: AnyCase, owners: Sequence[str] | None = None, **options: Any) -> "ParallelMarket":
    """A PettingZoo environment in which owners bid day after day. A step is a day, and a reward that day's profit.

    An action has a mark-up and a withheld share for each of the owner's units. All zeros is truthful.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        owners: Those who learn. By default all who own a plant, a gas field or a store, and are not named in `rivals`.
        **options: `rivals`, `days`, `seed`, `draw`, `hourly`, `max_markup` and `show_offers`, which docs/learning.md
            explains; and those of `seqeq.bid` for the market, such as `design`, `price_cap` and `forwards`.

    Examples:
        >>> env = seqeq.parallel_env("five-unit-344", ["I1", "I2"], days=30)
        >>> observations, infos = env.reset(seed=1)
        >>> env.step({"I1": [0.1, 0], "I2": [0, 0]})[1]["I2"]
        2530.0
    """
    _require("gymnasium", "pettingzoo")
    from seqeq.experiments.learning.parallel import ParallelMarket

    return ParallelMarket(Episodes(case, owners, **options))


def gym_env(case: AnyCase, owner: str, rivals: Strategies | None = None, **options: Any) -> "OwnersMarket":
    """A Gymnasium environment in which one owner bids day after day.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        owner: The one who learns.
        rivals: The others' strategies, as for `seqeq.bid`. The rest are truthful.
        **options: Those of `seqeq.parallel_env`, such as `days`.

    Examples:
        >>> env = seqeq.gym_env("five-unit-344", "I2", rivals={"I1": "markup:0.1"}, days=30)
        >>> observation, info = env.reset(seed=1)
        >>> env.step([0, 0])[1]
        2530.0
    """
    _require("gymnasium")
    from seqeq.experiments.learning.single import OwnersMarket

    return OwnersMarket(case, owner, rivals=rivals, **options)


def _require(*libraries: str) -> None:
    if missing := [name for name in libraries if not find_spec(name)]:
        raise InputError(f'this environment needs {missing[0]}; install it with pip install "seqeq[learn]"')
