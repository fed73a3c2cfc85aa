import logging
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
os.environ["ENSEMBLE_SHARED_CACHE_DIR"] = ""  # Slurm jobs would keep kernels in the home folder.
# Which test comes to compile a kernel is chance, so none may see the notice in `caplog`.
logging.getLogger("ensemble.kernels").addFilter(lambda said: "Compiling" not in said.getMessage())

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# These folders' tests start workers, run the command, draw figures or run whole campaigns.
SLOW_FOLDERS = [
    "jobs",
    *(f"ensemble/{name}" for name in ("campaign", "cli", "cube", "report", "runner")),
]
SLOW_FIXTURES = {"real_data"}


def pytest_itemcollected(item):
    """Mark as slow by folder or fixture. Any other slow test or module carries the mark itself."""
    folders = (Path(__file__).parent / folder for folder in SLOW_FOLDERS)
    if any(map(item.path.is_relative_to, folders)) or SLOW_FIXTURES & set(item.fixturenames):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def compile_untraced():
    """Coverage's tracer slows Numba's compiler by half, and has nothing of ours to count there."""
    from numba.core import event

    class Untraced(event.Listener):
        def on_start(self, _):
            tracers.append(sys.gettrace())
            sys.settrace(None)

        def on_end(self, _):
            sys.settrace(tracers.pop())

    tracers = []
    with event.install_listener("numba:compile", Untraced()):
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of public networks and time series, which are not ours to distribute."""
    folder = os.environ.get("ENSEMBLE_TEST_DATA")
    if not folder:
        pytest.skip("ENSEMBLE_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """A function listing the cells that the jobs in `support.models` computed since last time."""
    log = tmp_path / "calls.log"
    monkeypatch.setenv("CALL_LOG", str(log))

    def taken():
        values = [float(line) for line in log.read_text().split()] if log.exists() else []
        log.unlink(missing_ok=True)
        return values

    return taken
