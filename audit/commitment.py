"""Do the plants keep to their commitment, and is each one's uplift what the prices make it?"""

import numpy as np

from seqeq.audit.arrays import Reported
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
        self._available = run.available[1][..., own] > 0  # by market too
        offered = self._available[0]
        run.faults.within(on, 0, offered, 0, "as it has nothing available")
        owes = (self._owed > 0) & offered
        run.faults.equal(on, np.where(owes, before, on.values), 0, "by its min_up and min_down")
        self._start_cost, self._stop_cost = column(plants, "start_cost"), column(plants, "stop_cost")
        self._idle = run.hours * column(plants, "no_load_cost")
        sudden = (run.initial[own] > self._stop_limit()[run.afresh] + run.slack["power"]) & offered[run.afresh]
        run.faults.within(on[run.afresh], sudden, 1, 0, "as its ramp cannot take it from its initial output to a stop")
        self._enter(on.values > 0)

    def _stop_limit(self) -> Array:
        """The most that a plant may have made in the period before, if it stops in this one."""
        run, own = self._run, self._own
        least = np.roll(run.minimum[:, own], 1, axis=0)
        least[run.afresh] = run.minimum[run.afresh][:, own]
        return np.maximum(least, run.hours * run.stop_ramp[own])

    def _enter(self, planned: Array) -> None:
        """Work out when each scenario has it on. Its costs and its limits follow from that."""
        run, own = self._run, self._own
        running, floor = self._running(planned)
        before = run.before(running, own).astype(float)
        before[:, run.afresh] = self._before[run.afresh]
        change = np.nan_to_num(running - before)
        costs = self._start_cost * (change > 0) + self._stop_cost * (change < 0) + self._idle * running
        run.side_costs[:, own] += run.by_window(costs[0])
        run.running[1:, :, own] = costs[1:] - costs[0]
        run.switched[..., own] = change != 0
        self._narrow(running, change)
        held = running & ~planned
        reason = "as it was too high to stop, and so comes down as fast as its ramp allows"
        run.faults.equal(run.sold[..., own][held], floor[held], run.slack["power"], reason)
        run.low[..., own] = np.where(held, run.sold.values[..., own], run.low[..., own])
        run.high[..., own] = np.where(held, run.sold.values[..., own], run.high[..., own])
        self._widen_regulation(planned, held, floor)

    def _running(self, planned: Array) -> tuple[Array, Array]:
        """By market: whether it is on, and the floor that its ramp sets from where the window before left it.

        A scenario has it off while nothing is available, and on for as long as that floor is too high for a stop.
        """
        run, own = self._run, self._own
        running, floor = planned & self._available, np.zeros(self._available.shape)
        running[run.tree.ahead] = planned
        low, final = run.available[0][..., own], run.tree.final
        fall = run.hours * run.ramp_down[own] + run.tree.accumulated(run.forced[1][..., own])
        output_before = run.before(run.sold.values[..., own], own)
        limit = self._stop_limit() + run.slack["power"] / 20
        carried = ~np.isin(run.starts, run.afresh) & run.ramped[own].any()
        for first, end in zip(run.starts[carried], run.ends[carried], strict=True):
            lowest = output_before[:, first]
            was_running = running[:, first - 1].copy()
            if first in run.drawn:
                was_running[final] = was_running[run.drawn[first]]
            unbroken = held = was_running & run.ramped[own] & (lowest > 0)
            for t in range(first, end):
                unbroken = unbroken & self._available[:, t]
                held = held & unbroken & (lowest > limit[t])
                floor[:, t] = lowest = np.where(unbroken, np.maximum(lowest - fall[:, t], low[:, t]), 0)
                running[final, t] |= held[final]
        return running, floor

    def _narrow(self, running: Array, change: Array) -> None:
        """Off, it makes nothing. In a period in which it starts, or before a stop: its minimum or its ramp at most."""
        run, own = self._run, self._own
        run.low, run.high = (limit.copy() for limit in run.available)
        run.low[..., own] *= running
        run.high[..., own] *= running
        least = run.available[0][..., own]
        starting = np.maximum(least, run.hours * run.start_ramp[own])
        # Back from an outage that the plan did not have, it may rise as far as if it had stayed on.
        regained = run.before(run.tree.accumulated(run.forced[1][..., own]), own)
        returning = np.maximum(np.maximum(run.minimum[:, own], starting), run.hours * run.ramp_up[own]) + regained
        after_start = np.where(change > 0, np.where(change[0] > 0, starting, returning), np.inf)
        stopping = np.roll((change < 0) & self._available, -1, axis=1)  # an outage stops it from any output
        stopping[:, run.afresh - 1] = stopping[1:, run.starts - 1] = False  # `_running` answers for those of scenarios
        before_stop = np.where(stopping, np.maximum(least, run.hours * run.stop_ramp[own]), np.inf)
        run.high[..., own] = np.min([run.high[..., own], after_start, before_stop], axis=0)

    def _widen_regulation(self, planned: Array, held: Array, floor: Array) -> None:
        """`up_capacity` grows to the distance between a scenario's floor and the lowest schedule of the plan."""
        run, own = self._run, self._own
        final, plan = run.tree.final, run.tree.parent[run.tree.final]
        least = run.available[0][plan][..., own]
        by_window = np.split(held[final], run.starts[1:], axis=1)
        overran = np.concatenate([part.cumsum(axis=1) for part in by_window], axis=1) > 0
        lowest = planned * np.where(overran, least, np.maximum(floor[plan], least))
        overshoot = np.zeros(run.low[final].shape)
        overshoot[..., own] = (floor[final] - lowest - run.up[:, own] - run.forced[0][final][..., own]).clip(0)
        run.overshoot = overshoot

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
            cost = run.summary["expected_cost"]["total" if run.stochastic else "day_ahead"]
            totals["hull_cost"] = cost + self._markups() - totals["uplift"]
        for name, value in totals.items():
            if not abs(told[name] - value) <= 2 * allowed:
                run.faults.add(
                    f"summary.json, commitment.{name}: is {told[name]}, but must be {value:.10g} by the tables."
                )
        if told["equilibrium"] and uplift.values.max() > 10 * allowed:
            run.faults.add("summary.json, commitment.equilibrium: is true, although some need an uplift.")

        windows = {"window": range(1, len(run.starts) + 1)} if len(run.starts) > 1 else {}
        rows = sheet.laid_out(np.isin(sheet["name"], run.names), **windows, name=list(run.names))
        rows, earned = rows.reshape(len(run.starts), -1), self._earned(income)
        run.faults.equal(profit[rows], earned, run.tolerance, "by the prices, offers and quantities")
        losses = (-earned).clip(0) * np.isin(run.kind, ("producer", "store"))
        run.faults.equal(whole[rows], losses, run.tolerance, "by its loss")
        bounded = seen[:, None] & (run.kind != "store") & (not run.stochastic)
        bounded &= ~self._ample()
        most = np.where(bounded, self._best(income[0], reserve), np.inf) if bounded.any() else np.inf
        # Where directions were fixed, a cable's best plan keeps to them, and an idle one does not show its own.
        directed = (run.kind == "link") & run.cleared_again()[0][:, None]
        exact = bounded & ~run.ramped & ~directed
        run.faults.within(
            best[rows], np.where(exact, most, earned), most, run.tolerance, "by its best plan at these prices"
        )
        if not exact.all():
            some = "of stores, of directed cables, of plants with ramps or a huge capacity, or with a lookahead"
            which = "under stoch" if run.stochastic else some
            run.faults.not_checked.append(f"the best profits behind the uplift {which}")
        if run.hull:
            run.faults.not_checked.append("that no prices leave less uplift, which the certificate proves")

    def _markups(self) -> float:
        """What the offers and a price signal add to the cost of the market in which the plants were committed."""
        run, sold = self._run, self._run.sold.values
        hourly = run.asked_ahead(sold[0]) - run.cost * (sold[0] - run.unserved)
        if run.stochastic:
            moved = run.change(sold[1:], sold[0])
            later = run.asks.regulation(moved) - moved * np.where(moved > 0, run.up_cost, run.down_cost)
            hourly = hourly + np.tensordot(run.weights, later, 1)
        hourly = hourly + self._where_committed(run.store_markups) / run.hours
        signal = run.sheets["signals"]
        paid = signal.figures("payment", np.arange(len(signal))).values.sum() if run.rules.signal == "price" else 0
        return float(run.hours * hourly.sum() + paid)

    def _earned(self, income: Array) -> Array:
        """By window, at the costs offered: day-ahead, and under stoch what is expected in balancing too."""
        run, sold = self._run, self._run.sold.values
        hourly = income[0] * sold[0] - run.asked_ahead(sold[0])
        hourly = hourly - self._where_committed(run.running + run.store_markups) / run.hours
        if run.stochastic:
            later = income[1:] * (sold[1:] - sold[0]) - run.asks.regulation(run.change(sold[1:], sold[0]))
            hourly = hourly + np.tensordot(run.weights, later, 1)
        return run.hours * run.by_window(hourly) + run.side_income - run.side_costs

    def _where_committed(self, by_market: Array) -> Array:
        """A store's figures where the plants were committed: day-ahead, or under Stoch in its final plans."""
        return np.tensordot(self._run.weights, by_market[1:], 1) if self._run.stochastic else by_market[0]

    def _ample(self) -> Array:
        """By window: those with over a thousand times the capacity that is used. A committable one offers less of it,
        and for any the rounding of a price would pass for a profit."""
        run = self._run
        used = np.maximum.reduceat(abs(run.sold.values[0]).max(axis=1), run.starts)
        return np.maximum.reduceat(run.available[1][0], run.starts) > 1000 * used[:, None]

    def _best(self, income: Array, reserve: Reserve) -> Array:
        """By window: the most that each could earn day-ahead without ramps."""
        run, (low, high) = self._run, (limit[0] for limit in self._run.available)
        corners = low, high, *reserve.corners(low, high), *run.asks.ends("day_ahead")
        outputs = (np.clip(corner, low, high) for corner in corners)
        gains = [income * own - run.asked_ahead(own) + reserve.most_gain(own, low, high) for own in outputs]
        running = run.hours * np.max(gains, axis=0)
        best = run.by_window(running) + run.side_income * (run.kind == "consumer")
        for window, (first, end) in enumerate(zip(run.starts, run.ends, strict=True)):
            for i, plant in enumerate(self._own):
                rules = self._start_cost[i], self._stop_cost[i], int(self._up[i]), int(self._down[i])
                state = self._before[first, i], int(max(self._owed[first, i], 0))
                gains = running[first:end, plant] - self._idle[i]
                best[window, plant] = _best_commitment(gains, self._available[0, first:end, i], *rules, *state)
        return best


def _best_commitment(
    gains: Array, available: Array, start_cost: float, stop_cost: float, up: int, down: int, before: float, owed: int
) -> float:
    """Dynamic programming over the most earned after t periods: on and free to stop, or off and free to start."""
    count, total = len(gains), np.append(0, gains.cumsum()).tolist()
    # For each period, the first from then on in which nothing is available. That ends the time that it must stay on.
    outage = np.minimum.accumulate(np.where(available, count, np.arange(count))[::-1])[::-1].tolist()
    on, off = [-np.inf] * (count + 1), [-np.inf] * (count + 1)
    if np.isnan(before):  # as it likes, and so without a start or a stop at once
        on[1], off[1] = total[1] if available[0] else -np.inf, 0.0
    elif before:
        on[min(owed, outage[0])] = total[min(owed, outage[0])]
    else:
        off[min(owed, count)] = 0.0
    for t in range(count):
        started, stopped = min(t + up, outage[t]), min(t + down, count)
        if available[t]:
            on[t + 1] = max(on[t + 1], on[t] + total[t + 1] - total[t])
            on[started] = max(on[started], off[t] - start_cost + total[started] - total[t])
        off[t + 1] = max(off[t + 1], off[t])
        off[stopped] = max(off[stopped], on[t] - stop_cost)
    return float(max(on[count], off[count]))
