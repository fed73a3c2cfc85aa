import shutil

import pytest

import ensemble
from campaigns import assert_same_bits, run_here
from ensemble import Campaign, InputError, Output

MODEL = '''
import ensemble
from helper import SCALE

@ensemble.job(outputs={"x": ensemble.Output("A draw")})
def draw(rng, *, shift: float = 0.0):
    """Draws."""
    return {"x": shift + SCALE * rng.random()}
'''


@pytest.fixture(params=["model.py:draw", "model:draw"])
def project(tmp_path, request):
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "model.py").write_text(MODEL)
    (folder / "helper.py").write_text("SCALE = 1\n")

    def run(replicates, **options):
        campaign = Campaign(request.param, replicates=replicates, folder=folder)
        return run_here(campaign, tmp_path / "cube", **options)

    run(2)
    return folder, run


def test_comments_and_docstrings_are_no_change(project):
    folder, run = project
    (folder / "model.py").write_text("# Mine.\n" + MODEL.replace("Draws.", "One draw."))
    assert run(3).x.count() == 3


def test_a_changed_helper_module_is_refused_with_the_difference(project):
    folder, run = project
    (folder / "helper.py").write_text("SCALE = 1000\n")
    with pytest.raises(InputError, match=r"(?s)-SCALE = 1\n.*\+SCALE = 1000.*--accept-job-change"):
        run(3)


def test_an_accepted_change_is_used_for_new_cells_only_and_recorded(project, tmp_path):
    folder, run = project
    (folder / "helper.py").write_text("SCALE = -1\n")
    assert (run(4, accept_job_change=True).x > 0).values.tolist() == [True, True, False, False]
    assert "+SCALE = -1" in ensemble.read_status(tmp_path / "cube").runs[-1]["job_change"]


def test_changed_outputs_cannot_be_accepted(project):
    folder, run = project
    (folder / "model.py").write_text(MODEL.replace('"x"', '"y"'))
    with pytest.raises(InputError, match="other outputs"):
        run(3, accept_job_change=True)


def test_a_cube_resumes_after_the_jobs_files_have_gone(project, tmp_path):
    folder, run = project
    expected = run(20).load()
    (tmp_path / "cube/x/c.1").unlink()
    ensemble.verify(tmp_path / "cube", repair=True)
    shutil.rmtree(folder)
    assert_same_bits(ensemble.resume(tmp_path / "cube", workers=0), expected)


def scaled_job(scale, seen):
    def stretch(value):
        return scale * value

    @ensemble.job(outputs={"x": Output("A draw")})
    def draw(rng):
        seen.append(1)
        return {"x": stretch(rng.random())}

    return draw


def test_a_job_object_is_known_by_what_it_reaches_and_not_by_its_scratch(tmp_path):
    seen = []
    run_here(Campaign(scaled_job(2.0, seen), replicates=2), tmp_path / "c")
    run_here(Campaign(scaled_job(2.0, seen), replicates=5), tmp_path / "c")
    assert len(seen) == 5
    with pytest.raises(InputError, match=r"\+scale = 3.0"):
        run_here(Campaign(scaled_job(3.0, seen), replicates=6), tmp_path / "c")


@pytest.mark.parametrize(
    ("outputs", "function", "words"),
    [
        ({}, lambda rng: 0, "needs outputs"),
        ({"x": "A draw"}, lambda rng: 0, "ensemble.Output"),
        ({"status": Output("")}, lambda rng: 0, "cannot name"),
        ({"a/b": Output("")}, lambda rng: 0, "cannot name"),
        ({"x": Output("", dims={"x": 2})}, lambda rng: 0, "both an output and a dimension"),
        ({"x": Output("", dims={"t": "step"})}, lambda rng, steps: 0, 'Did you mean "steps"?'),
        ({"x": Output("")}, lambda *, size: 0, "must take `rng`"),
        ({"x": Output("")}, lambda rng, **more: 0, "named parameters"),
    ],
)
def test_a_faulty_declaration_is_refused_where_it_is_written(outputs, function, words):
    with pytest.raises(InputError) as refusal:
        ensemble.job(outputs=outputs)(function)
    assert words in str(refusal.value)
