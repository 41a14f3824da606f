"""The benchmarks, by name. Each yields rows as it measures them."""

import json
import math
import statistics
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from seqeq.benchmarks import baselines
from seqeq.benchmarks.cases import Cases, longer, pglib_day, split, windy_year
from seqeq.benchmarks.learning import learning
from seqeq.benchmarks.measuring import Row, command, process, timed
from seqeq.experiments import paper
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.lab import Controls, experiment
from seqeq.experiments.classroom.town import town
from seqeq.experiments.sweeps.sweep import sweep
from seqeq.market.designs import COMPARED, all_designs
from seqeq.market.results.auditing import audited
from seqeq.market.run import run
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import load_case
from seqeq.scenarios.wind.drawing import draw_wind

_NODAL = "--day-ahead", "nodal"
_LINEAR = "--gas-physics", "linear"


def _ours(work: str, case: Case, *arguments: str, **options: Any) -> Row:
    seconds, result = timed(lambda: run(case, *arguments, **options))
    row = Row(work, seconds, result.status == "optimal", cost=result.expected_cost.total, gap=result.details["gap"])
    return row._replace(relaxed_total=result.details.get("relaxed_total"))


def _beside(ours: Row, baseline: str, seconds: float, cost: float | None, tolerance: float = 1e-6) -> Row:
    same = ours.compared is not None and cost is not None and math.isclose(ours.compared, cost, rel_tol=tolerance)
    return ours._replace(sound=ours.sound and same, baseline=baseline, baseline_seconds=seconds)


def _median(work: Callable[[], object]) -> float:
    work()
    return statistics.median(timed(work)[0] for _ in range(7))


def auction(cases: Cases) -> Iterator[Row]:
    case = cases("rts24-25")
    ours = _ours("rts24-25, seq, agents", case, gas_physics="linear")
    yield _beside(ours, "balancing LPs afresh", *baselines.balancing_lps(case, warm=False))
    yield _beside(ours, "balancing LPs, warm", *baselines.balancing_lps(case, warm=True))


def pypsa(cases: Cases) -> Iterator[Row]:
    if not find_spec("pypsa"):
        raise InputError("it needs PyPSA, which comes with the extra `import`")
    case = cases("rts24-power-25")
    import_module("pypsa")
    theirs = timed(lambda: baselines.in_pypsa(case))
    for engine in ("agents", "central"):
        yield _beside(_ours(f"rts24-power-25, seq, {engine}", case, engine=engine), "PyPSA", *theirs)


def _against_one_model(name: str, design: str, baseline: str, cases: Cases) -> Iterator[Row]:
    work = partial(_ours, f"{name}, {design}, gap 1e-5", cases(name), design, "central", gap=1e-5)
    work = partial(work, gas_physics="linear")
    ours, whole = work(), work(route="monolithic")
    yield _beside(ours, baseline, whole.seconds, whole.cost, 1e-5)


def commands(cases: Cases) -> Iterator[Row]:
    seconds, megabytes, status, _ = sorted(process("--help") for _ in range(7))[3]
    yield Row("seqeq --help", seconds, status == 0, megabytes)
    for name in ("five-unit-344", "five-unit-day", "rts24-25"):
        yield command(f"run {name}", cases(name))
    yield command("compare five-unit-day", cases("five-unit-day"), "compare")


def files(cases: Cases) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        windy_year().save(book := Path(folder, "year.xlsx"))
        with zipfile.ZipFile(book) as archive:
            size = sum(part.file_size for part in archive.infolist()) / 1e6
        drawing = "wind", "rts24-gas12", "--scenarios", "5000", "--keep", "1000", "--out", str(Path(folder, "wind"))
        works = {f"check a workbook of {size:.0f} MB": ("check", str(book)), "keep 1,000 of 5,000 scenarios": drawing}
        for work, arguments in works.items():
            seconds, megabytes, status, _ = process(*arguments)
            yield Row(work, seconds, status == 0, megabytes)


def designs(cases: Cases) -> Iterator[Row]:
    for design in (design.name for design in all_designs() if design.searches and design.name in COMPARED):
        flags = "--design", design, "--engine", "central", "--time-limit", "300", *_LINEAR
        yield command(f"run rts24-25, {design}, central", cases("rts24-25"), "run", *flags)


def physics(cases: Cases) -> Iterator[Row]:
    each = {"rts24-3": cases("rts24-3"), "rts24-25": cases("rts24-25"), "ieee300-gas40": cases.large_networks()}
    for name, case in each.items():
        linear = command(f"{name}, linear", case, "run", *_LINEAR)
        yield command(f"{name}, exact", case)._replace(baseline="linear", baseline_seconds=linear.seconds)


def sweeps(_: Cases) -> Iterator[Row]:
    work = partial(sweep, "five-unit-24h", {"wind_penetration": paper.PENETRATIONS}, designs=COMPARED)
    (two, ours), (one, theirs) = timed(partial(work, workers=2)), timed(partial(work, workers=1))
    sound = bool(ours.sound.all()) and np.allclose(ours.table["total"], theirs.table["total"], rtol=1e-6)
    yield Row("sweep of 6 × 5 points, 2 workers", two, sound, baseline="1 worker", baseline_seconds=one)


def classroom(_: Cases) -> Iterator[Row]:
    update = partial(experiment, load_case("five-unit-344"), Controls(demand=105))
    yield Row("lab update", _median(update), update().result.certificate.holds)
    with tempfile.TemporaryDirectory() as folder:
        game = Game.create(Path(folder) / "class.db", town(12), bots="markup", seed=1)
        seconds = _median(lambda: game.clear(game.state().round))
        yield Row("class round, 12 seats", seconds, all(played["status"] == "optimal" for played in game.outcomes()))


def scale(cases: Cases) -> Iterator[Row]:
    usual = cases("rts24-25")
    yield from _both_engines("25 scenarios, 24 periods, 38 agents", usual, *_LINEAR)
    yield from _both_engines("250 scenarios", draw_wind(usual, 250), *_LINEAR)
    yield from _both_engines("203 agents", split(usual, 12), *_LINEAR)
    yield from _both_engines("168 periods, no pipes", longer(usual, 7).replace(pipes=None, gas_nodes=None))


def audits(cases: Cases) -> Iterator[Row]:
    for case in (*map(cases, ("five-unit-344", "five-unit-day", "rts24-25")), load_case("ieee300-gas40")):
        result = run(case, gas_physics="linear")
        seconds, holds = _median(partial(audited, result)), result.details["audit"]["holds"]
        yield Row(f"audit of {case.name}", seconds, holds, baseline="its run", baseline_seconds=result.seconds)


def built_in(_: Cases) -> Iterator[Row]:
    """The README's figures, which need no file from elsewhere."""
    for name in ("rts24-gas12", "ieee300-gas40", "rts-gmlc-week", "scarf-61"):
        yield from _both_engines(name, load_case(name))


def networks(cases: Cases) -> Iterator[Row]:
    day = cases("rts24-25")
    yield (central := command("rts24-25, central", day, "run", "--engine", "central", *_LINEAR))
    for kind in ("open", "private"):
        ours = command(f"rts24-25, {kind} operators", day, "run", "--operators", kind, *_LINEAR)
        yield _beside(ours, "central", central.seconds, central.compared)
    yield from _both_engines("rts24-25, stoch", day, "--design", "stoch", *_LINEAR)
    yield command("rts24-25, stoch, verify", day, "verify", "--design", "stoch", *_LINEAR)


def separate(cases: Cases) -> Iterator[Row]:
    day = cases("rts24-25")
    week = longer(day, 7)
    for name, case in ("rts24-25", day), ("ieee300-gas40", cases.large_networks()), ("rts24-25, 168 periods", week):
        yield (central := command(f"{name}, central", case, "run", "--engine", "central", *_LINEAR))
        for verb in ("run", "verify"):
            ours = command(f"{name}, {verb}, separate operators", case, verb, "--operators", "separate", *_LINEAR)
            yield _beside(ours, "central", central.seconds, central.compared)


def grids(cases: Cases) -> Iterator[Row]:
    for name in ("case2383wp_k", "case2869_pegase"):
        yield from _both_engines(f"{name}, 24 hours", pglib_day(name), *_NODAL)
    case, file = cases.german_grid()
    theirs = baselines.pypsa_file(file)
    yield _beside(_ours("scigrid-de, agents, without imports", case, day_ahead="nodal"), "PyPSA", *theirs)
    for engine in ("agents", "central"):
        yield _beside(command(f"scigrid-de, {engine}", case, "run", *_NODAL, "--engine", engine), "PyPSA", *theirs)


def long_runs(cases: Cases) -> Iterator[Row]:
    week = cases.real("gmlc-week")
    if find_spec("pypsa"):
        import_module("pypsa")
        baselines.day_aheads_in_pypsa(load_case("five-unit-344"))  # so that what it imports late is not timed
        seconds, result = timed(lambda: run(week))
        ours = Row(
            "gmlc-week, agents, both markets", seconds, result.status == "optimal", cost=result.expected_cost.day_ahead
        )
        yield _beside(ours, "PyPSA, day-ahead only", *baselines.day_aheads_in_pypsa(week))
    short, long = (_ours(f"gmlc-week × {n}, one core", longer(week, n), workers=1) for n in (1, 10))
    yield _beside(long, "one week", short.seconds, short.cost and 10 * short.cost)
    for name in ("germany-2019", "gmlc-year"):
        yield from _both_engines(name, cases.real(name))


def commitment(cases: Cases) -> Iterator[Row]:
    if not find_spec("pypsa"):
        raise InputError("it needs PyPSA, which comes with the extra `import`")
    case = cases.real("gmlc-commit")
    baselines.day_aheads_in_pypsa(load_case("commit-3h"))  # so that what it imports late is not timed
    theirs = baselines.day_aheads_in_pypsa(case)
    for engine in ("agents", "central"):
        seconds, result = timed(partial(run, case, engine=engine))
        work, cost = f"gmlc-commit, {engine}, with hull prices", result.expected_cost.day_ahead
        yield _beside(Row(work, seconds, result.status == "optimal", cost=cost), "PyPSA, the MILP alone", *theirs)
    yield command("run gmlc-commit", case)


def equilibria(cases: Cases) -> Iterator[Row]:
    power, gas = {"name": "V", "capacity": 300}, {"name": "W", "carrier": "gas", "node": "N6", "capacity": 3000}
    each = {"five-unit-day": [power | {"capacity": 50}], "rts24-power-25": [power], "rts24-3": [power, gas]}
    for name, bidders in each.items():
        bus = {"bus": (case := cases(name)).wind_farms["bus"][0]}
        case = case.replace(virtual_bidders=[bus | own for own in bidders])
        yield command(f"{name}, virtual bidders", case, "run", *_LINEAR)
    for name, owner in (("five-unit-344", "I1"), ("rts24-power-25", "G4")):
        with tempfile.TemporaryDirectory() as folder:
            cases(name).save(path := Path(folder, "case"))
            seconds, megabytes, _, output = process("bid", str(path), "--strategy", f"{owner}=optimal", "--json")
        (found,) = json.loads(output)["best_responses"]
        yield Row(f"{name}, {owner}=optimal", seconds, found["proved"], megabytes, gap=found["gap"])


def _both_engines(name: str, case: Case, *flags: str) -> Iterator[Row]:
    yield (central := command(f"{name}, central", case, "run", *flags, "--engine", "central"))
    yield _beside(command(f"{name}, agents", case, "run", *flags), "central", central.seconds, central.compared)


BENCHMARKS: dict[str, Callable[[Cases], Iterator[Row]]] = {
    "builtin": built_in,
    "auction": auction,
    "pypsa": pypsa,
    "stoch": partial(_against_one_model, "rts24-25", "stoch", "one LP, interior point"),
    "bilevel": partial(_against_one_model, "rts24-power-25", "vb", "one big-M MILP"),
    "commands": commands,
    "designs": designs,
    "physics": physics,
    "sweep": sweeps,
    "classroom": classroom,
    "scale": scale,
    "audit": audits,
    "networks": networks,
    "separate": separate,
    "grids": grids,
    "long": long_runs,
    "commitment": commitment,
    "equilibria": equilibria,
    "learning": learning,
    "files": files,
}
