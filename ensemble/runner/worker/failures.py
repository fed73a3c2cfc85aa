"""What went wrong in one block: its failed cells and its warnings, each grouped by message."""

import signal
import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from subprocess import CalledProcessError, TimeoutExpired
from typing import Any

from ensemble.campaign.grid import Region, cell_in

# Messages that quote a value can all differ, and a record must stay small.
_MOST_MESSAGES = 20
_LONGEST_MESSAGE = 500
_LONGEST_TRACEBACK = 4000


class OutputError(ValueError):
    """What the job returned is not what it declared."""


class Crash(Exception):
    """The process that computed a cell did not survive it."""


class CellTimeout(Crash):
    """A cell was ended for running longer than it may."""


class Failures:
    def __init__(self) -> None:
        self._groups: dict[str, dict[str, Any]] = {}
        self.warnings: Counter[str] = Counter()

    def copy(self) -> "Failures":
        other = Failures()
        other.become(self)
        return other

    def become(self, other: "Failures") -> None:
        self._groups.clear()
        self.warnings.clear()
        self.merge(other.errors, other.warnings)

    @property
    def errors(self) -> list[dict[str, Any]]:
        """Each message with its count, and one cell's position and traceback."""
        return list(self._groups.values())

    def add(self, error: BaseException, region: Region, index: int) -> None:
        """Count the cell at a flat index into a region as failed."""
        group = self._group(_message(error))
        if not group["count"]:
            group.update(cell=list(cell_in(region, index)), traceback=_traceback(error))
        group["count"] += 1

    def merge(self, errors: list[dict[str, Any]], warned: Mapping[str, int]) -> None:
        for message, count in warned.items():
            self.warnings[_among(self.warnings, message)] += count
        for error in errors:
            group = self._group(error["message"])
            if not group["count"]:
                group.update(cell=error["cell"], traceback=error["traceback"])
            group["count"] += error["count"]

    def _group(self, message: str) -> dict[str, Any]:
        message = _among(self._groups, message)
        return self._groups.setdefault(message, {"message": message, "count": 0})


def _message(error: BaseException) -> str:
    try:
        text = str(error)
    except Exception:  # Its own `__str__` is at fault.
        text = ""
    if said := _error_output(error):
        half = _LONGEST_MESSAGE // 2
        text = f"{text[-half:]} It said: {' '.join(said.split())[-half // 2 :]}"
    return f"{type(error).__name__}: {text}".removesuffix(": ")


def _error_output(error: BaseException) -> str:
    """What a failed program said, which `subprocess` keeps out of its message."""
    if not isinstance(error, CalledProcessError | TimeoutExpired) or not error.stderr:
        return ""
    said = error.stderr
    return str(said.decode(errors="replace") if isinstance(said, bytes) else said).strip()


def _among(known: Collection[str], message: str) -> str:
    message = message[:_LONGEST_MESSAGE]
    if message not in known and len(known) >= _MOST_MESSAGES:
        return f"{message.partition(':')[0]}: (other messages)"
    return message


def _traceback(error: BaseException) -> str:
    if isinstance(error, OutputError | Crash):
        return ""
    # The first frame is the runner's own.
    frames = error.__traceback__ and error.__traceback__.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames))
    if said := _error_output(error):
        text += f"Its error output:\n{said[-_LONGEST_TRACEBACK // 2 :]}\n"
    return text[-_LONGEST_TRACEBACK:]


class _Thread(threading.local):
    interrupted = False
    warnings: Counter[str] | None = None


_thread = _Thread()


@contextmanager
def noticing_interrupts() -> Iterator[None]:
    """Tell Ctrl-C by its signal. A job may raise `KeyboardInterrupt`, catch it, or disguise it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def notice(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException:
            _thread.interrupted = True
            raise

    signal.signal(signal.SIGINT, notice)
    try:
        yield
        raise_if_interrupted()
    finally:
        signal.signal(signal.SIGINT, handler)
        _thread.interrupted = False


def raise_if_interrupted() -> None:
    if _thread.interrupted:
        raise KeyboardInterrupt from None


class WarningCounter:
    """Counts each warning that the user's filters let through, and shows each message once.

    `warnings.catch_warnings` will not do, as a worker's threads would undo each other's.
    """

    _ALWAYS = ("always", None, Warning, None, 0)

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._shown: set[str] = set()

    @contextmanager
    def into(self, counts: Counter[str]) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._install()
            self._users += 1
        outer, _thread.warnings = _thread.warnings, counts
        try:
            yield
        finally:
            _thread.warnings = outer
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._remove()

    def show_again(self) -> None:
        self._shown.clear()

    def _install(self) -> None:
        self._filter_is_ours = self._ALWAYS not in warnings.filters
        warnings.simplefilter("always", append=True)
        self._show, warnings.showwarning = warnings.showwarning, self._count

    def _remove(self) -> None:
        if self._filter_is_ours and self._ALWAYS in warnings.filters:
            warnings.filters.remove(self._ALWAYS)  # type: ignore[attr-defined]
        warnings.showwarning = self._show

    def _count(self, message: Any, category: Any, *place: Any, **more: Any) -> None:
        text = f"{category.__name__}: {message}"
        if (counts := _thread.warnings) is not None:
            counts[_among(counts, text)] += 1
        if (text := _among(self._shown, text)) not in self._shown:
            self._shown.add(text)
            self._show(message, category, *place, **more)


_counter = WarningCounter()
counting_warnings, show_warnings_again = _counter.into, _counter.show_again
