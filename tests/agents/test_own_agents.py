import pytest
from pyomo.environ import Binary, Var

import seqeq


class Importer(seqeq.Trader):
    def day_ahead(self, block, ledger):
        block.bought = Var(ledger.periods, bounds=(0, 20))
        for t in ledger.periods:
            ledger.sell("power", None, t, block.bought[t])
            ledger.cost(t, 15 * block.bought[t])


@pytest.mark.parametrize("engine", ["agents", "central"])
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_an_outside_agent_trades_like_the_plant_that_it_imitates(engine, design):
    case = seqeq.load_case("five-unit-344")
    plants = case.generators
    plants.loc[len(plants), ["name", "capacity", "cost", "up_capacity", "down_capacity"]] = "cable", 20, 15, 0, 0
    expected = seqeq.run(case.replace(generators=plants), design, engine)
    result = seqeq.run(case, design, engine, agents=[Importer("cable")])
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
def test_a_faulty_agent_is_told_what_is_wrong(arguments, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.run("five-unit-344", agents=[faulty(lambda block, ledger: selling(block, ledger, **arguments))])


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(seqeq.InputError, match="two participants are called 'I1'"):
        seqeq.run("five-unit-344", agents=[Importer("I1")])
