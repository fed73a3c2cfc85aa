import pytest

from ensemble.campaign.job.catalog import installed_job
from ensemble_kernels.jit import ahead, dispatcher
from support import keys


@pytest.mark.parametrize(
    "job", ["variability", "community_matrix", "pulse", "lotka_volterra", "metacommunity"]
)
def test_a_job_has_only_kernels_that_it_needs_compiled_ahead(job, monkeypatch):
    monkeypatch.setattr(ahead, "_rehearsals", {})
    installed_job(job)(keys(5))
    monkeypatch.setattr(dispatcher.Kernel, "compile", lambda *new: pytest.fail(f"Unused: {new}"))
    [rehearsal] = ahead._rehearsals
    rehearsal()
