"""Explain the schema in words: for a workbook's headers, and for the tables of docs/case-format.md.

`python -m seqeq.scenarios.reference docs/case-format.md` brings that page up to date.
"""

import math
import sys
from collections.abc import Iterable
from pathlib import Path

from seqeq.scenarios import schema
from seqeq.scenarios.schema import Column

MARKER = "<!-- The rest of this page is generated: python -m seqeq.scenarios.reference docs/case-format.md -->"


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


def _table(title: str, columns: Iterable[tuple[str, Column]]) -> list[str]:
    rows = [f"| {name} | {c.unit} | {when_empty(c)} | {allowed(c)} | {c.meaning} |" for name, c in columns]
    return [f"| {title} | unit | if empty | allowed | meaning |", "|---|---|---|---|---|", *rows, ""]


def reference() -> str:
    lines = ["## case.toml", "", *_table("setting", ((f"`{c.name}`", c) for c in schema.SETTINGS))]
    for table in schema.TABLES.values():
        columns = [(f"`{column.name}`", column) for column in table.columns]
        columns += [(f"one for each {table.series.name}", table.series)] if table.series else []
        required = " Every case needs this table." if table.required else ""
        lines += [f"## {table.name}.csv", "", table.meaning + required, "", *_table("column", columns)]
    limits = {
        "one file, unpacked": f"{schema.MAX_BYTES // 10**6} MB",
        "cells in one table": f"{schema.MAX_CELLS:,}",
        "periods": f"{schema.MAX_PERIODS:,}",
        "characters in a name": schema.MAX_NAME,
        "size of a number": f"{schema.MAX_NUMBER:g}",
    }
    lines += ["## Size limits", "", "| what | at most |", "|---|---|", *(f"| {k} | {v} |" for k, v in limits.items())]
    return "\n".join(lines) + "\n"


def updated(page: str) -> str:
    return f"{page.partition(MARKER)[0]}{MARKER}\n\n{reference()}"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(updated(path.read_text(encoding="utf-8")), encoding="utf-8")
