import json
import math

import pytest

from support import command

# Hampton et al. 2011.
LAKE_CRESCENT = """predator,prey
cutthroat trout,kokanee
cutthroat trout,macroinvertebrates
cutthroat trout,terrestrial insects
rainbow trout,kokanee
rainbow trout,macroinvertebrates
rainbow trout,terrestrial insects
kokanee,zooplankton
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lake.csv").write_text(LAKE_CRESCENT + "kokanee,Import\n")
    (tmp_path / "pair.csv").write_text("prey,predator\n\x1b[31mhare,lynx\n")
    (tmp_path / "square.csv").write_text("1,1,0\n0,0,1\n0,0,0\n")
    return tmp_path


def test_json_has_each_file_and_every_refusal(folder):
    files = ["square.csv", "lake.csv", "absent.csv", "pair.csv"]
    result = command("network", *files, "--json", status=2, cwd=folder)
    square, lake, absent, pair = json.loads(result.stdout)
    assert result.stderr.splitlines() == [square["error"], absent["error"]]
    assert "Set layout" in square["error"]
    assert (lake["file"], lake["richness"], lake["links"]) == ("lake.csv", 6, 7)
    assert lake["b"] == pytest.approx(math.log(7) / math.log(3))
    assert lake["robustness"] == pytest.approx(7 / 18, abs=4 * lake["robustness_error"])
    assert (lake["layout"], lake["orientation"]) == ("edge_list", "consumer_first")
    assert sorted(lake["basal"]) == ["macroinvertebrates", "terrestrial insects", "zooplankton"]
    assert lake["dropped"] == {"non_species": ["Import"]}
    assert pair["b"] is None


def test_options_reach_the_reader_and_the_removals(folder):
    options = ["--independent-basal", "--threshold", 1, "--json"]
    [lake] = json.loads(command("network", "lake.csv", *options, cwd=folder).stdout)
    assert lake["robustness"] == pytest.approx(49 / 60, abs=4 * lake["robustness_error"])
    options = ["--layout", "incidence", "--orientation", "consumer_first", "--json"]
    [square] = json.loads(command("network", "square.csv", *options, cwd=folder).stdout)
    assert square["basal"] == ["column 1", "column 2", "column 3"]


def test_the_text_says_how_each_file_was_read_and_holds_no_control_character(folder):
    result = command("network", "lake.csv", "pair.csv", "--keep-non-species", cwd=folder)
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert {"richness 7", "links 8", "layout edge_list", "b undefined"} <= set(lines)
    assert 'orientation consumer_first (the headings are "predator" and "prey")' in lines
    assert "\x1b" not in result.stdout
    assert not result.stderr
