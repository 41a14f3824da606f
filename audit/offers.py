"""What was offered in place of the case's prices, and the price caps. Both are the run's inputs, and taken on trust."""

from collections.abc import Mapping, Sequence

import numpy as np

from seqeq.audit.sheets import Array, Sheet

WAYS = "day_ahead", "up", "down"


class OfferTable:
    """Its rows, to be laid out as periods by names."""

    def __init__(self, sheet: Sheet, periods: Sequence[int]) -> None:
        self.sheet, every = sheet, np.arange(len(sheet))
        self._periods, self._period = len(periods), sheet.numbered("period", periods, every)
        self.step = sheet.figures("step", every).values

    def laid_out(self, column: str, way: str, step: int, names: Array, otherwise: Array) -> Array:
        """A figure of one step. It is `otherwise` where the table has none."""
        values = np.array(np.broadcast_to(otherwise, (self._periods, len(names))), float)
        if len(self.sheet):
            rows = np.flatnonzero(self.sheet.holds("market", way) & (self.step == step))
            rows = rows[np.isin(self.sheet["name"][rows], list(names))]
            told = self.sheet.figures(column, rows, optional=column == "quantity").values
            at = self._period[rows], self.sheet.numbered("name", list(names), rows)
            values[at] = np.where(np.isnan(told), values[at], told)
        return values


class Asks:
    """The money that each trader asks for an amount, by period: day-ahead, for rising, and paid back for falling."""

    def __init__(self, table: OfferTable, names: Array, prices: Mapping[str, Array], without: Array) -> None:
        """`prices` are those of the traders without an offer. Those that `without` marks ask nothing here."""
        self.in_steps = ~np.isnan(table.laid_out("price", "day_ahead", 1, names, np.nan))
        plain = ~self.in_steps & ~without
        self._prices = {way: table.laid_out("price", way, 0, names, prices[way]) * plain for way in WAYS}
        self._steps: dict[str, list[tuple[Array, Array, Array]]] = {way: [] for way in WAYS}  # price, start and size
        for way in WAYS:
            start = np.zeros(self.in_steps.shape)
            for step in range(1, int(table.step.max(initial=0)) + 1):
                size = table.laid_out("quantity", way, step, names, np.inf)
                self._steps[way].append((table.laid_out("price", way, step, names, 0), start, size))
                start = np.minimum(start + size, np.finfo(float).max)

    def money(self, way: str, amount: Array, most: Array = np.inf) -> Array:
        """No step's price counts for more than `most`."""
        steps = (np.minimum(price, most) * np.clip(amount - start, 0, size) for price, start, size in self._steps[way])
        return self._prices[way] * amount + sum(steps)

    def regulation(self, change: Array) -> Array:
        return self.money("up", change.clip(0)) - self.money("down", (-change).clip(0))

    def ends(self, way: str) -> list[Array]:
        """The amounts at which a price changes."""
        return [start for _, start, _ in self._steps[way][1:]]


class Caps:
    """Each is periods by carriers. A period without a row has no cap, no floor and no shortfall."""

    def __init__(self, sheet: Sheet, periods: Sequence[int], carriers: Sequence[str]) -> None:
        every, shape = np.arange(len(sheet)), (len(periods), len(carriers))
        at = sheet.numbered("period", periods, every), sheet.numbered("carrier", carriers, every)
        self.cap, self.floor, self.shortfall = np.full(shape, np.inf), np.full(shape, -np.inf), np.zeros(shape, bool)
        self.cap[at] = sheet.figures("cap", every).values
        self.floor[at] = np.nan_to_num(sheet.figures("floor", every, optional=True).values, nan=-np.inf)
        self.shortfall[at] = sheet.figures("shortfall", every).values > 0
