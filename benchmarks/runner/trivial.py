"""Jobs that cost next to nothing, so that what is timed is the runner."""

import fcntl
import time
from pathlib import Path
from typing import Any

import numpy as np

import ensemble

TOTAL = {"total": ensemble.Output("The sum of the parameters")}


@ensemble.job(outputs=TOTAL)
def plain(rng: np.random.Generator, *, a: float = 0.0, b: float = 0.0) -> dict[str, Any]:
    return {"total": a + b}


@ensemble.job(outputs=TOTAL, batched=True)
def batched(keys: np.ndarray, *, a: float = 0.0, b: float = 0.0) -> dict[str, Any]:
    return {"total": np.full(len(keys), a + b)}


@ensemble.job(outputs=TOTAL, batched=True)
def noisy(keys: np.ndarray, *, a: float = 0.0, b: float = 0.0) -> dict[str, Any]:
    # The keys' bits do not compress, so the cube is as large as a real one.
    return {"total": a + b + keys[:, 0] * 2.0**-64}


@ensemble.job(outputs=TOTAL)
def sleeping(rng: np.random.Generator, *, gate: str, seconds: float) -> dict[str, Any]:
    """Wait until no one locks the file `gate`, and then sleep for `seconds` on average."""
    with Path(gate).open() as file:
        fcntl.flock(file, fcntl.LOCK_SH)
    time.sleep(slept := seconds * rng.uniform(0.5, 1.5))
    return {"total": slept}
