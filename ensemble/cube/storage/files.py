"""Writing files so that a kill or a power cut leaves the old content or the new, never a mix."""

import errno
import fcntl
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from ensemble.campaign.values import INTERNAL_FOLDER

TEMPORARY = ".partial"


def write_files(
    contents: Mapping[Path, bytes | Iterator[bytes]],
    before_renaming: Callable[[], object] = lambda: None,
    last: Path | None = None,
) -> None:
    """Put each file in place whole, `last` once the others are on disk, and return once all are."""
    mark = secrets.token_hex(4)
    temporary = {path: path.with_name(f"{path.name}.{mark}{TEMPORARY}") for path in contents}
    try:
        for path, content in contents.items():
            with temporary[path].open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
        # Flushing after all are written lets one commit of the file system's journal serve all.
        for path in temporary.values():
            flush(path)
        before_renaming()
        for stage in ([p for p in contents if p != last], [p for p in contents if p == last]):
            for path in stage:
                temporary[path].replace(path)
            for folder in {path.parent for path in stage}:
                flush(folder)
    except BaseException:
        for path in temporary.values():
            with suppress(OSError):
                path.unlink()
        raise


def append(path: Path, content: bytes) -> None:
    with path.open("ab") as file:
        first = file.tell() == 0
        file.write(content)
        file.flush()
        _sync(file.fileno())
    if first:
        flush(path.parent)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some network file systems cannot flush a folder.
            raise
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    """On macOS `fsync` leaves data in the drive's own cache, which a power cut loses."""
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:  # Network file systems lack it.
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def temporary_files(cube: Path) -> Iterator[Path]:
    """What writers that were killed have left behind."""
    folders = [cube]
    while folders:  # `os.walk` would list all of an array's chunks at once.
        with suppress(OSError), os.scandir(folders.pop()) as entries:
            for entry in entries:
                if not entry.is_dir(follow_symlinks=False):
                    if entry.name.endswith(TEMPORARY):
                        yield Path(entry)
                # Inputs are the user's, whatever they are called.
                elif Path(entry) != cube / INTERNAL_FOLDER / "inputs":
                    folders.append(Path(entry))
