"""A power system on its way in from another tool's file."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seqeq.scenarios.goods import MONEY
from seqeq.scenarios.text import listed

Record = dict[str, Any]
LEAST_REACTANCE = 1e-6


class Remarks:
    """What an importer dropped or assumed, each kind once, with the elements that it concerns."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._kinds: dict[str, dict[str, None]] = {}

    def add(self, remark: str, *elements: object) -> None:
        self._kinds.setdefault(remark, {}).update(dict.fromkeys(map(str, elements)))

    def lines(self) -> list[str]:
        ends = {remark: f": {listed(elements)}." if elements else "." for remark, elements in self._kinds.items()}
        return [f"{self.source}: {remark}{end}" for remark, end in ends.items()]


@dataclass
class Grid:
    remarks: Remarks
    periods: int = 1
    generators: list[Record] = field(default_factory=list)
    wind_farms: list[Record] = field(default_factory=list)
    storage: list[Record] = field(default_factory=list)
    lines: list[Record] = field(default_factory=list)
    demand: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    wind: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    fixed_cost: float = 0.0  # an hour, which no offer carries

    def add_demand(self, bus: str, amount: ArrayLike) -> None:
        if np.any(amount):
            self.demand[bus] = self.demand.get(bus, np.zeros(self.periods)) + np.asarray(amount, float)

    def add_line(self, name: str, ends: tuple[str, str], reactance: float, capacity: float, shift: float = 0,
                 angles: tuple[float, float] = (-math.inf, math.inf)) -> None:  # fmt: skip
        """`angles` limits the difference across the line, in degrees. In a DC flow that is a limit on the flow."""
        if ends[0] == ends[1]:
            self.remarks.add("dropped lines from a bus to itself", name)
            return
        if reactance == 0:
            reactance = LEAST_REACTANCE
            self.remarks.add(f"took a reactance of 0 as {LEAST_REACTANCE:g}", name)
        room = (shift - angles[0], angles[1] - shift)
        if (flow := 100 * math.radians(min(room)) / abs(reactance)) <= 0:
            self.remarks.add("dropped angle limits that allow flow one way only", name)
        elif flow < capacity:
            capacity = flow
            uneven = "" if room[0] == room[1] else ", with the tighter side applied both ways"
            self.remarks.add(f"lowered the capacity to what the angle limit allows{uneven}", name)
        line = {"name": name, "from_bus": ends[0], "to_bus": ends[1], "reactance": reactance, "capacity": capacity}
        self.lines.append(line | {"phase_shift": shift or None})

    def steps(self, low: float, high: float, blocks: int) -> list[float]:
        """Where to cut a curved cost. Output beyond the peak demand is seldom sold, so it gets one block only."""
        peak = float(np.max(sum(self.demand.values())))
        if blocks > 1 and low < peak < low + (high - low) * (blocks - 1) / blocks:
            return [*np.linspace(low, peak, blocks).tolist(), high]
        return list(np.linspace(low, high, blocks + 1).tolist())

    def add_plant(self, name: str, bus: str, outputs: Sequence[float], cost: Callable[[float], float]) -> None:
        """A plant that runs from the first to the last of `outputs`, as one offer block between each two."""
        idle = min(max(0.0, outputs[0]), outputs[-1])  # the output nearest to none

        def price(low: float, high: float) -> float:
            return float(f"{(cost(high) - cost(low)) / (high - low):.12g}") if high > low else price(low, low + 1)

        blocks = []
        for low, high in itertools.pairwise(outputs):
            start = min(max(idle, low), high)
            blocks.append({"min_output": low - start, "capacity": high - start, "cost": price(low, high)})
        if any(first["cost"] > second["cost"] + 1e-9 for first, second in itertools.pairwise(blocks)):
            self.remarks.add("the cost is not convex, so the market takes the cheaper blocks out of order", name)
        if idle > 0 and math.isclose(price(0, idle), blocks[0]["cost"], rel_tol=1e-9):
            blocks[0] |= {"min_output": idle, "capacity": outputs[1]}
        elif idle > 0:
            blocks.insert(0, {"min_output": idle, "capacity": idle, "cost": price(0, idle)})
        elif idle < 0:
            self.add_demand(bus, -idle)
            self.remarks.add("took the least that a generator must consume as demand", name)
        self.fixed_cost += cost(min(idle, 0))
        for number, block in enumerate(blocks, 1):
            names = {"name": f"{name}_{number}", "owner": name} if len(blocks) > 1 else {"name": name}
            self.generators.append(names | {"bus": bus} | block | {"min_output": block["min_output"] or None})

    def finish(self) -> None:
        """Drop what stands at a bus with no line and nobody to trade with, and account for the fixed costs."""
        if self.fixed_cost:
            amount = f"{self.fixed_cost:,.2f} {MONEY} an hour"
            self.remarks.add(f"dropped costs that do not vary with output, {amount} in all")
        traders = (self.generators, self.wind_farms, self.storage)
        supplied = {unit["bus"] for units in traders for unit in units}
        if not self.lines:
            if len(supplied | set(self.demand)) > 1:
                self.remarks.add("there are no lines, so all buses are taken as one")
            return
        wired = {line[end] for line in self.lines for end in ("from_bus", "to_bus")}
        for bus in sorted((supplied ^ set(self.demand)) - wired):
            self.remarks.add("dropped the plants or the demand at buses that no line reaches", bus)
            self.demand.pop(bus, None)
            for units in traders:
                units[:] = [unit for unit in units if unit["bus"] != bus]
        self.wind = {farm["name"]: self.wind[farm["name"]] for farm in self.wind_farms}
