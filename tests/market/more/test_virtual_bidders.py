"""Virtual bidders: by hand, by their conditions, and beside the other features."""

import json
from dataclasses import replace

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import random_case, real_case, seeds, with_bidders
from support import certified, cli, close, day_ahead_prices, every_way, examples, shared, ways

PLAIN = seqeq.load_case("two-bus")
BIDDER = {"name": "V", "bus": "north", "capacity": 50}
CASE = PLAIN.replace(virtual_bidders=[BIDDER])


def quantities(result, name="V"):
    return list(result.schedule.query("name == @name")["quantity"])


def bidders_regret(result):
    """From the schedule and the prices alone."""
    case, regret = result.case, 0
    prices = result.prices.set_index(["scenario", "period", "carrier", "location"])["price"].to_dict()
    only = result.prices.groupby(["scenario", "period", "carrier"])["price"].first().to_dict()
    sold = result.schedule.set_index(["scenario", "period", "name"])["quantity"].to_dict()
    for bidder in case.rows("virtual_bidders"):
        place = bidder.bus if bidder.carrier == "power" else bidder.node
        for t in case.periods:
            paid = {
                s: prices.get((s, t, bidder.carrier, place), only[s, t, bidder.carrier])
                for s in ("", *case.probabilities)
            }
            spread = paid[""] - sum(weight * paid[s] for s, weight in case.probabilities.items())
            position = sold["", t, bidder.name]
            assert abs(position) <= bidder.capacity + 1e-6
            assert [sold[s, t, bidder.name] for s in case.probabilities] == [0] * len(case.probabilities)
            regret += case.period_hours * (bidder.capacity * abs(spread) - position * spread)
    return regret


@every_way
def test_two_bus(way):
    """0.6 · 0 + 0.4 · 75 = 30, where any price from 40 to 200 would clear the low scenario."""
    result = certified(CASE, price_ranges=True, **way)
    assert quantities(result) == pytest.approx([-4, 0, 0])
    assert result.expected_cost.total == close(3520)
    prices = result.prices.query("location != 'south'").set_index("scenario")
    assert list(prices["price"][["", "high", "low"]]) == pytest.approx([30, 0, 75], abs=1e-5)
    assert list(prices.loc["low", ["low", "high"]]) == pytest.approx([40, 200])
    assert list(result.audits.query("name == 'V'")["stage"]) == ["both"]
    assert result.expected_profits().at["V", "total"] == pytest.approx(0, abs=1e-4)


@every_way
def test_a_small_bidder_keeps_a_profit(way):
    """Buying 1 at 30 saves shedding 1 at 200 in the low scenario, and costs 30 in the high one."""
    result = certified(PLAIN.replace(virtual_bidders=[BIDDER | {"capacity": 1}]), **way)
    assert (quantities(result)[0], result.expected_cost.total) == pytest.approx((-1, 3720 - 50))
    assert result.expected_profits().at["V", "total"] == pytest.approx(0.4 * 200 - 30)


@pytest.mark.extended
@examples(12)
@given(seeds, ways)
def test_a_bidder_of_no_capacity_gives_seq(seed, way):
    assume(usual := certified(case := random_case(seed), **way))
    idle = certified(case.replace(virtual_bidders=[BIDDER | {"bus": case.buses[0], "capacity": 0}]), **way)
    assert idle.expected_cost.total == close(usual.expected_cost.total)
    assert day_ahead_prices(idle) == pytest.approx(day_ahead_prices(usual))


@pytest.mark.slow
@examples(60)
@given(seeds, st.sampled_from([random_case, real_case]), st.sampled_from(["uniform", "nodal"]), ways)
def test_the_conditions_hold_in_the_tables(seed, make, day_ahead, way):
    """The audit holds everybody else's offers against the same prices."""
    assume(result := certified(with_bidders(make(seed), seed), day_ahead=day_ahead, **way))
    assert bidders_regret(result) <= 1e-6 * result.certificate.market_size
    assert (result.summary["audit"]["holds"], result.summary["audit"]["not_checked"]) == (True, [])


@pytest.mark.extended
@examples(24)
@given(seeds)
def test_the_joint_conditions_are_an_equilibrium_and_none_is_cheaper(seed):
    case = with_bidders(random_case(seed, most_periods=1, storage=False), seed)
    assume(case.pipes.empty)  # whose planes can take the search past its limit
    assume((central := certified(case, engine="central")) and central.ties.empty)
    assert [central.summary["virtual_bidding"][key] for key in ("joint_conditions", "trials")] == [True, 1]
    assert central.expected_cost.total <= certified(case).expected_cost.total + 1e-6 * central.certificate.market_size


def test_verify_accepts_another_equilibrium_and_says_so():
    """Two bidders at one bus can share the 4 in any way, and even trade with each other."""
    case = PLAIN.replace(virtual_bidders=[BIDDER, BIDDER | {"name": "W", "capacity": 30}])
    several, one = seqeq.verify(case), seqeq.verify(CASE)
    assert (several.holds, one.holds) == (True, True)
    assert [any("several equilibria" in note for note in v.result.notes) for v in (several, one)] == [True, False]
    assert list(one.checks.loc[0, ["stage", "agents_cost", "central_cost"]]) == [
        "equilibrium",
        close(3520),
        close(3520),
    ]


@every_way
def test_a_search_that_is_stopped_gives_its_regret(way):
    """At no position 50 could be bought at 30 and sold at 80."""
    result = seqeq.run(CASE, time_limit=0, **way)
    assert (result.status, result.certificate.holds) == ("not_converged", False)
    assert result.summary["virtual_bidding"]["regret"] == close(50 * 50) == bidders_regret(result)
    assert "could still gain $2,500.00" in result.notes[0]


@every_way
def test_positions_that_cannot_be_delivered_are_no_equilibrium(way):
    """The bidder buys at 10 what is worth 50 in the south. But the north can fall by only 10 more."""
    plants = [{"name": "N", "bus": "n", "capacity": 200, "cost": 10, "down_capacity": 20}]
    case = seqeq.make_case(
        name="pocket",
        power_shedding_cost=200,
        generators=[*plants, {"name": "S", "bus": "s", "capacity": 100, "cost": 50}],
        power_demand={"period": [1], "s": [60]},
        lines=[{"name": "L", "from_bus": "n", "to_bus": "s", "reactance": 0.1, "capacity": 50}],
        virtual_bidders=[{"name": "V", "bus": "s", "capacity": 11}],
    )
    result = seqeq.run(case, **way)
    assert (result.status, result.expected_cost.total) == ("not_converged", close(1000))
    assert any("cannot deliver" in note for note in result.notes)


def test_a_node_without_a_carrier_is_doubted():
    with pytest.raises(seqeq.InputError, match="so they trade power: 'V'"):
        seqeq.load_case("five-unit-344").replace(virtual_bidders=[{"name": "V", "node": "hub", "capacity": 5}])


def test_the_audit_finds_a_price_that_clears_but_tempts_the_bidder(tmp_path):
    result = certified(CASE)
    prices = result.prices.assign(price=result.prices["price"].mask(result.prices["scenario"] == "low", 100))
    replace(result, prices=prices).save(tmp_path / "run")
    done = cli("audit", tmp_path / "run")
    assert done.returncode
    assert "would gain 460 " in " ".join(done.stdout.split())  # 46 more, at 0.4 · 100 − 30


@pytest.mark.extended
def test_a_comparison_sets_them_beside_the_signals(tmp_path):
    CASE.save(tmp_path / "case")
    done = cli("compare", tmp_path / "case", "--designs", "seq,stoch", "--out", tmp_path / "out", "--json")
    designs = json.loads(done.stdout)["designs"]
    totals = {name: own["expected_cost"]["total"] for name, own in designs.items()}
    ideal = oracle.stochastic_cost(PLAIN)
    assert totals == {"seq": close(3720), "stoch": close(ideal), "seq+virtual": close(3520)}
    assert designs["seq+virtual"]["gap_closed"] == pytest.approx(200 / (3720 - ideal))
    stored = seqeq.load_comparison(tmp_path / "out")
    assert (list(stored.results), len(stored.case.virtual_bidders)) == (list(totals), 1)
    assert cli("audit", tmp_path / "out").returncode == 0
    seqeq.write_report(stored, tmp_path / "report.html")
    assert "Seq + virtual" in (tmp_path / "report.html").read_text()
    unseen = seqeq.evaluate(stored, wind=PLAIN).table.set_index("design")["out_of_sample"]
    assert unseen.to_dict() == totals | {name: close(total) for name, total in totals.items()}


def test_a_sweep_of_capacity():
    table = seqeq.sweep(CASE, {"virtual_bidders.V.capacity": [0, 2, 50]}, designs=["seq"], workers=1).table
    assert list(table["total"]) == pytest.approx([3720, 3620, 3520])


@pytest.mark.slow
def test_windows_each_find_their_own():
    day = seqeq.load_case("five-unit-24h")
    day = day.replace(virtual_bidders=[BIDDER | {"bus": day.buses[0]}])
    result = certified(day.replace(horizon=8))
    assert result.summary["virtual_bidding"]["settled"]
    assert bidders_regret(result) <= 1e-6 * result.certificate.market_size
    assert result.expected_cost.total < certified(day.replace(virtual_bidders=None)).expected_cost.total


def test_refusals(tmp_path):
    lumpy = CASE.replace(generators=PLAIN.generators.assign(committable=True))
    for refused in (
        lambda: seqeq.run(CASE, "stoch"),
        lambda: seqeq.run(CASE, "wind-cap"),
        lambda: seqeq.run(lumpy),
        lambda: seqeq.run(lumpy, engine="central"),
        lambda: seqeq.nash(CASE),
        lambda: seqeq.write_model(CASE, tmp_path / "model.lp"),
    ):
        with pytest.raises(seqeq.InputError, match="virtual bidders"):
            refused()
    with pytest.raises(seqeq.InputError, match=r"virtual_bidders, row 1, column bus"):
        PLAIN.replace(virtual_bidders=[BIDDER | {"bus": "nort"}])


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "bidders", "cost"),
    [
        ("five-unit-day", [{"capacity": 50}], 253_396),
        pytest.param("rts24-power-25", [{"capacity": 300}], None, marks=pytest.mark.slow),
        pytest.param(
            "rts24-3",
            [{"capacity": 300}, {"carrier": "gas", "node": "N6", "capacity": 3000}],
            None,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_reference_cases(name, bidders, cost):
    """The cost is that of a bisection on each period's position."""
    case = seqeq.load_case(shared("cases", name))
    bus = {"bus": case.wind_farms["bus"][0]}
    bidders = [{"name": f"V{i}"} | bus | own for i, own in enumerate(bidders)]
    result = certified(case.replace(virtual_bidders=bidders), gas_physics="linear")
    assert bidders_regret(result) <= 1e-6 * result.certificate.market_size
    assert result.expected_cost.total < certified(case, gas_physics="linear").expected_cost.total
    assert cost is None or result.expected_cost.total == pytest.approx(cost, rel=1e-4)
