"""The large built-in case: the IEEE 300-bus grid joined to GasLib-40."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case, make_case

_ABOUT = (
    "IEEE 300-bus grid with a 40-node gas network, 24 hours, 5 wind scenarios.\n"
    "Lines, plants and loads: the IEEE 300-bus case of PGLib-OPF v23.07 (Richard D. Christie, University of "
    "Washington; CC BY 4.0), as a DC network, with shunts counted as load and without the plants of no capacity.\n"
    "Pipes, pressures, sources and sinks: GasLib-40 (Pfetsch et al. 2012, ZIB-Report 12-41; CC BY 3.0), with pipes "
    "turned to point along the steady flow and compressors as a largest pressure ratio.\n"
    "Assumed: the daily shape of both loads, which five plants burn gas and where, the gas price, shedding costs, "
    "regulation without limit at the day-ahead price, the initial linepack, and five farms with wind drawn by seqeq "
    "(seed 0, mean 50% of capacity)."
)
_GAS_FIRED = {"G62": "sink_1", "G29": "sink_2", "G6": "sink_3", "G48": "sink_4", "G43": "sink_5"}
_FARMS = {"W1": "186", "W2": "191", "W3": "119", "W4": "7139", "W5": "7061"}
_NODES = {"innode": 8, "sink": 29, "source": 3}
_SINK, _SOURCE = 2648.6000041, 353146.66721  # demand and capacity
_PRESSURES = {"min_pressure": 14.695948776, "max_pressure": 1174.9978506}


def _table(name: str) -> pd.DataFrame:
    with files("seqeq.scenarios.cases").joinpath("data", f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype=dict.fromkeys(("bus", "from_bus", "to_bus"), str))


def ieee300_gas40() -> Case:
    from seqeq.scenarios.wind.drawing import draw_wind

    hours, nodes = np.arange(1, 25), {kind: [f"{kind}_{i + 1}" for i in range(n)] for kind, n in _NODES.items()}
    shape = 0.75 + 0.15 * np.sin((hours - 9) * np.pi / 12)
    plants, lines, loads = _table("ieee300-plants"), _table("ieee300-lines"), _table("ieee300-loads")
    gas_node = plants["name"].map(_GAS_FIRED)
    case = make_case(
        name="ieee300-gas40",
        power_shedding_cost=10_000,
        gas_shedding_cost=100,
        generators=plants.assign(gas_node=gas_node, heat_rate=np.where(gas_node.notna(), 7.5, np.nan)),
        gas_suppliers={"name": nodes["source"], "node": nodes["source"], "capacity": _SOURCE, "cost": 3},
        wind_farms={"name": list(_FARMS), "bus": list(_FARMS.values()), "capacity": 800},
        wind={"scenario": "forecast", "period": hours} | dict.fromkeys(_FARMS, 400),
        power_demand=pd.DataFrame(np.c_[hours, np.outer(shape, loads["load"])], columns=["period", *loads["bus"]]),
        gas_demand={"period": hours} | dict.fromkeys(nodes["sink"], _SINK * shape),
        lines=lines.assign(name=[f"L{i + 1}" for i in lines.index]),
        gas_nodes={"name": [name for names in nodes.values() for name in names]} | _PRESSURES,
        pipes=_table("gaslib40-pipes"),
    )
    return replace(draw_wind(case, 5), description=_ABOUT)
