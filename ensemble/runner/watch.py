"""Noticing, and naming in the log, the blocks that hold a run up."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from ensemble.campaign.grid import Block
from ensemble.cube import overdue
from ensemble.cube.storage.claim import server_time
from ensemble.cube.storage.ledger import Record
from ensemble.cube.storage.manifest import Manifest
from ensemble.units import counted, format_duration

log = logging.getLogger(__name__)

_LOOKS = 15  # In the least time after which a block can be overdue.
_MOST_NAMED = 10


class Watch:
    """It has a thread of its own, since the driver's may be the one that computes."""

    def __init__(self, manifest: Manifest, timed: Iterable[Record]) -> None:
        """`timed` are the latest records that tell how long a cell takes, oldest first."""
        self.overdue: list[overdue.OverdueBlock] = []
        self._manifest = manifest
        self._timed = deque(timed, overdue.RECENT_BLOCKS)
        self._sent: dict[Block, float] = {}
        self._named: dict[Block, float] = {}
        """For how long each overdue block had run when it was last named."""
        self._progressed = time.monotonic()
        self._idle_said = 0.0
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_looking, daemon=True)

    def __enter__(self) -> "Watch":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._thread.join(1.0)

    def sent(self, block: Block) -> None:
        self._sent[block] = time.monotonic()

    def returned(self, block: Block, record: Record | None) -> None:
        self._sent.pop(block, None)
        self.overdue = [late for late in self.overdue if late.block != block]
        if record is None:  # A worker that was killed has left its file.
            overdue.forget_block(self._manifest, block)
            return
        self._progressed, self._idle_said = time.monotonic(), 0.0
        if record.computed:
            self._timed.append(record)

    def _keep_looking(self) -> None:
        while not self._ended.wait(overdue.LEAST_SECONDS / _LOOKS):
            oldest = min(self._sent.copy().values(), default=time.monotonic())
            if time.monotonic() - oldest > overdue.LEAST_SECONDS:
                with suppress(OSError):
                    self._look()

    def _look(self) -> None:
        manifest, timed, now = self._manifest, self._timed.copy(), server_time(self._manifest.path)
        # Each worker has a file, on a shared disk. Only a block sent long ago can be overdue.
        cutoff = time.monotonic() - overdue.usual_and_limit(manifest, timed)[1]
        early = [block for block, sent in self._sent.copy().items() if sent < cutoff]
        under_way = overdue.blocks_under_way(manifest, now, among=early)
        late = overdue.overdue_blocks(manifest, under_way, timed)
        self.overdue = late = [block for block in late if block.block in self._sent]
        quiet = time.monotonic() - self._progressed
        is_quiet = not under_way and quiet > 2 * max(overdue.LEAST_SECONDS, self._idle_said)
        if is_quiet and not overdue.blocks_under_way(manifest, now):
            self._idle_said = quiet
            log.warning(
                "No progress for %s, and no worker is in a block. They may be waiting to start, "
                "importing the job, or writing.",
                format_duration(quiet),
            )
        if not (due := [b for b in late if b.seconds > 2 * self._named.get(b.block, 0)]):
            return
        self._named |= {block.block: block.seconds for block in due}
        lines = [f"Overdue: {block}." for block in due[:_MOST_NAMED]]
        if len(due) > _MOST_NAMED:
            lines.append(f"And {counted(len(due) - _MOST_NAMED, 'more block')}.")
        lines.append(f"The last progress was {format_duration(quiet)} ago. {overdue.REMEDY}")
        log.warning("\n".join(lines))
