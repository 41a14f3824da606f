from dataclasses import replace

import numpy as np
import pytest

from seqeq import Bid, InputError
from seqeq.agents.offers.learners import QLearner, RothErev
from seqeq.agents.offers.named import load_strategy, named_strategy
from seqeq.agents.offers.strategies import BestResponse, Unit, View

COAL = Unit("Coal", "me", "power", 80, 30, 0, 500)
TURBINE = Unit("Turbine", "me", "power", 50, 1, 12, 500)
RIVAL = Unit("Rival", "you", "power", 100, 0, 18, 500)


def view(units=(COAL, TURBINE), profits=(), rng=None, profit_if=None):
    return View(units, [RIVAL], {unit.name: unit.truthful for unit in (*units, RIVAL)}, 30, 2, profits, rng, profit_if)


def test_a_markup_is_on_fuel_too():
    assert named_strategy("markup:0.5").bid(view()) == {"Coal": (45, 80), "Turbine": (1 + 25 / 2, 50)}


def test_a_markup_raises_a_negative_cost():
    subsidised = Unit("Waste", "me", "power", 10, -20, 0, 500)
    assert named_strategy("markup:0.5").bid(view([subsidised])) == {"Waste": (-10, 10)}


def test_withholding_leaves_the_price():
    assert named_strategy(" withhold : 0.25").bid(view()) == {"Coal": (30, 60), "Turbine": (1, 37.5)}


def test_the_best_responder_undercuts_a_rivals_fuel_cost_by_a_tick():
    def profit(bids):
        price, quantity = bids["Coal"]
        return (price - 30) * min(quantity, 70) * (price < 36)

    assert BestResponse().bid(view([COAL], profit_if=profit)) == {"Coal": Bid(35.99, 80)}


def learn(seed, days):
    """The mark-ups of a learner whom only 40% pays."""
    learner, rng, profits, markups = RothErev(), np.random.default_rng(seed), [], []
    for _ in range(days):
        markups.append(round(learner.bid(view([COAL], profits, rng))["Coal"].price / 30 - 1, 6))
        profits.append(100.0 * (markups[-1] == 0.4))
    return markups, profits


@pytest.mark.parametrize("seed", range(3))
def test_a_learner_finds_what_pays(seed):
    assert learn(seed, 300)[0][-100:].count(0.4) > 85


def test_learning_depends_on_the_seed_alone():
    assert learn(1, 20) == learn(1, 20) != learn(2, 20)


def test_one_update_by_hand():
    learner, rng = RothErev(), np.random.default_rng(0)
    second = [learner.bid(view([COAL], profits, rng)) for profits in ([], [10], [10, 50])][1]
    expected = np.full(11, 0.95 + 0.005)
    expected[round((second["Coal"].price - 30) / 3)] = 0.95 + 0.95
    assert learner.propensities == pytest.approx(expected)


def q_view(profits, prices):
    return replace(view([COAL], profits, np.random.default_rng(0)), past_prices=[{"power": own} for own in prices])


def test_a_q_learner_updates_the_value_of_its_move_at_the_price_that_it_saw():
    """The levels are 30, 33, … 60. It saw 30, asked its cost, earned 100, and now sees 36."""
    learner = QLearner(rate=0.5, discount=0.9, exploration=0)
    learner.values[2, 4] = 200
    assert learner.bid(q_view([], [30]))["Coal"].price == 30
    assert learner.bid(q_view([100], [30, 36]))["Coal"].price == pytest.approx(30 * 1.4)
    expected = np.zeros((11, 11))
    expected[2, 4], expected[0, 0] = 200, 0.5 * (100 + 0.9 * 200)
    assert learner.values == pytest.approx(expected)


def test_a_q_learner_without_memory_has_one_level():
    learner = QLearner(rate=1, discount=0, exploration=0, memory=False)
    learner.bid(q_view([100, 70], [30, 60, 45]))
    assert learner.values.tolist() == [[70] + [0] * 10]


def test_a_new_learner_catches_up_from_the_profits():
    markups, profits = learn(5, 40)
    bid = RothErev().bid(view([COAL], profits[:-1], np.random.default_rng(5)))["Coal"]
    assert bid.price == pytest.approx(30 * (1 + markups[-1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("greedy", "use truthful, markup"),
        ("withhold:20", "from 0 to 1"),
        ("markup:nan", "takes a number"),
        ("markup:20%", "0.2 for 20%"),
        ("truthful:1", "takes no number"),
        ("mine.py:Mine", "there is no strategy"),
    ],
)
def test_a_bad_name_says_what_to_write(text, message):
    with pytest.raises(InputError, match=message):
        named_strategy(text)


@pytest.mark.parametrize(
    ("source", "message"),
    [(None, "cannot be loaded"), ("def (", "SyntaxError"), ("class Mine: pass", "no subclass of seqeq.Strategy")],
)
def test_a_bad_file_is_explained(tmp_path, source, message):
    if source:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        load_strategy(f"{tmp_path / 'mine.py'}:Mine")
