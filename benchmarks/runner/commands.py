"""Running the command as a user does, and measuring it from outside."""

import compileall
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from ensemble.campaign.file.template import as_toml

TRIVIAL = Path(__file__).with_name("trivial.py")


@dataclass(frozen=True)
class Usage:
    seconds: float
    driver_memory: int
    worker_memory: int


def compile_bytecode() -> None:
    """As pip does when it installs. Under `PYTHONDONTWRITEBYTECODE` a checkout never has any."""
    for package in ("ensemble", "jobs", "kernels"):
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=1)


def write_campaign(path: Path, **keys: Any) -> Path:
    path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in keys.items()))
    return path


def measured(*arguments: object) -> Usage:
    """Wall time, and the peak resident memory of the command and of its largest child."""
    start = time.perf_counter()
    process = psutil.Popen(
        [Path(sys.executable).with_name("ensemble"), *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    driver = worker = 0
    while True:
        with suppress(psutil.TimeoutExpired):
            if status := process.wait(0.25):
                raise RuntimeError(f"ensemble {arguments} exited with status {status}")
            return Usage(time.perf_counter() - start, driver, worker)
        driver = max(driver, peak_of(process.pid))
        worker = max([worker, *(peak_of(child.pid) for child in process.children())])


def peak_of(pid: int) -> int:
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def quickest(*arguments: object) -> float:
    command = [Path(sys.executable).with_name("ensemble"), *map(str, arguments)]
    times = []
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run(command, capture_output=True, check=False)
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(head: list[str], rows: Iterable[list[str]]) -> None:
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
