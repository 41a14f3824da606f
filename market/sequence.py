"""The central Seq model: the day-ahead LP, then one balancing LP for each scenario."""

from dataclasses import replace

from seqeq.market.central import Central
from seqeq.market.clearing import finish
from seqeq.market.price_ranges import Prices
from seqeq.market.setting import Play, Setting
from seqeq.market.shortfall import no_schedule, require_balance
from seqeq.market.stage import Outcome, Schedule, Stage
from seqeq.scenarios.errors import SeqeqError
from seqeq.solver.threads import in_parallel


def clear_day_ahead(
    setting: Setting, preferred: Schedule | None = None, ranges: bool = True, stage: Stage | None = None
) -> Outcome:
    stage, engine = stage or setting.day_ahead, Central(setting.limit, setting.cutoff, setting.options.say)
    prices = setting.prices_wanted(stage) if ranges else Prices.ANY
    return require_balance(finish(engine.clear(stage, prices, True, preferred)))


def starting_points(setting: Setting) -> list[Outcome]:
    outcomes = (finish(Central().clear(stage)) for stage in setting.starts())
    return [replace(outcome, stage=setting.day_ahead) for outcome in outcomes if outcome.balanced]


def clear_balancing(setting: Setting, schedule: Schedule, ranges: bool = True) -> list[Outcome]:
    return clear_stages(setting, setting.scenarios(schedule), ranges)


def clear_stages(setting: Setting, stages: list[Stage], ranges: bool) -> list[Outcome]:
    """Every scenario starts from the typical one's basis, so that the number of threads cannot change a price."""
    first, typical = Central(setting.limit, setting.cutoff), stages[setting.typical_scenario()]
    setting.options.say(f"scenario {typical.scenario}, the first of {len(stages)}")
    first.open(typical)
    balanced = finish(first.balance())

    def clear(stage: Stage) -> Outcome:
        setting.options.say(f"scenario {stage.scenario}")
        engine, wanted = first.copy(), setting.prices_wanted(stage) if ranges else Prices.ANY
        return finish(engine.resume(balanced, wanted) if stage is typical else engine.clear(stage, wanted))

    return in_parallel(clear, stages, setting.options.threads if setting.balancing.networks else 1)


def play_centrally(setting: Setting, preferred: Schedule | None = None) -> Play:
    setting.options.say("day-ahead market")
    first = clear_day_ahead(setting, preferred)
    return Play(setting, first, [require_balance(outcome) for outcome in clear_balancing(setting, first.schedule)])


def none_found(setting: Setting, usual: Outcome, proven: bool) -> SeqeqError:
    return no_schedule(setting, clear_balancing(setting, usual.schedule, ranges=False) if proven else None)
