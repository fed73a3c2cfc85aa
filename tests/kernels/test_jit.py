import os
import subprocess
import sys

KERNELS = """
from ensemble_kernels.jit import kernel

@kernel
def doubled(x):
    return 2 * x

print(doubled(21), sum(doubled.stats.cache_misses.values()))
"""


def start(script, cache):
    environment = os.environ | {"ENSEMBLE_CACHE_DIR": str(cache)}
    return subprocess.Popen([sys.executable, script], env=environment, stdout=subprocess.PIPE)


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
