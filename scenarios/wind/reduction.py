"""Keep a few scenarios that stand for many, by Heitsch and Römisch's fast forward selection."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.wind.distribution import Array

MAX_SCENARIOS = 5000  # the table of distances grows with the square


def fast_forward(points: Array, weights: Array, keep: int) -> dict[int, float]:
    """The rows to keep, in the order chosen, each with the weight of all the rows nearest to it.

    Each step adds the row that most lowers the expected distance from a row to its nearest kept one.
    """
    distance = cdist(points, points)
    to_kept = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), int)
    left = weights @ distance  # the expected distance, if each row were kept next
    tie = 1e-12 * left.max()  # so that rounding does not decide between equals
    kept: list[int] = []
    for _ in range(keep):
        kept.append(chosen := int(np.argmax(left <= left.min() + tie)))
        closer = np.flatnonzero(distance[chosen] < to_kept)
        for rows in np.array_split(closer, len(closer) // 256 + 1):  # no other row's share of `left` changes
            old, new = to_kept[rows, None], distance[chosen, rows, None]
            left -= weights[rows] @ (np.clip(distance[rows], new, old) - new)
        nearest[closer] = nearest[chosen] = chosen
        to_kept[closer], left[chosen] = distance[chosen, closer], np.inf
    return {row: float(weights[nearest == row].sum()) for row in kept}


def rows_for(case: Case, scenarios: list[str]) -> dict[str, pd.DataFrame]:
    """Of every table that is given by scenario."""
    return {name: case.tables[name][case.tables[name]["scenario"].isin(scenarios)] for name in case.uncertain}


def reduce_wind(case: Case, keep: int) -> Case:
    """The case with fewer scenarios, which take over the probability of those nearest to them.

    Args:
        case: One with scenarios.
        keep: How many of them stay.

    Examples:
        >>> seqeq.reduce_wind(seqeq.load_case("five-unit-344"), 1).probabilities
        {'w1': 1.0}
    """
    if not case.uncertain:
        raise InputError(f"{case.name} has no wind farms, nor any other series by scenario.")
    points = np.hstack([values for table in case.uncertain for values in case.series(table).values()])
    names = list(case.probabilities)
    if len(names) > MAX_SCENARIOS:
        raise InputError(f"reduction takes at most {MAX_SCENARIOS:,} scenarios, not {len(names):,}.")
    if not 1 <= keep <= len(names):
        raise InputError(f"the number of scenarios to keep must lie between 1 and {len(names)}, not {keep}.")
    kept = fast_forward(points, np.array(list(case.probabilities.values())), keep)
    scenarios = pd.DataFrame({"scenario": names[row], "probability": round(p, 14)} for row, p in kept.items())
    about = f"{case.description}\nThe wind was then reduced from {len(names)} scenarios to {keep}."
    return case.derived(**rows_for(case, list(scenarios["scenario"])), scenarios=scenarios, description=about)
