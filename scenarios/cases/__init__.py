"""The cases that ship with seqeq, built from the published figures of test systems."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from seqeq.scenarios.case import Case
from seqeq.scenarios.cases import textbook
from seqeq.scenarios.cases.five_unit import five_unit_day, one_hour
from seqeq.scenarios.cases.ieee300 import ieee300_gas40
from seqeq.scenarios.cases.rts24 import rts24_gas12
from seqeq.scenarios.checks.validating import read_case


def _rts_gmlc_week() -> Case:
    """What `seqeq import` makes of the published folder, for seven days from 15 July."""
    return Case(**read_case(Path(__file__).with_name("data") / "rts-gmlc-week", literal=True))


BUILT_IN: dict[str, Callable[[], Case]] = {
    "five-unit-344": partial(one_hour, 344),
    "five-unit-387": partial(one_hour, 387),
    "five-unit-24h": five_unit_day,
    "rts24-gas12": rts24_gas12,
    "ieee300-gas40": ieee300_gas40,
    "rts-gmlc-week": _rts_gmlc_week,
    "two-bus": textbook.two_bus,
    "two-zones": textbook.two_zones,
    "reserve-3h": textbook.reserve_3h,
    "scarf-61": textbook.scarf,
    "commit-3h": textbook.commit_3h,
}
