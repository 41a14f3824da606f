"""A power system on its way in from another tool's file."""

import copy
import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqeq.scenarios.case import Array
from seqeq.scenarios.goods import GAS, MONEY, POWER
from seqeq.scenarios.importers.curves import Curve
from seqeq.scenarios.importers.remarks import Remarks

Record = dict[str, Any]
LEAST_REACTANCE = 1e-6


@dataclass
class Grid:
    remarks: Remarks
    periods: int = 1
    times: Any = None  # at which they start
    settings: Record = field(default_factory=dict)
    rows: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))  # by table
    series: dict[str, dict[str, Array]] = field(default_factory=lambda: defaultdict(dict))  # by table and name
    curves: list[Curve] = field(default_factory=list)  # plants that are still to be cut into blocks
    fixed_cost: float = 0.0  # an hour, which no offer carries
    keeps_constants: bool = False  # the source's cost counts what a generator pays for the least that it consumes
    taken: set[str] = field(default_factory=lambda: {"period", "scenario"})  # no two traders may share a name

    def by_period(self, values: ArrayLike) -> Array:
        return np.full(self.periods, values, float)

    def named(self, name: str, kind: str) -> str:
        """The name itself, unless another trader has it."""
        own = name
        while own in self.taken:
            own = f"{own} {kind}"
        if own != name:
            self.remarks.add("renamed elements that share a name with another", own)
        self.taken.add(own)
        return own

    def add_demand(self, place: str, amount: ArrayLike, carrier: str = POWER.name) -> None:
        if np.any(amount):
            demand = self.series[f"{carrier}_demand"]
            demand[place] = demand.get(place, 0) + self.by_period(amount)

    def add_unit(self, record: Record, low: ArrayLike, high: ArrayLike, cost: ArrayLike) -> None:
        """A plant, or if the record has a `node` a gas supplier."""
        low, high, cost = map(self.by_period, (low, high, cost))
        name, carrier = record["name"], GAS if "node" in record else POWER
        if (owed := (-high).clip(0)).any():
            self.add_demand(record[carrier.place], owed, carrier.name)
            self.remarks.add("took the least that a generator must consume as demand", record.get("owner", name))
            if record.keys() & {"ramp_up", "ramp_down"} and (np.ptp(owed) or "initial_output" in record):
                self.remarks.lose("ramp_limit_up", "and ramp_limit_down of generators that must consume", name)
            low, high = low + owed, high + owed
            if not self.keeps_constants:
                self.fixed_cost -= float((cost * owed).mean())
            elif cost.any() or record.get("emission_rate"):  # a fixed output carries it, and more demand takes that
                offset = {"name": self.named(f"{name} least", "generator"), carrier.place: record[carrier.place]}
                self.add_unit(offset | {"emission_rate": -record.get("emission_rate", 0)}, owed, owed, -cost)
                self.add_demand(record[carrier.place], owed, carrier.name)
        self._add(carrier.sellers, record, low, high, cost, "min_output" if carrier is POWER else None)

    def _add(self, table: str, record: Record, low: Array, high: Array, cost: Array, least: str | None) -> None:
        """A figure that varies becomes a series. `least` is the table's column for a minimum, if it has one."""
        name, capacity = record["name"], max(high.max(), record.get("initial_output") or 0)
        self.rows[table].append(
            row := record | {"capacity": capacity, "cost": cost.mean() if np.ptp(cost) else cost[0]}
        )
        if np.ptp(cost):
            self.series["offer_prices"][name] = cost
        if (high != capacity).any():
            self.series["availability"][name] = high
        if least and not np.ptp(low):
            row[least] = low[0] or None
        elif low.any():
            self.series["min_outputs"][name] = low

    def add_line(self, name: str, ends: tuple[str, str], reactance: float, capacity: float, shift: float = 0,
                 angles: tuple[float, float] = (-math.inf, math.inf)) -> None:  # fmt: skip
        """`angles` limits the difference across the line, in degrees. In a DC flow that is a limit on the flow."""
        if ends[0] == ends[1]:
            self.remarks.add("dropped lines from a bus to itself", name)
            return
        if reactance == 0:
            reactance = LEAST_REACTANCE
            self.remarks.add(f"took a reactance of 0 as {LEAST_REACTANCE:g}", name)
        if abs(shift) > 180:
            shift = (shift + 180) % 360 - 180
            self.remarks.add(
                "took a phase shift as the same angle within ±180°, though the source's DC flow does not", name
            )
        low, high = sorted(100 * math.radians(angle - shift) / reactance for angle in angles)
        if low > -capacity or high < capacity:
            self.remarks.add("lowered the capacity to what the angle limits allow", name)
        low, high = max(low, -capacity), min(high, capacity)
        if high < 0 or (low == -math.inf and high < math.inf):
            ends, shift, low, high = ends[::-1], -shift, -high, -low
            self.remarks.add("turned lines round, whose limits lie mostly backwards", name)
        line = {"name": name, "from_bus": ends[0], "to_bus": ends[1], "reactance": reactance, "capacity": high}
        self.rows["lines"].append(line | {"phase_shift": shift or None, "min_flow": None if low == -high else low})

    def add_link(
        self, record: Record, low: ArrayLike, high: ArrayLike, efficiency: float = 1, cost: ArrayLike = 0
    ) -> None:
        """A flow below zero is paid its cost and gains its loss, as in PyPSA."""
        start, end, (low, high, cost) = record["from"], record["to"], map(self.by_period, (low, high, cost))
        if low.min() < 0 and (efficiency != 1 or cost.any() or high.min() < 0):
            name, backwards = self.named(f"{record['name']} back", "link"), (-low).clip(0)
            if efficiency == 1:
                self.add_link({"name": name, "from": end, "to": start}, (-high).clip(0), backwards, 1, -cost)
                low, high = low.clip(0), high.clip(0)
            else:
                self.add_unit({"name": name, "bus": start}, backwards, backwards, -cost)
                self.add_demand(end, backwards * efficiency)
                remark = "took a lossy two-way link as its whole flow backwards, fixed, and a link that offsets it"
                self.remarks.add(remark, record["name"])
                low, high = low + backwards, high + backwards
        self._add("links", record | {"efficiency": efficiency}, low, high, cost, "min_flow")

    def most_taken(self) -> float:
        """By demand, stores, links and plants that can consume, all together."""
        lows = [*(c.low.min() for c in self.curves), *(own.min() for own in self.series["min_outputs"].values())]
        lows += [plant.get("min_output") or 0 for plant in self.rows["generators"]]
        others = [store.get("charge_capacity") or store["capacity"] for store in self.rows["storage"]]
        others += [link["capacity"] * (1 - min(link["efficiency"], 1)) for link in self.rows["links"]]
        return float(np.max(sum(self.series["power_demand"].values())) - np.minimum(lows, 0).sum() + sum(others))

    def cut_curves(self, blocks: int) -> None:
        most = self.most_taken()
        for curve in self.curves:
            curve.cut(blocks, most)
            if curve.kinks is None:
                self.remarks.add(f"approximated each curved cost by {blocks} offer blocks", curve.record["name"])
            if not curve.convex:
                what = "where it is not convex, so that the market takes the cheaper blocks first"
                self.remarks.lose("gencost", what, curve.record["name"])

    def finished(self) -> "Grid":
        """A copy with the curves as blocks, and with all that a case needs to keep its buses apart."""
        grid = copy.deepcopy(replace(self, curves=[]))
        for curve in self.curves:
            name, blocks = curve.record["name"], curve.blocks()
            curve.names = (
                [grid.named(f"{name}_{n}", "block") for n in range(1, len(blocks) + 1)] if blocks[1:] else [name]
            )
            grid.fixed_cost += float(np.mean(curve.cost(0.0)))
            for own, block in zip(curve.names, blocks, strict=True):
                grid.add_unit(curve.record | {"name": own} | ({"owner": name} if blocks[1:] else {}), *block)
        if grid.fixed_cost:
            amount = f"{grid.fixed_cost:,.2f} {MONEY} an hour"
            grid.remarks.add(f"dropped costs that do not vary with output, {amount} in all")
        grid._keep_apart()
        return grid

    def buses(self) -> list[str]:
        """Those that anything stands at, the lines' first."""
        names = [line[end] for line in self.rows["lines"] for end in ("from_bus", "to_bus")]
        names += [*self.series["power_demand"], *(row.get("bus") for rows in self.rows.values() for row in rows)]
        names += [link[end] for link in self.rows["links"] for end in ("from", "to") if f"{end}_carrier" not in link]
        return list(dict.fromkeys(filter(None, names)))

    def _keep_apart(self) -> None:
        """A case without lines is one bus, and a bus that no line reaches would pass for a misspelling."""
        lines, buses = self.rows["lines"], self.buses()
        wired = {line[end] for line in lines for end in ("from_bus", "to_bus")}
        typical = statistics.median([abs(line["reactance"]) for line in lines] or [1.0])
        for bus in (bus for bus in buses[1:] if bus not in wired):
            self.add_line(f"open to {bus}", (buses[0], bus), typical, 0)
            self.remarks.add(f"kept buses that no line reaches apart, each behind a line of 0 {POWER.rate}", bus)
