import os
import shutil
import subprocess
import sys

import pytest

from ensemble import machine
from support import ROOT

pytestmark = pytest.mark.slow  # These compile each time.

KERNELS = """
from ensemble_kernels.jit import kernel

@kernel
def doubled(x):
    return 2 * x

print(doubled(21), sum(doubled.stats.cache_misses.values()))
"""


def start(script, cache, **variables):
    environment = os.environ | {"ENSEMBLE_CACHE_DIR": str(cache), **variables}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, script], env=environment, **pipes)


def test_processes_that_start_together_compile_once_and_write_nothing_beside_the_source(tmp_path):
    (tmp_path / "install").mkdir()
    (script := tmp_path / "install/doubling.py").write_text(KERNELS)
    processes = [start(script, tmp_path / "cache") for _ in range(3)]
    assert sorted(p.communicate()[0] for p in processes) == [b"42 0\n", b"42 0\n", b"42 1\n"]
    assert list(script.parent.iterdir()) == [script]


def test_a_cache_that_others_can_write_is_not_used(tmp_path):
    (script := tmp_path / "doubling.py").write_text(KERNELS)
    (cache := tmp_path / "cache").mkdir()
    cache.chmod(0o777)
    assert start(script, cache).communicate()[0] == b"42 1\n"
    assert not list(cache.iterdir())


NO_LOCKS = """
import errno, fcntl
def lockf(*_):
    raise OSError(errno.ENOSYS, "as on Lustre")
fcntl.lockf = lockf
"""


def test_a_node_without_locks_takes_only_a_sound_kernel_that_was_made_for_its_cpu(tmp_path):
    (script := tmp_path / "doubling.py").write_text(NO_LOCKS + KERNELS)
    shared, nodes = tmp_path / "shared", (tmp_path / str(number) for number in range(9))

    def compiles_on_a_new_node(**variables):
        process = start(script, next(nodes), ENSEMBLE_SHARED_CACHE_DIR=str(shared), **variables)
        printed, said = process.communicate()
        compiles = b"Compiling kernels" in said
        assert printed == b"42 %d\n" % compiles
        return compiles

    assert compiles_on_a_new_node()
    assert not compiles_on_a_new_node()
    [file] = shared.iterdir()
    assert compiles_on_a_new_node(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    file.write_bytes(file.read_bytes()[:-1])
    assert compiles_on_a_new_node()
    file.chmod(0o666)
    assert compiles_on_a_new_node()


CALLER = """
import numpy as np
from ensemble_kernels.jit import kernel

@kernel
def checked(x):
    if x < 0:
        raise ValueError("negative")
    return np.full(2, hash("text") != x)

@kernel
def outer(x):
    return checked(x)

try:
    outer(-1)
except ValueError as error:
    print(error, outer(1), sum(outer.stats.cache_hits.values()))
"""


def test_a_stored_kernel_links_to_what_it_needs_of_numba_and_raises_as_its_callee_did(tmp_path):
    (script := tmp_path / "calling.py").write_text(CALLER)
    for hits in (0, 1):
        assert (
            start(script, tmp_path / "c").communicate()[0] == b"negative [ True  True] %d\n" % hits
        )


@pytest.mark.parametrize(
    "statement",
    [
        "from ensemble_kernels.linalg.middle import FACTOR",
        "from ensemble_kernels.linalg import middle; FACTOR = middle.FACTOR",
        "import ensemble_kernels.linalg.middle as middle; FACTOR = middle.FACTOR",
        "from ..linalg.middle import FACTOR",
    ],
)
def test_a_change_in_another_sub_package_is_compiled_again(tmp_path, statement):
    package = tmp_path / "ensemble_kernels"
    shutil.copytree(ROOT / "kernels", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "linalg/middle.py").write_text("from ensemble_kernels.sde.factor import FACTOR")
    (package / "pulse/scaled.py").write_text(f"{statement}\n{KERNELS.replace('2 *', 'FACTOR *')}")
    (script := tmp_path / "scaling.py").write_text("import ensemble_kernels.pulse.scaled")
    for factor in (2, 50):
        (package / "sde/factor.py").write_text(f"FACTOR = {factor}")
        assert start(script, tmp_path / "cache").communicate()[0] == b"%d 1\n" % (21 * factor)


REHEARSED = """
import pathlib, time
from ensemble_kernels.jit import kernel
from ensemble_kernels.jit.ahead import compile_ahead

first, later = kernel(lambda x: x + 1), kernel(lambda x: x + 2.0)

def rehearse():
    pathlib.Path(__file__).with_suffix(".done").write_text(str(later(0.0)))

def main():
    compile_ahead(rehearse)
    first(1.0)
    for _ in range(1200):
        time.sleep(0.05 * (not pathlib.Path(__file__).with_suffix(".done").exists()))
    print(first(1.0), later(1.0), sum(later.stats.cache_misses.values()))
"""


@pytest.mark.skipif(machine.cores() < 2, reason="It needs a second core")
def test_another_process_compiles_what_is_needed_later(tmp_path):
    (tmp_path / "rehearsed.py").write_text(REHEARSED)
    (script := tmp_path / "script.py").write_text("import rehearsed; rehearsed.main()")
    printed = start(script, tmp_path / "cache", PYTHONPATH=str(tmp_path)).communicate()[0]
    assert printed == b"2.0 3.0 0\n"
