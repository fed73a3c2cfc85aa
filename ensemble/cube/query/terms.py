"""What `--by` and a list of variables may hold: names, expressions and bins.

An expression becomes one more lazy variable or coordinate of the cube, so nothing that reads the
cube afterwards can tell it from a stored one.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ensemble.campaign.conditions import Condition, parse_expression
from ensemble.cube.labelled import AnyArray, AnyDataset, Array, Cube, Dataset, with_computed
from ensemble.cube.query.bins import Bins, checked_bins, without_noise
from ensemble.cube.query.grouping import whole_if_all_are
from ensemble.cube.query.kinds import categories
from ensemble.cube.query.selection import label_array, names, setting
from ensemble.cube.storage.layout import STATES
from ensemble.errors import InputError, suggestion

BY, VARIABLES = "--by", "The list of variables"
OF_SETTINGS = "of_settings"
"""In a variable's encoding: it reads no output, so it has a value in unfinished cells too."""

_PUNCTUATION = re.compile(r"""'[^']*'|"[^"]*"|[()\[\],]""")
_RENAMED = re.compile(r"(.*)\sas\s+([^\W\d]\w*)", re.DOTALL)
_BINS = re.compile(r"bins\s*\((.*)\)", re.DOTALL)


@dataclass(frozen=True)
class Term:
    name: str
    """What the answer calls it."""
    text: str
    """The name or the expression that gives its values."""
    option: str
    expression: Condition | None = None
    """None if `text` is only a name."""
    bins: Bins | None = None


def parse_terms(texts: Iterable[str], option: str, known: Collection[str] = ()) -> list[Term]:
    """The distinct terms in texts such as "site, bins(a * b, 10) as load".

    A `known` name is taken as it is, whatever signs it holds.
    """
    terms: dict[str, Term] = {}
    written: dict[str, str] = {}
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"{option} takes names and expressions as text, not {text!r}.")
        for item in [text] if text in known else _split(text):
            term = Term(item, item, option) if item in known else _parse(item, option)
            if written.setdefault(term.name, item) != item:
                raise InputError(
                    f'{option} has two columns named "{term.name}". Name one with "... as NAME".'
                )
            terms[term.name] = term
    return list(terms.values())


def _split(text: str) -> list[str]:
    """The parts between those commas that are outside all brackets and quotes."""
    parts, start, depth = [], 0, 0
    for sign in _PUNCTUATION.finditer(text):
        depth += (sign[0] in ("(", "[")) - (sign[0] in (")", "]"))
        if sign[0] == "," and not depth:
            parts.append(text[start : sign.start()].strip())
            start = sign.end()
    return [*parts, text[start:].strip()]


def _parse(text: str, option: str) -> Term:
    name, bins = None, None
    if renamed := _RENAMED.fullmatch(text):
        text, name = renamed[1].strip(), renamed[2]
    if binned := _BINS.fullmatch(text):
        if option != BY:
            raise InputError(f'"{text}" makes groups. Give it to a query\'s --by.')
        text, bins = _parse_bins(text, _split(binned[1]))
    if text.isidentifier():
        return Term(name or text, text, option, None, bins)
    return Term(name or " ".join(text.split()), text, option, parse_expression(text, option), bins)


def _parse_bins(text: str, arguments: list[str]) -> tuple[str, Bins]:
    try:
        if len(arguments) != 2:
            raise InputError("it takes two arguments.")
        value, how = arguments
        listed = how.startswith("[") and how.endswith("]")
        return value, checked_bins(
            [*map(_constant, _split(how[1:-1]))] if listed else _constant(how)
        )
    except InputError as error:
        raise InputError(
            f"--by {text}: {error} Write bins(x, 10) for ten of equal width, or give their edges, "
            "as in bins(x, [0, 1, 5, inf])."
        ) from None


def _constant(text: str) -> float:
    try:
        expression = parse_expression(text, BY)
        if not expression.names and (value := expression.value({})).dtype.kind in "iuf":
            return float(value)
    except InputError:
        pass
    raise InputError(f'"{text}" is not a number.')


def checked(cube: AnyDataset, condition: Condition, *, status: bool = False) -> Condition:
    """An expression whose names and labels are the cube's. `status` lets it name that too."""
    labels, settings = {}, {}
    for name in condition.names:
        if status and name == "status":
            labels[name] = np.array(STATES)
            continue
        if name not in names(cube):
            raise InputError(
                f'{condition.option}: the cube has nothing named "{name}". '
                f"{suggestion(name, names(cube))} Text goes in quotes, and isnan(x) finds NaN."
            )
        if name in cube.data_vars:
            if (known := categories(cube[name])) is not None:
                labels[name] = known
        elif (values := setting(cube, name)).dtype.kind not in "biuf":
            labels[name] = label_array(values)
        else:  # Only floats are ever rounded, and a hundred million replicates are never listed.
            settings[name] = label_array(values) if values.dtype.kind == "f" else np.empty(0, int)
    condition.check(labels)
    return condition.about(settings)


def with_terms(cube: Cube, terms: Sequence[Term]) -> Cube:
    """The cube, with a variable or a coordinate for each term that it does not have by name."""
    made: dict[str, str] = {}
    # Variables come first, since one that is also grouped by must have a value for each cell.
    for term in sorted(terms, key=lambda term: term.option == BY):
        if (term.expression is None and term.name == term.text) or made.get(term.name) == term.text:
            continue
        if term.name in (*names(cube), "status"):
            raise InputError(f'The name "{term.name}" is taken. Choose another for "{term.text}".')
        made[term.name] = term.text
        grouped = any(other.name == term.name and other.option == BY for other in terms)
        cube = _assign(cube, term, grouped=grouped)
    return cube


def _assign(cube: Cube, term: Term, *, grouped: bool) -> Cube:
    if term.expression is None:
        if term.text in cube.data_vars:
            return cube.assign({term.name: cube[term.text]})
        if term.option == BY:
            same = setting(cube, term.text)
            return cube.assign_coords({term.name: (same.dims, same.to_numpy(), same.attrs)})
    expression = checked(cube, term.expression or parse_expression(term.text, term.option))
    operands = {name: _operand(cube, name) for name in expression.names}
    trial = expression.value({name: np.ones(1, v.dtype) for name, v in operands.items()})
    if not operands or trial.dtype.kind in "OU":
        raise InputError(
            f'{term.option}: "{term.text}" must give numbers, from outputs, axes or parameters.'
        )
    dtype = np.result_type(trial, np.float64)
    compute = partial(_compute, expression, list(operands), dtype, grouped)
    attrs = {"long_name": term.text}
    dims = {dim for values in operands.values() for dim in values.dims}
    of_settings = not operands.keys() & set(cube.data_vars)
    if of_settings and term.option == BY and len(dims) <= 1:
        values = compute(np.empty(()), *(values.to_numpy() for values in operands.values()))
        return cube.assign_coords({term.name: (tuple(dims), whole_if_all_are(values), attrs)})
    cube = with_computed(
        cube, term.name, compute, [cube["status"], *operands.values()], dtype, attrs
    )
    if not isinstance(cube, Dataset):
        cube[term.name].encoding[OF_SETTINGS] = of_settings
    return cube


def _operand(cube: AnyDataset, name: str) -> AnyArray:
    if name in cube.data_vars:
        return cube[name]
    values = setting(cube, name)
    return Array(tuple(map(str, values.dims)), label_array(values).reshape(values.shape))


def _compute(
    expression: Condition,
    named: list[str],
    dtype: np.dtype,
    grouped: bool,
    cells: np.ndarray,
    *operands: np.ndarray,
) -> np.ndarray:
    values = expression.value(dict(zip(named, operands, strict=True))).astype(dtype)
    if grouped and dtype.kind == "f":
        values = without_noise(values)
    return np.broadcast_to(values, np.broadcast_shapes(cells.shape, values.shape)).copy()
