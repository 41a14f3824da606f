import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import random_case, random_tables, seeds
from support import examples

engines = st.sampled_from(["agents", "central"])
day_aheads = st.sampled_from(["uniform", "nodal"])


def near(value):
    return pytest.approx(value, rel=1e-7, abs=1e-4)


def feasible(case, **options):
    try:
        return seqeq.run(case, **options)
    except seqeq.InfeasibleError:
        return None


def day_ahead(result):
    return result.schedule.query("stage == 'day_ahead'").set_index(["name", "period"])["quantity"]


@pytest.mark.extended
@examples(40)
@given(seeds, day_aheads)
def test_the_engines_agree_with_each_other_and_with_a_second_implementation(seed, market):
    case = random_case(seed)
    agents, central = (feasible(case, engine=engine, day_ahead=market) for engine in ("agents", "central"))
    assert (agents is None) == (central is None)
    assume(agents)
    assert day_ahead(agents).to_numpy() == near(day_ahead(central).to_numpy())
    assert agents.ties.equals(central.ties)
    for result in (agents, central):
        assert (result.status, result.certificate.holds) == ("optimal", True)
        assert result.expected_cost.day_ahead == near(oracle.day_ahead_cost(case, market == "nodal"))
        for row in result.costs.itertuples():
            assert row.balancing == near(oracle.balancing_cost(case, result, row.scenario))


@pytest.mark.extended
@examples(25)
@given(seeds, day_aheads, st.sampled_from(["linear", "cone"]))
def test_verify_raises_no_false_alarm(seed, market, physics):
    case = random_case(seed)
    assume(feasible(case, engine="central", day_ahead=market, gas_physics=physics))
    assert seqeq.verify(case, day_ahead=market, gas_physics=physics).holds


@pytest.mark.extended
@examples(25)
@given(seeds, engines, day_aheads)
def test_a_price_lies_between_the_finite_differences_of_cost(seed, engine, market):
    case, step = random_case(seed), 1e-3
    result = feasible(case, engine=engine, day_ahead=market)
    assume(result)
    for row in result.prices.sample(min(4, len(result.prices)), random_state=seed).itertuples():
        extras = [(row.carrier, row.location, row.period, change) for change in (-step, 0, step)]
        less, now, more = (
            oracle.balancing_cost(case, result, row.scenario, extra)
            if row.scenario
            else oracle.day_ahead_cost(case, market == "nodal", extra)
            for extra in extras
        )
        assert (now - less) / step - 1e-3 <= row.price <= (more - now) / step + 1e-3


@pytest.mark.extended
@examples(25)
@given(seeds, engines)
def test_shuffling_rows_changes_nothing(seed, engine):
    tables = random_tables(seed)
    shuffled = {
        name: pd.DataFrame(value).sample(frac=1, random_state=seed) if isinstance(value, list | dict) else value
        for name, value in tables.items()
    }
    first = feasible(seqeq.make_case(**tables), engine=engine)
    assume(first)
    second = seqeq.run(seqeq.make_case(**shuffled), engine=engine)
    for table in ("schedule", "prices", "profits"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))


@pytest.mark.extended
@examples(25)
@given(seeds, engines)
def test_names_do_not_decide_who_is_dispatched(seed, engine):
    case = random_case(seed)
    first = feasible(case, engine=engine)
    assume(first)
    names = {old: f"U{99 - i}" for i, old in enumerate([*case.generators["name"], *case.gas_suppliers["name"]])}
    renamed = {table: case.tables[table].replace({"name": names}) for table in ("generators", "gas_suppliers")}
    second = seqeq.run(case.replace(**renamed), engine=engine)
    expected = day_ahead(first).rename(index=names, level="name")
    assert day_ahead(second)[expected.index].to_numpy() == near(expected.to_numpy())


@pytest.mark.extended
@examples(25)
@given(seeds, engines, day_aheads)
def test_cash_sums_to_zero_and_no_flexible_producer_loses(seed, engine, market):
    case = random_case(seed)
    plants = case.generators.assign(min_output=0)  # a plant that must run can be made to lose
    result = feasible(case.replace(generators=plants), engine=engine, day_ahead=market)
    assume(result)
    profits = result.profits
    assert profits.groupby("scenario")["cash"].sum().to_numpy() == pytest.approx(0, abs=1e-3)
    producers = profits[profits["kind"].isin(["thermal", "gas-fired", "gas supplier"])]
    assert np.all(producers[["day_ahead", "balancing"]] >= -1e-3)
