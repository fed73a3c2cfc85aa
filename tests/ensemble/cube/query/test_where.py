import numpy as np
import pytest

from ensemble.campaign.conditions import parse_where
from ensemble.cube.query.api import query
from ensemble.errors import InputError
from support.made_up_cubes import made_up_cube

VALUES = {
    "x": np.array([0, 1, 2, 3, np.nan]),
    "flag": np.array([True, False, True, False, True]),
    "site": np.array(["a", "b & c", "a", "or", "a"]),
    "lambda": np.array(2),
}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 <= x < 3", [1, 2]),
        ("x = 2", [2]),
        ("x > 0 & x < 3 | x == 0", [0, 1, 2]),
        ("x > 0 AND NOT flag", [1, 3]),
        ("flag == true && !(x > 1)", [0]),
        ("x", [1, 2, 3]),
        ("x != 1", [0, 2, 3]),
        ("not x > 1", [0, 1]),
        ("x > 2 or flag", [0, 2, 3, 4]),
        ("not (x > 2 and not flag)", [0, 1, 2, 4]),
        ("isnan(x)", [4]),
        ("not isfinite(1 / x)", [0, 4]),
        ("x in [1, 3]", [1, 3]),
        ("x not in (1)", [0, 2, 3]),
        ("site in ('b & c', \"or\")", [1, 3]),
        ("-x^2 + 2*lambda >= 1 - 1e0", [0, 1, 2]),
        ("abs(x - 2) % 2 == 1", [1, 3]),
        ("(x > 0) + flag + flag == 3", [2]),
        ("x < 9**9**9**9", [0, 1, 2, 3]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_conditions_mean_what_they_read_as(expression, expected):
    holds = [condition.holds(VALUES) for condition in parse_where(expression)]
    assert np.flatnonzero(np.all(holds, axis=0)).tolist() == expected


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("", "cannot read"),
        ("mass >", "cannot read"),
        ("mass > 1, richness > 1", "cannot read"),
        ("mass > 0,5", "cannot read"),
        ("mass.real > 1", "cannot read"),
        ("mass[0] > 1", "cannot read"),
        ("mass if mass else 1", "cannot read"),
        ("abs(*mass)", "cannot read"),
        ("mas > 1", 'Did you mean "mass"'),
        ("site == north", "in quotes"),
        ("site == 'nort'", 'Did you mean "north"'),
        ("site == 1", "cannot compare"),
        ("site < 'north'", "cannot compare"),
        ("mass == '1'", "cannot compare"),
        ("site * 2", "arithmetic"),
        ("mass == nan", "isnan"),
        ("(" * 500 + "mass" + ")" * 500, "at most"),
    ],
)
def test_anything_else_is_refused(expression, message):
    with pytest.raises(InputError, match=message):
        query(made_up_cube(), "mass", where=expression)


def test_python_is_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for expression in ("open('made', 'w')", "__import__('os').mkdir('made')", "exec('1')"):
        with pytest.raises(InputError, match="cannot read"):
            query(made_up_cube(), "mass", where=expression)
    assert not list(tmp_path.iterdir())
