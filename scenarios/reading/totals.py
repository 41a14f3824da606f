"""Rows and columns that must not be added to the others: a spreadsheet's totals, and series that are no demand."""

import itertools
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from seqeq.scenarios.reading.cells.words import is_labelled, names_a_quantity
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.text import listed, quoted


def _relation(value: float, parts: list[Any], sizes: list[Any]) -> str:
    """`sum` or `average` if the value is that of the parts, as a spreadsheet would round it."""
    given = np.array([(part, size or 0) for part, size in zip(parts, sizes, strict=True) if part is not None]).T
    if not given.size:
        return ""
    means = [given[0].mean(), given[0] @ given[1] / (given[1].sum() or 1)]
    rounding = 5e-3 * abs(value) + (0.5 if float(value).is_integer() and abs(value) >= 20 else 0)
    if abs(value - given[0].sum()) <= rounding:
        return "sum"
    return "average" if min(abs(value - mean) for mean in means) <= rounding else ""


def _kind_of_total(row: int, others: list[int], amounts: list[list[Any]], labelled: bool) -> str:
    """`sum` or `average`; `total` if only its name and empty cells say so. The first amount is the capacity."""
    sizes = [amounts[0][i] for i in others]
    kinds = [_relation(own[row], [own[i] for i in others], sizes) for own in amounts if own[row]]
    if not kinds or not others:
        return ""
    telling = kinds[0] == "sum" or (len(set(sizes)) > 1 and (labelled or len(kinds) > 1))
    if telling and kinds[0] and (all(kinds) or (labelled and len(others) > 1)):
        return kinds[0]
    sparse = any(own[row] is None and None not in (own[i] for i in others) for own in amounts)
    return "total" if labelled and sparse else ""


def _group_rows(amounts: list[list[Any]]) -> list[int]:
    """Those with nothing but a capacity, which is that of the fuller rows just above or below them."""
    sizes, *others = amounts
    bare = [i for i, size in enumerate(sizes) if size and all(own[i] is None for own in others)]
    edges = [-1, *bare, len(sizes)]
    groups = [[size or 0 for size in sizes[above + 1 : below]] for above, below in itertools.pairwise(edges)]
    beside = zip(bare, itertools.pairwise(groups), strict=True)
    return [
        i for i, pair in beside if any(len(own) > 1 and abs(sum(own) - sizes[i]) <= 1e-3 * sizes[i] for own in pair)
    ]


def ask_about_total_rows(parsed: Parsed) -> None:
    """Without a label, such a row stands first or last in a file, and is not named like the others."""
    names, asker = [name or "" for name in parsed["name"]], parsed.asker
    amounts = [parsed[column.name] for column in parsed.table.columns if column.kind == "number"]
    labelled = [i for i, name in enumerate(names) if is_labelled(name)]
    stems = [re.sub(r"[\d\W_]+\w?$|^\w$", "", name) for name in names]
    ends = [i for i in (0, len(names) - 1) if len(names) > 2 and stems.count(stems[i]) == 1]
    totals = dict.fromkeys(_group_rows(amounts), "the sum of the rows next to it")
    for i in labelled or ends:
        others = [j for j in range(len(names)) if j != i and j not in labelled]
        since_subtotal = [j for j in others if max((k for k in labelled if k < i), default=-1) < j < i]
        kinds = (_kind_of_total(i, rows, amounts, bool(labelled)) for rows in (others, since_subtotal))
        if kind := min(filter(None, kinds), default=""):
            totals[i] = f"the {kind} of the others"
    skipped = [*map(int, asker.answers.skip_rows), *(parsed.numbers[i] for i in sorted(totals))]
    for i, what in totals.items():
        problem = f"this row is {what}, yet {quoted(names[i])} counts as one more of them."
        remedy = "Delete it." + asker.how("Or", "skip_rows", skipped)
        asker.doubt_in_file(names[i], problem, remedy, parsed.numbers[i], bool(labelled or parsed.header_row))


def ask_which_are_demand(parsed: Parsed, heads: dict[str, str], known: Collection[str]) -> None:
    """Of series that no other table names as places. `heads` has each one's header. A plain total is left out."""
    values, asker = {name: np.array(parsed[name], float) for name in parsed.series}, parsed.asker
    free = [name for name in values if name not in known]
    if len(values) < 2 or not free or parsed.faulty or asker.trusted:
        return
    largest = max(free, key=lambda name: (is_labelled(name), values[name].sum()))
    total, parts = values[largest], np.array([values[name] for name in values if name != largest])
    # Loads that are fixed shares of one profile, as 50%, 30% and 20% are, add up by chance.
    varying = len(total) > 3 and len(parts) > 1 and np.ptp(parts[0] / np.where(total, total, 1)) > 0.01
    if (is_labelled(largest) or varying) and np.allclose(total, parts.sum(axis=0), rtol=1e-3):
        asker.note(f"ignored the column {quoted(largest)}, which is the sum of the others.")
        del parsed.values[largest]
        return ask_which_are_demand(parsed, heads, known)
    # With subtotals among them, the others come to twice the total.
    near = len(parts) > 1 and any(np.allclose(times * total, parts.sum(axis=0), rtol=0.03) for times in (1, 2))
    is_total = is_labelled(largest) or (near and (total > 1.1 * parts.max(axis=0)).all())
    if is_total or any(map(names_a_quantity, free)):
        named = listed((quoted(heads[name]) for name in values), 10)
        problem = f"which of these {len(values)} series is the demand? They would be added up: {named}."
        problem += f" {quoted(heads[largest])} may be the total of the others." if is_total else ""
        answer = asker.how("Or, with all that are,", "columns", [heads[largest]])
        asker.fault(f"{problem} Put # before the headers of those that are not.{answer}", parsed.header_row)
