"""The IEEE 24-bus system with 12 gas nodes."""

from seqeq.scenarios.case import Case, make_case
from seqeq.scenarios.cases.parts import by_period, daily_wind, seller

_POWER = (
    2108.7, 2002.6, 1574.0, 1230.9, 1251.0, 1282.0, 1778.6, 2344.0, 2461.8, 2702.6, 2741.1, 2535.4,
    2482.6, 2367.4, 2741.3, 2875.3, 2597.6, 2715.4, 2879.8, 2989.5, 3000.0, 2713.8, 2610.4, 2437.6,
)  # fmt: skip
_BUS_PERCENT = {
    1: 3.8, 2: 3.4, 3: 6.3, 4: 2.6, 5: 2.5, 6: 4.8, 7: 4.4, 8: 6.0, 9: 6.1, 10: 6.8,
    13: 9.3, 14: 6.8, 15: 11.1, 16: 3.5, 18: 11.7, 19: 6.4, 20: 4.5,
}  # fmt: skip
_GAS = (
    7000, 6700, 6400, 6500, 6600, 6700, 7750, 7800, 8550, 8700, 8700, 8550,
    8550, 8550, 8400, 8550, 9000, 9000, 9000, 8700, 8250, 7500, 6600, 6700,
)  # fmt: skip
_NODE_PERCENT = {5: 25, 6: 35, 7: 25, 12: 15}
# number: bus, capacity, cost, share of capacity that can regulate
_THERMAL = {
    3: (7, 300, 65.61, 0.25), 4: (13, 591, 30.82, 0.25), 8: (18, 400, 20.84, 0), 9: (21, 400, 26.9, 0),
    12: (23, 350, 32.22, 0.25),
}  # fmt: skip
# number: bus, capacity, gas node, heat rate
_GAS_FIRED = {
    1: (1, 152, 12, 12.65), 2: (2, 152, 12, 20.25), 5: (15, 60, 10, 11.12), 6: (15, 155, 10, 15.1),
    7: (16, 155, 7, 14.88), 10: (22, 300, 6, 13.3), 11: (23, 60, 6, 16.8),
}  # fmt: skip
# capacity: {buses: reactance}
_LINES = {
    175: {(1, 2): 0.0146, (1, 3): 0.2253, (2, 4): 0.1356, (2, 6): 0.205, (3, 9): 0.1271, (4, 9): 0.111,
          (6, 10): 0.0642, (8, 9): 0.1762, (8, 10): 0.1762},
    400: {(3, 24): 0.084, (9, 11): 0.084, (9, 12): 0.084, (10, 11): 0.084, (10, 12): 0.084},
    500: {(1, 5): 0.0907, (5, 10): 0.094, (11, 13): 0.0488, (11, 14): 0.0426, (12, 13): 0.0488, (12, 23): 0.0985,
          (13, 23): 0.0884, (14, 16): 0.0594, (15, 16): 0.0172, (15, 21): 0.0249, (15, 24): 0.0529,
          (16, 17): 0.0263, (16, 19): 0.0234, (17, 18): 0.0143, (17, 22): 0.1069, (21, 22): 0.0692},
    1000: {(7, 8): 0.0652, (18, 21): 0.0132, (19, 20): 0.0203, (20, 23): 0.0112},
}  # fmt: skip
# nodes: flow constant, linepack constant, initial linepack
_PIPES = {
    (1, 2): (28, 121, 39300), (2, 4): (28, 121, 39300), (3, 5): (28, 150, 49300), (4, 5): (21, 186, 59300),
    (5, 6): (21, 189, 54300), (4, 7): (21, 184, 54300), (6, 8): (28, 150, 39300), (7, 8): (21, 179, 44300),
    (8, 9): (28, 149, 39300), (9, 10): (28, 148, 39300), (10, 11): (28, 150, 39300), (11, 12): (28, 130, 29300),
}  # fmt: skip
_COMPRESSORS = {(2, 4): 1.2, (8, 9): 1.3}


def rts24_gas12() -> Case:
    about = (
        "IEEE 24-bus grid with a 12-node gas network, 24 hours, 10 wind scenarios.\n"
        "Plants, suppliers, loads (rounded), lines and pipes: Anna Schwele's data for the IEEE 24-bus reliability "
        "test system with 12 gas nodes (github.com/anubhavratha/PSCC_NG_EL_FlexibilityAffinePolicies). "
        "It is not the 24-bus case of Ordoudis et al.\n"
        "Assumed: regulation limits and prices (±10%), shedding costs, areas, the price adjustment limit, and the "
        "wind, drawn by seqeq (seed 1, mean 60% of capacity, spread 0.15)."
    )
    thermal = [
        seller(f"G{i}", size, share * size, cost, bus=f"B{bus}") for i, (bus, size, cost, share) in _THERMAL.items()
    ]
    gas_fired = [
        seller(f"G{i}", size, size / 2, bus=f"B{bus}", gas_node=f"N{node}", heat_rate=rate)
        | {"area": "east" if node >= 10 else "west"}
        for i, (bus, size, node, rate) in _GAS_FIRED.items()
    ]
    suppliers = ((1, 6000, 2), (3, 8000, 2.4), (11, 15000, 3.2))
    lines = sorted((*ends, x, size) for size, group in _LINES.items() for ends, x in group.items())
    return make_case(
        name="rts24-gas12",
        description=about,
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        price_adjustment_limit=1.5,
        generators=thermal + gas_fired,
        gas_suppliers=[
            seller(f"K{i}", size, size / 2, cost, node=f"N{node}") for i, (node, size, cost) in enumerate(suppliers, 1)
        ],
        wind_farms={"name": ["W1", "W2"], "bus": ["B5", "B7"], "capacity": [500, 1000]},
        wind=daily_wind({"W1": 500, "W2": 1000}, mean=0.6, spread=0.15, count=10),
        power_demand=by_period(**{f"B{b}": [p / 100 * d for d in _POWER] for b, p in _BUS_PERCENT.items()}),
        gas_demand=by_period(**{f"N{n}": [p / 100 * d for d in _GAS] for n, p in _NODE_PERCENT.items()}),
        lines=[
            {"name": f"L{i}", "from_bus": f"B{a}", "to_bus": f"B{b}", "reactance": x, "capacity": size}
            for i, (a, b, x, size) in enumerate(lines, 1)
        ],
        gas_nodes={"name": [f"N{n}" for n in range(1, 13)], "min_pressure": 100, "max_pressure": 500},
        pipes=[
            {"name": f"P{i}", "from_node": f"N{a}", "to_node": f"N{b}", "flow_constant": flow}
            | {"linepack_constant": holds, "initial_linepack": held, "compressor_ratio": _COMPRESSORS.get((a, b))}
            for i, ((a, b), (flow, holds, held)) in enumerate(_PIPES.items(), 1)
        ],
    )
