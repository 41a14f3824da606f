"""Offers in steps, forwards, exact best responses and equilibria among owners."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import seqeq
from other_units import counted
from random_cases import random_case, seeds
from seqeq import Bid, Offer
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.optimal import planning
from seqeq.experiments.bidding.optimal.offering import Style, offer_for
from seqeq.experiments.bidding.optimal.position import Aim, Position
from seqeq.experiments.bidding.optimal.response import Responder
from seqeq.market.options import Options
from support import cli, every_way, examples, shared

FIVE = seqeq.load_case("five-unit-344")


def market(demand, *plants, **more):
    """Each plant is a name, a capacity, a cost and perhaps more columns. The cap is 200."""
    rows = [{"name": name, "capacity": size, "cost": cost, **dict(*rest)} for name, size, cost, *rest in plants]
    demand = {"period": range(1, np.size(demand) + 1), "town": np.atleast_1d(demand)}
    return seqeq.make_case(name="small", power_shedding_cost=200, generators=rows, power_demand=demand, **more)


def windy(*outcomes):
    """Equally likely."""
    wind = {"scenario": [f"s{i}" for i in range(len(outcomes))], "period": 1, "farm": outcomes}
    return {"wind_farms": [{"name": "farm", "capacity": 100}], "wind": pd.DataFrame(wind)}


class Fixed(seqeq.Strategy):
    def __init__(self, **offers):
        self.offers = offers

    def bid(self, view):
        return self.offers


def profit(contest, owner):
    return contest.owners.set_index("owner").at[owner, "profit"]


def optimal(case, owner, **options):
    """The contest and the response, whose claim must be what the day pays."""
    contest = seqeq.bid(case, {owner: "optimal"}, **options)
    (found,) = contest.summary["best_responses"]
    assert (contest.summary["status"], found["proved"]) == ("optimal", True)
    assert found["profit"] == pytest.approx(profit(contest, owner))
    return contest, found


@every_way
@pytest.mark.parametrize(("pricing", "earned"), [("uniform", 70 * 15 + 90 * 30), ("pay-as-bid", 30 * 15 + 40 * 30)])
def test_steps_by_hour(way, pricing, earned):
    """Its second step sets the price, but for what the rival takes at 40 in the second hour."""
    case = market([70, 120], ("A", 100, 10), ("B", 50, 40))
    offer = Offer({1: [Bid(25, 60), Bid(10, 40)], 2: [Bid(10, 50), Bid(39.99, 40), Bid(60, 10)]}, up=[])
    contest = seqeq.bid(case, {"A": Fixed(A=offer)}, pricing=pricing, **way)
    assert profit(contest, "A") == pytest.approx(earned - 0.4 * (pricing != "uniform"))
    assert contest.days.loc[0, ["cost", "power_price"]].tolist() == pytest.approx([160 * 10 + 30 * 40, 32.5])


@every_way
def test_balancing_is_offered_apart(way):
    """A sells 50 at its cost. It rises by 20 at 35, or falls by 20 at 4 in its second step."""
    case = market(100, ("A", 100, 10), ("B", 50, 40), **windy(30, 70))
    offer = Offer(up=[Bid(35, 30)], down=[Bid(8, 5), Bid(4, 30)])
    contest = seqeq.bid(case, {"A": Fixed(A=offer)}, **way)
    assert profit(contest, "A") == pytest.approx((20 * 25 + 20 * 6) / 2)


def test_what_is_not_offered_stays_out_unless_it_must_run():
    case = market(100, ("A", 100, 10, {"min_output": 20}), ("B", 50, 40))
    day = seqeq.bid(case, {"A": Fixed(A=Offer([], up=[]))})
    assert day.days.loc[0, ["power_shed", "power_price"]].tolist() == pytest.approx([30, 200])
    assert profit(day, "A") == pytest.approx(20 * 190)


@pytest.mark.parametrize(
    ("offer", "message"),
    [
        (Offer([Bid(10, 60), Bid(20, 60)]), "add up to 120 in period 1; offer at most 100"),
        (Offer([Bid(10, -1)]), "list of seqeq.Bid"),
        (Offer(7), "list of seqeq.Bid"),
        (Offer({2: []}), "period 2; use 1 to 1"),
        (Offer(down=[Bid(11, 5)]), "would pay 11 to fall, but asks only 10"),
    ],
)
def test_bad_steps(offer, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.bid(market(80, ("A", 100, 10)), {"A": Fixed(A=offer)})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("I9,up,1,5,1", "row 2, column name"),
        ("I1,sideways,1,5,1", "row 2, column market"),
        ("I1,up,all,50,11", "row 2, column quantity: takes period 1 above the unit's limit of 10"),
        ("I1,up,2,50,1", "row 2, column period"),
    ],
)
def test_a_bad_file_of_steps(tmp_path, row, message):
    (path := tmp_path / "mine.csv").write_text(f"name,market,period,price,quantity\n{row}\n")
    with pytest.raises(seqeq.InputError, match=f"mine.csv, {message}"):
        seqeq.bid(FIVE, {"I1": str(path)})


def test_a_file_without_the_owners_steps_is_truthful_and_says_so(tmp_path):
    seqeq.bid(FIVE, {"K2": "optimal"}).save(tmp_path / "out")
    contest = seqeq.bid(FIVE, {"K2": str(tmp_path / "out" / "steps.csv")})
    assert (contest.welfare_lost, "has no steps for 'K2'" in contest.summary["notes"][-1]) == (0, True)


def test_a_pivotal_seller_bids_the_cap():
    contest, found = optimal(market(80, ("A", 60, 20), ("B", 60, 20)), "A")
    assert contest.steps.query("market == 'day_ahead'")["price"].tolist() == [199.99]
    assert (found["profit"], found["bound"]) == pytest.approx((20 * 179.99, 20 * 180))
    assert contest.days.at[0, "power_shed"] == 0


@pytest.mark.parametrize(("pricing", "price"), [("uniform", 40), ("pay-as-bid", 39.99)])
def test_a_tie_is_won_by_a_tick(pricing, price):
    contest, found = optimal(market(80, ("A", 100, 10), ("B", 100, 40)), "A", pricing=pricing)
    largest = contest.steps.query("market == 'day_ahead'").nlargest(1, "quantity")
    assert largest["price"].item() == pytest.approx(39.99)
    assert found["profit"] == pytest.approx(80 * (price - 10), abs=1e-2)


@pytest.mark.parametrize("plants", [[("A", 30, 0)], [("A", 10, 0, {"owner": "A"}), ("A2", 20, 0, {"owner": "A"})]])
def test_one_offer_serves_all_scenarios(plants):
    """Wind covers the day-ahead market. Then 30 or 40 are missing, and B has 32 at 40.

    Knowing the wind A would sell 30 at 40, or 8 at the cap. An offer cannot fall so. Selling 8 in both gives
    320 and 1,600, and 30 in both gives 1,200.
    """
    wind = windy(10, 0) | {"forecast": {"period": [1], "farm": [40]}}
    case = market(40, *plants, ("B", 32, 40), **wind)
    assert optimal(case, "A")[1]["bound"] == pytest.approx(1200, abs=0.2)


def test_a_gas_field_raises_the_cost_of_its_coal_plants_rival():
    """Gas goes from 2 to the imports' 4, and power from 20 to 40. Two thirds of the gain come from the coal plant."""
    gas = [
        {"name": "Field", "capacity": 2000, "cost": 2, "owner": "Both"},
        {"name": "Imports", "capacity": 2000, "cost": 4},
    ]
    case = market(150, ("Coal", 100, 15, {"owner": "Both"}), ("Turbine", 150, 0, {"heat_rate": 10}), gas_suppliers=gas)
    contest, found = optimal(case, "Both")
    assert contest.days.loc[0, ["gas_price", "power_price"]].tolist() == pytest.approx([4, 40], abs=0.011)
    gains = contest.offers.set_index("name")["profit"][["Coal", "Field"]] - [100 * 5, 0]
    assert (found["bound"], *gains) == pytest.approx((3500, 2000, 1000), rel=1e-3)


def test_a_load_pocket_is_worth_the_cap_in_balancing():
    """One day-ahead price ignores the line, which takes 50. So the southern plant is needed for 30."""
    case = seqeq.make_case(
        name="pocket",
        power_shedding_cost=200,
        generators=[
            {"name": "North", "bus": "n", "capacity": 200, "cost": 10},
            {"name": "South", "bus": "s", "capacity": 50, "cost": 30},
        ],
        lines=[{"name": "L", "from_bus": "n", "to_bus": "s", "reactance": 0.1, "capacity": 50}],
        power_demand={"period": [1], "s": [80]},
    )
    for day_ahead in ("uniform", "nodal"):
        assert optimal(case, "South", day_ahead=day_ahead)[1]["bound"] == pytest.approx(30 * 170)


def test_a_forward_for_the_whole_output_removes_the_gain():
    case, forward = market(100, ("Big", 120, 10), ("Fringe", 30, 40)), {"forwards": {"Big": (100, 25)}}
    assert [profit(seqeq.bid(case, {"Big": "markup:1"}, **terms), "Big") for terms in ({}, forward)] == [1000, 1500]
    assert optimal(case, "Big")[1]["bound"] == pytest.approx(70 * 190 + 30 * 30)  # the rest in balancing
    contest, found = optimal(case, "Big", **forward)
    assert (found["bound"], contest.welfare_lost) == pytest.approx((1500, 0))
    assert contest.days.at[0, "consumers_pay"] == pytest.approx(2500)


def test_an_owner_who_has_sold_too_much_forward_drives_the_price_to_the_floor():
    case = market(50, ("Big", 120, 10), ("Fringe", 30, 40))
    assert optimal(case, "Big", forwards={"Big": "80@25"})[1]["profit"] == pytest.approx(50 * -210 + 80 * 225)


@pytest.mark.extended
def test_it_answers_the_days_offers_and_its_steps_can_be_replayed(tmp_path):
    rival = ("--strategy", "K1=markup:0.1", "--forward", "I1=10@35", "--json")
    found = json.loads(cli("bid", FIVE.name, "--strategy", "I1=optimal", *rival, "--out", tmp_path / "out").stdout)
    steps = f"I1={tmp_path / 'out' / 'steps.csv'}"
    assert (
        cli("bid", FIVE.name, "--strategy", steps, *rival, "--engine", "agents", "--out", tmp_path / "again").returncode
        == 0
    )
    paid = pd.read_csv(tmp_path / "again" / "owners.csv").set_index("owner").at["I1", "profit"]
    assert paid == pytest.approx(found["best_responses"][0]["profit"], abs=0.02)


def test_other_units_give_the_same_response():
    usual, other = (optimal(case, "I3")[1] for case in (FIVE, counted(FIVE, 1000, 1000)))
    assert other["bound"] == pytest.approx(usual["bound"])


@pytest.mark.extended
@pytest.mark.parametrize("in_processes", [False, True])
def test_hours_are_planned_one_by_one(monkeypatch, in_processes):
    """A is pivotal in the second hour only, and then sells the other 40 in balancing at B's cost."""
    monkeypatch.setattr(planning, "_WORTH_PROCESSES", 0 if in_processes else np.inf)
    found = optimal(market([50, 80, 30], ("A", 60, 20), ("B", 60, 30)), "A", workers=2)[1]
    assert found["bound"] == pytest.approx(50 * 10 + (20 * 180 + 40 * 10) + 30 * 10)


def test_a_rivals_ramp_ties_the_hours():
    """B starts from nothing and rises by 30 an hour. A leaves it 30 and then 60, and is paid the cap for the rest."""
    case = market([50, 80], ("A", 100, 30), ("B", 100, 20, {"ramp_up": 30, "initial_output": 0}), format=2)
    assert optimal(case, "A")[1]["bound"] == pytest.approx(40 * 170, abs=1)


def test_no_time_gives_no_bound_and_says_so():
    contest = seqeq.bid(FIVE, {"I1": "optimal"}, time_limit=0)
    assert (contest.summary["status"], contest.summary["best_responses"][0]["bound"]) == ("time_limit", None)
    assert "not proved" in contest.summary["notes"][0]


def owned_by_one(seed, count):
    case, rng = random_case(seed, most_periods=1, storage=False), np.random.default_rng([seed, 6])
    own = rng.permutation([*case.generators["name"], *case.gas_suppliers["name"]])[:count]
    tables = {name: case.tables[name] for name in ("generators", "gas_suppliers") if len(case.tables[name])}
    case = case.replace(
        **{name: t.assign(owner=t["name"].mask(t["name"].isin(own), "O")) for name, t in tables.items()}
    )
    owner = Responder(Exchange(case, Options(gas_physics="linear")), "O")
    assume(owner.earns({}) > -np.inf)
    return owner, rng


@pytest.mark.slow
@examples(18)
@given(seeds, st.sampled_from([1, 1, 2]))
def test_no_grid_of_offers_and_no_local_search_does_better(seed, count):
    owner, rng = owned_by_one(seed, count)
    exchange = owner.exchange
    found = owner.respond(exchange.truthful)
    assert found.profit == pytest.approx(owner.earns(found.offers))
    tried = [profit(seqeq.bid(exchange.case, {"O": "best-response"}, gas_physics="linear"), "O")]
    for _ in range(12):
        plain, stepped = {}, {}
        for name, terms in owner.terms.items():
            unit = terms.unit
            levels = [unit.below(rival.cost) for rival in exchange.units.values()] + [unit.price_cap, -unit.price_cap]
            down, first, up = sorted(rng.choice(levels, 3).tolist())
            plain[name] = Bid(first, unit.capacity * rng.choice([1, rng.random()]))
            steps = zip((first, up, down), terms.most.values(), strict=True)
            stepped[name] = Offer(*([Bid(price, most * rng.random())] for price, most in steps))
        tried += [owner.earns(exchange.checked("O", own)) for own in (plain, stepped)]
    assert max(tried) <= found.profit + 0.05 <= found.bound + 0.051


@pytest.mark.extended
@examples(18)
@given(seeds)
def test_the_two_searches_agree(seed):
    """The dynamic program and the MILP share only the others' markets."""
    owner, _ = owned_by_one(seed, 1)
    alone = owner.respond(owner.exchange.truthful)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "is_plain", lambda _: False)
        together = owner.respond(owner.exchange.truthful)
    assert (alone.proved, together.proved) == (True, True)
    assert together.profit == pytest.approx(alone.profit, abs=2 * alone.tolerance)


@pytest.mark.slow
def test_equal_sellers_who_can_each_serve_all_compete_down_to_cost():
    game = seqeq.nash(market(80, ("A", 100, 20), ("B", 100, 20)))
    assert (set(game.starts["ending"]), set(game.starts["number"])) == ({"equilibrium"}, {1})
    assert game.starts.set_index("start").at["all at the cap", "moves"] > 1
    assert [own["power_price"] for own in game.summary["equilibria"]] == [20]


@pytest.mark.extended
def test_either_of_two_pivotal_sellers_may_set_the_cap(tmp_path):
    market(80, ("A", 60, 20), ("B", 60, 20)).save(tmp_path / "case")
    done = cli("bid", tmp_path / "case", "--nash", "--out", tmp_path / "out")
    assert "2 equilibria" in done.stdout
    owners = pd.read_csv(tmp_path / "out" / "owners.csv")
    assert owners["profit"].tolist() == pytest.approx(179.99 * np.array([20, 60, 60, 20]), abs=1)
    assert owners["max_gain"].between(0, owners["tolerance"]).all()


@pytest.mark.slow
def test_paid_as_bid_they_go_round_in_an_edgeworth_cycle():
    """Undercutting for 60 pays down to a price of 80. Then the 20 that are left earn more at the cap."""
    game = seqeq.nash(market(80, ("A", 60, 20), ("B", 60, 20)), pricing="pay-as-bid", rounds=20)
    assert (game.summary["status"], game.summary["equilibria"]) == ("cycle", [])
    assert (game.cycles["gain"] > 0).all()
    assert 70 < game.cycles["power_price"].min() < 90 < 199 < game.cycles["power_price"].max()


def test_a_point_without_a_bound_is_no_equilibrium():
    done = cli("bid", FIVE.name, "--nash", "--strategy", "I1=optimal", "--time-limit", 0)
    assert (
        done.returncode,
        "none is ruled out" in " ".join(done.stdout.split()),
        "no equilibrium found" in done.stdout,
    ) == (1, True, True)


@pytest.mark.extended
def test_rounds_that_run_out_leave_the_gain_that_is_left(tmp_path):
    """Paid as bid, the two undercut each other for ever."""
    case = market(80, ("A", 60, 20), ("B", 60, 20))
    game = seqeq.nash(case, {"B": "optimal", "A": "optimal"}, pricing="pay-as-bid", rounds=1)
    closest = game.summary["closest"]
    assert (game.summary["status"], set(game.offers["equilibrium"])) == ("not_converged", {0})
    game.steps.drop(columns="equilibrium").to_csv(path := str(tmp_path / "steps.csv"), index=False)
    again = seqeq.exploitability(case, dict.fromkeys(game.steps["name"], path), pricing="pay-as-bid")
    assert 1 < closest["gain_left"] <= closest["bound"]
    assert closest["gain_left"] == pytest.approx(again["gain"].max(), abs=2)


@pytest.mark.slow
def test_an_owner_of_gas_and_power_gets_a_verdict_when_time_is_up(tmp_path):
    plants, fields = FIVE.generators.assign(owner=list("ABBAC")), FIVE.gas_suppliers.assign(owner=list("AD"))
    FIVE.replace(generators=plants, gas_suppliers=fields).save(tmp_path / "case")
    players = "--strategy", "A=optimal", "--strategy", "B=optimal"
    done = cli("bid", tmp_path / "case", "--nash", *players, "--price-cap", 150, "--time-limit", 20, "--json")
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"], summary["certificate"]) == (0, "time_limit", True)
    assert summary["closest"]["gain_left"] == max(own["gain"] for own in summary["closest"]["owners"]) > 1


def test_a_sweep_of_forwards():
    case = market(100, ("Big", 120, 10), ("Fringe", 30, 40))
    varied = {"forward.Big": ["0@25", "100@25"], "strategy.Big": ["optimal"]}
    table = seqeq.sweep(case, varied, designs=["seq"], workers=1).table
    assert table["mean_power_price"].tolist() == pytest.approx([199.99, 10])
    assert table["certificate"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "stoch"}, "not offered with --design stoch"),
        ({"forwards": {"I1": "much"}}, "as in 50@30"),
        ({"forwards": {"I7": (1, 1)}}, "owns no plant"),
    ],
)
def test_refusals(options, message):
    for search in (seqeq.bid, seqeq.nash):
        with pytest.raises(seqeq.InputError, match=message):
            search(FIVE, {"I1": "optimal"}, **options)


@pytest.mark.slow
def test_a_plant_on_the_24_bus_system():
    contest, found = optimal(shared("cases", "rts24-power-25"), "G4", time_limit=600)
    assert found["gap"] < 0.01
    assert found["profit"] > contest.owners.set_index("owner").at["G4", "competitive_profit"]


@pytest.mark.parametrize("style", [Style(0), Style(2e-5, 0.5, firm=True), Style(0, 0.1, stake=3)])
@pytest.mark.parametrize("change", [1e-13, -1e-13, 5.0, -5.0])
def test_a_plant_that_cannot_regulate_offers_nothing_whatever_change_it_aims_at(style, change):
    """A solver's rounding leaves such changes, at prices on either side of the plant's cost of 10."""
    terms = Exchange(FIVE, Options()).step_limits("I2")
    for price in (2.0, 50.0):
        aim = Aim(110.0, 30.0, np.array([change, 0]), np.array([price, price]))
        offer = offer_for(terms, {1: aim}, style, 1.0)
        assert (offer.up, offer.down) == ({1: []}, {1: []})
        assert sum(step.quantity for step in offer.day_ahead[1]) == pytest.approx(110)


def test_no_bound_is_claimed_where_the_search_took_a_high_price_for_a_market_that_cannot_clear(monkeypatch):
    """The owner sells 10 MW at the cap and 40 more at the peaker's 150, prices that a penalty of 100 hides."""
    case = market(100, ("mine", 60, 10), ("rival", 50, 12), ("peaker", 40, 150))
    best = optimal(case, "mine")[1]["profit"]
    assert best == pytest.approx(10 * 190 + 40 * 140, rel=1e-3)
    monkeypatch.setattr(
        Position, "penalties", lambda own, stage: np.full(len(stage.goods), 100 / own.setup.scale.price("power"))
    )
    (found,) = seqeq.bid(case, {"mine": "optimal"}).summary["best_responses"]
    assert (found["bound"], found["proved"]) == (None, False)
