"""The record of finished blocks: append-only journals, one for each process that writes.

A journal has one writer, so appending needs no lock, even over NFS. Each line carries its own
checksum, so one that a kill cut short is ignored and its block is simply not yet recorded.
"""

import itertools
import json
import os
import re
import secrets
import socket
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.campaign.grid import Block
from ensemble.cube.storage.files import append, write_files
from ensemble.cube.storage.manifest import Manifest

_MOST_JOURNALS = 64
_START = re.compile(rb'{"block":\[([\d,]+)\],"run":(\d+),"revision":(\d+),')
_LONGEST_JOURNAL, _MOST_REVISIONS = 2**40, 2**32


@dataclass(frozen=True)
class Record:
    """What a block holds. Of a block's records, the one with the greatest `rank` stands."""

    block: Block
    run: int
    revision: int = 0
    epoch: int = 0
    done: int = 0
    failed: int = 0
    skipped: int = 0
    chunks: dict[str, int] = field(default_factory=dict)
    """The checksum of each chunk, by its array's name and its index along inner dimensions."""
    incoming: dict[str, list[int]] = field(default_factory=dict)
    """Checksums of chunks that are about to replace those, and agree with them on done cells."""
    errors: list[dict[str, Any]] = field(default_factory=list)
    added: int = 0
    """Cells that this revision computed or skipped."""
    seconds: float = 0.0
    """Spent in the job, over all revisions."""
    time: float = 0.0
    host: str = ""
    platforms: tuple[str, ...] = ()
    """Each CPU type, with its numerical libraries, that is known to have computed a done cell."""
    warnings: dict[str, int] = field(default_factory=dict)
    """How often the job gave each warning, over all revisions."""
    reused: int = 0
    """Done cells that were taken from another cube."""
    varies: bool = False
    """Whether each point is known to have two replicates that differ."""

    @property
    def computed(self) -> int:
        """The cells on which `seconds` were spent."""
        return self.done + self.failed - self.reused

    @property
    def rank(self) -> tuple[int, int]:
        return self.run, self.revision

    def accepts(self, chunk: str, checksum: int) -> bool:
        return checksum == self.chunks.get(chunk) or checksum in self.incoming.get(chunk, ())

    def skipped_under(self, manifest: Manifest) -> int:
        """Cells skipped before the campaign last changed are pending until judged again."""
        return self.skipped if self.epoch == manifest.epoch else 0

    def finished_under(self, manifest: Manifest) -> int:
        """How many of the block's cells are not pending."""
        return self.done + self.failed + self.skipped_under(manifest)

    def settles(self, manifest: Manifest) -> bool:
        """Whether the block has no pending cell."""
        return self.finished_under(manifest) == manifest.tiling.cells(self.block)


class _Journals:
    """A cube's journals, and how far each has been read."""

    def __init__(self, manifest: Manifest) -> None:
        self.folder = manifest.internal_folder / "ledger"
        self.paths: list[Path] = []
        self._read: dict[str, tuple[int, int]] = {}
        """By name: the place in `paths`, and the bytes read."""

    def listed(self) -> set[Path]:
        return set(self.folder.glob("*.jsonl"))

    def appended(self) -> Iterator[tuple[int, int, bytes]]:
        """The journal's number, the offset and the text of each record that is new."""
        seen: set[Path] = set()
        while fresh := self.listed() - seen:  # Journals may be merged into a new one as we read.
            seen |= fresh
            for path in filter(lambda path: path.is_file(), sorted(fresh)):
                with suppress(FileNotFoundError):
                    yield from self._appended_to(path)

    def _appended_to(self, path: Path) -> Iterator[tuple[int, int, bytes]]:
        number, offset = self._read.get(path.name, (len(self.paths), 0))
        with path.open("rb") as file:
            if number == len(self.paths):
                self.paths.append(path)
            file.seek(offset)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                if text := _checked(line):
                    yield number, offset, text
                offset += len(line)
        self._read[path.name] = number, offset


class Ledger:
    """The standing record of every block, in memory, as of the last `refresh`."""

    def __init__(self, manifest: Manifest) -> None:
        self.records: dict[Block, Record] = {}
        self._journals = _Journals(manifest)
        self.refresh()

    def refresh(self) -> None:
        """Read what has been appended since."""
        for _, _, text in self._journals.appended():
            record = _parsed(text)
            standing = self.records.get(record.block)
            if standing is None or record.rank > standing.rank:
                self.records[record.block] = record


class LedgerIndex:
    """Where each block's standing record is on disk, as of the last `refresh`.

    It takes 16 bytes a block, where a record in memory takes a kilobyte or more. Blocks that lie
    outside the manifest's grid were written for a larger one, and are left out.
    """

    def __init__(self, manifest: Manifest) -> None:
        self._start_over(manifest)

    def _start_over(self, manifest: Manifest) -> None:
        self._manifest, self._journals = manifest, _Journals(manifest)
        self._ranks = np.zeros(manifest.tiling.shape, np.int64)  # 0 for a block with no record.
        self._places = np.zeros(manifest.tiling.shape, np.int64)
        self.refresh(manifest)

    def refresh(self, manifest: Manifest) -> None:
        """Read what has been appended since. The manifest's grid may have grown."""
        if manifest.tiling.shape != self._ranks.shape:
            self._start_over(manifest)
            return
        for journal, offset, text in self._journals.appended():
            block, rank = _block_and_rank(text)
            with suppress(IndexError):
                if rank > self._ranks[block]:
                    self._ranks[block] = rank
                    self._places[block] = journal * _LONGEST_JOURNAL + offset

    def __len__(self) -> int:
        return int(np.count_nonzero(self._ranks))

    def get(self, block: Block) -> Record | None:
        if not self._ranks[block]:
            return None
        texts = self._texts(np.array([np.ravel_multi_index(block, self._ranks.shape)]))
        return next(map(_parsed, texts), None)

    def __iter__(self) -> Iterator[Record]:
        """Read every standing record, in no particular order."""
        return map(_parsed, self._texts(np.flatnonzero(self._ranks)))

    def _texts(self, wanted: np.ndarray) -> Iterator[bytes]:
        """The records of the blocks at these flat positions. Each journal is opened once."""
        while len(wanted):
            wanted = wanted[np.argsort(self._places.ravel()[wanted])]
            places, given = map(int, self._places.ravel()[wanted]), 0
            with suppress(FileNotFoundError):
                for number, group in itertools.groupby(places, lambda p: p // _LONGEST_JOURNAL):
                    with self._journals.paths[number].open("rb") as file:
                        for place in group:
                            file.seek(place % _LONGEST_JOURNAL)
                            if not (text := _checked(file.readline())):
                                raise FileNotFoundError  # Another file has taken its name.
                            yield text
                            given += 1
                return
            self._start_over(self._manifest)  # The journals have been merged since.
            wanted = wanted[given:][self._ranks.ravel()[wanted[given:]] > 0]

    def compact(self) -> None:
        """Merge the journals, if they are many. Only the holder of the claim may."""
        if len(journals := [p for p in self._journals.listed() if p.is_file()]) > _MOST_JOURNALS:
            self.refresh(self._manifest)
            merged = self._journals.folder / f"merged-{secrets.token_hex(4)}.jsonl"
            write_files({merged: map(_line, self._texts(np.flatnonzero(self._ranks)))})
            for journal in journals:
                journal.unlink()


def append_records(manifest: Manifest, records: Iterable[Record]) -> None:
    """Add records to this process's journal, and return once they are on disk."""
    journal = f"{len(manifest.runs)}-{socket.gethostname()}-{os.getpid()}.jsonl"
    # The first newline ends any line that a full disk cut short.
    append(manifest.internal_folder / "ledger" / journal, b"\n" + journal_lines(records))


def journal_lines(records: Iterable[Record]) -> bytes:
    texts = (json.dumps(vars(record), separators=(",", ":")).encode() for record in records)
    return b"".join(map(_line, texts))


def _line(text: bytes) -> bytes:
    return b"[%d,%s]\n" % (zlib.crc32(text), text)


def _checked(line: bytes) -> bytes | None:
    """The text of a line's record, if it matches its checksum."""
    stated, _, text = line[1:-2].partition(b",")
    return text if text and stated == b"%d" % zlib.crc32(text) else None


def _parsed(text: bytes) -> Record:
    fields = json.loads(text.decode())
    fields["block"] = tuple(fields["block"])
    fields["platforms"] = tuple(map(sys.intern, fields.get("platforms", ())))  # Millions share one.
    return Record(**fields)


def _block_and_rank(text: bytes) -> tuple[Block, int]:
    """The rank is one number above 0. Our own records start with both, which spares parsing."""
    if start := _START.match(text):
        block, run, revision = tuple(map(int, start[1].split(b","))), int(start[2]), int(start[3])
    else:
        block, (run, revision) = (record := _parsed(text)).block, record.rank
    return block, run * _MOST_REVISIONS + revision + 1
