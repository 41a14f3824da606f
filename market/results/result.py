"""The result of a run: a summary and tidy tables, in memory or in a folder."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.market.design import Design
from seqeq.market.designs import design_described, design_named
from seqeq.market.results import derived
from seqeq.market.results.plotting import Plottable
from seqeq.market.results.views.causes import unusual_prices
from seqeq.market.results.views.wide import LAYOUTS, wide
from seqeq.market.stages import tree_of
from seqeq.scenarios.case import Case
from seqeq.scenarios.checks.validating import read_case
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.output import drop_unfinished, new_folder
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.storing import Stored, is_large, read_csv, read_parquet
from seqeq.scenarios.writing.saving import CASE

_TEXT = ["stage", "scenario", "name", "kind", "owner", "carrier", "location", "element", "group", "limit", "phase"]
_TEXT += ["fuel_zone", "market"]


@dataclass(frozen=True)
class Cost:
    """Expected system cost. Balancing is the sum of the three after it."""

    total: float
    day_ahead: float
    balancing: float
    up_regulation: float
    down_regulation: float
    shedding: float
    between: dict[str, float] = field(default_factory=dict)  # what each further stage of a user's design adds

    @staticmethod
    def of(parts: dict[str, float]) -> "Cost":
        """Build a cost from its `parts`. Those that name no field go into `between`."""
        between = dict(parts)
        usual = {part.name: between.pop(part.name) for part in fields(Cost) if part.name != "between"}
        return Cost(**usual, between=between)

    @property
    def parts(self) -> dict[str, float]:
        """Every figure by its name, with the stages in their order."""
        usual = {part.name: getattr(self, part.name) for part in fields(Cost) if part.name != "between"}
        return {"total": self.total, "day_ahead": self.day_ahead, **self.between} | usual


@dataclass(frozen=True)
class Certificate:
    holds: bool
    max_regret: float  # that any agent could gain in any market by another plan; with commitment, the largest uplift
    max_imbalance: float  # by which any good's sales and purchases differ
    max_duality_gap: float  # between any agent's profit and the dual side of its strong-duality identity
    max_violation: float  # of any agent's own constraints
    market_size: float  # the day-ahead turnover
    tolerance: float  # as a share of the market's size


def _for_json(figures: dict[str, Any]) -> dict[str, Any]:
    """Replace NaN, which JSON lacks, with None."""
    return {name: None if math.isnan(value) else value for name, value in figures.items()}


def _from_json(figures: dict[str, Any]) -> dict[str, Any]:
    return {name: math.nan if value is None else value for name, value in dict(figures).items()}


def _empty(table: str) -> Callable[[], pd.DataFrame]:
    return partial(pd.DataFrame, columns=derived.COLUMNS[table])


@dataclass(frozen=True, eq=False, repr=False)
class Result(Plottable):
    """The tables are DataFrames; docs/results.md lists their columns."""

    case: Case
    design: str
    engine: str
    status: str  # optimal, time_limit or not_converged
    expected_cost: Cost
    lower_bound: float | None
    certificate: Certificate
    seconds: float
    details: dict[str, Any]  # the rest of the summary
    schedule: pd.DataFrame
    prices: pd.DataFrame
    profits: pd.DataFrame
    costs: pd.DataFrame
    flows: pd.DataFrame
    signals: pd.DataFrame
    rounds: pd.DataFrame
    ties: pd.DataFrame
    limits: pd.DataFrame
    audits: pd.DataFrame
    stores: pd.DataFrame = field(default_factory=_empty("stores"))
    rights: pd.DataFrame = field(default_factory=_empty("rights"))
    own_trades: pd.DataFrame = field(default_factory=_empty("own_trades"))
    reserves: pd.DataFrame = field(default_factory=_empty("reserves"))
    commitment: pd.DataFrame = field(default_factory=_empty("commitment"))
    uplifts: pd.DataFrame = field(default_factory=_empty("uplifts"))
    offers: pd.DataFrame = field(default_factory=_empty("offers"))
    caps: pd.DataFrame = field(default_factory=_empty("caps"))

    def __repr__(self) -> str:
        total = self.case.units.cash(self.expected_cost.total) if self.cleared else "no answer"
        return f"<Result {self.case.name}, {self.design}, {self.status}: {total}>"

    @property
    def cleared(self) -> bool:
        """Whether every market has cleared. If not, `notes` say why, the costs are NaN and only `rounds` has rows."""
        return not math.isnan(self.expected_cost.total)

    @property
    def market_design(self) -> Design:
        """The design that `design` names. A user's own is stored with the result."""
        return design_described(self.details.get("own_design", self.design))

    @property
    def chances(self) -> dict[str, float]:
        """The probability of each market, by its label in the tables' column `scenario`."""
        return {node.label: node.probability for node in tree_of(self.market_design.stages, self.case)}

    @property
    def made_physical(self) -> bool:
        """Whether some market had to be cleared again, as its outcome on the relaxed model was not physical."""
        return "relaxed_total" in self.details

    @property
    def relaxed_total(self) -> float:
        """The expected cost on the relaxed model. It is the total, unless a market had to be made physical."""
        return float(self.details.get("relaxed_total", self.expected_cost.total))

    @property
    def notes(self) -> list[str]:
        """What to know before relying on the figures."""
        return list(self.details["notes"])

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": STORED.format,
            "case": self.case.name,
            "design": self.design,
            "engine": self.engine,
            "status": self.status,
            "expected_cost": _for_json(self.expected_cost.parts),
            "lower_bound": self.lower_bound,
            "certificate": _for_json(asdict(self.certificate)),
            "rounds": len(self.rounds),
            "seconds": self.seconds,
            **self.details,
        }

    def require_cleared(self) -> None:
        if not self.cleared:
            raise NoAnswerError(" ".join(note for note in self.notes if note not in self.case.notes))

    def expected_profits(self, by: str = "name") -> pd.DataFrame:
        """Expected profits, and how often and how much is lost in single scenarios.

        Args:
            by: `name`, `owner` or `kind`.

        Examples:
            >>> round(float(seqeq.run("five-unit-344").expected_profits().at["I2", "total"]))
            2200
        """
        if by not in ("name", "owner", "kind"):
            raise InputError(f"profits cannot be summed by {by!r}; use 'name', 'owner' or 'kind'")
        self.require_cleared()
        return expected_profits(self.profits, self.case, self.certificate, by)

    def wide(
        self,
        table: str = "schedule",
        value: str | None = None,
        *,
        scenario: str | None = None,
        carrier: str | None = None,
    ) -> pd.DataFrame:
        """A table as periods by names.

        Args:
            table: Such as `schedule`, `prices`, `flows` or `stores`.
            value: The column to spread. By default the table's main one.
            scenario: A scenario, a stage's group, or `"expected"` over the scenarios. By default day-ahead.
            carrier: Only this one's rows. Prices are of power unless it is given.

        Examples:
            >>> seqeq.run("five-unit-344").wide(scenario="w2")["I3"].tolist()
            [50.0]
        """
        if table not in LAYOUTS:
            raise InputError(f"{table!r} cannot be made wide; use {', '.join(LAYOUTS)}")
        self.require_cleared()
        _day_ahead, *later_markets = self.chances
        return wide(self.case, getattr(self, table), table, value, scenario, carrier, later_markets)

    def unusual_prices(self) -> pd.DataFrame:
        """The prices that lie outside every offer price, each with the binding limits that cause it.

        Examples:
            >>> "causes" in seqeq.run("two-bus").unusual_prices()
            True
        """
        self.require_cleared()
        return unusual_prices(self.case, self.prices, self.limits, self.offers)

    def save(self, folder: str | Path) -> None:
        """Write the result whole or not at all. One without figures never replaces one that has them.

        Args:
            folder: An earlier result there is replaced; other files stay.

        Examples:
            >>> seqeq.run("five-unit-344").save("result")
        """
        with new_folder(folder, STORED) as draft:
            if not self.cleared and _has_figures(folder):
                raise NoAnswerError(f"{self.notes[0]} The earlier result in {folder} stays.")
            self.write_draft(draft)
        drop_unfinished(folder)

    def write_draft(self, draft: Path) -> None:
        """Write the summary, the tables and the case into a draft folder."""
        tables = {t: getattr(self, t) for t in TABLES if t not in derived.IF_USED or len(getattr(self, t))}
        STORED.write(draft, self.summary, tables, self._large)
        self.case.write_draft(draft / "case")

    @property
    def _large(self) -> list[str]:
        """The tables that are stored as Parquet."""
        return [table for table in TABLES if is_large(getattr(self, table))]


TABLES = [entry.name for entry in fields(Result) if entry.type is pd.DataFrame]
STORED = Stored(
    "result",
    "summary.json",
    files=[f"{table}.{suffix}" for table in TABLES for suffix in ("csv", "parquet")],
    folders={"case": CASE},
    command="seqeq run CASE --out DIR",
    remedy="Run the case again into a new folder.",
    format=2,
)


def _has_figures(folder: str | Path) -> bool:
    """Whether the folder holds a result whose markets all cleared."""
    if not STORED.is_in(folder):
        return False
    with STORED.reading(folder) as summary:
        return summary["expected_cost"]["total"] is not None


def expected_profits(profits: pd.DataFrame, case: Case, certificate: Certificate, by: str = "name") -> pd.DataFrame:
    """Expected profits by stage, with the chance of a loss and its expected and worst size. Tiny losses count as 0."""
    money = list(profits.loc[:, "day_ahead":"total"])  # each stage's, and their sum
    totals = profits.groupby([by, "scenario"], sort=False)[money].sum()
    weight = totals.index.get_level_values("scenario").map(case.probabilities).to_numpy()
    loss = (-totals["total"]).where(totals["total"] < -certificate.tolerance * certificate.market_size, 0.0)
    weighted = totals.assign(loss_probability=loss > 0, expected_loss=loss).mul(weight, axis=0)
    return weighted.groupby(by, sort=False).sum().assign(worst_loss=loss.groupby(by, sort=False).max())


def load_result(folder: str | Path) -> Result:
    """Read back a result.

    Args:
        folder: As written by `--out` or `Result.save`.

    Examples:
        >>> seqeq.run("five-unit-344").save("result")
        >>> seqeq.load_result("result").status
        'optimal'
    """
    with STORED.reading(folder) as summary:
        del summary["format"], summary["case"], summary["rounds"]
        cost = Cost.of(_from_json(summary.pop("expected_cost")))
        certificate = Certificate(**_from_json(summary.pop("certificate")))
        plain = {key: summary.pop(key) for key in ("design", "engine", "status", "lower_bound", "seconds")}
    files = {table: _file_of(table, Path(folder)) for table in TABLES}
    files = {table: file for table, file in files.items() if table not in derived.IF_USED or file.exists()}
    # The first release stored no audit, and none of the tables that can be derived.
    older = "audit" not in summary and not all(files[table].exists() for table in files.keys() & derived.COLUMNS)
    tables = {table: _read(file) for table, file in files.items() if not (older and table in derived.COLUMNS)}
    case = Case(**read_case(Path(folder, "case"), literal=True))
    if older:
        try:
            tables["stores"] = derived.stores(case, tables["schedule"], Scale.of(case))
            tables["rights"] = derived.rights(case, tables["limits"], design_named(plain["design"]).stochastic)
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise InputError(f"the tables in {folder} are damaged ({error!r}). Run the case again.") from None
    if "spilt" not in tables["stores"] and not _has_inflows(case):  # a result of format 1 lacks the column
        tables["stores"]["spilt"] = 0.0
    return Result(
        case=case,
        expected_cost=cost,
        certificate=certificate,
        details=summary,
        **plain,
        **derived.with_times(case, tables),
    )


def _has_inflows(case: Case) -> bool:
    return bool(case.series("inflows")) or any(store.inflow for store in case.rows("storage"))


def _file_of(table: str, folder: Path) -> Path:
    large = folder / f"{table}.parquet"
    return large if large.exists() else folder / f"{table}.csv"


def _read(file: Path) -> pd.DataFrame:
    if file.suffix == ".parquet":
        table = read_parquet(file)
    else:
        table = read_csv(file, [*_TEXT, "time"]).fillna({"scenario": ""})
    if "period" in table and table["period"].dtype.kind == "O":  # some are `all`, so the others were stored as text
        table["period"] = pd.Series([int(p) if str(p).isdecimal() else p for p in table["period"]], dtype=object)
    return table
