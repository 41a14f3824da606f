"""Where the prices that clear a market have no end one way, the price is the other end."""

import numpy as np
import pytest

import seqeq

WAYS = [{"operators": "open"}, {"operators": "private"}, {"operators": "separate"}, {"engine": "central"}]
every_way = pytest.mark.parametrize("way", WAYS, ids=str)


def village(demand, buses=1, **tables):
    """`old` must run at 40 MW or more. The plants are at one end of a chain of buses, the demand at the other."""
    plants = {"name": ["old", "new"], "bus": "b0", "capacity": [55, 45], "cost": [12, 35], "min_output": [40, 0]}
    lines = [{"name": f"l{i}", "from_bus": f"b{i - 1}", "to_bus": f"b{i}", "reactance": 1} for i in range(1, buses)]
    demand = {"period": range(1, len(demand) + 1), f"b{buses - 1}": demand}
    given = {"generators": plants, "lines": lines, "power_demand": demand} | tables
    return seqeq.make_case(name="village", power_shedding_cost=900, **given)


@pytest.mark.extended
@every_way
@pytest.mark.parametrize(
    ("design", "buses"), [("seq", 1), ("seq", 3), ("seq", 60), ("stoch", 1), ("stoch", 3), ("vb", 1)]
)
def test_every_plant_at_its_minimum(way, design, buses):
    result = seqeq.run(village([40, 70], buses), design, **way)
    assert result.status == "optimal"
    assert list(result.prices["price"]) == pytest.approx(list(result.prices["period"].map({1: 12, 2: 35})))
    assert result.expected_profits()["total"]["old"] == pytest.approx((35 - 12) * 55)


@every_way
def test_the_range_is_open_at_every_bus(way):
    prices = seqeq.run(village([40, 100], 3), day_ahead="nodal", **way).prices.query("stage == 'day_ahead'")
    assert prices[["price", "low", "high"]].to_numpy() == pytest.approx(
        np.repeat([[12, -np.inf, 12], [35, 35, np.inf]], 3, axis=0)
    )


@every_way
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_no_demand(way, design):
    plants = {"name": ["plant"], "capacity": 50, "cost": 12}
    case = village([0], generators=plants, gas_suppliers={"name": ["a", "b"], "capacity": 900, "cost": [3, 4]})
    prices = seqeq.run(case, design, **way).prices
    assert list(prices["price"]) == pytest.approx(list(prices["carrier"].map({"power": 12, "gas": 3})))


@pytest.mark.extended
@every_way
@pytest.mark.parametrize("design", ["seq", "stoch"])
@pytest.mark.parametrize("least", [0, 20])
def test_an_island_without_demand_and_a_plant_behind_a_full_line(way, design, least):
    plants = [{"name": "near", "bus": "b1", "capacity": 90, "cost": 12}]
    plants.append({"name": "far", "bus": "b0" if least else "isle", "capacity": 50, "min_output": least, "cost": 25})
    line = {"name": "L", "from_bus": "b0", "to_bus": "b1", "reactance": 1, "capacity": 20}
    demand = {"period": range(1, 61), "b1": 70} | ({} if least else {"isle": 0})
    prices = seqeq.run(village([], generators=plants, lines=[line], power_demand=demand), design, **way).prices
    # Behind the line nothing dearer than the import is needed; on the island, the plant's offer is the end.
    far = prices[(prices["stage"] == "balancing") & (prices["location"] == plants[1]["bus"])]
    assert list(far["price"]) == pytest.approx([12 if least else 25] * 60)


@every_way
def test_where_any_price_clears_it_is_not_the_auctioneers_ceiling(way):
    plants = {"name": ["fixed"], "capacity": 40, "min_output": 40, "cost": 12}
    first = seqeq.run(village([40], generators=plants), **way).prices.iloc[0]
    assert (first["price"], first["low"], first["high"]) == (0, -np.inf, np.inf)


@every_way
@pytest.mark.parametrize("design", ["seq", "stoch", "vb"])
def test_gas_that_nobody_buys_costs_what_its_supplier_asks(way, design):
    """In the first hour any gas price from 1.20 to 4 clears: below 1.20 the turbine would undercut coal."""
    plants = [{"name": "coal", "capacity": 50, "cost": 12}, {"name": "turbine", "capacity": 50, "heat_rate": 10}]
    case = village([30, 70], generators=plants, gas_suppliers=[{"name": "field", "capacity": 900, "cost": 4}])
    result = seqeq.run(case, design, **way)
    assert list(result.prices.query("carrier == 'gas'")["price"]) == pytest.approx([4] * 4)
    assert list(result.prices.query("carrier == 'power'")["price"]) == pytest.approx([12, 40] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["agents", "central"])
def test_in_a_real_week_gas_has_its_one_suppliers_price_in_every_hour(engine):
    result = seqeq.run("rts-gmlc-week", engine=engine)
    asked = result.case.gas_suppliers["cost"].item()
    assert list(result.wide("prices", carrier="gas").iloc[:, 0]) == pytest.approx([asked] * 168)
