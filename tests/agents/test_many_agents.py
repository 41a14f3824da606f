"""Compiling a kind at once, and bidding in steps, change nobody's LP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.environ import ConcreteModel, Constraint, Var, value

import seqeq
from random_cases import random_case, seeds
from seqeq.agents.participant import Participant
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.options import Options
from seqeq.market.simulation.day import open_markets
from support import during, examples


@pytest.mark.extended
@given(seeds, st.sampled_from(["seq", "stoch"]))
def test_each_lp_is_the_one_that_its_agent_declares_alone(seed, design):
    setup = open_markets(random_case(seed), Options(design, day_ahead="nodal")).setup
    for stage in (setup.day_ahead, setup.balancing):
        for member, problem in stage.problems.items():
            alone = Participant.compile(
                member, stage.stage, setup.case, setup._builder.rules(stage.stage, None, {}, setup.stochastic)
            )
            assert (problem.goods, problem.readings) == (alone.goods, alone.readings)
            for name in ("sales", "quantity", "period_cost", "meter"):
                assert getattr(problem, name).toarray() == pytest.approx(getattr(alone, name).toarray())
            assert problem.program.matrix.toarray() == pytest.approx(alone.program.matrix.toarray())
            for name in ("cost", "lower", "upper", "row_lower", "row_upper", "dependent"):
                assert getattr(problem.program, name) == pytest.approx(getattr(alone.program, name))
            for name in ("true_cost", "scheduled", "uncertain", "outcomes"):
                assert getattr(problem, name) == pytest.approx(getattr(alone, name))


def test_every_trader_is_a_mesa_agent_whose_lp_can_be_read():
    market = seqeq.Market("five-unit-344", operators="open")
    plant = next(agent for agent in market.agents if agent.name == "I3")
    lp = plant.lp("balancing")
    assert isinstance(lp, ConcreteModel)
    assert (lp.output[1].bounds, lp.up[1].bounds) == ((0, 50), (0, 30))
    lp.output[1].value = 10
    assert (value(lp.sales["power", "grid", 1]), value(lp.sales["gas", "hub", 1])) == (10, -120)
    with pytest.raises(seqeq.InputError, match="no market 'intraday'"):
        plant.lp("intraday")
    with pytest.raises(seqeq.InputError, match="is in no market"):
        seqeq.Trader("loose").lp()


def bids_of(case, name, schedule=None, **options):
    setup = open_markets(case, Options(**options)).setup
    member = next(member for member in setup.members if member.name == name)
    stage = setup.day_ahead if schedule is None else setup.scenarios({member: np.array(schedule, float)})[0]
    cohort = next(cohort for cohort in stage.cohorts if member in cohort.members)
    bids = StepBidder(cohort, cohort.problem(stage.problems)).message
    return bids.firm.tolist(), [(ask, size) for ask, size in zip(bids.asks, bids.most, strict=True) if size]


def one_plant(**columns):
    plant = {"name": ["plant"], "capacity": 100, "cost": 20} | columns
    return seqeq.make_case(
        name="one", power_shedding_cost=500, generators=plant, power_demand={"period": [1], "a": [50]}
    )


@pytest.mark.parametrize(
    ("scheduled", "firm", "steps"),
    [(50, 20, [(18, 30), (25, 10)]), (95, 65, [(18, 30), (25, 5)]), (100, 70, [(18, 30)]), (5, 5, [(25, 10)])],
)
def test_a_plants_balancing_bids_are_its_regulation_within_its_range(scheduled, firm, steps):
    case = one_plant(min_output=5, up_capacity=10, down_capacity=30, up_cost=25, down_cost=18)
    assert bids_of(case, "plant", [scheduled]) == ([firm], steps)


class Curved(seqeq.Trader):
    """Its cost is the highest of several lines, so its curve has more corners than its LP has variables."""

    def __init__(self, slopes):
        super().__init__("curved")
        self.slopes = slopes

    def day_ahead(self, block, ledger):
        block.output, block.money = Var(bounds=(0, 10 * len(self.slopes))), Var()
        lines = [10 * sum(self.slopes[:i]) + slope * (block.output - 10 * i) for i, slope in enumerate(self.slopes)]
        block.above = Constraint(range(len(lines)), rule=lambda b, i: b.money >= lines[i])
        ledger.sell("power", None, 1, block.output)
        ledger.cost(1, block.money)


@given(st.lists(st.integers(-50, 200), min_size=1, max_size=7, unique=True).map(sorted))
def test_a_traders_own_curve_is_found_corner_by_corner(slopes):
    firm, steps = bids_of(one_plant(), "curved", agents=[Curved(slopes)])
    assert (firm, np.array(steps)) == ([0], pytest.approx(np.array([(slope, 10) for slope in slopes])))


class Ramping(seqeq.Trader):
    """Ties its hours together, bounds nothing directly, and regulates at a premium."""

    def day_ahead(self, block, ledger):
        self.run(block, ledger)
        for t in ledger.periods:
            ledger.cost(t, 25 * block.output[t])

    def balancing(self, block, ledger):
        self.run(block, ledger)
        block.up, block.down = Var(ledger.periods, bounds=(0, None)), Var(ledger.periods, bounds=(0, None))
        change = {t: block.output[t] - ledger.scheduled[t] == block.up[t] - block.down[t] for t in ledger.periods}
        block.change = Constraint(ledger.periods, rule=lambda _, t: change[t])
        for t in ledger.periods:
            ledger.cost(t, 27 * block.up[t] - 24 * block.down[t])

    def run(self, block, ledger):
        block.output = output = Var(ledger.periods)
        block.range = Constraint(ledger.periods, rule=lambda _, t: (0, output[t], 40))
        block.ramp = Constraint(ledger.periods[1:], rule=lambda _, t: (-7, output[t] - output[t - 1], 7))
        for t in ledger.periods:
            ledger.sell("power", "A", t, output[t])


@pytest.mark.slow
@examples(25)
@given(seeds, st.sampled_from(["seq", "stoch"]))
def test_a_trader_with_linked_hours_gets_the_central_outcome(seed, design):
    case, own = random_case(seed, networks=False, most_periods=5), [Ramping("ramping")]
    try:
        central = seqeq.run(case, design, "central", agents=own)
    except seqeq.InfeasibleError:
        with pytest.raises(seqeq.InfeasibleError):
            seqeq.run(case, design, operators="open", agents=own)
        return
    result = seqeq.run(case, design, operators="open", agents=own)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.expected_cost.total == pytest.approx(central.expected_cost.total, rel=1e-6, abs=1e-3)


def by_every_way(case, design, agent):
    ways = {"operators": "private"}, {"operators": "open"}, {"engine": "central"}
    results = [seqeq.run(case, design, agents=[agent], **way) for way in ways]
    assert all((result.status, result.certificate.holds) == ("optimal", True) for result in results)
    return results


class Shifting(seqeq.Trader):
    """Buys 2,000 MWh in any hours, counted in a unit of its own. Only a row bounds it."""

    def __init__(self, unit=1.0, bus="a"):
        super().__init__("shifting")
        self.unit, self.bus = unit, bus

    def day_ahead(self, block, ledger):
        block.bought = Var(ledger.periods, bounds=(0, None))
        block.enough = Constraint(expr=sum(block.bought.values()) == 2000 / self.unit)
        for t in ledger.periods:
            ledger.buy("power", self.bus, t, self.unit * block.bought[t])


@pytest.mark.parametrize("unit", [1, 1e-5])
def test_a_trader_bounded_by_a_row_alone_clears_and_shares_its_tie(unit):
    case = one_plant(capacity=5000).replace(power_demand={"period": [1, 2], "a": [50, 50]})
    for result in by_every_way(case, "seq", Shifting(unit)):
        assert result.expected_cost.total == pytest.approx(2100 * 20)
        assert list(result.schedule.query("name == 'shifting'")["quantity"][:2]) == pytest.approx([-1000, -1000])


@pytest.mark.extended
def test_a_traders_limits_outlive_the_planes_that_the_book_forgets():
    case = during(seqeq.reduce_wind(seqeq.load_case("rts24-gas12"), 3), [2, 3, 4])
    assert seqeq.verify(case, "stoch", agents=[Shifting(bus="B13")]).holds


class Becalmed(seqeq.Trader):
    """Offers 30 MW at no cost, but may fall only 2 MW short of its schedule, and one scenario leaves it 10."""

    def day_ahead(self, block, ledger):
        block.output = Var(bounds=(0, 30))
        ledger.sell("power", "a", 1, block.output)

    def balancing(self, block, ledger):
        self.day_ahead(block, ledger)
        block.available = Constraint(expr=block.output <= ledger.uncertain([[30], [10]])[1])
        block.bound = Constraint(expr=block.output >= ledger.scheduled[1] - 2)


def test_stoch_avoids_a_schedule_that_a_trader_could_not_keep():
    wind = {"scenario": ["high", "low"], "period": 1, "farm": 0}
    case = one_plant(up_cost=21, down_cost=10).replace(wind_farms={"name": ["farm"], "capacity": 1}, wind=wind)
    # It is scheduled for 12 and the farm for 1, so the plant for 37: 17 less in one scenario, 3 more in the other.
    for result in by_every_way(case, "stoch", Becalmed("becalmed")):
        assert result.expected_cost.total == pytest.approx(37 * 20 - 17 * 10 / 2 + 3 * 21 / 2)
