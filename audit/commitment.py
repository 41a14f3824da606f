"""Do the plants keep to their commitment, and is each one's uplift what the prices make it?"""

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.money import regulation
from seqeq.audit.reserves import Reserve
from seqeq.audit.sheets import Array, column


class Commitment:
    """Checks the table, narrows the run's limits to it, and enters its costs. Arrays are periods by such plants."""

    def __init__(self, run: Reported) -> None:
        table, sheet = run.case.tables["generators"], run.sheets["commitment"]
        self._run, self._own = run, np.flatnonzero(column(table, "committable") > 0)
        plants, own = table.iloc[self._own], self._own
        rows = sheet.laid_out(period=run.periods, name=list(plants["name"]))
        if not len(own):
            return
        on, start, stop = (sheet.figures(name, rows) for name in ("on", "start", "stop"))
        run.faults.equal(on, on.values.round().clip(0, 1), 0, "as it is on or off")
        self._before = before = np.roll(on.values, 1, axis=0)
        since = column(plants, "initial_hours", np.nan)
        began = np.where(np.isnan(since), run.initial[own], since)
        before[run.afresh] = np.where(np.isnan(began), np.nan, began > 0)
        change = np.nan_to_num(on.values - before)
        run.faults.equal(start, change.clip(0), 0, "by the periods in which it is on")
        run.faults.equal(stop, (-change).clip(0), 0, "by the periods in which it is on")
        self._up, self._down = (np.ceil(column(plants, c) / run.hours - 1e-9).clip(1) for c in ("min_up", "min_down"))
        self._owed = np.zeros(change.shape)  # how many more periods it must stay as it was before each
        left = np.where(since > 0, column(plants, "min_up"), column(plants, "min_down")) - abs(since)
        self._owed[run.afresh] = np.nan_to_num(np.ceil(left / run.hours - 1e-9))
        for t in np.setdiff1d(np.arange(len(change)), run.afresh):
            self._owed[t] = np.where(change[t - 1], np.where(before[t], self._up, self._down), self._owed[t - 1]) - 1
        run.faults.equal(on, np.where(self._owed > 0, before, on.values), 0, "by its min_up and min_down")
        self._start_cost, self._stop_cost = column(plants, "start_cost"), column(plants, "stop_cost")
        self._idle = run.hours * column(plants, "no_load_cost")
        switching = self._start_cost * (change > 0) + self._stop_cost * (change < 0)
        run.side_costs[:, own] += run.by_window(switching + self._idle * on.values)
        run.on[:, own], run.switched[:, own] = on.values > 0, change != 0
        self._narrow(change)
        least = run.minimum[run.afresh][:, own]  # an outage in the first period has no bearing on the one before
        sudden = run.initial[own] > np.maximum(least, run.hours * run.stop_ramp[own]) + run.slack["power"]
        run.faults.within(on[run.afresh], sudden, 1, 0, "as its ramp cannot take it from its initial output to a stop")

    def _narrow(self, change: Array) -> None:
        """Off, it makes nothing. In a period in which it starts, or before a stop: its minimum or its ramp at most."""
        run, own = self._run, self._own
        run.low, run.high = (limit * run.on for limit in run.available)
        least = run.available[0][..., own]
        stopping = np.broadcast_to(np.roll(change < 0, -1, axis=0), least.shape).copy()
        stopping[:, run.afresh - 1] = stopping[1:, run.starts - 1] = False  # balancing cannot foresee the next window
        for when, ramp in ((change > 0, run.start_ramp), (stopping, run.stop_ramp)):
            most = np.where(when, np.maximum(least, run.hours * ramp[own]), np.inf)
            run.high[..., own] = np.minimum(run.high[..., own], most)

    def uplift(self, income: Array, reserve: Reserve) -> None:
        run, sheet, seen = self._run, self._run.sheets["uplifts"], ~self._run.unseen
        if not len(self._own):
            return
        every, allowed, told = np.arange(len(sheet)), run.tolerance * len(run.starts), run.summary["commitment"]
        profit, best, uplift, whole = (
            sheet.figures(c, every) for c in ("profit", "best_profit", "uplift", "make_whole")
        )
        run.faults.equal(uplift, (best.values - profit.values).clip(0), run.tolerance, "as best_profit less profit")
        totals = {"uplift": uplift.values.sum(), "make_whole": whole.values.sum()}
        if run.hull and told["hull_cost"] is not None and seen.all():
            totals["hull_cost"] = (
                run.summary["expected_cost"]["total" if run.stochastic else "day_ahead"] - totals["uplift"]
            )
        for name, value in totals.items():
            if not abs(told[name] - value) <= 2 * allowed:
                run.faults.add(
                    f"summary.json, commitment.{name}: is {told[name]}, but must be {value:.10g} by the tables."
                )
        if told["equilibrium"] and uplift.values.max() > 10 * allowed:
            run.faults.add("summary.json, commitment.equilibrium: is true, although some need an uplift.")

        windows = {"window": range(1, len(run.starts) + 1)} if len(run.starts) > 1 else {}
        rows = sheet.laid_out(np.isin(sheet["name"], run.names), **windows, name=list(run.names))
        rows, earned = rows.reshape(len(run.starts), -1)[seen], self._earned(income)[seen]
        run.faults.equal(profit[rows], earned, run.tolerance, "by the prices, offers and quantities")
        losses = (-earned).clip(0) * np.isin(run.kind, ("producer", "store"))
        run.faults.equal(whole[rows], losses, run.tolerance, "by its loss")
        most = np.inf if run.stochastic else np.where(run.kind == "store", np.inf, self._best(income[0], reserve)[seen])
        exact = ~run.ramped & (run.kind != "store") & (not run.stochastic)
        run.faults.within(
            best[rows], np.where(exact, most, earned), most, run.tolerance, "by its best plan at these prices"
        )
        if not (exact.all() and seen.all()):
            which = (
                "under stoch" if run.stochastic else "of stores and plants with ramps, or in windows with a lookahead"
            )
            run.faults.not_checked.append(f"the best profits behind the uplift {which}")
        run.faults.not_checked += ["that no prices leave less uplift, which the certificate proves"] * run.hull

    def _earned(self, income: Array) -> Array:
        """By window, at the costs offered: day-ahead, and under stoch what is expected in balancing too."""
        run, sold = self._run, self._run.sold.values
        hourly = income[0] * sold[0] - run.cost * (sold[0] - run.unserved)
        hourly = (
            hourly - (np.tensordot(run.weights, run.running[1:], 1) if run.stochastic else run.running[0]) / run.hours
        )
        if run.stochastic:
            later = income[1:] * (sold[1:] - sold[0]) - regulation(run, run.change(sold[1:], sold[0]))
            hourly = hourly + np.tensordot(run.weights, later, 1)
        return run.hours * run.by_window(hourly) + run.side_income - run.side_costs

    def _best(self, income: Array, reserve: Reserve) -> Array:
        """By window: the most that each could earn day-ahead without ramps. Consumers have no choice."""
        run, (low, high) = self._run, (limit[0] for limit in self._run.available)
        outputs = (np.clip(corner, low, high) for corner in (low, high, *reserve.corners))
        gains = [income * own - run.cost * (own - run.unserved) + reserve.most_gain(own) for own in outputs]
        running = run.hours * np.max(gains, axis=0)
        best = run.by_window(running) + run.side_income * (run.kind == "consumer")
        for window, (first, end) in enumerate(zip(run.starts, run.ends, strict=True)):
            for i, plant in enumerate(self._own):
                rules = self._start_cost[i], self._stop_cost[i], int(self._up[i]), int(self._down[i])
                state = self._before[first, i], int(max(self._owed[first, i], 0))
                best[window, plant] = _best_commitment(running[first:end, plant] - self._idle[i], *rules, *state)
        return best


def _best_commitment(
    gains: Array, start_cost: float, stop_cost: float, up: int, down: int, before: float, owed: int
) -> float:
    """Dynamic programming over the most earned after t periods: on and free to stop, or off and free to start."""
    count, total = len(gains), np.append(0, gains.cumsum()).tolist()
    on, off, owed = [-np.inf] * (count + 1), [-np.inf] * (count + 1), min(owed, count)
    if np.isnan(before):  # as it likes, and so without a start or a stop at once
        on[1], off[1] = total[1], 0.0
    else:
        (on if before else off)[owed] = total[owed] * before
    for t in range(count):
        started, stopped = min(t + up, count), min(t + down, count)
        on[t + 1], off[t + 1] = max(on[t + 1], on[t] + total[t + 1] - total[t]), max(off[t + 1], off[t])
        on[started] = max(on[started], off[t] - start_cost + total[started] - total[t])
        off[stopped] = max(off[stopped], on[t] - stop_cost)
    return float(max(on[count], off[count]))
