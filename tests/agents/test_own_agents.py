import pytest
from pyomo.environ import Binary, Var

import seqeq
from support import WAYS


class Importer(seqeq.Trader):
    def day_ahead(self, block, ledger):
        block.bought = Var(ledger.periods, bounds=(0, 20))
        for t in ledger.periods:
            ledger.sell("power", None, t, block.bought[t])
            ledger.cost(t, 15 * block.bought[t])


@pytest.mark.extended
@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_an_outside_agent_trades_like_the_plant_that_it_imitates(way, design):
    case = seqeq.load_case("five-unit-344")
    plants = case.generators
    plants.loc[len(plants), ["name", "capacity", "cost", "up_capacity", "down_capacity"]] = "cable", 20, 15, 0, 0
    expected = seqeq.run(case.replace(generators=plants), design, "central")
    result = seqeq.run(case, design, agents=[Importer("cable")], **way)
    assert result.certificate.holds
    assert result.expected_cost.total == pytest.approx(expected.expected_cost.total)
    if design == "seq":
        assert result.expected_profits().at["cable", "total"] == pytest.approx(20 * (30 - 15))


def faulty(declare):
    return type("Faulty", (seqeq.Trader,), {"day_ahead": lambda _, block, ledger: declare(block, ledger)})("odd")


def selling(block, ledger, carrier="power", term=lambda x: x, **variable):
    block.x = Var(**variable)
    ledger.sell(carrier, None, 1, term(block.x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"within": Binary}, "agent 'odd' has integer variables"),
        ({"bounds": (0, None)}, "agent 'odd' could earn without limit"),
        ({"bounds": (0, 1), "carrier": "coal"}, "agent 'odd': nobody trades 'coal'"),
        ({"bounds": (0, 1), "carrier": "gas"}, "agent 'odd' trades no power"),
        ({"bounds": (0, 1), "term": lambda x: x * x}, "is not linear"),
    ],
)
@pytest.mark.parametrize("operators", ["open", "private", "separate"])
def test_a_faulty_agent_is_told_what_is_wrong(arguments, message, operators):
    agent = faulty(lambda block, ledger: selling(block, ledger, **arguments))
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.run("five-unit-344", agents=[agent], operators=operators)


def test_an_agent_with_its_own_way_to_offer_is_always_asked_for_plans():
    class Counting(Importer):
        def offer(self, prices):
            asked.append(prices)
            return super().offer(prices)

    asked, case = (
        [],
        seqeq.reduce_wind(seqeq.load_case("rts24-gas12"), 1).replace(pipes=None, gas_nodes=None, lines=None),
    )
    assert seqeq.run(case).details["options"]["operators"] == "separate"
    assert seqeq.run(case, agents=[Counting("cable")]).details["options"]["operators"] == "private"
    assert asked
    with pytest.raises(seqeq.InputError, match="--operators open is not offered with an agent"):
        seqeq.run(case, agents=[Counting("cable")], operators="open")


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(seqeq.InputError, match="two participants are called 'I1'"):
        seqeq.run("five-unit-344", agents=[Importer("I1")])


@pytest.mark.parametrize("absent", ["day_ahead", "balancing"])
def test_an_agent_that_stays_out_of_one_market_passes_the_audit(absent):
    def trade(self, block, ledger):
        block.power = Var(ledger.periods, bounds=(0, 5))
        ledger.sell("power", "grid", 1, block.power[1])
        ledger.cost(1, 25 * block.power[1])

    methods = {"day_ahead": trade, "balancing": trade, absent: lambda *_: None}
    result = seqeq.run("five-unit-344", agents=[type("Guest", (seqeq.Trader,), methods)("guest")])
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
    sold = result.schedule.query("name == 'guest'")["quantity"].tolist()
    assert sold == pytest.approx([0, 0, 5] if absent == "day_ahead" else [5, 0, 0])
