"""All of a case that the exporter understands. Any other table, column or setting that is used is lost."""

from seqeq.scenarios.case import Case
from seqeq.scenarios.importers.remarks import Remarks
from seqeq.scenarios.schema import SETTINGS, TABLES

_TRADER = "name owner carrier bus node capacity"
_BALANCING = "up_capacity down_capacity up_cost down_cost area reserve_cost"  # no part of the day-ahead energy market
# Each of these is written, has no bearing on the day-ahead cost, or is lost by name where it is read.
_COLUMNS = {
    "generators": f"{_TRADER} {_BALANCING} cost gas_node heat_rate fuel_zone min_output technology ramp_up ramp_down "
    "initial_output emission_rate committable start_cost stop_cost no_load_cost min_up min_down initial_hours "
    "start_ramp stop_ramp",
    "gas_suppliers": f"{_TRADER} {_BALANCING} cost",
    "wind_farms": _TRADER,
    "storage": f"{_TRADER} volume initial_level charge_efficiency discharge_efficiency cost charge_capacity min_level "
    "final_level cyclic standing_loss inflow",
    "links": f"{_TRADER} from to from_carrier to_carrier min_flow efficiency cost",
    "flexible_demand": f"{_TRADER} value",
    "lines": "name from_bus to_bus reactance capacity phase_shift min_flow",
    "fuel_limits": "fuel_zone period limit",
    "scenarios": "scenario probability",
    "buses": "name zone x y",
    "transfer_limits": "from_zone to_zone capacity",
}
_WHOLE_TABLES = "power_demand gas_demand wind forecast availability offer_prices min_outputs inflows gas_nodes pipes"
_SETTINGS = (
    "format name description reading_notes currency gas_unit power_shedding_cost gas_shedding_cost weymouth_cuts "
    "price_adjustment_limit period_hours carbon_price carbon_cap horizon lookahead carry_over"
)


def account_for_the_rest(case: Case, remarks: Remarks) -> None:
    for name, frame in case.tables.items():
        if name in _COLUMNS:
            for column in (c for c in frame if c not in _COLUMNS[name].split() and frame[c].notna().any()):
                remarks.lose(column, f"of {name}")
        elif len(frame) and name not in _WHOLE_TABLES.split():
            remarks.lose(name, f"({TABLES[name].meaning.rstrip('.').lower()})")
    for setting in SETTINGS:
        if setting.name not in _SETTINGS.split() and getattr(case, setting.name) != setting.default:
            remarks.lose(setting.name, "as a setting")
    if len(case.windows) > 1 and _ties_periods(case):
        remarks.lose(
            "horizon", f"with its {len(case.windows):,} windows, whose limits and foresight would span the run"
        )
    if case.uncertain:
        remarks.add("wrote the day-ahead market alone: forecasts and expected values, and no balancing")
    if case.carbon_price:
        remarks.add("added the carbon price to the marginal costs")


def _ties_periods(case: Case) -> bool:
    """If nothing does, all the windows cost as much as one."""
    ramps = case.tables["generators"][["ramp_up", "ramp_down"]].notna().any(axis=None)
    budgets = case.carbon_cap is not None or any(limit.period == "all" for limit in case.rows("fuel_limits"))
    return bool(ramps or budgets or case.committable or len(case.tables["storage"]))
