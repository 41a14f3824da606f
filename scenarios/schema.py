"""The case format, declared once. Reading, validation and the reference page all come from here."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from seqeq.scenarios.goods import ANY_AMOUNT, ANY_RATE, CARRIERS, GAS, HEAT_RATE, PERIOD, POWER, PRESSURE

FORMAT = 1

MAX_BYTES = 100_000_000  # of one file, unpacked
MAX_CELLS = 5_000_000  # of one table
MAX_PERIODS = 10_000
MAX_NAME = 200  # characters
MAX_NUMBER = 1e12  # beyond this a solver's tolerances mean nothing


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["name", "text", "number", "integer", "flag", "period"]
    meaning: str
    unit: str = ""
    required: bool = False
    default: float | str | bool | None = None  # what an empty cell means
    same_as: str = ""  # an empty cell takes this column's value instead
    at_least: float = -math.inf
    above: float = -math.inf
    at_most: float = math.inf
    not_above: str = ""  # another column of the same row
    refers_to: Literal["", "bus", "gas_node", "fuel_zone", "farm"] = ""
    needed_if: tuple[str, ...] = ()  # a place is needed only where this column is filled, or has this value
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    required: bool = False
    series: Column | None = None  # every further column is one of these, headed by a user's name
    trades: bool = False  # its rows are market participants, whose names must differ across tables
    key: tuple[str, ...] = ("name",)  # no two rows may agree in all of these; those the table lacks are skipped


def _amount(name: str, meaning: str, unit: str) -> Column:
    return Column(name, "number", meaning, unit, required=True, at_least=0)


def _limit(name: str, meaning: str, unit: str) -> Column:
    return Column(name, "number", meaning, unit, default=math.inf, at_least=0)


def _regulation(rate: str, price: str) -> tuple[Column, ...]:
    return (
        _limit("up_capacity", "Largest rise above the day-ahead schedule.", rate),
        _limit("down_capacity", "Largest fall below the day-ahead schedule.", rate),
        Column("up_cost", "number", "Price asked for rising.", price, same_as="cost"),
        Column("down_cost", "number", "Price paid back for falling.", price, same_as="cost", not_above="up_cost"),
    )


def _efficiency(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, default=1.0, above=0, at_most=1)


_NAME = Column("name", "name", "A name of your choice, used once.", required=True)
_BUS = Column("bus", "name", "Where it meets the grid. Needed when there are lines.", refers_to="bus")
_NODE = Column("node", "name", "Where it meets the pipes. Needed when there are pipes.", refers_to="gas_node")
_OWNER = Column("owner", "name", "Who takes its profit.", same_as="name")
PERIOD_COLUMN = Column("period", "period", f"The {PERIOD}, counted from 1.", required=True)
PERIOD_OR_ALL = replace(
    PERIOD_COLUMN, meaning=f"The {PERIOD}, or `all` for the sum over all {PERIOD}s.", choices=("all",)
)
_SCENARIO = Column("scenario", "name", "The wind scenario's name.", required=True)

SETTINGS = (
    Column("format", "integer", "The version of this format.", required=True, at_least=1),
    Column("name", "name", "The case's name.", required=True),
    Column("description", "text", "What the case is, and where its figures come from.", default=""),
    _amount("power_shedding_cost", "Cost of power demand not served in balancing.", POWER.price),
    Column(
        "gas_shedding_cost", "number", "Cost of gas demand not served. Without it, gas is never shed.", GAS.price,
        at_least=0,
    ),
    Column(
        "price_adjustment_limit", "number", "Largest price signal under `pb`. Without it, the dearest gas offer.",
        GAS.price, at_least=0,
    ),
    Column("weymouth_cuts", "integer", "Tangent planes per pipe in `linear` physics.", default=20, at_least=1,
           at_most=1000),
    Column("reading_notes", "text", "What was ignored or assumed in the files that this case is a copy of. Written by "
           "seqeq, one a line, and repeated in every result.", default=""),
)  # fmt: skip

CASE_SETTINGS = [s.name for s in SETTINGS if s.kind != "text" and s.name not in ("format", "name")]  # the figures

SETTINGS_SHEET = Table("case", "The settings, in a workbook.", (
    Column("setting", "name", "The setting's name, as in case.toml."),
    Column("value", "text", "Its value."),
))  # fmt: skip

_TABLES = (
    Table("generators", "Plants that can be dispatched.", required=True, trades=True, columns=(
        _NAME,
        _BUS,
        _amount("capacity", "Largest output.", POWER.rate),
        Column("cost", "number", "Offer price and true cost, apart from gas. May be negative.", POWER.price,
               default=0.0),
        *_regulation(POWER.rate, POWER.price),
        Column("gas_node", "name", "Where a gas-fired plant draws its fuel. Needed when there are pipes.",
               refers_to="gas_node", needed_if=("heat_rate",)),
        Column("heat_rate", "number", f"Gas burnt per {POWER.amount}. A plant that has one is gas-fired.", HEAT_RATE,
               above=0),
        Column("fuel_zone", "name", "The zone whose fuel limits it shares.", refers_to="fuel_zone"),
        Column("area", "name", "The group whose fuel `vb` caps. Plants without one share one.", default="all"),
        _OWNER,
        Column("min_output", "number", "Least output, in both markets.", POWER.rate, default=0.0, not_above="capacity"),
    )),
    Table("gas_suppliers", "Sources of gas.", trades=True, columns=(
        _NAME,
        _NODE,
        _amount("capacity", "Largest supply.", GAS.rate),
        Column("cost", "number", "Offer price and true cost.", GAS.price, required=True),
        *_regulation(GAS.rate, GAS.price),
        _OWNER,
    )),
    Table("wind_farms", "Wind farms, which offer at no cost.", trades=True, columns=(
        _NAME, _BUS, _amount("capacity", "Installed capacity.", POWER.rate), _OWNER,
    )),
    Table(
        "power_demand", f"Power demand by {PERIOD}.", (PERIOD_COLUMN,), required=True, key=("period",),
        series=Column("bus", "number", "Demand at that bus. A negative one is a fixed injection, never shed.",
                      POWER.rate, required=True, refers_to="bus"),
    ),
    Table(
        "gas_demand", f"Gas demand by {PERIOD}, apart from power plants.", (PERIOD_COLUMN,), key=("period",),
        series=Column("gas node", "number", "Demand at that node. A negative one is a fixed injection, never shed.",
                      GAS.rate, required=True, refers_to="gas_node"),
    ),
    Table(
        "wind", f"Wind by scenario and {PERIOD}.", (_SCENARIO, PERIOD_COLUMN), key=("scenario", "period"),
        series=Column("farm", "number", "Wind available to that farm, up to its capacity.", POWER.rate, required=True,
                      at_least=0, refers_to="farm"),
    ),
    Table("scenarios", "Probabilities. Without this table all scenarios are equally likely.",
          key=("scenario",), columns=(
        _SCENARIO,
        Column("probability", "number", "All together sum to one.", required=True, at_least=0, at_most=1),
    )),
    Table("fuel_limits", "Limits on the gas that a zone's plants burn, in both markets.",
          key=("fuel_zone", "period"), columns=(
        Column("fuel_zone", "name", "The zone.", required=True),
        PERIOD_OR_ALL,
        _amount("limit", "Most gas burnt.", GAS.amount),
    )),
    Table("lines", "The grid. Without it all buses are one.", (
        _NAME,
        Column("from_bus", "name", "Where a positive flow starts.", required=True),
        Column("to_bus", "name", "Where a positive flow ends.", required=True),
        Column("reactance", "number", "Not zero. Per unit on 100 MVA; without phase shifts any common unit serves.",
               "pu", required=True),
        _limit("capacity", "Largest flow either way.", POWER.rate),
        Column("phase_shift", "number", "Angle taken off the from side; a positive one lowers the flow.", "deg",
               default=0.0, at_least=-180, at_most=180),
    )),
    Table("gas_nodes", "Junctions of the gas network.", (
        _NAME,
        Column("min_pressure", "number", "Lowest absolute pressure.", PRESSURE, required=True, at_least=0,
               not_above="max_pressure"),
        Column("max_pressure", "number", "Highest absolute pressure.", PRESSURE, required=True, above=0),
    )),
    Table("pipes", "The gas network. Without it all gas nodes are one.", (
        _NAME,
        Column("from_node", "name", "The inlet, where a compressor sits.", required=True, refers_to="gas_node"),
        Column("to_node", "name", "The outlet.", required=True, refers_to="gas_node"),
        Column("flow_constant", "number", "Flow per root of the difference of squared pressures.",
               f"{GAS.rate}/{PRESSURE}", required=True, above=0),
        _amount("linepack_constant", "Gas held per unit of mean pressure.", f"{GAS.amount}/{PRESSURE}"),
        _amount("initial_linepack", "Gas held at the start, and at least at the end.", GAS.amount),
        Column("compressor_ratio", "number", "Largest ratio of inlet to node pressure.", default=1.0, at_least=1),
        Column("reversible", "flag", "Whether gas may also flow backwards, past the compressor.", default=False),
    )),
    Table("storage", "Stores of power or gas.", trades=True, columns=(
        _NAME,
        Column("carrier", "name", "What it stores.", default="power", choices=tuple(CARRIERS)),
        replace(_BUS, needed_if=("carrier", "power")),
        replace(_NODE, needed_if=("carrier", "gas")),
        _amount("capacity", "Largest rate in or out.", ANY_RATE),
        _amount("volume", "Most that it holds.", ANY_AMOUNT),
        Column("initial_level", "number", "What it holds at the start, and at least at the end.", ANY_AMOUNT,
               default=0.0, at_least=0, not_above="volume"),
        _efficiency("charge_efficiency", "Share of what it buys that reaches the store."),
        _efficiency("discharge_efficiency", "Share of what leaves the store that it sells."),
        _OWNER,
    )),
)  # fmt: skip

TABLES = {table.name: table for table in _TABLES}
