"""Tell what stored work was made from, and keep the best of a search that Ctrl-C ends, so that a command can go on."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from seqeq.market.checking import checked
from seqeq.market.clearing.incumbent import Incumbent, Sales
from seqeq.market.designs import description, design_named
from seqeq.market.results.result import Result
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output import CHECKPOINT, new_file, remove_file

FORMAT = 1
FILE = "interrupted.json"
_REACH = "budget", "day_ahead", "gas_physics"  # with the design, they decide which schedules can be reached
_EFFORT = "engine", "ties", "route", "solver", "gap", "max_rounds", "price_ranges", "operators", "commitment_prices"


def inputs(case: Case, options: Mapping[str, Any], names: Iterable[str] = (*_REACH, *_EFFORT)) -> str | None:
    """A hash of all that a finished result depends on. None with agents of the user's, whose code may have changed."""
    chosen = checked(**options)
    design = description(design_named(chosen.design).spelt_out(case, chosen.day_ahead))
    values = [design, *(getattr(chosen, name) for name in names if case.committable or name != "commitment_prices")]
    if chosen.capped or chosen.pricing != "uniform":
        values += [chosen.price_cap, chosen.gas_price_cap, chosen.pricing]
    content = [case.fingerprint, case.name, case.description, case.notes, values, version("seqeq")]
    return None if chosen.agents else hashlib.sha256(json.dumps(content, default=float).encode()).hexdigest()[:24]


def schedule_of(result: Result) -> Sales:
    first = result.schedule[result.schedule["stage"] == "day_ahead"]
    return {name: sold.tolist() for name, sold in first.groupby("name")["quantity"]}


@contextlib.contextmanager
def resumable(case: Case, options: Mapping[str, Any], folder: Path | None, incumbent: Incumbent) -> Iterator[Incumbent]:
    """Around one run, to add to its incumbent. The file is left alone by the runs of other cases and designs."""
    path = folder / FILE if folder else None
    searches = design_named(options["design"]).searches and options.get("signal") is None
    key = inputs(case, options, _REACH) if path and searches else None
    if stored := _stored(path, key, len(case.periods)):
        incumbent.starts.append(stored[0])
        incumbent.bound = max(incumbent.bound, stored[1])
    try:
        yield incumbent
    except KeyboardInterrupt:
        if not (best := incumbent.best):
            raise
        said = f"The best schedule of {design_named(options['design']).name} so far costs {case.units.cash(best.cost)}"
        said += f", and none costs less than {case.units.cash(best.bound)}." if math.isfinite(best.bound) else "."
        if not (path and key):
            raise KeyboardInterrupt(f"{said} With --out DIR it would have been kept.") from None
        kept = {"format": FORMAT, "inputs": key, "bound": best.bound if math.isfinite(best.bound) else None}
        try:
            with new_file(path, CHECKPOINT) as draft:
                draft.write_text(json.dumps(kept | {"schedule": best.schedule()}))
        except InputError as error:
            raise KeyboardInterrupt(f"{said} It is lost: {error}") from None
        advice = "The same command goes on from it; add --time-limit 0 to have its result without searching on."
        raise KeyboardInterrupt(f"{said} It is kept in {folder}. {advice}") from None
    if path and stored:
        remove_file(path)


def _stored(path: Path | None, key: str | None, periods: int) -> tuple[Sales, float] | None:
    """A schedule and a bound. A file that is missing or damaged is only a start that is lost."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        if path and key and (kept := json.loads(path.read_bytes()))["inputs"] == key and kept["format"] == FORMAT:
            schedule = {name: np.array(sold, float).reshape(periods) for name, sold in kept["schedule"].items()}
            bound = -math.inf if kept["bound"] is None else float(kept["bound"])
            return {name: sold.tolist() for name, sold in schedule.items() if np.isfinite(sold).all()}, bound
    return None
