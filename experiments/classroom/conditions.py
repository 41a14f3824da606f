"""What makes one round differ from another, apart from the market's rules."""

from dataclasses import dataclass, replace

from seqeq.market.options import flag
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, TONNE, Units
from seqeq.scenarios.text import printable, quoted, suggestion

THERMAL, GAS_FIRED, FIELDS = "all thermal plants", "all gas-fired plants", "all gas fields"
RANGES = {"demand": 300, "wind": 300, "gas_price": 500, "carbon_price": 1000, "outage_share": 100}  # each from 0
LONGEST_NEWS = 200
_SIZES = "capacity", "min_output", "initial_output"


@dataclass(frozen=True)
class Conditions:
    """Demand, wind and the gas price are in per cent of the case's, and the outage in per cent of capacity."""

    demand: float = 100
    wind: float = 100
    gas_price: float = 100
    carbon_price: float | None = None  # in place of the case's
    outage: str = ""  # a unit, or all of a kind
    outage_share: float = 100
    news: str = ""

    def __post_init__(self) -> None:
        for name, most in RANGES.items():
            if not 0 <= (getattr(self, name) or 0) <= most:
                raise InputError(f"{flag(name)} must be a number from 0 to {most}")
        if len(self.news) > LONGEST_NEWS or not self.news.isprintable():
            raise InputError(f"the news must be one line of at most {LONGEST_NEWS} characters")

    def misfit(self, case: Case) -> str:
        """Why these would change nothing in a case, if so."""
        if self.outage and self.outage not in (known := outages(case)):
            return f"{printable(quoted(self.outage))} cannot have an outage.{suggestion(self.outage, known)}"
        for used, lacking, what in (
            (self.wind != 100, case.tables["wind_farms"].empty, "wind farms"),
            (self.gas_price != 100, case.tables["gas_suppliers"].empty, "gas suppliers, so no gas price to change"),
            (self.carbon_price, not emits(case), "plant with an emission_rate, so a carbon price would do nothing"),
        ):
            if used and lacking:
                return f"{printable(case.name)} has no {what}"
        return ""

    def applied(self, case: Case) -> Case:
        if problem := self.misfit(case):
            raise InputError(problem)
        case = scaled(case, self.demand, self.wind, self.gas_price)
        if self.outage:
            case = _reduced(case, outages(case)[self.outage], 1 - self.outage_share / 100)
        return case if self.carbon_price is None else replace(case, carbon_price=self.carbon_price)

    def phrases(self, units: Units) -> list[str]:
        """One for each departure from the case."""
        scales = {"demand": self.demand, "wind": self.wind, "gas price": self.gas_price}
        said = [f"{name} at {percent:g}%" for name, percent in scales.items() if percent != 100]
        if self.carbon_price is not None:
            said.append(f"carbon at {units.cash(self.carbon_price, 'g')}/{TONNE}")
        if self.outage and self.outage_share:
            said.append(f"{self.outage} {self.outage_share:g}% out")
        return said


def emits(case: Case) -> bool:
    return any(plant.emission_rate for plant in case.rows("generators"))


def outages(case: Case) -> dict[str, list[str]]:
    """What can fail, with the units that each name stands for."""
    plants, fields = case.rows("generators"), case.rows("gas_suppliers")
    kinds = {THERMAL: [p for p in plants if not p.heat_rate], GAS_FIRED: [p for p in plants if p.heat_rate]}
    groups = kinds | {FIELDS: fields} | {unit.name: [unit] for unit in (*plants, *fields)}
    return {name: [unit.name for unit in units] for name, units in groups.items() if units}


def scaled(case: Case, demand: float, wind: float, gas_price: float, regulation: float = 100) -> Case:
    """By per cent. Scaling leaves a valid case valid, so it is not checked again."""
    limits, tables = ["up_capacity", "down_capacity"], dict(case.tables)
    priced = [name for name in case.gas_suppliers["name"] if name in case.series("offer_prices")]
    for percent, columns_of in (
        (demand, {"power_demand": list(case.series("power_demand"))}),
        (gas_price, {"gas_suppliers": ["cost", "up_cost", "down_cost"], "offer_prices": priced}),
        (wind, {"forecast": list(case.series("forecast"))}),
        (wind, {"wind": list(case.wind_farms["name"]), "wind_farms": ["capacity"]}),
        (regulation, {"generators": limits, "gas_suppliers": limits}),
    ):
        for table, columns in columns_of.items() if percent != 100 else ():
            tables[table] = tables[table].copy()
            tables[table][columns] = tables[table][columns] * percent / 100
    return replace(case, tables=tables)


def _reduced(case: Case, names: list[str], left: float) -> Case:
    tables = dict(case.tables)
    for table in (carrier.sellers for carrier in CARRIERS.values()):
        frame = tables[table]
        factor = frame["name"].isin(names).map({True: left, False: 1.0})
        tables[table] = frame.assign(**{size: (frame[size] * factor).round(9) for size in _SIZES if size in frame})
    for table in ("availability", "min_outputs"):
        series = {name: tables[table][name] * left for name in names if name in case.series(table)}
        tables[table] = tables[table].assign(**series)
    return replace(case, tables=tables)
