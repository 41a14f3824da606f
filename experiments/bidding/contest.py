"""`seqeq.bid`: owners bid day after day, and the outcome is measured against the competitive equilibrium."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np
import pandas as pd

from seqeq.agents.offers.strategies import Strategy
from seqeq.experiments.bidding.exploitability import COLUMNS, for_json, gains, jointly, to_measure
from seqeq.experiments.bidding.figures import Record, mean_markup, offers_table
from seqeq.experiments.bidding.owners import Strategies
from seqeq.experiments.bidding.playing import CERTIFY, Playing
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
    # By owner, as they ended. They are not saved.
    strategies: Mapping[str, Strategy | str] = field(default_factory=dict)

    @property
    def welfare_lost(self) -> float:
        """The true expected cost of the mean day, less that of the competitive equilibrium."""
        return float(self.summary["mean"]["welfare_lost"])

    @property
    def exploitability(self) -> pd.DataFrame:
        """As `seqeq.exploitability` gives it. It has no rows unless the contest was asked to measure it."""
        table = pd.DataFrame(self.summary.get("exploitability", []), columns=COLUMNS)
        return table.astype({"bound": float}).fillna({"bound": math.inf})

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
        files = {
            name: Path(folder, f"{name}.csv") for name, hint in get_type_hints(kind).items() if hint is pd.DataFrame
        }
        there = {name: file for name, file in files.items() if name != "steps" or file.exists()}
        tables = {name: read_csv(file, ["owner", "name", "strategy", "scenario"]) for name, file in there.items()}
        return kind(units=Units(*summary.get("units", ())), summary=summary, **tables)


def bid(
    case: AnyCase,
    strategies: Strategies | None = None,
    *,
    days: int | None = None,
    seed: int = 0,
    forwards: Mapping[str, tuple[float, float] | str] | None = None,
    draw: bool = False,
    certify: int = CERTIFY,
    exploitability: bool | Sequence[str] = False,
    **options: Any,
) -> Contest:
    """Let owners bid by their strategies, day after day.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        strategies: By owner, or for `"*"`, all the others: a name such as `"markup:0.2"`, a `Strategy`, or a
            trained policy. The rest are truthful.
        days: How many to play. By default one for each of the case's windows.
        seed: The same seed gives the same learning, and the same draws.
        forwards: By owner, a contract as (quantity, price).
        draw: Whether each day pays one scenario, drawn by its probability, and the next day starts from its end.
        certify: How many different days are certified and audited, from the first. The last always is.
        exploitability: Whether to measure that, and collusion, at the end; or the owners for whom to.
        **options: Those of `seqeq.run`, with `design`, `price_cap` and `pricing`. The engine is `central` unless given.

    Examples:
        >>> round(seqeq.bid("five-unit-344", {"*": "truthful"}).welfare_lost, 2)
        0.0
    """
    playing = Playing(case, strategies or {}, days, seed, forwards, draw, certify, **options)
    owners = None if isinstance(exploitability, bool | np.bool_) else to_measure(playing, exploitability)
    playing.play()
    return contest_of(playing, measures(playing, owners) if exploitability else None)


def measures(played: Playing, owners: Sequence[str] | None) -> dict[str, Any]:
    """The last days' exploitability and collusion, for a summary."""
    rows = [for_json(row) for row in gains(played, owners)]
    return {"exploitability": rows, "collusion": for_json(jointly(played, owners)._asdict())}


def heading(playing: Playing) -> dict[str, Any]:
    """How a summary begins: what was played, and under which rules."""
    exchange, options = playing.exchange, playing.exchange.options
    return {
        "format": STORED.format,
        "case": exchange.case.name,
        "design": options.design.name,
        **{name: getattr(options, name) for name in ("engine", "pricing", "price_cap", "gas_price_cap")},
        "strategies": playing.owners.labels,
        "seed": playing.seed,
        "forwards": {owner: forward._asdict() for owner, forward in exchange.forwards.items()},
        "units": list(exchange.case.units),
    }


def contest_of(played: Playing, measured: Mapping[str, Any] | None = None) -> Contest:
    """The tables and the summary of days that have been played."""
    records, fair = list(played.records.values()), list(played.competitive.values())
    days = pd.DataFrame([record.figures for record in records], pd.RangeIndex(1, len(records) + 1, name="day"))
    offers = offers_table(records)
    offers.insert(0, "day", np.repeat(days.index, len(records[0].sellers)))
    statuses, certificates, notes = zip(*played.results, strict=True)
    responses, last, before = played.owners.responses, played.latest[played.days], played.latest.get(played.days - 1)
    unproved = dict.fromkeys(response["owner"] for response in responses if not response["proved"])
    summary = heading(played) | {
        "status": min([*statuses, "time_limit" if unproved or played.cut_short else "optimal"], key=_WORST_FIRST.index),
        "certificate": all(certificates),
        "days": len(days),
        "certified_days": played.certified_days,
        "draw": played.draw,
        "offers_settled": last.bids == before.bids if before else None,
        "notes": [
            *sorted(played.departures.union(*notes)),
            *(_UNPROVED.format(printable(quoted(owner))) for owner in unproved),
            *played.owners.notes,
            *played.exchange.case.notes,
        ],
        "competitive": _mean_figures(fair),
        "last_day": records[-1].figures,
        "mean": _mean_figures(records),
        "best_responses": responses,
        **(measured or {}),
    }
    if played.draw:
        days.insert(0, "scenario", list(played.scenarios.values()))
    case, window = played.exchange.case, last.exchange.case.window
    steps = steps_table(last.bids, window.offset if window else 0)
    owners = _owners_table(offers, offers_table(fair), played)
    return Contest(summary, days.reset_index(), offers, owners, case.units, steps, played.owners.strategies)


def _mean_figures(records: Sequence[Record]) -> dict[str, float]:
    """A figure that is the same on all days keeps its last digits."""
    figures = np.array([list(record.figures.values()) for record in records])
    means = np.where(np.ptp(figures, axis=0) == 0, figures[0], figures.mean(axis=0))
    return dict(zip(records[0].figures, means.tolist(), strict=True))


def _owners_table(offers: pd.DataFrame, competitive: pd.DataFrame, played: Playing) -> pd.DataFrame:
    labels, fair_profits = played.owners.labels, competitive.groupby("owner")["profit"].sum() / played.days
    rows = [
        (owner, labels.get(owner, "truthful"), mean_markup(own), own["profit"].sum() / played.days, fair_profits[owner])
        for owner, own in offers.groupby("owner", sort=False)
    ]
    return pd.DataFrame(rows, columns=["owner", "strategy", "markup", "profit", "competitive_profit"])
