"""What format 2 adds, on cases solved by hand."""

import numpy as np
import pandas as pd
import pytest
from pyomo.core import Constraint, Var

import seqeq
from random_cases import real_case
from support import during

WAYS = {"open": {"operators": "open"}, "private": {"operators": "private"}, "central": {"engine": "central"}}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
COAL, PEAKER = {"name": "coal", "capacity": 100, "cost": 20}, {"name": "peaker", "capacity": 200, "cost": 80}


def town(demand, *plants, **more):
    given = {"power_demand": {"period": range(1, len(demand) + 1), "town": demand}} | more
    return seqeq.make_case(format=2, name="town", power_shedding_cost=1000, generators=list(plants), **given)


def sound(case, design="seq", **options):
    result = seqeq.run(case, design, **options)
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
    return result


def sold(result, name, scenario=""):
    return list(result.schedule.query("name == @name and scenario == @scenario")["quantity"])


def prices(result, carrier="power"):
    return list(result.prices.query("stage == 'day_ahead' and carrier == @carrier")["price"])


@every_way
def test_a_ramp_makes_the_hour_before_a_peak_cheap(way):
    """One more MWh in hour 1 lets coal displace the peaker in hour 2: 20 + 20 − 80."""
    result = sound(town([40, 100], COAL | {"ramp_up": 30}, PEAKER), **way)
    assert (sold(result, "coal"), prices(result)) == (pytest.approx([40, 70]), pytest.approx([-40, 80]))


@every_way
def test_a_ramp_is_per_hour_and_starts_from_the_initial_output(way):
    result = sound(town([90, 90], COAL | {"ramp_up": 40, "initial_output": 50}, PEAKER, period_hours=0.25), **way)
    assert sold(result, "coal") == pytest.approx([60, 70])
    assert result.expected_cost.total == pytest.approx(0.25 * (130 * 20 + 50 * 80))


@every_way
def test_an_outage_is_bound_by_neither_regulation_limits_nor_ramps(way):
    coal = COAL | {"up_capacity": 0, "down_capacity": 0, "ramp_up": 10, "ramp_down": 10, "min_output": 30}
    available = {"scenario": ["fine"] * 3 + ["trip"] * 3, "period": [1, 2, 3] * 2, "coal": [100] * 4 + [0, 100]}
    chances = {"scenario": ["fine", "trip"], "probability": [0.9, 0.1]}
    result = sound(town([100] * 3, coal, PEAKER, availability=available, scenarios=chances), **way)
    assert sold(result, "coal") == sold(result, "coal", "fine") == pytest.approx([100, 90, 100])
    assert sold(result, "coal", "trip") == pytest.approx([100, 0, 100])
    assert list(result.costs["balancing"]) == pytest.approx([0, 90 * 60])


@every_way
def test_series_replace_the_cost_the_minimum_and_the_expected_wind(way):
    series = {
        "offer_prices": {"period": [1, 2], "coal": [10, 90]},
        "min_outputs": {"period": [1, 2], "coal": [0, 15]},
        "wind_farms": {"name": ["farm"], "capacity": 50},
        "wind": {"scenario": "calm", "period": [1, 2], "farm": [10, 0]},
        "forecast": {"period": [1, 2], "farm": [30, 0]},
    }
    result = sound(town([60, 60], COAL | {"up_cost": 23}, PEAKER, **series), **way)
    assert result.expected_cost.day_ahead == pytest.approx(30 * 10 + 15 * 90 + 45 * 80)
    assert result.expected_cost.balancing == pytest.approx(20 * 13)


@every_way
def test_expected_demand_is_bought_and_only_real_demand_is_shed(way):
    demand = {"scenario": ["high", "low"], "period": 1, "town": [130, 50]}
    result = sound(town([0], COAL | {"up_cost": 25, "down_cost": 18}, power_demand=demand), **way)
    assert result.expected_cost.day_ahead == pytest.approx(90 * 20)
    assert list(result.costs["balancing"]) == pytest.approx([10 * 25 + 30 * 1000, -40 * 18])
    assert list(result.costs["shedding"]) == pytest.approx([30_000, 0])


@every_way
def test_carbon_has_a_price_and_a_cap(way):
    """At 10 $/t coal costs 30 and the peaker 85. Under the cap a tonne is worth (85 − 30) / 0.5 more."""
    plants = COAL | {"emission_rate": 1}, PEAKER | {"emission_rate": 0.5}
    result = sound(town([100], *plants, carbon_price=10, carbon_cap=160, period_hours=2), **way)
    assert (sold(result, "coal"), prices(result)) == (pytest.approx([60]), pytest.approx([140]))
    assert result.expected_cost.total == pytest.approx(2 * (60 * 30 + 40 * 85))
    assert result.expected_profits().at["carbon cap holder", "total"] == pytest.approx(110 * 160)
    assert result.summary["emissions"] == pytest.approx({"day_ahead": 160, "expected": 160})


@every_way
def test_an_electrolyser_and_a_smelter_take_what_is_cheap(way):
    """Gas from power costs (price + 1) / 3, against 8. The smelter buys below 50."""
    gas = {"gas_suppliers": [{"name": "field", "capacity": 500, "cost": 8}], "gas_demand": {"period": [1, 2], "n": 90}}
    link = {"name": "p2g", "from": "town", "to": "n", "to_carrier": "gas", "capacity": 10, "efficiency": 3, "cost": 1}
    smelter = {"name": "smelter", "capacity": 20, "value": 50}
    result = sound(town([50, 150], COAL, PEAKER, links=[link], flexible_demand=[smelter], **gas), **way)
    assert (sold(result, "p2g"), sold(result, "smelter")) == (pytest.approx([10, 0]), pytest.approx([-20, 0]))
    assert result.expected_cost.total == pytest.approx(180 * 20 + 50 * 80 + 10 + 150 * 8 + 20 * 50)
    assert result.expected_profits().at["p2g", "total"] == pytest.approx(10 * (24 - 21))


@every_way
def test_a_cable_joins_an_island_that_has_no_demand(way):
    lines = [{"name": "L", "from_bus": "town", "to_bus": "port", "reactance": 0.1}]
    cable = {"name": "cable", "from": "rock", "to": "port", "capacity": 50, "efficiency": 0.9}
    case = town([100], COAL | {"bus": "rock"}, PEAKER | {"bus": "town"}, lines=lines, links=[cable])
    assert sound(case, day_ahead="nodal", **way).expected_cost.total == pytest.approx(50 * 20 + 55 * 80)


@every_way
@pytest.mark.parametrize("horizon", [None, 2])
def test_infeasible_ramps_name_the_plant_and_the_period(way, horizon):
    with pytest.raises(seqeq.InfeasibleError, match=r"period 4: power demand .* coal \(ramp limit in period 4\)"):
        seqeq.run(town([10, 10, 10, 90], COAL | {"ramp_up": 30}, horizon=horizon), **way)
    sunset = {"period": range(1, 5), "coal": [100, 100, 100, 0]}
    stiff = COAL | {"ramp_down": 20, "initial_output": 100}
    with pytest.raises(seqeq.InfeasibleError, match="coal cannot keep to its ramp limit in period 4"):
        seqeq.run(town([100] * 4, stiff, PEAKER, availability=sunset, horizon=horizon), **way)


def test_in_half_hours_half_the_volumes_cost_half_as_much():
    """The same rates then fill the stores, the pipes and the fuel limit just as far."""
    day = during(seqeq.reduce_wind(seqeq.load_case("rts24-gas12"), 2), [3, 4, 19])

    def with_periods(hours):
        pipes, plants = day.pipes, day.generators
        plants["fuel_zone"] = plants["heat_rate"].notna().map({True: "all"})
        pipes[["linepack_constant", "initial_linepack"]] *= hours
        store = {"name": ["S"], "bus": "B1", "capacity": 200, "volume": 150 * hours, "charge_efficiency": 0.9}
        limit = {"fuel_zone": ["all"], "period": "all", "limit": 4000 * hours}
        return sound(day.replace(pipes=pipes, generators=plants, storage=store, fuel_limits=limit, period_hours=hours))

    hourly, halved = with_periods(1), with_periods(0.5)
    assert hourly.rights["price"].max() > 0
    assert halved.expected_cost.total == pytest.approx(hourly.expected_cost.total / 2)
    assert prices(halved) == pytest.approx(prices(hourly))
    capped = sound(seqeq.load_case("five-unit-344").replace(period_hours=0.5), "vb")
    assert [capped.expected_cost.total, *capped.signals["signal"]] == pytest.approx([8859.6 / 2, 456 / 2])


@pytest.mark.parametrize("seed", [2, 5, 11, 14])
def test_other_units_give_the_same_cost(seed):
    """Power in kW: each quantity of power a thousand times larger, and each price for it as much smaller."""
    case = real_case(seed, networks=False, storage=False)
    plants, links, loads = case.generators, case.links, case.flexible_demand
    plants[["capacity", "up_capacity", "down_capacity", "min_output", "ramp_up", "ramp_down", "initial_output"]] *= 1e3
    plants[["cost", "up_cost", "down_cost", "heat_rate", "emission_rate"]] /= 1e3
    links[["capacity", "min_flow"]] *= 1e3
    links[["cost", "efficiency"]] /= 1e3
    loads.loc[loads["carrier"] != "gas", ["capacity", "value"]] *= [1e3, 1e-3]
    tables = {"generators": plants, "links": links, "flexible_demand": loads}
    tables["wind_farms"] = case.wind_farms.assign(capacity=lambda farms: 1e3 * farms["capacity"])
    for name in ("power_demand", "wind", "forecast", "availability", "min_outputs", "offer_prices"):
        table = tables[name] = case.tables[name].copy()
        table[[unit for unit in case.series(name) if unit != "K0"]] *= 1e-3 if name == "offer_prices" else 1e3
    scaled = sound(case.replace(**tables, power_shedding_cost=0.5), "stoch")
    assert scaled.details["scaled_by"]["power"] >= 100
    assert scaled.expected_cost.total == pytest.approx(sound(case, "stoch").expected_cost.total, rel=2e-6)


class Pump(seqeq.Trader):
    """Needs 10 MWh over the day, whenever it is cheapest. Its variables have no upper bound."""

    def day_ahead(self, block, ledger):
        block.taken = Var(ledger.periods, bounds=(0, None))
        block.enough = Constraint(expr=sum(block.taken.values()) == 10)
        for t in ledger.periods:
            ledger.buy("power", None, t, block.taken[t])


@pytest.mark.parametrize(("design", "options"), [("vb", {}), ("pb", {"budget": "free"})])
def test_a_search_for_a_signal_takes_agents_of_your_own_and_stores(design, options):
    """The pump makes 334 MW the paper's 344, and a store cannot move anything within one hour."""
    case = seqeq.load_case("five-unit-344")
    demand = case.power_demand
    demand.iloc[0, 1] -= 10
    case = case.replace(power_demand=demand, storage=[{"name": "idle", "capacity": 5, "volume": 5}])
    result = sound(case, design, agents=[Pump("pump")], **options)
    assert result.expected_cost.total == pytest.approx(8859.6)
    assert result.lower_bound == pytest.approx(8859.6)


@pytest.mark.extended
@pytest.mark.parametrize("seed", [2, 5, 11, 14, 21])
def test_truthful_and_marked_up_bids_are_settled_at_true_costs(seed):
    """The dearest plant asks a little more, which moves money and no output."""
    case = real_case(seed, networks=False)
    contest = seqeq.bid(case, {"peaker": "markup:0.01"})
    assert contest.summary["competitive"]["cost"] == pytest.approx(sound(case, engine="central").expected_cost.total)
    assert contest.welfare_lost == pytest.approx(0, abs=1e-2)


def test_an_offer_moves_every_period_of_a_price_series_and_withholds_from_what_is_available():
    series = {
        "offer_prices": {"period": [1, 2], "coal": [10, 30]},
        "availability": {"period": [1, 2], "coal": [90, 40]},
    }
    case = town([30, 30], COAL | {"emission_rate": 1}, PEAKER, carbon_price=5, **series)
    dearer = seqeq.bid(case, {"coal": "markup:0.2"})  # of a mean cost of 25
    assert dearer.summary["mean"]["power_price"] == pytest.approx(30)
    assert dearer.owners.set_index("owner").at["coal", "profit"] == pytest.approx(60 * 5)
    assert seqeq.bid(case, {"coal": "withhold:0.8"}).welfare_lost == pytest.approx(10 * (65 + 45))


def test_sweeps_and_reductions_reach_the_series():
    gas = {"gas_suppliers": [{"name": "field", "capacity": 900, "cost": 1}]}
    case = town([50, 50], COAL | {"cost": 0, "heat_rate": 10}, offer_prices={"period": [1, 2], "field": [2, 4]}, **gas)
    assert list(seqeq.sweep(case, {"gas_price": [1, 2]}, workers=1).table["total"]) == pytest.approx([3000, 6000])
    demand = pd.DataFrame({"scenario": list("abc"), "period": 1, "town": [50, 51, 90]})
    kept = seqeq.reduce_wind(town([0], COAL, power_demand=demand), 2)
    assert kept.probabilities == pytest.approx({"b": 2 / 3, "c": 1 / 3})
    assert np.array_equal(kept.power_demand["town"], [51, 90])


@pytest.mark.parametrize("available", [None, {"period": [1, 2], "peaker": 200}])
def test_a_price_cap_holds_period_by_period(available):
    """Coal costs 10 and then 190. Under a cap of 90 it sells in the first hour alone."""
    case = town([30, 30], COAL, PEAKER, offer_prices={"period": [1, 2], "coal": [10, 190]}, availability=available)
    capped = seqeq.bid(case, {"coal": "truthful"}, price_cap=90)
    assert (capped.welfare_lost, capped.summary["mean"]["power_price"]) == pytest.approx((0, 45))
    # Three times the mean of 25 would make its offers 60 and 90. The second is cut to a tick below the cap.
    case = town([30, 30], COAL, offer_prices={"period": [1, 2], "coal": [10, 40]})
    dearer = seqeq.bid(case, {"coal": "markup:2"}, price_cap=80)
    assert dearer.owners.set_index("owner").at["coal", "profit"] == pytest.approx(30 * (50 + 39.99))


@pytest.mark.parametrize(("ramp", "output"), [({"ramp_down": 30}, 70), ({"ramp_up": 5}, 10)])
def test_an_owner_withholds_no_more_than_its_ramp_allows(ramp, output):
    case = town([100, 100], COAL | {"initial_output": 100} | ramp, PEAKER)
    assert seqeq.bid(case, {"coal": "withhold:0.9"}).welfare_lost == pytest.approx(2 * 60 * (100 - output))


def test_a_sweep_refuses_a_cell_that_a_series_replaces():
    case = town([50], COAL, PEAKER, offer_prices={"period": [1], "coal": 30})
    for cell in ("generators.coal.cost", "generators.*.cost"):
        with pytest.raises(seqeq.InputError, match="offer_prices replaces the cost of coal"):
            seqeq.sweep(case, {cell: [1, 2]}, workers=1)


@pytest.mark.parametrize("own", [{"scenario": ["a", "b"], "period": 1, "coal": [100, 60]}, {"period": [1], "coal": 80}])
@pytest.mark.parametrize("hours", [1, 0.5])
def test_an_evaluation_keeps_what_was_offered_and_takes_every_unseen_series(own, hours):
    """Coal has sold 80 and cannot fall by choice. It has 20 or 40 in fact, and the town takes 90 or 100."""
    plants = COAL | {"up_capacity": 0, "down_capacity": 0}, PEAKER
    case = town([90], *plants, availability=own, period_hours=hours)
    keys = {"scenario": ["x", "y"], "period": 1}
    other = town([0], *plants, availability=keys | {"coal": [20, 40]}, power_demand=keys | {"town": [90, 100]})
    found = seqeq.evaluate(seqeq.run(case), wind=other)
    assert list(found.costs["total"] / hours) == pytest.approx([20 * 20 + 70 * 80, 40 * 20 + 60 * 80])


def test_wind_drawn_around_a_new_forecast_offers_that():
    farm = {"wind_farms": [{"name": "farm", "capacity": 50}], "forecast": {"period": [1], "farm": 10}}
    case = town([90], COAL, wind={"scenario": ["a", "b"], "period": 1, "farm": [5, 15]}, **farm)
    drawn = seqeq.draw_wind(case, 3, forecast=pd.DataFrame({"period": [1], "farm": [40]}))
    assert sold(sound(drawn), "farm") == [40]
