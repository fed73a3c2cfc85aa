"""The vector layer on this CPU or the one that `make cpu-targets` names, and on other Numbas."""

import os
import platform
import re
import subprocess
import sys

import numba
import pytest

from ensemble_kernels.jit import OPTIONS, probe
from ensemble_kernels.simd import LANES


def test_every_operation_is_numpys():
    assert probe.check() is None


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_code_is_for_the_cpu_that_was_asked_for():
    matrix = numba.float64[:, ::1]
    signature = (numba.float64, matrix, matrix)
    # Cached code cannot be inspected, so this is a fresh copy.
    assembly = numba.njit(signature, **OPTIONS)(probe._operate.py_func).inspect_asm(signature)
    widest = max(re.findall(r"%([xyz])mm", assembly))
    assert (widest == "z") == (LANES == 8)
    assert widest == {"generic": "x", "haswell": "y"}.get(os.environ.get("NUMBA_CPU_NAME"), widest)


BREAKS = {
    "del numba.core.codegen.get_host_cpu_features": "cannot import name",
    "ir.IRBuilder.shuffle_vector = None": "'NoneType' object is not callable",
    "ir.IRBuilder.fsub = ir.IRBuilder.fadd": "wrong numbers",
}


@pytest.mark.slow
@pytest.mark.parametrize(("change", "cause"), [("", ""), *BREAKS.items()])
def test_an_unknown_numba_is_used_only_if_it_works(change, cause, tmp_path):
    script = (
        "import numba; from llvmlite import ir; numba.__version__ = '0.99.0'\n"
        f"{change}\nimport ensemble_kernels.random"
    )
    environment = os.environ | {"ENSEMBLE_CACHE_DIR": str(tmp_path / "cache")}
    result = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert bool(result.returncode) == bool(change), result.stderr
    if change:
        message = result.stderr.splitlines()[-1]
        assert re.search(f"do not work with Numba 0.99.0. .* pip install .*{cause}", message)
