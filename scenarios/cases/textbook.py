"""Small cases that show one idea each. Those after textbooks are recalled, so their costs are not published ones."""

from seqeq.scenarios.case import Case, make_case
from seqeq.scenarios.cases.parts import by_period


def two_bus() -> Case:
    return make_case(
        name="two-bus",
        description="Three plants, one hour, two wind outcomes: how much wind should be scheduled?\n"
        "After Morales, Conejo, Madsen, Pinson and Zugno, 'Integrating renewables in electricity markets' (2014).\n"
        "Assumed: the figures as recalled, not checked against the book.",
        power_shedding_cost=200,
        generators=[
            {"name": "G1", "bus": "north", "capacity": 100, "cost": 35, "up_cost": 40, "down_cost": 34}
            | {"up_capacity": 20, "down_capacity": 40},
            {"name": "G2", "bus": "north", "capacity": 110, "cost": 30, "up_capacity": 0, "down_capacity": 0},
            {"name": "G3", "bus": "south", "capacity": 50, "cost": 10, "up_capacity": 0, "down_capacity": 0},
        ],
        lines=[{"name": "tie", "from_bus": "north", "to_bus": "south", "reactance": 0.13, "capacity": 100}],
        power_demand=by_period(north=[80], south=[90]),
        wind_farms=[{"name": "wind", "bus": "north", "capacity": 50}],
        wind={"scenario": ["high", "low"], "period": 1, "wind": [50, 10]},
        scenarios={"scenario": ["high", "low"], "probability": [0.6, 0.4]},
    )


def two_zones() -> Case:
    return make_case(
        name="two-zones",
        description="Three buses in a row and two zones, with one narrow line between the zones and one within.\n"
        "Assumed: all of it.",
        power_shedding_cost=1000,
        generators={
            "name": ["coal", "turbine"],
            "bus": ["inland", "city"],
            "capacity": [150, 150],
            "cost": [20, 50],
            "up_cost": [25, 60],
            "down_cost": [15, 45],
        },
        buses={
            "name": ["coast", "inland", "city"],
            "zone": ["north", "north", "south"],
            "x": [0, 1, 1],
            "y": [2, 1, 0],
        },
        lines={
            "name": ["feeder", "border"],
            "from_bus": ["coast", "inland"],
            "to_bus": ["inland", "city"],
            "reactance": 0.1,
            "capacity": [50, 80],
        },
        power_demand=by_period(inland=[30, 30, 30], city=[60, 100, 140]),
        wind_farms=[{"name": "wind", "bus": "coast", "capacity": 100}],
        wind={"scenario": ["high"] * 3 + ["low"] * 3, "period": [1, 2, 3] * 2, "wind": [100] * 3 + [40] * 3},
    )


def reserve_3h() -> Case:
    return make_case(
        name="reserve-3h",
        description="Four plants, of which two can hold the reserve, in three hours of rising demand.\n"
        "After Kirschen and Strbac, 'Fundamentals of power system economics'.\n"
        "Assumed: the figures as recalled, not checked against the book.",
        power_shedding_cost=1000,
        generators={
            "name": ["U1", "U2", "U3", "U4"],
            "capacity": [250, 230, 240, 250],
            "cost": [2, 17, 20, 28],
            "up_capacity": [0, 160, 190, 0],
        },
        power_demand=by_period(town=[400, 450, 600]),
        reserves={"period": [1, 2, 3], "up": 250},
    )


def scarf() -> Case:
    kinds = {"smokestack": (6, 16, 3, 0, 53), "high-tech": (5, 7, 2, 0, 30), "medium-tech": (5, 6, 7, 2, 0)}
    columns = "capacity", "cost", "min_output", "start_cost"
    return make_case(
        name="scarf-61",
        description="Sixteen plants of three kinds that are on or off, in one hour that no price clears.\n"
        "Scarf's example, after Hogan and Ring, 'On minimum-uplift pricing for electricity markets' (2003).\n"
        "Assumed: the figures as recalled, not checked against the paper.",
        power_shedding_cost=1000,
        generators=[
            {"name": f"{kind}-{n}", "committable": True, "initial_output": 0} | dict(zip(columns, own, strict=True))
            for kind, (count, *own) in kinds.items()
            for n in range(1, count + 1)
        ],
        power_demand=by_period(town=[61]),
    )


def commit_3h() -> Case:
    return make_case(
        name="commit-3h",
        description="Two plants in three hours, of which one must start early to ramp up for the peak.\n"
        "After Hua and Baldick, 'A convex primal formulation for convex hull pricing' (2017).\n"
        "Assumed: the figures as recalled, not checked against the paper.",
        power_shedding_cost=1000,
        generators={"name": ["U1", "U2"], "capacity": 100, "cost": [60, 56], "no_load_cost": [0, 600]}
        | {"committable": True, "ramp_up": [120, 60], "ramp_down": [120, 60], "initial_output": 0},
        power_demand=by_period(town=[70, 100, 170]),
    )
