"""The model of docs/model.md written a second time, as plain LPs for SciPy. It shares only the Case with seqeq."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

FREE = -math.inf, math.inf


class LP:
    """Rows are lists of (coefficient, variable)."""

    def __init__(self):
        self.cost, self.bounds, self.rows = [], [], {"=": [], "<": []}

    def var(self, low, high, cost=0):
        self.cost.append(cost)
        self.bounds.append((low, high))
        return len(self.cost) - 1

    def row(self, terms, sense, value):
        self.rows[sense].append((terms, value))

    def solve(self):
        """The least cost, which is infinite if there is no solution."""
        matrices = []
        for sense in "<=":
            matrix = np.zeros((len(self.rows[sense]), len(self.cost)))
            for i, (terms, _) in enumerate(self.rows[sense]):
                for coefficient, j in terms:
                    matrix[i, j] += coefficient
            matrices += [matrix, np.array([value for _, value in self.rows[sense]])]
        found = linprog(self.cost, *matrices, bounds=self.bounds)
        assert found.status in (0, 2), found.message
        return found.fun if found.status == 0 else math.inf


class _Market:
    def __init__(self, lp, case, networks):
        self.lp, self.case, self.level = lp, case, {}
        self.split = {"power": networks and len(case.lines) > 0, "gas": networks and len(case.pipes) > 0}
        self.terms, self.demand = defaultdict(list), defaultdict(float)

    def key(self, carrier, place, t):
        return carrier, place if self.split[carrier] else None, t

    def supply(self, carrier, place, t, *terms):
        self.terms[self.key(carrier, place, t)] += terms

    def units(self):
        """Each plant and supplier in each period, with a variable for its output."""
        for table, carrier in (("generators", "power"), ("gas_suppliers", "gas")):
            for unit in self.case.rows(table):
                for t in self.case.periods:
                    x = self.level[unit.name, t] = self.lp.var(getattr(unit, "min_output", 0), unit.capacity)
                    self.supply(carrier, unit.bus if carrier == "power" else unit.node, t, (1, x))
                    if getattr(unit, "heat_rate", None):
                        self.supply("gas", unit.gas_node, t, (-unit.heat_rate, x))
                    yield unit, t, x

    def close(self, wind, shedding_weight=None, extra=None):
        lp, case = self.lp, self.case
        for farm in case.rows("wind_farms"):
            for t in case.periods:
                self.supply("power", farm.bus, t, (1, lp.var(0, wind(farm, t))))
        for carrier, cost in (("power", case.power_shedding_cost), ("gas", case.gas_shedding_cost)):
            for place, series in case.tables[f"{carrier}_demand"].set_index("period").items():
                for t, demand in series.items():
                    self.demand[self.key(carrier, place, t)] += demand
                    if shedding_weight is not None and cost is not None:
                        self.supply(carrier, place, t, (1, lp.var(0, max(demand, 0), shedding_weight * cost)))
        for limit in case.rows("fuel_limits"):
            plants = [plant for plant in case.rows("generators") if plant.fuel_zone == limit.fuel_zone]
            hours = case.periods if limit.period == "all" else [limit.period]
            lp.row([(p.heat_rate, self.level[p.name, t]) for p in plants for t in hours], "<", limit.limit)
        self._stores()
        if self.split["power"]:
            self._grid()
        if self.split["gas"]:
            self._pipes()
        if extra:
            self.demand[self.key(*extra[:3])] += extra[3]
        for key in {*self.terms, *self.demand}:
            lp.row(self.terms[key], "=", self.demand[key])

    def _stores(self):
        lp = self.lp
        for store in self.case.rows("storage"):
            before = lp.var(store.initial_level, store.initial_level)
            for t in self.case.periods:
                put, got, level = lp.var(0, store.capacity), lp.var(0, store.capacity), lp.var(0, store.volume)
                change = [(store.charge_efficiency, put), (-1 / store.discharge_efficiency, got)]
                lp.row([(1, before), *change, (-1, level)], "=", 0)
                self.supply(store.carrier, store.bus or store.node, t, (1, got), (-1, put))
                before = level
            lp.row([(-1, before)], "<", -store.initial_level)

    def _grid(self):
        lp = self.lp
        for t in self.case.periods:
            angle = {bus: lp.var(*FREE) for bus in self.case.buses}
            for line in self.case.rows("lines"):
                flow = lp.var(-line.capacity, line.capacity)
                terms = [(1, angle[line.from_bus]), (-1, angle[line.to_bus]), (-line.reactance, flow)]
                lp.row(terms, "=", 100 * math.radians(line.phase_shift))
                self.supply("power", line.from_bus, t, (-1, flow))
                self.supply("power", line.to_bus, t, (1, flow))

    def _pipes(self):
        lp, case = self.lp, self.case
        nodes = {node.name: node for node in case.rows("gas_nodes")}
        pressure = {(n, t): lp.var(nodes[n].min_pressure, nodes[n].max_pressure) for n in nodes for t in case.periods}
        for pipe in case.rows("pipes"):
            m, u = nodes[pipe.from_node], nodes[pipe.to_node]
            top, before = max(m.max_pressure, u.max_pressure), lp.var(pipe.initial_linepack, pipe.initial_linepack)
            for t in case.periods:
                start, end, inlet = pressure[m.name, t], pressure[u.name, t], lp.var(0, top)
                inflow, outflow, held = lp.var(0, None), lp.var(0, None), lp.var(0, None)
                lp.row([(1, start), (-1, inlet)], "<", 0)
                lp.row([(1, inlet), (-pipe.compressor_ratio, start)], "<", 0)
                lp.row([(1, end), (-1, inlet)], "<", 0)
                for v in range(1, case.weymouth_cuts + 1):
                    angle = v / case.weymouth_cuts * math.acos(u.min_pressure / top)
                    k = pipe.flow_constant / math.sin(angle)
                    lp.row([(0.5, inflow), (0.5, outflow), (-k, inlet), (k * math.cos(angle), end)], "<", 0)
                lp.row([(pipe.linepack_constant / 2, inlet), (pipe.linepack_constant / 2, end), (-1, held)], "=", 0)
                lp.row([(1, before), (1, inflow), (-1, outflow), (-1, held)], "=", 0)
                self.supply("gas", m.name, t, (-1, inflow))
                self.supply("gas", u.name, t, (1, outflow))
                before = held
            lp.row([(-1, before)], "<", -pipe.initial_linepack)


def _day_ahead(lp, case, nodal, wind, extra=None):
    market = _Market(lp, case, nodal)
    for unit, _, x in market.units():
        lp.cost[x] = unit.cost
    market.close(wind, extra=extra)
    return market.level


def _balancing(lp, case, scenario, scheduled, weight, extra=None):
    market = _Market(lp, case, True)
    for unit, t, x in market.units():
        up = lp.var(0, unit.up_capacity, weight * unit.up_cost)
        down = lp.var(0, unit.down_capacity, -weight * unit.down_cost)
        lp.row([(1, scheduled[unit.name, t]), (1, up), (-1, down), (-1, x)], "=", 0)
    wind = case.wind.set_index(["scenario", "period"])
    market.close(lambda farm, t: wind.at[(scenario, t), farm.name], weight, extra)


def day_ahead_cost(case, nodal=False, extra=None):
    """`extra` is a carrier, a place, a period and an amount of further demand."""
    lp, wind = LP(), case.wind.set_index(["scenario", "period"])

    def expected(farm, t):
        return sum(p * wind.at[(scenario, t), farm.name] for scenario, p in case.probabilities.items())

    _day_ahead(lp, case, nodal, expected, extra)
    return lp.solve()


def balancing_cost(case, result, scenario, extra=None):
    """After a result's day-ahead schedule."""
    lp, rows = LP(), result.schedule.query("stage == 'day_ahead'")
    _balancing(lp, case, scenario, {(r.name, r.period): lp.var(*[r.quantity] * 2) for r in rows.itertuples()}, 1, extra)
    return lp.solve()


def stochastic_cost(case, nodal=False):
    lp = LP()
    scheduled = _day_ahead(lp, case, nodal, lambda farm, _: farm.capacity)
    for scenario, probability in case.probabilities.items():
        _balancing(lp, case, scenario, scheduled, probability)
    return lp.solve()
