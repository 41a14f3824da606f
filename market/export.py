"""Write a design's central model to an LP or MPS file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from seqeq.market.central.pyomo_models import balancing_model, day_ahead_model, write
from seqeq.market.central.sequence import clear_day_ahead
from seqeq.market.checking import checked, fitted_to
from seqeq.market.clearing import Setup
from seqeq.market.design import Design
from seqeq.market.designs import design_named
from seqeq.market.options import BASELINE
from seqeq.market.refusals import WRITE_MODEL, require_offered
from seqeq.market.search.complementarity import Paired
from seqeq.market.simulation.day import clear, open_markets
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import check_file


def write_model(case: AnyCase, path: str | Path, design: str | Design = BASELINE, **options: Any) -> list[Path]:
    """Write a design's central model, and return the files written.

    Seq, like a market under a given signal, is two models. The second goes to NAME-balancing: all scenarios after
    the day-ahead schedule, with the expected total cost as its objective.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        path: The file, ending in `.lp` or `.mps`.
        design: A built-in design's name, or a `Design` of two stages.
        **options: Those of `seqeq.run`.

    Examples:
        >>> [file.name for file in seqeq.write_model("five-unit-344", "seq.lp")]
        ['seq.lp', 'seq-balancing.lp']
    """
    path = Path(path)
    chosen = checked(design=design, **options)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"cannot write a model to {path}; end the name in .lp or .mps")
    check_file(path)
    case = as_case(case)
    require_offered(chosen, case, WRITE_MODEL)
    chosen = fitted_to(case, chosen)
    design = design_named(design)
    if design.searches and chosen.signal is None:
        setup = Setup(case, chosen, design, scaled=False)
        models = {path: design.one_model(setup)}
        if isinstance(whole := models[path], Paired):
            if path.suffix.lower() == ".mps":
                raise InputError(
                    f"cannot write this model to {path}. No limit on the case's prices is proven, so it has SOS1 "
                    "constraints, which solvers read from MPS files in different ways; end the name in .lp"
                )
            whole.declare_pairs()
    else:
        posting = open_markets(case, replace(chosen, engine="central", commitment_prices="fixed"))
        setup = posting.setup.unscaled()
        committed = clear(posting).setup if case.committable else posting.setup
        # A status has three rows: on, start and stop.
        on = {plant.name: status.reshape(3, -1)[0] for plant, status in committed.status.items()}
        balancing = balancing_model(setup.switched(on), clear_day_ahead(committed))
        models = {path: day_ahead_model(setup), path.with_stem(f"{path.stem}-balancing"): balancing}
    for file in models:
        check_file(file)
    for file, model in models.items():
        write(model, file, setup.scale.hours)
    return list(models)
