"""`seqeq.bid`: owners bid day after day, and the outcome is measured against the competitive equilibrium."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import pandas as pd

from seqeq.agents.offers.strategies import Strategy
from seqeq.experiments.bidding.figures import mean_markup
from seqeq.experiments.bidding.playing import Playing
from seqeq.experiments.bidding.steps import steps_table
from seqeq.market.results.plotting import Plottable
from seqeq.scenarios.goods import Units
from seqeq.scenarios.loading import AnyCase
from seqeq.scenarios.output import new_folder
from seqeq.scenarios.storing import Stored, read_csv
from seqeq.scenarios.text import printable, quoted

STORED = Stored("contest", "bidding.json", files=["days.csv", "offers.csv", "owners.csv", "steps.csv"])
T = TypeVar("T")
_UNPROVED = "The offers of {} are the best found, and are not proved to be the best."
_WORST_FIRST = "not_converged", "time_limit", "optimal"


@dataclass(frozen=True, eq=False, repr=False)
class Contest(Plottable):
    """What `seqeq.bid` returns; docs/strategies.md lists the tables' columns."""

    summary: dict[str, Any]
    days: pd.DataFrame
    offers: pd.DataFrame
    owners: pd.DataFrame
    units: Units = field(default_factory=Units)
    steps: pd.DataFrame = field(default_factory=lambda: steps_table({}))  # the last day's

    @property
    def welfare_lost(self) -> float:
        """The true expected cost of the mean day, less that of the competitive equilibrium."""
        return float(self.summary["mean"]["welfare_lost"])

    def __repr__(self) -> str:
        lost = self.units.cash(self.welfare_lost)
        return f"<Contest {self.summary['case']}, {len(self.days)} days: {lost} lost a day>"

    def save(self, folder: str | Path) -> None:
        save_played(self, STORED, folder)


def save_played(played: Any, stored: Stored, folder: str | Path) -> None:
    """A contest, or a search for equilibria."""
    tables = {name: table for name, table in vars(played).items() if isinstance(table, pd.DataFrame)}
    with new_folder(folder, stored) as draft:
        stored.write(draft, played.summary, tables)


def load_played(kind: Callable[..., T], stored: Stored, folder: str | Path) -> T:
    """Older folders lack the units, and a contest's its steps."""
    with stored.reading(folder) as summary:
        files = {name: Path(folder, f"{name}.csv") for name in get_type_hints(kind).keys() - {"summary", "units"}}
        there = {name: file for name, file in files.items() if name != "steps" or file.exists()}
        tables = {name: read_csv(file, ["owner", "name", "strategy"]) for name, file in there.items()}
        return kind(units=Units(*summary.get("units", ())), summary=summary, **tables)


def bid(
    case: AnyCase,
    strategies: Mapping[str, Strategy | str] | None = None,
    *,
    days: int | None = None,
    seed: int = 0,
    forwards: Mapping[str, tuple[float, float] | str] | None = None,
    **options: Any,
) -> Contest:
    """Let owners bid by their strategies, day after day. Every day that is reported is certified and audited.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        strategies: By owner, or for `"*"`, all the others: a name such as `"markup:0.2"`, or a `Strategy`.
            The rest are truthful.
        days: How many to play. By default one for each of the case's windows.
        seed: The same seed gives the same learning.
        forwards: By owner, a contract as (quantity, price).
        **options: Those of `seqeq.run`, with `design`, `price_cap` and `pricing`. The engine is `central` unless given.

    Examples:
        >>> round(seqeq.bid("five-unit-344", {"*": "truthful"}).welfare_lost, 2)
        0.0
    """
    playing = Playing(case, strategies or {}, days, seed, forwards, **options)
    playing.play()
    return contest_of(playing)


def heading(playing: Playing) -> dict[str, Any]:
    """How a summary begins: what was played, and under which rules."""
    exchange, options = playing.exchange, playing.exchange.options
    return {
        "format": STORED.format,
        "case": exchange.case.name,
        "design": options.design.name,
        **{name: getattr(options, name) for name in ("engine", "pricing", "price_cap", "gas_price_cap")},
        "strategies": playing.labels,
        "seed": playing.seed,
        "forwards": {owner: forward._asdict() for owner, forward in exchange.forwards.items()},
        "units": list(exchange.case.units),
    }


def contest_of(played: Playing) -> Contest:
    """The tables and the summary of days that have been played."""
    assert played.latest
    figures, tables = zip(*played.records.values(), strict=True)
    numbers = pd.RangeIndex(1, len(figures) + 1, name="day")
    days, offers = pd.DataFrame(figures, numbers), pd.concat(tables, keys=numbers).reset_index("day")
    fair = [played.competitive[number % len(played.competitive)] for number in range(len(days))]
    fair = fair if len(played.competitive) > 1 else fair[:1]
    fair_profits = pd.concat([record.offers for record in fair]).groupby("owner")["profit"].sum() / len(fair)
    owners = [
        (
            owner,
            played.labels.get(owner, "truthful"),
            mean_markup(own),
            own["profit"].sum() / len(days),
            fair_profits[owner],
        )
        for owner, own in offers.groupby("owner", sort=False)
    ]
    statuses, certificates, notes = zip(*played.results, strict=True)
    unproved = dict.fromkeys(response["owner"] for response in played.responses if not response["proved"])
    summary = heading(played) | {
        "status": min([*statuses, "time_limit" if unproved else "optimal"], key=_WORST_FIRST.index),
        "certificate": all(certificates),
        "days": len(days),
        "offers_settled": tables[-1].equals(tables[-2]) if len(days) > 1 else None,
        "notes": [
            *sorted({note for own in notes for note in own}),
            *(_UNPROVED.format(printable(quoted(owner))) for owner in unproved),
            *played.notes,
            *played.exchange.case.notes,
        ],
        "competitive": pd.DataFrame([record.figures for record in fair]).mean().to_dict(),
        "last_day": figures[-1],
        "mean": days.mean().to_dict(),
        "best_responses": played.responses,
    }
    table = pd.DataFrame(owners, columns=["owner", "strategy", "markup", "profit", "competitive_profit"])
    window = played.latest.exchange.case.window
    steps = steps_table(played.latest.bids, window.offset if window else 0)
    return Contest(summary, days.reset_index(), offers.reset_index(drop=True), table, played.exchange.case.units, steps)
