import json
import os
import signal
import sys

import highspy
import pandas as pd
import pytest

import seqeq
from support import cli

both_engines = pytest.mark.parametrize("engine", ["agents", "central"])
routes = pytest.mark.parametrize("route", ["auto", "monolithic"])


def scheduled(result, *names):
    return list(result.schedule.query("stage == 'day_ahead'").set_index("name")["quantity"][list(names)])


@pytest.mark.extended
@routes
@pytest.mark.parametrize(
    ("design", "column", "value"), [("pb", "signal", 0.5), ("vb", "fuel", 456), ("vb-gen", "fuel", 456)]
)
def test_table_5_and_its_signals(design, column, value, route):
    result = seqeq.run("five-unit-344", design, route=route, budget="free" if design == "pb" else "neutral")
    assert scheduled(result, "I1", "I2", "I3", "I4", "I5", "WP") == pytest.approx([70, 110, 38, 0, 0, 126], abs=1e-4)
    assert result.signals[column].sum() == pytest.approx(value)
    assert result.signals["payment"].sum() == pytest.approx(0.5 * 456)  # a right is worth what I3 saves on I1


@routes
@pytest.mark.parametrize("design", ["pb", "vb"])
def test_a_signal_that_gains_nothing_is_not_posted(design, route):
    signals = seqeq.run("five-unit-387", design, "central", route=route).signals
    assert not signals["signal"].fillna(0).any()


@both_engines
def test_pro_rata_ties_cost_more_than_the_operators_pick(engine):
    result = seqeq.run("five-unit-344", "pb", engine, budget="free", ties="pro-rata")
    share = 108 / 130  # I1 and I3 tie at 30
    assert scheduled(result, "I1", "I3") == pytest.approx([80 * share, 50 * share])
    assert result.details["cost_by_ties"] == pytest.approx({"operator": 8859.6, "pro-rata": result.expected_cost.total})
    assert 8859.7 < result.expected_cost.total < 8932.8
    assert any("8,859.60" in note for note in result.notes)


@both_engines
@pytest.mark.parametrize(("fuel", "cost"), [(28 * 12, 8908.2), (38 * 12, 8859.6), (50 * 12, 8932.8)])
def test_a_signal_of_ones_own(engine, fuel, cost, tmp_path):
    (tmp_path / "cap.csv").write_text(f"period,signal\n1,{fuel}\n")
    result = seqeq.run("five-unit-344", "vb", engine, signal=tmp_path / "cap.csv")
    assert result.expected_cost.total == pytest.approx(cost)
    assert result.lower_bound is None


def test_a_signal_for_an_unknown_plant_is_refused():
    caps = pd.DataFrame({"period": [1], "group": ["I9"], "signal": [1]})
    with pytest.raises(seqeq.InputError, match=r"row 1, column group.*'I3', 'I4'"):
        seqeq.run("five-unit-344", "vb-gen", signal=caps)


@pytest.mark.parametrize("design", ["stoch", "pb", "vb", "vb-gen"])
def test_every_design_is_verified(design):
    assert seqeq.verify("five-unit-387", design, budget="free" if design == "pb" else "neutral").holds


def test_under_stoch_a_producer_loses_in_one_scenario_but_not_in_expectation():
    result = seqeq.run("five-unit-344", "stoch")
    recovery, earned = result.details["cost_recovery"], result.expected_profits()
    assert (recovery["in_expectation"], recovery["in_every_scenario"]) == (True, False)
    loser = earned.loc[["I1", "I3", "I4", "I5"]].sort_values("worst_loss").iloc[-1]
    assert loser.loss_probability == 0.5
    assert loser.worst_loss == pytest.approx(-result.profits.query("name == @loser.name")["total"].min())


@routes
@pytest.mark.parametrize("design", ["stoch", "vb"])
def test_no_time_still_gives_seqs_schedule_or_better_and_a_bound(design, route):
    result = seqeq.run("five-unit-387", design, "central", route=route, time_limit=0)
    assert result.status == "time_limit"
    optimum, seq = {"stoch": 10234.8, "vb": 10400.4}[design], 10400.4
    assert result.lower_bound - 1e-3 <= optimum <= result.expected_cost.total + 1e-3
    assert result.expected_cost.total <= seq + 1e-3


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C")
def test_ctrl_c_returns_the_best_so_far():
    def interrupt(text):
        if "gap" in text and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    sent = []
    result = seqeq.run("five-unit-24h", "vb", "central", progress=interrupt)
    assert result.status == "time_limit"
    assert result.lower_bound < result.expected_cost.total
    assert result.expected_cost.total <= seqeq.run("five-unit-24h", engine="central").expected_cost.total * (1 + 1e-9)
    assert result.certificate.holds


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("design", "costs"), [("seq", [8566.8, 8932.8]), ("stoch", [8859.6]), ("vb", [8859.6]), ("pb", [8932.8])]
)
def test_a_written_model_has_the_published_optimum(design, costs, suffix, tmp_path):
    found = []
    for path in seqeq.write_model("five-unit-344", tmp_path / f"model.{suffix}", design):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0)
        highs.readModel(str(path))
        highs.run()
        found.append(highs.getObjectiveValue())
    assert found == pytest.approx(costs)


@pytest.mark.parametrize("design", ["stoch", "vb"])
def test_another_pyomo_solver(design):
    result = seqeq.run("five-unit-344", design, "central", solver="appsi_highs")
    assert result.expected_cost.total == pytest.approx(8859.6)
    assert result.certificate.holds


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "stoch", "ties": "pro-rata"}, "--ties pro-rata is not offered with --design stoch"),
        ({"budget": "free"}, "--budget free is not offered with --design seq"),
        ({"route": "monolithic"}, "--route monolithic is not offered with --design seq"),
        ({"design": "vb", "solver": "nothing"}, "--solver nothing is not available"),
        ({"design": "best"}, "--design cannot be 'best'"),
        ({"gap": -1}, "--gap cannot be -1"),
        ({"colour": "red"}, "there is no option 'colour'"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(options, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.run("five-unit-344", **options)


def windy(**tables):
    gas = {"name": ["field"], "capacity": 9000, "cost": 2}
    return seqeq.make_case(name="chain", power_shedding_cost=500, gas_suppliers=gas, **tables)


@routes
def test_a_limit_over_the_horizon_carries_one_hours_signal_into_anothers_price(route):
    case = windy(
        price_adjustment_limit=3.2,
        generators=[
            {"name": "G0", "capacity": 80, "cost": 105, "heat_rate": 5},
            {"name": "G1", "capacity": 30, "heat_rate": 14, "fuel_zone": "Y", "up_capacity": 0, "down_capacity": 0},
            {"name": "T", "capacity": 20, "cost": 100, "down_capacity": 0},
        ],
        power_demand={"period": [1, 2], "town": [130, 110]},
        fuel_limits={"fuel_zone": ["Y"], "period": "all", "limit": 700},
        wind_farms={"name": ["W"], "capacity": 80},
        wind={"scenario": ["lo", "lo", "hi", "hi"], "period": [1, 2, 1, 2], "W": [0, 0, 0, 80]},
    )
    posted = seqeq.run(case, "pb", signal=pd.DataFrame({"period": [1, 2], "signal": [3.1 * 530 / 820, -3.1]}))
    found = seqeq.run(case, "pb", route=route)
    assert posted.signals["payment"].sum() == pytest.approx(0, abs=1e-6)
    assert (posted.expected_cost.total, found.expected_cost.total) == pytest.approx((18125, 18125))


@routes
def test_a_zone_across_two_areas_hands_on_the_price_of_a_cap(route):
    plants = {"name": ["a", "b1", "b2", "c"], "capacity": [50, 50, 50, 100], "cost": [30, 0, 30, 0], "heat_rate": 10}
    case = windy(
        generators=plants
        | {"area": list("ABBC"), "fuel_zone": ["Y", "Y", None, None], "down_capacity": [50, 0, 50, 0]},
        power_demand={"period": [1], "town": [200]},
        fuel_limits={"fuel_zone": ["Y"], "period": 1, "limit": 500},
        wind_farms={"name": ["W"], "capacity": 200},
        wind={"scenario": ["lo", "hi"], "period": 1, "W": [0, 200]},
    )
    posted = seqeq.run(case, "vb", signal=pd.DataFrame({"period": 1, "group": ["B", "C"], "signal": [500, 0]}))
    found = seqeq.run(case, "vb", route=route)
    assert (posted.expected_cost.total, found.expected_cost.total) == pytest.approx((2750, 2750))
    assert (found.status, found.lower_bound) == ("optimal", pytest.approx(2750))


def test_a_cap_given_twice_is_refused():
    caps = pd.DataFrame({"period": 1, "group": ["all", None], "signal": [100, 900]})
    with pytest.raises(seqeq.InputError, match="column period: repeats period 1"):
        seqeq.run("five-unit-344", "vb", signal=caps)


@pytest.mark.slow
@pytest.mark.parametrize("operators", ["open", "private"])
def test_no_limit_on_rounds_passes_a_wrong_cost_off_as_optimal(operators):
    options = {"budget": "free", "operators": operators}
    results = [seqeq.run("five-unit-344", "pb", max_rounds=most, **options) for most in range(1, 27, 2)]
    assert {result.status for result in results} == {"optimal", "time_limit", "not_converged"}
    assert all(r.expected_cost.total == pytest.approx(8859.6) for r in results if r.status == "optimal")
    for early in (r for r in results if r.status == "time_limit"):  # an equilibrium, but not the operator's pick
        assert (early.certificate.holds, early.details["options"]["ties"]) == (True, "unshared")
        assert early.lower_bound == pytest.approx(8859.6)


def test_a_loose_gap_does_not_loosen_the_certificate():
    result = seqeq.run("five-unit-344", "stoch", "central", gap=1)
    assert (result.status, result.certificate.holds) == ("optimal", False)
    assert "no equilibrium" in result.notes[0]


def test_pyomo_prints_nothing_beside_the_json():
    done = cli("run", "five-unit-344", "--design", "vb", "--solver", "highs", "--time-limit", 60, "--json")
    assert json.loads(done.stdout)["expected_cost"]["total"] == pytest.approx(8859.6)
