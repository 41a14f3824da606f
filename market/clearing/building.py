"""From a case to its marketplaces: who takes part in each, under which rules, and with which compiled problem."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from seqeq.agents.alike import compile_all
from seqeq.agents.kinds import participants_of
from seqeq.agents.kinds.rights import RightsSeller
from seqeq.agents.lp.ledger import Rules
from seqeq.agents.messages import EVERYWHERE
from seqeq.agents.offers.offered import Offers
from seqeq.agents.participant import BALANCING, DAY_AHEAD, Participant
from seqeq.market.clearing.marketplace import Areas, Marketplace
from seqeq.market.clearing.ties.equals import number_by_figures
from seqeq.market.options import Options
from seqeq.market.stages import Node
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError, OutOfTimeError
from seqeq.scenarios.goods import CARRIERS, POWER
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.views import knowing
from seqeq.solver import Deadline, Vector


class _Knowledge(NamedTuple):
    """What is known in one market."""

    given: Case  # in the case's units, as the user's own agents count
    case: Case  # in the engine's
    stand_ins: dict[Participant, Participant]  # each participant, with the figures that follow from that


class Builder:
    """Makes a day's participants, and compiles their problems into each of its markets."""

    def __init__(
        self,
        given: Case,
        scale: Scale,
        offers: Offers | None,
        options: Options,
        nodes: Sequence[Node],
        stochastic: bool,
    ) -> None:
        self._scale, self._offers, self._options, self._nodes = scale, offers, options, nodes
        self._stochastic = stochastic
        case = scale.inside(given)
        self.own: list[Participant] = [*map(copy.copy, options.agents)]
        self.members = [*participants_of(case), *self.own]
        duplicates = [name for name, count in Counter(m.name for m in self.members).items() if count > 1]
        if duplicates:
            raise InputError(f"two participants are called {duplicates[0]!r}; give yours another name")
        number_by_figures(self.members, case)
        for member in self.members:
            member.offset = case.window.offset if case.window else 0
            if member not in self.own:
                member.prepare(case, offers, None)
        # By node; 0 is the day-ahead market.
        self._known = {0: _Knowledge(given, case, {member: member for member in self.members})}
        self._built: dict[tuple[int, str], Marketplace] = {}

    def first_market(
        self,
        deadline: Deadline | None,
        seller: RightsSeller | None = None,
        wind_offers: Mapping[str, Vector] | None = None,
        stochastic: bool | None = None,
    ) -> Marketplace:
        """The day-ahead market, with the `seller` of a signal's rights if there is one."""
        known = self._known[0]
        if seller:
            if any(member.name == seller.name for member in self.members):
                raise InputError(f"two participants are called {seller.name!r}; give yours another name")
            known = known._replace(stand_ins=known.stand_ins | {seller: seller})
        rules = self.rules(DAY_AHEAD, seller, wind_offers or {}, self._stochastic if stochastic is None else stochastic)
        return self._market(DAY_AHEAD, known, rules, deadline)

    def balancing(self, deadline: Deadline | None) -> Marketplace:
        """The balancing market, as yet without a scenario or a schedule."""
        return self._market(BALANCING, self._known[0], self.rules(BALANCING, None, {}, self._stochastic), deadline)

    def market_between(self, number: int) -> Marketplace:
        """The day-ahead market again, on what is known at a node. It has no limits on moving yet."""
        if (number, DAY_AHEAD) not in self._built:
            node = self._nodes[number]
            rules = replace(self.rules(DAY_AHEAD, None, {}, False), prices=str(node.stage.prices), later=True)
            market = self._market(DAY_AHEAD, self._knowledge(number), rules)
            self._built[number, DAY_AHEAD] = replace(market, stage=node.stage.name, scenario=node.label)
        return self._built[number, DAY_AHEAD]

    def balancing_after(self, number: int) -> Marketplace:
        """As `balancing`, where a plant's limits give way to the capacity that it has lost since a node's market."""
        if (number, BALANCING) not in self._built:
            known = self._knowledge(number)._replace(given=self._known[0].given)
            self._built[number, BALANCING] = self._market(BALANCING, known, self.rules(BALANCING, None, {}, False))
        return self._built[number, BALANCING]

    def known_at(self, number: int) -> Mapping[Participant, Participant]:
        """Each participant's stand-in at a node: the same participant, with the figures that are known there."""
        return self._knowledge(number).stand_ins

    def rules(
        self, stage: str, seller: RightsSeller | None, wind_offers: Mapping[str, Vector], stochastic: bool
    ) -> Rules:
        """The rules under which participants declare their LPs for a stage, with the rights that are on sale."""
        sellers = [member for member in (*self.members, seller) if isinstance(member, RightsSeller)]
        rights = frozenset(right for seller in sellers for right in seller.on_sale(stage))
        grouped_by = tuple((seller.carrier, seller.by) for seller in sellers)
        return Rules(self._options.day_ahead, self._options.gas_physics, stochastic, rights, grouped_by, wind_offers)

    def _knowledge(self, number: int) -> _Knowledge:
        """What is known at a node. It is worked out once, from the node's parent."""
        if number not in self._known:
            node, first = self._nodes[number], self._known[0]
            given, case = first.given, first.case
            if node.stage.groups is not None:
                probabilities = node.probabilities(given)
                given, case = knowing(given, probabilities), knowing(case, probabilities)
            case = replace(case, tables={**case.tables, "reserves": case.tables["reserves"][:0]})  # bought day-ahead
            by_name = {member.name: member for member in participants_of(case)}
            stand_ins: dict[Participant, Participant] = {}
            for member, earlier in self.known_at(node.parent).items():
                stand_ins[member] = member if member in self.own else by_name[member.name]
                if member not in self.own:
                    stand_ins[member].prepare(case, self._offers, earlier)
            self._known[number] = _Knowledge(given, case, stand_ins)
        return self._known[number]

    def _market(self, stage: str, known: _Knowledge, rules: Rules, deadline: Deadline | None = None) -> Marketplace:
        """Compile every participant's LP for `stage`, day-ahead or balancing, into a market."""
        self._options.say(f"building the {stage.replace('_', '-')} market")
        built_in = [stand_in for stand_in in known.stand_ins.values() if stand_in not in self.own]
        users_own = compile_all(self.own, stage, known.given, rules)
        in_engines_units = ((agent, problem.counted_in(self._scale, agent.carrier)) for agent, problem in users_own)
        compiled = {}
        for stand_in, problem in chain(compile_all(built_in, stage, known.case, rules), in_engines_units):
            if deadline and deadline.passed:
                raise OutOfTimeError("the markets were built")
            compiled[stand_in] = problem
        problems = {member: compiled[stand_in] for member, stand_in in known.stand_ins.items() if stand_in in compiled}
        areas = areas_of(known.case, rules.prices) if stage == DAY_AHEAD else {}
        return Marketplace.of(stage, problems, areas, self._scale)


def areas_of(case: Case, prices: str) -> Areas:
    """The price area of each carrier and place, where places on a network share a price."""
    if prices == "nodal":
        return {}
    networked = [carrier for carrier in CARRIERS.values() if carrier.links(case)]
    areas = {(carrier.name, place): EVERYWHERE for carrier in networked for place in getattr(case, carrier.places)}
    if prices == "zonal" and POWER in networked:
        areas |= {(POWER.name, bus): zone for bus, zone in case.zones.items()}
    return areas
