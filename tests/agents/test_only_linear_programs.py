"""Whatever an agent declares beyond a linear program is refused by name, and never dropped."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import seqeq

CASE = seqeq.make_case(
    name="town",
    power_shedding_cost=1000,
    generators={"name": ["oil"], "capacity": [100], "cost": [40]},
    power_demand={"period": [1], "town": [30]},
)
ELSEWHERE = pyo.ConcreteModel()
ELSEWHERE.stray = pyo.Var()


def cost_with(extra, market="day_ahead"):
    """Of the town with a seller at 10, whose block in that market also has what `extra` makes."""

    class Seller(seqeq.Trader):
        def day_ahead(self, block, ledger, stage="day_ahead"):
            block.x = pyo.Var([1, 2], bounds=(0, 100))
            block.inner = pyo.Block()
            if stage == market:
                block.inner.extra = extra(block.x)
            ledger.sell("power", "town", 1, block.x[1])
            ledger.cost(1, 10 * block.x[1] if stage == "day_ahead" else 0)

        def balancing(self, block, ledger):
            self.day_ahead(block, ledger, "balancing")
            block.kept = pyo.Constraint(expr=block.x[1] == ledger.scheduled[1])

    return seqeq.run(CASE, engine="central", agents=[Seller("seller")]).expected_cost.total


def curve(x, figures, kind):
    return pyo.Piecewise(x[2], x[1], pw_pts=[0, 50, 100], f_rule=figures, pw_constr_type=kind)


@pytest.mark.parametrize("market", ["day_ahead", "balancing"])
@pytest.mark.parametrize(
    "choice",
    [
        lambda x: pyo.SOSConstraint(var=x, sos=1),
        lambda x: curve(x, [0, 80, 100], "EQ"),
        lambda x: Disjunction(expr=[[x[1] <= 10], [x[1] >= 50]]),
        lambda x: pyo.BooleanVar(),
        lambda x: pyo.LogicalConstraint(expr=pyo.BooleanConstant(False)),
        lambda x: Complementarity(expr=complements(x[1] >= 0, x[2] >= 0)),
        lambda x: pyo.Var(within=pyo.Set(initialize=[0, 40, 100])),
        lambda x: pyo.Var(within=pyo.RangeSet(0, 100, 20)),
        lambda x: pyo.Var(within=pyo.RangeSet(0, 10, 0) | pyo.RangeSet(50, 60, 0)),
        lambda x: pyo.Var(within=pyo.Integers),
    ],
)
def test_a_choice_is_refused_as_integers_are(choice, market):
    with pytest.raises(seqeq.InputError, match=r"agent 'seller' has .*extra.*prices can only clear continuous ones"):
        cost_with(choice, market)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda x: pyo.Objective(expr=x[1]), "has the Objective 'inner.extra'"),
        (lambda x: pyo.Suffix(direction=pyo.Suffix.EXPORT), "has the Suffix 'inner.extra'"),
        (lambda x: pyo.Constraint(expr=x[1] <= ELSEWHERE.stray), "'stray' is not on the block of seller"),
        (lambda x: pyo.Constraint(expr=1e-10 * x[1] <= 1e-9), r"multiplies 'x\[1\]' by 1e-10"),
    ],
)
def test_so_is_all_else_that_would_be_dropped(extra, message):
    with pytest.raises(seqeq.InputError, match=message):
        cost_with(extra)


def test_a_convex_curve_is_a_linear_program():
    assert cost_with(lambda x: curve(x, [0, 10, 100], "LB")) == pytest.approx(300)


def test_what_is_deactivated_does_not_count():
    def switched_off(x):
        def rule(block):
            block.choice = pyo.SOSConstraint(var=x, sos=1)
            block.choice.deactivate()

        return pyo.Block(rule=rule)

    assert cost_with(switched_off) == pytest.approx(300)
