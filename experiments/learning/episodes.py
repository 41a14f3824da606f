"""Episodes of bidding in which a learning library acts for some owners, whichever library it is."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from seqeq.agents.offers.policy import Controls, Observation, Policy
from seqeq.agents.offers.steps import CheckedBid, CheckedBids, in_brief
from seqeq.agents.offers.strategies import Bid, Seen
from seqeq.experiments.bidding.forwards import checked_owners, require_owner
from seqeq.experiments.bidding.owners import Owners, Strategies, standing_bids
from seqeq.experiments.bidding.playing import before_day_1, exchange_for, require_count, require_truth
from seqeq.experiments.bidding.season import Draws, Season
from seqeq.experiments.bidding.sight import longest_day
from seqeq.market.checking import checked
from seqeq.market.results.result import Result
from seqeq.market.simulation.day import certified
from seqeq.market.simulation.payment import payments_of
from seqeq.scenarios.case import State
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.loading import AnyCase
from seqeq.scenarios.text import listed, printable, quoted
from seqeq.solver import Vector

_DIGITS = 6  # of a reward, so that it does not show which days the solver has seen before


class _Day(NamedTuple):
    """Enough to clear a day again."""

    window: int
    state: State
    bids: CheckedBids
    scenario: str | None
    rewards: dict[str, float]


class Episodes:
    """The arguments are those of `seqeq.parallel_env`. Bad input is refused here."""

    def __init__(
        self,
        case: AnyCase,
        owners: Sequence[str] | None = None,
        rivals: Strategies | None = None,
        days: int | None = None,
        seed: int | None = None,
        draw: bool = True,
        hourly: bool = False,
        max_markup: float = 1.0,
        show_offers: bool = False,
        forwards: Any = None,
        **options: Any,
    ) -> None:
        require_count("days", 1 if days is None else days, 1)
        require_count("seed", 0 if seed is None else seed, 0)
        for name, value in {"draw": draw, "hourly": hourly, "show_offers": show_offers}.items():
            require_truth(name, value)
        self._controls, self._draw = Controls(hourly, max_markup, show_offers), draw
        self._whole = whole = exchange_for(case, forwards, checked(**{"engine": "central"} | options))
        self.days = len(whole.case.windows) if days is None else int(days)
        self.owners = self._learners(owners, rivals or {})
        # Those who learn are left out of "*". Each episode starts from copies of these.
        self._rivals = Owners(whole, {**(rivals or {}), **dict.fromkeys(self.owners)}, 0).strategies
        self._seeds = np.random.default_rng(seed)  # of the episodes that are not given one
        self._first_seed, self._periods = seed, longest_day(whole.case)
        self._season = Season(whole)
        self._last = self._before_day_1 = before_day_1(self._season.today)
        self._played: list[_Day] = []
        self._can_step = False

    def highest_action(self, owner: str) -> Vector:
        return self._controls.highest_action(len(self._whole.owned[owner]), self._periods)

    def units(self, owner: str) -> list[str]:
        require_owner(owner, self._whole.bidders)
        return [unit.name for unit in self._whole.owned[owner]]

    def observation(self, owner: str) -> Observation:
        return self._shown(owner).vector.astype(np.float32)

    def parts(self, owner: str, observation: Any) -> dict[str, Vector]:
        """An observation taken apart again."""
        require_owner(owner, self._whole.bidders)
        usual = self._shown(owner)
        if np.shape(observation) != usual.vector.shape:
            raise InputError(
                f"an observation has {len(usual.vector)} figures, and this has the shape {np.shape(observation)}"
            )
        return dict(Seen(np.asarray(observation), usual.shapes))

    def strategy(self, act: Any) -> Policy:
        return Policy(act, **asdict(self._controls))

    @property
    def is_over(self) -> bool:
        return len(self._played) >= self.days

    def begin(self, seed: int | None) -> None:
        """With a seed, this episode and all that follow it are the same every time."""
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        if seed is None:
            seed = int(self._seeds.integers(2**63))
        else:
            require_count("seed", seed, 0)
            self._seeds = np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=[2]))
        self._draws, self._others = Draws(self._whole.case, int(seed)), Owners(self._whole, self._rivals, int(seed))
        self._season.restart()
        self._last, self._played, self._can_step = self._before_day_1, [], True

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, float], str | None]:
        """Play one day. Returns the owners' profits, and the scenario that was drawn."""
        if not self._can_step:
            raise InputError("the episode has not begun, or its last day failed; call `reset` first")
        today, window, learners_bids = self._season.today, self._season.number, self._bids(actions)
        self._can_step = False  # if this day fails, the rivals have bid and the draw is spent all the same
        bids = self._others.bids(len(self._played) + 1, today, self._last, learners_bids)
        scenario = self._draws.next() if self._draw else None  # only now, when all have bid
        self._last = self._season.play(bids, scenario)
        profits = self._last.paid.by_owner()
        rewards = {owner: round(profits[owner], _DIGITS) + 0.0 for owner in self.owners}
        self._played.append(_Day(window, today.case.window.state if today.case.window else {}, bids, scenario, rewards))
        self._can_step = True
        return dict(rewards), scenario

    def result(self, number: int | None = None) -> Result:
        """A day of this episode, cleared again by the full simulation. Raises unless that pays the same."""
        count = len(self._played)
        number = count if number is None else number
        if not (isinstance(number, Integral) and 1 <= number <= count):
            raise InputError(f"day {number!r} has not been played; days count from 1, and this episode has had {count}")
        day = self._played[number - 1]
        exchange = self._season.window(day.window, day.state)
        if exchange.case.window:  # the audit follows whole runs only
            dispatch = exchange.dispatch(day.bids)
            result = certified(dispatch)
        else:
            in_full = exchange.clear(day.bids)
            result, (dispatch,) = in_full.result, in_full.dispatches
        profits = exchange.paid_by(payments_of(dispatch), day.scenario).by_owner()
        allowed = 1e-6 * result.certificate.market_size + 1e-4
        if others := [owner for owner, reward in day.rewards.items() if abs(profits[owner] - reward) > allowed]:
            raise NoAnswerError(
                printable(f"cleared in full, this day pays {listed(others)} another profit: it has several equilibria")
            )
        return result

    def _learners(self, owners: Any, rivals: Strategies) -> list[str]:
        if not isinstance(rivals, Mapping):
            raise InputError("`rivals` must be strategies by owner, as in {'I1': 'markup:0.2'}")
        if owners is None:
            owners = [owner for owner in self._whole.owned if owner not in rivals]
        learners = checked_owners(owners, self._whole.bidders, "who learn")
        if both := [owner for owner in learners if owner in rivals]:
            raise InputError(f"{printable(quoted(both[0]))} cannot both learn and be among the `rivals`")
        return learners

    def _bids(self, actions: Mapping[str, Any]) -> CheckedBids:
        if not (isinstance(actions, Mapping) and actions.keys() == set(self.owners)):
            raise InputError(printable(f"a step needs an action for each of {listed(self.owners)}, and for no other"))
        today, prices = self._season.today, self._last.paid.mean_prices
        bids: dict[str, CheckedBid] = {}
        for owner in self.owners:
            try:
                own = self._controls.bids(
                    actions[owner], today.owned[owner], prices, len(today.case.periods), self._periods
                )
            except InputError as error:
                raise InputError(f"{printable(quoted(owner))}: {error}") from None
            bids |= {name: today.checked_for(name, bid) for name, bid in own.items()}
        return bids

    def _shown(self, owner: str) -> Seen:
        today = self._season.today

        def rivals_bids() -> list[Bid]:
            last = standing_bids(len(self._played) + 1, today, self._last)
            return [in_brief(last[name], unit) for name, unit in today.units.items() if unit.owner != owner]

        return self._controls.shown(today.sight(owner).seen(self._last.paid), rivals_bids)
