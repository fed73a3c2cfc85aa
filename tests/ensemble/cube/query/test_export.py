import csv
import io
import json

import numpy as np
import pytest
import xarray as xr

from ensemble.cube.query.api import query
from ensemble.cube.query.export import WRITERS, export, replacing
from ensemble.errors import InputError
from support.made_up_cubes import cube_of, made_up_cube

pytestmark = pytest.mark.filterwarnings("error")


def text(answer, kind):
    stream = io.StringIO()
    WRITERS[kind](answer, stream)
    return stream.getvalue()


def test_columns_are_kept_names_then_statistics_then_count():
    answer = query(made_up_cube(), "abundance", "mass", by="richness", stat="sem,mean")
    header, *rows = csv.reader(io.StringIO(text(answer, "csv")))
    assert (
        ",".join(header) == "richness,species,abundance_sem,abundance_mean,mass_sem,mass_mean,count"
    )
    assert [row[:2] for row in rows] == [[str(r), str(s)] for r in range(1, 5) for s in range(4)]
    assert [float(row[5]) for row in rows] == np.repeat(answer.mass_mean.data, 4).tolist()


def test_a_table_is_aligned_and_shows_control_characters():
    cube = cube_of([[1, 2 / 3], [np.nan, np.nan]]).assign_coords(point=["a", "b\nlonger"])
    assert text(query(cube, "x"), "table").splitlines() == [
        "point        x_mean  count",
        "a          0.833333      2",
        r"b\nlonger       nan      0",
    ]


def test_a_campaign_with_no_axis_is_one_row():
    assert text(query(cube_of([[1.0, 2.0]]).isel(point=0), "x"), "csv") == "x_mean,count\n1.5,2\n"


def test_combinations_that_never_occur_have_no_row():
    answer = query(made_up_cube(), "mass", by=["depth", "shaded"])
    found = [(row["depth"], row["shaded"]) for row in json.loads(text(answer, "json"))]
    assert found == [(-2, False), (5, False), (5, True), (9, True)]


def test_json_is_strict():
    answer = query(cube_of([[np.nan], [-np.inf], [0.1]]), "x")
    rows = json.loads(text(answer, "json"), parse_constant=pytest.fail)
    assert [row["x_mean"] for row in rows] == [None, "-Infinity", 0.1]
    assert json.loads(text(query(cube_of([[1.0]]), "x", where="point > 0"), "json")) == []


def test_formulas_stay_text_and_negative_numbers_stay_numbers():
    labels = ["=1+1", "@SUM(A1)", "-2+3", "\t+A1", "a\r=1", "-2.5", "a-b"]
    cube = cube_of(np.full((len(labels), 1), -1.5)).assign_coords(point=labels)
    _, *rows = csv.reader(io.StringIO(text(query(cube, "x"), "csv"), newline=""))
    expected = ["'=1+1", "'@SUM(A1)", "'-2+3", "'\t+A1", "a\n=1", "-2.5", "a-b"]
    assert rows == [[label, "-1.5", "1"] for label in expected]


@pytest.mark.parametrize("options", [{}, {"by": "shaded"}, {"where": "depth > 99"}])
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_arrays_round_trip_and_replace_an_earlier_export(tmp_path, suffix, options):
    path = tmp_path / f"answer{suffix}"
    export(query(made_up_cube(), "path"), path)
    answer = query(made_up_cube(partial=True), "mass", "abundance", stat="mean,q97.5", **options)
    export(answer, path)
    opening = {"engine": "zarr", "consolidated": False} if suffix == ".zarr" else {}
    stored = xr.load_dataset(path, **opening)
    xr.testing.assert_equal(stored, answer)
    assert stored.attrs == answer.attrs
    assert list(tmp_path.iterdir()) == [path]


def test_nothing_but_an_export_is_replaced(tmp_path):
    answer = query(made_up_cube(), "mass")
    cube_of([[1.0]]).to_zarr(tmp_path / "cube.zarr", consolidated=False)
    (tmp_path / "link.zarr").symlink_to("cube.zarr")
    (tmp_path / "folder.csv").mkdir()
    export(answer, tmp_path / "added.zarr")
    (tmp_path / "added.zarr" / "notes.txt").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for name, message in {
        "cube.zarr": "left alone",
        "link.zarr": "left alone",
        "added.zarr": "left alone",
        "folder.csv": "left alone",
        "cube.zarr/zarr.json": "inside the store",
        "link.zarr/x/answer.csv": "inside the store",
        "missing/answer.csv": "no folder",
        "answer.xlsx": "must end in",
    }.items():
        with pytest.raises(InputError, match=message):
            export(answer, tmp_path / name)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "answer.csv"
    path.write_text("old")
    with pytest.raises(OSError, match="full"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError("full")
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
