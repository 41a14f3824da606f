"""Bring up to date the parts of the manual that come from the code: python docs/generate.py"""

import re
from collections.abc import Iterable
from pathlib import Path

from seqeq.market.designs import DESIGNS, design_named
from seqeq.market.refusals import REFUSALS
from seqeq.scenarios import schema
from seqeq.scenarios.schema import Column
from seqeq.scenarios.text import either
from seqeq.scenarios.writing.workbook import allowed, when_empty


def _table(title: str, columns: Iterable[tuple[str, Column]]) -> list[str]:
    rows = [f"| {name} | {c.unit} | {when_empty(c)} | {allowed(c)} | {c.meaning} |" for name, c in columns]
    return [f"| {title} | unit | if empty | allowed | meaning |", "|---|---|---|---|---|", *rows, ""]


def case_format() -> str:
    lines = ["## case.toml", "", *_table("setting", ((f"`{c.name}`", c) for c in schema.SETTINGS))]
    for table in schema.TABLES.values():
        columns = [(f"`{column.name}`", column) for column in table.columns]
        columns += [(f"one for each {table.series.name}", table.series)] if table.series else []
        required = " Every case needs this table." if table.required else ""
        lines += [
            f"## {table.name}.csv",
            "",
            table.meaning + required,
            "",
            *_table("column", columns),
        ]
    limits = {
        "one file, unpacked": f"{schema.MAX_BYTES // 10**6} MB",
        "cells in one table": f"{schema.MAX_CELLS:,}",
        "periods": f"{schema.MAX_PERIODS:,}",
        "characters in a name": schema.MAX_NAME,
        "size of a number": f"{schema.MAX_NUMBER:g}",
    }
    lines += ["## Size limits", "", "| what | at most |", "|---|---|", *(f"| {k} | {v} |" for k, v in limits.items())]
    return "\n".join(lines) + "\n"


def designs() -> str:
    rows = (f"| `{name}` | {design_named(name).title} | {design_named(name).explanation} |\n" for name in DESIGNS)
    return "| `--design` | in charts | the day-ahead schedule is |\n|---|---|---|\n" + "".join(rows)


def refused() -> str:
    lines = ["| this | is not offered with | because |", "|---|---|---|"]
    for refusal in REFUSALS:
        designs = either(f"`{name}`" for name in DESIGNS if refusal.designs(design_named(name)))
        cells = refusal.what, refusal.beside, refusal.reason
        row = re.sub(
            r"--[a-z-]+( (free|pro-rata|monolithic|agents|cone|nodal|open|separate|exact))?",
            r"`\g<0>`",
            " | ".join(cells),
        )
        lines.append(f"| {row.format(design=designs)} |")
    return "\n".join(lines) + "\n"


def updated(page: str) -> str:
    """With fresh text between each `<!-- generated: NAME -->` and the next `<!-- end -->`."""
    parts = {"case format": case_format, "designs": designs, "refused": refused}
    pattern = r"(?s)(<!-- generated: (.+?) -->).*?(<!-- end -->)"
    return re.sub(pattern, lambda found: f"{found[1]}\n\n{parts[found[2]]()}\n{found[3]}", page)


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(updated(path.read_text(encoding="utf-8")), encoding="utf-8")
