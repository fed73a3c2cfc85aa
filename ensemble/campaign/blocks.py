"""Cutting the grid into blocks."""

import math
from dataclasses import dataclass

from ensemble.campaign.grid import Region

Block = tuple[int, ...]
"""A block's position: its chunk index along each axis, then along the replicates."""


@dataclass(frozen=True)
class Blocking:
    """A grid's shape, and the shape of the blocks that tile it."""

    grid: tuple[int, ...]
    edges: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """Blocks along each dimension."""
        return tuple(-(-size // edge) for size, edge in zip(self.grid, self.edges, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def block_cells(self) -> int:
        """Cells in the largest block."""
        return self.cells((0,) * len(self.grid))

    def region(self, block: Block) -> Region:
        return tuple(
            range(index * edge, min((index + 1) * edge, size))
            for index, edge, size in zip(block, self.edges, self.grid, strict=True)
        )

    def cells(self, block: Block) -> int:
        return math.prod(map(len, self.region(block)))

    def holding(self, cell: tuple[int, ...]) -> Block:
        return tuple(position // edge for position, edge in zip(cell, self.edges, strict=True))


def block_edges(grid: tuple[int, ...], cells: int) -> tuple[int, ...]:
    """The shape of a block of at most `cells` cells.

    Replicates fill first, so that a batched job gets long batches and a query of one point reads
    few chunks. Edges are evened out, so that the last block along an axis is no sliver.
    """
    edges = []
    for size in reversed(grid):
        pieces = -(-size // max(cells, 1))
        edges.append(-(-size // pieces))
        cells //= edges[-1]
    return tuple(reversed(edges))
