"""Tables of records and matrices of numbers, as data frames."""

import os
from collections.abc import Collection

import pandas as pd

from ensemble.readers.options import Decimal
from ensemble.readers.rows import read_rows

MISSING = {"", "NA", "NaN", "nan", "N/A", "#N/A"}


def read_records(
    path: str | os.PathLike[str],
    *,
    text_columns: Collection[str | int] = (),
    decimal: Decimal = "auto",
    sheet: str | None = None,
) -> pd.DataFrame:
    """A table with a header row and one record a row, indexed by line number in the file.

    A column of numbers is int64, or float64 if it has fractions or gaps. A column of true and
    false is bool. Any other is text, and a missing value is NaN. `text_columns`, by name or
    position, are kept as they are written, so that a label such as 007 or NA survives. Dates are
    text; those of a workbook are in ISO form.
    """
    rows = read_rows(path, sheet=sheet)
    frame = pd.DataFrame(rows.cells[1:], columns=rows.cells[0], index=rows.lines[1:])
    for position, name in enumerate(frame.columns):
        if name in text_columns or position in text_columns:
            continue
        column = frame[name].mask(frame[name].isin(MISSING))
        try:
            frame[name] = pd.to_numeric(column.str.replace(",", "."))
        except ValueError:
            flags = column.str.lower()
            frame[name] = flags == "true" if flags.isin(["true", "false"]).all() else column
    return frame.rename_axis("line")


def read_matrix(
    path: str | os.PathLike[str], *, decimal: Decimal = "auto", sheet: str | None = None
) -> pd.DataFrame:
    """A matrix of floats. An axis has the file's labels as text, or else a RangeIndex.

    A vector is a matrix of one row or one column. A missing value is refused.
    """
    cells = pd.DataFrame(read_rows(path, sheet=sheet).cells)
    values = cells.apply(lambda c: pd.to_numeric(c.str.replace(",", "."), errors="coerce"))
    top = int(values.iloc[0].isna().all())
    left = int(values.iloc[top:, 0].isna().all())
    return pd.DataFrame(
        values.iloc[top:, left:].to_numpy(float),
        index=list(cells.iloc[top:, 0]) if left else None,
        columns=list(cells.iloc[0, left:]) if top else None,
    )
