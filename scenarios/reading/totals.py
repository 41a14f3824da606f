"""A spreadsheet's sums and averages, which would pass for one more plant or one more bus."""

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.text import quoted

_SUMS = (
    r"(sub|grand)?totals? totaal totale totalt toplam tot sum summe summa suma somme somma soma som i.alt all overall "
    r"(ins)?gesamt\w* zwischensumme razem celkem összesen yhteensä итого всего σύνολο σ"
)
_MEANS = (
    r"averages? avg mean mittel(wert)? durchschnitt\w* moyenne m[eé]dia promedio gemiddelde? gennemsnit średnia среднее"
)
_WORD = r"(?<![^\W\d_])({})(?![^\W\d_])"
_MEAN = re.compile(_WORD.format(_MEANS.replace(" ", "|")) + "|平均|평균")
_LABEL = re.compile(_WORD.format(_SUMS.replace(" ", "|")) + f"|∑|[合小總总][計计]|합계|{_MEAN.pattern}")


def is_labelled(label: object) -> bool:
    return bool(_LABEL.search(str(label).casefold()))


def relation(value: Any, parts: Sequence[Any], tolerance: float = 1e-3) -> str:
    """`sum` or `average` if the value is that of the parts, as a spreadsheet would round it."""
    given = [part for part in parts if part is not None]
    if not value or not given:
        return ""
    rounded = 0.5 if tolerance > 1e-3 and float(value).is_integer() else 0
    for name, result in (("sum", sum(given)), ("average", sum(given) / len(given))):
        if math.isclose(value, result, rel_tol=tolerance, abs_tol=rounded):
            return name
    return ""


def _lies_among(figures: list[Any], row: int, others: list[int]) -> bool:
    given = [figures[i] or 0 for i in others]
    return bool(given and min(given) <= figures[row] <= max(given))


def summary_rows(names: list[Any], amounts: list[list[Any]]) -> list[tuple[int, str, bool]]:
    """The rows that sum or average the others: each one's place, which of the two, and whether that is certain.

    It is if the label says which, and the row has no figure of its own but, under a bare label, a weighted mean: Total
    is a gas supplier too. A row without such a label stands first or last, is not named like the others, and among
    many may have one figure of its own.
    """
    labelled = {i for i, name in enumerate(names) if name and is_labelled(name)}
    plain, found = [i for i in range(len(names)) if i not in labelled], []
    for i in sorted(labelled):
        group = range(max((j + 1 for j in labelled if j < i), default=0), i)  # for a subtotal
        filled = [own for own in amounts if own[i]]
        kinds = [max(relation(own[i], [own[j] for j in rows], 5e-3) for rows in (plain, group)) for own in filled]
        bare = not re.search(r"\w", _LABEL.sub("", names[i].casefold()))
        said = "average" if _MEAN.search(names[i].casefold()) else "sum"
        fit = (kind or (bare and _lies_among(own, i, plain)) for kind, own in zip(kinds, filled, strict=True))
        if any(kinds) or (bare and plain and filled):
            found.append((i, max(kinds), said in kinds and all(fit)))
    stems = [re.sub(r"[\d\W_]+\w?$", "", name or "") for name in names]
    ends = {0, len(names) - 2, len(names) - 1} - labelled if len(names) > 2 and not found else ()
    for i in (i for i in sorted(ends) if stems.count(stems[i]) == 1):
        others = [j for j in range(len(names) - (i == len(names) - 2 and len(names) > 3)) if j != i]
        figures = [(own[i], [own[j] for j in others]) for own in amounts if own[i]]
        kinds = [relation(value, parts) for value, parts in figures]
        telling = [
            kind for kind, (_, parts) in zip(kinds, figures, strict=True) if kind == "sum" or len(set(parts)) > 1
        ]
        if any(telling) and kinds.count("") <= (len(others) > 3 and i > 0 and max(kinds) == "sum"):
            found.append((i, max(kinds), False))
    return found


def check_totals(parsed: Parsed, known: Collection[str], faults: Faults) -> None:
    amounts = [parsed[column.name] for column in parsed.table.columns if column.kind == "number"]
    for i, kind, certain in summary_rows(parsed.values.get("name", []), amounts):
        if certain:
            faults.add(
                parsed.source,
                f"this row is the {kind} of the others. Delete it, or if it is none, rename it.",
                parsed.numbers[i],
                "name",
            )
        elif parsed.table.trades and (parsed.header_row or is_labelled(parsed["name"][i])):
            sign = f"has the {kind} of the others' figures" if kind else "is named like a sum or an average"
            remark = f"the row {quoted(parsed['name'][i])} {sign}."
            faults.note(parsed.source, f"{remark} It counts as one more of them; if it is none, delete it.")
    _check_columns(parsed, known, faults)


def _check_columns(parsed: Parsed, known: Collection[str], faults: Faults) -> None:
    """Without a label, a sum is certain unless the others are fixed shares of one profile, as 50%, 30% and 20% are."""
    sums = {name: sum(filter(None, parsed[name])) for name in parsed.series}
    largest = max(sums, key=sums.__getitem__, default=None)
    for name in [name for name in sums if name not in known and (is_labelled(name) or name == largest)]:
        others = [other for other in parsed.series if other != name and not is_labelled(other)]
        kind, certain = relation(sums[name], [sums[other] for other in others]), is_labelled(name)
        if kind == "sum" and not certain and others[1:]:
            rows = [*zip(parsed[name], zip(*map(parsed.__getitem__, others), strict=True), strict=True)]
            if not all(relation(value, parts) == kind for value, parts in rows if value):
                continue
            shares = [(parts[0] or 0) / value for value, parts in rows if value]
            if not (certain := len(shares) > 3 and max(shares) - min(shares) > 0.01):
                remark = "is the sum of the other columns, and counts as well. If it is their total, delete it."
                faults.note(parsed.source, f"{quoted(name)} {remark}")
        if kind and certain:
            faults.note(parsed.source, f"ignored the column {quoted(name)}, which is the {kind} of the others.")
            del parsed.values[name]
        elif certain and others and name == largest and not _MEAN.search(name.casefold()):
            remark = "is named like a total, but is not the sum of the other columns, and so counts beside them."
            faults.note(parsed.source, f"{quoted(name)} {remark} Delete it or them, unless it is a place.")
