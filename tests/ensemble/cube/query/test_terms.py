"""Expressions, bins and rare combinations in a query, against pandas on the same cells."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ensemble
from ensemble.cube.query import api
from ensemble.cube.query.api import query
from ensemble.cube.query.export import export, write_csv
from ensemble.errors import InputError
from support.made_up_cubes import cube_of, loopback_cluster, made_up_cube, watched

pytestmark = pytest.mark.filterwarnings("error")

CUBE = made_up_cube(partial=True)
CELLS = CUBE[["mass", "richness", "status"]].to_dataframe().reset_index().query("status == 1")


def table(answer, **options):
    stream = io.StringIO()
    write_csv(answer, stream, **options)
    return pd.read_csv(io.StringIO(stream.getvalue()))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("richness % 2", CELLS.richness % 2),
        ("richness > 2", CELLS.richness > 2),
        ("depth ^ 2 * growth", CELLS.depth**2 * 1.5),
        (
            "noise * sqrt(abs(depth) * richness)",
            CELLS.noise * (abs(CELLS.depth) * CELLS.richness) ** 0.5,
        ),
        ("log(depth)", np.log(CELLS.depth.where(CELLS.depth > 0))),
        ("site in ['Lake, upper', 'north']", CELLS.site.isin(["Lake, upper", "north"])),
        ("replicate % 3 + shaded", CELLS.replicate % 3 + CELLS.shaded),
    ],
)
def test_an_expression_groups_and_is_summarised(text, values):
    values = values.astype(float)
    expected = CELLS.groupby(values.round(9)).mass.agg(["median", "count"])
    answer = query(CUBE, "mass", by=text, stat="median")
    assert_allclose(answer[text], expected.index, atol=1e-9)
    assert_allclose(answer.mass_median, expected["median"])
    assert_array_equal(answer["count"], expected["count"])
    summary = query(CUBE, f"{text} as it", by="noise", sel={"noise": [0.1, 0.2]})
    assert_allclose(summary.it_mean, values.groupby(CELLS.noise).mean())


def test_an_expression_keeps_inner_dimensions_and_can_be_named_in_a_condition():
    answer = query(CUBE, "abundance / richness as share", where="share < 1", by="site")
    share = (CUBE.abundance / CUBE.richness).compute()
    expected = share.where(share < 1).mean(["noise", "replicate"])
    assert_allclose(answer.share_mean, expected)


def test_products_that_differ_by_rounding_are_one_group():
    cube = cube_of([[1.0, 2.0]], a=[[0.1, 0.3]], b=[[3.0, 1.0]])
    assert 0.1 * 3 != 0.3
    assert table(query(cube, "x", by="a * b")).values.tolist() == [[0.3, 1.5, 2]]


def test_an_expression_reads_only_what_it_names_and_only_the_selection():
    cube, reads = watched(CUBE)
    query(cube, "richness * noise", sel={"noise": 0.1})
    assert {(name, index[0]) for name, index in reads} == {("richness", 0), ("status", 0)}


@pytest.mark.parametrize(
    ("text", "values", "edges"),
    [
        ("mass, [-1, 0, 5/2, inf]", CELLS.mass, [-1, 0, 2.5, np.inf]),
        ("mass, 7", CELLS.mass, 7),
        ("depth, [0, 5, 9]", CELLS.depth, [0, 5, 9]),
        ("depth, 3", CELLS.depth, 3),
        ("mass * noise, 4", CELLS.mass * CELLS.noise, 4),
    ],
)
def test_bins_are_those_of_a_histogram(text, values, edges):
    known = values.notna()
    count, edges = np.histogram(values[known], edges)
    total, _ = np.histogram(values[known], edges, weights=CELLS.richness[known])
    rows = table(query(CUBE, "richness", by=f"bins({text}) as v", stat="mean,q50"))
    assert list(rows) == ["v", "v_low", "v_high", "richness_mean", "richness_q50", "count"]
    assert_allclose(rows.v_low, edges[:-1])
    assert_allclose(rows.v_high, edges[1:])
    assert_allclose(rows.v, (edges[:-1] + edges[1:]) / 2)
    assert_array_equal(rows["count"], count)
    assert_allclose((rows.richness_mean * count).fillna(0), total)


def test_a_value_on_an_edge_is_in_the_bin_above():
    tenths = cube_of([np.arange(11) / 10])
    assert query(tenths, "x", by="bins(x, 10)")["count"].values.tolist() == [1] * 9 + [2]
    single = cube_of(np.float32([[0.7]]))
    assert query(single, "x", by="bins(x, [0, 0.7, 1])")["count"].values.tolist() == [0, 1]
    swept = cube_of([[1.0]]).assign_coords(point=[0.333333333333])
    assert query(swept, "x", by="bins(point, [0, 1/3, 1])")["count"].values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("values", "count"),
    [([2.0, 2.0], [2]), ([np.nan], []), ([0, 1, np.inf], [1, 1]), ([-1e308, 1e308], [1, 1])],
)
def test_equal_bins_span_the_finite_values(values, count):
    answer = query(cube_of([values]), "x", by="bins(x, 2)", stat="max")
    assert answer["count"].values.tolist() == count


def test_cells_outside_the_bins_are_counted_in_a_note():
    answer = query(cube_of([[1.0, 2.0, 3.0]]), "x", by="bins(x, [0, 1.5])")
    assert "outside the bins, in 2 of" in answer.attrs["note"]


def test_bins_of_an_inner_dimension_pool_it():
    answer = query(CUBE, "path", by="bins(time, [0, 0.6, 1])")
    assert_allclose(answer.path_mean, [CUBE.path[..., :2].mean(), CUBE.path[..., 2].mean()])


def sampled_cube(parameters):
    rng = np.random.default_rng(1)
    cube = cube_of(rng.normal(size=(1280, 3)), chunks=500).rename(point="sample")
    return cube.assign_coords({name: ("sample", rng.random(1280)) for name in parameters})


@pytest.mark.parametrize("count", [3, 14])
def test_only_the_combinations_that_occur_are_rows(count):
    by = [f"x{n}" for n in range(count)]
    cube = sampled_cube(by)
    answer = query(cube, "x", by=by, stat="mean,median")
    expected = cube.x.to_dataframe().groupby(by).x.agg(["mean", "median", "count"])
    assert answer["count"].sizes == {"group": 1280}
    assert list(table(answer)) == [*by, "x_mean", "x_median", "count"]
    assert_allclose(table(answer), expected.reset_index())


@pytest.mark.parametrize("by", ["site, richness, bins(mass, 3)", "depth, species, noise"])
def test_a_list_of_groups_has_the_rows_of_the_full_product(by, monkeypatch, tmp_path):
    options = {"by": by, "stat": "std,median", "where": "replicate < 3 and abundance > 0"}
    expected = query(CUBE, "abundance", **options)
    monkeypatch.setattr(api, "MOST_ROWS", expected["count"].size - 1)
    answer = query(CUBE, "abundance", **options)
    assert "group" in answer.dims
    pd.testing.assert_frame_equal(table(answer), table(expected))
    export(answer, tmp_path / "answer.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "answer.nc"), answer)


@pytest.mark.slow
def test_a_list_of_groups_is_drawn_against_each_name_and_a_scatter_takes_expressions():
    cube = sampled_cube(["a", "b", "c"])
    figure = ensemble.plot(query(cube, "x", by="a, b, bins(c, 9)"))
    assert [axes.get_xlabel() for axes in figure.axes] == ["a", "b", "c"]
    (axes,) = ensemble.plot(cube, scatter=["a * b as load", "x"]).axes
    assert (axes.get_xlabel(), len(axes.collections[0].get_offsets())) == ("load", cube.x.size)


def test_parameters_are_shown_only_when_asked_for():
    answer = query(CUBE, "mass")
    assert list(table(answer)) == ["noise", "site", "mass_mean", "count"]
    rows = table(answer, parameters=True)
    assert list(rows) == ["noise", "site", "depth", "shaded", "mass_mean", "count"]
    assert rows.depth.tolist() == [5, -2, 5, 9] * 3


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_an_expression_can_name_a_stored_array(tmp_path, suffix):
    answer = query(CUBE, "mass / richness", by="bins(depth / 2, 2)")
    export(answer, path := tmp_path / f"answer{suffix}")
    opening = {"engine": "zarr", "consolidated": False} if suffix == ".zarr" else {}
    stored = xr.load_dataset(path, **opening)
    assert_array_equal(stored["mass ÷ richness_mean"], answer["mass / richness_mean"])


@pytest.mark.slow
def test_a_cluster_computes_expressions_and_bins():
    options = {"by": "bins(mass * noise, 3), site", "stat": "mean,q25"}
    with loopback_cluster() as cluster, Client(cluster) as client:
        answer = query(CUBE, "log(richness)", client=client, **options)
    xr.testing.assert_identical(answer, query(CUBE, "log(richness)", **options))


@pytest.mark.parametrize(
    ("variable", "by", "message"),
    [
        ("mas * 2", (), 'Did you mean "mass"'),
        ("mass *", (), "list of variables cannot read"),
        ("bins(mass, 3)", (), "--by"),
        ("1 + 1", (), "from outputs"),
        ("mass as richness", (), "is taken"),
        ("mass * 2 as m", "richness * 2 as m", "is taken"),
        ("mass", "site * 2", "--by cannot do arithmetic"),
        ("mass", "abundance * 2", 'a value for each "species"'),
        ("mass", "bins(site, 2)", "real numbers"),
        ("mass", "bins(mas, 2)", 'Did you mean "mass"'),
        ("mass", "bins(mass)", "two arguments"),
        ("mass", "bins(mass, 2.5)", "whole"),
        ("mass", "bins(mass, 1e9)", "100,000"),
        ("mass", "bins(mass, [2, 1])", "above the last"),
        ("mass", "bins(mass, [0, depth])", '"depth" is not a number'),
        ("mass", "bins(mass, 2), bins(mass, 3)", "as NAME"),
    ],
)
def test_mistakes_are_named(variable, by, message):
    with pytest.raises(InputError, match=message):
        query(CUBE, variable, by=by)


SMALL = made_up_cube(replicates=2).compute()
SMALL["root"] = SMALL.mass * 1j
SMALL["kind"] = xr.where(SMALL.mass > 1, "big", "small").assign_attrs(categories=["small", "big"])
NAMES = ["mass", "richness", "abundance", "noise", "depth", "shaded", "site", "law", "time", "root"]
CONSTANTS = ["0", "1", "3", "-2", "0.5", "1e308", "1e-320", "inf", "true", "'big'", "9" * 20]
LEAVES = st.sampled_from([*NAMES, "kind", "status", "count", *CONSTANTS])
SIGNS = st.sampled_from(["+", "-", "*", "/", "%", "**", "<", "==", "and", "or", "in", ",", "as"])
FUNCTIONS = st.sampled_from(["", "not ", "-", "abs", "log", "exp", "sqrt", "isnan", "real", "bins"])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda parts: (
        st.builds("{} {} {}".format, parts, SIGNS, parts)
        | st.builds("{}({})".format, FUNCTIONS, parts)
    ),
    max_leaves=4,
)
EDGES = st.lists(LEAVES | st.floats().map(str), max_size=4).map(lambda e: f"[{', '.join(e)}]")
NOISE = st.text() | st.lists(LEAVES | SIGNS | FUNCTIONS | st.sampled_from("()[]'\"\n")).map(
    " ".join
)


@settings(max_examples=100)
@given(EXPRESSIONS | NOISE | st.builds("bins({}, {})".format, EXPRESSIONS, LEAVES | EDGES))
def test_any_text_gives_an_answer_or_is_refused(text):
    for variable, by in ((text, ()), ("abundance", text)):
        with suppress(InputError):
            answer = query(SMALL, variable, by=by)
            write_csv(answer, io.StringIO())
            assert (answer["count"] <= SMALL.abundance.size * SMALL.sizes["time"]).all()
