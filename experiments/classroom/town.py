"""A made-up market with as many owners as a class has teams."""

import numpy as np

from seqeq.scenarios.case import Case, make_case
from seqeq.scenarios.errors import InputError

MOST_TEAMS = 100
_WINDS = {"calm": 0.2, "light": 0.35, "moderate": 0.5, "fresh": 0.65, "strong": 0.8}  # shares of capacity


def town(teams: int) -> Case:
    """Every fourth company has a gas field. Each of the others has a coal plant and a gas turbine."""
    if not 3 <= teams <= MOST_TEAMS:
        raise InputError(f"--teams cannot be {teams}; give a number from 3 to {MOST_TEAMS}")
    fields = [seat for seat in range(1, teams + 1) if seat % 4 == 3]
    utilities = [seat for seat in range(1, teams + 1) if seat not in fields]
    size, plants, suppliers = len(utilities), [], []

    def unit(kind: str, seat: int, capacity: float, regulation: float, cost: float) -> dict[str, object]:
        limits = {"capacity": capacity, "up_capacity": regulation, "down_capacity": regulation}
        prices = {"cost": round(cost, 2), "up_cost": round(1.1 * cost, 2), "down_cost": round(0.9 * cost, 2)}
        return {"name": f"{kind} {seat}", "owner": f"Company {seat}", **limits, **prices}

    for seat, rank in zip(utilities, np.linspace(0, 1, size).tolist(), strict=True):
        plants.append(unit("Coal", seat, 60, 10 * (rank > 0.5), 15 + 40 * rank))
        plants.append(unit("Turbine", seat, 40, 15, 0) | {"heat_rate": round(17 - 9 * rank, 2)})
    for seat, rank in zip(fields, np.linspace(0, 1, len(fields)).tolist(), strict=True):
        capacity = round(1100 * size / len(fields), -1)
        suppliers.append(unit("Field", seat, capacity, capacity / 2, 2 + rank))
    return make_case(
        name=f"town-{teams}",
        description=f"A made-up market for {teams} teams: one hour, five equally likely winds.",
        power_shedding_cost=300,
        gas_shedding_cost=10,
        price_adjustment_limit=1.5,
        generators=plants,
        gas_suppliers=suppliers,
        wind_farms=[{"name": "Wind", "capacity": 40 * size}],
        power_demand={"period": [1], "town": [82 * size]},
        gas_demand={"period": [1], "town": [250 * size]},
        wind={"scenario": list(_WINDS), "period": 1, "Wind": [round(40 * size * s, 6) for s in _WINDS.values()]},
    )
