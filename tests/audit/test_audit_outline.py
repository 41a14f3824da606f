"""The audit works out a case's scenarios, periods and places itself, so a fault in the engines' view of them shows."""

import pytest

import seqeq
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import Carrier

WIND = {"scenario": ["calm", "gale"], "period": 1, "farm": [10, 50]}


def town(**more):
    plant = {"name": "coal", "bus": "pit", "capacity": 100, "cost": 20, "up_cost": 30, "down_cost": 15}
    tables = {"wind_farms": [{"name": "farm", "bus": "town", "capacity": 50}], "wind": WIND, "generators": [plant]}
    return seqeq.make_case(
        name="town", power_shedding_cost=500, power_demand={"period": [1], "town": [80]}, **tables | more
    )


def audit_holds(case, design="seq"):
    return seqeq.run(case, design, engine="central").details["audit"]["holds"]


@pytest.mark.parametrize("design", ["seq", "stoch"])
@pytest.mark.parametrize("given", [None, {"scenario": ["gale", "calm"], "probability": [0.25, 0.75]}])
@pytest.mark.parametrize("wrong", [{"calm": 0.25, "gale": 0.75}, {"gale": 0.5, "calm": 0.5}])
def test_wrong_probabilities(monkeypatch, design, given, wrong):
    """The second has each scenario's wind under the other's name."""
    assert audit_holds(town(scenarios=given), design)
    monkeypatch.setattr(Case, "probabilities", property(lambda _: wrong))
    assert not audit_holds(town(scenarios=given), design)


def test_a_network_that_the_engines_overlook(monkeypatch):
    line = {"name": "line", "from_bus": "pit", "to_bus": "town", "reactance": 1, "capacity": 40}
    cable = {"name": "cable", "from": "pit", "to": "town", "capacity": 40}
    cases = town(lines=[line]), town(links=[cable])
    assert all(map(audit_holds, cases))
    monkeypatch.setattr(Carrier, "links", lambda *_: 0)
    assert not any(map(audit_holds, cases))
