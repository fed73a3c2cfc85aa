"""A child process that calls the functions it is sent, and the connection to it.

This module imports little, so that a command can start its first child before its own imports.
"""

import atexit
import gc
import logging
import os
import sys
import threading
import time
from importlib import import_module
from multiprocessing.connection import Connection, Pipe
from typing import Any

from ensemble.runner import processes

READY = "ready"
"""A child's first message. Nothing is sent before it, so no sender waits for a child's imports."""

_KERNELS_LOG = "ensemble.kernels"
_REPEAT_SECONDS = 50.0
_said: dict[str, float] = {}
_early: list["Child"] = []


class Notice(str):
    """Something for the parent to tell the user."""


class Child:
    """The parent's end. The child is sent a function, and calls it with its `Parent`."""

    def __init__(self, **variables: str) -> None:
        self.connection, childs_end = Pipe()
        with childs_end:
            self.process = processes.spawn(main, childs_end.fileno(), variables)
        self.is_ready = False
        self._surroundings = _surroundings()

    def receive(self) -> Any:
        """The next message, which may be a `Notice` that has been dealt with."""
        try:
            message = self.connection.recv()
        except OSError as error:  # It died in the middle of a message.
            raise EOFError from error
        self.is_ready = True
        # Several children may have the same to say.
        if isinstance(message, Notice) and time.monotonic() > _said.get(message, 0.0):
            _said[message] = time.monotonic() + _REPEAT_SECONDS
            logging.getLogger(_KERNELS_LOG).warning("%s", message)
        return message

    def end(self) -> None:
        if not self.connection.closed:
            processes.end(self.process)
            self.connection.close()


def start_early() -> None:
    """Start the next child now, so that it imports while this process does."""
    _early.append(child := Child())
    atexit.register(child.end)


def new_child(**variables: str) -> Child:
    """With these environment variables besides ours."""
    if _early and not variables:
        if (child := _early.pop())._surroundings == _surroundings():
            return child
        child.end()  # The job's module has changed what a child inherits.
    return Child(**variables)


def _surroundings() -> tuple[object, ...]:
    return dict(os.environ), os.stat(".").st_ino  # noqa: PTH116


class Parent(logging.Handler):
    """The child's end. Any thread may send, and the kernels' log goes the same way."""

    def __init__(self) -> None:
        super().__init__()
        self.connection, self._sending = Connection(os.dup(0)), threading.Lock()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # The job must not read our requests.

    def send(self, message: object) -> None:
        with self._sending:
            self.connection.send(message)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(Notice(record.getMessage()))


def main() -> None:
    processes.follow_parent()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]  # We end by a kill.
    kernels_log, parent = logging.getLogger(_KERNELS_LOG), Parent()
    kernels_log.addHandler(parent)
    kernels_log.propagate = False
    gc.disable()  # Imports leave no garbage, and the search for it is slow.
    import_module("ensemble.runner.worker.block")
    gc.freeze()
    gc.enable()
    try:
        parent.send(READY)
        while True:
            parent.connection.recv()(parent)
    except (EOFError, ConnectionError):  # The parent has gone.
        os._exit(1)
