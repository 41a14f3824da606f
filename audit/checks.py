"""The audit, from top to bottom."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from seqeq.audit import claims, fuel, money, networks, quantities
from seqeq.audit.claim import Claim
from seqeq.audit.sheets import Faults, UnreadableError
from seqeq.scenarios.case import Case
from seqeq.scenarios.faults import listed, printable

_SHOWN = 20


def audit(case: Case, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Whether it `holds`; else the number of faults and the first of them. And what was `not_checked`, and why."""
    faults = Faults()
    try:
        _check(Claim(case, summary, tables, faults))
    except UnreadableError as error:
        faults.add(str(error))
    found, not_checked = ([*map(printable, lines)] for lines in (faults.found[:_SHOWN], faults.not_checked))
    return {"holds": not faults.count, "fault_count": faults.count, "faults": found, "not_checked": not_checked}


def _check(claim: Claim) -> None:
    faults = claim.faults
    quantities.bounds(claim)
    quantities.stores(claim)
    links = {carrier: {"power": networks.lines, "gas": networks.pipes}[carrier](claim) for carrier in claim.networks}
    rights = {"fuel limit holder": fuel.limits(claim), "market operator": fuel.signal(claim)}
    income = money.earned(claim, sum(rights.values()))
    money.ranges(claim)
    if claim.equilibrium:
        money.offers(claim, income)
        if "power" in links:
            money.congestion(claim, links["power"])
    else:
        faults.not_checked.append("offers against prices, since the search stopped early and claims no equilibrium")
    if claim.own:
        faults.not_checked.append(f"the limits and costs of {listed(claim.own)}, which the case does not hold")
        if not claim.trades_told:
            faults.not_checked.append("balances, costs and profits, since no table has what these agents trade")
            return
    # A wrong quantity spoils a balance and a profit. The profit shows whose it is, and the balance is told first.
    delivered, payments = networks.deliveries(claim, [*links.values()]), Faults()
    unpaid = money.profits(claim, income, delivered, rights, payments)
    quantities.balances(claim, [*links.values()], delivered, unpaid)
    faults.count, faults.found = faults.count + payments.count, faults.found + payments.found
    claims.costs(claim)
    claims.recovery(claim)
    claims.owners(claim)
