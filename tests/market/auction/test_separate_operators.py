"""Two exchanges and an agent between them: against hand calculations, the second implementation and the central LP."""

import dataclasses
import traceback
from itertools import count

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

import oracle
import seqeq
from random_cases import detailed_case, random_tables, real_case, seeds
from random_physics import meshed_case
from seqeq.agents.messages import Constraints, Limits, Nomination, Quote
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.auction import gas_exchange
from seqeq.market.auction.coupler import Coupler
from seqeq.market.auction.gas_exchange import GasExchange
from seqeq.market.auction.separate_auction import SeparateAuction
from seqeq.market.auction.step_book import StepBook
from seqeq.market.commitment.book import Book
from support import WAYS, certified, cli, close, day_ahead_prices, during, examples, shared

SEPARATE = {"operators": "separate"}
LINEAR = {"gas_physics": "linear"}
COAL = {"name": "coal", "capacity": 100, "cost": 35}
CCGT = {"name": "ccgt", "capacity": 100, "heat_rate": 10, "gas_node": "hub"}
all_ways = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def coupled(**changes):
    """A plant that burns 10 kcf for a MWh competes with coal at 35. There are 600 kcf at 2, and more at 5."""
    tables = {
        "name": "coupled",
        "power_shedding_cost": 1000,
        "gas_shedding_cost": 100,
        "generators": [COAL, CCGT],
        "gas_suppliers": {"name": ["well", "tanker"], "node": "hub", "capacity": [600, 2000], "cost": [2, 5]},
        "power_demand": {"period": [1], "town": [100]},
    }
    return seqeq.make_case(**tables | changes)


def scheduled(result):
    return result.schedule.query("stage == 'day_ahead'").groupby("name")["quantity"].apply(list).to_dict()


@pytest.fixture(scope="module")
def morning():
    return during(seqeq.reduce_wind(seqeq.load_case("rts24-gas12"), 3), [8, 9, 10])


def test_the_gas_price_ends_where_no_supplier_offers_but_the_plant_is_indifferent():
    market = seqeq.Market(coupled(), **SEPARATE)
    posted = []
    for _ in range(4):
        market.step()
        posted += list(market.prices.query("carrier == 'gas'")["price"])
    # After the bids: free gas would need the tanker. At its price the plant stops, and the well has gas to spare.
    assert posted == close([0, 5, 2, 3.5])
    result = market.result()
    assert scheduled(result)["ccgt"] == close([60])
    assert [*day_ahead_prices(result), *day_ahead_prices(result, "gas")] == close([35, 3.5])
    assert result.expected_cost.total == close(600 * 2 + 40 * 35)
    assert {"auctioneer", "power exchange", "gas exchange"} <= {agent.name for agent in market.agents}


def test_a_right_to_burn_gas_is_priced_across_the_border():
    plants = [COAL, CCGT | {"fuel_zone": "Z"}]
    limit = {"fuel_zone": ["Z"], "period": ["all"], "limit": [700]}
    case = coupled(generators=plants, fuel_limits=limit, power_demand={"period": [1, 2], "town": [100, 100]})
    result = certified(case, **SEPARATE)
    assert scheduled(result)["ccgt"] == close([35, 35])
    assert list(result.limits.query("stage == 'day_ahead'")["shadow_price"]) == close([3.5 - 2])


def test_an_electrolyser_sells_across_the_border():
    # Its 20 MW make 160 kcf, which cost 700 in coal and save 800 at the tanker.
    link = {"name": "p2g", "from": "town", "to": "hub", "to_carrier": "gas", "capacity": 20, "efficiency": 8}
    case = coupled(links=[link], gas_demand={"period": [1], "hub": [1000]}, power_demand={"period": [1], "town": [50]})
    result = certified(case, **SEPARATE)
    assert (scheduled(result)["p2g"], scheduled(result)["tanker"]) == (close([20]), close([240]))


def test_a_mix_of_plans_keeps_to_a_ramp():
    # With gas for 60 MW in the first hour and 20 in the second, the plant must start at 40 to come down in time.
    plants = [COAL, CCGT | {"ramp_down": 20}]
    wells = {"name": ["well"], "node": "hub", "capacity": 600, "cost": 2}
    available = {"period": [1, 2], "well": [600, 200]}
    demand = {"period": [1, 2], "town": [100, 100]}
    case = coupled(generators=plants, gas_suppliers=wells, availability=available, power_demand=demand)
    assert scheduled(certified(case, **SEPARATE))["ccgt"] == close([40, 20])


@all_ways
def test_a_tie_between_the_carriers_is_shared_as_far_as_the_gas_allows(way):
    # At 3.5 the plants tie. Pro rata each would make 50, but the well has gas for only 30.
    wells = {"name": ["well", "tanker"], "node": "hub", "capacity": [300, 2000], "cost": [3.5, 5]}
    result = certified(coupled(gas_suppliers=wells), **way)
    assert (scheduled(result)["ccgt"], scheduled(result)["coal"]) == (close([30]), close([70]))
    assert set(result.ties["name"]) == {"coal", "ccgt", "well"}


@all_ways
def test_a_gas_consumer_is_served_before_a_tied_plant_gets_its_share(way):
    # At the cap of 3.5 the plants tie. The homes take 400 of the 600 kcf, and the plant what is left.
    wells = {"name": ["well"], "node": "hub", "capacity": 600, "cost": 2}
    case = coupled(gas_suppliers=wells, gas_demand={"period": [1], "hub": [400]})
    result = certified(case, gas_price_cap=3.5, **way)
    assert scheduled(result)["ccgt"] == close([20])


@all_ways
def test_fuel_cells_share_their_tie_before_the_suppliers_do(way):
    # The cells can take equal shares, though the suppliers' sizes would have the eastern one take more.
    cell = {"from_carrier": "gas", "to": "town", "to_carrier": "power", "capacity": 800, "efficiency": 0.1}
    case = coupled(
        generators=[COAL],
        gas_suppliers={"name": ["east", "west"], "node": ["E", "W"], "capacity": [3000, 1000], "cost": 2},
        links=[
            {"name": "cell E", "from": "E"} | cell,
            {"name": "cell W", "from": "W"} | cell,
            {"name": "idle", "from": "E", "to": "W", "from_carrier": "gas", "to_carrier": "gas", "capacity": 0},
        ],
    )
    result = certified(case, day_ahead="nodal", **way)
    assert scheduled(result)["cell E"] + scheduled(result)["cell W"] == close([500, 500])


def test_a_market_that_cannot_balance_is_explained_as_by_the_central_engine():
    for demand in ({"town": [250]}, {"town": [190]}):  # short of plants, and short of gas
        wells = {"name": ["well"], "node": "hub", "capacity": 600, "cost": 2}
        case, said = coupled(gas_suppliers=wells, power_demand={"period": [1]} | demand), []
        for way in (SEPARATE, WAYS["central"]):
            with pytest.raises(seqeq.InfeasibleError) as error:
                seqeq.run(case, **way)
            said.append(str(error.value))
        assert said[0] == said[1]


def test_carriers_that_nothing_couples_clear_side_by_side():
    case = coupled(generators=[COAL], gas_demand={"period": [1], "hub": [700]})
    result = certified(case, **SEPARATE)
    assert (result.expected_cost.total, result.details["options"]["operators"]) == (close(5200), "separate")


def test_a_result_says_what_was_done_with_open_operators():
    committed = coupled(generators=[COAL | {"committable": True, "start_cost": 100}, CCGT])
    runs = [
        (coupled(), "stoch", "open", "Stoch plans for both carriers in one book"),
        (committed, "seq", "separate", "commitment, and any hull prices, came from one book"),
    ]
    for case, design, used, note in runs:
        result = certified(case, design, **SEPARATE)
        assert (result.details["options"]["operators"], note in " ".join(result.notes)) == (used, True)
    assert not certified(coupled(), **SEPARATE).notes
    emitting = [COAL | {"emission_rate": 1, "capacity": 200}]
    power_alone = certified(coupled(generators=emitting, gas_suppliers=None, carbon_cap=150), **SEPARATE)
    assert power_alone.details["options"]["operators"] == "open"


def test_too_few_rounds_are_no_equilibrium():
    assert seqeq.run(coupled(), max_rounds=2, **SEPARATE).status == "not_converged"


def test_a_search_for_exact_flow_that_is_cut_short_gives_a_result_that_says_so(monkeypatch, morning):
    monkeypatch.setattr(SeparateAuction, "answer", lambda *_: None)
    assert seqeq.run(morning, **SEPARATE).status == "not_converged"


def test_virtual_bidders_trade_beside_stores():
    stores = [{"name": f"battery {i}", "capacity": 10, "volume": 10, "cost": i} for i in (1, 2)]
    demand = {"period": [1, 2], "town": [20, 100]}
    case = coupled(storage=stores, power_demand=demand, virtual_bidders=[{"name": "V", "capacity": 10}])
    # Each battery moves 10 MWh made from gas at 20 into the hour of coal at 35.
    assert certified(case, **SEPARATE).expected_cost.total == close(100 * 20 + 20 * 35 + 10 * 1 + 10 * 2)


def test_a_limit_that_only_rounding_breaks_is_not_named_for_ever(monkeypatch):
    usual = StepBidder.check

    def never_content(self, accepted):
        limits = usual(self, accepted)
        is_mix = any(frame.name == "_limit_mixes" for frame in traceback.extract_stack())
        if is_mix and self.message.linked and not len(limits.bounds):
            return Limits(sparse.csr_array(np.eye(1, len(accepted))), np.array([1e6]), 1e-6)
        return limits

    monkeypatch.setattr(StepBidder, "check", never_content)
    case = coupled(generators=[COAL, CCGT | {"ramp_down": 20}], power_demand={"period": [1, 2], "town": [100, 100]})
    result = certified(case, max_rounds=100, **SEPARATE)
    assert (result.expected_cost.total, result.rounds["limits"].sum() > 0) == (close(2 * 2600), True)


def test_a_gas_book_full_of_withdrawn_changes_is_begun_again(monkeypatch, morning):
    usual, widths = GasExchange.open_with_border, []

    def noting_width(self, *given):
        usual(self, *given)
        widths.append(self.book.balances.solver.width)

    monkeypatch.setattr(GasExchange, "open_with_border", noting_width)
    kept = certified(morning, **SEPARATE, **LINEAR)
    widest_kept = max(widths)
    widths.clear()
    monkeypatch.setattr(gas_exchange, "_MANY_WITHDRAWN", 0)
    renewed = certified(morning, **SEPARATE, **LINEAR)
    assert max(widths) < widest_kept
    assert renewed.expected_cost.total == close(kept.expected_cost.total)


def with_networks(seed):
    tables = (random_tables(1000 * seed + i, most_periods=4) for i in count())
    return seqeq.make_case(**next(t for t in tables if {"lines", "pipes"} <= t.keys()))


@pytest.mark.extended
@examples(30)
@given(seeds, st.sampled_from(["uniform", "nodal"]))
def test_random_networks_cost_what_they_do_in_the_second_implementation(seed, market):
    case = with_networks(seed)
    assume(result := certified(case, day_ahead=market, **SEPARATE, **LINEAR))
    assert result.expected_cost.day_ahead == close(oracle.day_ahead_cost(case, market == "nodal"))
    for row in result.costs.itertuples():
        assert row.balancing == close(oracle.balancing_cost(case, result, row.scenario))


@pytest.mark.extended
@examples(45)
@given(seeds, st.sampled_from([real_case, detailed_case]), st.sampled_from(["uniform", "nodal"]), st.booleans())
def test_random_coupled_cases_share_their_ties_as_the_central_engine_does(seed, draw, market, capped):
    case = next(case for i in count() if len((case := draw(1000 * seed + i, most_periods=4)).gas_suppliers))
    options = {"day_ahead": market, **LINEAR} | ({"price_cap": 30, "gas_price_cap": 3} if capped else {})
    ours, central = (certified(case, **options, **way) for way in (SEPARATE, WAYS["central"]))
    assert (ours is None) == (central is None)
    assume(ours)
    assert list(ours.schedule["quantity"]) == pytest.approx(list(central.schedule["quantity"]), abs=2e-3)
    assert ours.ties.equals(central.ties)


@pytest.mark.slow
@examples(9)
@given(seeds)
def test_the_gas_operator_finds_as_cheap_a_physical_flow_by_itself(seed):
    case = meshed_case(seed)
    ours, central = (certified(case, **way) for way in (SEPARATE, WAYS["central"]))
    assume(central)
    assert ours.expected_cost.total == pytest.approx(central.expected_cost.total, rel=1e-4)
    assert ours.details["weymouth_error"]["max"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "market"), [(3, "uniform"), (13, "nodal")])
def test_ties_are_shared_in_the_thin_sets_that_exact_flow_leaves(seed, market):
    """A few hours of 40 gas nodes, with other demands. HiGHS gives up on these unless the rows get some room."""
    random, case = np.random.default_rng(seed), seqeq.load_case(shared("more-cases", "ieee300-gas40"))
    two_scenarios = case.wind[case.wind["scenario"].isin(list(case.probabilities)[:2])]
    hours = random.integers(3, 9)
    first = random.integers(1, 25 - hours)
    case = during(case.replace(wind=two_scenarios, scenarios=None), list(range(first, first + hours)))
    for table in ("power_demand", "gas_demand"):
        scaled = getattr(case, table).set_index("period") * random.uniform(0.8, 1.05)
        case = case.replace(**{table: scaled.reset_index()})
    result = certified(case, day_ahead=market)
    assert (result.details["options"]["operators"], result.status) == ("separate", "optimal")


class Overheard:
    """An exchange, with all that is said to it or by it put in a list."""

    def __init__(self, exchange, said):
        self._exchange, self._said = exchange, said

    def __getattr__(self, name):
        found = getattr(self._exchange, name)
        if not callable(found):
            return self._note(found)
        if name == "share_with":
            return lambda other: map(self._note, found(other))
        return lambda *arguments: self._note(found(*map(self._note, arguments)))

    def _note(self, message):
        self._said.append(message)
        return message


def overhear(monkeypatch):
    """A list that fills with all that the market-clearing agent says and hears, in each of its markets."""
    markets = []

    def overheard(usual):
        def method(self, power, gas, *rest):
            markets.append((self.goods, said := []))
            return usual(self, Overheard(power, said), Overheard(gas, said), *rest)

        return method

    for name in ("balance", "share"):
        monkeypatch.setattr(Coupler, name, overheard(getattr(Coupler, name)))
    return markets


def figures_in(message):
    """All its numbers. Anything else fails, such as a name or a program."""
    if dataclasses.is_dataclass(message):
        assert type(message).__name__ in ("Nomination", "Quote", "Limits", "Round")
        parts = [getattr(message, field.name) for field in dataclasses.fields(message) if field.name != "phase"]
        return figures_in(parts)
    if isinstance(message, list):
        return [figure for part in message for figure in figures_in(part)]
    if message is None:
        return []
    return np.ravel(message.toarray() if sparse.issparse(message) else message).astype(float).tolist()


def test_the_agents_messages_are_of_the_crossing_goods_alone(monkeypatch, morning):
    markets = overhear(monkeypatch)
    certified(morning, day_ahead="nodal", workers=1, **SEPARATE, **LINEAR)
    nodes = set(morning.generators["gas_node"].dropna())
    for goods, said in markets:
        assert {(good.carrier, good.location) for good in goods} == {("gas", node) for node in nodes}
        assert figures_in(said)
        for message in said:
            if isinstance(message, Nomination):
                assert (len(message.firm), message.changes.shape[0]) == (len(goods), len(goods))
            if isinstance(message, Quote):
                assert len(message.prices) == len(goods)
    assert {type(message) for _, said in markets for message in said} >= {Nomination, Quote, Limits}


def test_lines_pipes_and_bids_that_set_no_price_of_gas_leave_no_trace_in_the_messages(monkeypatch):
    pipe = {"name": "P", "from_node": "field", "to_node": "hub", "linepack_constant": 0, "initial_linepack": 0}

    def told(reactance, capacity, flow_constant, hydro, tanker):
        plants = [
            {"name": "hydro", "bus": "hill", "capacity": 30, "cost": hydro},
            {"name": "coal", "bus": "town", "capacity": 100, "cost": 35},
            {"name": "ccgt", "bus": "town", "capacity": 100, "heat_rate": 10, "gas_node": "hub"},
        ]
        case = coupled(
            generators=plants,
            gas_suppliers={"name": ["well", "tanker"], "node": "field", "capacity": 1000, "cost": [2, tanker]},
            lines=[{"name": "L", "from_bus": "hill", "to_bus": "town", "reactance": reactance, "capacity": capacity}],
            gas_nodes={"name": ["field", "hub"], "min_pressure": 100, "max_pressure": 500},
            pipes=[pipe | {"flow_constant": flow_constant}],
        )
        with monkeypatch.context() as patch:
            markets = overhear(patch)
            total = certified(case, day_ahead="nodal", **SEPARATE, **LINEAR).expected_cost.total
        return total, figures_in([said for _, said in markets])

    total, figures = told(0.1, 50, 5, hydro=-3, tanker=5)
    other_total, other_figures = told(0.3, 80, 9, hydro=-7, tanker=6)
    assert (total, other_total) == close((1400 - 90, 1400 - 210))
    assert figures == pytest.approx(other_figures, nan_ok=True, abs=1e-9)


def test_no_book_has_both_networks_even_for_exact_flow(monkeypatch, morning):
    networks = []

    def count_networks(messages):
        networks.append(sum(isinstance(message, Constraints) and message.program.height > 0 for message in messages))

    step_book, book = StepBook.__init__, Book.__init__
    monkeypatch.setattr(StepBook, "__init__", lambda *given: count_networks(given[2]) or step_book(*given))
    monkeypatch.setattr(Book, "__init__", lambda *given: count_networks(p.message for p in given[2]) or book(*given))
    for operators, most in (("separate", 1), ("open", 2)):
        networks.clear()
        assert "physical" in set(certified(morning, operators=operators).rounds["phase"])
        assert max(networks) == most


@pytest.mark.extended
def test_the_rounds_are_steps_and_the_chart_shows_them(morning):
    market, steps = seqeq.Market(morning, **LINEAR), 0
    while market.running:
        market.step()
        steps += 1
    result = market.result()
    assert steps >= len(result.rounds) > 0
    pd.testing.assert_frame_equal(result.rounds, seqeq.run(morning, workers=2, **LINEAR).rounds)
    first = result.rounds.query("stage == 'day_ahead' and phase == 'prices'").dropna(subset="gap")
    assert first["gap"].iloc[0] > 1
    assert first["gap"].iloc[-1] == close(0)
    assert "Mean gas price posted" in result.plot("convergence").to_json()
    assert "by agents with separate operators" in cli("run", "five-unit-344", "--operators", "separate").stdout
