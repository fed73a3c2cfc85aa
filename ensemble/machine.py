"""The cores and memory that this process may use. Dask knows too, but is slow to import."""

import math
import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")
_MEMORY_LIMITS = (
    *("memory/memory.limit_in_bytes", "memory/memory.soft_limit_in_bytes"),  # Version 1
    *("memory.max", "memory.high", "memory.low"),
)


def cores() -> int:
    """Those that it may run on, or fewer if its control group has a quota of CPU time."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [
        _numbers(_GROUPS / name / "cpu.cfs_quota_us", _GROUPS / name / "cpu.cfs_period_us")
        for name in ("cpu,cpuacct", "cpuacct,cpu")
    ]
    with suppress(OSError):
        own = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        quotas.append(_numbers(_GROUPS / own.lstrip("/") / "cpu.max"))
    return min([count or 1, *(math.ceil(quota[0] / quota[1]) for quota in quotas if quota)])


@cache
def memory() -> int:
    """Bytes: the machine's, or fewer under a control group's limit or `ulimit -m`."""
    import psutil  # A query needs only the cores.

    limits = [psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_RSS)[1]]
    limits += [limit for name in _MEMORY_LIMITS for limit in _numbers(_GROUPS / name)]
    return int(min(limit for limit in limits if limit > 0))


def _numbers(*files: Path) -> list[int]:
    """Those in these files, or none if they set no limit, which is written "max", -1 or 0."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
