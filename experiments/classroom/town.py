"""A made-up market with as many owners as a class has teams."""

from seqeq.scenarios.case import Case, make_case
from seqeq.scenarios.errors import InputError

MOST_TEAMS = 100
_WINDS = {"calm": 15, "light": 20, "moderate": 25, "fresh": 30, "strong": 35}  # for each seat


def town(teams: int) -> Case:
    """Every company has the same coal plant, gas turbine and gas field, so that no seat is better than another."""
    if not 3 <= teams <= MOST_TEAMS:
        raise InputError(f"--teams cannot be {teams}; give a number from 3 to {MOST_TEAMS}")

    def each(kind: str, capacity: float, regulation: float, cost: float, **more: float) -> list[dict[str, object]]:
        figures = {"capacity": capacity, "up_capacity": regulation, "down_capacity": regulation, **more}
        figures |= {"cost": cost, "up_cost": round(1.1 * cost, 2), "down_cost": round(0.9 * cost, 2)}
        return [{"name": f"{kind} {seat}", "owner": f"Company {seat}", **figures} for seat in range(1, teams + 1)]

    return make_case(
        name=f"town-{teams}",
        description=f"A made-up market for {teams} teams: one hour, five equally likely winds.",
        power_shedding_cost=300,
        gas_shedding_cost=20,
        price_adjustment_limit=2,
        generators=each("Coal", 60, 8, 20, emission_rate=1)
        + each("Turbine", 40, 15, 0, heat_rate=8, emission_rate=0.4),
        gas_suppliers=each("Field", 900, 300, 4),
        wind_farms=[{"name": "Wind", "capacity": 50 * teams}],
        power_demand={"period": [1], "town": [100 * teams]},
        gas_demand={"period": [1], "town": [300 * teams]},
        wind={"scenario": list(_WINDS), "period": 1, "Wind": [wind * teams for wind in _WINDS.values()]},
    )
