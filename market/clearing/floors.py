"""Who trades at which exchange, where each carrier's operator keeps its own."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.messages import Nomination, Quote
from seqeq.market.clearing.marketplace import Marketplace
from seqeq.scenarios.goods import CARRIERS, GAS, RESERVES
from seqeq.solver import Indices, Vector


class Floor(NamedTuple):
    """The part of a market that one exchange clears."""

    cohorts: list[Cohort]
    goods: Indices  # the market's numbers of all that they trade, in order

    @staticmethod
    def of(market: Marketplace, cohorts: list[Cohort]) -> "Floor":
        return Floor(cohorts, np.unique(np.concatenate([np.zeros(0, int), *(market.cohorts[c] for c in cohorts)])))

    def numbers_of(self, goods: Indices) -> Indices:
        """The exchange's own numbers for these of the market's goods."""
        return np.searchsorted(self.goods, goods)


class Floors(NamedTuple):
    power: Floor
    gas: Floor

    @staticmethod
    def of(market: Marketplace) -> "Floors":
        """Those who trade only gas or rights go to the gas exchange, and all others to the power exchange."""
        not_gas = [*RESERVES.values(), *(carrier for carrier in CARRIERS if carrier != GAS.name)]
        needs_power = np.isin(market.carriers, not_gas)
        power = [cohort for cohort, goods in market.cohorts.items() if needs_power[goods].any()]
        gas = [cohort for cohort in market.cohorts if cohort not in power]
        return Floors(Floor.of(market, power), Floor.of(market, gas))

    @property
    def crossing(self) -> Indices:
        """The market's numbers of the goods that both exchanges trade."""
        return np.intersect1d(self.power.goods, self.gas.goods)


@runtime_checkable
class PowerSide(Protocol):
    """The power exchange, for a gas operator that quotes prices from a search of its own. None means time is up."""

    def nominate_in(self, market: Marketplace, prices: Vector) -> Nomination | None:
        """Enter this market, and begin a nomination with what it would trade at these prices."""

    def changes_at(self, prices: list[Vector]) -> Nomination | None:
        """As a `Nominator` does."""

    def answer(self, quote: Quote) -> Nomination | None:
        """As a `Nominator` does."""
