import math

import pytest

import seqeq

pytestmark = pytest.mark.parametrize("engine", ["agents", "central"])


def triangle(engine, dear_bus="B", **lines):
    case = seqeq.make_case(
        name="triangle",
        power_shedding_cost=1000,
        generators={"name": ["cheap", "dear"], "bus": ["A", dear_bus], "capacity": 200, "cost": [10, 40]},
        power_demand={"period": [1], "B": [90]},
        lines={"name": ["AB", "AC", "CB"], "from_bus": list("AAC"), "to_bus": list("BCB"), "reactance": 0.1} | lines,
    )
    return seqeq.run(case, engine=engine, day_ahead="nodal")


def first(table, column):
    return list(table.query("stage == 'day_ahead'")[column])


def test_a_triangle_splits_a_transfer_two_to_one(engine):
    assert first(triangle(engine).flows, "flow") == pytest.approx([60, 30, 30])


def test_a_phase_shift_drives_a_loop_flow(engine):
    loop = 100 * math.radians(3) / 0.3
    assert first(triangle(engine, phase_shift=[3, 0, 0]).flows, "flow") == pytest.approx(
        [60 - loop, 30 + loop, 30 + loop]
    )


def test_congestion_gives_nodal_prices_and_a_rent(engine):
    result = triangle(engine, capacity=[40, None, None])
    assert first(result.prices, "price") == pytest.approx([10, 40, 25])
    assert result.expected_profits().at["grid operator", "total"] == pytest.approx(60 * (40 - 10))


def test_a_price_above_every_offer_is_traced_to_its_line(engine):
    # One more MW at B takes two more from C and one less from A.
    result = triangle(engine, dear_bus="C", capacity=[50, None, None])
    unusual = result.unusual_prices().query("stage == 'day_ahead'")
    assert list(unusual["location"]) == ["B"]
    assert list(unusual["price"]) == pytest.approx([2 * 40 - 10])
    assert unusual["causes"].iloc[0] == "line capacity at AB (shadow price 90)"
