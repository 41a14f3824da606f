"""All of PyPSA's inputs that the importer understands. Any other that is set is lost, even one of a later PyPSA."""

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from seqeq.scenarios.importers.remarks import Remarks

_PLANT = (
    "p_nom p_nom_extendable p_nom_mod p_min_pu p_max_pu p_set p_init marginal_cost marginal_cost_quadratic efficiency "
    "committable start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before "
    "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down"
)
_BRANCH = "s_nom s_nom_extendable x r s_max_pu length num_parallel v_ang_max"
# Each of these is carried over, or else lost by name where it is read.
_READ = {
    "buses": "v_nom x y unit",
    "carriers": "co2_emissions",
    "global_constraints": "carrier_attribute sense constant",
    "generators": f"{_PLANT} sign",
    "links": _PLANT,
    "loads": "p_set sign",
    "lines": _BRANCH,
    "transformers": f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift",
    "storage_units": "p_nom p_nom_extendable p_min_pu p_max_pu max_hours state_of_charge_initial "
    "cyclic_state_of_charge efficiency_store efficiency_dispatch marginal_cost standing_loss inflow",
    "stores": "e_nom e_nom_extendable e_min_pu e_max_pu e_initial e_cyclic marginal_cost standing_loss",
}
_OF_ANY = "name active carrier type bus"
# These have no bearing on the cost of a dispatch: they are labels, or are for AC flow or for investment.
_LABELS = "color nice_name location weight length terrain_factor"
_AC_FLOW = "control q_set g b v_ang_min v_mag_pu_set v_mag_pu_min v_mag_pu_max"
_INVESTMENT = (
    "build_year lifetime capital_cost overnight_cost discount_rate fom_cost max_growth max_relative_growth "
    "p_nom_min p_nom_max p_nom_set p_nom_mod s_nom_min s_nom_max s_nom_set s_nom_mod e_nom_min e_nom_max e_nom_set "
    "e_nom_mod e_initial_per_period e_cyclic_per_period state_of_charge_initial_per_period "
    "cyclic_state_of_charge_per_period"
)
_ONLY_WITH_ANOTHER = "cyclic_delay maintenance_duration maintenance_pu maintenance_events"  # delay, maintainable
_NO_BEARING = f"{_LABELS} {_AC_FLOW} {_INVESTMENT} {_ONLY_WITH_ANOTHER}".split()
_COMPONENTS_WITHOUT_BEARING = "line_types", "transformer_types", "shunt_impedances", "shapes", "sub_networks"


def lose_the_rest(network: Any, remarks: Remarks, carried: Collection[tuple[str, str, str]]) -> None:
    """`carried` has further inputs that were read: each one's component, element and attribute."""
    for kind in (kind for kind in network.components.keys() if kind not in _COMPONENTS_WITHOUT_BEARING):  # noqa: SIM118
        static = network.c[kind].static
        active = static.index[static["active"]] if "active" in static else static.index
        if kind not in _READ:
            if len(active):
                remarks.lose(kind, "of any kind", *active)
            continue
        understood = {*_READ[kind].split(), *_OF_ANY.split(), *_NO_BEARING}
        for attribute, names in _inputs_that_are_set(network.c[kind], understood):
            if lost := [name for name in names if name in active and (kind, name, attribute) not in carried]:
                remarks.lose(attribute, f"of {kind}", *lost)
        for attribute, curves in getattr(network.c[kind], "piecewise", {}).items():
            if attribute not in _NO_BEARING and (lost := [column[0] for column in curves if column[0] in active]):
                remarks.lose(attribute, f"of {kind}, as a piecewise curve", *lost)


def _inputs_that_are_set(component: Any, understood: Collection[str]) -> Iterator[tuple[str, list[str]]]:
    """With the elements whose figure or series is not PyPSA's default. A link's further ports count as its first."""
    defaults = component.defaults.loc[component.defaults["status"].str.startswith("Input", na=False), "default"]
    for attribute in dict.fromkeys([*component.static, *component.dynamic]):
        stem = attribute.rstrip("0123456789")
        if stem not in understood and (attribute in defaults or stem in defaults):
            default = defaults[attribute if attribute in defaults else stem]
            constants = component.static.get(attribute, pd.Series())
            series = component.dynamic.get(attribute, pd.DataFrame())
            varying = (series.notna() & (series != default)).any()
            yield attribute, [*constants.index[constants.notna() & (constants != default)], *varying.index[varying]]
