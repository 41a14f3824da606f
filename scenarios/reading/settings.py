"""Read a case's settings."""

import contextlib
from collections.abc import Mapping
from typing import Any

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.reading.asking import read_answers
from seqeq.scenarios.reading.cells.values import decimal_mark, read_cell
from seqeq.scenarios.schema import FORMAT, SETTINGS
from seqeq.scenarios.text import fold, nearest, quoted


def read_settings(given: Mapping[str, Any], source: str, faults: Faults) -> dict[str, Any]:
    """The settings that are filled in. A newer format is refused at once: nothing else can be judged."""
    given = dict(given)
    answers = read_answers(given.pop("read", {}), source, faults)
    values, version = {fold(key): value for key, value in given.items()}, FORMAT
    with contextlib.suppress(ValueError):  # told below
        version = read_cell(values.get("format"), SETTINGS[0])
    if version > FORMAT:
        raise InputError(f"{source}: format {version} is newer than format {FORMAT}, which this reads. Upgrade seqeq.")
    declared = {fold(setting.name): setting for setting in SETTINGS}
    mark = decimal_mark(values.values(), "")
    settings, misspelt = {}, set()
    for key in given:
        if fold(key) in declared:
            continue
        if meant := nearest(key, (setting.name for setting in declared.values())):
            faults.add(source, f"there is no setting {quoted(key)}. Did you mean {quoted(meant)}?")
            misspelt.add(meant)
        elif isinstance(given[key], dict) and any(fold(inner) in declared for inner in given[key]):
            faults.add(source, f"settings belong at the top, not under [{key}]. Delete that line.")
        else:
            faults.note(source, f"ignored the extra setting {quoted(key)}.")
    if len(values) < len(given):
        faults.add(source, "gives one setting twice, in different spellings. Keep one.")
    for key, setting in declared.items():
        try:
            if key not in values and setting.required and setting.name not in misspelt:
                raise ValueError(f"is missing. {setting.meaning}")
            if isinstance(values.get(key), list | dict):
                raise ValueError("must be a single value.")
            if key in values and (value := read_cell(values[key], setting, mark)) is not None:
                settings[setting.name] = value
        except ValueError as error:
            faults.add(f"{source}, setting {setting.name}", str(error))
    if settings.get("lookahead") and "horizon" not in values:
        faults.add(f"{source}, setting lookahead", "needs a horizon. Set one, or leave this out.")
    settings.pop("format", None)
    return settings | {"read": answers}
