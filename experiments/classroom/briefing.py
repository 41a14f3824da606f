"""What a team must know before it offers, in the same words on its page and in its homework."""

from types import SimpleNamespace

from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.classroom.rounds import Terms
from seqeq.market.designs import design_named
from seqeq.scenarios.goods import CARRIERS, Units
from seqeq.scenarios.text import either

MISSING_BID = (
    "If a team sends nothing, its last offer stands, with the same margin over its cost; "
    "if it never sent one, it offers everything at true cost."
)
_PAID = {
    "uniform": "Day-ahead, all that you sell is paid the market price, which the dearest offer needed sets.",
    "pay-as-bid": "Day-ahead, you are paid your own offer for what you sell, and not the market price.",
}


def how_paid(terms: Terms) -> list[str]:
    design, said = design_named(terms.design), [_PAID[terms.pricing]]
    if design.stochastic:
        said.append("The operator may depart from the order of offers, to be ready for the wind.")
    if design.signal:
        said.append(f"The operator may steer the day-ahead market by a signal to the {design.signal.subject}s.")
    return [
        *said,
        "Then the wind is drawn. A unit that rises is paid the balancing price for the extra. One that falls buys "
        "back at that price, and saves its cost.",
        "Your score is your gain: your profit, less what you would have made in the same wind and under the same "
        "rules, had every team offered everything at true cost.",
    ]


def market(exchange: Exchange) -> str:
    case, rate = exchange.case, exchange.case.units.power.rate
    winds = sum(own.mean(axis=1) for own in case.series("wind").values())
    sellers = sum(unit.capacity for unit in exchange.units.values() if unit.carrier == "power")
    said = f"Demand {'averages' if len(case.periods) > 1 else 'is'} {case.demand_of('power').mean():,.0f} {rate}"
    if not isinstance(winds, int) and winds.max() > 0:
        said += f", and the wind will give {winds.min():,.0f} to {winds.max():,.0f}"
    said += f". All plants together can make {sellers:,.0f} {rate}."
    if len(case.periods) > 1:
        said += f" An offer holds for all {len(case.periods)} {case.units.period}s of the round."
    if case.requirements:
        said += " The market also buys reserve, which is offered at true cost. What it pays counts in your profit."
    if case.committable:
        said += " The market decides which plants are on. Starts are offered at true cost, and no uplift is paid."
    if any(carrier.links(case) for carrier in CARRIERS.values()):
        said += " In balancing the network's limits count, so prices differ by place; means are shown."
    return said


def wind_in(exchange: Exchange, scenario: str) -> str:
    """Beside what was expected, or nothing in a case without wind."""
    case = exchange.case
    if not (farms := case.series("wind")):
        return ""
    number = list(case.probabilities).index(scenario)
    blown = sum(own[number if len(own) > 1 else 0].mean() for own in farms.values())
    return f"{blown:,.0f} {case.units.power.rate}, for {sum(case.forecast_of(f).mean() for f in farms):,.0f} expected"


def about_units(exchange: Exchange, owner: str) -> dict[str, str]:
    """By name: size, cost, and how far and at what price it can move in balancing."""
    case, units, about = exchange.case, exchange.case.units, {}
    for row in (row for carrier in CARRIERS.values() for row in case.rows(carrier.sellers) if row.owner == owner):
        unit = exchange.units[row.name]
        good, carbon = units.carriers[unit.carrier], case.carbon_price * getattr(row, "emission_rate", 0)
        cost = f"{_cash(units, unit.cost)}/{good.amount}"
        if row.name in case.series("offer_prices"):
            cost += " on average"
        if carbon:
            cost += f", of which {_cash(units, carbon)} for carbon"
        place = f", at {getattr(row, good.place)}" if good.links(case) else ""
        said = [f"Up to {unit.capacity:,.6g} {good.rate}{place}."]
        if unit.heat_rate:
            burns = f"Burns {unit.heat_rate:.6g} {units.gas.amount} of gas per {good.amount}"
            said.append(f"{burns}, which the market adds to your price at the day's gas price.")
            said.append("If the two together pass the cap, it sells nothing.")
            if unit.cost:
                said.append(f"Other costs: {cost}.")
        else:
            said.append(f"Costs you {cost}.")
        if getattr(row, "committable", False):
            said.append(_about_commitment(row, units))
        up, down = (min(limit, unit.capacity) for limit in (row.up_capacity, row.down_capacity))
        moves = [
            f"{way} by {limit:,.6g} {good.rate}{_beside(_cash(units, abs(premium)), premium)}"
            for way, limit, premium in (("rise", up, row.up_cost - row.cost), ("fall", down, row.down_cost - row.cost))
            if limit
        ]
        said.append(f"In balancing it can {' or '.join(moves)}." if moves else "It cannot move in balancing.")
        about[row.name] = " ".join(said)
    return about


def _about_commitment(plant: SimpleNamespace, units: Units) -> str:
    costs = {"a start": plant.start_cost, "a stop": plant.stop_cost, "an hour on": plant.no_load_cost}
    extras = [f"{_cash(units, cost)} for {what}" for what, cost in costs.items() if cost]
    least = f", with at least {plant.min_output:,.6g} {units.power.rate}" if plant.min_output else ""
    return f"It is off, or on{least}." + (f" It also costs {either(extras, 'and')}." if extras else "")


def _cash(units: Units, amount: float) -> str:
    cents = abs(amount - round(amount, 2)) < 1e-9 < abs(amount - round(amount))
    return units.cash(amount, "z,.2f" if cents else "z,.6g")


def _beside(amount: str, premium: float) -> str:
    if abs(premium) <= 1e-9:
        return ""
    return f" (at {amount} {'over' if premium > 0 else 'under'} your price)"
