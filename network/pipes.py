"""Gas flow: pressures, compressors, linepack, and Weymouth's equation relaxed to a cone."""

import math
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple

from pyomo.core import Binary, Constraint, ConstraintList, NonNegativeReals, Var, VarList

from seqeq.scenarios.case import Case
from seqeq.solver import Block, Expression

# The limits whose shadow price is for a unit of pressure, and not of gas.
ON_PRESSURE = "pressure limit", "compressor's outlet pressure", "compressor ratio", "pressure falling along the flow"


class Weymouth(NamedTuple):
    """flow² + outlet² ≤ inlet², where inlet and outlet are the pressures times the flow constant."""

    pipe: str
    period: int
    flow: Expression
    outlet: Expression
    inlet: Expression
    largest: float  # the largest possible flow
    widest: float  # arccos(lowest outlet pressure / highest inlet pressure)


class Passage(NamedTuple):
    """Gas passing through a pipe in one period, in one direction."""

    entering: Expression
    leaving: Expression
    inlet: Expression
    outlet: Expression


@dataclass
class Pipelines:
    """Declares the gas network on a block. Flows count from `from_node` to `to_node`."""

    block: Block
    case: Case
    starts: dict[str, Expression]  # each pipe's linepack before the first period
    delivered: dict[tuple[str, int], Expression] = field(default_factory=dict)  # to each node in each period
    cones: list[Weymouth] = field(default_factory=list)
    readings: dict[tuple[str, str, int], Expression] = field(default_factory=dict)  # by quantity, name and period

    def __post_init__(self) -> None:
        block, periods = self.block, self.case.periods
        self.limits = {node.name: (node.min_pressure, node.max_pressure) for node in self.case.rows("gas_nodes")}
        pipes = {pipe.name: pipe for pipe in self.case.rows("pipes")}
        ways = [(name, way) for name, pipe in pipes.items() for way in ("on", "back")[: 1 + bool(pipe.reversible)]]
        compressed = [name for name, pipe in pipes.items() if pipe.compressor_ratio > 1 or pipe.control_valve]

        block.pressure = Var(list(self.limits), periods, bounds=lambda _, node, t: self.limits[node])
        block.pressure.doc = "pressure limit"
        block.boosted = Var(compressed, periods, bounds=lambda _, name, t: (0, self._highest(pipes[name])))
        block.boosted.doc = "compressor's outlet pressure"
        block.entering = Var(ways, periods, within=NonNegativeReals, doc="one-way flow")
        block.leaving = Var(ways, periods, within=NonNegativeReals, doc="one-way flow")
        block.forwards = Var([name for name, way in ways if way == "back"], periods, within=Binary)
        block.pressure_share = VarList(within=NonNegativeReals)
        block.direction = ConstraintList()
        block.compression = Constraint(compressed, ["least", "most"], periods, doc="compressor ratio")
        block.downhill = Constraint(ways, periods, doc="pressure falling along the flow")
        block.mass = Constraint(list(pipes), periods)
        block.restored = Constraint(list(pipes), doc="linepack to restore by the end")

        for (node, t), pressure in block.pressure.items():
            self.delivered[node, t] = 0
            self.readings["pressure", node, t] = pressure
        for pipe in pipes.values():
            self._pipe(pipe)

    def _pipe(self, pipe: SimpleNamespace) -> None:
        """h_t = K_h (π + pr_u) / 2 = h_{t−1} + q_in − q_out,  h_T ≥ initial_linepack"""
        before = self.starts[pipe.name]
        for t in self.case.periods:
            on, back = self._passages(pipe, t)
            inflow, outflow = on.entering - back.leaving, on.leaving - back.entering
            start, end = on.inlet + back.outlet, on.outlet + back.inlet
            linepack = pipe.linepack_constant * (start + end) / 2
            self.block.mass[pipe.name, t] = linepack == before + inflow - outflow
            before = linepack
            self.delivered[pipe.from_node, t] -= inflow
            self.delivered[pipe.to_node, t] += outflow
            readings = {"gas_flow": (inflow + outflow) / 2, "inflow": inflow, "outflow": outflow}
            readings |= {"inlet_pressure": start, "linepack": linepack}
            self.readings |= {(quantity, pipe.name, t): value for quantity, value in readings.items()}
        if pipe.linepack_constant > 0:
            self.block.restored[pipe.name] = before >= pipe.initial_linepack

    def _passages(self, pipe: SimpleNamespace, t: int) -> tuple[Passage, Passage]:
        """Each direction gets the pressures when it is chosen and zeros when it is not, which needs no big-M."""
        start, end = self.block.pressure[pipe.from_node, t], self.block.pressure[pipe.to_node, t]
        if not pipe.reversible:
            return self._passage(pipe, "on", t, self._compress(pipe, t, start, 1), end, 1), Passage(0, 0, 0, 0)
        y = self.block.forwards[pipe.name, t]
        start_on, end_on = self._share(pipe.from_node, start, y), self._share(pipe.to_node, end, y)
        on = self._passage(pipe, "on", t, self._compress(pipe, t, start_on, y), end_on, y)
        return on, self._passage(pipe, "back", t, end - end_on, start - start_on, 1 - y)

    def _share(self, node: str, pressure: Expression, y: Expression) -> Expression:
        """y · pressure, exactly, for a binary y"""
        low, high = self.limits[node]
        share = self.block.pressure_share.add()
        for part, weight in ((share, y), (pressure - share, 1 - y)):
            self.block.direction.add(part >= low * weight)
            self.block.direction.add(part <= high * weight)
        return share

    def _compress(self, pipe: SimpleNamespace, t: int, pressure: Expression, chosen: Expression) -> Expression:
        """pr_m ≤ π ≤ compressor_ratio · pr_m,  π ≤ π̄.  A control valve lifts the first of these."""
        if pipe.compressor_ratio == 1 and not pipe.control_valve:
            return pressure
        boosted = self.block.boosted[pipe.name, t]
        if not pipe.control_valve:
            self.block.compression[pipe.name, "least", t] = boosted >= pressure
        self.block.compression[pipe.name, "most", t] = boosted <= pipe.compressor_ratio * pressure
        if pipe.reversible:
            self.block.direction.add(boosted <= self._highest(pipe) * chosen)
        return boosted

    def _passage(
        self, pipe: SimpleNamespace, way: str, t: int, inlet: Expression, outlet: Expression, chosen: Expression
    ) -> Passage:
        """q = (q_in + q_out) / 2 ≤ K_f √(π² − pr_u²),  pr_u ≤ π"""
        key = pipe.name, way, t
        entering, leaving = self.block.entering[key], self.block.leaving[key]
        flow, constant = (entering + leaving) / 2, pipe.flow_constant
        highest, lowest = self._highest(pipe), self.limits[pipe.to_node if way == "on" else pipe.from_node][0]
        largest = constant * math.sqrt(highest**2 - lowest**2)
        self.block.downhill[key] = outlet <= inlet
        # The cone implies these limits, but a solver starts without its planes.
        entering.setub(2 * largest)
        leaving.setub(2 * largest)
        if pipe.reversible:
            self.block.direction.add(flow <= largest * chosen)
        widest = math.acos(lowest / highest)
        self.cones.append(Weymouth(pipe.name, t, flow, constant * outlet, constant * inlet, largest, widest))
        return Passage(entering, leaving, inlet, outlet)

    def _highest(self, pipe: SimpleNamespace) -> float:
        return float(max(self.limits[pipe.from_node][1], self.limits[pipe.to_node][1]))
