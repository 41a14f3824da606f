"""Read one cell as its column's kind. A ValueError says what is wrong with it."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from seqeq.scenarios.goods import MONEY
from seqeq.scenarios.reading.cells.units import SIGNS, Conversion
from seqeq.scenarios.schema import MAX_NAME, MAX_NUMBER, Column
from seqeq.scenarios.text import fold, listed, quoted

_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}(?P<by>[.,\s'’])[0-9]{3}(?:(?P=by)[0-9]{3})*)(?!(?P=by))([.,][0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234 may be a thousand or one and a bit
_TYPESET = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso"), False)
_NUMBER = re.compile(rf"[-+−]?[{SIGNS}]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)? ?[%{SIGNS}]?")
_MONEY = re.compile(rf"^[-+−]?([{SIGNS}])|([{SIGNS}])$")
_OWED = re.compile(rf"([{SIGNS}]?) *\(([^-+−%]+)\)|([^-+−%]+)-")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]|[eE][+-]?[0-9]{4}")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}\n)|(?:\n[+-]?0?|[0-9]{4})\.")  # one that cannot set off thousands


AS_IT_IS = Conversion()


class AmbiguousError(ValueError):
    """The table does not show its decimal mark."""


class Unreadable(str):
    """In place of a cell that has no value: why not."""


def is_share(column: Column) -> bool:
    return column.at_most == 1 and not column.unit


def is_number(cell: Any) -> bool:
    """By its looks alone."""
    return not isinstance(cell, bool) and bool(_NUMBER.fullmatch(as_text(cell)))


def _signed(text: str) -> str:
    """Accountants write -4 as (4) or 4-."""
    return "-" + "".join(owed.groups("")) if (owed := _OWED.fullmatch(text)) else text


def currency_of(cell: Any) -> str:
    """The sign before or after an amount."""
    found = _MONEY.search(_signed(cell)) if isinstance(cell, str) else None
    return (found[1] or found[2]) if found else ""


def _digits(text: str) -> str:
    bare = _MONEY.sub(lambda found: found[0].strip(SIGNS), _signed(text))
    return bare.translate(_TYPESET).removesuffix("%").strip()


def plain_numbers(cells: list[Any], column: Column, convert: Conversion) -> tuple[list[float], str] | None:
    """A whole column at once, if all its cells are valid as Python would write them; else it goes cell by cell.

    With the numbers comes a cell that shows as much of the decimal mark as the column does.
    """
    kinds, sample = set(map(type, cells)), ""
    if kinds == {str}:
        if _NOT_PLAIN.search(text := "\n".join(["", *cells, ""])):
            return None
        sample = "0.5" if _SURE_POINT.search(text) else "1.234" if "." in text else ""
    elif not kinds <= {int, float}:
        return None
    try:
        values = convert(np.array(list(map(float, cells))))
    except (ValueError, OverflowError):
        return None
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    valid = low >= max(column.at_least, -MAX_NUMBER) and low > column.above and high <= min(column.at_most, MAX_NUMBER)
    return (values.tolist(), sample) if valid else None


def decimal_mark(cells: Iterable[Any], delimiter: str) -> str:
    """The mark that a table's numbers show it to use, else the one that commas between cells imply, else none."""
    marks = set()
    for text in {_digits(cell) for cell in cells if isinstance(cell, str) and len(cell) < 100}:
        if _EITHER.fullmatch(text):
            continue
        if grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[3][0] if grouped[3] else {".": ",", ",": "."}.get(grouped["by"], ""))
        elif _PLAIN.fullmatch(text):
            marks.update(mark for mark in ".," if mark in text)
    marks.discard("")
    if marks:
        return marks.pop() if len(marks) == 1 else ""
    return {",": ".", "": "."}.get(delimiter, "") + "?"


def _decimal(text: str, mark: str) -> str | None:
    """The number as Python writes it. A `mark` that is only implied ('.?') does not make the other a thousands mark."""
    if either := _EITHER.fullmatch(text):
        if mark.startswith(either[1]):
            return text.replace(",", ".")
        whole, fraction = text.replace(either[1], ""), f"{text}0"
        if mark not in (".", ","):
            raise AmbiguousError(
                f"{quoted(text)} is ambiguous: is that a decimal or a thousands separator? Write {whole} or {fraction}."
            )
        return whole
    if _PLAIN.fullmatch(text):
        return text.replace(",", ".")
    if grouped := _GROUPED.fullmatch(text):
        return grouped[1].replace(grouped["by"], "") + (grouped[3] or "").replace(",", ".")
    return None


def _from_text(text: str, column: Column, mark: str, convert: Conversion) -> float:
    if fold(text) in ("inf", "infinity", "∞"):
        return math.inf
    bare = text if convert else text.removesuffix(column.unit).strip()
    priced = MONEY in (column.schema_unit or column.unit) or not currency_of(bare)
    digits = _decimal(_digits(bare), mark) if len(text) < 100 and priced else None
    if digits is None:
        empty = "" if column.required else " Leave the cell empty for the default."
        raise ValueError(f"{quoted(text)} is not a number.{empty}")
    if not text.endswith("%"):
        return float(convert(float(digits)))
    if convert.share is None and not is_share(column):
        raise ValueError(f"{quoted(text)} is a percentage. Give a plain number, or head a series with (%).")
    return float(Decimal(digits) / 100) * (1 if convert.share is None else convert.share)


def read_number(cell: Any, column: Column, mark: str = ".", convert: Conversion = AS_IT_IS) -> float | None:
    if isinstance(cell, str):
        value = _from_text(cell, column, mark, convert)
    elif isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        value = float(convert(float(str(cell)) if isinstance(cell, int) else float(cell)))
    else:
        raise ValueError(f"{quoted(cell)} is not a number.")
    if value == math.inf == column.default:
        return None
    if not abs(value) <= MAX_NUMBER:
        raise ValueError(f"{quoted(cell)} is not a finite number within ±{MAX_NUMBER:g}.")
    if value < column.at_least:
        least = "not be negative" if column.at_least == 0 else f"be at least {column.at_least:g}"
        raise ValueError(f"must {least}, but is {value:.12g}.")
    if value <= column.above:
        raise ValueError(f"must be above {column.above:g}, but is {value:.12g}.")
    if value > column.at_most:
        hint = " Write a percentage with its % sign." if is_share(column) else ""
        raise ValueError(f"must be at most {column.at_most:g}, but is {value:.12g}.{hint}")
    if column.kind != "integer":
        return value
    if not value.is_integer():
        raise ValueError(f"must be a whole number, but is {value:.12g}.")
    return int(value)


def as_text(cell: Any) -> str:
    """A spreadsheet holds the name 7 as the number 7.0, and macOS may store é as two characters."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell).strip())


def _check_characters(text: str, allowed: str = "") -> None:
    if text.isprintable():
        return
    for character in set(text) - set(allowed):
        if unicodedata.category(character) in ("Cc", "Cs") or character in "\ufffe\uffff":
            raise ValueError(f"{quoted(text)} holds a line break or control character. Take it out.")


def read_name(cell: Any, choices: tuple[str, ...] = ()) -> str:
    name = as_text(cell)
    _check_characters(name)
    if len(name) > MAX_NAME:
        raise ValueError(f"{quoted(name)} is longer than the limit of {MAX_NAME} characters.")
    if not choices:
        return name
    for choice in choices:
        if fold(choice) == fold(name):
            return choice
    raise ValueError(f"{quoted(name)} is not one of: {listed(choices, 20)}.")


def read_cell(cell: Any, column: Column, mark: str = ".", convert: Conversion = AS_IT_IS) -> Any:
    """The cell's value, or None where it is empty. Periods are read together, elsewhere."""
    if isinstance(cell, Unreadable):
        raise ValueError(cell)
    if isinstance(cell, np.generic):
        cell = cell.item()
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        if column.required:
            raise ValueError(f"is empty. {column.meaning}")
        return None
    if column.kind in ("number", "integer"):
        return read_number(cell, column, mark, convert)
    if column.kind == "name":
        return read_name(cell, column.choices)
    if column.kind == "text":
        text = as_text(cell).replace("\r\n", "\n")
        _check_characters(text, allowed="\n\t")
        return text
    if column.kind == "flag":
        if str(cell).lower() not in _FLAGS:
            raise ValueError(f"{quoted(cell)} is neither true nor false.")
        return _FLAGS[str(cell).lower()]
    return cell
