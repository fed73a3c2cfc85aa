"""A run's log in its cube: the driver's messages, and all that local workers and programs print."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_MOST_OUTPUT_BYTES = 10 * 2**20

# A process of its own copies the output, so that a job that holds the GIL cannot block on a full
# pipe, and the last words of one that crashes are kept. It ends when the last writer does.
_COPIER = """
import os, sys
if os.fork():
    os._exit(0)
log, room = int(sys.argv[1]), int(sys.argv[2])
notice = b"\\n[The rest of this run's output is left out.]\\n"
while text := os.read(0, 65536):
    kept = text[:room] + notice * (0 < room <= len(text))
    room = max(room - len(text), 0)
    for file, rest in ((log, kept), (2, text)):
        try:
            while rest:
                rest = rest[os.write(file, rest) :]
        except OSError:
            pass
"""


class RunLog(ExitStack):
    """What is written to `output` goes to standard error, and to the log once that is open."""

    def __init__(self) -> None:
        super().__init__()
        self._file: int | None = None
        self._early: list[bytes] = []
        """What was said before there was a cube to hold the log."""
        self._copier: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "RunLog":
        self._source, self.output = os.pipe()
        self.callback(self._end)
        logger, handlers = logging.getLogger("ensemble"), [logging.Handler()]
        handlers[0].emit = lambda record: self.write(record.getMessage())  # type: ignore[method-assign]
        if not logger.hasHandlers() and logging.lastResort:  # Ours would silence that one.
            handlers.append(logging.lastResort)
        for handler in handlers:
            logger.addHandler(handler)
            self.callback(logger.removeHandler, handler)
        return self

    def open(self, path: Path) -> None:
        """A log that cannot be written stops nothing."""
        try:
            path.parent.mkdir(exist_ok=True)
            file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except OSError:
            file = os.open(os.devnull, os.O_WRONLY)
        self._file = file
        self._copier = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _COPIER, str(file), str(_MOST_OUTPUT_BYTES)],
            stdin=self._source,
            stdout=subprocess.PIPE,  # Unused, but its end tells of the copier's.
            pass_fds=[file],
            start_new_session=True,
        )
        self._copier.wait()
        self._append(b"".join(self._early))

    def write(self, text: str) -> None:
        """Add to the log alone."""
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text.rstrip()}\n"
        self._append(line.encode(errors="replace"))

    def _append(self, lines: bytes) -> None:
        if self._file is None:
            self._early.append(lines)
            return
        with suppress(OSError):
            os.write(self._file, lines)

    def _end(self) -> None:
        os.close(self.output)
        os.close(self._source)
        if self._copier and self._copier.stdout:
            with suppress(subprocess.TimeoutExpired):  # A program that the job started lives on.
                self._copier.communicate(timeout=2.0)
            self._copier.stdout.close()
        if (file := self._file) is not None:
            self._file = None
            os.close(file)


@contextmanager
def error_output_to(descriptor: int) -> Iterator[None]:
    """Redirect the standard error of this process, and of the programs that it starts."""
    original = os.dup(2)
    os.dup2(descriptor, 2)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
