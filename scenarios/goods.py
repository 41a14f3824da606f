"""The goods, and the units that they are counted in. No other file spells a unit."""

import re
from typing import Any, NamedTuple

MONEY = "$"
PRESSURE, PRESSURE_UNIT_PA = "psia", 6894.757293168
CARBON, TONNE = "carbon", "t"  # the right to emit, and its unit
RESERVES = {"up": "reserve_up", "down": "reserve_down"}  # the goods, by the way that a plant stands ready to move
GAS_UNIT_M3 = 28.316846592  # at normal conditions; importers convert to this and to the pressure unit
GAS_UNIT_MMBTU = 1.037  # a typical heat content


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
    money: str = MONEY

    @property
    def price(self) -> str:
        return f"{self.money}/{self.amount}"

    def links(self, case: Any) -> int:
        """How many lines or pipes, and rows of `links`, join two of its places. With none, all its places are one."""
        if not self.link:
            return 0
        within = [link for link in case.rows("links") if link.from_carrier == link.to_carrier == self.name]
        return len(case.tables[f"{self.link}s"]) + len(within)


# Each has the table NAME_demand and the setting NAME_shedding_cost.
POWER = Carrier("power", "MW", "MWh", "generators", 100.0, 30.0, 0.01, "bus", "buses", "line")
GAS = Carrier("gas", "kcf/h", "kcf", "gas_suppliers", 3000.0, 3.0, 0.001, "node", "nodes", "pipe")
CARRIERS = {carrier.name: carrier for carrier in (POWER, GAS)}

LIKE_POWER = CARBON, *RESERVES.values()
HEAT_RATE = f"{GAS.amount}/{POWER.amount}"
ANY_RATE = " or ".join(dict.fromkeys(carrier.rate for carrier in CARRIERS.values()))
ANY_AMOUNT = " or ".join(dict.fromkeys(carrier.amount for carrier in CARRIERS.values()))
ANY_PRICE = " or ".join(dict.fromkeys(carrier.price for carrier in CARRIERS.values()))
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£"}
_RANKS = {name: rank for rank, name in enumerate(CARRIERS)}


class Units(NamedTuple):
    """What one case calls its money, its gas and its periods. The first two label, and convert nothing."""

    currency: str = MONEY
    gas_unit: str = GAS.amount
    hours: float = 1.0  # of a period

    @property
    def money(self) -> str:
        return _SIGNS.get(self.currency.upper(), self.currency)

    def cash(self, amount: float, form: str = "z,.2f") -> str:
        space = " " if self.money[-1].isalpha() else ""
        return f"{self.money}{space}{amount:{form}}"

    @property
    def carriers(self) -> dict[str, Carrier]:
        own = {name: carrier._replace(money=self.money) for name, carrier in CARRIERS.items()}
        rate = self.gas_unit[:-1] if self.gas_unit.endswith("Wh") else f"{self.gas_unit}/h"
        return own | {GAS.name: own[GAS.name]._replace(amount=self.gas_unit, rate=rate)}

    @property
    def power(self) -> Carrier:
        return self.carriers[POWER.name]

    @property
    def gas(self) -> Carrier:
        return self.carriers[GAS.name]

    @property
    def period(self) -> str:
        return "hour" if self.hours == 1 else "period"

    @property
    def spacing(self) -> str:
        apart = f"{self.hours:g} hours" if self.hours > 1 else f"{round(60 * self.hours, 2):g} minutes"
        return "hourly" if self.hours == 1 else f"{apart} apart"

    def spelt(self, unit: str) -> str:
        """A unit of the schema, or a label of ours that holds one, in this case's words."""
        own = {MONEY: self.money, GAS.rate: self.gas.rate, GAS.amount: self.gas_unit}
        unit = re.sub("|".join(map(re.escape, own)), lambda found: own[found[0]], unit)
        return " or ".join(dict.fromkeys(unit.split(" or ")))


def counted_as(good: str) -> str:
    """The carrier that a good is scaled with. Any that is neither a carrier nor like power is a right to burn gas."""
    return good if good in CARRIERS else POWER.name if good in LIKE_POWER else GAS.name


def rank_of(good: str) -> int:
    """Tables list the carriers, and ties are shared, in this order."""
    return _RANKS[counted_as(good)]
