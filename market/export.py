"""Write a design's central model to an LP or MPS file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from seqeq.market.central.pyomo_models import balancing_model, day_ahead_model, write
from seqeq.market.central.sequence import clear_day_ahead
from seqeq.market.clearing import Setup
from seqeq.market.clearing.setup import require_one_window
from seqeq.market.designs import design_named
from seqeq.market.offered import checked, require_offered
from seqeq.market.options import BASELINE, Feature
from seqeq.market.run import clear, open_markets
from seqeq.market.search.complementarity import Paired
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import check_file


def write_model(case: AnyCase, path: str | Path, design: str = BASELINE, **options: Any) -> list[Path]:
    """Write the one big model, and return the files written.

    Seq, like a market under a given signal, is two models. The second goes to NAME-balancing: all scenarios after
    the day-ahead schedule, with the expected total cost as its objective.
    """
    path, chosen = Path(path), checked(design=design, **options)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"cannot write a model to {path}; end the name in .lp or .mps")
    check_file(path)
    require_one_window(case := as_case(case), "--write-model")
    if len(case.tables["pipes"]) and chosen.gas_physics != "linear":
        raise InputError(
            f"--write-model is not offered with pipes under --gas-physics {chosen.gas_physics}, which no LP file can "
            "hold; add --gas-physics linear for the paper's model"
        )
    if len(case.tables["virtual_bidders"]):
        raise InputError("--write-model is not offered with virtual bidders, whose equilibrium is no model's optimum")
    asked = design_named(design)
    if Feature.ONE_MODEL in asked.offers and chosen.signal is None:
        setup = Setup(case, chosen, asked.stochastic, asked.bilevel, scaled=False)
        require_offered(chosen, setup.case.tables)
        models = {path: asked.one_model(setup)}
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
        held = clear(posting).setup if case.committable else posting.setup
        on = {plant.name: status.reshape(3, -1)[0] for plant, status in held.status.items()}
        later = balancing_model(setup.switched(on), clear_day_ahead(held, ranges=False))
        models = {path: day_ahead_model(setup), path.with_stem(f"{path.stem}-balancing"): later}
    for file in models:
        check_file(file)
    for file, model in models.items():
        write(model, file, setup.scale.hours)
    return list(models)
