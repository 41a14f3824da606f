"""Run a case under any design, with either engine."""

from pathlib import Path
from typing import Any

from seqeq.market.conclusion import conclude
from seqeq.market.model import Market
from seqeq.market.options import Options
from seqeq.market.result import Result
from seqeq.market.sequence import play_centrally
from seqeq.market.setting import Play, Setting
from seqeq.market.signal_operator import post
from seqeq.market.stochastic import play_stochastic
from seqeq.scenarios.case import Case


def run(case: Case | str | Path, design: str = "seq", engine: str = "agents", **options: Any) -> Result:
    """Clear a case's markets, settle them and certify the outcome. docs/commands.md lists the options."""
    return conclude(play(case, design=design, engine=engine, **options))


def play(case: Case | str | Path, **options: Any) -> Play:
    chosen = Options.of(**options)
    if chosen.engine == "agents":
        return Market(case, **options)._finished()
    setting = Setting(case, chosen)
    if chosen.design == "stoch":
        return play_stochastic(setting)
    posting = post(setting)
    return posting.completed(play_centrally(posting.setting, posting.preferred))
