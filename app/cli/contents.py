"""What the terminal shows of a case."""

import seqeq
from seqeq.scenarios.goods import PERIOD


def contents(case: "seqeq.Case") -> str:
    """What a case holds, in one line."""
    sizes = {name: len(frame) for name, frame in case.tables.items()}
    counts = [
        (len(case.periods), PERIOD, f"{PERIOD}s"),
        (len(case.probabilities) if sizes["wind"] else 0, "wind scenario", "wind scenarios"),
        (sizes["generators"], "generator", "generators"),
        (sizes["wind_farms"], "wind farm", "wind farms"),
        (sizes["gas_suppliers"], "gas supplier", "gas suppliers"),
        (sizes["storage"], "store", "stores"),
        (len(case.buses) if sizes["lines"] else 0, "bus", "buses"),
        (sizes["lines"], "line", "lines"),
        (len(case.nodes) if sizes["pipes"] else 0, "gas node", "gas nodes"),
        (sizes["pipes"], "pipe", "pipes"),
    ]
    return ", ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts if count)


def print_notes(case: "seqeq.Case", besides: str = "") -> None:
    for note in case.notes:
        if note not in besides:
            print(f"Note: {note}")
