"""A case by its path or its built-in name."""

import os
from pathlib import Path

from seqeq.scenarios.case import Case
from seqeq.scenarios.cases import BUILT_IN
from seqeq.scenarios.checks.validating import read_case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, suggestion

AnyCase = Case | str | Path  # or its path, or a built-in one's name


def load_case(source: str | Path) -> Case:
    """Read and validate a case. One `InputError` lists every fault.

    Args:
        source: A folder, an `.xlsx` workbook, or a built-in case's name.

    Examples:
        >>> seqeq.load_case("five-unit-344").generators["name"].tolist()
        ['I1', 'I2', 'I3', 'I4', 'I5']
    """
    path = Path(source)
    if str(source) in BUILT_IN and not os.path.exists(path / "case.toml"):  # unlike Path.exists, never raises
        return BUILT_IN[str(source)]()
    if not os.path.exists(path):
        hint = suggestion(str(source), BUILT_IN)
        raise InputError(printable(f"{source}: no such folder, workbook or built-in case.{hint}"))
    return Case(**read_case(path))


def as_case(given: AnyCase) -> Case:
    return given if isinstance(given, Case) else load_case(given)
