"""The case format, declared once. Reading, validation and the reference page all come from here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from seqeq.scenarios.goods import (
    ANY_AMOUNT,
    ANY_PRICE,
    ANY_RATE,
    CARRIERS,
    GAS,
    HEAT_RATE,
    MONEY,
    POWER,
    PRESSURE,
    TONNE,
    Units,
)

FORMAT = 2  # of what seqeq writes. A file with a higher number is refused, and all others are read alike

MAX_BYTES = 100_000_000  # of one file, unpacked
MAX_CELLS = 12_000_000  # of one table
MAX_PERIODS = 40_000  # a year of quarter-hours, and some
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
    refers_to: Literal["", "bus", "gas_node", "fuel_zone", "farm", "unit", "store"] = ""
    carrier_in: str = ""  # for a place that may be a bus or a gas node: the column that says which
    needed_if: tuple[str, ...] = ()  # a place is needed only where this column is filled, or has this value
    choices: tuple[str, ...] = ()
    needs_header: bool = False  # the column must be there, although its cells may be empty
    schema_unit: str = ""  # `unit`, before a case's own labels were put in


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    required: bool = False
    series: Column | None = None  # every further column is one of these, headed by a user's name
    trades: bool = False  # its rows are market participants, whose names must differ across tables
    key: tuple[str, ...] = ("name",)  # no two rows may agree in all of these; those the table lacks are skipped

    def labelled(self, units: Units) -> "Table":
        """With a case's own words for money and gas in its columns' units."""

        def spelt(column: Column) -> Column:
            return replace(column, unit=units.spelt(column.unit), schema_unit=column.unit)

        return replace(self, columns=tuple(map(spelt, self.columns)), series=self.series and spelt(self.series))

    def series_in(self, headers: Iterable[str]) -> list[str]:
        """The users' names among a table's headers. They follow the period."""
        names = list(headers)
        return names[names.index("period") + 1 :] if self.series else []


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
_BUS = Column("bus", "name", "Where it stands. Needed when lines or links join buses.", refers_to="bus")
_NODE = Column("node", "name", "Where it stands. Needed when pipes or links join gas nodes.", refers_to="gas_node")
_OWNER = Column("owner", "name", "Who takes its profit.", same_as="name")
PERIOD_COLUMN = Column("period", "period", "Its number, counted from 1, or the time at which it starts.", required=True)
PERIOD_OR_ALL = replace(PERIOD_COLUMN, meaning="The period, or `all` for the sum over a window.", choices=("all",))
_SCENARIO = Column("scenario", "name", "The scenario's name.", required=True)
ANY_SCENARIO = Column("scenario", "name", "Leave the column out if all scenarios are alike.")
_BY_SCENARIO = "scenario", "period"
_CARRIER = Column("carrier", "name", "What it stores.", default="power", choices=tuple(CARRIERS))
_BUS_OR_NODE = replace(_BUS, needed_if=("carrier", "power")), replace(_NODE, needed_if=("carrier", "gas"))
PLACES = {"power": "bus", "gas": "gas_node"}  # what a carrier's place is referred to as

SETTINGS = (
    Column("format", "integer", "The version of this format. It only lets a release refuse a later one's file.",
           required=True, at_least=1),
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
    Column("period_hours", "number", "Length of a period, in hours. Demand's times may set a shorter one.",
           default=1.0, at_least=0.001, at_most=8784),
    Column("horizon", "integer", "Periods cleared at a time, as one window. Without it, all.", at_least=1),
    Column("lookahead", "integer", "Further periods that each window plans, and does not keep.", default=0,
           at_least=0),
    Column("carry_over", "flag", "Whether a window starts where the last one ended.", default=True),
    Column("carbon_price", "number", "Cost of emitting.", f"{MONEY}/{TONNE}", default=0.0, at_least=0),
    Column("carbon_cap", "number", "Most that all plants emit in a window, in both markets.", TONNE, at_least=0),
    Column("currency", "name", "A label for money, such as EUR. It converts nothing.", default=MONEY),
    Column("gas_unit", "name", "A label for an amount of gas. It converts nothing.", default=GAS.amount),
)  # fmt: skip

CASE_SETTINGS = [s.name for s in SETTINGS if s.kind not in ("text", "name") and s.name != "format"]  # the figures
TOLD_BY_TABLES = "period_hours", "currency"  # the settings that timestamps and headers decide, unless they are set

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
        Column("gas_node", "name", "Where a gas-fired plant draws its fuel. Needed when pipes or links join nodes.",
               refers_to="gas_node", needed_if=("heat_rate",)),
        Column("heat_rate", "number", f"Gas burnt per {POWER.amount}. A plant that has one is gas-fired.", HEAT_RATE,
               above=0),
        Column("fuel_zone", "name", "The zone whose fuel limits it shares.", refers_to="fuel_zone"),
        Column("area", "name", "The group whose fuel `vb` caps. Plants without one share one.", default="all"),
        _OWNER,
        Column("min_output", "number", "Least output, in both markets.", POWER.rate, default=0.0, not_above="capacity"),
        Column("technology", "name", "A label, by which charts add up output."),
        _limit("ramp_up", "Fastest rise of its output.", f"{POWER.rate}/h"),
        _limit("ramp_down", "Fastest fall of its output.", f"{POWER.rate}/h"),
        Column("initial_output", "number", "Output just before the first period. Without it, that period is free "
               "of ramps and starts.", POWER.rate, not_above="capacity"),
        Column("emission_rate", "number", "Carbon dioxide emitted, or if negative captured.",
               f"{TONNE}/{POWER.amount}", default=0.0),
        Column("reserve_cost", "number", "Of holding reserve, up or down, for an hour.", POWER.price, default=0.0,
               at_least=0),
        Column("committable", "flag", "Whether it is on or off in each period. Off, it has no minimum.",
               default=False),
        Column("start_cost", "number", "Of each start, if committable.", MONEY, default=0.0, at_least=0),
        Column("stop_cost", "number", "Of each stop, if committable.", MONEY, default=0.0, at_least=0),
        Column("no_load_cost", "number", "Of being on, if committable.", f"{MONEY}/h", default=0.0),
        Column("min_up", "number", "Least time on after a start, if committable.", "h", default=0.0, at_least=0),
        Column("min_down", "number", "Least time off after a stop, if committable.", "h", default=0.0, at_least=0),
        Column("initial_hours", "number", "How long it has been on before the first period, or if negative off. "
               "Without it, it owes no time.", "h"),
        Column("start_ramp", "number", "Fastest rise in a period in which it starts. It can always reach its "
               "minimum.", f"{POWER.rate}/h", same_as="ramp_up", at_least=0),
        Column("stop_ramp", "number", "Fastest fall into a stop. It can always stop from its minimum.",
               f"{POWER.rate}/h", same_as="ramp_down", at_least=0),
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
        "power_demand", "Power demand by period. Its expected value is bought day-ahead.",
        (ANY_SCENARIO, PERIOD_COLUMN), required=True, key=_BY_SCENARIO,
        series=Column("bus", "number", "Demand at that bus. A negative one is a fixed injection, never shed.",
                      POWER.rate, required=True, refers_to="bus"),
    ),
    Table(
        "gas_demand", "Gas demand by period, apart from power plants.", (ANY_SCENARIO, PERIOD_COLUMN), key=_BY_SCENARIO,
        series=Column("gas node", "number", "Demand at that node. A negative one is a fixed injection, never shed.",
                      GAS.rate, required=True, refers_to="gas_node"),
    ),
    Table(
        "wind", "Wind by scenario and period.", (_SCENARIO, PERIOD_COLUMN), key=_BY_SCENARIO,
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
    Table("lines", "The grid. Without it, or a link between two buses, all buses are one.", (
        _NAME,
        Column("from_bus", "name", "Where a positive flow starts.", required=True),
        Column("to_bus", "name", "Where a positive flow ends.", required=True),
        Column("reactance", "number", "Not zero. Per unit on 100 MVA; without phase shifts any common unit serves.",
               "pu", required=True),
        _limit("capacity", "Largest flow either way.", POWER.rate),
        Column("phase_shift", "number", "Angle taken off the from side; a positive one lowers the flow.", "deg",
               default=0.0, at_least=-180, at_most=180),
        Column("min_flow", "number", "Least flow, where that is not minus its capacity.", POWER.rate,
               not_above="capacity"),
    )),
    Table("gas_nodes", "Junctions of the gas network.", (
        _NAME,
        Column("min_pressure", "number", "Lowest absolute pressure.", PRESSURE, required=True, at_least=0,
               not_above="max_pressure"),
        Column("max_pressure", "number", "Highest absolute pressure.", PRESSURE, required=True, above=0),
    )),
    Table("pipes", "The gas network. Without it, or a link between two gas nodes, all gas nodes are one.", (
        _NAME,
        Column("from_node", "name", "The inlet, where a compressor sits.", required=True, refers_to="gas_node"),
        Column("to_node", "name", "The outlet.", required=True, refers_to="gas_node"),
        Column("flow_constant", "number", "Flow per root of the difference of squared pressures.",
               f"{GAS.rate}/{PRESSURE}", required=True, above=0),
        _amount("linepack_constant", "Gas held per unit of mean pressure.", f"{GAS.amount}/{PRESSURE}"),
        _amount("initial_linepack", "Gas held at the start, and at least at the end.", GAS.amount),
        Column("compressor_ratio", "number", "Largest ratio of inlet to node pressure.", default=1.0, at_least=1),
        Column("reversible", "flag", "Whether gas may also flow backwards, past the compressor.", default=False),
        Column("control_valve", "flag", "Whether the inlet's pressure may be let down below its node's.",
               default=False),
    )),
    Table("storage", "Stores of power or gas.", trades=True, columns=(
        _NAME,
        _CARRIER,
        *_BUS_OR_NODE,
        _amount("capacity", "Largest rate in or out.", ANY_RATE),
        _amount("volume", "Most that it holds.", ANY_AMOUNT),
        Column("initial_level", "number", "What it holds at the start, and as a rule at least at the end.", ANY_AMOUNT,
               default=0.0, at_least=0, not_above="volume"),
        _efficiency("charge_efficiency", "Share of what it buys that reaches the store."),
        _efficiency("discharge_efficiency", "Share of what leaves the store that it sells."),
        _OWNER,
        Column("cost", "number", "Running cost, for each unit that it discharges.", ANY_PRICE, default=0.0,
               at_least=0),
        Column("charge_capacity", "number", "Largest rate in, where that differs. 0 for a reservoir.", ANY_RATE,
               same_as="capacity", at_least=0),
        Column("min_level", "number", "Least that it holds.", ANY_AMOUNT, default=0.0, at_least=0,
               not_above="volume"),
        Column("final_level", "number", "Least that it holds at the end.", ANY_AMOUNT, same_as="initial_level",
               at_least=0, not_above="volume"),
        Column("cyclic", "flag", "Whether it chooses its initial level, and ends there.", default=False),
        Column("standing_loss", "number", "Share of its level that it loses in an hour.", default=0.0, at_least=0,
               at_most=1),
        Column("inflow", "number", "What reaches the store for free. It may be spilt.", ANY_RATE, default=0.0,
               at_least=0),
    )),
    Table("links", "What takes power or gas at one place and delivers at another: a DC cable, an electrolyser.",
          trades=True, columns=(
        _NAME,
        Column("from", "name", "The bus or gas node where it takes.", required=True, carrier_in="from_carrier"),
        Column("to", "name", "The bus or gas node where it delivers.", required=True, carrier_in="to_carrier"),
        replace(_CARRIER, name="from_carrier", meaning="What it takes."),
        replace(_CARRIER, name="to_carrier", meaning="What it delivers."),
        _amount("capacity", "Most that it takes.", ANY_RATE),
        Column("min_flow", "number", "Least that it takes. A negative one needs efficiency 1 and no cost.", ANY_RATE,
               default=0.0, not_above="capacity"),
        Column("efficiency", "number", "Delivered for each unit taken, each in its own unit.", default=1.0, above=0),
        Column("cost", "number", "For each unit taken.", ANY_PRICE, default=0.0),
        _OWNER,
    )),
    Table("flexible_demand", "Demand that buys only at a price below its value.", trades=True, columns=(
        _NAME,
        replace(_CARRIER, meaning="What it takes."),
        *_BUS_OR_NODE,
        _amount("capacity", "Most that it takes.", ANY_RATE),
        Column("value", "number", "What it does not take counts as a cost, at this price.", ANY_PRICE, required=True),
        _OWNER,
    )),
    Table("virtual_bidders", "Traders who own nothing, and undo in balancing what they trade day-ahead.", trades=True,
          columns=(
        _NAME,
        replace(_CARRIER, meaning="What it trades."),
        *_BUS_OR_NODE,
        _amount("capacity", "Most that it sells or buys day-ahead.", ANY_RATE),
        _OWNER,
    )),
    Table(
        "availability", "Capacity by period, and perhaps by scenario: sun, water, outages.",
        (ANY_SCENARIO, PERIOD_COLUMN), key=_BY_SCENARIO,
        series=Column("plant, supplier, link or flexible demand", "number",
                      "In place of its `capacity`, and at most that.", ANY_RATE, required=True, at_least=0,
                      refers_to="unit"),
    ),
    Table(
        "offer_prices", "Costs by period.", (PERIOD_COLUMN,), key=("period",),
        series=Column("plant, supplier or link", "number", "In place of its `cost`. `up_cost` and `down_cost` keep "
                      "their distance from it.", ANY_PRICE, required=True, refers_to="unit"),
    ),
    Table(
        "min_outputs", "Least outputs by period.", (PERIOD_COLUMN,), key=("period",),
        series=Column("plant, supplier or link", "number", "In place of its `min_output` or `min_flow`.", ANY_RATE,
                      required=True, refers_to="unit"),
    ),
    Table(
        "inflows", "Inflows by period.", (PERIOD_COLUMN,), key=("period",),
        series=Column("store", "number", "In place of its `inflow`.", ANY_RATE, required=True, at_least=0,
                      refers_to="store"),
    ),
    Table(
        "forecast", "Wind as it is offered day-ahead.", (PERIOD_COLUMN,), key=("period",),
        series=Column("farm", "number", "In place of that farm's expected wind.", POWER.rate, required=True,
                      at_least=0, refers_to="farm"),
    ),
    Table("reserves", "What plants must hold ready day-ahead, all together.", key=("period",), columns=(
        PERIOD_COLUMN,
        Column("up", "number", "Room to rise.", POWER.rate, default=0.0, at_least=0),
        Column("down", "number", "Room to fall.", POWER.rate, default=0.0, at_least=0),
    )),
    Table("buses", "Bidding zones, and where charts draw the buses.", columns=(
        _NAME,
        Column("zone", "name", "Its zone under `--day-ahead zonal`. Give one for every bus, or for none."),
        Column("x", "number", "From left to right, such as its longitude."),
        Column("y", "number", "From bottom to top, such as its latitude."),
    )),
    Table("transfer_limits", "What zones may trade day-ahead. Without it, what the lines between them carry.",
          key=("from_zone", "to_zone"), columns=(
        Column("from_zone", "name", "The zone that exports.", required=True),
        Column("to_zone", "name", "The zone that imports.", required=True),
        _amount("capacity", "Largest flow this way. A way that is not listed has none.", POWER.rate),
    )),
)  # fmt: skip

TABLES = {table.name: table for table in _TABLES}
