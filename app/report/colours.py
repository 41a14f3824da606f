"""What each colour stands for. None has two meanings, in any chart or page."""

from collections.abc import Iterable, Mapping
from itertools import cycle

from seqeq.market.designs import DESIGNS
from seqeq.market.options import BASELINE

INK = "#222222"  # what others are measured against: demand, an expected value, truthful play, Seq
GREY = "#999999"  # one of many: a scenario, or the rest
DAY_AHEAD, BALANCING, BALANCING_RANGE = "#0072B2", "#7B52AB", "#D5C6E8"
BETWEEN = "#D98A00"  # a market between those two
TROUBLE = "#C62828"  # load shed, a loss, congestion, a search cut short
FOUND = "#008080"  # what a study is about: a saving, a signal, the offers made
RUNNING, STARTING = "#A9B8C6", "#34495E"
UPLIFT, MAKE_WHOLE = "#5D3A00", "#C9A66B"
RESERVE = {"up": "#117733", "down": "#99CC77"}
# Most are Okabe and Ito's, which stay apart under the common kinds of colour blindness.
KINDS = {"wind": "#56B4E9", "thermal": "#7A675C", "gas-fired": "#E69F00", "storage": "#009E73"}
KINDS |= {"gas supplier": "#CC79A7", "link": "#999933", "virtual bidder": "#882255", "flexible demand": "#B5CF6B"}
VARIABLE = "#F0E442"  # the sun, or a plant with an availability series
# By a pattern in the name, from the bottom of a pile to its top.
TECHNOLOGIES = {
    "nuclear": "#A50F8C",
    "coal|lignite": "#4A4A4A",
    "thermal": KINDS["thermal"],
    "hydro|water|river": "#1B3F8B",
    "gas": KINDS["gas-fired"],
    "oil": "#8C2D04",
    "wind": KINDS["wind"],
    "solar|pv|variable": VARIABLE,
    "stor": KINDS["storage"],
}
OTHER_TECHNOLOGIES = "#74C476", "#FDAE6B", "#BCBDDC", "#01665E", "#D9D9D9", "#F4A6B7", "#6B8E23", "#9EDAE5"
_PLACES = "#AA3377", "#8FA000", "#5C7C8A", "#FF8C69", "#7FCDBB", "#B08968", "#554488"
_DESIGNS = "#33A02C", "#FF7F00", "#1F4E9E", "#E7298A", "#17BECF", "#A6761D", "#6A3D9A", "#B2182B"


def of_designs(names: Iterable[str]) -> dict[str, str]:
    """A built-in design always has the same. A user's own take those that follow."""
    every = dict.fromkeys(name for name in (*DESIGNS, *names) if name != BASELINE)
    return {BASELINE: INK} | dict(zip(every, cycle(_DESIGNS)))


def of_stages(names: Iterable[str]) -> dict[str, str]:
    """A design's, in their order."""
    first, *between, last = names
    return {first: DAY_AHEAD, **shaded(dict.fromkeys(between, BETWEEN)), last: BALANCING}


def of_places(names: Iterable[str]) -> dict[str, str]:
    """Zones, borders and groups of plants."""
    return dict(zip(names, cycle(_PLACES)))


def of_agents(kinds: Mapping[str, str]) -> dict[str, str]:
    """Each in a shade of its kind's colour."""
    return shaded({name: KINDS.get(kind, GREY) for name, kind in kinds.items()})


def shaded(colours: Mapping[str, str]) -> dict[str, str]:
    """The first to have a colour keeps it, and the others get it ever paler."""
    found = {}
    for name, colour in colours.items():
        alike = [other for other, own in colours.items() if own == colour]
        white = 0.85 * alike.index(name) / max(len(alike), 2)
        parts = (int(colour[i : i + 2], 16) for i in (1, 3, 5))
        found[name] = "#" + "".join(f"{round(part + white * (255 - part)):02X}" for part in parts)
    return found
