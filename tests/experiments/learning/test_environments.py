"""The environments keep to their libraries' rules, pay what `run` pays, and show an owner nothing of the draw."""

import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import assume, example, given
from pettingzoo.test import parallel_api_test, parallel_seed_test

import seqeq
from random_cases import random_case, real_case, seeds
from support import certified, during, examples

FIVE = seqeq.load_case("five-unit-344")
# A sets the price at its cost of 20 until it asks more than B's 50. The wind is 10 or 30, and 20 is expected.
TOWN = seqeq.make_case(
    name="town",
    power_shedding_cost=200,
    generators=[{"name": "A", "capacity": 100, "cost": 20}, {"name": "B", "capacity": 100, "cost": 50}],
    wind_farms=[{"name": "W", "capacity": 30}],
    wind={"scenario": ["calm", "calm", "windy", "windy"], "period": [1, 2, 1, 2], "W": [10, 10, 30, 30]},
    power_demand={"period": [1, 2], "town": [60, 100]},
)


def played(env, seed, days, action):
    env.reset(seed=seed)
    return [env.step(action) for _ in range(days)]


@pytest.mark.parametrize("options", [{}, {"hourly": True, "show_offers": True, "rivals": {"I5": "learn"}}])
def test_the_libraries_own_tests_pass(options):
    case = TOWN.replace(horizon=1, generators=FIVE.generators.query("heat_rate.isna()").assign(bus=None))
    parallel_api_test(seqeq.parallel_env(case, days=5, **options), num_cycles=6)
    parallel_seed_test(partial(seqeq.parallel_env, FIVE, days=3, **options), num_cycles=3)
    check_env(seqeq.gym_env(FIVE, "I1", days=5, **options))


def test_a_reward_is_the_profit_in_the_scenario_drawn():
    """At 50% it asks 30 in both markets, and so earns 10 on all that the wind leaves of 160."""
    days = played(seqeq.gym_env(TOWN, "A", days=20), 0, 20, [0.5, 0])
    assert {info["scenario"]: reward for _, reward, _, _, info in days} == {"calm": 1400, "windy": 1000}
    assert [truncated for _, _, _, truncated, _ in days] == [False] * 19 + [True]
    assert played(seqeq.gym_env(TOWN, "A", draw=False), 0, 1, [0.5, 0])[0][1::3] == (1200, {"scenario": None})


def test_actions_by_the_hour():
    """In hour 1 it sells 40 at 22. In hour 2 it offers 50 of the 80 that are wanted, so B sets the price."""
    env = seqeq.gym_env(TOWN, "A", hourly=True, draw=False)
    ((observation, reward, *_),) = played(env, 0, 1, [0.1, 0, 0, 0.5])
    assert reward == pytest.approx(2 * 40 + 30 * 50)
    parts = {name: part.tolist() for name, part in env.parts(observation).items()}
    assert (parts["power_price"], parts["sold"], parts["profit"]) == ([22, 50], [[40, 50]], [1580])
    assert (parts["power_demand"], parts["wind"], parts["available"]) == ([60, 100], [20, 20], [[100, 100]])


def test_an_action_beyond_its_bounds_is_cut_to_them():
    env = seqeq.gym_env(TOWN, "A", max_markup=0.5, draw=False)
    assert played(env, 0, 1, [7, -1])[0][1] == 1200


def test_an_observation_tells_nothing_of_the_coming_scenario():
    env, coming = seqeq.gym_env(TOWN, "A", days=40, show_offers=True), {}
    observation, _ = env.reset(seed=3)
    for _ in range(40):
        before, (observation, _, _, _, info) = observation, env.step([0, 0])
        coming.setdefault(before.tobytes(), []).append(info["scenario"])
    assert [set(own) for own in coming.values() if len(own) > 1] == [{"calm", "windy"}] * 2


def test_a_seed_gives_the_same_days_as_in_a_contest_and_another_gives_others():
    env = seqeq.gym_env(TOWN, "A", rivals={"B": "learn"}, days=12)
    first, other, again = ([(day[1], day[4]["scenario"]) for day in played(env, s, 12, [1, 0.3])] for s in (5, 6, 5))
    assert first == again != other
    contest = seqeq.bid(TOWN, {"A": lambda _: [1, 0.3], "B": "learn"}, days=12, seed=5, draw=True, certify=0)
    assert [scenario for _, scenario in first] == contest.days["scenario"].tolist()
    assert [reward for reward, _ in first] == pytest.approx(contest.offers.query("name == 'A'")["profit"].tolist())


def test_a_policy_sees_in_a_contest_what_it_saw_in_its_environment():
    """B's first offer, carried over to its cost of the second day, would pass the cap."""
    case, seen = TOWN.replace(horizon=1, lookahead=1, offer_prices={"period": [1, 2], "B": [30, 54]}), []
    env = seqeq.gym_env(case, "A", rivals={"B": "markup:0.1"}, days=3, show_offers=True, price_cap=55)
    in_training = [env.reset(seed=2)[0], *(env.step([0.2, 0.1])[0] for _ in range(2))]
    policy = env.strategy(lambda observation: seen.append(observation) or [0.2, 0.1])
    seqeq.bid(case, {"A": policy, "B": "markup:0.1"}, days=3, seed=2, draw=True, price_cap=55)
    assert np.array(seen) == pytest.approx(np.array(in_training))


def test_a_pickled_environment_goes_on_as_the_original(tmp_path):
    code = "import seqeq\nclass Mine(seqeq.Strategy):\n    def bid(self, view): return {'I2': seqeq.Bid(11, 90)}"
    (tmp_path / "mine.py").write_text(code, encoding="utf-8")
    env = seqeq.parallel_env(FIVE, ["I1", "K1"], rivals={"I5": "learn", "I2": f"{tmp_path}/mine.py:Mine"}, days=9)
    actions = {"I1": [0.1, 0.2], "K1": [0.3, 0]}
    played(env, 1, 3, actions)
    twin = pickle.loads(pickle.dumps(env))
    assert [twin.step(actions)[1::3] for _ in range(6)] == [env.step(actions)[1::3] for _ in range(6)]
    assert twin.agents == []


@pytest.mark.parametrize("mode", ["sync", pytest.param("async", marks=pytest.mark.slow)])
def test_a_vector_of_environments(mode):
    env = seqeq.gym_env(TOWN, "A", days=2)
    spawned = {"context": "spawn"} if mode == "async" else {}
    vector = gymnasium.make_vec(env.spec, 3, vectorization_mode=mode, vector_kwargs=spawned)
    vector.reset(seed=7)
    _, rewards, _, _, infos = vector.step(np.tile(np.float32([0.5, 0]), (3, 1)))
    vector.close()
    alone = [played(env, seed, 1, [0.5, 0])[0] for seed in (7, 8, 9)]
    assert [*zip(rewards, infos["scenario"], strict=True)] == [(day[1], day[4]["scenario"]) for day in alone]


def test_copies_of_a_seeded_environment_draw_apart():
    vector = gymnasium.make_vec(seqeq.gym_env(TOWN, "A", days=40, seed=3).spec, 2, vectorization_mode="sync")
    vector.reset()
    drawn = [tuple(vector.step(np.zeros((2, 2), np.float32))[4]["scenario"]) for _ in range(40)]
    assert any(first != second for first, second in drawn)


def test_a_day_that_fails_ends_the_episode():
    class Failing(seqeq.Strategy):
        def bid(self, view):
            return 1 / 0

    env = seqeq.gym_env(TOWN, "A", rivals={"B": Failing()})
    with pytest.raises(seqeq.InputError, match="ZeroDivisionError"):
        played(env, 0, 1, [0, 0])
    with pytest.raises(seqeq.InputError, match="call `reset`"):
        env.step([0, 0])


def test_any_day_can_be_cleared_again_in_full():
    env = seqeq.gym_env(TOWN, "A", days=3)
    env.reset(seed=0)
    days = [env.step([markup, 0]) for markup in (0.1, 0.5, 0.9)]
    for number, (_, reward, _, _, info) in enumerate(days, 1):
        result = env.result(number)
        assert (result.status, result.certificate.holds, result.details["audit"]["holds"]) == ("optimal", True, True)
        assert result.profits.set_index(["scenario", "name"])["total"][info["scenario"], "A"] == pytest.approx(reward)


def test_a_day_that_pays_otherwise_in_full_is_refused():
    env = seqeq.gym_env(TOWN, "A")
    played(env, 0, 1, [0.5, 0])
    env.episodes._played[0].rewards["A"] += 1
    with pytest.raises(seqeq.NoAnswerError, match="pays A another profit"):
        env.result()


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: seqeq.gym_env(TOWN, "C"), "owns no plant, gas field or store"),
        (lambda: seqeq.gym_env(TOWN, "A", rivals={"A": "learn"}), "cannot both learn"),
        (lambda: seqeq.gym_env(TOWN, "A", days=0), "days cannot be 0"),
        (lambda: seqeq.gym_env(TOWN, "A", max_markup=0), "max_markup cannot be 0"),
        (lambda: seqeq.gym_env(TOWN, "A", draw="no"), "true or false"),
        (lambda: seqeq.parallel_env(TOWN, []), "at least one name"),
        (lambda: seqeq.gym_env(TOWN, "A").step([0, 0]), "call `reset` first"),
        (lambda: seqeq.gym_env(TOWN, "A").result(), "has not been played"),
        (lambda: played(seqeq.gym_env(TOWN, "A"), 0, 1, [0]), "must have 2 numbers"),
        (
            lambda: played(
                seqeq.gym_env(TOWN.replace(horizon=1, lookahead=2), "A", hourly=True), 0, 1, np.zeros((3, 2))
            ),
            "in one row",
        ),
        (lambda: seqeq.bid(TOWN, {"A": lambda _: [1.4, 0]}), "a mark-up of 1.4, above the usual max_markup"),
        (lambda: played(seqeq.gym_env(TOWN, "A"), 0, 1, [np.nan, 0]), "no number"),
        (lambda: played(seqeq.parallel_env(TOWN), 0, 1, {"A": [0, 0]}), "an action for each of A, B"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(seqeq.InputError, match=message):
        slip()


def pays_as_run(seed, in_windows):
    """On the first day, and on every day where nothing carries over."""
    rng = np.random.default_rng(seed)
    case = (real_case if rng.random() < 0.5 else random_case)(seed).replace(fuel_limits=None)
    options = {"day_ahead": str(rng.choice(["uniform", "nodal"])), "gas_physics": "linear"}
    carries = in_windows and bool(rng.random() < 0.5)
    days = [during(case, [t]) for t in case.periods] if in_windows else [case] * 3
    results = {day: certified(day, engine="central", **options) for day in days[: 1 if carries else None]}
    assume(all(results.values()))
    env = seqeq.parallel_env(case.replace(horizon=1, carry_over=carries) if in_windows else case, days=3, **options)
    env.reset(seed=seed)
    for day in days[: 1 if carries else None]:
        _, rewards, _, _, infos = env.step({owner: np.zeros(env.action_space(owner).shape) for owner in env.agents})
        profits = results[day].profits.groupby(["owner", "scenario"])["total"].sum()
        expected = {owner: profits[owner, infos[owner]["scenario"]] for owner in rewards}
        assert rewards == pytest.approx(expected, rel=1e-6, abs=2e-3)


@pytest.mark.extended
@pytest.mark.parametrize("in_windows", [False, True])
@examples(24)
@given(seed=seeds)
def test_with_all_actions_zero_the_reward_is_runs_profit(in_windows, seed):
    pays_as_run(seed, in_windows)


@pytest.mark.slow
@examples(600)
@example(seed=4196)  # a plant pays back for falling just what another asks for rising
@given(seed=seeds)
def test_the_same_on_many_cases(seed):
    pays_as_run(seed, in_windows=seed % 2 == 1)
