import json

import numpy as np
import pandas as pd
import pytest

import ensemble
from ensemble.ecology import across_network_slope, network_stability, network_summary

pytestmark = pytest.mark.xdist_group("web_of_life")


@pytest.fixture(scope="module")
def cube(real_data, tmp_path_factory):
    campaign = ensemble.Campaign(
        "extinction",
        seed=2021,
        replicates=1,
        sweep={
            "network": {"files": f"{real_data}/weboflife/*.csv"},
            "independent_basal": [False, True],
        },
    )
    found = ensemble.run(campaign, tmp_path_factory.mktemp("webs") / "cube.zarr", workers=0)
    names = ["richness", "links", "b", "robustness", "robustness_variance", "predicted_robustness"]
    return found[[*names, "predicted_eigenvalue"]].squeeze("replicate").load()


@pytest.fixture(scope="module")
def authors(real_data):
    """What the code of Carpentier et al. gives on four networks."""
    return json.loads((real_data / "keys/extinction.json").read_text())


def test_every_size_is_the_publishers(cube, real_data):
    key = pd.read_csv(
        real_data / "keys/weboflife_references.csv", index_col="ID", encoding="latin-1"
    )
    key = key.loc[cube["network"].values]
    assert len(key) == 236
    found = cube.sel(independent_basal=False)
    np.testing.assert_array_equal(found["richness"], key["Species"])
    np.testing.assert_array_equal(found["links"], key["Interactions"])


def test_robustness_is_the_authors(cube, authors):
    for name, key in authors.items():
        for independent, scenario in ((False, "all_dependent"), (True, "independent_basal")):
            found, expected = cube.sel(network=name, independent_basal=independent), key[scenario]
            error = np.sqrt(expected["standard_error"] ** 2 + found["robustness_variance"] / 10_000)
            assert found["robustness"] == pytest.approx(
                expected["robustness"], abs=4 * float(error)
            )
            assert found["predicted_robustness"] == pytest.approx(expected["predicted"], abs=1e-6)


def test_leading_eigenvalues_are_the_authors(cube, authors, real_data):
    for name, key in authors.items():
        found = network_stability(real_data / f"weboflife/{name}.csv", matrices=10_000)
        expected = key["leading_eigenvalue"]
        error = np.sqrt(
            expected["standard_error"] ** 2 + found["leading_eigenvalue_variance"] / 1e4
        )
        assert found["leading_eigenvalue"] == pytest.approx(expected["mean"], abs=4 * float(error))
        predicted = cube["predicted_eigenvalue"].sel(network=name)
        np.testing.assert_allclose(predicted, expected["predicted"], atol=1e-6)


def test_b_predicts_robustness_of_pollination_and_seed_dispersal_networks(cube):
    kind = cube["network"].to_index().str.startswith(("M_PL", "M_SD"))
    chosen = cube.isel(network=kind & (cube["richness"].max("independent_basal").values <= 266))
    across = across_network_slope(chosen.sel(independent_basal=False))
    assert across["count"] == 167
    assert across["mean_b"] == pytest.approx(1.405, abs=5e-4)
    misses = ((chosen["robustness"] - chosen["predicted_robustness"]) ** 2).mean("network")
    np.testing.assert_allclose(
        1 - misses / chosen["robustness"].var("network"), [0.61, 0.9], atol=0.015
    )


def test_order_of_species_in_the_file_does_not_matter(real_data):
    old, new = (
        network_summary(real_data / folder / "M_PL_001.csv", removal="most_connected")
        for folder in ("weboflife", "weboflife_2025")
    )
    error = np.hypot(old["robustness_error"], new["robustness_error"])
    assert old["robustness"] == pytest.approx(new["robustness"], abs=4 * error)
