"""Unit commitment and its prices: by hand, against the second implementation, and against PyPSA."""

import math
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import market_case, seeds
from seqeq.benchmarks import baselines
from seqeq.market.commitment import book
from seqeq.market.options import Options
from seqeq.market.simulation import day as run
from support import certified, close, day_ahead_prices, every_way, examples, ways


@pytest.mark.extended
@every_way
@pytest.mark.parametrize(
    ("case", "kind", "prices", "uplift", "hull_cost"),
    [
        ("scarf-61", "hull", [6.3125], 3.875, 384.125),
        ("scarf-61", "fixed", [3], 205, None),
        ("commit-3h", "hull", [60, 60, 65.6], 168, 20792),
        ("commit-3h", "fixed", [60, 60, 60], 560, None),
    ],
)
def test_the_textbook_prices_and_uplifts(way, case, kind, prices, uplift, hull_cost):
    result = certified(case, commitment_prices=kind, **way)
    said = result.summary["commitment"]
    assert day_ahead_prices(result) == pytest.approx(prices)
    assert [said[key] for key in ("prices", "uplift", "hull_cost", "gap")] == pytest.approx(
        [kind, uplift, hull_cost, 0]
    )
    assert (said["equilibrium"], result.certificate.max_regret) == (False, result.uplifts["uplift"].max())
    if kind == "fixed":  # here all that is lacking is what the running plants lose
        losses = result.expected_profits()["total"][result.case.committable].clip(upper=0)
        assert (said["make_whole"], -losses.sum()) == pytest.approx((uplift, uplift))


def test_where_a_price_supports_the_schedule_it_is_an_equilibrium():
    case = seqeq.load_case("scarf-61").replace(power_demand={"period": [1], "town": 5 * 7 + 16})
    said = certified(case).summary["commitment"]
    assert (said["equilibrium"], said["uplift"]) == (True, 0)


def town(demand, coal=(), **more):
    plant = {"name": "coal", "capacity": 100, "cost": 20, "min_output": 40, "committable": True, "initial_output": 0}
    plants = [plant | dict(coal), {"name": "oil", "capacity": 100, "cost": 50}]
    demand = {"period": range(1, len(demand) + 1), "town": demand}
    return seqeq.make_case(
        format=2, name="town", power_shedding_cost=1000, generators=plants, power_demand=demand, **more
    )


def output(result, scenario=""):
    return list(result.schedule.query("name == 'coal' and scenario == @scenario")["quantity"])


@pytest.mark.parametrize(
    ("coal", "demand", "made"),
    [
        ({"start_cost": 1600}, [50, 0, 100], [0, 0, 100]),
        ({"start_cost": 1600, "initial_output": None}, [50, 0, 100], [50, 0, 100]),
        ({"min_up": 1.5}, [50, 0, 100], [0, 0, 100]),
        ({"min_down": 2}, [50, 0, 100], [0, 0, 100]),
        ({"min_up": 9, "min_down": 9, "initial_output": 50}, [50, 0, 100], [50, 0, 0]),
        ({"ramp_up": 30}, [100, 100, 100], [40, 70, 100]),
        ({"ramp_down": 45, "initial_output": 100}, [100, 100, 0], [90, 45, 0]),
    ],
)
def test_each_rule_by_hand(coal, demand, made):
    assert output(certified(town(demand, coal))) == pytest.approx(made)


@pytest.mark.parametrize("windows", [{}, {"horizon": 1, "carry_over": False}])
def test_an_outage_does_not_lower_the_minimum_from_which_a_plant_may_stop_before_it(windows):
    available = {"period": [1, 2], "coal": 30}
    at, above = (
        town([10, 10], {"ramp_down": 20, "initial_output": q}, availability=available, **windows) for q in (40, 41)
    )
    assert certified(at).expected_cost.total == pytest.approx(2 * 10 * 50)
    assert certified(above) is None


def test_balancing_keeps_the_commitment_which_stoch_makes_with_that_in_view():
    """The forecast leaves 30 MW, below coal's minimum. In a calm 80 are needed."""
    wind = {"scenario": ["calm", "gale"], "period": 1, "farm": [0, 100]}
    case = town([80], {"min_output": 40, "start_cost": 700}, wind_farms=[{"name": "farm", "capacity": 100}], wind=wind)
    case = case.replace(forecast={"period": [1], "farm": 60})
    seq, stoch = (certified(case, design) for design in ("seq", "stoch"))
    assert (output(seq, "calm"), seq.expected_cost.total) == ([0], pytest.approx(0.5 * 80 * 50))
    assert (output(stoch, "gale"), stoch.expected_cost.total) == ([40], pytest.approx(700 + 0.5 * (80 + 40) * 20))
    assert list(seqeq.evaluate(stoch, wind=case).table["out_of_sample"]) == pytest.approx([1900])


@every_way
@pytest.mark.parametrize("kind", ["hull", "fixed"])
def test_nobody_is_paid_in_a_scenario_of_no_probability(way, kind):
    """Were demand to drop to 30, coal could not fall. So oil makes the other 50, for a shadow price alone."""
    plants = [
        {"name": "coal", "capacity": 100, "cost": 20, "up_capacity": 0, "down_capacity": 0},
        {"name": "oil", "capacity": 100, "cost": 50, "committable": True},
    ]
    case = seqeq.make_case(
        format=2,
        name="never",
        generators=plants,
        power_shedding_cost=1000,
        scenarios={"scenario": ["usual", "never"], "probability": [1, 0]},
        power_demand={"scenario": ["usual", "never"], "period": 1, "town": [80, 30]},
    )
    result = certified(case, "stoch", commitment_prices=kind, **way)
    own = result.uplifts.set_index("name").loc[["coal", "oil"], ["profit", "uplift"]]
    assert result.expected_cost.total == pytest.approx(30 * 20 + 50 * 50)
    assert list(own["profit"]) == close(list(result.expected_profits()["total"][own.index]))
    assert list(own["uplift"]) == [0, 0]
    assert "nobody is paid for it" in result.notes[0]


@every_way
def test_a_plant_is_on_where_that_is_free_and_holds_no_reserve_where_it_is_off(way):
    idle = certified(town([50], {"cost": 60, "min_output": 0}), **way)
    assert (list(idle.commitment["on"]), output(idle)) == ([1], [0])
    needed = certified(town([90], {"cost": 60, "no_load_cost": 7}, reserves={"period": [1], "up": 20}), **way)
    assert needed.expected_cost.day_ahead == pytest.approx(7 + 40 * 60 + 50 * 50)


@pytest.mark.parametrize(("carry_over", "made"), [(True, [50, 0, 0, 0, 60, 60]), (False, [50, 0, 60, 60, 60, 60])])
def test_time_off_carries_over_several_windows(carry_over, made):
    case = town([50, 0, 60, 60, 60, 60], {"min_down": 3, "start_cost": 5}, horizon=1, carry_over=carry_over)
    result = certified(case)
    assert (output(result), result.commitment["start"].sum()) == (made, 2 if carry_over else 5)
    assert result.summary["commitment"]["uplift"] == pytest.approx(result.uplifts["uplift"].sum())


def test_no_idle_start_binds_the_next_window():
    least = {"period": [1, 2, 3], "coal": [0, 10, 10]}
    case = town([50, 10, 10], {"cost": 90, "min_up": 3}, horizon=1, min_outputs=least)
    assert certified(case).expected_cost.total == pytest.approx(70 * 50)


@pytest.mark.slow
@examples(60)
@example(1286490844, {"engine": "central"}, "stoch", "uniform")  # two plants are alike day-ahead, and not in balancing
@given(seeds, ways, st.sampled_from(["seq", "seq", "stoch"]), st.sampled_from(["uniform", "zonal", "nodal"]))
def test_hull_uplift_is_the_cost_less_the_hull_cost_and_at_most_that_of_fixed_prices(seed, way, design, day_ahead):
    case, networks = market_case(seed, commitment=True), {"uniform": False, "nodal": True}.get(day_ahead, day_ahead)
    least = oracle.stochastic_cost if design == "stoch" else oracle.day_ahead_cost
    options = {"day_ahead": day_ahead, "gas_physics": "linear", **way}  # the second implementation's pipes
    hull, fixed = (certified(case, design, commitment_prices=kind, **options) for kind in ("hull", "fixed"))
    if not hull:
        assert design == "seq" or least(case, networks) == math.inf
        return
    cost, said = least(case, networks), hull.summary["commitment"]
    assert getattr(hull.expected_cost, "total" if design == "stoch" else "day_ahead") == close(cost)
    assert said["hull_cost"] == close(mixed := least(case, networks, whole=False))
    assert said["uplift"] == pytest.approx(cost - mixed, abs=2e-6 * abs(cost) + 1e-4)
    assert said["uplift"] <= fixed.summary["commitment"]["uplift"] + 2e-6 * abs(cost) + 1e-4
    if design == "seq":
        assert list(hull.costs["balancing"]) == close(
            [oracle.balancing_cost(case, hull, s) for s in case.probabilities]
        )


@pytest.mark.slow
@examples(24)
@given(seeds, ways, st.integers(1, 2))
def test_each_window_is_optimal_after_the_commitment_so_far(seed, way, horizon):
    case = market_case(seed, commitment=True, networks=False, most_periods=5).replace(horizon=horizon)
    assume((result := certified(case, **way)) and "looked_ahead" not in result.summary)
    costs = []
    for window in oracle.windows(result):
        past = result.commitment[result.commitment["period"] < window[0][0]]
        costs.append(oracle.day_ahead_cost(case, window=window, history=past.groupby("name")["on"].agg(list).to_dict()))
    assert result.expected_cost.day_ahead == close(sum(costs))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # PyPSA's own
@examples(15)
@given(seeds)
def test_the_cost_is_pypsas(seed):
    pytest.importorskip("pypsa")
    rng, plants = np.random.default_rng(seed), [{"name": "peaker", "capacity": 400, "cost": 150}]
    for number in range(4):
        capacity, least = rng.integers(50, 120), rng.integers(0, 45)
        plant = {"name": f"P{number}", "capacity": capacity, "min_output": least, "cost": rng.integers(10, 60)}
        plant |= {"committable": True, "start_cost": rng.integers(900), "no_load_cost": rng.integers(300)}
        plant |= {f"min_{way}": rng.integers(5) for way in ("up", "down")} | {"heat_rate": rng.choice([None, 7])}
        plant |= {f"ramp_{way}": rng.choice([None, 30, 60]) for way in ("up", "down")}
        plants.append(plant | {"initial_output": rng.choice([None, 0, least + 5])})
    case = seqeq.make_case(
        name="random",
        power_shedding_cost=1000,
        period_hours=rng.choice([0.5, 1, 2]),
        generators=plants,
        gas_suppliers=[{"name": "field", "capacity": 1000, "cost": 2}],
        power_demand={"period": range(1, 9), "town": [200, *rng.integers(60, 300, 7)]},
    )
    assert certified(case).expected_cost.day_ahead == close(baselines.day_aheads_in_pypsa(case, gap=0)[1])


def test_the_certificate_fails_for_prices_that_are_not_the_hulls():
    dispatch = run.clear(run.open_markets(seqeq.load_case("scarf-61"), Options(engine="central")))
    committed, hull = dispatch.committed, dispatch.committed.hull
    plant = next(plant for plant, parts in committed.mixes.items() if len(parts) > 1)
    wrong = [
        replace(committed, hull=replace(hull, prices=hull.prices + 0.01, low=None, high=None)),
        replace(committed, mixes=committed.mixes | {plant: [(1.0, hull.plans[plant])]}),  # partly on is no plan
    ]
    holds = [run.certified(replace(dispatch, committed=own)).certificate.holds for own in (committed, *wrong)]
    assert holds == [True, False, False]


@every_way
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_without_time_a_small_case_still_has_a_feasible_schedule_and_a_true_gap(way, design):
    result = seqeq.run("scarf-61", design, time_limit=0, **way)
    assert result.summary["audit"]["holds"]
    assert result.expected_cost.total * (1 - result.summary["commitment"]["gap"]) <= 388 + 1e-6
    assert result.status == "time_limit" or result.expected_cost.total == pytest.approx(388)


def test_hull_prices_that_are_cut_short_are_not_certified(monkeypatch):
    balance = book.HullBook.balance
    monkeypatch.setattr(book.HullBook, "balance", lambda self, extra, _, *rest: balance(self, extra, 0, *rest))
    result = seqeq.run("commit-3h")
    assert (result.status, result.certificate.holds, result.summary["commitment"]["hull_cost"]) == (
        "time_limit",
        False,
        None,
    )


@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_verify_and_the_written_model(tmp_path, design):
    checks = seqeq.verify("commit-3h", design).checks.set_index("stage")
    assert checks["holds"].all()
    assert list(checks.loc[["commitment", "hull", "total"], "central_cost"]) == pytest.approx([20960, 20792, 20960])
    for file in seqeq.write_model("commit-3h", tmp_path / "model.lp", design):
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(file))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(20960)


@every_way
def test_demand_below_every_minimum_is_explained(way):
    case = town([30])
    with pytest.raises(
        seqeq.InfeasibleError, match=r"period 1: power .* by (10|30) MW(.|\n)*Nor does any other commitment"
    ):
        seqeq.run(case.replace(generators=case.generators.query("name == 'coal'")), **way)


def test_what_is_not_offered_is_refused_by_name():
    assert list(seqeq.compare("commit-3h", "all").left_out) == ["pb", "vb", "vb-gen", "wind-cap"]
    for attempt, message in (
        (
            lambda: seqeq.run("commit-3h", "vb"),
            "committable plants are not offered with --design vb: the search for a signal",
        ),
        (lambda: seqeq.run("commit-3h", "stoch", "central", solver="cbc"), "not offered with --solver"),
        (lambda: seqeq.nash("commit-3h"), "not offered with reversible pipes, committable plants"),
        (lambda: town([5], {"min_output": -1}), "row 1, column min_output: a committable plant's output cannot be"),
    ):
        with pytest.raises(seqeq.InputError, match=message):
            attempt()
    assert "and so not for 'coal'" in town([50], {"committable": False, "start_cost": 5}).notes[0]
