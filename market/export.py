"""Write a design's central model to an LP or MPS file."""

from pathlib import Path
from typing import Any

from seqeq.market.algebra import balancing_model, day_ahead_model, with_scenarios, write
from seqeq.market.bilevel import paper_model
from seqeq.market.lower_level import LowerLevel
from seqeq.market.options import Options
from seqeq.market.sequence import clear_day_ahead
from seqeq.market.setting import Setting
from seqeq.market.signal_operator import post
from seqeq.market.signals import as_given
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.files import check_writable


def write_model(case: Case | str | Path, path: str | Path, design: str = "seq", **options: Any) -> list[Path]:
    """Write the one big model, and return the files written.

    Seq, like a market under a given signal, is two models. The second goes to NAME-balancing: all scenarios after
    the day-ahead schedule, with the expected total cost as its objective.
    """
    path, chosen = Path(path), Options.of(design=design, **options)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"cannot write a model to {path}; end the name in .lp or .mps")
    if chosen.gas_physics != "linear":
        raise InputError(f"--write-model is not offered with --gas-physics {chosen.gas_physics}; use linear")
    check_writable(path)
    if design == "stoch":
        setting = Setting(case, chosen, scaled=False)
        models = {path: with_scenarios(day_ahead_model(setting), setting)}
    elif chosen.bilevel and chosen.signal is None:
        setting = Setting(case, chosen, scaled=False)
        models = {path: paper_model(setting, LowerLevel(setting))}
    else:
        posted = post(Setting(case, chosen)).setting
        cleared, setting = clear_day_ahead(posted, ranges=False), as_given(posted)
        later = balancing_model(setting, cleared)
        models = {path: day_ahead_model(setting), path.with_stem(f"{path.stem}-balancing"): later}
    for file, model in models.items():
        write(model, file)
    return list(models)
