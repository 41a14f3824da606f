"""Why each unit traded what it did: its offer beside the prices at its own place, and the limit that it met."""

from collections import Counter, defaultdict

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.messages import Good
from seqeq.agents.offers.steps import in_brief
from seqeq.experiments.bidding.day import Day
from seqeq.market.clearing import Dispatch, Outcome
from seqeq.market.results.caps import within_caps
from seqeq.market.results.settlement import day_ahead_prices
from seqeq.market.results.uplift import at_hull_prices
from seqeq.scenarios.text import either
from seqeq.solver import Vector

_NEAR = 1e-5  # in the engine's units, in which prices and sizes are neither tiny nor huge


def reasons(day: Day, wind: str) -> dict[str, dict[str, str]]:
    """By unit and market."""
    said: dict[str, dict[str, list[str]]] = defaultdict(lambda: {"day_ahead": [], "balancing": []})
    for dispatch in (within_caps(at_hull_prices(own)) for own in day.dispatches):
        later = next(outcome for outcome in dispatch.balancing if outcome.market.scenario == wind)
        ahead, kept = day_ahead_prices(dispatch, later.market.goods), dispatch.setup.case.kept
        for member in later.market.problems:
            if isinstance(member, Producer):
                seller = _Seller(member, day, dispatch, later)
                said[member.name]["day_ahead"] += seller.day_ahead(ahead)[:kept]
                said[member.name]["balancing"] += seller.balancing(later.prices)[:kept]
    period = day.exchange.case.units.period
    return {name: {market: _joined(own, period) for market, own in markets.items()} for name, markets in said.items()}


def _joined(by_period: list[str], period: str) -> str:
    if len(by_period) == 1:
        return f"{by_period[0][0].upper()}{by_period[0][1:]}."
    return " ".join(f"In {n} {period}{'s' if n > 1 else ''} {text}." for text, n in Counter(by_period).most_common())


class _Seller:
    """`day_ahead` and `balancing` give a reason for each period of one window."""

    def __init__(self, member: Producer, day: Day, dispatch: Dispatch, later: Outcome) -> None:
        self.member, self.exchange, self.setup = member, day.exchange, dispatch.setup
        self.sold, self.final = dispatch.day_ahead.schedule[member], later.schedule[member]
        self.design, self.units = day.result.market_design, day.exchange.case.units
        unit = day.exchange.units[member.name]
        self.bid = in_brief(day.bids[member.name], unit)
        self.cut = unit.cost < self.bid.price == unit.below(unit.price_cap)
        self.row = 1 + list(day.probabilities).index(later.market.scenario) if len(member.high) > 1 else 0
        self.price, self.premiums = member.cost, member.premiums
        if member.offered:
            self.price, up, down = (own[0] for own in member.offered.prices.values())
            self.premiums = (up - self.price)[0], (down - self.price)[0]

    def day_ahead(self, prices: Vector) -> list[str]:
        own, offers = self._prices(prices)
        said = []
        for t, (offer, price, sold) in enumerate(zip(offers, own, self.sold, strict=True)):
            low, high = self.member.low[0][t], self.member.high[0][t]
            side = "below" if offer < price - _NEAR else "above" if offer > price + _NEAR else "at"
            asked = f"its offer{self._price(offer)}"
            cut = ", cut to just below the cap," if self.cut else ""
            fact = f"{asked}{cut} was {side} the market price{self._price(price)}"
            if offer > self._cap(self.member.carrier) + _NEAR and sold < low + _NEAR and self.bid.quantity:
                said.append(f"with all its costs {asked} was above the price cap, so it could not sell")
            elif high < _NEAR:
                said.append("none of it was on offer")
            elif side == "at":
                rest = "it sold what was still needed, shared with any equal offers"
                said.append(fact if sold > high - _NEAR else f"{fact}, so {rest}")
            elif side == "below" and sold > high - _NEAR:
                said.append(f"{fact}, so all that it offered was sold")
            elif side == "above" and sold < low + _NEAR:
                said.append(f"{fact}, so it sold {'only its minimum' if low > _NEAR else 'nothing'}")
            else:
                cause = self._other_cause(prices, t, day_ahead=True)
                said.append(f"{fact}, but {cause} {'held it back' if side == 'below' else 'made it run'}")
        return said

    def balancing(self, prices: Vector) -> list[str]:
        own, offers = self._prices(prices)
        said = []
        place = " at its own place" if self.setup.balancing.networks else ""
        for t, (offer, price, final) in enumerate(zip(offers, own, self.final, strict=True)):
            up, down = (offer + premium for premium in self.premiums)
            rises, falls = self.member.regulation
            low, high, change = self.member.low[self.row][t], self.member.high[self.row][t], final - self.sold[t]
            market = f"the balancing price{place}{self._price(price)}"
            asks, pays = f"its offer to rise{self._price(up)}", f"what it pays back for falling{self._price(down)}"
            if high < self.sold[t] - _NEAR and final > high - _NEAR:
                said.append("less of it was available than it had sold")
            elif abs(change) < _NEAR and high < _NEAR:
                said.append("none of it was on offer")
            elif abs(change) < _NEAR and not (rises or falls):
                said.append("its regulation limits are zero, so it could not move")
            elif price > up + _NEAR:
                if final > high - _NEAR:
                    limit = "it could make no more than it had on offer"
                elif change > rises - _NEAR:
                    limit = f"its regulation limit of {self._rate(rises)} let it rise no further"
                else:
                    limit = f"{self._other_cause(prices, t)} held it back"
                said.append(f"{market} was above {asks}, but {limit}")
            elif price < down - _NEAR and self.sold[t] > low + _NEAR:
                if final < low + _NEAR:
                    limit = "it could fall no lower"
                elif -change > falls - _NEAR:
                    limit = f"its regulation limit of {self._rate(falls)} let it fall no further"
                else:
                    limit = f"{self._other_cause(prices, t)} kept it running"
                said.append(f"{market} was below {pays}, but {limit}")
            elif abs(change) < _NEAR:
                stays = f", nor below {pays}" if self.sold[t] > low + _NEAR else ""
                said.append(f"{market} was not above {asks}{stays}")
            elif abs(price - (up if change > 0 else down)) < _NEAR:
                said.append(f"{asks if change > 0 else pays} set the balancing price{place}")
            else:
                said.append(f"{self._other_cause(prices, t)} made it {'rise' if change > 0 else 'fall'}")
        return said

    def _prices(self, prices: Vector) -> tuple[Vector, Vector]:
        """By period: that of its good, and its offer with fuel."""
        heat_rate = getattr(self.member.unit, "heat_rate", None)
        fuel = heat_rate * self._at(prices, "gas") if heat_rate else 0
        return self._at(prices, self.member.carrier), self.price + fuel

    def _at(self, prices: Vector, carrier: str) -> Vector:
        market = self.setup.balancing
        traded: dict[int, Good] = {g.period: g for g in market.problems[self.member].goods if g.carrier == carrier}
        return market.prices_of([traded[period] for period in sorted(traded)], prices)

    def _other_cause(self, prices: Vector, t: int, day_ahead: bool = False) -> str:
        """All that can make a unit depart from its own best answer to these prices."""
        member, signal = self.member, self.design.signal
        burns = member.carrier == "power" and "gas" in member.places
        causes = {
            "the operator's plan for following the wind": day_ahead and self.design.stochastic,
            "the operator's signal to gas-fired plants": day_ahead and burns and signal and signal.carrier == "gas",
            "its ramp limit": member.changes is not None,
            "its starts and stops": member.commitment is not None,
            "the reserve that it held": day_ahead and member.reserves,
            "the cap on carbon": member.emits and self.setup.case.carbon_cap is not None,
        }
        for carrier in member.places:
            capped = self._at(prices, carrier)[t] > self._cap(carrier) - _NEAR
            causes[f"a shortage of {carrier} at the price cap"] = capped
        return either(cause for cause, applies in causes.items() if applies) or "the rest of the market"

    def _cap(self, carrier: str) -> float:
        return self.exchange.caps[carrier] / self.setup.scale.price(carrier)

    def _price(self, price: float) -> str:
        """A figure would be no use among many periods."""
        carrier = self.member.carrier
        amount = self.units.cash(abs(price) * self.setup.scale.price(carrier), ",.2f" if carrier == "power" else ",.3f")
        sign = "−" if price < -_NEAR else ""
        return f" ({sign}{amount})" if len(self.exchange.case.periods) == 1 else ""

    def _rate(self, rate: float) -> str:
        carrier = self.member.carrier
        return f"{rate * self.setup.scale.rate(carrier):,.6g} {self.units.carriers[carrier].rate}"
