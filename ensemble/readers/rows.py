"""Any table, text or workbook, as rows of trimmed text."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

from ensemble.errors import InputError
from ensemble.readers.text import read_text


@dataclass(frozen=True)
class Rows:
    """A table's rows that are not blank, all of one width."""

    path: Path
    cells: list[list[str]]
    lines: list[int]
    """Where each row begins in the file, counting from 1."""


def read_rows(path: str | os.PathLike[str], *, sheet: str | None = None) -> Rows:
    text = read_text(path)
    separator = max("\t;,", key=text.count)
    cells, lines = [], []
    for line, row in enumerate(csv.reader(text.split("\n"), delimiter=separator), 1):
        if any(row := [cell.strip() for cell in row]):
            cells.append(row)
            lines.append(line)
    if not cells:
        raise InputError(f"{path} is empty.")
    width = max(map(len, cells))
    return Rows(Path(path), [row + [""] * (width - len(row)) for row in cells], lines)
