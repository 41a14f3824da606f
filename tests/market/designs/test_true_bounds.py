"""No bound on a signal's cost rests on an estimate of how high prices can go."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import seqeq
from seqeq.market import bilevel
from seqeq.market.search import effort

needs_scip = pytest.mark.skipif(not shutil.which("scip"), reason="needs the program scip")
BEST = 3750  # see `behind_a_ramp`


@pytest.fixture(params=["one model", "monolithic", "Benders"])
def route(request, monkeypatch):
    if request.param == "Benders":  # as for a large case
        monkeypatch.setattr(bilevel, "_SMALL", 0)
    return "monolithic" if request.param == "monolithic" else "auto"


def behind_a_ramp():
    """Wind covers seven hours. In the last it gives 20 or 80 MW of 100, and only gas, 50 MW at 24, can regulate.

    So coal must be scheduled at 30 MW then, which it reaches by 5 MW an hour: 105 MWh at 30. Gas burns 50 MWh half of
    the time, for 600. The cap that does this makes power in the last hour worth six hours of coal.
    """
    hours = range(1, 9)
    return seqeq.make_case(
        name="behind a ramp",
        format=2,
        power_shedding_cost=5000,
        generators=[
            {"name": "coal", "capacity": 100, "cost": 30, "up_capacity": 0, "down_capacity": 0, "ramp_up": 5},
            {"name": "gas", "capacity": 50, "heat_rate": 8},
        ],
        gas_suppliers=[{"name": "well", "capacity": 1000, "cost": 3}],
        power_demand={"period": hours, "town": 100},
        wind_farms=[{"name": "farm", "capacity": 100}],
        wind=[
            {"scenario": f"{last} MW", "period": t, "farm": last if t == 8 else 100} for last in (20, 80) for t in hours
        ],
    )


@pytest.mark.parametrize("design", ["vb", "vb-gen"])
def test_a_ramp_hands_a_price_on_over_many_hours(design, route):
    result = seqeq.run(behind_a_ramp(), design, route=route)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert (result.expected_cost.total, result.lower_bound) == pytest.approx((BEST, BEST))


@pytest.mark.slow
@needs_scip
def test_another_solver_and_a_written_model_get_the_pairs(tmp_path):
    result = seqeq.run(behind_a_ramp(), "vb", solver="scip")
    assert (result.status, result.expected_cost.total) == ("optimal", pytest.approx(BEST))
    case = tied_case(3)  # here the pairs matter: Stoch is cheaper
    (path,) = seqeq.write_model(case, tmp_path / "model.lp", "vb", gas_physics="linear")
    log = subprocess.run(
        ["scip", "-c", f"read {path} optimize quit"], capture_output=True, text=True, check=True
    ).stdout
    written = float(re.search(r"Primal Bound *: (\S+)", log)[1])
    assert written == pytest.approx(seqeq.run(case, "vb", "central").lower_bound, rel=2e-6)
    assert written > seqeq.run(case, "stoch", "central").lower_bound + 1


def test_what_cannot_take_the_pairs_is_refused_by_name(tmp_path):
    with pytest.raises(seqeq.InputError, match=r"--solver highs cannot solve --design vb.*SOS1"):
        seqeq.run(behind_a_ramp(), "vb", solver="highs")
    with pytest.raises(seqeq.InputError, match=r"SOS1.*end the name in \.lp"):
        seqeq.write_model(behind_a_ramp(), tmp_path / "model.mps", "vb", gas_physics="linear")


def test_without_time_the_bound_is_still_stochs():
    result = seqeq.run(behind_a_ramp(), "vb", "central", time_limit=0)
    assert (result.status, result.lower_bound) == ("time_limit", pytest.approx(BEST))
    result = seqeq.run("five-unit-387", "vb", "central", time_limit=0)
    assert result.lower_bound >= 10234.8 - 1e-3  # Stoch's, as published


def test_a_search_ends_at_its_limit_of_effort_unless_it_has_a_time_limit(monkeypatch, tmp_path):
    monkeypatch.setattr(effort, "_USUAL", 1)
    monkeypatch.setattr(effort, "_FEWEST_NODES", 0)
    short = seqeq.compare(behind_a_ramp(), ["vb"], engine="central", out=tmp_path).results["vb"]
    assert (short.status, short.lower_bound) == ("time_limit", pytest.approx(BEST))
    assert effort.OUT_OF_EFFORT in short.notes
    assert not any("would not help" in note for note in short.notes)
    longer = seqeq.compare(behind_a_ramp(), ["vb"], engine="central", out=tmp_path, time_limit=600).results["vb"]
    assert (longer.status, longer.expected_cost.total) == ("optimal", pytest.approx(BEST))


@pytest.mark.parametrize("seed", [3, 5, 8])
def test_out_of_effort_a_large_search_still_has_stochs_bound(seed, monkeypatch):
    monkeypatch.setattr(bilevel, "_SMALL", 0)
    monkeypatch.setattr(effort, "_USUAL", 1)
    monkeypatch.setattr(effort, "_FEWEST_NODES", 0)
    case = tied_case(seed)
    stoch = seqeq.run(case, "stoch", "central", route="monolithic").relaxed_total
    assert seqeq.run(case, "vb", "central").lower_bound >= stoch - 1e-6 * abs(stoch)


def test_a_suppliers_minimum_can_make_gas_cheaper_than_its_demand_suggests(route):
    """The dear field must sell 300, so the cheap one sets the price, and the plant runs in full at 10 a MWh."""
    case = seqeq.make_case(
        name="take or pay",
        format=2,
        power_shedding_cost=500,
        generators=[{"name": "gas", "capacity": 10, "heat_rate": 10}, {"name": "oil", "capacity": 50, "cost": 30}],
        gas_suppliers={"name": ["cheap", "dear"], "capacity": [250, 900], "cost": [1, 5]},
        min_outputs={"period": [1], "dear": [300]},
        gas_demand={"period": [1], "town": [400]},
        power_demand={"period": [1], "town": [20]},
    )
    result = seqeq.run(case, "vb-gen", "central", route=route)
    assert (result.status, result.lower_bound) == ("optimal", pytest.approx(300 * 5 + 200 * 1 + 10 * 30))


def tied_case(seed):
    """Coal takes many hours to ramp, a store joins them, and the wind may fail late in the day."""
    rng, hours = np.random.default_rng(seed), range(1, 6)
    coal = {"name": "coal", "capacity": 100, "cost": rng.choice([20, 30]), "up_capacity": 0, "down_capacity": 0}
    store = {
        "name": "store",
        "capacity": 10,
        "volume": rng.choice([5, 20]),
        "charge_efficiency": rng.choice([0.5, 0.9]),
    }
    calm = {(s, t): rng.choice([0, 40, 80]) if t > 3 else 0 for s in "ab" for t in hours}
    return seqeq.make_case(
        name=f"tied-{seed}",
        format=2,
        power_shedding_cost=2000,
        price_adjustment_limit=rng.choice([2, 20]),
        generators=[
            coal | {"ramp_up": rng.choice([3, 5, 10]), "ramp_down": rng.choice([5, 50])},
            {"name": "ccgt", "capacity": 40, "heat_rate": 7, "up_capacity": rng.choice([10, 40])},
            {"name": "ocgt", "capacity": 20, "heat_rate": 12},
        ],
        storage=[store],
        gas_suppliers=[{"name": "well", "capacity": 1000, "cost": 3}],
        power_demand={"period": hours, "town": 100},
        wind_farms=[{"name": "farm", "capacity": 100}],
        wind=[{"scenario": s, "period": t, "farm": 100 - lost} for (s, t), lost in calm.items()],
    )


def random_signal(case, design, rng):
    hours = list(case.periods)
    if design == "pb":
        return pd.DataFrame({"period": hours, "signal": case.price_adjustment_limit * rng.uniform(-1, 1, len(hours))})
    most = {"vb": {"all": 520}, "vb-gen": {"ccgt": 280, "ocgt": 240}, "wind-cap": {"farm": 100}}[design]
    rows = [(t, group, top * rng.choice([0, rng.random(), 1])) for t in hours for group, top in most.items()]
    return pd.DataFrame(rows, columns=["period", "group", "signal"])


@pytest.mark.extended
@pytest.mark.parametrize("engine", ["agents", "central"])
def test_a_signal_whose_schedule_counts_on_burning_free_wind_ends_physical(engine):
    result = seqeq.run(tied_case(2), "wind-cap", engine)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.relaxed_total == pytest.approx(result.lower_bound, rel=1e-4)
    assert result.stores[["charge", "discharge"]].min(axis=1).max() < 1e-6


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 25))])
@pytest.mark.parametrize("design", ["pb", "vb", "vb-gen", "wind-cap"])
def test_no_random_signal_beats_the_bound(design, seed):
    case, rng = tied_case(seed), np.random.default_rng(seed)
    options = {"engine": "central", "gas_physics": "linear", "budget": "free" if design == "pb" else "neutral"}
    found = seqeq.run(case, design, **options)
    assert found.status == "optimal"
    totals = []
    for _ in range(6 if seed else 4):
        try:
            totals.append(seqeq.run(case, design, signal=random_signal(case, design, rng), **options).relaxed_total)
        except seqeq.InfeasibleError:  # caps may leave too little for the demand
            continue
    assert min(totals) >= found.lower_bound - 1e-3


@pytest.mark.slow
def test_sharing_ties_ends_although_an_offer_in_the_book_still_seems_to_gain():
    """Here the solver leaves a gain just above its tolerance, for which a plant would repeat its offer for ever."""
    hours, gas = [1, 2, 3, 4], {"capacity": 50, "up_cost": 5, "down_cost": -5, "ramp_up": 10, "ramp_down": 40}
    wind = {"scenario": ["a"] * 4 + ["b"] * 4, "period": hours * 2, "farm": [20, 100, 0, 20, 100, 0, 20, 100]}
    case = seqeq.make_case(
        name="ties",
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        generators=[
            gas | {"name": "old", "heat_rate": 10, "up_capacity": 20, "down_capacity": 10},
            gas | {"name": "new", "heat_rate": 8},
            {"name": "coal", "capacity": 100, "cost": 30, "up_cost": 35, "down_cost": 25},
            {"name": "oil", "capacity": 200, "cost": 80},
        ],
        gas_suppliers=[
            {"name": "well", "capacity": 500, "cost": 2},
            {"name": "tank", "capacity": 1000, "cost": 4, "up_cost": 5, "down_cost": 2},
        ],
        storage=[{"name": "pond", "capacity": 20, "volume": 40, "charge_efficiency": 0.8, "discharge_efficiency": 0.5}],
        power_demand={"period": hours, "town": [100, 60, 60, 60]},
        reserves={"period": hours, "up": 10, "down": 0},
        wind_farms=[{"name": "farm", "capacity": 100}],
        wind=wind,
    )
    result = seqeq.run(case, "vb", operators="private", max_rounds=500)
    assert result.status == "optimal"
    assert result.expected_cost.total == pytest.approx(seqeq.run(case, "vb", "central").expected_cost.total)
