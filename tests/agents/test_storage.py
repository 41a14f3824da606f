import pytest

import seqeq

both_engines = pytest.mark.parametrize("engine", ["agents", "central"])
DEMAND, WIND = [40, 70, 150, 120], {"calm": [10, 0, 5, 30], "windy": [70, 40, 45, 10]}
PLANTS = {"name": ["coal", "gas", "oil"], "capacity": [80, 40, 100], "cost": [20, 55, 130]}
STORE = {"name": ["battery"], "capacity": 25, "volume": 35, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}


@pytest.fixture(scope="module")
def case():
    return seqeq.make_case(
        name="battery",
        power_shedding_cost=1000,
        generators=PLANTS,
        power_demand={"period": [1, 2, 3, 4], "town": DEMAND},
        wind_farms={"name": ["farm"], "capacity": 80},
        wind=[{"scenario": s, "period": t, "farm": w} for s, day in WIND.items() for t, w in enumerate(day, 1)],
        storage=STORE,
    )


@pytest.fixture(scope="module")
def pypsa_costs():
    """With the expected wind, and then in each scenario."""
    pypsa, costs = pytest.importorskip("pypsa"), []
    for wind in ([sum(pair) / 2 for pair in zip(*WIND.values(), strict=True)], *WIND.values()):
        with pypsa.option_context("general.allow_network_requests", False):
            n = pypsa.Network(snapshots=range(4))
            n.add("Bus", "town")
            n.add("Load", "demand", bus="town", p_set=DEMAND)
            n.add("Generator", PLANTS["name"], bus="town", p_nom=PLANTS["capacity"], marginal_cost=PLANTS["cost"])
            n.add("Generator", "farm", bus="town", p_nom=80, p_max_pu=[w / 80 for w in wind])
            n.add(
                "StorageUnit",
                "s",
                bus="town",
                p_nom=25,
                max_hours=35 / 25,
                efficiency_store=0.9,
                efficiency_dispatch=0.8,
            )
            n.optimize(log_to_console=False)
        costs.append(n.objective)
    return costs


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore")  # PyPSA's own
@both_engines
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_a_battery_costs_what_it_does_in_pypsa(case, pypsa_costs, design, engine):
    # With free regulation each scenario ends at its own optimum, whatever the schedule.
    result = seqeq.run(case, design, engine)
    assert result.certificate.holds
    assert list(result.costs["total"]) == pytest.approx(pypsa_costs[1:])
    if design == "seq":
        assert result.expected_cost.day_ahead == pytest.approx(pypsa_costs[0])


@both_engines
def test_a_gas_store_earns_the_spread(engine):
    case = seqeq.make_case(
        name="cavern",
        power_shedding_cost=1000,
        generators=PLANTS,
        power_demand={"period": [1, 2], "town": 0},
        gas_suppliers={"name": ["field", "ship"], "capacity": 500, "cost": [2, 5]},
        gas_demand={"period": [1, 2], "hub": [100, 900]},
        storage={"name": ["cavern"], "carrier": "gas", "capacity": 300, "volume": 200},
    )
    result = seqeq.run(case, engine=engine)
    assert result.expected_cost.total == pytest.approx(2 * 800 + 5 * 200)
    assert result.expected_profits().at["cavern", "total"] == pytest.approx(200 * (5 - 2))


@pytest.mark.parametrize("design", ["pb", "vb", "vb-gen"])
def test_with_no_gas_to_signal_a_bilevel_design_can_only_pick_among_ties(case, design):
    least, most = (seqeq.run(case, other).expected_cost.total for other in ("stoch", "seq"))
    assert least - 1e-6 <= seqeq.run(case, design).expected_cost.total <= most + 1e-6
