"""A column of the schema in words, for a workbook's headers and for the manual."""

import math

from seqeq.scenarios.schema import Column


def when_empty(column: Column) -> str:
    if column.required:
        return "required"
    if column.same_as:
        return f"as `{column.same_as}`"
    if column.default == math.inf:
        return "no limit"
    if column.default in (None, ""):
        return "none"
    return f"{column.default:g}" if isinstance(column.default, float) else f"`{str(column.default).lower()}`"


def allowed(column: Column) -> str:
    bounds = (("≥", column.at_least), (">", column.above), ("≤", column.at_most))
    parts = [f"{sign} {bound:g}" for sign, bound in bounds if math.isfinite(bound)]
    parts += [f"≤ `{column.not_above}`"] if column.not_above else []
    choices = ("true", "false") if column.kind == "flag" else column.choices if column.kind == "name" else ()
    return ", ".join(parts) or " or ".join(f"`{choice}`" for choice in choices)


def explanation(column: Column) -> str:
    facts = {"Unit": column.unit, "Allowed": allowed(column), "If empty": "" if column.required else when_empty(column)}
    lines = [column.meaning, *(f"{title}: {fact}" for title, fact in facts.items() if fact)]
    return "\n".join([*lines, *(["Required."] if column.required else [])]).replace("`", "")
