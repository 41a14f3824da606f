"""The result of a run: a summary and tidy tables, in memory or in a folder."""

import json
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.market import derived
from seqeq.market.causes import unusual_prices
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.files import atomic_folder, read_csv, write_csv
from seqeq.scenarios.reading import load_case

FORMAT = 1
MARKER = "summary.json"
_TEXT = ["stage", "scenario", "name", "kind", "owner", "carrier", "location", "element", "group", "limit", "phase"]
_TEXT += ["fuel_zone"]


@dataclass(frozen=True)
class Cost:
    """Expected system cost in $. Balancing is the sum of the last three."""

    total: float
    day_ahead: float
    balancing: float
    up_regulation: float
    down_regulation: float
    shedding: float


@dataclass(frozen=True)
class Certificate:
    holds: bool
    max_regret: float  # $ that any agent could gain in any market by another plan
    max_imbalance: float  # MW or kcf by which any good's sales and purchases differ
    max_duality_gap: float  # $ between any agent's profit and the dual side of its strong-duality identity
    max_violation: float  # of any agent's own constraints
    market_size: float  # the day-ahead turnover in $
    tolerance: float  # as a share of the market's size


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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
    schedule: pd.DataFrame = field(metadata={"table": True})
    prices: pd.DataFrame = field(metadata={"table": True})
    profits: pd.DataFrame = field(metadata={"table": True})
    costs: pd.DataFrame = field(metadata={"table": True})
    flows: pd.DataFrame = field(metadata={"table": True})
    signals: pd.DataFrame = field(metadata={"table": True})
    rounds: pd.DataFrame = field(metadata={"table": True})
    ties: pd.DataFrame = field(metadata={"table": True})
    limits: pd.DataFrame = field(metadata={"table": True})
    audits: pd.DataFrame = field(metadata={"table": True})
    stores: pd.DataFrame = field(default_factory=partial(derived.empty, "stores"), metadata={"table": True})
    rights: pd.DataFrame = field(default_factory=partial(derived.empty, "rights"), metadata={"table": True})
    own_trades: pd.DataFrame = field(default_factory=partial(derived.empty, "own_trades"), metadata={"table": True})

    def __repr__(self) -> str:
        return f"<Result {self.case.name}, {self.design}, {self.status}: ${self.expected_cost.total:,.2f}>"

    @property
    def notes(self) -> list[str]:
        """What to know before relying on the figures."""
        return list(self.details["notes"])

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": FORMAT,
            "case": self.case.name,
            "design": self.design,
            "engine": self.engine,
            "status": self.status,
            "expected_cost": asdict(self.expected_cost),
            "lower_bound": self.lower_bound,
            "certificate": asdict(self.certificate),
            "rounds": len(self.rounds),
            "seconds": self.seconds,
            **self.details,
        }

    def expected_profits(self, by: str = "name") -> pd.DataFrame:
        """By `name`, `owner` or `kind`: expected profits, and how often and how much is lost in single scenarios."""
        if by not in ("name", "owner", "kind"):
            raise InputError(f"profits cannot be summed by {by!r}; use 'name', 'owner' or 'kind'")
        return expected_profits(self.profits, self.case, self.certificate, by)

    def unusual_prices(self) -> pd.DataFrame:
        """The prices that lie outside every offer price, each with the binding limits that cause it."""
        return unusual_prices(self.case, self.prices, self.limits)

    def plot(self, chart: str = "dispatch", **choices: Any) -> Any:
        """An Altair chart, to show in a notebook or `.save` to a file. docs/report.md lists the charts."""
        from seqeq.report.catalogue import chart_of

        return chart_of(self, chart, **choices)

    def _repr_html_(self) -> str:
        from seqeq.report.document import notebook_html

        return notebook_html(self)

    def save(self, folder: str | Path) -> None:
        """Write the result whole or not at all. An earlier result there is replaced; other files stay."""
        with atomic_folder(folder, MARKER) as draft:
            for table in TABLES:
                write_csv(getattr(self, table), draft / f"{table}.csv")
            self.case.save(draft / "case")
            (draft / MARKER).write_text(json.dumps(self.summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")


TABLES = [entry.name for entry in fields(Result) if entry.metadata]


def expected_profits(profits: pd.DataFrame, case: Case, certificate: Certificate, by: str = "name") -> pd.DataFrame:
    money = ["day_ahead", "balancing", "total"]
    each = profits.groupby([by, "scenario"], sort=False)[money].sum()
    weight = each.index.get_level_values("scenario").map(case.probabilities).to_numpy()
    loss = (-each["total"]).where(each["total"] < -certificate.tolerance * certificate.market_size, 0.0)
    weighted = each.assign(loss_probability=loss > 0, expected_loss=loss).mul(weight, axis=0)
    return weighted.groupby(by, sort=False).sum().assign(worst_loss=loss.groupby(by, sort=False).max())


def load_result(folder: str | Path) -> Result:
    """Read back a folder written by `--out` or `Result.save`."""
    path = Path(folder) / MARKER
    if not path.is_file():
        raise InputError(f"{folder} holds no result: {MARKER} is missing. Write one with `seqeq run CASE --out DIR`.")
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        if summary.pop("format") > FORMAT:
            raise InputError(f"{path} was written by a newer seqeq. Upgrade to read it.")
        del summary["case"], summary["rounds"]
        cost, certificate = Cost(**summary.pop("expected_cost")), Certificate(**summary.pop("certificate"))
        plain = {key: summary.pop(key) for key in ("design", "engine", "status", "lower_bound", "seconds")}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Run the case again to replace it.") from None
    files = {table: path.with_name(f"{table}.csv") for table in TABLES}
    older = "audit" not in summary and not all(files[table].exists() for table in derived.COLUMNS)
    tables = {table: read_csv(file, _TEXT) for table, file in files.items() if not (older and table in derived.COLUMNS)}
    tables = {table: frame.fillna({"scenario": ""}) for table, frame in tables.items()}
    case = load_case(path.with_name("case"))
    if older:
        try:
            tables["stores"] = derived.stores(case, tables["schedule"])
            tables["rights"] = derived.rights(case, tables["limits"], plain["design"])
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise InputError(f"the tables in {folder} are damaged ({error!r}). Run the case again.") from None
    return Result(case=case, expected_cost=cost, certificate=certificate, details=summary, **plain, **tables)
