"""The folders of compiled kernels: one on this node, and on a cluster one that nodes share.

A file is named by a hash of all that its code depends on, is put in place by a rename, and never
changes. So it is safe on NFS and without locks, which Numba's own cache, with its index, is not.
It holds a pickle and machine code, so only a folder that no one else can write is used.
"""

import fcntl
import hashlib
import logging
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

log = logging.getLogger("ensemble.kernels")

_CHECK_BYTES = 32


def read(name: str, *, share: bool) -> bytes | None:
    """What either folder has under this name. The other then has it too."""
    folders = _folders(share)
    for folder in folders:
        if (content := _read(folder / name)) is not None:
            for other in folders:
                if other != folder and (other == _local() or not os.path.exists(other / name)):  # noqa: PTH110
                    _write(other / name, content)
            return content
    return None


def write(name: str, content: bytes, *, share: bool) -> None:
    for folder in _folders(share):
        _write(folder / name, content)


@contextmanager
def turn_to_compile(name: str) -> Iterator[bool]:
    """Wait for any process of this node that is compiling the same. False if there are no locks."""
    with ExitStack() as stack:
        is_locked = False
        with suppress(OSError):
            if folder := _local():
                fcntl.lockf(stack.enter_context((folder / f"{name}.lock").open("a")), fcntl.LOCK_EX)
                is_locked = True
        yield is_locked


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def _read(file: Path) -> bytes | None:
    """Nothing, for a file that a crash has torn or that someone else could have written."""
    with suppress(OSError), file.open("rb") as opened:
        if _is_ours_alone(os.fstat(opened.fileno())):
            checksum, content = opened.read(_CHECK_BYTES), opened.read()
            return content if checksum == _checksum(file, content) else None
    return None


def _write(file: Path, content: bytes) -> None:
    """A full disk costs only the time of compiling again."""
    with suppress(OSError):
        descriptor, temporary = tempfile.mkstemp(dir=file.parent, suffix=".partial")
        try:
            with os.fdopen(descriptor, "wb") as opened:
                opened.write(_checksum(file, content) + content)
            Path(temporary).replace(file)
        finally:
            Path(temporary).unlink(missing_ok=True)


def _folders(share: bool) -> list[Path]:
    return [folder for folder in (_local(), _shared() if share else None) if folder]


@cache
def _local() -> Path | None:
    usual = Path(tempfile.gettempdir(), f"stability-ensemble-{os.getuid()}")
    return _private(Path(os.environ.get("ENSEMBLE_CACHE_DIR") or usual))


@cache
def _shared() -> Path | None:
    """The runner sets `ENSEMBLE_FOR_CLUSTER` where it compiles for jobs that are yet to start."""
    chosen = os.environ.get("ENSEMBLE_SHARED_CACHE_DIR")
    if chosen is None and os.environ.keys() & {"SLURM_JOB_ID", "ENSEMBLE_FOR_CLUSTER"}:
        chosen = f"{os.environ.get('XDG_CACHE_HOME') or '~/.cache'}/stability-ensemble"
    if not chosen:
        return None
    if not (folder := _private(Path(os.path.expanduser(chosen)))):  # noqa: PTH111 - It never raises.
        log.warning(
            "%s is not a folder that you, and only you, can write, so each node compiles kernels "
            "for itself. Set ENSEMBLE_SHARED_CACHE_DIR to one that is.",
            chosen,
        )
    return folder


def _private(folder: Path) -> Path | None:
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_ours_alone(folder.lstat()) and os.access(folder, os.W_OK):
            return folder.absolute()
    return None


def _is_ours_alone(found: os.stat_result) -> bool:
    return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
