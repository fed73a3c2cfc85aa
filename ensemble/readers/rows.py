"""The one table reader: any text table or workbook, as rows of trimmed text."""

import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ensemble.errors import InputError
from ensemble.readers import delimited, workbooks
from ensemble.readers.text import check_shape, decode, read_bytes

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad"))
# What pandas, readr and read.csv put in the place of an empty heading.
_FILLER = re.compile(r"Unnamed: \d+(_level_\d+)?(\.\d+)?|\.\.\.\d+")
_R_FILLER = re.compile(r"X(\.\d+)?")


@dataclass(frozen=True)
class Rows:
    """A table's rows, all of one width, without blank rows, comments or blank outer columns."""

    path: Path
    cells: list[list[str]]
    lines: list[int]
    """Where each row begins in the file, counting from 1."""
    separator: str | None
    """None for a workbook."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def read_rows(path: str | os.PathLike[str], *, sheet: str | None = None) -> Rows:
    """Read a table. `sheet` picks one of a workbook, and means nothing for a text file."""
    return parse_rows(read_bytes(Path(path)), Path(path), sheet)


def parse_rows(content: bytes, path: Path, sheet: str | None) -> Rows:
    separator, guessed = None, False
    warnings: list[str] = []
    if workbooks.is_workbook(content):
        numbered, warnings = workbooks.read_sheet(content, path, sheet)
    else:
        text, guessed = decode(content, path)
        numbered, separator = delimited.split(text, path)
    if not numbered:
        raise InputError(f"{path} is empty. Check that it was saved or downloaded whole.")
    cells = [row if "".join(row).isascii() else list(map(_plain, row)) for _, row in numbered]
    cells[0] = _without_fillers(cells[0])
    width = max(map(len, cells))
    check_shape(path, len(cells), width)
    for row in cells:
        row.extend([""] * (width - len(row)))
    first = next((j for j in range(width) if any(row[j] for row in cells)), 0)
    last = next((j for j in reversed(range(width)) if any(row[j] for row in cells)), 0)
    if (first, last) != (0, width - 1):
        cells = [row[first : last + 1] for row in cells]
    notes = ("Not UTF-8: accented letters were read as Windows-1252.",) if guessed else ()
    return Rows(path, cells, [line for line, _ in numbered], separator, notes, tuple(warnings))


def _plain(cell: str) -> str:
    """Text that looks the same is the same: macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def _without_fillers(header: list[str]) -> list[str]:
    from_r = "X" in header and "X.1" in header
    return [
        "" if _FILLER.fullmatch(name) or (from_r and _R_FILLER.fullmatch(name)) else name
        for name in header
    ]
