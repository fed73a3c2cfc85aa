import numpy as np
import pytest

from ensemble.cube.query.selection import parse_selection, positions, select
from ensemble.errors import InputError
from support.made_up_cubes import made_up_cube


def chosen(*arguments):
    return select(made_up_cube(), parse_selection(arguments))


@pytest.mark.parametrize(
    ("arguments", "dimension", "expected"),
    [
        (["noise=0.3"], "noise", [2]),
        (["noise=0.3, 1e-1"], "noise", [0, 2]),
        (["noise=0.1", "noise=0.3"], "noise", [0, 2]),
        (["noise=0.2:0.3"], "noise", [1, 2]),
        (["noise=:0.25"], "noise", [0, 1]),
        (["replicate=1,3:4,38:"], "replicate", [1, 3, 4, 38, 39]),
        (["site=Lake, upper"], "site", [1]),
        (['site="Lake, upper",north'], "site", [0, 1]),
        (["site==1+1"], "site", [2]),
        (["depth=5"], "site", [0, 2]),
        (["depth=-3:0"], "site", [1]),
        (["shaded=True"], "site", [0, 3]),
        (["shaded=false", "depth=5"], "site", [2]),
        (["time=0.5:"], "time", [1, 2]),
        (["species=2.0"], "species", [2]),
        (["growth=1.5", "law=type I"], "site", [0, 1, 2, 3]),
    ],
)
def test_text_selects_what_it_says(arguments, dimension, expected):
    assert chosen(*arguments).identical(made_up_cube().isel({dimension: expected}))


def test_python_values_select_as_text_does():
    selection = {"noise": slice(0.2, None), "shaded": np.True_, "replicate": range(2), "time": 1}
    expected = chosen("noise=0.2:", "shaded=true", "replicate=0,1", "time=1")
    assert select(made_up_cube(), selection).identical(expected)


def test_a_value_can_be_typed_as_a_table_shows_it_unless_two_look_alike():
    assert positions("x", np.array([0.01, 10**-1.5]), "0.0316228") == slice(1, 2)
    with pytest.raises(InputError, match="nearest"):
        positions("x", np.array([1.0000001, 1.0000002]), "1")


def test_large_integers_and_labels_that_look_like_numbers_are_exact():
    assert positions("x", np.array([2**60, 2**60 + 1]), str(2**60 + 1)) == slice(1, 2)
    assert positions("x", np.array(["1", "01", "1:2"]), "01") == slice(1, 2)
    assert positions("x", np.array(["1", "01", "1:2"]), "1:2") == slice(2, 3)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("noise", "not NAME=VALUE"),
        ("nose=1", 'Did you mean "noise"'),
        ("noise=0.21", "The nearest is 0.2"),
        ("noise=0.1,7", "no value 7"),
        ("noise=nan", "holds numbers"),
        ("noise=", "holds numbers"),
        ("noise=0:1:0.1", "holds numbers"),
        ("noise=0.3:0.1", "no value from 0.3"),
        ("site=nort", 'Did you mean "north"'),
        ("shaded=yes", 'no value "yes"'),
        ("growth=2", "always 1.5"),
        ("mass=1", "Use --where"),
    ],
)
def test_what_cannot_be_selected_is_refused(argument, message):
    with pytest.raises(InputError, match=message):
        chosen(argument)
