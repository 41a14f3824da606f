"""A PyPSA network, opened by PyPSA itself: its periods, and its elements' figures by period."""

import copy
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Array
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.importers.remarks import Remarks
from seqeq.scenarios.schema import MAX_PERIODS
from seqeq.scenarios.text import printable, quoted

SIZES = dict.fromkeys(("generators", "links", "storage_units"), "p_nom") | {"stores": "e_nom"}
SIZES |= dict.fromkeys(("lines", "transformers"), "s_nom")
# What netCDF raises for a damaged file, and what pandas does for tables that lack a part or hold the wrong kind.
_DAMAGE = OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError
_REPEATS = 12  # the most periods for a snapshot, on average
_MAY_BE_EMPTY = "p_set", "p_init", "ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"


@contextmanager
def quiet_pypsa() -> Iterator[Any]:
    """The library, without its log and warnings, which a user cannot act on, and without asking GitHub for news."""
    logs = {log: log.level for log in map(logging.getLogger, ("pypsa", "linopy"))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(?!seqeq\.)")  # those about our own code still come through
        try:
            import pypsa
        except ImportError:
            raise InputError("a PyPSA network needs the extra `import`: pip install 'seqeq[import]'") from None
        try:
            for log in logs:
                log.setLevel(logging.CRITICAL)
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
        finally:
            for log, level in logs.items():
                log.setLevel(level)


def is_network(given: object) -> bool:
    return any(kind.__name__ == "Network" and kind.__module__.startswith("pypsa") for kind in type(given).__mro__)


def _written_by(path: Path) -> str:
    """The version of PyPSA, which PyPSA itself does not pass on."""
    import xarray

    if path.is_dir():
        about = pd.read_csv(path / "network.csv", dtype=str) if (path / "network.csv").exists() else pd.DataFrame()
        return str(next(iter(about.get("pypsa_version", ())), "0"))
    with xarray.open_dataset(path) as file:
        return str(file.attrs.get("network_pypsa_version", "0"))


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


def open_network(pypsa: Any, given: Path | Any, remarks: Remarks) -> Any:
    """One that is in memory is copied, since PyPSA writes its per-unit figures into it."""
    label = remarks.source
    try:
        if isinstance(given, Path):
            network = pypsa.Network(given.resolve())
            if _release(version := _written_by(given)) > _release(pypsa.__version__):
                problem = (
                    f"{version}: the installed {pypsa.__version__} passes over what is new in it, so upgrade PyPSA"
                )
                remarks.lose("pypsa_version", problem)
        else:  # without its model, whose solver cannot be copied
            models = (part for part in vars(given).values() if type(part).__module__.startswith("linopy"))
            network = copy.deepcopy(given, dict.fromkeys(map(id, models)))
        for name in {"period", "scenario"} & set(network.c.buses.static.index):
            network.rename_component_names("Bus", **{name: f"{name} bus"})
            remarks.add("renamed buses whose names head columns of a case", f"{name} bus")
        network.calculate_dependent_values()
    except _DAMAGE as error:
        if error.__traceback__ and not error.__traceback__.tb_next:  # our call was wrong: PyPSA never began it
            raise
        raise InputError(printable(f"{label}: PyPSA cannot read it: {error}")) from None
    if network.has_investment_periods or network.has_scenarios:
        raise InputError(
            printable(f"{label}: has investment periods or scenarios. Make a network of one, without that level.")
        )
    return network


class Source:
    """A case has one length for all periods. So a longer snapshot is repeated, or else its costs are weighted."""

    def __init__(self, network: Any, remarks: Remarks) -> None:
        self.network, self.remarks = network, remarks
        self.static = {kind: network.c[kind].static for kind in (*SIZES, "loads", "buses", "carriers")}
        weights = network.snapshot_weightings.astype(float)
        if not (np.isfinite(weights) & (weights > 0)).all(axis=None):
            raise InputError(
                f"{remarks.source}: every snapshot weighting must be above 0. Take out the other snapshots."
            )
        stored = len(self.static["storage_units"]) + len(self.static["stores"]) > 0
        lengths = weights["stores" if stored else "objective"].to_numpy()
        self.snapshot, self.hours = np.arange(len(lengths)), float(lengths[0])  # `snapshot` has each period's
        if np.ptp(lengths):
            self._even_out(lengths, stored)
        count = np.bincount(self.snapshot)[self.snapshot]
        self.weights = {use: weights[use].to_numpy()[self.snapshot] / count / self.hours for use in weights}
        self.weights = {use: np.where(abs(own - 1) < 1e-9, 1, own) for use, own in self.weights.items()}
        if (self.weights["objective"] != 1).any():
            remarks.add(
                f"a period lasts {self.hours:g} h, so costs and prices are multiplied by the rest of its weighting"
            )
        sizes = (self.static[kind][f"{size}_opt"] for kind, size in SIZES.items())
        self.solved = bool(network.is_solved or any((own > 0).any() for own in sizes))
        self.elements = {kind: list(self._active(kind)) for kind in (*SIZES, "loads")}
        self.plenty = math.inf  # in place of a size without a limit
        rated = [e for kind in ("generators", "links", "storage_units") for e in self.elements[kind]]
        amounts = [abs(load["sign"] * load.series("p_set")).max() for load in self.elements["loads"]]
        amounts += [e.most() for e in rated if e.takes]
        amounts += [max(e["e_nom"], e["e_nom_opt"]) / self.hours / 10 for e in self.elements["stores"]]
        if any(e.takes and e["p_nom"] == math.inf for e in self.elements["generators"]):  # it can take all supply
            amounts += [e.most() for e in self.elements["generators"]]
        # An unlimited link may have to take far more than it delivers.
        unlimited = (e.series("efficiency").min() for e in self.elements["links"] if e["p_nom"] == math.inf)
        kept = math.prod(sorted(share for share in unlimited if 0 < share < 1)[:3])
        self.plenty = 10 * float(sum(filter(math.isfinite, amounts)) or 1) / min(5 * kept, 1)

    def _even_out(self, lengths: Array, stored: bool) -> None:
        minutes = np.rint(60 * lengths).astype(int)
        step = int(np.gcd.reduce(minutes)) or 1
        units = [self.network.c[kind] for kind in ("generators", "links")]
        stepwise = any(c.static["committable"].any() or c.static.filter(like="ramp_limit").count().any() for c in units)
        most = min(MAX_PERIODS, max(_REPEATS * len(lengths), 200))
        if np.allclose(minutes, 60 * lengths) and minutes.sum() <= most * step and not stepwise:
            self.snapshot, self.hours = self.snapshot.repeat(minutes // step), step / 60
            self.remarks.add(f"the snapshots differ in length, so each became one or more periods of {self.hours:g} h")
        else:
            self.hours = float(lengths.mean())
            if stored:
                self.remarks.lose("snapshot_weightings", "for stores, where they differ from their mean")

    def times(self) -> pd.DatetimeIndex | None:
        """The periods' starts, if the snapshots are as far apart as they are long."""
        stamps = self.network.snapshots
        if stamps.dtype.kind != "M":
            return None
        times = pd.date_range(
            stamps[0], periods=len(self.snapshot), freq=pd.Timedelta(seconds=round(3600 * self.hours))
        )
        if (times[np.unique(self.snapshot, return_index=True)[1]] == stamps).all():
            return times
        self.remarks.add("numbered the periods, since the snapshots are not as far apart as their weightings say")
        return None

    def _active(self, kind: str) -> Iterator["Element"]:
        dynamic = {name: table for name, table in self.network.c[kind].dynamic.items() if table.size}
        for name, row in self.static[kind].to_dict("index").items():
            if row["active"]:
                yield Element(self, kind, str(name), row, dynamic)
            else:
                self.remarks.add(f"dropped {kind} that are not active", name)


class Element:
    def __init__(self, source: Source, kind: str, name: str, row: dict[str, Any], dynamic: dict[str, Any]) -> None:
        self.source, self.kind, self.name, self._row, self._dynamic = source, kind, name, row, dynamic
        ports = (port for port in row if port == "bus" or (port.startswith("bus") and port[3:].isdigit()))
        self.buses = {port: row[port] for port in ports if isinstance(row[port], str) and row[port]}

    def __getitem__(self, attribute: str) -> Any:
        return self._row[attribute]

    @property
    def takes(self) -> bool:
        """Whether it can take from a bus."""
        return self.kind != "generators" or self["sign"] < 0 or bool((self.series("p_min_pu") < 0).any())

    @property
    def is_unlimited(self) -> bool:
        return bool(self["p_nom"] == math.inf and not self["p_nom_extendable"])

    def remark(self, text: str) -> None:
        self.source.remarks.add(text, self.name)

    def lose(self, attribute: str, which: str = "") -> None:
        self.source.remarks.lose(attribute, f"of {self.kind}{which}", self.name)

    def most(self) -> float:
        """That it could give to a bus or take from it."""
        shares = np.abs([self.series("p_min_pu"), self.series("p_max_pu")]).max(initial=1)
        return float(max(self["p_nom"], self["p_nom_opt"]) * shares * abs(self._row.get("sign", 1)))

    def refuse(self, problem: str) -> InputError:
        return InputError(printable(f"{self.source.remarks.source}, {self.kind} {quoted(self.name)}: {problem}"))

    def series(self, attribute: str) -> Array:
        source, varying = self.source, self._dynamic.get(attribute, ())
        given = varying[self.name].to_numpy(float)[source.snapshot] if self.name in varying else self._row[attribute]
        values = np.zeros(len(source.snapshot)) + given
        if np.isnan(values).any() and (attribute not in _MAY_BE_EMPTY or self.kind == "loads"):
            at = int(source.snapshot[np.isnan(values).argmax()])
            when = f"{'hour' if source.hours == 1 else 'snapshot'} {at + 1} ({source.network.snapshots[at]})"
            where = f" in {when}" if np.ndim(given) else ""
            raise self.refuse(f"{attribute} is NaN{where}. Fill it in.")
        return np.asarray(values)

    def level(self, attribute: str, weighted: bool = False, matters: bool = True) -> float:
        """For a figure that a case holds as a constant. A cost is `weighted`. It `matters` if it bears on the cost."""
        values = self.series(attribute) * (self.source.weights["objective"] if weighted else 1)
        if np.array_equal(values, np.full(len(values), values[0]), equal_nan=True):
            return float(values[0])
        if matters:
            self.lose(attribute, ", where it departs from its mean over time")
        else:
            self.remark(f"took the mean over time of {attribute} for {self.kind}")
        return float(np.nanmean(values))

    def size(self, plenty: float | None = None) -> float:
        """Its optimised size, if it has one. `plenty` stands in for an infinite one."""
        attribute = SIZES[self.kind]
        size = float(self.series(attribute)[0])
        if self[f"{attribute}_extendable"] and self.source.solved:
            self.remark(f"took the optimised size, {attribute}_opt, and dropped the cost of building")
            size = max(float(self.series(f"{attribute}_opt")[0]), 0)
        elif self[f"{attribute}_extendable"]:
            self.lose(f"{attribute}_extendable", " (optimise the network first, and the sizes found are taken)")
        if self._row.get("committable") and (self["p_nom_mod"] or size == math.inf):
            self.lose("p_nom_mod" if self["p_nom_mod"] else "p_nom", " that are committed in modules or are unlimited")
        if plenty is None:
            plenty = self.source.plenty / abs(self._row.get("sign", 1) or 1)
        if size == math.inf and (size := plenty) < math.inf:
            self.remark(
                f"took an unlimited {attribute} as {size:,.6g} {POWER.amount if self.kind == 'stores' else POWER.rate}"
            )
        return size

    def limits(self, size: float) -> tuple[Array, Array]:
        """Of a generator's or a link's p, by period. A p_set fixes it."""
        fixed, shares = self.series("p_set"), np.array([self.series("p_min_pu"), self.series("p_max_pu")])
        least, most = size * (np.sign(shares) if self.is_unlimited else shares)  # any share of no limit is no limit
        if ((fixed < least - 1e-9) | (fixed > most + 1e-9)).any() and not (self["committable"] or self.is_unlimited):
            raise self.refuse("p_set lies outside p_min_pu and p_max_pu, so PyPSA has no solution. Change one.")
        low, high = (np.where(np.isnan(fixed), limit, fixed) for limit in (least, most))
        if (low > high).any() and not self["committable"]:
            raise self.refuse(f"p_min_pu is above p_max_pu in period {(low > high).argmax() + 1}. Lower it.")
        return low, high
