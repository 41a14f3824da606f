"""Random cases that are all about starts and stops: outages, slow ramps, reserve, and wind that was not forecast."""

import numpy as np

import seqeq


def switching_case(seed, periods=4, **settings):
    """Oil and a sink for power keep most of them feasible. Costs are irregular, so that few commitments tie."""
    rng, every = np.random.default_rng([seed, 6]), range(1, periods + 1)

    def pick(*values):
        return values[rng.integers(len(values))]

    plants = [{"name": "oil", "capacity": 400, "cost": 83, "reserve_cost": 9}]
    for number in range(2):
        plant = {"name": f"P{number}", "capacity": 100, "cost": 20 + 7 * number, "committable": True}
        plant |= {"min_output": pick(0, 10, 30), "up_capacity": pick(None, None, 40, 10), "reserve_cost": 1 + number}
        plant |= {"start_cost": pick(0, 310), "stop_cost": pick(0, 47), "no_load_cost": pick(13, 101)}
        plant |= {"ramp_up": pick(None, None, 40), "ramp_down": pick(None, 10, 25, 25)}
        plant |= {"start_ramp": pick(None, None, 20, 200), "stop_ramp": pick(None, None, None, 5, 45)}
        plant |= {"min_up": pick(0, 0, 3), "min_down": pick(0, 0, 2), "initial_output": pick(None, 0, 30)}
        plants.append(plant | {"initial_hours": pick(None, 1) if plant["initial_output"] else None})
    planned = {t: {name: pick(0, *[100] * 9) for name in ("P0", "P1")} for t in every}
    available = [
        {"scenario": scenario, "period": t} | {name: most * pick(0, 0.8, *[1] * 8) for name, most in planned[t].items()}
        for scenario in ("calm", "gale")
        for t in every
    ]
    return seqeq.make_case(
        format=2,
        name=f"switching-{seed}",
        power_shedding_cost=1000,
        period_hours=pick(1, 1, 1, 2),
        generators=plants,
        availability=pick(available, None),
        reserves=pick({"period": every, "up": 30, "down": pick(None, 5)}, None, None),
        power_demand={"period": every, "town": [pick(100, 120, 170) for _ in every]},
        flexible_demand=[{"name": "sink", "capacity": pick(0, 200), "value": 3}],
        wind_farms=[{"name": "farm", "capacity": 200}],
        forecast={"period": every, "farm": [pick(20, 90, 200, 200) for _ in every]},
        wind={"scenario": ["calm"] * periods + ["gale"] * periods, "period": [*every] * 2}
        | {"farm": [pick(0, 40) for _ in every] + [150] * periods},
        **settings,
    )
