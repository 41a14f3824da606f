"""`seqeq.run`: from a case and its options to an audited result."""

from pathlib import Path
from typing import Any

from seqeq.market.checking import checked
from seqeq.market.design import Design
from seqeq.market.options import BASELINE
from seqeq.market.results.result import STORED, Result
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import claimed


def run(
    case: AnyCase,
    design: str | Design = BASELINE,
    engine: str = "agents",
    *,
    out: str | Path | None = None,
    **options: Any,
) -> Result:
    """Clear a case's markets, settle them and certify the outcome.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        design: A built-in design's name, or a `Design`.
        engine: `agents` for an auction, or `central` for one optimisation in each market.
        out: A folder to store the result in. A long run that was stopped there goes on.
        **options: The flags of `seqeq run`, such as `day_ahead="nodal"` or `price_cap=100`; and `agents`, `progress`.

    Examples:
        >>> round(seqeq.run("five-unit-344", "stoch").expected_cost.total, 2)
        8859.6
    """
    chosen = checked(design=design, engine=engine, **options)
    folder = None if out is None else Path(out)
    with claimed(folder, STORED, inputs=[case, chosen.signal]):
        result = Simulation(as_case(case), chosen, folder=folder).result()
        if folder:
            result.save(folder)
    return result
