"""A Market as a Mesa user would handle it."""

import copy
import gc
import pickle

import mesa
import pandas as pd
import pytest

import seqeq


class Counting(seqeq.Market):
    def __init__(self):
        super().__init__("five-unit-344", rng=4)
        self.draws = []

    def step(self):
        self.draws.append(self.rng.random())
        super().step()


@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.extended)])
def test_batch_run_varies_the_case_and_collects_profits(processes):
    grid = {"case": "five-unit-344", "design": ["seq", "vb"], "generators.I2.cost": [10, 15]}
    rows = pd.DataFrame(mesa.batch_run(seqeq.Market, grid, number_processes=processes, display_progress=False))
    own = rows.query("name == 'I2'").set_index(["design", "generators.I2.cost"]).sort_index()
    assert own["profit"].tolist() == pytest.approx([110 * 20, 110 * 15] * 2)
    assert own["expected_cost"].tolist() == pytest.approx([8932.8, 8932.8 + 550, 8859.6, 8859.6 + 550])
    assert set(rows["status"]) == {"optimal"}


def test_a_rounds_figure_does_not_overwrite_a_parameter_of_its_name():
    [row, *_] = mesa.batch_run(seqeq.Market, {"case": "five-unit-344", "gas_price": 1.5}, display_progress=False)
    assert (row["gas_price"], row["round_gas_price"]) == pytest.approx((1.5, 1.5 * 2.2))


def test_batch_run_keeps_each_step_with_its_round_and_owns_up_when_cut_short():
    options = {"data_collection_period": 1, "max_steps": 4, "display_progress": False}
    rows = pd.DataFrame(mesa.batch_run(seqeq.Market, {"case": "five-unit-344"}, **options))
    assert (rows["Step"] == rows["round"]).all()
    assert (set(rows["status"]), rows["expected_cost"].count()) == ({"running"}, 0)


def test_rng_seeds_the_model_and_draws_wind_only_when_asked():
    case = seqeq.load_case("five-unit-344")
    assert seqeq.Market(case, rng=7).result().expected_cost.total == pytest.approx(8932.8)
    assert seqeq.Market(case, rng=7).rng.random() == mesa.Model(rng=7).rng.random()
    assert seqeq.Market(case, rng=7, scenarios=3).result().case.wind.equals(seqeq.draw_wind(case, 3, seed=7).wind)
    with pytest.raises(seqeq.InputError, match="Did you mean 'demand'"):
        seqeq.Market(case, demnad=1.1)


def test_the_collector_has_a_row_for_each_round_and_ends_with_the_profits():
    result = (market := seqeq.Market("five-unit-344")).result()
    assert market.datacollector.get_model_vars_dataframe().equals(seqeq.run("five-unit-344").rounds)
    last = market.datacollector.get_agent_vars_dataframe().groupby("name")["profit"].last()
    assert last[["I1", "I2"]].tolist() == pytest.approx([330, 2200])
    assert pickle.loads(pickle.dumps(result)).prices.equals(result.prices)


@pytest.mark.parametrize("steps", [0, 3, 100])
def test_a_pickled_market_goes_on_from_where_it_was(steps):
    market = Counting()
    for _ in range(steps):
        if market.running:
            market.step()
    for other in (pickle.loads(pickle.dumps(market)), copy.deepcopy(market)):
        assert (other.round, other.steps, other.running) == (market.round, market.steps, market.running)
        assert (other.draws, other.prices.equals(market.prices)) == (market.draws, True)
        assert other.rng.random() == copy.deepcopy(market.rng).random()
        assert other.result().expected_cost.total == pytest.approx(8932.8)


@pytest.mark.parametrize("operators", ["open", "private", "separate"])
def test_a_model_is_freed_after_its_run(operators):
    """Or a long run would keep every window's."""

    def models():
        gc.collect()
        return sum(type(item).__name__ == "AuctionModel" for item in gc.get_objects())

    before = models()
    seqeq.run("five-unit-344", operators=operators)
    assert models() <= before
