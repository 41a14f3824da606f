"""The auction of step bids: against the second implementation, the other auction and the central engine."""

from itertools import count
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import random_tables, seeds
from seqeq.agents.messages import Constraints, StepBids
from seqeq.market.auction.step_book import StepBook
from seqeq.solver import condensed
from support import cli, during, examples

day_aheads = st.sampled_from(["uniform", "nodal"])


def near(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=1e-4)


def networked(seed, *needed):
    tables = (random_tables(1000 * seed + i, most_periods=4) for i in count())
    return seqeq.make_case(**next(t for t in tables if {"lines", "pipes"} & t.keys() and set(needed) <= t.keys()))


def feasible(case, **options):
    try:
        return seqeq.run(case, **{"gas_physics": "linear"} | options)  # as in the second implementation
    except seqeq.InfeasibleError:
        return None


def every_grid_is_large():
    return mock.patch.object(condensed, "LARGE", 0)


def day_ahead(result):
    return result.schedule.query("stage == 'day_ahead'")["quantity"].to_numpy()


@pytest.fixture(scope="module")
def morning():
    return during(seqeq.reduce_wind(seqeq.load_case("rts24-gas12"), 3), [8, 9, 10])


@pytest.mark.slow
@examples(30)
@given(seeds, day_aheads, st.sampled_from([(), ("storage",)]))
def test_both_kinds_of_operator_give_the_second_implementations_costs_and_one_schedule(seed, market, needed):
    case = networked(seed, *needed)
    results = [feasible(case, day_ahead=market, operators=kind) for kind in ("private", "open")]
    with every_grid_is_large():
        results += [feasible(case, day_ahead=market, **way) for way in ({"operators": "open"}, {"engine": "central"})]
    assert len({result is None for result in results}) == 1
    assume(results[0])
    for result in results:
        assert (result.status, result.certificate.holds) == ("optimal", True)
        assert day_ahead(result) == near(day_ahead(results[0]))
        assert result.ties.equals(results[0].ties)
        assert result.expected_cost.day_ahead == near(oracle.day_ahead_cost(case, market == "nodal"))
        assert result.profits.groupby("scenario")["cash"].sum().to_numpy() == pytest.approx(0, abs=1e-3)
        for row in result.costs.itertuples():
            assert row.balancing == near(oracle.balancing_cost(case, result, row.scenario))


@pytest.mark.extended
@examples(25)
@given(seeds, day_aheads, st.sampled_from([("open",), ("open", "pipes"), ("private", "pipes")]))
@example(7, "nodal", ("private", "pipes"))
def test_stoch_by_agents_matches_the_second_implementation(seed, market, kind):
    case = networked(seed, *kind[1:])
    least = oracle.stochastic_cost(case, market == "nodal")
    with every_grid_is_large():
        result = feasible(case, design="stoch", day_ahead=market, operators=kind[0])
    assert (result is None) == (least == np.inf)
    assume(result)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.expected_cost.total == near(least, 1e-6)
    assert result.lower_bound <= least + 1e-4 + 1e-9 * abs(least)


@pytest.mark.extended
@examples(15)
@given(seeds, day_aheads, st.sampled_from(["seq", "stoch"]))
def test_verify_holds_on_the_cone_and_ties_are_shared(seed, market, design):
    case, options = networked(seed, "pipes"), {"day_ahead": market, "gas_physics": "cone", "design": design}
    assume(feasible(case, engine="central", **options))
    verification = seqeq.verify(case, operators="open", **options)
    assert verification.holds
    assert verification.result.details["options"].get("ties") != "unshared"


@pytest.mark.extended
def test_auto_picks_by_size_and_the_result_says_which(morning):
    assert seqeq.run("five-unit-24h").summary["options"]["operators"] == "private"
    assert seqeq.run(morning).summary["options"]["operators"] == "separate"
    assert seqeq.run(morning, "stoch", gas_physics="linear").summary["options"]["operators"] == "open"
    assert "operators" not in seqeq.run("five-unit-344", engine="central").summary["options"]
    assert "by agents with open operators" in cli("run", "five-unit-344", "--operators", "open").stdout
    refused = cli("verify", "five-unit-344", "--operators", "shut")
    assert (refused.returncode, "use auto, private, separate or open" in refused.stderr) == (2, True)


@pytest.mark.parametrize(("operators", "told"), [("open", 2), ("private", 0)])
def test_only_open_operators_send_constraints(monkeypatch, operators, told):
    books, make = [], StepBook.__init__
    monkeypatch.setattr(StepBook, "__init__", lambda self, *given: books.append(given[1]) or make(self, *given))
    case = networked(3, "lines", "pipes", "storage").replace(fuel_limits=None)
    seqeq.run(case.replace(generators=case.generators.assign(fuel_zone=None)), "stoch", operators=operators)
    assert sum(isinstance(message, Constraints) for message in books[-1]) == told
    assert all(message.program.height == 0 for message in books[-1] if isinstance(message, StepBids))


def test_one_book_serves_every_scenario_and_after_a_nodal_day_ahead_market_that_one(monkeypatch, morning):
    books, make = [], StepBook.__init__
    monkeypatch.setattr(StepBook, "__init__", lambda self, *given: books.append(self) or make(self, *given))
    seqeq.run(morning, gas_physics="linear", operators="open")
    assert len(books) == 2
    seqeq.run(morning, day_ahead="nodal", gas_physics="linear", operators="open")
    assert len(books) == 3


@pytest.mark.slow
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_neither_stepping_nor_threads_change_the_result(morning, design):
    stepped = seqeq.Market(morning, design=design)
    while stepped.running:
        stepped.step()
    assert len(stepped.prices)
    first = stepped.result()
    for workers in (1, 2):
        other = seqeq.run(morning, design, workers=workers)
        for table in ("rounds", "schedule", "prices"):
            pd.testing.assert_frame_equal(getattr(first, table), getattr(other, table))


def test_a_store_learns_its_limits_round_by_round():
    # Unlimited, it would sell 20 MW in both dear hours. It holds 30 MWh, and buys them at 10 to sell at 50.
    case = seqeq.make_case(
        name="store",
        power_shedding_cost=1000,
        generators={"name": ["base", "peak"], "capacity": 100, "cost": [10, 50]},
        power_demand={"period": [1, 2, 3, 4], "town": [50, 50, 150, 150]},
        storage={"name": ["battery"], "capacity": 20, "volume": 30},
    )
    result = seqeq.run(case, operators="open")
    assert result.expected_cost.total == pytest.approx(300 * 10 + 100 * 50 - 30 * 40)
    assert list(result.schedule.query("name == 'battery'")["quantity"][:4]) == near([-15, -15, 15, 15])
    assert result.rounds["limits"].sum() > 0


def test_idle_plants_do_not_stall_stoch_where_a_store_ties_the_hours():
    rng, cost, hours, names = np.random.default_rng(0), np.linspace(10, 100, 40), range(1, 9), ["a", "b", "c"]
    regulation = {"up_capacity": 20, "down_capacity": 20, "up_cost": 1.1 * cost, "down_cost": 0.9 * cost}
    case = seqeq.make_case(
        name="idle",
        power_shedding_cost=1000,
        generators={"name": [f"g{i}" for i in range(40)], "capacity": 20, "cost": cost} | regulation,
        power_demand={"period": hours, "town": rng.uniform(200, 300, 8)},
        wind_farms={"name": ["farm"], "capacity": 200},
        scenarios={"scenario": names, "probability": 1 / 3},
        wind={"scenario": np.repeat(names, 8), "period": [*hours] * 3, "farm": rng.uniform(0, 200, 24)},
        storage={"name": ["battery"], "capacity": 20, "volume": 30},
    )
    result = seqeq.run(case, "stoch", operators="open", max_rounds=60)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.expected_cost.total == near(oracle.stochastic_cost(case, False), 1e-6)


@pytest.mark.extended
def test_stoch_out_of_time_gives_seqs_schedule_or_better_and_a_bound(morning):
    seq, best = (seqeq.run(morning, design, "central").expected_cost.total for design in ("seq", "stoch"))
    result = seqeq.run(morning, "stoch", time_limit=0)
    assert result.status == "time_limit"
    assert result.lower_bound <= best < result.expected_cost.total <= seq * (1 + 1e-9)
    assert seqeq.run(morning, "stoch", max_rounds=3).status == "not_converged"


@pytest.mark.slow
def test_a_comparison_and_a_sweep_hold_stoch_by_agents(morning, tmp_path):
    compared = seqeq.compare(morning, ["seq", "stoch"], operators="open").table
    swept = seqeq.sweep(morning, {"operators": ["open"]}, designs=["seq", "stoch"], out=tmp_path, workers=1).table
    assert {*compared["engine"], *swept["engine"]} == {"agents"}
    assert list(swept["total"]) == near(list(compared["total"]))
