"""Finding a matrix among a table's rows: its labels, and the titles and footnotes around it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from ensemble.errors import InputError
from ensemble.readers.names import is_heading, words
from ensemble.readers.numerals import is_number, is_total
from ensemble.readers.rows import Rows

_HEADER_REACH = 50
_TOTAL = re.compile(r"((grand|row|col|column) )?(totals?|sums?)|all|")


@dataclass(frozen=True)
class Grid:
    """A matrix's cells, still as text. An axis that is bare, or only numbered, has no labels."""

    cells: list[list[str]]
    rows: list[int]
    """The position of each row in the table that it came from."""
    row_labels: list[str] | None
    column_labels: list[str] | None
    corner: list[str]
    """The text above the row labels."""
    notes: list[str]


def find_grid(table: Rows, is_value: Callable[[str], bool]) -> Grid:
    """Split a table into labels and values. `is_value` tells a value from a name."""
    cells = table.cells
    distinct = set().union(*cells) - {""}
    values = set(filter(is_value, distinct))
    texts = distinct - values
    valued = [row for row in cells if not values.isdisjoint(row)]
    if not valued:
        raise InputError(f"{table.path} holds no numbers. Check that it is the right file.")

    labels, columns = _label_columns(valued[1:] or valued, values, texts)
    header, top = _header_rows(table, columns, values, texts)
    notes = [
        f"Skipped the title, which ends on line {table.lines[i - 1]}."
        for i in [min([*header, top])]
        if i
    ]
    if not header and _numbers_are_header(cells[top:], labels, columns):
        header, top = [top], top + 1
    names = {cells[i][j] for i in header for j in columns}
    end = len(cells)
    while end > top and _is_footnote(cells[end - 1], labels, columns, values, names):
        end -= 1
    if labels:  # Sums and other workings stand apart, below the last name.
        last = max((i for i in range(top, end) if any(cells[i][j] for j in labels)), default=end)
        if last + 1 < end and table.lines[last + 1] > table.lines[last] + 1:
            end = last + 1
    if end < len(cells):
        notes.append(f"Skipped what is below the matrix, from line {table.lines[end]}.")
    body = list(range(top, end))
    if not body or not columns:
        raise InputError(f"{table.path} has labels but no values. Check that it is whole.")
    if not labels and len(columns) > 1:
        corner = cells[header[-1]][columns[0]] if header else None
        if _numbers_are_labels(corner, [cells[i][columns[0]] for i in body]):
            labels, columns = columns[:1], columns[1:]

    if header:
        columns = _named_columns(table, header, body, labels, columns, texts, notes)
    columns = [j for j in columns if any(cells[i][j] for i in (*header, *body))]
    body = [i for i in body if any(cells[i][j] for j in (*labels, *columns))]
    row_labels, column_labels = _choose_labels(
        [[cells[i][j] for i in body] for j in labels],
        [[cells[i][j] for j in columns] for i in header],
    )
    corner_cells = [cells[i][j] for i in header for j in labels if cells[i][j]]
    block = [[cells[i][j] for j in columns] for i in body]
    return Grid(block, body, row_labels, column_labels, corner_cells, notes)


def without_totals(grid: Grid) -> tuple[Grid, list[str]]:
    """The grid less a last row and a last column that sum the others, and their labels."""
    totals = []
    if (labels := grid.row_labels) and _ends_in_total(labels, grid.cells):
        totals.append(labels[-1])
        grid = replace(grid, cells=grid.cells[:-1], rows=grid.rows[:-1], row_labels=labels[:-1])
    if (labels := grid.column_labels) and _ends_in_total(labels, [*zip(*grid.cells, strict=True)]):
        totals.append(labels[-1])
        grid = replace(grid, cells=[row[:-1] for row in grid.cells], column_labels=labels[:-1])
    return grid, totals


def _label_columns(
    sample: list[list[str]], values: set[str], texts: set[str]
) -> tuple[list[int], list[int]]:
    """The columns that label the rows, and those that may hold values."""
    columns = list(zip(*sample, strict=True))
    worded = [
        j
        for j, column in enumerate(columns)
        if not texts.isdisjoint(column)
        and sum(cell in texts for cell in column) > sum(cell in values for cell in column)
    ]
    # Columns of identifiers may come before the names, but values repeat.
    if worded and all(len(set(column)) == len(column) for column in columns[: worded[0]]):
        end = next(j for j in range(worded[0], len(columns) + 1) if j not in worded)
        if end < len(columns):
            return list(range(end)), [j for j in range(end, len(columns)) if j not in worded]
    names = [j for j in worded if len(set(columns[j])) == len(sample)]
    return names[:1], [j for j in range(len(columns)) if j not in worded]


def _header_rows(
    table: Rows, columns: list[int], values: set[str], texts: set[str]
) -> tuple[list[int], int]:
    """The rows of words that name the columns, and the first row after them or after the title."""
    counts = [
        (sum(row[j] in texts for j in columns), sum(row[j] in values for j in columns))
        for row in table.cells[:_HEADER_REACH]
    ]
    widest = max(numbers for _, numbers in counts)
    first_full = next(
        i for i, (text, n) in enumerate(counts) if n * 2 > widest >= text or not widest
    )
    naming = {i: text for i, (text, n) in enumerate(counts[: first_full + 1]) if text > n}
    most = max(naming.values(), default=0)
    if most * 3 > widest:
        header = [i for i, text in naming.items() if text >= 0.9 * most]
        return header, header[-1] + 1
    # With no header, a title is a row of words that has no number where the others do.
    return [], next(i for i, (text, n) in enumerate(counts) if n > text or i == first_full)


def _numbers_are_header(rows: list[list[str]], labels: list[int], columns: list[int]) -> bool:
    first = [rows[0][j] for j in columns]
    if len(rows) < 2 or not first:
        return False
    if labels:
        return _numbers_are_labels(" ".join(rows[0][j] for j in labels).strip(), first)
    if not is_number(first[0]):
        below = [row[columns[0]] for row in rows[1:]]
        return _numbers_are_labels("", first[1:]) and _numbers_are_labels("", below)
    # pandas numbers the columns from 0. Few of them are told from values by the square below.
    square = first[0] == "0" and len(rows) == len(first) + 1 and _counts(first)
    fractions = all("." in cell for cell in rows[1])
    return _numbers_are_labels(None, first) or (square and len(first) > 2 - fractions)


def _numbers_are_labels(corner: str | None, line: list[str]) -> bool:
    """Whether a first row or column of numbers labels the matrix, given the cell that heads it."""
    if corner is not None and (not corner or is_heading(corner)):
        return all(line) and len(set(line)) == len(line)
    return len(line) >= 5 and _counts(line)


def _counts(line: Sequence[str], prefixes: Sequence[str] = ("",)) -> bool:
    return any(
        all(label == f"{prefix}{k}" for k, label in enumerate(line, start))
        for prefix, start in product(prefixes, (0, 1))
    )


def _is_footnote(
    row: list[str], labels: list[int], columns: list[int], values: set[str], names: set[str]
) -> bool:
    if len(row) == 1:  # In a vector, a stray word may as well be a damaged value.
        return False
    return not any(row[j] in values for j in columns) and not any(
        row[j] and row[j] in names for j in labels
    )


def _named_columns(
    table: Rows,
    header: list[int],
    body: list[int],
    labels: list[int],
    columns: list[int],
    texts: set[str],
    notes: list[str],
) -> list[int]:
    """The value columns, without any workings to the right of the last name."""
    cells = table.cells
    unnamed = {j for j in columns if not any(cells[i][j] for i in header)}
    # One column between two names has lost its own. Any other with values is past the matrix.
    beyond = [
        j
        for j in sorted(unnamed)
        if (j == columns[-1] or not unnamed.isdisjoint((j - 1, j + 1)))
        and any(cells[i][j] for i in body)
    ]
    if not beyond:
        return columns
    last = max((j for j in columns if j < beyond[0] and j not in unnamed), default=beyond[0] - 1)
    if beyond[0] > last + 1 or any(cells[i][j] in texts for i in body for j in beyond):
        notes.append("Skipped the cells to the right of the last named column.")
        return [j for j in columns if j <= last]
    inside = [[cells[i][j] for j in columns if j <= last] for i in body]
    if len(beyond) == 1 and is_total([cells[i][beyond[0]] for i in body], inside):
        return columns
    names = cells[header[-1]]
    if labels == [0] and len(beyond) == 1 and names[: last + 1] == [cells[i][0] for i in body]:
        names[:] = ["", *names[:-1]]  # A spreadsheet has padded the short header of write.table.
        return columns
    raise table.error(
        next(i for i in body if cells[i][beyond[0]]),
        f"this row has more values than line {table.lines[header[-1]]} has names. Name every "
        "column, leaving the cell above the row names empty, and quote any name that holds "
        "the separator.",
    )


def _choose_labels(
    left: list[list[str]], top: list[list[str]]
) -> tuple[list[str] | None, list[str] | None]:
    """One label for each row and column, from what may be several lines of them."""
    rows, columns = _joined(left), _joined(top)
    if rows and columns and len(left) + len(top) > 2:
        # Of a code, a family and a species name, the one to go by is the one both axes have.
        row_keys, column_keys = max(product([rows, *left], [columns, *top]), key=_shared)
        if not all(map(is_number, row_keys)):
            rows, columns = row_keys, column_keys
        elif sorted(row_keys) == sorted(column_keys) and all(map(is_number, columns)):
            named = dict(zip(row_keys, rows, strict=True))
            columns = [named[key] for key in column_keys]
    if rows and rows == columns and not is_number(rows[0]):
        return rows, columns
    rows, columns = (
        None if line is None or _counts(line, ("", "V", "X")) else line for line in (rows, columns)
    )
    return rows, columns


def _shared(lines: tuple[list[str], list[str]]) -> int:
    """How many labels two lines share, if each could name its axis: "sp." alone could not."""
    first, second = (set(map(words, line)) - {""} for line in lines)
    usable = len(first) > 0.9 * len(lines[0]) and len(second) > 0.9 * len(lines[1])
    return len(first & second) if usable else 0


def _joined(lines: list[list[str]]) -> list[str] | None:
    """Labels such as genus and species, put together. Numbers count only if there are no words."""
    worded = [line for line in lines if not all(is_number(cell) for cell in line if cell)]
    parts = zip(*(worded or lines[-1:]), strict=True)
    return [" ".join(" ".join(part).split()) for part in parts] or None


def _ends_in_total(labels: list[str], lines: Sequence[Sequence[str]]) -> bool:
    """Whether the last line sums the others."""
    return (
        len(lines) > 2
        and bool(_TOTAL.fullmatch(words(labels[-1])))
        and is_total(list(lines[-1]), zip(*lines[:-1], strict=True))
    )
