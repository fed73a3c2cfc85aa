"""Reading and writing one block's chunks, against its record."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble.campaign.grid import Block, shape_of
from ensemble.cube.storage import arrays
from ensemble.cube.storage.claim import Attempt, SupersededError, check_claim
from ensemble.cube.storage.files import TEMPORARY, write_files
from ensemble.cube.storage.layout import DONE, PENDING, SKIPPED, STATUS, stored_arrays
from ensemble.cube.storage.ledger import Ledger, Record, append_records
from ensemble.cube.storage.manifest import Manifest
from ensemble.errors import DamageError


class Store:
    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.arrays = stored_arrays(manifest)

    def blank(self, name: str, block: Block) -> np.ndarray:
        """An array's part in a block of which nothing is known: NaN, or pending."""
        dtype = self.arrays[name].dtype
        return np.full(self._shape(name, block), arrays.fill_of(dtype), dtype)

    def _shape(self, name: str, block: Block) -> tuple[int, ...]:
        cells = shape_of(self.manifest.tiling.region(block))
        return (*cells, *list(self.arrays[name].sizes.values())[len(cells) :])

    def read(self, name: str, block: Block, record: Record | None) -> np.ndarray:
        """An array's part in a block, with NaN at every cell that is not done."""
        while record is not None and record.chunks:
            try:
                return self._read(name, record)
            except DamageError:
                # A running campaign may have added to the block since `record` was read.
                newer = Ledger(self.manifest).records.get(block)
                if newer is None or newer.rank <= record.rank:
                    raise
                record = newer
        return self.blank(name, block)

    def read_finished(self, name: str, block: Block) -> np.ndarray:
        """An output in a block that the driver knows is recorded, without reading the ledger."""
        chunks = [STATUS, *(chunk for chunk, _ in self._parts(name, self.blank(name, block)))]
        found = {c: mark for c in chunks if (mark := self._checksum_on_disk(block, c)) is not None}
        if not {STATUS, chunks[1]} <= found.keys():  # Either none is done, or this is damage.
            status = self.read(STATUS, block, Record(block, 0, chunks=found))
            if STATUS not in found or (status == DONE).any():
                return self.read(name, block, Ledger(self.manifest).records[block])
        return self.read(name, block, Record(block, 0, chunks=found))

    def is_as_recorded(self, block: Block, record: Record | None) -> bool:
        """Whether the block's status on disk is the one that `record` describes."""
        return self._checksum_on_disk(block, STATUS) == (
            record.chunks.get(STATUS) if record else None
        )

    def bytes_a_cell(self, records: Iterable[Record]) -> float:
        """A done cell's mean size on disk, from the first few blocks that have any."""
        sample = list(itertools.islice((record for record in records if record.done), 16))
        paths = (self.path(record.block, chunk) for record in sample for chunk in record.chunks)
        size = sum(path.stat().st_size for path in paths if path.exists())
        return min(size / sum(record.done for record in sample), self.manifest.spec.cell_bytes)

    def _checksum_on_disk(self, block: Block, chunk: str) -> int | None:
        try:
            return arrays.checksum(self.path(block, chunk).read_bytes())
        except FileNotFoundError:
            return None

    def _read(self, name: str, record: Record) -> np.ndarray:
        # Status is written last and read first, so a done cell's values are always there.
        status = self._assemble(STATUS, record)
        if name == STATUS:
            if record.epoch != self.manifest.epoch:
                status[status == SKIPPED] = PENDING
            return status
        values = self._assemble(name, record)
        if (undone := status != DONE).any():
            values[undone] = arrays.fill_of(values.dtype)
        return values

    def _assemble(self, name: str, record: Record) -> np.ndarray:
        array = self.arrays[name]
        only = ".".join([name, *["0"] * (len(array.chunks) - len(record.block))])
        if only in record.chunks and self._shape(name, record.block) == array.chunks:
            return arrays.decode(self.chunk(record, only) or b"", array.dtype, array.chunks)
        whole = self.blank(name, record.block)
        for chunk, part in self._parts(name, whole):
            if (content := self.chunk(record, chunk)) is not None:
                part[...] = arrays.decode(content, array.dtype, array.chunks)[
                    arrays.corner(part.shape)
                ]
        return whole

    def chunk(self, record: Record, chunk: str) -> bytes | None:
        """A chunk's bytes, checked against the record, or None if the block has no such chunk."""
        if chunk not in record.chunks and chunk not in record.incoming:
            return None
        path = self.path(record.block, chunk)
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            problem = "missing"
        else:
            if arrays.is_whole(content) and record.accepts(chunk, arrays.checksum(content)):
                return content
            problem = "damaged"
        if chunk not in record.chunks:
            return None
        raise DamageError(
            f"{path} is {problem}. Run `ensemble verify --repair` on the cube, then resume it."
        )

    def path(self, block: Block, chunk: str) -> Path:
        name, *inner = chunk.split(".")
        return self.manifest.path / name / arrays.chunk_name([*block, *map(int, inner)])

    def _parts(self, name: str, whole: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """A block is one chunk, unless an inner dimension has outgrown its first length."""
        outer = len(self.manifest.edges)
        edges = self.arrays[name].chunks[outer:]
        counts = (-(-size // edge) for size, edge in zip(whole.shape[outer:], edges, strict=True))
        for index in itertools.product(*map(range, counts)):
            window = (slice(n * edge, (n + 1) * edge) for n, edge in zip(index, edges, strict=True))
            yield ".".join([name, *map(str, index)]), whole[(slice(None),) * outer + tuple(window)]

    def take_over(self, attempt: Attempt) -> None:
        """Keep the block's earlier attempts from writing, in case their workers are still alive."""
        attempt.revoke_earlier()
        pattern = f"{arrays.chunk_name(attempt.block)}.*{TEMPORARY}"
        for name in self.arrays:
            for path in (self.manifest.path / name).glob(pattern):
                with suppress(FileNotFoundError):
                    path.unlink()

    def write(
        self,
        values: Mapping[str, np.ndarray],
        record: Record,
        previous: Record | None,
        attempt: Attempt,
    ) -> Record:
        """Store a block, and then record it. Raises if `attempt` may no longer write."""
        contents = self._encode(values, record)
        checksums = {chunk: arrays.checksum(content) for chunk, content in contents.items()}
        # An earlier attempt may yet append its two records, which must rank below these.
        revision = (previous.revision + 1 if previous else 0) + 2 * attempt.number
        if previous and previous.chunks:
            contents = {
                chunk: content
                for chunk, content in contents.items()
                if previous.incoming or previous.chunks.get(chunk) != checksums[chunk]
            }
            # Announced first, the new chunks cannot be taken for damage if we are killed midway.
            if incoming := {c: [*previous.incoming.get(c, ()), checksums[c]] for c in contents}:
                check_claim(attempt.cube, attempt.claim)
                notice = replace(previous, run=record.run, revision=revision, added=0)
                append_records(self.manifest, [replace(notice, incoming=incoming)])
        paths = {self.path(record.block, chunk): content for chunk, content in contents.items()}
        try:
            write_files(paths, attempt.check, last=self.path(record.block, STATUS))
        except FileNotFoundError:
            if all(path.parent.is_dir() for path in paths):  # Then `take_over` removed the file.
                raise SupersededError from None
            raise
        record = replace(record, revision=revision + 1, chunks=checksums)
        append_records(self.manifest, [record])
        return record

    def _encode(self, values: Mapping[str, np.ndarray], record: Record) -> dict[str, bytes]:
        """Every chunk, but for those of a block with no done cell and those of padding alone."""
        return {
            chunk: arrays.encode(part, array.chunks)
            for name, array in self.arrays.items()
            if name == STATUS or record.done
            for number, (chunk, part) in enumerate(self._parts(name, values[name]))
            if number == 0 or not np.isnan(part).all()
        }
