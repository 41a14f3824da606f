"""Put a run's tables together with its summary and notes."""

import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd

from seqeq.agents.kinds import participants_of
from seqeq.market.clearing import Dispatch
from seqeq.market.clearing.dispatch import ROUND_COLUMNS
from seqeq.market.clearing.procedure import UNSHARED
from seqeq.market.designs import description, design_named
from seqeq.market.options import Options
from seqeq.market.results import derived, physical, tables
from seqeq.market.results.caps import within_caps
from seqeq.market.results.certificate import Proof
from seqeq.market.results.result import Certificate, Cost, Result, expected_profits
from seqeq.market.results.settlement import added_costs, day_ahead_cost, profits, system_costs
from seqeq.market.results.status import INTERRUPTED, status_of
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.scale import tidy
from seqeq.scenarios.views import window_of

_SPLIT = (
    "Redispatch is what one more balancing market costs, in which wind, demand and availability turn out as forecast. "
    "The forecast error costs the rest of the expected balancing cost."
)
_STOCH_IS_OPEN = "Stoch plans for both carriers in one book, so the operators were open, not separate."
_ONE_BOOK = "The markets were cleared by separate operators, but {} came from one book with both networks."
_BY_BUS = (
    "Planned for all scenarios, a day-ahead price includes the expected balancing price at its bus. So it can differ "
    "within a zone, and the congestion rent includes that of the lines there."
)
_IMPROBABLE = (
    "A scenario of no probability must still be feasible. If that moves the schedule, nobody is paid for it, and a "
    "producer can lose in expectation. To plan without such a scenario, remove it."
)
_UNSETTLED_BY_PHYSICS = (
    "The virtual bidders' positions are an equilibrium of the relaxed model only. At the prices of the physical "
    "markets they could gain {}, and there need be no equilibrium. With pipes, --gas-physics linear has one."
)
_UNSPLIT = "The schedule cannot be delivered if the forecast comes true, so redispatch has no cost of its own."


def settled(dispatch: Dispatch, proof: Proof) -> Result:
    """Settle the day, and build its result: tables, summary and notes. The audit's findings come later."""
    setup, case = dispatch.setup, dispatch.setup.given
    status = status_of(dispatch, proof)
    paid = within_caps(dispatch)
    costs = system_costs(dispatch)
    parts = costs.columns[2:]  # after `scenario` and `probability`
    expected = {part: float(costs["probability"] @ costs[part]) for part in parts}
    cost = Cost.of(expected | {"day_ahead": day_ahead_cost(dispatch)})
    frames = {
        "schedule": tables.schedule(dispatch.outcomes),
        "prices": tables.prices(dispatch, paid),
        "profits": profits(paid),
        "costs": costs,
        "flows": tables.flows(dispatch.outcomes),
        "signals": tables.signals(dispatch),
        "rounds": rounds_table(dispatch),
        "ties": _ties(dispatch),
        "limits": proof.limits,
        "audits": proof.regrets,
        "stores": tables.stores(dispatch),
        "rights": tables.rights(dispatch),
        "own_trades": tables.own_trades(dispatch),
        "reserves": tables.reserves(dispatch.day_ahead),
        "commitment": tables.commitment(setup),
    }
    if proof.uplifts is not None:
        frames["uplifts"] = proof.uplifts
    if setup.offers:
        frames |= {"offers": tables.offers(setup), "caps": tables.caps(setup)}
    figures: dict[str, Any] = {}
    notes = [*_notes(dispatch, proof.certificate), *status.notes]
    if not case.window:  # a long run is described as a whole
        producers = [member.name for member in setup.members if member.producer]
        figures, table_notes = described(case, frames, proof.certificate, setup.options.gas_physics, producers)
        notes = [*_notes(dispatch, proof.certificate), *table_notes, *status.notes, *case.notes]
    bidding, bidding_notes = _virtual_bidding(dispatch, proof)
    details = {
        "gap": status.gap,
        **how_it_was_run(dispatch),
        **figures,
        **({"scaled_by": setup.scale.factors | {"money": setup.scale.money}} if setup.scale.rescales else {}),
        **physical.details(dispatch),
        **dispatch.details,
        **bidding,
        **_zonal_details(dispatch, frames["profits"], cost.total - cost.day_ahead),
        "notes": [*bidding_notes, *notes],
        "versions": dict(versions()),
    }
    how = setup.design.name, setup.options.engine, status.word
    return Result(case, *how, cost, status.bound, proof.certificate, 0.0, details, **derived.with_times(case, frames))


def described(
    case: Case,
    frames: Mapping[str, pd.DataFrame],
    certificate: Certificate,
    physics: str,
    producers: list[str] | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """The summary's cost recovery, Weymouth error, energy burnt and emissions, and a note on unphysical flows."""
    if producers is None:
        producers = [member.name for member in participants_of(window_of(case, 1, {})) if member.producer]
    weymouth = _weymouth_error(frames["flows"])
    figures: dict[str, Any] = {
        "cost_recovery": _cost_recovery(case, frames["profits"], certificate, producers),
        "weymouth_error": weymouth,
        "burnt_in_stores": _burnt(frames["stores"]),
        **_emissions(case, frames["schedule"]),
    }
    notes = []
    if weymouth and physics != "exact":
        notes.append(
            f"--gas-physics {physics} lets a pipe carry less than its pressures imply, here by up to "
            f"{weymouth['max']:.0%} of its largest flow. Leave the flag out for physical flows and their cost."
        )
    return figures, notes


def rounds_table(dispatch: Dispatch) -> pd.DataFrame:
    return pd.DataFrame(dispatch.rounds, columns=ROUND_COLUMNS)


def _ties(dispatch: Dispatch) -> pd.DataFrame:
    """The table of tied day-ahead offers, by period and then in the members' order."""
    rank = {member.name: number for number, member in enumerate(dispatch.setup.members)}
    tied = sorted(dispatch.day_ahead.tied, key=lambda tie: (tie[0], rank[tie[1]]))
    return pd.DataFrame(tied, columns=["period", "name"])


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {p: version(p) for p in ("seqeq", "highspy", "pyomo", "mesa")}


def _emissions(case: Case, schedule: pd.DataFrame) -> dict[str, Any]:
    """The summary's `emissions` in tonnes, day-ahead and expected after balancing. Empty if no plant emits."""
    if not (rates := {plant.name: plant.emission_rate for plant in case.rows("generators") if plant.emission_rate}):
        return {}
    output = schedule.groupby(["scenario", "name"])["quantity"].sum().unstack()[list(rates)]
    emitted = case.period_hours * output @ pd.Series(rates)
    expected = sum(weight * emitted[scenario] for scenario, weight in case.probabilities.items())
    return {"emissions": {"day_ahead": float(emitted[""]), "expected": float(expected)}}


def _burnt(stores: pd.DataFrame) -> dict[str, float]:
    """By carrier: what stores lose in all markets by charging and discharging at once. The audit allows none."""
    burning = stores[stores["burnt"] > 0]
    return {str(carrier): float(rows["burnt"].sum()) for carrier, rows in burning.groupby("carrier")}


def _zonal_details(dispatch: Dispatch, profit_table: pd.DataFrame, balancing_cost: float) -> dict[str, Any]:
    """The summary's `zonal` entry: congestion rent, and the balancing cost as redispatch and forecast error."""
    setup, foreseen = dispatch.setup, dispatch.foreseen
    if setup.options.day_ahead != "zonal" or setup.held:
        return {}
    redispatch = (
        sum(added_costs(setup, foreseen, dispatch.day_ahead).values()) if foreseen and foreseen.clears else None
    )
    grid = [network.name for network in setup.balancing.networks if network.carrier == POWER.name]
    rent = profit_table["day_ahead"][profit_table["name"].isin(grid)][:1].sum()  # the same in every scenario
    figures = {
        "congestion_rent": float(tidy(rent / setup.scale.money, setup.scale.money)),
        "redispatch": redispatch,
        "forecast_error": None if redispatch is None else balancing_cost - redispatch,
        "method": _SPLIT,
    }
    return {"zonal": figures}


def _virtual_bidding(dispatch: Dispatch, proof: Proof) -> tuple[dict[str, Any], list[str]]:
    """The summary's `virtual_bidding` entry with the bidders' total regret, and a note if they have not settled."""
    if not isinstance(search := dispatch.details.get("virtual_bidding"), dict):
        return {}, []
    regret = float(proof.regrets.query("stage == 'both'")["regret"].sum())
    size = proof.certificate.market_size
    why = "was stopped" if dispatch.setup.deadline.passed else "did not settle"
    note = (
        f"The search for the virtual bidders' positions {why} after trial {search['trials']:,}. They could still gain "
        f"{dispatch.setup.given.units.cash(regret)}, which is {regret / size:.2g} of the market's turnover."
    )
    settled = search["settled"] or proof.certificate.holds
    if search["settled"] and dispatch.relaxed and not proof.certificate.holds:
        settled, note = False, _UNSETTLED_BY_PHYSICS.format(dispatch.setup.given.units.cash(regret))
    return {"virtual_bidding": search | {"settled": settled, "regret": regret}}, [] if settled else [note]


def how_it_was_run(dispatch: Dispatch) -> dict[str, Any]:
    """For the summary: the `options` that bear on the figures, and a user's `own_design`."""
    setup, options = dispatch.setup, dispatch.setup.options
    used = {name: getattr(options, name) for name in ("day_ahead", "gas_physics")}
    if setup.operators:
        used["operators"] = setup.operators
    if UNSHARED in dispatch.day_ahead.notes:
        used["ties"] = "unshared"
    elif not setup.stochastic:
        used["ties"] = options.ties if setup.searches else "pro-rata"
    if setup.searches and design_named(options.design).has_budget:
        used["budget"] = options.budget
    if dispatch.committed:
        used["commitment_prices"] = options.commitment_prices
    for name in ("price_cap", "gas_price_cap", "pricing"):
        if getattr(options, name) != getattr(Options, name):
            used[name] = getattr(options, name) if name == "pricing" else float(getattr(options, name))
    if setup.held:
        used["schedule"] = "given"
    design = description(design_named(options.design).spelt_out(setup.given, options.day_ahead))
    return {"options": used} if isinstance(design, str) else {"options": used, "own_design": design}


def _cost_recovery(case: Case, earned: pd.DataFrame, certificate: Certificate, names: list[str]) -> dict[str, Any]:
    """Whether the named producers recover their costs, and their largest loss and chance of a loss."""
    flexible = expected_profits(earned, case, certificate).loc[names]
    return {
        "in_every_scenario": not flexible["worst_loss"].any(),
        "in_expectation": bool((flexible["total"] >= -certificate.tolerance * certificate.market_size).all()),
        "largest_loss_probability": float(flexible["loss_probability"].max()),
        "worst_loss": float(flexible["worst_loss"].max()),
    }


def _weymouth_error(flows: pd.DataFrame) -> dict[str, Any] | None:
    """The largest and the mean Weymouth error, and where the largest is. None if no pipe has a figure."""
    errors = flows["weymouth_error"].dropna().abs()
    if errors.empty:
        return None
    worst = flows.loc[errors.idxmax()]
    where = {"pipe": worst["name"], **worst[["stage", "scenario"]], "period": int(worst["period"])}
    return {"max": float(errors.max()), "mean": float(errors.mean()), **where}


def _notes_on_operators(dispatch: Dispatch) -> list[str]:
    """Where separate operators were asked for or used, what was done with open ones all the same."""
    setup = dispatch.setup
    if setup.operators and setup.stochastic and setup.options.operators == "separate" and len(setup.case.gas_suppliers):
        return [_STOCH_IS_OPEN]
    if setup.operators != "separate":
        return []
    notes = []
    if dispatch.committed:
        notes.append(_ONE_BOOK.format("the plants' commitment, and any hull prices,"))
    if any(outcome.directed for outcome in dispatch.outcomes):
        notes.append(_ONE_BOOK.format("the directions of stores and cables"))
    return notes


def _notes(dispatch: Dispatch, certificate: Certificate) -> list[str]:
    """The notes of the search and the markets, and warnings about this kind of run, each once."""
    notes = [
        *dispatch.notes,
        *(note for outcome in dispatch.outcomes for note in outcome.notes),
        *physical.notes(dispatch),
        *_notes_on_operators(dispatch),
    ]
    if dispatch.setup.options.day_ahead == "zonal" and dispatch.setup.stochastic:
        notes.append(_BY_BUS)
    if dispatch.setup.stochastic and not all(dispatch.setup.case.probabilities.values()):
        notes.append(_IMPROBABLE)
    if dispatch.foreseen and not dispatch.foreseen.clears:
        notes.append(_UNSPLIT)
    if dispatch.setup.deadline.interrupted:
        notes.append(INTERRUPTED)
    if dispatch.approximate and not certificate.holds:
        notes.append("The search stopped short of the optimum, so the schedule's prices are no equilibrium.")
    return list(dict.fromkeys(notes))
