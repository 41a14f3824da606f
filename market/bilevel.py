"""The operator's problem under P-B, V-B and V-B gen: the signal with the least expected cost."""

from dataclasses import dataclass, replace

import numpy as np

from seqeq.agents.messages import Good
from seqeq.market.algebra import with_scenarios
from seqeq.market.benders import Benders, Found
from seqeq.market.clearing import UNSHARED
from seqeq.market.kkt import kkt
from seqeq.market.lower_level import LowerLevel
from seqeq.market.master import SAME_COST, Formulation, Master, gentler
from seqeq.market.monolithic import solve_whole
from seqeq.market.price_box import price_box
from seqeq.market.price_path import price_path
from seqeq.market.recourse import Recourse
from seqeq.market.sequence import clear_day_ahead, none_found, starting_points
from seqeq.market.setting import GAP, ROUNDING, Setting
from seqeq.market.signals import Signal, fuel_use
from seqeq.market.stage import Outcome, Schedule
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Compiler


@dataclass(frozen=True)
class Choice:
    setting: Setting  # with the signal's seller in the market
    schedule: Schedule  # the equilibrium that the operator would pick
    costs: dict[str, float | None]  # in the case's money, by who settles the ties; None if undeliverable
    bound: float
    proven: bool
    notes: tuple[str, ...]


def choose_signal(setting: Setting) -> Choice:
    level, recourse, options = LowerLevel(setting), Recourse(setting), setting.options
    gap = setting.gap - ROUNDING / 2  # the least intrusive signal may cost a hair more than the one found
    usual = clear_day_ahead(setting, ranges=False)
    plans, signal, usual_cost = _joined(usual, setting), np.zeros(len(level.signals)), _expected(recourse, usual)
    given = [(start, _expected(recourse, start)) for start in starting_points(setting)]
    for start, cost in given:
        setting.keep(start.schedule.copy, cost, -np.inf)
    with setting.searching():
        answer = _whole(setting, level, plans, gap) if options.monolithic else None
        if answer is None or (answer[1].x is None and answer[1].bound == -np.inf):  # out of time, it still has a bound
            answer = _decomposed(setting, level, plans, gap, recourse, [start for start, _ in given])
    master, found = answer
    for start, cost in given:  # the one big model has not seen them
        if cost < min(usual_cost, found.cost) - SAME_COST * abs(cost):
            if options.design != "pb":  # caps follow from the schedule
                plans, usual_cost = _joined(start, setting), cost
            elif (x := master.reaching(_joined(start, setting), np.inf)) is not None:
                found = replace(found, x=x, cost=cost)
    if found.x is not None and found.cost + SAME_COST * abs(found.cost) < usual_cost:
        plans, signal = master.columns @ found.x, master.signal @ found.x
    elif usual_cost == np.inf:
        raise none_found(setting, usual, found.bound == np.inf)
    wanted = setting.day_ahead.schedule(plans)
    if options.design == "pb":
        posted = {right: float(value) for right, value in zip(level.signals, signal, strict=True) if abs(value) > 1e-10}
        market = setting.joined_by(Signal("pb", posted).seller())
    else:
        market = _capped(setting, wanted)
    chosen, shared = clear_day_ahead(market, wanted, ranges=False), clear_day_ahead(market, ranges=False)
    if UNSHARED not in chosen.notes:
        _confirm(chosen, wanted)
    costs = {"operator": _expected(recourse, chosen), "pro-rata": _expected(recourse, shared)}
    deliverable = {ties: cost * setting.units.money if cost < np.inf else None for ties, cost in costs.items()}
    return Choice(market, wanted, deliverable, found.bound, found.proven, _caveats(setting, level))


def _caveats(setting: Setting, level: LowerLevel) -> tuple[str, ...]:
    if (_traceable(level) and not setting.options.monolithic) or (box := price_box(level)).proven:
        return ()
    top = max(high for good, high in zip(level.goods, box.high, strict=False) if good.carrier == "power")
    return (
        f"Fuel limits overlap with each other, the areas or the gas supply, so the search and its bound cover only "
        f"signals within estimated price limits: power up to {top * setting.units.price('power'):,.6g} $/MWh.",
    )


def _traceable(level: LowerLevel) -> bool:
    return level.design == "pb" and level.periods_apart and bool(level.signals)


def paper_model(setting: Setting, level: LowerLevel) -> Formulation:
    return with_scenarios(kkt(level, _neutral(setting), merit_order=False), setting)


def _neutral(setting: Setting) -> bool:
    return setting.options.design == "pb" and setting.options.budget == "neutral"


def _decomposed(
    setting: Setting, level: LowerLevel, usual: Vector, gap: float, recourse: Recourse, given: list[Outcome]
) -> tuple[Master, Found]:
    if _traceable(level):
        formulation = price_path(level, _neutral(setting))
    else:
        formulation = kkt(level, _neutral(setting), merit_order=True)
    master = _measuring(Master.of(formulation), level, usual)
    search = Benders(master, recourse)
    starts = [master.reaching(usual), *(master.reaching(_joined(start, setting), np.inf) for start in given)]
    found = search.search(starts, gap)
    return master, found if found.x is None else replace(found, x=search.least_intrusive())


def _whole(setting: Setting, level: LowerLevel, usual: Vector, gap: float) -> tuple[Master, Found]:
    whole = paper_model(setting, level)
    source = Compiler(whole.model)
    master = _measuring(Master.of(whole, source), level, usual)
    solution = solve_whole(setting, whole, source, master, gap)
    x, program = solution.x if len(solution.x) else None, master.program
    if x is not None and not setting.deadline.passed:
        better = gentler(program, master.intrusion, x, setting.deadline, keep_binaries=gap > GAP)
        x = x if better is None else better
    return master, Found(x, solution.objective, solution.bound, solution.status != "stopped")


def _measuring(master: Master, level: LowerLevel, usual: Vector) -> Master:
    """A price signal intrudes by Σ |χ|, and a volume signal by how far it moves each group's fuel from Seq's."""
    if level.design == "pb":
        return master.measuring(master.signal, np.zeros(master.signal.shape[0]))
    return master.measuring(level.all_fuel @ master.columns, level.all_fuel @ usual)


def _capped(setting: Setting, wanted: Schedule) -> Setting:
    """Cap a group at what it should burn, but only where it would otherwise burn more."""
    case, design = setting.case, setting.options.design
    allowed, caps = fuel_use(case, design, wanted), dict[Good, float]()
    while True:
        market = setting.joined_by(Signal(design, caps).seller())
        burnt = fuel_use(case, design, clear_day_ahead(market, ranges=False).schedule)
        over = {right: cap for right, cap in allowed.items() if burnt[right] > cap + 1e-7 * (1 + abs(cap))}
        if over.keys() <= caps.keys():
            return market
        caps = {right: cap for right, cap in allowed.items() if right in caps or right in over}


def _confirm(outcome: Outcome, wanted: Schedule) -> None:
    """The lower level, solved again at the signal, must be able to give the schedule that the search counted on."""
    for member, quantity in wanted.items():
        if abs(outcome.schedule[member] - quantity).max() > 1e-5 * (1 + outcome.stage.problems[member].size().max()):
            raise NoAnswerError(f"the schedule found for {member.name} is not optimal under the signal found with it")


def _joined(outcome: Outcome, setting: Setting) -> Vector:
    return np.concatenate([outcome.plans[member] for member in setting.day_ahead.problems])


def _expected(recourse: Recourse, outcome: Outcome) -> float:
    evaluation = recourse.evaluate(recourse.link @ _joined(outcome, recourse.setting))
    return outcome.cost + float(recourse.expected(evaluation).sum())
