"""The audit, from top to bottom."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from seqeq.audit import fuel, money, networks, quantities, totals, zones
from seqeq.audit.arrays import Reported, Rules
from seqeq.audit.commitment import Commitment
from seqeq.audit.reserves import Reserve
from seqeq.audit.sheets import Findings, UnreadableError
from seqeq.audit.stores import cables, stores
from seqeq.scenarios.case import Case
from seqeq.scenarios.text import listed, printable

_SHOWN = 20


def audit(case: Case, rules: Rules, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Whether it `holds`; else the number of faults and the first of them. And what was `not_checked`, and why."""
    faults = Findings()
    try:
        _check(Reported(case, rules, summary, tables, faults))
    except UnreadableError as error:
        faults.add(str(error))
    found, not_checked = ([*map(printable, lines)] for lines in (faults.found[:_SHOWN], faults.not_checked))
    return {"holds": not faults.count, "fault_count": faults.count, "faults": found, "not_checked": not_checked}


def _check(run: Reported) -> None:
    faults = run.faults
    quantities.wind_offers(run)
    commitment = Commitment(run)
    reserve = Reserve(run)
    if run.side_income.any() or run.side_costs.any():
        run.take_size()
    up, down = quantities.leeway(run, reserve.held)
    quantities.bounds(run, up, down)
    quantities.ramps(run)
    stores(run)
    cables(run)
    links = {carrier: {"power": networks.lines, "gas": networks.pipes}[carrier](run) for carrier in run.networks}
    imported = zones.transfers(run)
    rights = fuel.limits(run) | {"market operator": fuel.signal(run)}
    income = money.earned(run, run.price.values, sum(rights.values()))
    money.ranges(run)
    money.capped(run)
    if run.equilibrium:
        money.offers(run, income, reserve, up, down)
        if "power" in links:
            money.congestion(run, links["power"])
    else:
        why = (
            "hull prices need not support the schedule"
            if run.hull
            else "the search stopped early and claims no equilibrium"
        )
        faults.not_checked.append(f"offers against prices, since {why}")
    if run.own:
        faults.not_checked.append(f"the limits and costs of {listed(run.own)}, which the case does not hold")
        if not run.trades_told:
            faults.not_checked.append("balances, costs and profits, since no table has what these agents trade")
            return
    # A wrong quantity spoils a balance and a profit. The profit shows whose it is, and the balance is told first.
    delivered, payments = networks.deliveries(run, [*links.values()]), Findings()
    paid = money.earned(run, run.paid.values, sum(rights.values()))
    unpaid = money.profits(run, paid, delivered, rights, payments)
    quantities.balances(run, [*links.values()], delivered, imported, unpaid)
    faults.count, faults.found = faults.count + payments.count, faults.found + payments.found
    totals.costs(run)
    if not run.given:
        commitment.uplift(income, reserve)
    zones.split(run)
    totals.recovery(run)
    totals.emissions(run)
    totals.owners(run)
