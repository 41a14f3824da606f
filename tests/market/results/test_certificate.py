from dataclasses import replace

import pytest

import seqeq
from seqeq.market.options import Options
from seqeq.market.results.certificate import certify
from seqeq.market.simulation.day import clear, open_markets


@pytest.fixture(scope="module")
def played():
    return clear(open_markets(seqeq.load_case("five-unit-344"), Options()))


def agent(played, name):
    return next(member for member in played.setup.members if member.name == name)


def nudged_price(outcome, change):
    return replace(outcome, prices=outcome.prices + change * (outcome.market.carriers == "power"))


def moved(played, **changes):
    plans = dict(played.day_ahead.plans)
    for name, change in changes.items():
        member = agent(played, name)
        plans[member] = plans[member] + change * played.day_ahead.market.problems[member].quantity.toarray()[0]
    return played.with_day_ahead(replace(played.day_ahead, plans=plans))


def test_it_holds_at_the_equilibrium_with_each_agents_duality_identity(played):
    certificate, audits, *_ = certify(played)
    assert certificate.holds
    # I2 sells 110 MW at 30 with a cost of 10, and I3 50 MW at 30 with 12 kcf/MWh at 2.
    first = audits.query("stage == 'day_ahead'").set_index("name").loc[["I2", "I3"], ["profit", "dual_value"]]
    assert first.to_numpy().tolist() == [pytest.approx([2200, 2200]), pytest.approx([300, 300])]


def test_a_nudged_day_ahead_price_fails(played):
    certificate = certify(played.with_day_ahead(nudged_price(played.day_ahead, 0.01)))[0]
    assert not certificate.holds
    assert certificate.max_regret == pytest.approx(0.01 * (80 - 58))  # I1 would run in full


def test_a_nudged_balancing_price_fails(played):
    certificate = certify(replace(played, outcomes=[*played.outcomes[:2], nudged_price(played.balancing[1], -0.1)]))[0]
    assert not certificate.holds
    assert certificate.max_regret == pytest.approx(0.1 * 5)  # I5 would not rise


def test_a_balanced_but_dearer_schedule_fails(played):
    certificate = certify(moved(played, I1=1, I2=-1))[0]
    assert not certificate.holds
    assert (certificate.max_regret, certificate.max_imbalance) == pytest.approx((20, 0), abs=1e-6)


def test_an_unbalanced_schedule_fails_although_nobody_regrets_it(played):
    certificate = certify(moved(played, I1=0.01))[0]
    assert not certificate.holds
    assert (certificate.max_regret, certificate.max_imbalance) == pytest.approx((0, 0.01), abs=1e-6)


def test_a_schedule_beyond_capacity_fails(played):
    certificate = certify(moved(played, I1=-1, I2=1))[0]
    assert not certificate.holds
    assert certificate.max_violation == pytest.approx(1)


@pytest.mark.parametrize("design", ["seq", "stoch"])
@pytest.mark.parametrize("limit", [{"max_rounds": 2}, {"time_limit": 0}])
def test_a_run_cut_short_fails(design, limit):
    verification = seqeq.verify("five-unit-344", design, **limit)
    assert verification.result.status == "not_converged"
    assert not verification.result.certificate.holds
    assert not verification.holds


def test_verify_notices_a_central_model_that_differs(monkeypatch):
    from seqeq.market.central.lp import Central

    outcome = Central.outcome
    monkeypatch.setattr(Central, "outcome", lambda *given: nudged_price(outcome(*given), 1))
    verification = seqeq.verify("five-unit-344")
    assert verification.result.certificate.holds
    assert not verification.holds
