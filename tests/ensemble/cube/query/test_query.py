"""Queries against pandas and xarray on the same values in memory."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.cube.query import scan
from ensemble.cube.query.api import query
from ensemble.errors import InputError
from support.made_up_cubes import cube_of, loopback_cluster, made_up_cube, watched

pytestmark = pytest.mark.filterwarnings("error")

PANDAS = {
    "mean": "mean",
    "std": "std",
    "sem": "sem",
    "min": "min",
    "max": "max",
    "median": "median",
}
PANDAS |= {"q05": lambda values: values.quantile(0.05), "count": "count"}


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    ("variable", "by", "kept"),
    [
        ("mass", [], ["noise", "site"]),
        ("mass", ["site"], ["site"]),
        ("mass", ["depth", "noise"], ["depth", "noise"]),
        ("mass", ["richness"], ["richness"]),
        ("mass", ["shaded", "richness"], ["shaded", "richness"]),
        ("mass", ["replicate"], ["replicate"]),
        ("abundance", [], ["noise", "site", "species"]),
        ("abundance", ["richness"], ["richness", "species"]),
        ("abundance", ["species"], ["species"]),
    ],
)
def test_statistics_match_pandas(variable, by, kept, partial):
    cube = made_up_cube(partial=partial)
    answer = query(cube, variable, by=by, stat=list(PANDAS), where="richness + noise > 1.15")
    frame = cube[[variable, "richness"]].to_dataframe().reset_index()
    groups = frame[frame.richness + frame.noise > 1.15].groupby(kept)[variable]
    assert list(answer["count"].dims) == kept
    assert answer["count"].sum() == groups.count().sum()
    for name, how in PANDAS.items():
        expected = groups.agg(how)
        assert_allclose(answer[f"{variable}_{name}"].to_series()[expected.index], expected, 1e-12)


@pytest.mark.parametrize("by", [[], ["depth", "richness"]])
def test_the_size_of_the_pieces_changes_nothing(by, monkeypatch):
    cube = made_up_cube(partial=True).isel(noise=[0])
    options = {"by": by, "where": "replicate > depth", "stat": "mean,std,median"}
    expected = query(cube, "abundance", **options)
    monkeypatch.setattr(scan, "_PIECE_VALUES", 3)
    xr.testing.assert_allclose(query(cube, "abundance", **options), expected, rtol=1e-12)


def test_outputs_keep_their_own_inner_dimensions_and_count_is_the_largest():
    cube = made_up_cube()
    answer = query(cube, "mass", "abundance", "path", by="noise")
    assert answer.mass_mean.dims == ("noise",)
    assert answer.abundance_mean.dims == ("noise", "species")
    assert_allclose(answer.path_mean, cube.path.mean(["site", "replicate"]))
    assert answer["count"].dims == ("noise", "species", "time")
    assert (answer["count"] == 160).all()
    assert "different counts" in answer.attrs["note"]
    assert answer.mass_mean.attrs["units"] == "kg"


def test_an_inner_output_groups_and_filters_each_of_its_values():
    cube = made_up_cube()
    cube["common"] = (cube.abundance > 2).astype(float)
    answer = query(cube, "abundance", by="common", where="abundance < 4")
    values = cube.abundance.to_numpy()
    expected = [values[values <= 2].mean(), values[(values > 2) & (values < 4)].mean()]
    assert_allclose(answer.abundance_mean, expected)


def test_a_fixed_parameter_pools_everything():
    cube = made_up_cube()
    assert_allclose(query(cube, "mass", by="law").mass_mean.sel(law="type I"), cube.mass.mean())


def test_status_decides_what_is_finished_whatever_is_stored(caplog):
    cube = cube_of([[1.0, np.nan, 0.0, 50.0, 60.0, 70.0]])
    cube["status"] = cube.status.copy(data=np.array([[1, 1, 1, 0, 2, 3]], dtype=np.uint8))
    answer = query(cube, "x")
    assert (answer.x_mean.item(), answer["count"].item()) == (0.5, 2)
    assert "3 of 6 cells are done, 1 failed, 1 skipped, 1 pending" in caplog.text
    assert "NaN is left out, in 1 of" in answer.attrs["note"]


def test_a_condition_may_name_a_label_that_the_selection_leaves_out():
    answer = query(made_up_cube(), "mass", sel={"depth": 9}, where="site != 'north'")
    assert answer.sizes["site"] == 1


def test_every_pass_sees_the_cells_that_were_finished_at_the_start():
    cube = cube_of([np.arange(10.0)])
    reads = []

    def running(status):
        reads.append(None)
        return status * (np.arange(10) < 3 * len(reads))

    cube["status"].data = cube.status.data.map_blocks(running, meta=np.empty((0, 0), np.uint8))
    assert query(cube, "x", stat="median").x_median.item() == 1


def test_only_the_needed_chunks_are_read_and_each_once():
    cube, reads = watched(made_up_cube(partial=True))
    query(cube, "mass", sel={"site": "north"}, where="noise > 0.15 and richness > 1", stat="sem")
    # The last noise has no finished cell, so only its status is read.
    expected = [(name, (1, 0, i)) for name in ("mass", "richness", "status") for i in range(3)]
    assert sorted(reads) == expected + [("status", (2, 0, i)) for i in range(3)]


def test_a_list_skips_the_chunks_between_its_values():
    cube, reads = watched(made_up_cube())
    query(cube, "mass", sel={"noise": [0.1, 0.3]})
    assert {index[0] for _, index in reads} == {0, 2}


@pytest.mark.parametrize("by", [[], ["richness"], ["depth"]])
@pytest.mark.parametrize("where", ["mass > 99", "noise > 1", "depth > 99", "growth < 0"])
def test_no_matching_cell_is_an_empty_answer(where, by):
    answer = query(made_up_cube(), "abundance", where=where, by=by, stat="mean,sem,median,max")
    assert answer["count"].sum() == 0
    assert answer.abundance_median.isnull().all()


def test_a_cube_with_nothing_finished_has_counts_of_zero():
    answer = query(made_up_cube(partial=True), "mass", sel={"noise": 0.3}, stat="std,q90")
    assert_array_equal(answer["count"], [[0, 0, 0, 0]])
    assert answer.attrs["pending"] == 160


def test_a_slice_made_with_xarray_can_be_queried():
    cube = made_up_cube()
    answer = query(cube.isel(noise=0, site=0), "mass", where="depth == 5")
    assert_allclose(answer.mass_mean, cube.mass[0, 0].mean())
    assert_array_equal(
        query(cube.isel(replicate=3), "richness").richness_mean, cube.richness[..., 3]
    )


def test_an_axis_named_count_gives_way_to_the_count():
    answer = query(cube_of([[1.0, 2.0]]).rename(point="count"), "x")
    assert answer["count"].dims == ("count_",)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ([], {}, "The cube has: mass, richness"),
        (["mas"], {}, 'Did you mean "mass"'),
        (["noise"], {}, "Use it with --by"),
        (["mass"], {"by": "nois"}, 'Did you mean "noise"'),
        (["mass"], {"by": "abundance"}, 'a value for each "species"'),
        (["mass"], {"by": "species"}, 'a value for each "species"'),
        (["mass"], {"where": "abundance > 1"}, 'a value for each "species"'),
        (["mass"], {"stat": "average"}, "no statistic"),
        (["mass"], {"stat": "q0.5"}, "no statistic"),
        (["mass"], {"stat": "q025"}, "no statistic"),
        (["mass"], {"stat": "q101"}, "no statistic"),
    ],
)
def test_mistakes_are_named(variables, options, message):
    with pytest.raises(InputError, match=message):
        query(made_up_cube(), *variables, **options)


def test_answers_too_large_for_memory_are_refused():
    with pytest.raises(InputError, match="too many for --by"):
        query(cube_of([np.arange(100_001.0)]), "x", by="x")
    wide = cube_of([np.arange(4000.0)]).expand_dims(a=4000, b=4000)
    with pytest.raises(InputError, match="16,000,000 rows"):
        query(wide.isel(replicate=[0]), "x")


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer():
    options = {"by": "richness", "where": "site != 'north' and mass > 0", "stat": "mean,std,q25"}
    cube = made_up_cube(partial=True)
    with loopback_cluster() as cluster, Client(cluster) as client:
        answer = query(cube, "mass", client=client, **options)
        assert client.cluster.scheduler.n_tasks > 0
    xr.testing.assert_identical(answer, query(cube, "mass", **options))
