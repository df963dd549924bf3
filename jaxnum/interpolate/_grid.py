"""Tensor products of local bases: a point reads a small block of a table, and reduces it."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxnum._core import in_chunks
from jaxnum.interpolate._extrapolation import extrapolated_box
from jaxnum.interpolate._interpolant import Multivariate
from jaxnum.interpolate._search import locate, take

_UNROLLED_READS = 16  # of a point's block, fused into one pass; more would compile slowly

# Maps k neighbouring slices, each of shape (rest, points, *values), to one.
Combiner: TypeAlias = Callable[[Sequence[Array]], Array]


class OnGrid(Multivariate):
    """An interpolant that depends, in the cell (i, j, …), on table[i : i + k, j : j + k, …]."""

    grids: tuple[Float[Array, " n"], ...]

    @abc.abstractmethod
    def _table(self) -> tuple[Array, int]:
        """The table, and the length k of a block on each axis."""

    @abc.abstractmethod
    def _combiner(
        self, grid: Float[Array, " n"], cell: Int[Array, " points"], x: Float[Array, " points"]
    ) -> Combiner:
        """How to interpolate along one axis."""

    @property
    def _dimension(self) -> int:
        return len(self.grids)

    def _at_rows(self, rows: Array) -> Array:
        (table, k), d = self._table(), self._dimension
        unrolled = min(d, round(math.log(_UNROLLED_READS, k)))
        width = 2 * k ** (d - unrolled) * max(math.prod(table.shape[d:]), 1)

        def at_chunk(rows: Array) -> Array:
            blocks = functools.partial(self._from_blocks, unrolled)
            return extrapolated_box(blocks, rows, corners(self.grids), self.extrapolate)

        return in_chunks(at_chunk, rows, width, shared=table.size)

    def _from_blocks(self, unrolled: int, rows: Array) -> Array:
        """Reduce the first axes entry by entry as they are read, and the others as one array."""
        (table, k), d = self._table(), self._dimension
        coordinates = [rows[:, axis] for axis in range(d)]
        cells = list(map(locate, self.grids, coordinates))
        combiners = list(map(self._combiner, self.grids, cells, coordinates))
        flat = table.reshape(math.prod(table.shape[:d]), *table.shape[d:])
        integer = np.int32 if len(flat) < 2**31 else np.int64
        strides = np.array([math.prod(table.shape[axis + 1 : d]) for axis in range(d)], integer)

        def read(axis: int, index: Array) -> Array:
            if axis == unrolled:
                return take(flat, index)
            return combiners[axis]([read(axis + 1, index + j * strides[axis]) for j in range(k)])

        steps = np.indices((k,) * (d - unrolled), integer).reshape(-1, k ** (d - unrolled))
        first = sum(stride * cell for stride, cell in zip(strides, cells, strict=True))
        block = read(0, jnp.add((strides[unrolled:] @ steps)[:, None], first))
        for combine in combiners[unrolled:]:
            block = combine(jnp.split(block, k))
        return block[0]


def corners(grids: tuple[Array, ...]) -> tuple[Float[Array, " d"], Float[Array, " d"]]:
    """The lower and the upper corner of a grid."""
    return jnp.stack([grid[0] for grid in grids]), jnp.stack([grid[-1] for grid in grids])


def check_values(values: Array, grids: tuple[Array, ...]) -> None:
    """A value at each point of the grid."""
    lengths = tuple(map(len, grids))
    if values.shape[: len(grids)] != lengths:
        raise ValueError(
            f"values must have a shape that starts with {lengths}, the lengths of the grids, got "
            f"shape {values.shape}"
        )
