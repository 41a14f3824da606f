import json

import pandas as pd
import pytest

import seqeq
from support import cli, during


def town(*winds, **plant):
    """100 MW of load. One plant offers at $20, rises for $30 and pays back $10."""
    unit = {"name": "G", "capacity": 200, "cost": 20, "up_cost": 30, "down_cost": 10} | plant
    return seqeq.make_case(
        name="town",
        power_shedding_cost=1000,
        generators=[unit],
        wind_farms={"name": ["W"], "capacity": [200]},
        wind={"scenario": [f"s{i}" for i in range(len(winds))], "period": 1, "W": list(winds)},
        power_demand={"period": [1], "town": [100]},
    )


def test_cost_and_interval_worked_by_hand():
    # Seq sells 60 MW from G for $1,200. The four winds then cost +600, 0, −100 and −500.
    row = seqeq.evaluate(town(20, 60), "seq", wind=town(20, 40, 50, 90)).table.iloc[0]
    half = 3.182446 * (620_000 / 3 / 4) ** 0.5  # Student's t with 3 degrees of freedom
    assert row[["in_sample", "out_of_sample", "low", "high"]].tolist() == pytest.approx(
        [1400, 1200, 1200 - half, 1200 + half]
    )


def test_the_two_values_and_the_paired_saving_worked_by_hand():
    # Rising costs $30 more and falling loses $10, so Stoch plans for the least wind: 1600 − 10 · 20 = 1400.
    # Seq pays 1200 + (50 · 20 − 10 · 20) / 2 = 1600, and with foresight the mean is 1200.
    found = seqeq.evaluate(town(20, 60, up_cost=50), wind=town(20, 60, 60))
    assert (found.value_of_stochastic_solution, found.value_of_perfect_information) == pytest.approx((200, 200))
    stoch = found.table.set_index("design").loc["stoch"]
    half = 4.302653 * 800 / 3  # the savings are 600, −200 and −200
    assert stoch[["saving", "saving_high"]].tolist() == pytest.approx([200 / 3, 200 / 3 + half])


def test_a_case_s_own_wind_gives_back_the_published_costs():
    found = seqeq.evaluate("five-unit-344", "seq,stoch,vb", wind="five-unit-344")
    assert list(found.table["out_of_sample"]) == pytest.approx([8932.8, 8859.6, 8859.6])
    assert found.value_of_stochastic_solution == pytest.approx(73.2)


def test_networks_count_in_the_settlement():
    case = during(seqeq.load_case("rts24-gas12"), [20, 21])
    result = seqeq.run(seqeq.reduce_wind(case, 2), engine="central", workers=1)
    found = seqeq.evaluate(result, wind=result.case, workers=1)
    assert list(found.costs["total"]) == pytest.approx(list(result.costs["total"]), rel=1e-7)


def test_a_schedule_that_cannot_be_delivered_has_no_mean():
    # G cannot fall from 50 MW. Line ab carries a third of G's lead over the wind, so it needs 35 MW of wind.
    case = town(50, 50).replace(
        generators=[{"name": "G", "bus": "a", "capacity": 200, "cost": 20, "down_capacity": 0}],
        wind_farms={"name": ["W"], "bus": ["b"], "capacity": [200]},
        power_demand={"period": [1], "c": [100]},
        lines={
            "name": ["ab", "ac", "bc"],
            "from_bus": ["a", "a", "b"],
            "to_bus": ["b", "c", "c"],
            "reactance": 1,
            "capacity": [5, None, None],
        },
    )
    found = seqeq.evaluate(seqeq.run(case), wind=town(50, 50, 50, 10))
    assert found.table["undeliverable"][0] == 0.25
    assert found.table[["out_of_sample", "low", "high"]].isna().all(axis=None)
    assert "1 of 4 scenarios (s3)" in found.notes[-1]


def test_drawn_wind_is_seeded_and_not_the_wind_that_the_schedule_saw():
    result = seqeq.run(seqeq.draw_wind(town(20, 60), 5, seed=0))
    first, again, other = (seqeq.evaluate(result, scenarios=5, seed=seed).costs for seed in (0, 0, 1))
    pd.testing.assert_frame_equal(first, again)
    assert not set(first["total"]) & set(other["total"])
    assert abs(first["total"] - result.costs["total"]).min() > 1


def test_weighted_scenarios_have_a_mean_but_no_interval():
    weighted = town(20, 60).replace(scenarios={"scenario": ["s0", "s1"], "probability": [0.25, 0.75]})
    found = seqeq.evaluate(town(20, 60), "seq", wind=weighted)
    assert found.table["out_of_sample"][0] == pytest.approx(1200 + 150 - 150)
    assert found.table["low"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"confidence": 95}, "fraction"),
        ({"wind": "five-unit-344"}, "does not fit"),
        ({"wind": "five-unit-344", "scenarios": 5}, "brings its own"),
        ({"seed": -1}, "seed"),
        ({"scenarios": 0}, "number of scenarios"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.evaluate(town(20, 60), **arguments)


def test_the_command_on_a_saved_result(tmp_path):
    seqeq.run(town(20, 60)).save(tmp_path / "run")
    town(20, 40, 50, 90).save(tmp_path / "history")
    done = cli("evaluate", "run", "--wind", "history", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0
    assert "476.62 to 1,923.38" in done.stdout
    assert json.loads((tmp_path / "out" / "evaluation.json").read_text())["designs"][0]["out_of_sample"] == 1200


def test_a_run_that_has_not_cleared_cannot_be_evaluated():
    with pytest.raises(seqeq.NoAnswerError, match="had not cleared after 1 rounds"):
        seqeq.evaluate(seqeq.run("five-unit-344", max_rounds=1), scenarios=2)


def test_a_flow_that_was_not_found_is_not_said_to_be_impossible():
    """The pipe's ends are held at pressures that drive 800 kcf/h, which is too much for a load of 50 MW."""
    no_linepack = {"linepack_constant": 0, "initial_linepack": 0}
    case = town(20, 20).replace(
        generators=[{"name": "G", "capacity": 200, "gas_node": "U", "heat_rate": 10}],
        gas_suppliers=[{"name": "field", "node": "M", "capacity": 4000, "cost": 2}],
        gas_nodes={"name": ["M", "U"], "min_pressure": [500, 300], "max_pressure": [500, 300]},
        pipes=[{"name": "P", "from_node": "M", "to_node": "U", "flow_constant": 2} | no_linepack],
    )
    demand = {"scenario": ["s0", "s1"], "period": 1, "town": [100, 50]}
    found = seqeq.evaluate(seqeq.run(case), wind=town(20, 20).replace(power_demand=demand))
    assert found.table["undeliverable"][0] == 0.5
    assert found.notes[-1].startswith("No balancing was found for the schedule of seq in 1 of 2 scenarios (s1)")
    assert "Pipe P in period 1" in found.notes[-1]
