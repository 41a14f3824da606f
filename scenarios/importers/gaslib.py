"""Read a GasLib network (.net) and nomination (.scn), in the units of a case."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import GAS, GAS_UNIT_M3, PRESSURE, PRESSURE_UNIT_PA
from seqeq.scenarios.importers.remarks import Remarks
from seqeq.scenarios.importers.steady import Link
from seqeq.scenarios.reading.sheets import read_bytes
from seqeq.scenarios.text import printable, quoted, suggestion

UNIT_PA, ATMOSPHERE = PRESSURE_UNIT_PA, 101325.0  # in Pa
GAS_CONSTANT = 8314.462618  # J/(kmol K)
_SLIGHT_DROP = 1e-3  # the share of its pressure that an element without resistance loses at its largest flow

# unit: (factor, offset) to SI
_PRESSURE = {"bar": (1e5, 0.0), "barg": (1e5, ATMOSPHERE), "Pa": (1.0, 0.0)}
_LENGTH = {"mm": (1e-3, 0.0), "cm": (1e-2, 0.0), "m": (1.0, 0.0), "meter": (1.0, 0.0), "km": (1e3, 0.0)}
_FLOW = {"m_cube_per_s": (1.0, 0.0), "m_cube_per_hour": (1 / 3600, 0.0), "1000m_cube_per_hour": (1 / 3.6, 0.0)}
_TEMPERATURE = {"K": (1.0, 0.0), "Celsius": (1.0, 273.15), "Fahrenheit": (5 / 9, 459.67 * 5 / 9)}
_CONTRACT = {"contractPressureMin": "lower", "contractPressureMax": "upper"}
_UNITS = {
    **dict.fromkeys(("pressure", "pressureMin", "pressureMax", "pressureInMin", "pressureOutMax"), _PRESSURE),
    **dict.fromkeys(("length", "diameter", "roughness"), _LENGTH),
    "height": _LENGTH | {"": (1.0, 0.0)},  # GasLib's own files leave out its unit
    **dict.fromkeys(("flow", "flowMin", "flowMax"), _FLOW),
    **dict.fromkeys(("pseudocriticalPressure", *_CONTRACT), _PRESSURE),
    **dict.fromkeys(("gasTemperature", "pseudocriticalTemperature"), _TEMPERATURE),
    "normDensity": {"kg_per_m_cube": (1.0, 0.0)},
    "molarMass": {"kg_per_kmol": (1.0, 0.0)},
    "dragFactor": {"": (1.0, 0.0)},
}
_GAS = ("gasTemperature", "normDensity", "molarMass", "pseudocriticalPressure", "pseudocriticalTemperature")
_POSITIVE = ("length", "diameter", "roughness", "pressureMax", "pressureOutMax", *_GAS)
_WITHOUT_RESISTANCE = {
    "shortPipe": "took short pipes as pipes that hold no gas and hardly resist",
    "valve": "took valves as open",
    "controlValve": "took control valves as free to let the pressure down by any amount, or by none",
    "resistor": "dropped the fixed pressure loss of resistors",
    "compressorStation": "took compressors as a largest pressure ratio, with no fuel use and no other limit",
}


@dataclass
class GasNetwork:
    remarks: Remarks
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # of pressure
    links: list[Link] = field(default_factory=list)
    capacity: dict[str, float] = field(default_factory=dict)  # of the sources
    supply: dict[str, float] = field(default_factory=dict)  # as nominated
    demand: dict[str, float] = field(default_factory=dict)


class _File:
    def __init__(self, path: Path, root: str, faults: Faults) -> None:
        self.source, self.faults = path.name, faults
        data = read_bytes(path)
        if b"<!ENTITY" in data.replace(b"\0", b""):
            raise InputError(printable(f"{path.name}: declares XML entities, which GasLib files do not."))
        try:
            self.root = ElementTree.fromstring(data.lstrip())
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise InputError(printable(f"{path.name}: is not well-formed XML: {error}.")) from None
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if self.root.tag != root:
            raise InputError(printable(f"{path.name}: is not a GasLib {path.suffix} file, whose root is <{root}>."))

    def fault(self, owner: Element, problem: str) -> None:
        self.faults.add(f"{self.source}, {owner.tag} {quoted(owner.get('id', ''))}", problem)

    def convert(self, owner: Element, element: Element) -> float:
        """In SI units. After a fault it is 1, so that the search for more can go on."""
        units, unit, text = _UNITS[element.tag], element.get("unit", ""), element.get("value", "")
        if unit not in units:
            self.fault(owner, f"the unit of {element.tag} must be one of {', '.join(units)}, not {quoted(unit)}.")
            return 1.0
        try:
            value = float(text) * units[unit][0] + units[unit][1]
        except ValueError:
            value = math.nan
        if not (1e-12 if element.tag in _POSITIVE else -1e12) < value < 1e12:
            self.fault(owner, f"{element.tag} cannot be {quoted(text)}.")
            return 1.0
        return value

    def value(self, owner: Element, tag: str, default: float | None = None) -> float:
        if (element := owner.find(tag)) is not None:
            return self.convert(owner, element)
        if default is None:
            self.fault(owner, f"has no {tag}.")
        return 1.0 if default is None else default


def _per_hour(flow: float) -> float:
    return flow * 3600 / GAS_UNIT_M3


def friction(diameter: float, roughness: float) -> float:
    """Nikuradse's factor for fully turbulent flow."""
    return (2 * math.log10(max(diameter / roughness, 1)) + 1.138) ** -2


def sound_speed_squared(gas: dict[str, float], pressure: float) -> float:
    """z·R·T, with Papay's compressibility z."""
    p, t = pressure / gas["pseudocriticalPressure"], gas["gasTemperature"] / gas["pseudocriticalTemperature"]
    z = 1 - 3.52 * p * math.exp(-2.26 * t) + 0.274 * p**2 * math.exp(-1.878 * t)
    return max(z, 0.1) * GAS_CONSTANT / gas["molarMass"] * gas["gasTemperature"]


def _link(net: _File, element: Element, gas: dict[str, float], network: GasNetwork) -> Link:
    name, start, end = element.get("id", ""), element.attrib["from"], element.attrib["to"]
    pressure = UNIT_PA * statistics.fmean([*network.limits[start], *network.limits[end]])
    least, most = net.value(element, "flowMin"), net.value(element, "flowMax")
    if least < most <= 0 and element.tag not in ("controlValve", "compressorStation"):  # it runs backwards only
        start, end, least, most = end, start, -most, -least
    link = Link(name, start, end, 0, two_way=least < 0, throttles=element.tag == "controlValve")
    dragging = element.tag == "resistor" and net.value(element, "dragFactor", 0) > 0
    if element.tag == "pipe" or dragging:
        diameter, speed = net.value(element, "diameter"), sound_speed_squared(gas, pressure)
        area = math.pi * diameter**2 / 4
        if dragging:
            resistance = net.value(element, "dragFactor")
        else:
            length = net.value(element, "length")
            resistance = friction(diameter, net.value(element, "roughness")) * length / diameter
            link.linepack_constant = area * length / (speed * gas["normDensity"]) * UNIT_PA / GAS_UNIT_M3
        link.flow_constant = _per_hour(area / math.sqrt(resistance * speed) / gas["normDensity"]) * UNIT_PA
        return link
    network.remarks.add(_WITHOUT_RESISTANCE[element.tag], name)
    link.flow_constant = _per_hour(max(most, -least, 1e-3)) / (pressure / UNIT_PA * math.sqrt(2 * _SLIGHT_DROP))
    if element.tag == "compressorStation":
        inlet = max(net.value(element, "pressureInMin") / UNIT_PA, network.limits[start][0], ATMOSPHERE / UNIT_PA)
        link.ratio = max(min(net.value(element, "pressureOutMax") / UNIT_PA, network.limits[end][1]) / inlet, 1)
    return link


def _narrow(network: GasNetwork, node: str, low: float = 0, high: float = math.inf) -> None:
    before = network.limits.get(node, (0, math.inf))
    network.limits[node] = (max(before[0], low / UNIT_PA), min(before[1], high / UNIT_PA))


def _read_nomination(scn: _File, network: GasNetwork) -> None:
    scenarios = scn.root.findall("scenario")
    if not scenarios:
        raise InputError(printable(f"{scn.source}: holds no scenario."))
    if scenarios[1:]:
        network.remarks.add("dropped all scenarios but the first", *(other.get("id") for other in scenarios[1:]))
    for node in scenarios[0]:
        name = node.get("id", "")
        if node.tag != "node":
            network.remarks.add("dropped from the nomination", node.tag)
            continue
        if name not in network.limits:
            scn.fault(node, f"is not in the network.{suggestion(name, network.limits)}")
            continue
        for element in node:
            if element.tag in ("pressure", *_CONTRACT):
                value, bound = scn.convert(node, element), _CONTRACT.get(element.tag, element.get("bound"))
                _narrow(network, name, value if bound != "upper" else 0, value if bound != "lower" else math.inf)
            elif element.tag != "flow":
                network.remarks.add("dropped from the nomination", element.tag)
        flows = [_per_hour(scn.convert(node, element)) for element in node.findall("flow")]
        if node.get("type") not in ("entry", "exit") or not flows:
            scn.fault(node, "needs a flow, and the type entry or exit.")
            continue
        if min(flows) < max(flows):
            network.remarks.add("took the middle of a nominated range of flow", name)
        elif (bounds := {element.get("bound") for element in node.findall("flow")}) in ({"lower"}, {"upper"}):
            network.remarks.add(f"took the {bounds.pop()} bound on a flow, which has no other, as the firm flow", name)
        (network.supply if node.get("type") == "entry" else network.demand)[name] = statistics.fmean(flows)


def _read_nodes(net: _File, network: GasNetwork) -> None:
    for node in net.root.findall("nodes/*"):
        name = node.get("id", "")
        if not name or name in network.limits:
            net.fault(node, "needs an id of its own.")
        _narrow(network, name, net.value(node, "pressureMin"), net.value(node, "pressureMax"))
        if node.tag == "source":
            network.capacity[name] = _per_hour(net.value(node, "flowMax"))
        if net.value(node, "height", 0):
            network.remarks.add("dropped the height of nodes", name)


def _without_closed_valves(elements: list[Element], network: GasNetwork) -> Iterator[Element]:
    """An open one makes its ends' pressures equal. A control valve or a compressor beside it can do that too."""
    active = {(e.get("from"), e.get("to")) for e in elements if e.tag in ("controlValve", "compressorStation")}
    for element in elements:
        ends = element.attrib["from"], element.attrib["to"]
        lows, highs = zip(*(network.limits[end] for end in ends), strict=True)
        if element.tag == "valve" and (max(lows) > min(highs) or active & {ends, ends[::-1]}):
            remark = "took valves as closed that are a bypass, or whose ends cannot have one pressure"
            network.remarks.add(remark, element.get("id", ""))
        else:
            yield element


def read_gaslib(net_path: Path, scn_path: Path | None) -> GasNetwork:
    faults = Faults()
    net, network = _File(net_path, "network", faults), GasNetwork(Remarks(net_path.name))
    unit = f"a {GAS.amount} is {GAS_UNIT_M3:.3f} normal m³"
    network.remarks.add(f"pressures are absolute {PRESSURE.removesuffix('a')}, as Weymouth's equation needs; {unit}")
    network.remarks.add("dropped heat transfer, and all flow limits but each source's largest")
    _read_nodes(net, network)
    sources, elements = net.root.findall("nodes/source"), net.root.findall("connections/*")
    if not sources or not elements:
        raise InputError(printable(f"{net.source}: needs at least one source and one connection."))
    samples = {tag: [net.value(source, tag) for source in sources] for tag in _GAS}
    if any(len(set(values)) > 1 for values in samples.values()):
        network.remarks.add("took the mean of the sources' gas properties")
    for element in elements:
        ends = [element.get(end, "") for end in ("from", "to")]
        if element.tag not in ("pipe", *_WITHOUT_RESISTANCE):
            net.fault(element, "is not a kind of connection that GasLib has.")
        elif ends[0] == ends[1] or not all(end in network.limits for end in ends):
            net.fault(element, f"must join two nodes of the network, not {quoted(ends[0])} and {quoted(ends[1])}.")
        elif element.tag == "pipe":
            for end in ends:
                _narrow(network, end, high=net.value(element, "pressureMax", math.inf))
    if scn_path:
        _read_nomination(_File(scn_path, "boundaryValue", faults), network)
    else:
        network.remarks.add("no .scn file was given, so there is no gas demand apart from power plants")
    for name, (low, high) in network.limits.items():
        if not faults.found and not (low <= high and high > 0):
            faults.add(f"{net.source}, node {quoted(name)}", "its lowest pressure is above its highest.")
    faults.raise_any()
    gas = {tag: statistics.fmean(values) for tag, values in samples.items()}
    network.links = [_link(net, element, gas, network) for element in _without_closed_valves(elements, network)]
    faults.raise_any()
    return network
