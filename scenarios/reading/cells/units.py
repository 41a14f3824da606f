"""The units that users write in headers, and the factor from each to a column's own."""

import re
from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from seqeq.scenarios.goods import GAS_UNIT_M3, GAS_UNIT_MMBTU, PRESSURE_UNIT_PA

ATMOSPHERE_PA = 101325.0
SIGNS = "$€£¥"
_MMBTU, _POUND = 1 / 3.412141633, 0.00045359237  # in MWh and tonnes
_KCF = GAS_UNIT_MMBTU * _MMBTU
_M3 = _KCF / GAS_UNIT_M3
_FEET = {"": 1e-3, "k": 1, "m": 1, "mm": 1e3, "b": 1e6}  # Mcf are thousands, but mcm are millions
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6, "千k": 1.0, "万k": 10.0}
_WATTS = {"квт": "kw", "мвт": "mw", "гвт": "gw", "千瓦": "kw", "兆瓦": "mw", "吉瓦": "gw"}  # Cyrillic and Chinese
# Each word's size, by what it measures. All but power and energy are for gas alone, and count in MWh of heat.
_SIZES: dict[str, dict[str, float]] = {
    "power": {f"{prefix}w": size for prefix, size in _PREFIXES.items()},
    "energy": {f"{prefix}wh": size for prefix, size in _PREFIXES.items()},
    "heat": {"btu": _MMBTU / 1e6, "mmbtu": _MMBTU, "dth": _MMBTU, "therm": _MMBTU / 10, "therms": _MMBTU / 10}
    | {"kj": 1 / 3.6e6, "mj": 1 / 3600, "gj": 1 / 3.6, "tj": 1000 / 3.6},
    "volume": {f"{p}{s}cf": _KCF * size for p, size in _FEET.items() for s in ("", "s")}
    | {f"{p}{s}m3": _M3 * size for p, size in (("", 1), ("k", 1e3), ("m", 1e6)) for s in ("", "n", "s")}
    | {"scm": _M3, "kcm": _M3 * 1e3, "mcm": _M3 * 1e6, "bcm": _M3 * 1e9}
    | dict.fromkeys(("mscm", "mmcm", "mmscm"), _M3 * 1e6),
    "time": dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0)
    | dict.fromkeys(("min", "minute", "minutes"), 1 / 60)
    | dict.fromkeys(("d", "day", "days"), 24.0)
    | {"s": 1 / 3600, "sec": 1 / 3600},
    "mass": {"g": 1e-6, "kg": 1e-3, "lb": _POUND, "lbs": _POUND, "t": 1, "tonne": 1, "tonnes": 1, "kt": 1e3},
    "pressure": dict.fromkeys(("psi", "psia", "psig"), PRESSURE_UNIT_PA)
    | dict.fromkeys(("bar", "bara", "barg"), 1e5)
    | {"pa": 1, "kpa": 1e3, "mpa": 1e6},
    "angle": {"deg": 1, "°": 1, "degree": 1, "degrees": 1, "rad": 180 / np.pi},
    "share": {"pu": 1, "perunit": 1, "%": 0.01, "percent": 0.01, "pct": 0.01},
}  # fmt: skip
_CODES = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "euros": "€", "gbp": "£"} | {sign: sign for sign in SIGNS}
_MORE_CODES = "AUD BGN BRL CAD CHF CNY CZK DKK HUF INR JPY KRW MXN NOK NZD PLN RON RUB SEK SGD TRY UAH ZAR"
_CODES |= {code.lower(): code for code in _MORE_CODES.split()}
_CODES |= {"zł": "PLN", "kč": "CZK", "lei": "RON", "₹": "INR", "r$": "BRL", "a$": "AUD", "c$": "CAD", "kr": "kr"}
_CENTS = dict.fromkeys(("c", "ct", "cent", "cents", "¢"), "") | {"p": "£", "pence": "£"}
_CENTS |= {"öre": "SEK", "øre": "kr", "ore": "kr", "rp": "CHF"}
_SPELLINGS: dict[str, Any] = {
    r"^in\s+|(?<=bar|psi) ?\(?abs\)?$": "", r"(?<=bar|psi) ?\(([ag])\)": r"\1",
    r"cubic ?f[eo]{2}t": "cf", r"cubic ?met(er|re)s?": "m3",
    r"10(\^3|³)|\b(tsd|thousand|т[ыи]с)\b": "1000", r"10(\^6|⁶)|\b(mio|million|млн)\b": "1000000",
    r"[\^.·*]": "", "³": "3", "₂": "2", r"(kilo|mega|giga|tera)watts?": lambda found: f"{found[0][0]}w",
    "|".join(_WATTS): lambda found: _WATTS[found[0]], r"(?<=w)[ -]?(hours?|ч|год|[时時])": "h",
    r"(?:^|[\s_])per[\s_](?!unit)": "/", r" ([dh])-1$": r"/\1", r"(?<=c[fm])(?=[dh]$)": "/",
}  # fmt: skip
# Units that are not understood, and so must not pass for part of a name.
_OTHER = re.compile(
    r"[km]?va[r]?|°[cf]|kv|hz|ohms?|ω|[x×*'’万千百]+\d*[kmg]wh?|.{0,3}(вт|瓦)|"
    r"[a-z3]+/(h|hr|d|day|s|a|y|yr|year|week|month)|[^/]+/[kmg]wh?"
)
# Words that are not understood, but tell that figures are not in MW: 'kVA', '000 MW', or 'kW' joined to a name.
_UNCLEAR_POWER = re.compile(
    r"[kmg]va|(?-i:[GT]Wp)|000s? ?[kmg]wh?|([a-z]\w{3,}|.*/|.*[^\x00-\x7f])[kg]wh?|.*([кг]вт|[千吉]瓦).*", re.IGNORECASE
)


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0
    currency: str = ""
    assumes: str = ""  # what the factor rests on
    share: float | None = None  # the whole, if the figures are shares of one

    def __bool__(self) -> bool:
        return (self.factor, self.offset) != (1, 0)

    def __call__(self, values: Any) -> Any:
        """To 14 digits, so that 1.1 GW are 1,100 MW exactly."""
        if not self:
            return values
        with np.errstate(all="ignore"):
            exact = np.asarray(values, float) * self.factor + self.offset
            shift = 10.0 ** (13 - np.floor(np.log10(abs(exact)))).clip(0, 22)
            return np.where(abs(exact) > 1e-9, np.rint(exact * shift) / shift, exact)

    def told(self, unit: str, wanted: str) -> str:
        how = f"multiplied by {self.factor:.7g}"
        if self.offset:
            how += f" and raised by {self.offset:.6g}"
        return f"is in {unit.removeprefix('in ')}, so it is {how} to give {wanted}{self.assumes}."


class _Unit(NamedTuple):
    size: float
    measures: frozenset[tuple[str, int]]  # energy above the line is not energy below it, as in a heat rate
    kinds: tuple[str, ...]  # of its words, the first above the line
    currency: str


def _word(text: str) -> tuple[str, float, str] | None:
    """What it measures, its size, and its currency."""
    if (many := re.fullmatch(r"(1(?:000)+|15|30|5)(\D.*)", text)) and (own := _word(many[2])):
        return (own[0], int(many[1]) * own[1], own[2]) if (own[0] == "time") == (len(many[1]) < 3) else None
    bare = re.sub(r"(?<=.)(co2(eq?)?|el|(?<=[wh])e|(?<=[km]w)p)$", "", text)  # not Twp, a township
    if (fuel := re.sub(r"(?<=[whuj])(th|(of)?(gas|fuel)|hhv|gcv)$", "", bare)) != bare:
        kind, size, _ = _word(fuel) or ("", 0, "")
        return ("heat rate" if kind == "power" else "heat", size, "") if kind else None
    for kind, sizes in _SIZES.items():
        if bare in sizes:
            return kind, sizes[bare], ""
    for prefix, size in (("", 1), ("k", 1e3), ("m", 1e6)):
        if text.startswith(prefix) and text[len(prefix) :] in _CODES:
            return "money", size, _CODES[text[len(prefix) :]]
    return ("money", 0.01, _CENTS[text]) if text in _CENTS else ("money", 1, "") if not text else None


@lru_cache(maxsize=1024)
def _parsed(text: str) -> _Unit | None:
    text = text.casefold().strip()
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    for spelling in (re.sub(r"[\s_]", "", text), re.sub(r"[\s_]+", "/", text)):
        words = [_word(part) for part in spelling.split("/")] if spelling and not spelling.endswith("/") else [None]
        if None not in words:
            size, measures, found = 1.0, Counter[str](), [word for word in words if word]
            for place, (kind, own, _) in enumerate(found):
                size, sign = (size / own, -1) if place else (own, 1)
                if kind in ("power", "heat rate"):
                    measures["time"] -= sign
                energy = kind in ("power", "energy", "heat", "heat rate", "volume")
                measures[f"energy {sign}" if energy else kind] += sign
            measured = frozenset(item for item in measures.items() if item[1])
            return _Unit(size, measured, tuple(kind for kind, *_ in found), found[0][2])
    return None


def is_unit(text: str) -> bool:
    return _parsed(text) is not None


def looks_like_unit(text: str) -> bool:
    """Whether the brackets in a header hold a unit, and not part of a name such as 'Horns Rev (II)' or 'Kent (S)'."""
    if unit := _parsed(text):
        return len(unit.kinds) > 1 or (unit.kinds[0] not in ("time", "mass") and text.casefold() not in _CENTS)
    return bool(_OTHER.fullmatch(re.sub(r"\s", "", text.casefold())))


def is_unclear_power(text: str) -> bool:
    return not is_unit(text) and bool(_UNCLEAR_POWER.fullmatch(text))


def currency_in(text: str) -> str:
    """Its sign or code, if the text is nothing but a currency."""
    return _CODES.get(text.strip().casefold(), "")


def same_money(one: str, other: str) -> bool:
    """Several countries write kr for theirs."""
    pair = {one.casefold(), other.casefold()}
    return len(pair) == 1 or pair in ({"kr", "dkk"}, {"kr", "nok"}, {"kr", "sek"})


def is_rate(text: str) -> bool:
    """Of power or gas, or an amount of either."""
    unit = _parsed(text)
    return bool(unit and unit.measures - {("time", -1)} == {("energy 1", 1)} and len(text) > 1)


def conversion(given: str, wanted: str, gas: bool, hours: float | None = None) -> Conversion | None:
    """None if the two do not measure the same. `gas` is whether the wanted unit's first energy is that of gas.

    With `hours`, an amount stands for that of one period.
    """
    if re.sub(r"\s", "", given).casefold() == re.sub(r"\s", "", wanted).casefold():
        own = _parsed(wanted)
        return Conversion(currency=own.currency if own else "")
    if not ((ours := _parsed(wanted)) and (theirs := _parsed(given))):
        return None
    energies = [
        [k for k in unit.kinds if k in ("power", "energy", "heat", "heat rate", "volume")] for unit in (theirs, ours)
    ]
    if any(kind not in ("power", "energy") for kind in energies[0][gas:]):
        return None
    factor, assumes = theirs.size / ours.size, ""
    if hours and ours.measures == theirs.measures | {("time", -1)} != theirs.measures:
        factor /= hours
        assumes = "" if hours == 1 else f", for periods of {hours:g} h"
    elif ours.measures != theirs.measures:
        return None
    if gas and ("volume" in energies[0]) != ("volume" in energies[1]):
        assumes += f", at {GAS_UNIT_MMBTU} MMBtu a kcf"
    gauge = re.sub(r"^in |\W", "", given.casefold()) in ("barg", "psig")
    offset = ATMOSPHERE_PA / ours.size if gauge else 0.0
    if theirs.kinds == ("pressure",) and not offset:
        assumes += ", as an absolute pressure"
    return Conversion(float(f"{factor:.15g}"), offset, theirs.currency, assumes)
