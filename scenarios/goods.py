"""The goods, and the units that they are counted in. No other file spells a unit."""

from typing import Any, NamedTuple

MONEY = "$"
PRESSURE, PRESSURE_UNIT_PA = "psia", 6894.757293168
PERIOD_HOURS = 1.0
PERIOD = "hour" if PERIOD_HOURS == 1 else "period"  # its word for users
SPACED = "hourly" if PERIOD_HOURS == 1 else f"{PERIOD_HOURS:g} hours apart"
GAS_UNIT_M3 = 28.316846592  # at normal conditions; importers convert to this and to the pressure unit


class Carrier(NamedTuple):
    """A good that is bought and sold at places, which a network may join."""

    name: str
    rate: str  # the unit of a quantity or a capacity
    amount: str  # of a rate times hours, which is what a price is for
    sellers: str  # their table
    typical_size: float  # of a participant, and its offer, in the cases that the tolerances were chosen for
    typical_offer: float
    tick: float  # the least by which one offer undercuts another
    place: str = "node"  # the sellers' column that says where one is
    places: str = ""  # the attribute of a case that lists them, if it has a network
    link: str = ""  # what that is made of; the table's name is the plural

    @property
    def price(self) -> str:
        return f"{MONEY}/{self.amount}"

    def links(self, case: Any) -> int:
        return len(case.tables[f"{self.link}s"]) if self.link else 0


# Each has the table NAME_demand and the setting NAME_shedding_cost.
POWER = Carrier("power", "MW", "MWh", "generators", 100.0, 30.0, 0.01, "bus", "buses", "line")
GAS = Carrier("gas", "kcf/h", "kcf", "gas_suppliers", 3000.0, 3.0, 0.001, "node", "nodes", "pipe")
CARRIERS = {carrier.name: carrier for carrier in (POWER, GAS)}

HEAT_RATE = f"{GAS.amount}/{POWER.amount}"
ANY_RATE = " or ".join(dict.fromkeys(carrier.rate for carrier in CARRIERS.values()))
ANY_AMOUNT = " or ".join(dict.fromkeys(carrier.amount for carrier in CARRIERS.values()))
_RANKS = {name: rank for rank, name in enumerate(CARRIERS)}


def counted_as(good: str) -> str:
    """The carrier whose units a good has. One that is no carrier is a right to burn gas."""
    return good if good in CARRIERS else GAS.name


def rank_of(good: str) -> int:
    """Tables list the carriers, and ties are shared, in this order."""
    return _RANKS[counted_as(good)]
