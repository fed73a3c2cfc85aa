"""What to say when the installed Numba cannot compile the kernels rightly.

`simd`, `calls` and `jit` build on parts of Numba that may change in any release.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numba

TESTED = "0.68"
"""The tests run on this release. Any other must first pass `probe`."""


def is_tested() -> bool:
    return bool(numba.__version__.startswith(f"{TESTED}."))


@contextmanager
def blaming_numba() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise ImportError(
            f"The kernels of stability-ensemble do not work with Numba {numba.__version__}. "
            f'Install the one that they were tested with: pip install "numba=={TESTED}.*". '
            f"The cause: {cause}"
        ) from error
