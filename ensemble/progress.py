"""Progress: a bar in a terminal, a line that changes in a notebook, or else a line now and then."""

import os
import sys
import time
from contextlib import ExitStack
from typing import Any

from ensemble.units import counted, format_duration

_FIRST_LINE_SECONDS, _MOST_SECONDS_BETWEEN_LINES = 10.0, 300.0
_REDRAW_SECONDS = 0.25
_BAR_WIDTH = 24


class Progress(ExitStack):
    def __init__(self, total: int, finished: int, *, show: bool) -> None:
        super().__init__()
        self.overdue = 0
        """How many blocks are. There is then no telling the time left."""
        self._total, self._first, self._finished, self._failed = total, finished, finished, 0
        self._started = self._advanced = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS if show else float("inf")
        self._bar: Any = None
        self._display: Any = None
        if show and _in_notebook():
            from IPython.display import display  # It needs no widget, so works in any front end.

            self._display = display(self._for_notebook(), raw=True, display_id=True)
            self._next_line = 0.0
            self.callback(lambda: self._display.update(self._for_notebook(), raw=True))
        elif show and sys.stderr.isatty():
            from rich import progress  # Slow to import.
            from rich.console import Console

            # A copy, as standard error goes through the log while this process computes a block.
            terminal = self.enter_context(os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding))
            bar = progress.Progress(
                progress.BarColumn(bar_width=_BAR_WIDTH),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(file=terminal),
                transient=True,
                refresh_per_second=1 / _REDRAW_SECONDS,
                redirect_stdout=False,
            )
            self._task = bar.add_task(self._text(), total=total, completed=finished)
            self._bar = self.enter_context(bar)

    def update(self, cells: int = 0, failed: int = 0) -> None:
        self._finished += cells
        self._failed += failed
        if cells:
            self._advanced = time.monotonic()
        if self._bar:
            self._bar.update(self._task, completed=self._finished, description=self._text())
        elif (elapsed := time.monotonic() - self._started) < self._next_line:
            return
        elif self._display:
            self._display.update(self._for_notebook(), raw=True)
            self._next_line = elapsed + _REDRAW_SECONDS
        else:
            print(self._text(), file=sys.stderr, flush=True)
            self._next_line = elapsed + min(elapsed / 2, _MOST_SECONDS_BETWEEN_LINES)

    def _for_notebook(self) -> dict[str, str]:
        bar = "█" * (_BAR_WIDTH * self._finished // self._total)
        return {"text/plain": f"{bar:░<{_BAR_WIDTH}} {self._text()}"}

    def _text(self) -> str:
        parts = [
            f"{100 * self._finished // self._total}%: {self._finished:,} of {self._total:,} cells"
        ]
        if self._failed:
            parts.append(f"{self._failed:,} failed")
        if self.overdue:
            quiet = format_duration(time.monotonic() - self._advanced)
            parts += [f"{counted(self.overdue, 'block')} overdue", f"last progress {quiet} ago"]
        elif self._first < self._finished < self._total:
            seconds_a_cell = (time.monotonic() - self._started) / (self._finished - self._first)
            parts.append(f"{format_duration((self._total - self._finished) * seconds_a_cell)} left")
        return ", ".join(parts)


def _in_notebook() -> bool:
    if "IPython" not in sys.modules:
        return False
    from rich.console import Console

    return Console().is_jupyter
