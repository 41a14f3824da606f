"""The warm day pays what the full simulation pays, whichever days it has seen before."""

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import brentq

import seqeq
from random_cases import detailed_case, market_case, random_case, real_case, seeds
from seqeq.agents.offers.strategies import Bid, HourlyBid
from seqeq.experiments.bidding.playing import exchange_for
from seqeq.market.checking import checked
from seqeq.market.clearing.ties.filling import filled
from seqeq.market.simulation.payment import payments_of
from seqeq.market.simulation.warm.day import WarmDay
from support import examples, shared


def random_bids(exchange, rng):
    """Round figures, so that ties are common; or any figures; or figures by the hour."""
    kind, periods, bids = rng.integers(4), len(exchange.case.periods), dict(exchange.truthful)
    for name, unit in exchange.bidders.items():
        if kind == 1:
            bid = Bid(unit.cost + rng.choice([0, 0, 5, 10, 2000]), unit.capacity * rng.choice([1, 1, 1, 0.5, 0]))
        elif kind == 2:
            bid = Bid(unit.cost + rng.uniform(0, abs(unit.cost) + 3), unit.capacity * rng.choice([1, rng.random()]))
        else:
            bid = HourlyBid(unit.cost + rng.choice([0, 5], periods), unit.capacity * rng.choice([1, 0.7], periods))
        if kind and rng.random() < 0.7:
            bids[name] = exchange.checked_for(name, bid)
    return bids


def days_compared(case, seed, days, skipped=(), **options):
    """How many of so many random days the warm one answered for."""
    rng, exchange = np.random.default_rng(seed), exchange_for(case, None, checked(engine="central", **options))
    warm, compared = WarmDay(exchange, exchange.options), 0
    for _ in range(days):
        bids, scenario = random_bids(exchange, rng), str(rng.choice(list(case.probabilities)))
        try:
            full = payments_of(exchange.dispatch(bids))[scenario]
        except seqeq.InfeasibleError:
            continue
        if paid := warm.payments(bids, [scenario]):
            compared += 1
            assert paid[scenario].sellers == full.sellers
            for part in set(full._fields[1:]) - set(skipped):
                assert getattr(paid[scenario], part) == pytest.approx(getattr(full, part), rel=1e-6, abs=2e-3), part
    return compared


def on_a_random_case(seed, days):
    rng = np.random.default_rng(seed)
    case = (random_case, real_case, market_case, detailed_case)[seed % 4](seed).replace(pipes=None, gas_nodes=None)
    rules = {"day_ahead": ["uniform", "nodal"], "pricing": ["uniform", "pay-as-bid"], "price_cap": [None, None, 45]}
    return days_compared(case, seed, days, **{name: own[rng.integers(len(own))] for name, own in rules.items()})


@pytest.mark.extended
def test_on_some_random_cases():
    assert sum(on_a_random_case(seed, 5) for seed in range(12)) >= 30


@pytest.mark.slow
@examples(450)
@given(seed=seeds)
def test_on_many(seed):
    on_a_random_case(seed, 8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "days"), [("cases/five-unit-day", 30), ("cases/rts24-power-25", 20), ("more-cases/ramped-day", 6)]
)
def test_on_the_reference_cases(path, days):
    """A large grid's balancing prices are not always unique."""
    case = seqeq.load_case(shared(path)).replace(pipes=None, gas_nodes=None)
    assert days_compared(case, 0, days, skipped=["balancing_prices"] if len(case.lines) else []) >= 0.8 * days


@pytest.mark.slow
def test_on_a_condensed_grid_with_a_store():
    case = seqeq.reduce_wind(seqeq.load_case(shared("more-cases", "gmlc-day-20")), 2)
    exchange, rng = exchange_for(case, None, checked(engine="central")), np.random.default_rng(0)
    warm = WarmDay(exchange, exchange.options)
    for scenario in case.probabilities:
        dearer = {name: Bid(unit.cost * rng.choice([1, 1.1]), unit.capacity) for name, unit in exchange.units.items()}
        bids = exchange.truthful | dearer
        paid, full = warm.payments(bids, [scenario])[scenario], payments_of(exchange.dispatch(bids))[scenario]
        assert paid.delivered == pytest.approx(full.delivered, abs=1e-3)
        assert paid.profit == pytest.approx(full.profit, rel=1e-6, abs=0.05)


def test_a_plant_at_the_cap_does_not_rise_and_fall_at_once():
    """It asks the same for both. Demand of 100 takes 20 from it day-ahead, and 10 more or fewer in balancing."""
    case = seqeq.make_case(
        name="capped",
        power_shedding_cost=500,
        generators=[
            {"name": "base", "capacity": 60, "cost": 10, "up_capacity": 0, "down_capacity": 0},
            {"name": "peaker", "capacity": 400, "cost": 100, "up_cost": 130, "down_cost": 90},
        ],
        wind_farms=[{"name": "W", "capacity": 30}],
        wind={"scenario": ["calm", "windy"], "period": [1, 1], "W": [10, 30]},
        power_demand={"period": [1], "town": [100]},
    )
    cost = 60 * 10 + 20 * 100 + (10 * 130 - 10 * 90) / 2
    contest = seqeq.bid(case, {"peaker": "markup:10"}, days=2, certify=0)  # the first day is warm, and the last full
    assert (contest.summary["status"], contest.days["cost"].tolist()) == ("optimal", pytest.approx([cost] * 2))


def test_a_plant_that_the_cap_keeps_from_rising_holds_no_reserve():
    """So the cheap plant must keep 10 of its 50 free, and sells 40 at the other's price."""
    plants = [
        {"name": "cheap", "capacity": 50, "cost": 5},
        {"name": "dear", "capacity": 90, "cost": 90, "up_cost": 120},
    ]
    case = seqeq.make_case(
        name="reserve",
        power_shedding_cost=500,
        generators=[plant | {"reserve_cost": 0} for plant in plants],
        power_demand={"period": [1], "town": [80]},
        reserves={"period": [1], "up": [10]},
    )
    paid = exchange_for(case, None, checked(engine="central", price_cap=100)).paid({}, None)
    assert paid.sold.ravel().tolist() == pytest.approx([40, 40])


@given(seed=seeds)
def test_filling_finds_the_level_that_a_root_finder_does(seed):
    rng = np.random.default_rng(seed)
    group, (targets, low) = rng.integers(3, size=9), rng.integers(-5, 5, (2, 9)).astype(float)
    sizes, high = rng.integers(1, 9, 9).astype(float), low + rng.integers(1, 6, 9)
    totals = np.bincount(group, rng.uniform(low, high), 3)
    found = filled(group, totals, targets, sizes, low, high)
    for number in set(group):
        own = group == number

        def at(level, own=own):
            return (targets + level * sizes).clip(low, high)[own]

        level = brentq(lambda level, total=totals[number]: at(level).sum() - total, -50, 50)
        assert found[own] == pytest.approx(at(level), abs=1e-8)
