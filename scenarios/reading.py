"""Read a case from a folder."""

import tomllib
from pathlib import Path

import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.schema import TABLES


def load_case(source: str | Path) -> Case:
    folder = Path(source)
    settings = tomllib.loads((folder / "case.toml").read_text())
    del settings["format"]
    tables = {}
    for table in TABLES.values():
        path = folder / f"{table.name}.csv"
        frame = pd.read_csv(path) if path.exists() else pd.DataFrame()
        known = [column.name for column in table.columns]
        tables[table.name] = frame.reindex(columns=known + [c for c in frame if c not in known])
    limits = tables["fuel_limits"]
    limits["period"] = pd.Series([p if p == "all" else int(p) for p in limits["period"]], dtype=object)
    return Case(tables=tables, **settings)
