"""Helpers that tests of every package share."""

import re
import subprocess
import sys
from pathlib import Path

import ensemble
from ensemble.campaign.seeds import seed_keys

ROOT = Path(__file__).parents[2]
# The source folders, and the names that they are imported by.
PACKAGES = {"ensemble": "ensemble", "jobs": "ensemble_jobs", "kernels": "ensemble_kernels"}
COMMAND = str(Path(sys.executable).with_name("ensemble"))


def keys(count, seed=0):
    """Random keys for `count` cells, as a batched job is given them."""
    return seed_keys(seed, count)


def command(*arguments, status=0, **options):
    """Run the installed `ensemble` command, and check its exit status unless that is None."""
    result = subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert status in (None, result.returncode), f"exit {result.returncode}\n{result.stderr}"
    # Whether it has to compile depends on the tests before it.
    result.stderr = re.sub(r"Compiling kernels\..*\n", "", result.stderr)
    return result


def public_objects():
    """All that `ensemble` and `ensemble.ecology` export, by full name."""
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (ensemble, ensemble.ecology)
        for name in package.__all__
    }


def links(network):
    """Each link's weight, by the names of its resource and its consumer."""
    ends = zip(network.resources, network.consumers, network.weights, strict=True)
    return {(network.species[a], network.species[b]): weight for a, b, weight in ends}
