"""The manual's model written a second time, as plain LPs for SciPy. It shares only the Case with seqeq.

A committable plant is one copy for each pattern of on and off that its times allow. The copies' shares sum to one:
whole shares give the MILP, and any shares its convex hull.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

FREE = -math.inf, math.inf


class Copy(NamedTuple):
    on: dict | None = None  # by period, and if it is known for the one before the first
    share: int | None = None


class LP:
    """Rows are lists of (coefficient, variable)."""

    def __init__(self):
        self.cost, self.bounds, self.rows = [], [], {"=": [], "<": []}
        self.copies = {}  # by committable plant

    def var(self, low, high, cost=0, share=None):
        self.cost.append(cost)
        self.bounds.append((low, high) if share is None else FREE)
        x = len(self.cost) - 1
        for sign, bound in () if share is None else ((-1, low), (1, high)):
            self.row([(sign, x)], "<", sign * bound, share)
        return x

    def row(self, terms, sense, value, share=None):
        if value < math.inf:
            self.rows[sense].append((terms, value) if share is None else ([*terms, (-value, share)], 0))

    def solve(self, whole=True):
        """The least cost, which is infinite if there is no solution."""
        matrices = []
        for sense in "<=":
            matrix = np.zeros((len(self.rows[sense]), len(self.cost)))
            for i, (terms, _) in enumerate(self.rows[sense]):
                for coefficient, j in terms:
                    matrix[i, j] += coefficient
            matrices += [matrix, np.array([value for _, value in self.rows[sense]])]
        shares = [copy.share for copies in self.copies.values() for copy in copies] * whole
        integer = (
            {"integrality": np.isin(range(len(self.cost)), shares), "options": {"mip_rel_gap": 0}} if shares else {}
        )
        found = linprog(self.cost, *matrices, bounds=self.bounds, **integer)
        if found.status == 2 and not shares:  # presolve can lose a set as thin as that of held outputs
            found = linprog(self.cost, *matrices, bounds=self.bounds, options={"presolve": False})
        assert found.status in (0, 2), found.message
        return found.fun if found.status == 0 else math.inf


class _Market:
    """`scenario` is None day-ahead. `window` has the periods, those that are kept, and where this market starts."""

    def __init__(self, lp, case, networks, scenario=None, window=None):
        self.lp, self.case, self.level, self.scenario, self.h = lp, case, {}, scenario, case.period_hours
        self.periods, self.kept, self.start = window or (case.periods, case.periods, {})
        self.zones = {bus.name: bus.zone for bus in case.rows("buses")} if networks == "zonal" else {}
        linked = {link.from_carrier for link in case.rows("links") if link.from_carrier == link.to_carrier}
        wired = {c for c, table in (("power", "lines"), ("gas", "pipes")) if len(case.tables[table])}
        self.split = {c: networks is True and c in wired | linked for c in ("power", "gas")}
        self.terms, self.demand, self.reserves = defaultdict(list), defaultdict(float), {}
        self.given = functools.cache(self.given)

    def key(self, carrier, place, t):
        return carrier, place if self.split[carrier] else self.zones.get(place) if carrier == "power" else None, t

    def supply(self, carrier, place, t, *terms):
        self.terms[self.key(carrier, place, t)] += terms

    def given(self, table, name, t, usual, scenario=None):
        """A series' value in a scenario, or else its expected one."""
        frame = self.case.tables[table]
        if name not in frame:
            return usual
        rows = frame[frame["period"] == t]
        if "scenario" not in frame:
            return rows[name].iloc[0]
        by_scenario = dict(zip(rows["scenario"], rows[name], strict=True))
        return (
            by_scenario[scenario] if scenario else sum(p * by_scenario[s] for s, p in self.case.probabilities.items())
        )

    def limits(self, unit, t, scenario):
        high = self.given("availability", unit.name, t, unit.capacity, scenario)
        return min(self.given("min_outputs", unit.name, t, getattr(unit, "min_output", 0)), high), high

    def lost(self, unit, t):
        return max(self.limits(unit, t, None)[1] - self.limits(unit, t, self.scenario)[1], 0)

    def cost(self, unit, t):
        carbon = self.case.carbon_price * getattr(unit, "emission_rate", 0)
        return self.given("offer_prices", unit.name, t, unit.cost) + carbon

    def units(self):
        """Each copy of a plant or supplier in each period, with a variable for its output."""
        lp = self.lp
        for table, carrier in (("generators", "power"), ("gas_suppliers", "gas")):
            for unit in self.case.rows(table):
                for t in self.periods:
                    x = self.level[unit.name, t] = lp.var(*FREE)
                    self.supply(carrier, unit.bus if carrier == "power" else unit.node, t, (1, x))
                    if getattr(unit, "heat_rate", None):
                        self.supply("gas", unit.gas_node, t, (-unit.heat_rate, x))
                    parts = [(-1, x)]
                    for copy in lp.copies.get(unit.name, [Copy()]):
                        low, high = self.limits(unit, t, self.scenario) if self.running(unit, t, copy) else (0, 0)
                        if copy.on and not copy.on[t] and high:  # too high to stop, and coming down
                            low = high = self.floor(unit, t)[0]
                        own = self.level[unit.name, t, copy.share] = lp.var(low, high, share=copy.share)
                        if carrier == "power":
                            if not self.scenario:
                                self.reserve(unit, t, own, copy)
                            self._ramp(unit, t, own, copy)
                        parts.append((1, own))
                        yield unit, t, own, copy
                    lp.row(parts, "=", 0)

    def running(self, plant, t, copy):
        """A scenario has it off while nothing is available, and on while it is too high to stop."""
        if not copy.on:
            return True
        if t < self.periods[0]:
            return self.start.get((plant.name, "on"), copy.on.get(t))
        return bool(self.limits(plant, t, self.scenario)[1] > 0 and (copy.on[t] or self.floor(plant, t)[1]))

    def stop_limit(self, plant, t):
        """On the output in the period before t."""
        earlier = t - 1 if plant.name in self.start or t > self.periods[0] else t
        return max(self.given("min_outputs", plant.name, earlier, plant.min_output), self.h * plant.stop_ramp)

    def floor(self, plant, t):
        """The lowest output that its ramp allows in a scenario since the window began, and whether it must be on."""
        output, must = self.start.get(plant.name, 0) if self.scenario else 0, True
        if not output:
            return 0, False
        for period in range(self.periods[0], t + 1):
            low, high = self.limits(plant, period, self.scenario)
            if not high:
                return 0, False
            must = must and output > self.stop_limit(plant, period) + 1e-5
            output = max(low, output - self.h * plant.ramp_down - self.lost(plant, period))
        return output, must

    def _ramp(self, plant, t, x, copy):
        """Day-ahead, reserve counts against the ramps."""
        lp, first, carried, share = self.lp, t == self.periods[0], plant.name in self.start, copy.share
        now, earlier = self.running(plant, t, copy), self.running(plant, t - 1, copy)
        up, down = (self.held(way, plant, t, copy) for way in ("up", "down"))
        if first and (start := self.start.get(plant.name, plant.initial_output)) is None:
            return
        before = lp.var(start, start, share=share) if first else self.level[plant.name, t - 1, share]
        regained = self.lost(plant, t - 1) if carried or not first else 0
        if now and earlier:
            lp.row([(1, x), (-1, before), *up], "<", self.h * plant.ramp_up + regained, share)
            lp.row([(-1, x), (1, before), *down], "<", self.h * plant.ramp_down + self.lost(plant, t), share)
        elif now:
            most = max(self.limits(plant, t, self.scenario)[0], self.h * plant.start_ramp)
            if copy.on[t - 1]:  # back from an outage in this scenario alone
                most = max(most, self.h * plant.ramp_up) + regained
            lp.row([(1, x), *up], "<", most, share)
        elif earlier and self.limits(plant, t, self.scenario)[1] > 0:
            carried_reserve = self.start.get((plant.name, "up"), 0) if first else 0
            most = self.stop_limit(plant, t) - carried_reserve + 1e-5 * first
            lp.row([(1, before), *self.held("up", plant, t - 1, copy)], "<", most, share)

    def status_cost(self, plant, on):
        """`on` is by period, and None for the one before the first if it begins as it likes."""
        pairs = [(on[t - 1], on[t]) for t in self.periods if on.get(t - 1) is not None]
        switching = sum(plant.start_cost * (now > was) + plant.stop_cost * (now < was) for was, now in pairs)
        return switching + self.h * plant.no_load_cost * sum(on[t] for t in self.periods)

    def commit(self, history=None):
        """`history` has each plant's earlier periods on and off, if they carry over."""
        for plant in (plant for plant in self.case.rows("generators") if plant.committable):
            initial = [] if plant.initial_output is None else [int(plant.initial_output > 0)]
            initial = [int(plant.initial_hours > 0)] if plant.initial_hours else initial
            past, copies = initial + (history or {}).get(plant.name, []), self.lp.copies.setdefault(plant.name, [])
            earliest = self.periods[0] - len(past)
            known = range(earliest + len(initial), self.periods[-1] + 1)
            outages = {t for t in known if self.limits(plant, t, None)[1] <= 0}
            for pattern in itertools.product((0, 1), repeat=len(self.periods)):
                on = dict(enumerate([*past, *pattern], earliest))
                runs = [(state, list(run)) for state, run in itertools.groupby(on, on.get)]
                allowed = not any(on[t] for t in outages)
                for number, (state, run) in enumerate(runs[:-1]):
                    hours = self.h * len(run) + (0 if number else abs(plant.initial_hours or math.inf) - self.h)
                    allowed &= hours >= plant.min_up or run[-1] + 1 in outages if state else hours >= plant.min_down
                if allowed:
                    copies.append(Copy(on, self.lp.var(0, 1, self.status_cost(plant, on))))
            self.lp.row([(1, copy.share) for copy in copies], "=", 1)

    def reserve(self, plant, t, x, copy):
        low, high = self.limits(plant, t, None)
        for way, sign, end in (("up", 1, high), ("down", -1, low)) if self.case.rows("reserves") else ():
            if not copy.on or copy.on[t]:
                held = self.lp.var(0, getattr(plant, f"{way}_capacity"), self.h * plant.reserve_cost, copy.share)
                self.lp.row([(sign, x), (1, held)], "<", sign * end, copy.share)
                self.terms[way, None, t].append((1, held))
                self.reserves[way, plant.name, t, copy.share] = [(1, held)]

    def held(self, way, plant, t, copy):
        return self.reserves.get((way, plant.name, t, copy.share), [])

    def planning_afresh(self, weight):
        """Stores, links and flexible demand, whose plans here count with this weight."""
        lp, weight = self.lp, weight * self.h
        self._stores(weight)
        for t in self.periods:
            for link in self.case.rows("links"):
                high = self.given("availability", link.name, t, link.capacity)
                low = min(self.given("min_outputs", link.name, t, link.min_flow), high)
                x = self.level[link.name, t] = lp.var(low, high, weight * self.cost(link, t))
                self.supply(link.from_carrier, getattr(link, "from"), t, (-1, x))
                self.supply(link.to_carrier, link.to, t, (link.efficiency, x))
            for load in self.case.rows("flexible_demand"):
                wanted = self.given("availability", load.name, t, load.capacity)
                self.supply(load.carrier, load.bus or load.node, t, (1, lp.var(0, wanted, weight * load.value)))
                self.demand[self.key(load.carrier, load.bus or load.node, t)] += wanted

    def close(self, wind, shedding_weight=None, extra=None):
        lp, case, h = self.lp, self.case, self.h
        for farm in case.rows("wind_farms"):
            for t in self.periods:
                self.supply("power", farm.bus, t, (1, lp.var(0, wind(self, farm, t))))
        for carrier, cost in (("power", case.power_shedding_cost), ("gas", case.gas_shedding_cost)):
            for place in set(case.tables[f"{carrier}_demand"]) - {"scenario", "period"}:
                for t in self.periods:
                    demand = self.given(f"{carrier}_demand", place, t, None, self.scenario)
                    self.demand[self.key(carrier, place, t)] += demand
                    if shedding_weight is not None and cost is not None:
                        self.supply(carrier, place, t, (1, lp.var(0, max(demand, 0), h * shedding_weight * cost)))
        for limit in case.rows("fuel_limits"):
            rates = {p.name: p.heat_rate for p in case.rows("generators") if p.fuel_zone == limit.fuel_zone}
            self._limit(rates, limit.period, limit.limit)
        if case.carbon_cap is not None:
            self._limit({p.name: p.emission_rate for p in case.rows("generators")}, "all", case.carbon_cap)
        self._transfers()
        if self.split["power"]:
            self._grid()
        if self.split["gas"]:
            self._pipes()
        if extra:
            self.demand[self.key(*extra[:3])] += extra[3]
        for key in {*self.terms, *self.demand}:
            lp.row(self.terms[key], "=", self.demand[key])

    def _limit(self, rates, period, most):
        ahead = self.periods[len(self.kept) :]
        stretches = [(self.kept, most), (ahead, most * len(ahead) / len(self.kept))]
        for periods, limit in stretches if period == "all" else [([period], most)] * (period in self.periods):
            self.lp.row(
                [(self.h * rate, self.level[name, t]) for name, rate in rates.items() for t in periods], "<", limit
            )

    def _stores(self, weight):
        lp = self.lp
        for store in self.case.rows("storage"):
            kept = (1 - store.standing_loss) ** self.h
            start = kept * self.start[store.name] if store.name in self.start else store.initial_level
            first = before = lp.var(*FREE) if store.cyclic else lp.var(start, start)
            for t in self.periods:
                put, got = lp.var(0, store.charge_capacity), lp.var(0, store.capacity, weight * store.cost)
                level, fed = lp.var(store.min_level, store.volume), self.given("inflows", store.name, t, store.inflow)
                change = [(self.h * store.charge_efficiency, put), (-self.h / store.discharge_efficiency, got)]
                change.append((self.h, lp.var(0, fed)))
                lp.row([(1 if before == first else kept, before), *change, (-1, level)], "=", 0)
                self.supply(store.carrier, store.bus or store.node, t, (1, got), (-1, put))
                before = level
            if store.cyclic:
                lp.row([(kept, before), (-1, first)], "=", 0)
            else:
                lp.row([(-1, before)], "<", -store.final_level)

    def _transfers(self):
        ways = [(row.from_zone, row.to_zone, row.capacity) for row in self.case.rows("transfer_limits")]
        for line in self.case.rows("lines") if self.zones and not ways else ():
            a, b = self.zones[line.from_bus], self.zones[line.to_bus]
            ways += [(a, b, line.capacity), (b, a, line.capacity if line.min_flow is None else -line.min_flow)]
        for (start, end, capacity), t in itertools.product(ways, self.periods) if self.zones else ():
            flow = self.lp.var(0, capacity)
            self.terms["power", start, t].append((-1, flow))
            self.terms["power", end, t].append((1, flow))

    def _grid(self):
        lp = self.lp
        for t in self.periods:
            angle = {bus: lp.var(*FREE) for bus in self.case.buses}
            for line in self.case.rows("lines"):
                flow = lp.var(-line.capacity if line.min_flow is None else line.min_flow, line.capacity)
                terms = [(1, angle[line.from_bus]), (-1, angle[line.to_bus]), (-line.reactance, flow)]
                lp.row(terms, "=", 100 * math.radians(line.phase_shift))
                self.supply("power", line.from_bus, t, (-1, flow))
                self.supply("power", line.to_bus, t, (1, flow))

    def _pipes(self):
        lp, case = self.lp, self.case
        nodes = {node.name: node for node in case.rows("gas_nodes")}
        pressure = {(n, t): lp.var(nodes[n].min_pressure, nodes[n].max_pressure) for n in nodes for t in self.periods}
        for pipe in case.rows("pipes"):
            m, u = nodes[pipe.from_node], nodes[pipe.to_node]
            top, before = max(m.max_pressure, u.max_pressure), self.start.get(pipe.name, pipe.initial_linepack)
            before = lp.var(before, before)
            for t in self.periods:
                start, end, inlet = pressure[m.name, t], pressure[u.name, t], lp.var(0, top)
                inflow, outflow, held = lp.var(0, None), lp.var(0, None), lp.var(0, None)
                lp.row([(0 if pipe.control_valve else 1, start), (-1, inlet)], "<", 0)
                lp.row([(1, inlet), (-pipe.compressor_ratio, start)], "<", 0)
                lp.row([(1, end), (-1, inlet)], "<", 0)
                for v in range(1, case.weymouth_cuts + 1):
                    angle = v / case.weymouth_cuts * math.acos(u.min_pressure / top)
                    k = pipe.flow_constant / math.sin(angle)
                    lp.row([(0.5, inflow), (0.5, outflow), (-k, inlet), (k * math.cos(angle), end)], "<", 0)
                lp.row([(pipe.linepack_constant / 2, inlet), (pipe.linepack_constant / 2, end), (-1, held)], "=", 0)
                lp.row([(1, before), (self.h, inflow), (-self.h, outflow), (-1, held)], "=", 0)
                self.supply("gas", m.name, t, (-1, inflow))
                self.supply("gas", u.name, t, (1, outflow))
                before = held
            lp.row([(-1, before)], "<", -pipe.initial_linepack)


def _day_ahead(lp, case, nodal, wind, extra=None, window=None, final=1, history=None):
    """`nodal` may also be "zonal". `final` is the weight of the plans that balancing will replace."""
    market = _Market(lp, case, nodal, None, window)
    market.commit(history)
    for unit, t, x, _ in market.units():
        lp.cost[x] = market.h * market.cost(unit, t)
    for row in (row for row in case.rows("reserves") if row.period in market.periods):
        market.demand["up", None, row.period], market.demand["down", None, row.period] = row.up, row.down
    market.planning_afresh(final)
    market.close(wind, extra=extra)
    return market.level


def _balancing(lp, case, scenario, scheduled, weight, extra=None, window=None):
    market = _Market(lp, case, True, scenario, window)
    for unit, t, x, copy in market.units():
        raised = max(market.limits(unit, t, scenario)[0] - market.limits(unit, t, None)[0], 0)
        shift, counted = market.cost(unit, t) - unit.cost, weight * market.h
        most_up = max(unit.up_capacity + raised, _forced_up(market, unit, t, copy))
        up = lp.var(0, most_up, counted * (unit.up_cost + shift), copy.share)
        down = lp.var(0, unit.down_capacity + market.lost(unit, t), -counted * (unit.down_cost + shift), copy.share)
        lp.row([(1, scheduled[unit.name, t, copy.share]), (1, up), (-1, down), (-1, x)], "=", 0)
    for plant in case.rows("generators"):  # the scenario pays for its own hours on, starts and stops
        for copy in lp.copies.get(plant.name, ()):
            actual = {t: market.running(plant, t, copy) for t in (market.periods[0] - 1, *market.periods)}
            lp.cost[copy.share] += weight * (market.status_cost(plant, actual) - market.status_cost(plant, copy.on))
    market.planning_afresh(weight)
    market.close(lambda _, farm, t: market.given("wind", farm.name, t, None, scenario), weight, extra)


def _forced_up(market, plant, t, copy):
    """How far a plant that is still coming down may lie above the lowest schedule that its commitment allows."""
    if not copy.on or not (floor := market.floor(plant, t)[0]):
        return 0
    so_far = range(market.periods[0], t + 1)
    lowest = market.start[plant.name, "planned"]
    if any(market.floor(plant, s)[1] and not copy.on[s] for s in so_far):
        lowest = 0
    for s in so_far:
        lowest = max(market.limits(plant, s, None)[0], lowest - market.h * plant.ramp_down)
    return floor - lowest * copy.on[t]


def _offered(market, farm, t):
    return market.given("forecast", farm.name, t, market.given("wind", farm.name, t, None))


def day_ahead_cost(case, nodal=False, extra=None, window=None, held=None, whole=True, history=None):
    """`extra` is a carrier, a place, a period and an amount of further demand. `held` fixes outputs."""
    lp = LP()
    for key, x in _day_ahead(lp, case, nodal, _offered, extra, window, history=history).items():
        if key in (held or {}):
            lp.bounds[x] = held[key] - 1e-6, held[key] + 1e-6
    return lp.solve(whole)


def balancing_cost(case, result, scenario, extra=None, window=None):
    """After a result's day-ahead schedule. The plans that stores, links and flexible demand give up are paid back."""
    lp, rows = LP(), result.schedule.query("stage == 'day_ahead'")
    sold = {(row.name, row.period): row.quantity for row in rows.itertuples()}
    for plant in (plant for plant in case.rows("generators") if plant.committable):
        own = result.commitment[result.commitment["name"] == plant.name]
        on = dict(zip(own["period"], own["on"], strict=True))
        if not (window and plant.name in window[2]):
            began = None if plant.initial_output is None else plant.initial_output > 0
            on[window[0][0] - 1 if window else 0] = plant.initial_hours > 0 if plant.initial_hours else began
        lp.copies[plant.name] = [Copy(on, lp.var(1, 1))]
    scheduled = {(*key, lp.copies.get(key[0], [Copy()])[0].share): lp.var(q, q) for key, q in sold.items()}
    _balancing(lp, case, scenario, scheduled, 1, extra, window)
    market = _Market(lp, case, True, None, window)
    given_up = sum(market.cost(link, t) * sold[link.name, t] for link in case.rows("links") for t in market.periods)
    planned = result.stores[(result.stores["scenario"] == "") & result.stores["period"].isin(market.periods)]
    given_up += sum(s.cost * planned["discharge"][planned["name"] == s.name].sum() for s in case.rows("storage"))
    for load in case.rows("flexible_demand"):
        for t in market.periods:
            given_up += load.value * (market.given("availability", load.name, t, load.capacity) + sold[load.name, t])
    return lp.solve() - market.h * given_up


def stochastic_cost(case, nodal=False, whole=True):
    lp = LP()
    scheduled = _day_ahead(lp, case, nodal, lambda _, farm, t: farm.capacity, final=0)
    for scenario, probability in case.probabilities.items():
        _balancing(lp, case, scenario, scheduled, probability)
    return lp.solve(whole)


def _commitment_before(result, first, scenario, last):
    """What a plant carries into a window beside its output. `last` is the window before."""
    before, carried = f"period == {first - 1}", {}
    market = _Market(None, result.case, True, scenario or None, last)
    for plant in (plant for plant in result.case.rows("generators") if plant.committable):
        own = result.commitment[result.commitment["name"] == plant.name]
        copy = Copy(dict(zip(own["period"], own["on"], strict=True)))
        carried[plant.name, "on"] = market.running(plant, first - 1, copy)
    for row in result.schedule.query(f"{before} and scenario == ''").itertuples():
        carried[row.name, "planned"] = row.quantity
    for row in result.reserves.query(before).itertuples() if not scenario else ():
        carried[row.name, "up"] = row.up
    return carried


def windows(result, scenario=""):
    """Each window's periods, those that it keeps, and where the result's own tables say that this market starts."""
    case, last = result.case, None
    for first in range(1, len(case.periods) + 1, case.horizon):
        start = {}
        for table, column in ((result.schedule, "quantity"), (result.stores, "level"), (result.flows, "linepack")):
            rows = table[(table["period"] == first - 1) & (table["scenario"] == scenario)].dropna(subset=column)
            start |= dict(zip(rows["name"], rows[column], strict=True)) if case.carry_over else {}
        if start and case.committable:
            start |= _commitment_before(result, first, scenario, last)
        last = (case.periods[first - 1 :][: case.horizon], None, start)
        yield (
            case.periods[first - 1 :][: case.horizon + case.lookahead],
            case.periods[first - 1 :][: case.horizon],
            start,
        )
