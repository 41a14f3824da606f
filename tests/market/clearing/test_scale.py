"""What cannot matter does not: the units, the order of the rows, or one plant written as two."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.environ import Var

import seqeq
from other_units import counted
from random_cases import random_case, random_tables, seeds
from seqeq.market.results.result import TABLES
from support import during, examples

DESIGNS = [{"design": d} for d in ("seq", "stoch", "vb", "vb-gen", "pb")] + [{"design": "pb", "budget": "free"}]
WAYS = [{"operators": "open"}, {"operators": "private"}, {"operators": "separate"}, {"engine": "central"}]
designs, ways = st.sampled_from(DESIGNS), st.sampled_from(WAYS)
factors = st.sampled_from([1e-6, 1e-3, 1 / 60, 0.11, 1, 9, 28.3, 3000, 1e6])


def answer(case, money=1, **options):
    """The total and its bound in the original money; infinite if there is none."""
    try:
        result = seqeq.run(case, gap=1e-6, **options)
    except seqeq.InfeasibleError:
        return np.inf, np.inf
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert (result.summary["gap"] or 0) <= 1e-6
    return result.expected_cost.total / money, (result.lower_bound or -np.inf) / money


def assert_same(found, expected):
    assert found[0] == pytest.approx(expected[0], rel=3e-6, abs=1e-3)
    assert found[1] <= expected[0] + 1e-7 * abs(expected[0]) + 1e-4


@pytest.mark.extended
@examples(30)
@given(seeds, designs, ways, factors, factors, factors)
def test_units(seed, design, way, power, gas, money):
    case = random_case(seed, storage=design["design"] in ("seq", "stoch"), most_periods=2)
    money = min(money, 1e9 * power, 1e9 * gas)  # a case may hold no number above 10¹²
    other = counted(case, power, min(gas, 1e10 * power), money)
    assert_same(answer(other, money, **design, **way), answer(case, **design, engine="central"))


@pytest.mark.extended
@examples(12)
@given(seeds, designs, ways)
def test_shuffled_rows_and_a_plant_split_in_two(seed, design, way):
    tables = random_tables(seed, storage=False, most_periods=2)
    expected, rng = answer(seqeq.make_case(**tables), **design, engine="central"), np.random.default_rng(seed)
    whole = tables["generators"].pop(rng.integers(len(tables["generators"])))
    for name, share in (("first part", 0.3), ("the rest", 0.7)):
        sizes = (size for size in ("capacity", "min_output", "up_capacity", "down_capacity") if whole.get(size))
        tables["generators"].append(whole | {"name": name} | {size: share * whole[size] for size in sizes})
    for name, table in tables.items():
        if isinstance(table, list | dict | pd.DataFrame):
            tables[name] = pd.DataFrame(table).sample(frac=1, random_state=seed)
    assert_same(answer(seqeq.make_case(**tables), **design, **way), expected)


@pytest.mark.extended
@pytest.mark.parametrize("engine", ["agents", "central"])
@pytest.mark.parametrize("units", [{"gas": 3000}, {"gas": 1e6}, {"power": 1e6}, {"money": 1e-6}], ids=str)
def test_the_papers_price_signal(engine, units):
    result = seqeq.run(counted(seqeq.load_case("five-unit-344"), **units), "pb", engine, budget="free")
    money = units.get("money", 1)
    assert (result.expected_cost.total, result.lower_bound) == pytest.approx((8859.6 * money,) * 2)
    assert result.signals["signal"][0] == pytest.approx(0.5 * money / units.get("gas", 1))


def test_every_table_is_in_the_cases_own_units():
    case = during(seqeq.load_case("rts24-gas12"), [18])
    usual, other = (seqeq.run(c, "vb", "central") for c in (case, counted(case, power=1e3, gas=1e-4, money=1e2)))
    assert other.details["scaled_by"] == pytest.approx({"power": 1e3, "gas": 1e-4, "money": 1e2})
    for table in set(TABLES) - {"flows", "limits"}:
        assert getattr(other, table).shape == getattr(usual, table).shape
    assert list(other.costs["total"]) == pytest.approx(list(1e2 * usual.costs["total"]), rel=1e-3)
    assert other.certificate.market_size == pytest.approx(1e2 * usual.certificate.market_size, rel=1e-3)
    assert other.flows["pressure"].max() <= case.gas_nodes["max_pressure"].max()
    first = [result.audits.query("stage == 'day_ahead'")["best_profit"].sum() for result in (usual, other)]
    assert first[1] == pytest.approx(1e2 * first[0], rel=1e-3)


class Boiler(seqeq.Trader):
    """15 MW, counted in W, whose heat is worth 26 $/MWh."""

    def day_ahead(self, block, ledger):
        block.power = Var(ledger.periods, bounds=(0, 15e6))
        for t in ledger.periods:
            ledger.buy("power", "grid", t, block.power[t])
            ledger.cost(t, -26e-6 * block.power[t])

    def balancing(self, block, ledger):
        self.day_ahead(block, ledger)
        for t in ledger.periods:
            ledger.cost(t, -26e-6 * ledger.scheduled[t])


@pytest.fixture(scope="module")
def watts():
    return counted(seqeq.load_case("five-unit-344"), power=1e6, gas=1e3)


def test_an_agent_of_the_users_counts_as_its_case_does(watts):
    result = seqeq.run(watts, agents=[Boiler("boiler")])
    assert list(result.schedule.query("name == 'boiler'")["quantity"]) == pytest.approx([0, -15e6, 0])
    routes = [{}, {"engine": "central", "route": "monolithic"}]
    first, second = (seqeq.run(watts, "stoch", agents=[Boiler("boiler")], **route) for route in routes)
    assert (first.status, second.status) == ("optimal", "optimal")
    assert first.expected_cost.total == pytest.approx(second.expected_cost.total)


def test_so_do_a_market_that_is_stepped_a_signal_and_an_error(watts):
    market = seqeq.Market(watts, design="vb-gen", signal=pd.DataFrame({"period": [1], "group": "I3", "signal": 456e3}))
    while market.step() or market.datacollector.model_vars["stage"][-1] == "day_ahead":
        prices, answers = market.prices, {agent.name: getattr(agent, "answer", None) for agent in market.agents}
    assert prices.set_index("carrier")["price"][["power", "gas"]].tolist() == pytest.approx([30e-6, 2e-3])
    assert answers["I2"] == pytest.approx([110e6])
    assert next(agent for agent in market.agents if agent.name == "I3").lp().output[1].ub == 50e6
    assert market.result().expected_cost.total == pytest.approx(8859.6)
    with pytest.raises(seqeq.InfeasibleError, match=r"exceeds supply by 3.78e\+08"):
        seqeq.run(watts.replace(power_demand={"period": [1], "grid": [944e6]}))


@pytest.mark.extended
def test_so_do_bids_and_an_evaluation():
    case = seqeq.load_case("five-unit-344")
    other, strategies = counted(case, power=1e3, gas=1e7, money=1e3), {"I1": "best-response", "K1": "markup:0.2"}
    usual, scaled = (seqeq.bid(c, strategies).summary["mean"] for c in (case, other))
    for figure, by in (("cost", 1e3), ("consumers_pay", 1e3), ("power_price", 1), ("gas_price", 1e-4)):
        assert scaled[figure] == pytest.approx(by * usual[figure])
    found = seqeq.evaluate(other, wind=other)
    assert list(found.table["out_of_sample"]) == pytest.approx([8932.8e3, 8859.6e3])
    assert found.value_of_perfect_information == pytest.approx(1e3 * seqeq.evaluate(case).value_of_perfect_information)
