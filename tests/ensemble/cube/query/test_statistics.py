"""Precision of the moments, and exactness of the quantiles however little may be sorted."""

import statistics
import tracemalloc
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.cube.query import grouping, quantiles, rows
from ensemble.cube.query.api import query
from support.made_up_cubes import cube_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("by", ["point", "group"])
def test_spread_survives_a_large_mean(by):
    values = 1e9 + np.random.default_rng(0).normal(0, 1e-2, (1, 20_000))
    cube = cube_of(values, {"replicate": 3000}, group=np.zeros_like(values))
    answer = query(cube, "x", by=by, stat="mean,std")
    assert_allclose(answer.x_mean, statistics.mean(values[0].tolist()), rtol=3e-16)
    assert_allclose(answer.x_std, statistics.stdev(values[0].tolist()), rtol=1e-7)


@pytest.mark.parametrize("by", ["point", "group"])
def test_a_constant_has_itself_as_mean_and_no_spread(by):
    values = np.full((1, 1000), 0.1)
    cube = cube_of(values, {"replicate": 77}, group=values)
    assert query(cube, "x", by=by).x_mean.item() == 0.1
    assert query(cube, "x", by=by, stat="std").x_std.item() == 0


def test_one_value_has_no_spread_and_infinity_is_a_value():
    cube = cube_of([[2, np.nan, np.nan], [1, 2, np.inf], [-np.inf, 2, np.inf]], {"replicate": 2})
    answer = query(cube, "x", stat="mean,std,median,q75,max")
    assert_array_equal(answer.x_mean, [2, np.inf, np.nan])
    assert_array_equal(answer.x_std, [np.nan] * 3)
    assert_array_equal(answer.x_median, [2, 2, 2])
    assert_array_equal(answer.x_q75, [2, np.inf, np.inf])


AWKWARD = st.sampled_from([0.0, -0.0, 1.0, np.nextafter(1, 2), -1e300, 5e-324, np.nan])


@given(
    values=arrays(
        float,
        st.tuples(st.integers(1, 5), st.integers(1, 40)),
        elements=AWKWARD | st.floats(-1e6, 1e6),
        fill=st.nothing(),
    ),
    budget=st.sampled_from([1, 7, 30, 1000]),
    chunks=st.tuples(st.integers(1, 5), st.integers(10, 40)),
)
@pytest.mark.slow
def test_quantiles_are_numpys_under_any_budget(values, budget, chunks):
    cube = cube_of(values, {"point": chunks[0], "replicate": chunks[1]})
    with mock.patch.multiple(quantiles, MOST_VALUES=budget, _MOST_BINS=64, _FEWEST_BINS=8):
        answer = query(cube, "x", stat="q0,q2.5,median,q75,q100")
    for point, row in enumerate(values):
        row = row[~np.isnan(row)]
        expected = np.quantile(row, [0, 0.025, 0.5, 0.75, 1]) if len(row) else np.nan
        found = answer.drop_vars("count").isel(point=point).to_dataarray()
        assert_allclose(found, expected, rtol=1e-9, atol=1e-320)


def test_many_groups_that_share_blocks_are_narrowed_together(monkeypatch):
    monkeypatch.setattr(quantiles, "MOST_VALUES", 500)
    rng = np.random.default_rng(1)
    values, group = rng.standard_cauchy((2, 5000)), rng.integers(0, 30, (2, 5000)).astype(float)
    answer = query(cube_of(values, {"replicate": 999}, g=group), "x", by="g", stat="median")
    assert_allclose(answer.x_median, [np.median(values[group == g]) for g in range(30)], 1e-13)


@pytest.mark.slow
def test_memory_is_far_less_than_the_values(monkeypatch):
    monkeypatch.setattr(quantiles, "MOST_VALUES", 50_000)
    monkeypatch.setattr(quantiles, "_MOST_BINS", 2**12)
    size, chunks = 10_000_000, (1, 50_000)
    cube = cube_of([[0.0]]).drop_dims("replicate")
    cube["x"] = (("point", "replicate"), da.arange(size, chunks=chunks[1], dtype=float)[None])
    cube["status"] = (("point", "replicate"), da.ones((1, size), chunks=chunks, dtype=np.uint8))
    tracemalloc.start()
    answer = query(cube, "x", stat="mean,median")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert answer.x_median.item() == answer.x_mean.item() == (size - 1) / 2
    assert peak < 8 * size / 3


def awkward_cube(rng):
    """Random shape, blocks and groups, with ties, NaN and unfinished cells."""
    shape = rng.choice([1, 3, 30]), rng.choice([1, 5, 70, 600]), rng.choice([1, 2, 9, 130])
    shape = shape[0], min(shape[1], 60_000 // shape[0] // shape[2]), shape[2]
    x = rng.choice([0, 1e6]) + rng.standard_normal(shape)
    x = np.rint(x) if rng.random() < 0.3 else x
    x[rng.random(shape) < rng.choice([0, 0.3])] = np.nan
    group = np.floor(rng.exponential(rng.choice([1, 40]), shape[:2])) * rng.choice([1, -0.5, 1e9])
    group[rng.random(shape[:2]) < rng.choice([0, 0.2])] = np.nan
    cube = cube_of(group).rename(x="group")
    cube["x"] = (("point", "replicate", "time"), x)
    cube["status"].data = (rng.random(shape[:2]) >= rng.choice([0, 0.2])).astype(np.uint8)
    return cube.chunk({"point": rng.choice([11, 30]), "replicate": rng.choice([290, 600])})


@pytest.mark.parametrize("seed", range(24))
def test_every_layout_of_groups_matches_pandas(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    cube, by = awkward_cube(rng), ["point", "group", "replicate", "group"][seed % 4]
    monkeypatch.setattr(rows, "_FEWEST_TO_SORT", 0)
    monkeypatch.setattr(grouping, "_SMALL_TABLE", 100)
    if seed % 3 == 0:
        monkeypatch.setattr(quantiles, "MOST_VALUES", max(cube.x.size // 4, 1))
    where = ["x == x", "x % 1 < 0.7"][rng.integers(2)]
    spread = {"std": "std"} if rng.integers(2) else {}
    asked = {name: name for name in ("mean", "min", "max", "count", "median")} | spread
    answer = query(cube, "x", by=by, where=where, stat=[*asked, "q90"])
    frame = cube.to_dataframe().query(f"status == 1 and {where}").reset_index()
    groups = frame.groupby([by, "time"])["x"]
    expected = groups.agg(**asked).assign(q90=groups.quantile(0.9))
    if spread:  # Pandas would lose digits to the large mean.
        shifted = frame.assign(x=frame.x - groups.transform("min"))
        expected["std"] = shifted.groupby([by, "time"])["x"].std()
    assert answer["count"].sum() == expected["count"].sum()
    for name, values in expected.items():
        found = answer[f"x_{name}"].to_series()[values.index]
        assert_allclose(found, values, rtol=1e-8 if name == "std" else 1e-14, atol=1e-14)


@pytest.mark.parametrize("margin", [quantiles._MARGIN, 0])
@pytest.mark.parametrize("kind", ["smooth", "ties", "infinite"])
def test_a_sample_that_misleads_changes_no_quantile(kind, margin, monkeypatch):
    monkeypatch.setattr(quantiles, "MOST_VALUES", 2000)
    monkeypatch.setattr(quantiles, "_MARGIN", margin)
    values = np.random.default_rng(2).standard_normal((8, 2001))
    if kind == "ties":
        values = np.rint(values)
    elif kind == "infinite":
        values[abs(values) > 0.68] *= np.inf
    answer = query(cube_of(values, {"replicate": 700}), "x", stat="q25,median,q75")
    found = answer.drop_vars("count").to_dataarray().T
    assert_array_equal(found, np.sort(values)[:, [500, 1000, 1500]])
