"""Price caps, bidding, windows, own agents and signals beside each other, against hand calculations."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from pyomo.environ import Constraint, Var

import seqeq
from seqeq.experiments.classroom import briefing
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.lab import Controls, experiment
from seqeq.experiments.classroom.rounds import Rounds, Terms
from seqeq.market.results import auditing
from support import both_engines, certified, cli, close, day_ahead_prices, every_way

COAL, OIL = {"name": "coal", "capacity": 100, "cost": 20}, {"name": "oil", "capacity": 100, "cost": 50}
BATTERY = {"name": "battery", "capacity": 30, "volume": 30, "initial": 0}


def town(demand, plants=(COAL, OIL), **more):
    wanted = {"period": range(1, len(demand) + 1), "town": demand}
    return seqeq.make_case(name="town", power_shedding_cost=1000, generators=list(plants), power_demand=wanted, **more)


def with_bidder():
    return seqeq.load_case("two-bus").replace(virtual_bidders=[{"name": "V", "bus": "north", "capacity": 50}])


def with_battery():
    """It fills in the first hour. With a lookahead it does so for the second, where it saves $30 on each MWh."""
    return town([70, 130], storage=[BATTERY], horizon=1, lookahead=1, carry_over=True)


KNOWN = {
    "commitment": (lambda: seqeq.load_case("commit-3h"), 20_960),
    "reserves": (lambda: seqeq.load_case("reserve-3h"), 13_760),
    "virtual bidders": (with_bidder, 3520),
    "windows": (with_battery, 200 * 20),
}
every_feature = pytest.mark.parametrize(("case", "cost"), KNOWN.values(), ids=KNOWN)


class Tank(seqeq.Trader):
    """It has 12 MWh for the whole run, and sells at most 8 in an hour."""

    def day_ahead(self, block, ledger):
        block.sold = Var(ledger.periods, bounds=(0, 8))
        block.kept = Constraint(expr=sum(block.sold.values()) <= 12)
        for t in ledger.periods:
            ledger.sell("power", None, t, block.sold[t])


@every_way
def test_a_run_takes_a_price_cap(way):
    """Oil costs more than the cap of $40, and stays out. What coal cannot give goes unserved, and costs $1,000."""
    result = certified(town([80, 150]), price_cap=40, **way)
    assert day_ahead_prices(result) == close([20, 40])
    assert result.expected_cost.total == close(180 * 20 + 50 * 1000)


def test_so_does_the_command(tmp_path):
    town([150]).save(tmp_path / "case")
    assert cli("run", tmp_path / "case", "--price-cap", 40, "--out", tmp_path / "out").returncode == 0
    assert day_ahead_prices(seqeq.load_result(tmp_path / "out")) == close([40])
    assert json.loads(cli("audit", tmp_path / "out", "--json").stdout)["holds"]


def test_pay_as_bid_pays_coal_its_own_offer():
    earned = certified(town([150]), pricing="pay-as-bid").expected_profits()["total"]
    assert list(earned[["coal", "oil", "pay-as-bid refund"]]) == close([0, 0, 100 * (50 - 20)])


def test_the_audit_holds_a_result_to_the_offers_that_were_made():
    result = certified(town([150]), price_cap=40)
    offered = replace(result, offers=result.offers.assign(price=35.0, quantity=100.0))
    assert any("(oil," in fault for fault in auditing.findings(offered, result.summary)["faults"])


@pytest.mark.parametrize("engine", ["central", "agents"])
@every_feature
def test_truthful_bidding_costs_what_the_run_does(case, cost, engine):
    contest = seqeq.bid(case(), {"*": "truthful"}, engine=engine)
    assert (contest.days["cost"].sum(), contest.summary["certificate"]) == (close(cost), True)


@pytest.mark.extended
@every_feature
def test_so_do_the_lab_and_the_class(case, cost, tmp_path):
    assert experiment(case(), Controls()).figures["cost"] == close(cost)
    game = Game.create(tmp_path / "game.db", case(), seed=1)
    game.clear(1)
    (outcome,) = game.outcomes()
    assert (outcome["expected"]["cost"], outcome["status"]) == (close(cost), "optimal")


def test_a_markup_changes_the_commitment():
    """Against an offer of $90, U2 starts in the first hour. It makes 60, 100 and 100 MW, and U1 the other 80."""
    contest = seqeq.bid("commit-3h", {"U1": "markup:0.5"})
    assert contest.days.at[0, "cost"] == close(260 * 56 + 3 * 600 + 80 * 60)


def test_a_markup_raises_the_price_of_reserve():
    """U4 sets the last hour's price, now at $42. U3 holds 190 MW of reserve and sells 50, so both earn $14 more."""
    truthful, marked = (
        seqeq.bid("reserve-3h", {"U4": name}).owners.set_index("owner") for name in ("truthful", "markup:0.5")
    )
    assert (marked["profit"] - truthful["profit"])["U3"] == close(14 * (190 + 50))


def test_a_day_of_bidding_is_a_window():
    seen = []

    class Watching(seqeq.Strategy):
        def bid(self, view):
            seen.append(view.offset)
            return {"oil": seqeq.Bid(50 + 10 * view.offset, 100)}

    contest = seqeq.bid(town([150, 150, 150], horizon=1), {"oil": Watching()})
    assert (seen, list(contest.days["power_price"])) == ([0, 1, 2], close([50, 60, 70]))


@both_engines
@pytest.mark.parametrize("horizon", [None, 1])
def test_an_own_agents_limit_holds_across_windows(way, horizon):
    result = certified(town([150, 50, 50], horizon=horizon), agents=[Tank("tank")], **way)
    sold = result.schedule.query("name == 'tank' and stage == 'day_ahead'")["quantity"]
    assert (sold.iloc[0], sold.sum()) == close((8, 12))
    assert result.expected_cost.total == close(42 * 50 + (200 - 4) * 20)


def test_an_own_agent_trades_where_owners_bid():
    contest = seqeq.bid(town([150]), {"oil": "markup:0.2"}, agents=[Tank("tank")])
    assert list(contest.days.loc[0, ["cost", "power_price"]]) == close([100 * 20 + 42 * 50, 60])


def test_a_market_is_stepped_through_its_windows():
    market = seqeq.Market(with_battery())
    while market.running:
        market.step()
    assert (market.round > 1, market.result().expected_cost.total) == (True, close(4000))


def test_a_schedule_is_evaluated_window_by_window():
    """Coal sells 60 MW for the 40 of wind that were expected. With 10 MW of wind, it adds 30 at $25."""
    farm, plants = [{"name": "farm", "capacity": 50}], [COAL | {"up_cost": 25}]

    def blowing(made):
        wind = {"scenario": "only", "period": [1, 2], "farm": made}
        return town([100, 100], plants, wind_farms=farm, wind=wind, horizon=1)

    table = seqeq.evaluate(blowing(40), ["seq"], wind=blowing(10), workers=1).table
    assert table.at[0, "out_of_sample"] == close(2 * (60 * 20 + 30 * 25))


@both_engines
def test_a_given_signal_works_with_nodal_prices(way):
    """Gas at $3 makes the town's turbine cost $30, and the signal adds $10. The line brings only 60 MW of coal."""
    case = town(
        [100],
        [COAL | {"bus": "pit"}, {"name": "turbine", "bus": "town", "capacity": 100, "gas_node": "N", "heat_rate": 10}],
        lines=[{"name": "line", "from_bus": "pit", "to_bus": "town", "reactance": 0.1, "capacity": 60}],
        gas_suppliers=[{"name": "field", "node": "N", "capacity": 2000, "cost": 3}],
        gas_shedding_cost=100,
    )
    signal = pd.DataFrame({"period": [1], "signal": [1]})
    result = certified(case, "pb", signal=signal, budget="free", day_ahead="nodal", **way)
    assert day_ahead_prices(result) == close([20, 40])
    assert result.expected_cost.total == close(60 * 20 + 40 * 30)


def test_the_search_for_a_signal_works_with_nodal_prices():
    """Its line is not congested day-ahead, so the published optimum holds."""
    assert certified("two-bus", "wind-cap", day_ahead="nodal").expected_cost.total == close(3520)


def test_the_labs_mean_price_is_that_of_the_hours_in_unequal_windows():
    case = town([50, 50, 150], horizon=2)
    assert experiment(case, Controls()).figures["power_price"] == close((20 + 20 + 50) / 3)


def test_a_team_is_told_what_its_plant_costs_when_it_is_on():
    exchange = Rounds(seqeq.load_case("commit-3h")).exchange(Terms())
    assert "It also costs $600 for an hour on." in briefing.about_units(exchange, "U2")["U2"]
