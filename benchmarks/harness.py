"""Timing, and the row that every benchmark module's `rows()` yields."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """Seconds for the same work, by us and by a peer, and the ratio aimed at."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float | None = None

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def seconds(work: Callable[[], object], *, repeats: int = 5) -> float:
    """The least CPU time of several calls, after one that warms up.

    CPU time counts every thread, so a peer that uses two cores is still compared on one.
    """
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
