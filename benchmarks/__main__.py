"""`python -m benchmarks [--avx2] [NAME...]` prints the table of ratios.

A name is a topic's folder, or a module `bench_NAME.py` in one. `--avx2` keeps both sides to
the instructions that most clusters have.
"""

import importlib
import os
import sys
from pathlib import Path

from benchmarks.harness import Row

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def line(row: Row) -> str:
    ratio = f"{row.ratio:.0f}×" if row.ratio >= 100 else f"{row.ratio:.3g}×"
    target = ""
    if row.target is not None:
        target = f"{row.target:g}×" + ("" if row.ratio >= row.target else ", missed")
    cells = (row.work, row.peer, duration(row.ours), duration(row.theirs), ratio, target)
    return f"| {' | '.join(cells)} |"


def main() -> None:
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    if "--avx2" in sys.argv:
        sys.argv.remove("--avx2")
        os.environ.update(AVX2)
        print("\nWith AVX2:\n")
    modules = {
        f"benchmarks.{file.parent.name}.{file.stem}": {
            file.parent.name,
            file.stem.removeprefix("bench_"),
        }
        for file in sorted(Path(__file__).parent.glob("*/bench_*.py"))
    }
    names = sorted(set().union(*modules.values()))
    wanted = set(sys.argv[1:] or names)
    if unknown := wanted.difference(names):
        sys.exit(f"No benchmark {unknown.pop()}. Choose from: {', '.join(names)}.")
    print("| Work | Against | Ours | Theirs | Ratio | Target |\n|---|---|---|---|---|---|")
    for module, its_names in modules.items():
        if wanted & its_names:
            for row in importlib.import_module(module).rows():
                print(line(row), flush=True)


if __name__ == "__main__":
    main()
