"""Score a result's day-ahead power prices against real ones."""

from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.market.results.plotting import Plottable
from seqeq.market.results.result import Result, load_result
from seqeq.scenarios.case import Array, Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.reading.observed import Observed, read_observed
from seqeq.scenarios.reading.times.zones import in_zone


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Plottable):
    case: Case
    table: pd.DataFrame  # period, time if there is one, simulated and observed: the periods that have both
    aligned_by: str  # time or order
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Backtest {self.case.name}: mean absolute error {self.mae:,.2f} {self.case.units.power.price}>"

    def _repr_html_(self) -> str:
        return str(pd.Series(self.summary).to_frame("back-test").to_html())

    @property
    def _errors(self) -> pd.Series:
        return self.table["simulated"] - self.table["observed"]

    @property
    def mae(self) -> float:
        return float(self._errors.abs().mean())

    @property
    def rmse(self) -> float:
        return float(np.sqrt((self._errors**2).mean()))

    @property
    def bias(self) -> float:
        """Positive where the simulated prices are too high."""
        return float(self._errors.mean())

    @property
    def correlation(self) -> float | None:
        """None if either series is constant."""
        prices = self.table[["simulated", "observed"]]
        return float(prices.corr().iat[0, 1]) if (prices.nunique() > 1).all() else None

    @property
    def summary(self) -> dict[str, Any]:
        observed = self.table["observed"]
        scores = {name: getattr(self, name) for name in ("mae", "rmse", "bias", "correlation")}
        scores |= {f"mean_{name}": float(self.table[name].mean()) for name in ("simulated", "observed")}
        scores["mae_of_constant"] = float((observed - observed.mean()).abs().mean())
        about = {"case": self.case.name, "periods": len(observed), "aligned_by": self.aligned_by}
        return about | scores | {"notes": self.notes}


def backtest(
    result: Result | str | Path,
    observed: str | Path | pd.DataFrame | pd.Series,
    *,
    column: str | None = None,
    exchange_rate: float | None = None,
) -> Backtest:
    """Score a result's day-ahead power prices against observed ones.

    The two are aligned by timestamp, or by order where either has none.

    Args:
        result: A `Result`, or its folder.
        observed: A file or a table with a time and a price in each row.
        column: The name of the price's column, or of its place, if there are several.
        exchange_rate: What one unit of the file's money is worth in the case's.

    Examples:
        >>> result = seqeq.run("five-unit-24h")
        >>> seqeq.backtest(result, result.wide("prices").iloc[:, 0] + 2).summary["mae"]
        2.0
    """
    result = result if isinstance(result, Result) else load_result(result)
    result.require_cleared()
    if exchange_rate is not None and not 0 < exchange_rate < np.inf:
        raise InputError("--exchange-rate must be a number above 0.")
    case, real = result.case, read_observed(observed, result.case.calendar, column, exchange_rate)
    notes = list(real.notes)
    if result.status != "optimal":
        notes.append(f"The run itself ended as {result.status}.")
    by_time = case.times is not None and "instant" in real.rows
    prices = _by_time(case, real, notes) if by_time else _by_order(case, real)
    table = pd.DataFrame({"period": case.periods} | ({} if case.times is None else {"time": case.times}))
    table = table.assign(simulated=_simulated(result, notes), observed=prices).dropna().reset_index(drop=True)
    if table.empty:
        raise InputError(f"{real.source}: has no price for any period of {case.name}.{_span(case)}")
    if missing := len(case.periods) - len(table):
        notes.append(f"{missing:,} of the {len(case.periods):,} periods have no observed price, and are left out.")
    return Backtest(case, table, "time" if by_time else "order", notes)


def _span(case: Case) -> str:
    return "" if case.times is None else f" Give prices from {case.times[0]} to {case.times[-1]}."


def _simulated(result: Result, notes: list[str]) -> Array:
    case, rows = result.case, result.prices
    rows = rows[(rows["stage"] == "day_ahead") & (rows["carrier"] == "power")]
    prices = rows.pivot(index="period", columns="location", values="price")
    if prices.shape[1] == 1:
        return np.asarray(prices.iloc[:, 0], float)
    notes.append("The result has a price for each bus. Their mean is scored, weighted by demand.")
    demand = pd.DataFrame({bus: case.expected(own) for bus, own in case.series("power_demand").items()}, prices.index)
    weights = demand.clip(lower=0).reindex(columns=prices.columns, fill_value=0) + 1e-12
    return np.asarray((prices * weights).sum(axis=1) / weights.sum(axis=1), float)


def _by_order(case: Case, real: Observed) -> Array:
    if len(real.rows) != len(case.periods):
        lacking = case.name if case.times is None else "the file"
        raise InputError(
            f"{real.source}: has {len(real.rows):,} prices, but {case.name} has {len(case.periods):,} periods. As "
            f"{lacking} has no timestamps they are matched by order, so give one price for each period."
        )
    return np.asarray(real.rows["price"], float)


def _by_time(case: Case, real: Observed, notes: list[str]) -> Array:
    """A period gets the mean over time of the prices that hold during it, if they cover it all."""
    starts, theirs = _on_one_clock(case, real, notes)
    step = round(3600 * case.period_hours)
    rows = real.rows[["price", "length"]].set_axis(theirs)
    rows = rows[(theirs < starts[-1] + step) & (theirs + rows["length"] > starts[0])].dropna()
    if rows.index.has_duplicates:
        notes.append("The file's clocks go back and the case's do not, so the two prices of that hour are averaged.")
    if (rows := rows.groupby(level=0).mean()).empty:
        return np.full(len(starts), np.nan)
    if (longest := rows["length"].max()) > step:
        notes.append(f"The file's prices last up to {longest / 60:,.0f} minutes. Each holds for all periods within it.")
    edges = np.column_stack([rows.index, rows.index + rows["length"]]).ravel()

    def during(amounts: pd.Series) -> Array:
        so_far = np.repeat(np.append(0, amounts.cumsum()), 2)[1:-1]
        return np.asarray((np.interp(starts + step, edges, so_far) - np.interp(starts, edges, so_far)) / step)

    return np.where(during(rows["length"]) > 1 - 1e-6, during(rows["length"] * rows["price"]).round(8), np.nan)


def _on_one_clock(case: Case, real: Observed, notes: list[str]) -> tuple[Array, Array]:
    """When the periods and the file's rows start, in seconds."""
    ours, zone = case.times, case.calendar.zone
    assert ours is not None
    their_shown, their_instants = (real.rows[column].to_numpy() for column in ("shown", "instant"))
    shown = np.asarray(ours.tz_localize(None).as_unit("s"), np.int64).astype(float)
    if ours.tz is None and real.clock_known:
        clock = "the file's" if zone is UTC else f"that of {zone}"
        notes.append(f"The case's timestamps have no UTC offset, so their clock is taken to be {clock}.")
    if ours.tz is None and zone is UTC:
        return shown, their_shown
    if ours.tz and not real.clock_known:
        advice = "Name it in the header, as in `time (UTC+1)` or `time (Europe/Berlin)`"
        if real.summer_time:
            raise InputError(f"{real.source}: its times change to summer time, on a clock that is not known. {advice}.")
        notes.append(f"The file's clock is taken to be the case's, {ours.tz}. {advice}, if it is another.")
    starts = in_zone(shown[:1], zone) + round(3600 * case.period_hours) * np.arange(len(shown))
    return starts, their_instants if real.clock_known else in_zone(their_shown, zone)
