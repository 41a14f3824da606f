"""Finished windows on disk, so that a long run that is killed goes on where it was."""

import contextlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np

from seqeq.market.results.result import TABLES
from seqeq.market.simulation.pieces import Piece
from seqeq.scenarios.output import SCRATCH, UNFINISHED, new_file
from seqeq.scenarios.storing import read_parquet, write_parquet

FORMAT = 3


class Kept:
    """A file for each window, in a folder named after all that the run depends on. It goes once the result is saved."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder = folder / UNFINISHED / key

    def get(self, number: int) -> Piece | None:
        """Read a window's piece. None if its file is missing, damaged or of another format."""
        with (
            contextlib.suppress(OSError, ValueError, KeyError, zipfile.BadZipFile),
            zipfile.ZipFile(self._file(number)) as file,
        ):
            stored = json.loads(file.read("summary.json"))
            if stored["format"] == FORMAT:
                tables = {name: read_parquet(io.BytesIO(file.read(name))) for name in TABLES}
                state = {what: {n: np.array(v) for n, v in named.items()} for what, named in stored["state"].items()}
                return Piece(stored["summary"], tables, state)
        return None

    def put(self, number: int, piece: Piece) -> None:
        with new_file(self._file(number), SCRATCH) as draft, zipfile.ZipFile(draft, "w") as file:
            stored = {"format": FORMAT, "summary": piece.summary, "state": piece.state}
            file.writestr("summary.json", json.dumps(stored, default=np.ndarray.tolist))
            for name, table in piece.tables.items():
                data = io.BytesIO()
                write_parquet(table, data)
                file.writestr(name, data.getvalue())

    def _file(self, number: int) -> Path:
        return self._folder / f"{number}.zip"
