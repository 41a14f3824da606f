"""The cases that ship with seqeq, built from the published figures of test systems."""

from collections.abc import Callable
from functools import partial

from seqeq.scenarios.case import Case
from seqeq.scenarios.cases.five_unit import five_unit_day, one_hour
from seqeq.scenarios.cases.ieee300 import ieee300_gas40
from seqeq.scenarios.cases.rts24 import rts24_gas12

BUILT_IN: dict[str, Callable[[], Case]] = {
    "five-unit-344": partial(one_hour, 344),
    "five-unit-387": partial(one_hour, 387),
    "five-unit-24h": five_unit_day,
    "rts24-gas12": rts24_gas12,
    "ieee300-gas40": ieee300_gas40,
}
