"""The pool that a site profile describes."""

import os
from pathlib import Path

from ensemble.run.slurm.allocation import AllocationPool
from ensemble.run.slurm.batch import BatchPool
from ensemble.run.slurm.jobs import JobsPool
from ensemble.run.slurm.profile import Profile, read_profile
from ensemble.run.slurm.site import SitePool


def slurm_pool(path: Path, *, dashboard: bool = False) -> SitePool:
    """Making it reads the profile, and asks nothing of Slurm."""
    return pool_for(read_profile(path), path, dashboard)


def pool_for(profile: Profile, origin: Path, dashboard: bool) -> SitePool:
    if profile.mode == "jobs":
        return JobsPool(profile, origin, dashboard)
    if "SLURM_JOB_ID" in os.environ:
        return AllocationPool(profile, origin, dashboard)
    return BatchPool(profile, origin, dashboard)
