"""Any features may be asked of any command. It works, or the manual's table of refusals has the reason."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from pyomo.environ import Constraint, Var

import seqeq
from random_cases import detailed_case, market_case, seeds, with_bidders
from seqeq.market.refusals import REFUSALS
from support import ROOT, WAYS, examples

MANUAL = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")


class Tank(seqeq.Trader):
    def day_ahead(self, block, ledger):
        block.sold = Var(ledger.periods, bounds=(-8, 8))
        block.holds = Constraint(ledger.periods, rule=lambda _, t: (-6, sum(block.sold[s + 1] for s in range(t)), 6))
        for t in ledger.periods:
            ledger.sell("power", "A", t, block.sold[t])


class Steps(seqeq.Strategy):
    def bid(self, view):
        return {
            unit.name: seqeq.Offer([seqeq.Bid(unit.cost + 1, unit.capacity / 2), seqeq.Bid(unit.cost + 7, 5)])
            for unit in view.units
            if unit.capacity > 10
        }


def in_two_groups(case):
    return {scenario: "ab"[i % 2] for i, scenario in enumerate(case.probabilities)}


def drawn_case(seed, pick):
    commitment, windows = pick(False, False, True), pick(False, True)
    detailed = pick(False, True)
    case = detailed_case(seed, commitment, cyclic=not windows) if detailed else market_case(seed, commitment)
    if windows:
        case = case.replace(horizon=pick(1, 2), lookahead=pick(0, 0, 1))
    return with_bidders(case, seed) if pick(False, False, False, True) else case


def drawn_options(case, pick):
    noon = seqeq.Stage("noon", pick(in_two_groups, None), pick(None, "nodal", "uniform"), pick(None, 0.1, 0.3))
    third = {"design": seqeq.Design("mine", [seqeq.Stage("day_ahead"), noon, seqeq.Stage("balancing")])}
    signal = {"design": "pb", "signal": pd.DataFrame({"period": list(case.periods), "signal": 0.5})}
    return {
        **pick(
            {}, third, third, {"design": "stoch"}, {"design": "wind-cap"}, signal if len(case.gas_suppliers) else {}
        ),
        **pick(*WAYS.values()),
        "day_ahead": pick("uniform", "uniform", "zonal", "nodal"),
        "gas_physics": "linear",
        "price_cap": pick(None, None, 28, 80),
        "agents": pick([], [], [], [Tank("tank")]),
        "workers": 1,
    }


def sound(result):
    assert (result.status, result.certificate.holds) == ("optimal", True), result.notes
    assert result.details["audit"]["holds"]
    return result.expected_cost.total


def run(case, options):
    sound(seqeq.run(case, **options))


def step(case, options):
    market = seqeq.Market(case, **{name: value for name, value in options.items() if name != "engine"})
    market.step()
    sound(market.result())


def evaluate(case, options):
    """On the scenarios that it was made for, a schedule costs what the run said."""
    result = seqeq.run(case, **options)
    (unseen,) = seqeq.evaluate(result, wind=case, agents=options["agents"], workers=1).table["out_of_sample"]
    assume(not (case.lookahead or result.made_physical or (case.horizon and result.design == "stoch")))
    assert unseen == pytest.approx(sound(result), rel=1e-5, abs=1e-3)


def bid_truthfully(case, options):
    total = seqeq.bid(case, {}, **options).days["cost"].sum()
    assert total == pytest.approx(sound(seqeq.run(case, **{"engine": "central"} | options)), rel=1e-6, abs=1e-3)


def bidding(strategy, pricing):
    def bid(case, options):
        summary = seqeq.bid(case, {"*": strategy, "peaker": "truthful"}, pricing=pricing, **options).summary
        assert (summary["status"], summary["certificate"]) == ("optimal", True), summary["notes"]

    return bid


def learn(case, options):
    """A policy's days pay in a contest, which is audited, what they paid in its environment."""
    owners = list(seqeq.parallel_env(case, **options).possible_agents)
    env = seqeq.parallel_env(case, owners, hourly=True, **options)
    rng = np.random.default_rng(0)
    actions = {owner: rng.choice([0, 0.1, 0.3], env.action_space(owner).shape) for owner in owners}
    policies = {owner: env.strategy(lambda _, own=own: own) for owner, own in actions.items()}
    contest = seqeq.bid(case, policies, draw=True, seed=1, **options)
    assert (contest.summary["status"], contest.summary["certificate"]) == ("optimal", True), contest.summary["notes"]
    assume(not (case.committable and case.horizon))  # only a contest can go back to prepare a plant
    env.reset(seed=1)
    for _, paid in contest.offers.groupby("day"):
        assert env.step(actions)[1] == pytest.approx(paid.groupby("owner")["profit"].sum()[owners].to_dict(), abs=0.02)


COMMANDS = {
    "run": run,
    "Market": step,
    "evaluate": evaluate,
    "truthful": bid_truthfully,
    "markup": bidding("markup:0.3", "pay-as-bid"),
    "withhold": bidding("withhold:0.4", "uniform"),
    "steps": bidding(Steps(), "uniform"),
    "learn": learn,
}


@pytest.mark.extended
@pytest.mark.parametrize("command", [pytest.param(c, marks=pytest.mark.slow if c == "learn" else ()) for c in COMMANDS])
@examples(24)
@given(seed=seeds)
def test_it_works_or_the_manual_says_why_not(command, seed):
    rng = np.random.default_rng([seed, list(COMMANDS).index(command)])

    def pick(*values):
        return values[rng.integers(len(values))]

    case = drawn_case(seed, pick)
    try:
        COMMANDS[command](case, drawn_options(case, pick))
    except seqeq.InfeasibleError:
        assume(False)
    except seqeq.InputError as error:
        if not any(refusal.reason in str(error) and refusal.reason in MANUAL for refusal in REFUSALS):
            raise
