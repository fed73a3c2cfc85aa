import json

import pytest

from support import command

# Totals are 3, 4, 8 at A, where variances are 1 and 3, and 2, 4, 6 at B, which has one species.
TABLE = """Year,Plot,Taxon,Cover
2001,A,x,1\n2002,A,x,2\n2003,A,x,3
2001,A,y,2\n2002,A,y,2\n2003,A,y,5
2001,B\x1b[2J,x,2\n2002,B\x1b[2J,x,4\n2003,B\x1b[2J,x,6
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "field.csv").write_text(TABLE)
    return tmp_path / "field.csv"


def test_json_gives_each_measure_by_name(table):
    result = command("observed", table, "--json", "--scale", 4)
    answer = json.loads(result.stdout)
    assert result.stderr == ""
    assert answer["invariability"] == pytest.approx(81 / 21)
    assert answer["invariability_local"]["A"] == pytest.approx({"x": 4, "y": 3})
    assert answer["synchrony"] == {"A": pytest.approx(7 / (1 + 3**0.5) ** 2), "B\x1b[2J": None}
    assert answer["mean_variance_ratio"] == pytest.approx(7 / 4)
    assert answer["gamma_variability"] == pytest.approx(21 / 81)
    assert answer["alpha_variability"] == pytest.approx((7**0.5 + 2) ** 2 / 81)
    assert answer["spatial_synchrony"] == pytest.approx(21 / (7**0.5 + 2) ** 2)
    assert answer["extrapolation"][0]["variance"] == pytest.approx(4 * 5.5 + 12 * 5)


def test_text_says_what_was_assumed_before_the_measures(table):
    text = command("observed", table, "--detrend", "--scale", 2).stdout
    order = ['time from "Year"', "3 zeros added", "trend is removed", "gamma_var", "Extrapolated"]
    assert sorted(order, key=text.index) == order
    assert "\x1b" not in text


def test_a_wrong_column_is_refused_with_the_nearest(table):
    result = command("observed", table, "--site", "plots", status=2)
    assert 'Did you mean "Plot"?' in result.stderr and result.stdout == ""
