"""A contest as one point of a sweep."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

from seqeq.experiments.bidding.contest import contest_of, measures
from seqeq.experiments.bidding.figures import over_the_windows
from seqeq.experiments.bidding.owners import EVERYONE
from seqeq.experiments.bidding.playing import Playing, require_truth
from seqeq.experiments.bidding.steps import is_file
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS

OPTIONS = ("strategy", "days", "draw", "certify", "exploitability", "pricing", "price_cap", "gas_price_cap")
_RENAMED = {"cost": "total"} | {f"{carrier}_price": f"mean_{carrier}_price" for carrier in CARRIERS}


def is_option(name: str) -> bool:
    return name in OPTIONS or name.startswith(("strategy.", "forward."))


def sources(options: dict[str, Any]) -> list[str]:
    """Hashes of the users' strategy files, since a stored point holds only while they stay the same."""
    hashes = []
    for text in _strategies(options).values():
        if is_file(path := text) or (path := text.rpartition(":")[0]).endswith(".py"):
            with contextlib.suppress(OSError):  # `check` says what is wrong with the file
                hashes.append(hashlib.sha256(Path(path).read_bytes()).hexdigest())
    return hashes


def check(case: Case, options: dict[str, Any]) -> None:
    """A cap is checked when its point is run, since the point may change the shedding cost."""
    _series(case, 0, options | {"price_cap": None, "gas_price_cap": None})


def row(case: Case, seed: int, options: dict[str, Any]) -> dict[str, Any]:
    """The mean day's figures; with a horizon those of the whole run, as in the rows without bidding."""
    playing = _series(case, seed, options)
    result, contest = playing.play().result, contest_of(playing)
    figures: dict[str, Any] = over_the_windows(contest.days, case)
    if options.get("exploitability"):
        measured = measures(playing, None)
        bounds = [own["bound"] for own in measured["exploitability"]]
        figures["gain"] = sum(own["gain"] for own in measured["exploitability"])
        figures["gain_bound"] = None if None in bounds else sum(bounds)
        figures |= {name: measured["collusion"][name] for name in ("collusion_index", "joint_profit", "joint_bound")}
    return {
        "engine": contest.summary["engine"],
        "status": contest.summary["status"],
        **{_RENAMED.get(figure, figure): value for figure, value in figures.items()},
        "certificate": contest.summary["certificate"],
        "notes": list(dict.fromkeys([*result.notes, *contest.summary["notes"]])),
    }


def _strategies(options: dict[str, Any]) -> dict[str, str]:
    parts = {name: name.partition(".") for name in options}
    return {owner or EVERYONE: str(options[name]) for name, (head, _, owner) in parts.items() if head == "strategy"}


def _series(case: Case, seed: int, options: dict[str, Any]) -> Playing:
    others = {name: value for name, value in options.items() if name.partition(".")[0] not in ("strategy", "forward")}
    require_truth("exploitability", others.pop("exploitability", False))
    forwards = {name.removeprefix("forward."): own for name, own in options.items() if name.startswith("forward.")}
    return Playing(case, _strategies(options), seed=seed, forwards=forwards, **others)
