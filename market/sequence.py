"""The central Seq model: the day-ahead LP, then one balancing LP for each scenario."""

from seqeq.market.central import Central
from seqeq.market.clearing import finish
from seqeq.market.setting import Play, Setting
from seqeq.market.shortfall import require_balance
from seqeq.market.stage import Outcome, Schedule, Stage
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError, SeqeqError
from seqeq.solver.threads import in_parallel


def clear_day_ahead(
    setting: Setting, preferred: Schedule | None = None, ranges: bool = True, stage: Stage | None = None
) -> Outcome:
    stage, engine = stage or setting.day_ahead, Central(setting.deadline)
    return require_balance(finish(engine.clear(stage, ranges and setting.wants_ranges(stage), True, preferred)))


def clear_balancing(setting: Setting, schedule: Schedule, ranges: bool = True) -> list[Outcome]:
    return clear_stages(setting, setting.scenarios(schedule), ranges)


def clear_stages(setting: Setting, stages: list[Stage], ranges: bool) -> list[Outcome]:
    """Every scenario starts from the first one's basis, so that the number of threads cannot change a price."""
    first = Central(setting.deadline)
    first.open(stages[0])
    first.solve()

    def clear(stage: Stage) -> Outcome:
        setting.options.say(f"scenario {stage.scenario}")
        return finish(first.copy().clear(stage, ranges and setting.wants_ranges(stage)))

    return in_parallel(clear, stages, setting.options.threads if setting.balancing.networks else 1)


def play_centrally(setting: Setting, preferred: Schedule | None = None) -> Play:
    first = clear_day_ahead(setting, preferred)
    return Play(setting, first, [require_balance(outcome) for outcome in clear_balancing(setting, first.schedule)])


def no_schedule(setting: Setting, usual: Outcome, proven: bool) -> SeqeqError:
    """The error for a design that found nothing deliverable, explained by what stops the usual schedule."""
    if proven:
        try:
            for outcome in clear_balancing(setting, usual.schedule, ranges=False):
                require_balance(outcome)
        except InfeasibleError as error:
            return InfeasibleError(f"{error}\n  Nor can any other schedule of --design {setting.options.design}.")
    return NoAnswerError("no schedule that every scenario can deliver was found in time; raise --time-limit")
