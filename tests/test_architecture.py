import ast
import inspect
import subprocess
import sys
from collections import defaultdict

import pytest

from ensemble.campaign.job import catalog
from ensemble.cli import COMMANDS, commands
from support import PACKAGES, ROOT, public_objects

BASE = {f"ensemble.{name}" for name in ("arrays", "checks", "errors", "units", "version")}
RUNNING = {"ensemble.campaign", "ensemble.machine", "ensemble.progress"}
DECLARING = {"ensemble.campaign.job.declaration", "ensemble.campaign.seeds"}
ALLOWED = {
    "kernels": {"ensemble_kernels"},
    "ensemble/readers": BASE,
    "ensemble/campaign": BASE | {"ensemble.readers"},
    "ensemble/cube": BASE | RUNNING,
    "ensemble/runner": BASE | RUNNING | {"ensemble.cube"},
    "ensemble/ecology": BASE | DECLARING | {"ensemble_kernels", "ensemble.readers"},
    "ensemble/report": BASE | {"ensemble.campaign", "ensemble.cube"},
    "ensemble/cli": {"ensemble"},
}


def project_imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("ensemble"))
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("ensemble"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way(layer):
    allowed = tuple(f"{name}." for name in (*ALLOWED[layer], layer.replace("/", ".")))
    found = {(f.name, name) for f in (ROOT / layer).rglob("*.py") for name in project_imports(f)}
    assert found
    assert not {(file, name) for file, name in found if not f"{name}.".startswith(allowed)}


def imports_under(folder):
    return {name for file in folder.rglob("*.py") for name in project_imports(file)}


def test_the_library_imports_no_job():
    found = imports_under(ROOT / "ensemble")
    assert found
    assert not {name for name in found if name.startswith("ensemble_jobs")}


# A module for each command, and a file for each ready campaign, are lists by nature.
LISTS = ["ensemble/cli", "jobs/campaigns"]
MOST_ENTRIES = 15


def test_no_folder_grows_far_past_a_dozen_entries():
    entries = defaultdict(set)
    for top in (*PACKAGES, "benchmarks", "docs", "tests"):
        for file in (ROOT / top).rglob("*"):
            if file.suffix in {".py", ".md", ".toml"} and file.stem != "__init__":
                path = file.relative_to(ROOT)
                for entry in (path, *path.parents[:-2]):
                    entries[entry.parent.as_posix()].add(entry.name)
    crowded = {folder for folder, names in entries.items() if len(names) > MOST_ENTRIES}
    assert crowded <= set(LISTS)


def public_names():
    """Every name, argument, flag, parameter and output that a user's program may rely on."""
    for name, thing in public_objects().items():
        has_arguments = callable(thing) and not name.endswith("Error")
        arguments = inspect.signature(thing).parameters if has_arguments else ()
        yield f"{name}: {' '.join(arguments)}".rstrip()
    for name in COMMANDS:
        options = (o for p in commands.get_command(None, name).params for o in p.opts)
        flags = (option for option in options if option.startswith("--") and option != "--debug")
        yield f"ensemble {name}: {' '.join(flags)}".rstrip()
    for name in catalog.job_names():
        job = catalog.installed_job(name)
        yield f"{name} parameters: {' '.join(job.parameters)}"
        yield f"{name} outputs: {' '.join(job.outputs)}"
    yield f"ready campaigns: {' '.join(catalog.ready_campaigns())}"


def test_the_public_interface_is_the_one_on_record():
    assert list(public_names()) == (ROOT / "tests/public_names.txt").read_text().splitlines()


WATCH_IMPORTS = """
import atexit, sys
from ensemble.cli import main
atexit.register(lambda: print("loaded:", *(name for name in sys.modules if "." not in name)))
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("job", ["variability", "metacommunity", "pulse", "extinction"])
def test_help_status_and_mistakes_wait_for_no_compiler_or_cluster(tmp_path, job):
    (tmp_path / "wrong.toml").write_text(f'job = "{job}"\nsweep.misspelt = [1]\n')
    cube = ROOT / "tests/fixtures/format_1.zarr"
    for arguments in (["--help"], ["status", cube], ["run", "wrong.toml", "--out", "c"]):
        command = [sys.executable, "-c", WATCH_IMPORTS, *arguments]
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
        loaded = set(printed.partition("loaded:")[2].split())
        assert "click" in loaded
        assert not loaded & {"numba", "dask", "distributed", "xarray", "scipy", "matplotlib"}


def test_no_job_imports_another():
    for file in (ROOT / "jobs").glob("*/*.py"):
        jobs = {name.split(".")[1] for name in project_imports(file) if "ensemble_jobs." in name}
        assert jobs <= {file.parent.name}, file
